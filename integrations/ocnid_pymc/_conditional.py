"""One ordered vector's full conditional at a point, and probes of its structure."""

import dataclasses

import numpy as np
from scipy.special import expit, log_expit

from ._target import Point, Target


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
        return (self.high - np.exp(-y), -y) if self.high < np.inf else (y, np.zeros_like(y))


class Conditional:
    """One row of a variable; its other rows stay as they are."""

    def __init__(self, target: Target, point: Point, row: tuple[int, ...]) -> None:
        self.target, self.point, self.row = target, point, row
        self.whole, low, high = target.read(point)
        self.x, self.low, self.high = (v[row].astype(np.float64) for v in (self.whole, low, high))
        self.line = Line(self.low.min(), self.high.max())

    def embed(self, x: np.ndarray) -> np.ndarray:
        if not self.row:
            return x
        whole = self.whole.copy()
        whole[self.row] = x
        return whole

    def logp(self, x: np.ndarray) -> float:
        return self.target.logp(self.embed(x), self.point)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.target.gradient(self.embed(x), self.point)[self.row]

    def reach(self) -> tuple[np.ndarray, np.ndarray]:
        """The ends of each coordinate's range once the order is imposed."""
        way = -1 if self.target.decreasing else 1
        low = np.maximum.accumulate(self.low[::way])[::way]
        return low, np.minimum.accumulate(self.high[::-way])[::-way]

    def nearby(self, share: float) -> np.ndarray:
        """An ordered vector: each coordinate moved a share of the way to the next above it."""
        way = -1 if self.target.decreasing else 1
        x = self.x[::way]
        above = np.append(x[1:], x[-1] + max(np.ptp(x), abs(x[-1])) or 1.0)
        return (x + share * (np.minimum(above, self.high[::way]) - x))[::way]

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
