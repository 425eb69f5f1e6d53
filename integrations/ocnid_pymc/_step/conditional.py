"""One ordered vector's full conditional at a point, and probes of its structure."""

import dataclasses
import functools
import itertools
from typing import Any

import numpy as np
from scipy.special import expit, log_expit

from ocnid_jax._integration import allowed_displacement

from .._reading.posets import highest_below, lowest_above
from .compiled import Point
from .target import Target

_JUMP_PROBES = 32
_LARGEST_JUMP = 1e-3
"""Smaller jumps in the logp are ignored. Change points make small ones if segments are alike."""
_DEEPEST_JUMP = 25.0
"""Jumps this far below the best logp are ignored, as there rounding makes steps of log(1 - p)."""


@dataclasses.dataclass(frozen=True)
class Line:
    """A rising map from the real line onto an interval that holds every coordinate."""

    low: float
    high: float

    def to_real(self, x: np.ndarray) -> np.ndarray:
        above = np.log(x - self.low) if self.low > -np.inf else np.zeros_like(x)
        below = np.log(self.high - x) if self.high < np.inf else np.zeros_like(x)
        return x if np.isinf([self.low, self.high]).all() else above - below

    def from_real(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x and log dx/dy."""
        if self.low > -np.inf and self.high < np.inf:
            width = self.high - self.low
            return self.low + width * expit(y), np.log(width) + log_expit(y) + log_expit(-y)
        if self.low > -np.inf:
            return self.low + np.exp(y), y
        return (self.high - np.exp(-y), -y) if self.high < np.inf else (y, np.zeros(y.shape))

    def in_order(self, y: np.ndarray) -> np.ndarray | None:
        """x for a rising y, rounded as the library rounds draws: still rising, and inside.

        None if a run of ties is too long for that, which the library refuses.
        """
        rounded = self.from_real(y)[0]
        x = np.concatenate([[self.low], rounded, [self.high]])
        if not np.all(x[1:] > x[:-1]):
            for sign, way in ((1, x[:-1]), (-1, x[:0:-1])):
                for i in range(1, len(way)):
                    before = sign * way[i - 1]
                    least = max(np.nextafter(before, np.inf), before + np.finfo(float).tiny)
                    way[i] = sign * max(sign * way[i], least)
            if np.any(np.abs(x[1:-1] - rounded) > allowed_displacement(rounded)):
                return None
        return x[1:-1]


class Conditional:
    """The conditional of one row of a variable, given its other rows and the rest of the point."""

    def __init__(self, target: Target, point: Point, row: tuple[int, ...]) -> None:
        self.target, self.point, self.row = target, point, row
        self.whole, low, high = target.read(point)
        self.x, self.low, self.high = (v[row].astype(np.float64) for v in (self.whole, low, high))

    @functools.cached_property
    def line(self) -> Line:
        return Line(self.low.min(), self.high.max())

    def embed(self, x: np.ndarray) -> np.ndarray:
        """The whole variable, with x in this row."""
        if not self.row:
            return x
        whole = self.whole.copy()
        whole[self.row] = x
        return whole

    def logp(self, x: np.ndarray) -> float:
        return self.target.logp(self.embed(x), self.point)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.target.gradient(self.embed(x), self.point)[self.row]

    def ranges(self) -> tuple[np.ndarray, np.ndarray]:
        """The ends of each coordinate's range once the order is imposed."""
        low = np.maximum(self.low, highest_below(self.target.poset, self.low)[0])
        return low, np.minimum(self.high, lowest_above(self.target.poset, self.high))

    def nearby(self, share: float) -> np.ndarray:
        """An ordered vector: each coordinate moved a share of the way to the next above it."""
        x, top = self.x, self.x.max()
        above = np.minimum(lowest_above(self.target.poset, x), self.high)
        return x + share * (np.minimum(above, top + (max(np.ptp(x), abs(top)) or 1.0)) - x)

    def is_separable(self) -> bool:
        """Whether each coordinate's gradient ignores the others, for some mix of every pair."""
        a, b = self.nearby(0.1), self.nearby(0.7)
        at_a, at_b = self.gradient(a), self.gradient(b)
        tolerance = np.finfo(self.whole.dtype).eps ** 0.5 * (np.abs(at_a) + np.abs(at_b))
        sites = np.arange(len(a))
        for bit in range(len(a).bit_length()):
            from_b = (sites >> bit) % 2 == 1
            for mask in (from_b, ~from_b):
                change = self.gradient(np.where(mask, b, a)) - np.where(mask, at_b, at_a)
                if np.any(np.abs(change) > tolerance):
                    return False
        return True

    def has_jumps(self) -> bool:
        """Whether the logp jumps on the way from x towards either end of its range."""
        size = max(np.ptp(self.x), 1e-3 * np.abs(self.x).max()) or 1.0
        # One coordinate alone has no spread to give a scale.
        distances = (2, 20) if len(self.x) > 1 else (2, 20, 200, 2000)
        ends = zip(self.ranges(), (-1, 1), strict=True)
        # Each of these is in order, or on its edge, and so is the way to it.
        goals = [
            sign * np.minimum(sign * end, sign * self.x + far * size)
            for end, sign in ends
            for far in distances
        ]
        return any(self._jumps_towards(goal) for goal in goals)

    def _jumps_towards(self, goal: np.ndarray) -> bool:
        """Whether the logp jumps between x and the goal.

        The stretch that the gradient explains worst is halved many times. Only a jump survives.
        """
        way = goal - self.x

        def at(t: float) -> tuple[float, float, float]:
            return t, self.logp(self.x + t * way), self.gradient(self.x + t * way) @ way

        points = list(map(at, np.linspace(0, 0.99, _JUMP_PROBES)))
        floor = np.fmax.reduce([logp for _, logp, _ in points]) - _DEEPEST_JUMP

        def unexplained(stretch: tuple[Any, Any]) -> float:
            (s, before, early), (t, after, late) = stretch
            rest = abs(after - before - (t - s) * (early + late) / 2)
            rounding = np.finfo(self.whole.dtype).eps ** 0.5 * abs(before)
            return rest - rounding if np.isfinite(rest) and max(before, after) > floor else 0.0

        start, end = max(itertools.pairwise(points), key=unexplained)
        for _ in range(30):
            middle = at((start[0] + end[0]) / 2)
            start, end = max((start, middle), (middle, end), key=unexplained)
        return unexplained((start, end)) > _LARGEST_JUMP
