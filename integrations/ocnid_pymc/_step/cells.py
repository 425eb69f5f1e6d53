"""Cells of the line, and the library's direct sampler for a table of their masses, in NumPy.

A cell of a discrete variable has half-integers for edges, and is one atom if its width is 1.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from ocnid_jax._integration import (
    INTEGRATE,
    LOG_ZERO,
    NONE,
    ONE,
    SHIFT,
    LogMasses,
    forward,
    using_numpy,
)

_TAIL = 1.2 ** np.arange(1, 160)
"""Widths of cells past those that are laid evenly, in units of the last of them."""
_FARTHEST = 2.0**52


class Cells(NamedTuple):
    edges: np.ndarray
    is_discrete: bool

    @property
    def widths(self) -> np.ndarray:
        return self.edges[1:] - self.edges[:-1]

    @property
    def middles(self) -> np.ndarray:
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        return np.floor(middles) if self.is_discrete else middles

    def cut(self, low: np.ndarray, high: np.ndarray) -> "Cells":
        """To the coordinates' ends, each of which becomes an edge."""
        low, high = (low - 0.5, high + 0.5) if self.is_discrete else (low, high)
        edges = np.concatenate([self.edges, low, high])
        edges = np.unique(edges[(low.min() <= edges) & (edges <= high.max()) & np.isfinite(edges)])
        return self._replace(edges=edges)

    def split(self, x: np.ndarray) -> np.ndarray:
        """New edges, that part the cells of these points in four."""
        numbers = self.find(x)
        edges = (self.edges[numbers] + self.widths[numbers] * [[0.25], [0.5], [0.75]]).ravel()
        return np.floor(edges) + 0.5 if self.is_discrete else edges

    def find(self, x: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.edges[1:-1], x, side="right")

    def point_in(self, numbers: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        offsets = rng.random(np.shape(numbers)) * self.widths[numbers]
        return self.edges[numbers] + (np.floor(offsets) + 0.5 if self.is_discrete else offsets)


def laid_over(low: float, high: float, count: int, is_discrete: bool) -> Cells:
    """Up to `count` even cells, and ever wider ones on to where no mass can be."""
    if is_discrete:
        low, high = np.floor(low) - 0.5, np.ceil(high) + 0.5
        count = min(count, int(high - low))
    tail = (high - low) / count * np.cumsum(_TAIL)
    edges = np.concatenate([low - tail[::-1], np.linspace(low, high, count + 1), high + tail])
    if is_discrete:
        edges = np.round(edges[abs(edges) < _FARTHEST] - 0.5) + 0.5
    return Cells(np.unique(edges), is_discrete)


class Table:
    """The law of the sites' cells under an order, from their log masses [sites, cells]."""

    def __init__(self, steps: Any, log_mass: np.ndarray) -> None:
        self._steps, self.log_mass = steps, log_mass

    @functools.cached_property
    def _sums(self) -> Any:
        with using_numpy(may_compile=False):
            log_mass: Any = np.maximum(self.log_mass, LOG_ZERO)
            return forward(LogMasses(log_mass[0]), self._steps, log_mass)

    def log_probability(self, numbers: np.ndarray) -> float:
        """That of these cells, if they are in order."""
        log_z = self._sums.log_z if self._sums.log_z > LOG_ZERO / 2 else -np.inf
        return self.log_mass[np.arange(len(numbers)), numbers].sum() - log_z

    def draw(self, rng: np.random.Generator) -> np.ndarray | None:
        """Each site's cell, or None if no cells are in order. It visits only the steps it needs."""
        (log_z, f, g, _), (m, k) = self._sums, self.log_mass.shape
        if not LOG_ZERO / 2 < log_z < np.inf:
            return None
        found, pending = np.empty(m, int), [(i, k - 1) for i in np.flatnonzero(self._steps.is_root)]
        while pending:
            slot, at = pending.pop()
            site, left, right, _, finish, carry = self._steps.table[slot - 1].tolist()
            if finish == INTEGRATE:
                at = np.searchsorted(g[slot], g[slot, at] - rng.exponential())
            at -= finish == SHIFT
            if g[carry, at] - (f[site, at] + g[left, at] + g[right, at]) > rng.logistic():
                pending.append((carry, at))
                continue
            pending += [(part, at) for part in (left, right) if part != ONE]
            if site != NONE:
                found[site] = at
        return k - 1 - found if self._steps.is_reversed else found
