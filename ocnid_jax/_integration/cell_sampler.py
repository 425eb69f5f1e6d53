"""`CellSampler`: one draw at a time from a table of masses, in NumPy, for a Gibbs step."""

import functools
from typing import Any

import numpy as np

from .._backend import using_numpy
from .._orders.steps import INTEGRATE, NONE, ONE, SHIFT
from .._recursion import LogMasses, forward
from .._special.scans import LOG_ZERO


class CellSampler:
    """The law of the sites' cells, from an order's discrete steps and log masses [sites, cells]."""

    def __init__(self, steps: Any, log_mass: np.ndarray) -> None:
        self._steps, self.log_mass = steps, log_mass

    @functools.cached_property
    def _forward(self) -> Any:
        with using_numpy(may_compile=False):
            log_mass: Any = np.maximum(self.log_mass, LOG_ZERO)
            return forward(LogMasses(log_mass[0]), self._steps, log_mass)

    def log_probability(self, numbers: np.ndarray) -> float:
        """The log probability that the sites are in these cells, which must be in order."""
        log_z = self._forward.log_z if self._forward.log_z > LOG_ZERO / 2 else -np.inf
        return self.log_mass[np.arange(len(numbers)), numbers].sum() - log_z

    def draw(self, rng: np.random.Generator) -> np.ndarray | None:
        """Each site's cell, or None if no cells are in order. It visits only the steps it needs."""
        (log_z, f, g, _), (m, k) = self._forward, self.log_mass.shape
        if not LOG_ZERO / 2 < log_z < np.inf:
            return None
        # Each pending entry is a slot, and the cell at which one of its terms is to be chosen.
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
