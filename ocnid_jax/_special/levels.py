"""Levels: one number that holds a probability accurately in both tails.

The level of a point with cdf F is log(2F) below the median and -log(2(1 - F)) above it, which
is the standard Laplace quantile of F. It is continuous and increasing, from -inf to inf.
"""

import math
from collections.abc import Callable, Sequence

from jaxtyping import Array, Bool, Float

from .._backend import lax, on_numpy, xp
from . import fast_log
from .fusion import computed_once

Real = Float[Array, "..."]
Mask = Bool[Array, "..."]
Triple = tuple[Real, Real, Real]

LOG_2 = math.log(2.0)


def epsilon(x: Real) -> float:
    return float(xp.finfo(x.dtype).eps)


def tiny(x: Real) -> float:
    """The smallest normal number; XLA flushes smaller ones to zero."""
    return float(xp.finfo(x.dtype).tiny)


def huge(x: Real) -> float:
    return float(xp.finfo(x.dtype).max)


def log1mexp(x: Real) -> Real:
    """log(1 - exp(x)) for x <= 0."""
    return xp.where(x > -LOG_2, xp.log(-xp.expm1(x)), xp.log1p(-xp.exp(x)))


def odd(lower_half: Callable[[Real], Real], z: Real) -> Real:
    """The value at z of the odd function that is `lower_half` on z <= 0.

    Unlike a form with `abs` and `sign`, it keeps its derivative at zero.
    """
    value = lower_half(xp.where(z < 0, z, -z))
    return xp.where(z < 0, value, -value)


def from_tail(is_lower: Mask, log_twice: Real) -> Real:
    """The level of a point, given log(2p) for the smaller of its tails, and which tail that is.

    A level's second derivative jumps at the median, so its sign must say which tail it came from.
    Where rounding would give it the other sign, or none, it is moved just off zero.
    """
    if not on_numpy():
        is_median = (log_twice >= 0) & (log_twice < 1e-3)
        moved = log_twice - lax.stop_gradient(log_twice)
        log_twice = xp.where(is_median, moved, log_twice) - tiny(log_twice)
    return xp.where(is_lower, log_twice, -log_twice)


def of_symmetric(lower_level: Callable[[Real], Real], z: Real) -> Real:
    """The level of z under a law that is symmetric about 0, and has `lower_level` on z <= 0."""
    return from_tail(z < 0, lower_level(xp.where(z < 0, z, -z)))


def log_cdf(level: Real) -> Real:
    """The log cdf at a level. The log survival function is `log_cdf(-level)`."""
    return xp.where(level < 0, level - LOG_2, fast_log.log1p(-0.5 * xp.exp(-level)))


def from_log_cdf(log_p: Real) -> Real:
    """The level at a log cdf."""
    is_lower = log_p < -LOG_2
    return from_tail(
        is_lower, xp.where(is_lower, log_p + LOG_2, fast_log.log(-2 * xp.expm1(log_p)))
    )


def log_slope(level: Real, log_pdf: Real) -> Real:
    """The log of d level / dx, at a point with this level and log density."""
    return log_pdf + xp.abs(level) + LOG_2


def _mirror_upper_intervals(a: Real, b: Real) -> tuple[Mask, Real, Real]:
    """Which intervals of levels lie mostly above the median, and the ends with those mirrored."""
    mirrored = a > -b
    return mirrored, xp.where(mirrored, -b, a), xp.where(mirrored, -a, b)


def mix(a: Real, b: Real, u: Real) -> Real:
    """The level of (1 - u) F(a) + u F(b), for levels a <= b."""
    mirrored, a, b = _mirror_upper_intervals(a, b)
    weight_a, weight_b = xp.where(mirrored, u, 1 - u), xp.where(mirrored, 1 - u, u)
    shift = xp.where(b < 0, b, 0)
    tail_a, tail_b = xp.exp(a - shift), xp.exp(shift - b)
    below = weight_a * tail_a + weight_b * (2 - tail_b)
    above = weight_a * (2 - tail_a) + weight_b * tail_b
    nearer = computed_once(xp.where((b < 0) | (below <= above), below, -above))
    log_tail = shift + fast_log.log(xp.abs(nearer))
    return xp.where((nearer > 0) != mirrored, log_tail, -log_tail)


def mix_at_level(a: Real, b: Real, level: Real) -> Real:
    """`mix`, with u given as a level, since it may be too near 0 or 1 for a float."""
    log_u, log_rest = log_cdf(level), log_cdf(-level)
    below = xp.logaddexp(log_rest + log_cdf(a), log_u + log_cdf(b))
    above = xp.logaddexp(log_rest + log_cdf(-a), log_u + log_cdf(-b))
    return xp.where(below < above, below + LOG_2, -above - LOG_2)


def interpolate(level: Real, points: Sequence[Real], known: Triple) -> Real:
    """A guess at the point at a level, from three points whose levels are known.

    The first two enclose it. The guess is NaN if they are far apart.
    """
    (a, b, c), (level_a, level_b, level_c) = points, known
    slope = (b - a) / (level_b - level_a)
    bend = (slope - (a - c) / (level_a - level_c)) / (level_b - level_c)
    x = a + (level - level_a) * (slope + (level - level_b) * xp.where(xp.isfinite(bend), bend, 0))
    x = xp.clip(x, xp.minimum(a, b), xp.maximum(a, b))
    return xp.where(level_b - level_a < 8, x, xp.nan)


def log_mass(a: Real, b: Real) -> Real:
    """log(F(b) - F(a)) from the levels of a and b; -inf, with no gradient, unless a < b."""
    empty = ~(a < b)
    mirrored, a, b = _mirror_upper_intervals(xp.where(empty, -1, a), xp.where(empty, 1, b))
    # Level 0 counts as above the median at either end, so that second derivatives cancel there.
    shift = xp.where(xp.where(mirrored, b <= 0, b < 0), b, 0)
    doubled = -xp.expm1(a - shift) - xp.expm1(shift - b)
    return xp.where(empty, -xp.inf, shift + fast_log.log(doubled) - LOG_2)


def too_close(a: Real, b: Real) -> Mask:
    """Whether two levels are so close that a flat density gives a better mass than they do.

    The rounding error of b - a then exceeds the error of taking the density as constant.
    """
    return (b - a) ** 2 < epsilon(a) * (1 + xp.minimum(xp.abs(a), xp.abs(b)))
