"""Excursions during tuning, which free a chain from a poor set of change points.

Given its segments' parameters, a chain that spends two change points on one change and misses
another has no reason to move. So one of them is put anywhere and held there, while the other steps
refit the segments. A Metropolis rule then keeps the result or goes back. It does not keep only the
best, or rival modes would no longer show in r̂.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from ..compiled import Point

_FIRST, _HELD, _PERIOD = 20, 3, 10
_FOR_EACH_COORDINATE, _MOST = 12, 50


@dataclasses.dataclass
class Search:
    """The state of one chain's excursions for one block."""

    age: int = 0
    home: tuple[Point, float] | None = None
    """Where the excursion began, and the logp there."""

    def visit(
        self,
        point: Point,
        m: int,
        tuning: bool,
        logp: Callable[[Point], float],
        scatter: Callable[[Point], Point],
        rng: np.random.Generator,
    ) -> tuple[Point, bool]:
        """The point to go on from, and whether the block must stay as it is for this step."""
        done, phase = divmod(self.age - _FIRST, _PERIOD)
        self.age += tuning
        if self.home is not None and (phase == 0 or not tuning):
            (home, height), self.home = self.home, None
            point = point if logp(point) > height - rng.exponential() else home
        if tuning and phase == 0 and 0 <= done < min(_FOR_EACH_COORDINATE * m, _MOST):
            moved = scatter(point)
            if np.isfinite(logp(moved)):
                self.home, point = (point, logp(point)), moved
        return point, self.home is not None and phase < _HELD
