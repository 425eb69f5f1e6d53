"""Cells of the line, and the library's direct sampler for a table of their masses, in NumPy.

A cell of a discrete variable has half-integers for edges, and is one atom if its width is 1.
"""

import functools
from typing import NamedTuple

import numpy as np

from ocnid_jax._integration import CUMULATE, FIRST_SITE, ONE, SHIFT, AtomSteps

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
    """Log masses [sites, cells] under an order. See the library's `_engines/atoms/recursion.py`."""

    def __init__(self, steps: AtomSteps, log_mass: np.ndarray) -> None:
        self._steps, self.log_mass = steps, log_mass

    @functools.cached_property
    def _slots(self) -> list[np.ndarray]:
        masses = self.log_mass[::-1, ::-1] if self._steps.is_reversed else self.log_mass
        slots = [np.full(masses.shape[1], -np.inf)] * FIRST_SITE + list(masses)
        slots[ONE] = np.zeros(masses.shape[1])
        for a, b, c, finish in self._steps.table.tolist():
            value = np.logaddexp(slots[a], slots[b] + slots[c])
            if finish == CUMULATE:
                value = np.logaddexp.accumulate(value)
            slots.append(np.append(-np.inf, value[:-1]) if finish == SHIFT else value)
        return slots

    def log_probability(self, numbers: np.ndarray) -> float:
        """Of these cells, if they are in order."""
        return self.log_mass[np.arange(len(numbers)), numbers].sum() - self._slots[-1][-1]

    def draw(self, rng: np.random.Generator) -> np.ndarray | None:
        """None if no cells are in order."""
        slots, (m, k) = self._slots, self.log_mass.shape
        if not np.isfinite(slots[-1][-1]):
            return None
        found, wanted = np.empty(m, int), [(len(slots) - 1, k - 1)]
        while wanted:
            slot, at = wanted.pop()
            if slot < FIRST_SITE + m:
                found[slot - FIRST_SITE : slot - FIRST_SITE + (slot >= FIRST_SITE)] = at
                continue
            a, b, c, finish = self._steps.table[slot - FIRST_SITE - m]
            if finish == CUMULATE:
                at = np.searchsorted(slots[slot], slots[slot][at] - rng.exponential())
            at -= finish == SHIFT
            takes_a = slots[a][at] - slots[b][at] - slots[c][at] > rng.logistic()
            wanted += [(a, at)] if takes_a else [(b, at), (c, at)]
        return k - 1 - found[::-1] if self._steps.is_reversed else found
