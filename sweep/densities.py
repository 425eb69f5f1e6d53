"""The judge's densities, in NumPy.

A point is held as the logs of its distances from the breaks on either side of it. So a density is
known 1e-40000 from an end of its support, where a vague prior has mass and no float lies.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, gammaln, logsumexp

LOG_SQRT_2PI = np.log(2 * np.pi) / 2

Curve = Callable[..., np.ndarray]


class Points(NamedTuple):
    left: np.ndarray
    right: np.ndarray
    log_from_left: np.ndarray
    log_from_right: np.ndarray
    x: np.ndarray

    def log_above(self, end: float) -> np.ndarray:
        """log(x - end) for a break; NaN below it."""
        return np.logaddexp(np.log(self.left - end), self.log_from_left)

    def log_below(self, end: float) -> np.ndarray:
        return np.logaddexp(np.log(end - self.right), self.log_from_right)


class Law(NamedTuple):
    log_pdf: Callable[[Points], np.ndarray]
    """It may be NaN outside the support."""
    breaks: Sequence[float] = ()
    """The ends of the support, and any kinks."""
    marks: Sequence[float] = ()
    """Points around each mode, so that no grid steps over one."""


def log_density(law: Law, x: np.ndarray) -> np.ndarray:
    """At ordinary points, which are no nearer than 1e-9 to a break."""
    at = Points(x - 1e-9, x + 1e-9, np.log(1e-9), np.log(1e-9), x)
    return np.nan_to_num(law.log_pdf(at), nan=-np.inf)


def on_line(log_pdf: Curve, loc: float, scale: float, has_kink: bool = False) -> Law:
    """loc + scale · z, from the log density of z."""
    marks = loc + scale * np.array([-6, -3, -1, 0.1, 1, 3, 6])
    return Law(
        lambda at: log_pdf((at.x - loc) / scale) - np.log(abs(scale)), [loc] * has_kink, marks
    )


def on_half_line(log_pdf_of_log: Curve, loc: float, scale: float) -> Law:
    """loc + scale · z for a positive z, from the log density of log z."""

    def log_pdf(at: Points) -> np.ndarray:
        log_distance = at.log_above(loc) if scale > 0 else at.log_below(loc)
        return log_pdf_of_log(log_distance - np.log(abs(scale))) - log_distance

    return Law(log_pdf, [loc])


def normal(loc: float, scale: float) -> Law:
    return on_line(lambda z: -z * z / 2 - LOG_SQRT_2PI, loc, scale)


def logistic(loc: float, scale: float) -> Law:
    return on_line(lambda z: -abs(z) - 2 * np.log1p(np.exp(-abs(z))), loc, scale)


def gumbel(loc: float, scale: float) -> Law:
    return on_line(lambda z: -z - np.exp(-z), loc, scale)


def laplace(loc: float, scale: float) -> Law:
    return on_line(lambda z: -abs(z) - np.log(2), loc, scale, has_kink=True)


def student(df: float, loc: float, scale: float) -> Law:
    # z² would overflow where a heavy tail still adds to a mean.
    constant = _log_peak(df / 2) + _log_peak(0.5) - _log_peak((df + 1) / 2)
    constant += (df + 1) / 2 * np.log1p(1 / df)

    def log_pdf(z: np.ndarray) -> np.ndarray:
        return constant - (df + 1) / 2 * np.logaddexp(0, 2 * np.log(abs(z)) - np.log(df))

    return on_line(log_pdf, loc, scale)


def _log_peak(a: float) -> float:
    """log(a^a e^-a / Γ(a)), whose terms cancel at a large a."""
    if a < 1e4:
        return a * np.log(a) - a - gammaln(a)
    return np.log(a) / 2 - LOG_SQRT_2PI - 1 / (12 * a)


def _fall(a: float, y: np.ndarray) -> np.ndarray:
    """How far the log density of the log of a gamma variable falls at y from its peak."""
    return a * (np.expm1(y) - y)


def gamma(shape: float, loc: float, scale: float, power: float = 1) -> Law:
    """z^power is a gamma variable: this is also Weibull, half-normal and inverse gamma."""
    peak = _log_peak(shape) + np.log(abs(power))
    return on_half_line(lambda t: peak - _fall(shape, power * t - np.log(shape)), loc, scale)


def log_normal(mean: float, sd: float, loc: float = 0, scale: float = 1) -> Law:
    constant = LOG_SQRT_2PI + np.log(sd)
    return on_half_line(lambda t: -(((t - mean) / sd) ** 2) / 2 - constant, loc, scale)


def beta_prime(a: float, b: float, loc: float, scale: float, power: float = 1) -> Law:
    """z^power is a beta variable's odds: this is also Lomax, half-Student and log-logistic."""
    constant = betaln(a, b) - np.log(power)
    return on_half_line(
        lambda t: a * power * t - (a + b) * np.logaddexp(0, power * t) - constant, loc, scale
    )


def beta(a: float, b: float, low: float = 0, high: float = 1) -> Law:
    peak = _log_peak(a) + _log_peak(b) - _log_peak(a + b) + np.log(high - low)
    log_means = np.log((high - low) * np.array([a, b]) / (a + b))

    def log_pdf(at: Points) -> np.ndarray:
        left, right = at.log_above(low), at.log_below(high)
        return peak - _fall(a, left - log_means[0]) - _fall(b, right - log_means[1]) - left - right

    return Law(log_pdf, [low, high])


def polygon(grid: np.ndarray, heights: np.ndarray) -> Law:
    heights = heights / np.trapezoid(heights, grid)

    def log_pdf(at: Points) -> np.ndarray:
        left, right = (np.log(np.interp(end, grid, heights)) for end in (at.left, at.right))
        height = np.logaddexp(left + at.log_from_right, right + at.log_from_left)
        inside = (at.left >= grid[0]) & (at.right <= grid[-1])
        return np.where(inside, height - np.log(at.right - at.left), np.nan)

    return Law(log_pdf, grid)


def _combined(laws: Sequence[Law], combine: Curve) -> Law:
    return Law(
        lambda at: combine(np.fmax([law.log_pdf(at) for law in laws], -np.inf)),
        [x for law in laws for x in law.breaks],
        [x for law in laws for x in law.marks],
    )


def mixture(weights: Sequence[float], laws: Sequence[Law]) -> Law:
    return _combined(laws, lambda logs: logsumexp(logs + np.log(weights)[:, None], axis=0))


def product(laws: Sequence[Law]) -> Law:
    """It is not normalised."""
    return laws[0] if len(laws) == 1 else _combined(laws, lambda logs: logs.sum(0))


def box(low: float, high: float, log_height: float = 0) -> Law:
    """A constant between two ends, which may be infinite."""
    return Law(
        lambda at: np.where((at.left >= low) & (at.right <= high), log_height, np.nan), [low, high]
    )


def distance(centre: float, side: int, power: int) -> Law:
    """|x - centre|^power on one side of the centre."""
    return Law(lambda at: power * (at.log_above if side > 0 else at.log_below)(centre), [centre])
