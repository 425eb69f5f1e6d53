"""Logs of ratios and scaled exponentials that neither overflow nor lose digits on the way.

A law is *narrow* if its width is tiny beside its location. In float32 one rounding of the location
would move such a law noticeably, so several functions here correct for that rounding.
"""

import itertools
import math

from .._backend import lax, xp
from .levels import LOG_2, Real, epsilon, from_tail, huge, tiny

_HALF_PI = math.pi / 2
_LOG_2_HEAD = 45426 / 2**16
"""The leading bits of log 2, so few that its product with any exponent of a float32 is exact."""


def log_ratio(x: Real, scale: Real) -> Real:
    """log(x / scale), even where the ratio would overflow or underflow."""
    ratio = x / scale
    fits = (ratio >= tiny(x)) & (ratio <= huge(x))
    log = xp.log(xp.where(fits, ratio, x)) - xp.where(fits, 0, xp.log(scale))
    if log.dtype == xp.float64:
        return log
    # Rounding a ratio near 1 would move a narrow law. The difference is exact there.
    is_near = xp.abs(ratio - 1) < 2**-8
    excess = xp.where(is_near, x - scale, 0) / scale
    return xp.where(is_near, excess * (1 - excess * (1 / 2 - excess / 3)), log)


def _halves(x: Real) -> tuple[Real, Real]:
    """Two parts of a float32, of 12 bits each, whose products are exact."""
    bits = lax.bitcast_convert_type(x, xp.int32)
    head = lax.bitcast_convert_type(bits >> 12 << 12, xp.float32)
    return head, x - head


def _correction(error: Real) -> Real:
    """The relative rounding error, or zero where over- or underflow has made nonsense of it."""
    return lax.stop_gradient(xp.where(xp.abs(error) < 4 * epsilon(error), error, 0))


def quotient_error(a: Real, b: Real) -> Real | float:
    """The log of the exact a / b over the rounded one. It is taken as zero in float64."""
    if (a / b).dtype == xp.float64:
        return 0.0
    a, b = lax.stop_gradient((a, b))
    remainder = a
    for left, right in itertools.product(_halves(a / b), _halves(b)):
        remainder = remainder - left * right
    return _correction(remainder / a)


def log_over_quotient(x: Real, a: Real, b: Real) -> Real:
    """log(x / (a / b)), as if a / b were not rounded."""
    return log_ratio(x, a / b) - quotient_error(a, b)


def log_odds_over(x: Real, odds: Real) -> Real:
    """log(x / (1 - x) / odds), as if neither the difference nor the quotient were rounded."""
    rest = 1 - x
    log = log_ratio(x / rest, odds) + quotient_error(x, rest)
    if log.dtype == xp.float64:
        return log
    return log - _correction((1 - lax.optimization_barrier(lax.stop_gradient(rest)) - x) / rest)


def log_over_exp(x: Real, power: Real) -> Real:
    """log(x) - power. In float32 the rounding of log(x) alone would move a narrow law."""
    if x.dtype == xp.float64:
        return xp.log(x) - power
    fixed = lax.stop_gradient(power)
    base = xp.exp(near := xp.clip(fixed, -80, 80))
    # With base = 2^k (1 + d), its log is k log 2 + d, and a rest whose rounding is negligible.
    k = xp.round(near / LOG_2)
    d = xp.ldexp(base, -k.astype(xp.int32)) - 1
    u = d / (2 + d)
    rest = 2 * u**3 * (1 / 3 + u**2 * (1 / 5 + u**2 * (1 / 7 + u**2 / 9))) - d * u
    error = (near - k * _LOG_2_HEAD - d) - k * (LOG_2 - _LOG_2_HEAD) - rest
    return log_ratio(x, base) - error - (power - near)


def log1p_ratio(x: Real, scale: Real) -> Real:
    """log(1 + x / scale), even where the ratio would overflow."""
    ratio = x / scale
    fits = ratio <= huge(x)
    return xp.log1p(xp.where(fits, ratio, x)) - xp.where(fits, 0, xp.log(scale))


def scaled_exp(scale: Real, y: Real) -> Real:
    """scale * exp(y), even where exp(y) alone would overflow or underflow."""
    fits = xp.abs(y) < -math.log(tiny(y))
    x = xp.where(fits, scale, 1) * xp.exp(xp.where(fits, y, y + xp.log(scale)))
    if x.dtype == xp.float64:
        return x
    small = xp.where(is_near := xp.abs(y) < 2**-8, y, 0)  # As in `log_ratio`.
    return xp.where(is_near, scale + scale * small * (1 + small / 2), x)


def log1p_square(x: Real, scale: Real) -> Real:
    """log(1 + (x / scale)^2), even where the square would overflow."""
    ratio = x / scale
    far = xp.abs(ratio) > 1 / epsilon(x)
    return xp.where(far, 2 * log_ratio(xp.abs(x), scale), xp.log1p(ratio**2))


def log_angle(rise: Real, run: Real) -> Real:
    """The log of atan(rise / run) as a share of a right angle."""
    flat = rise < epsilon(rise) * run
    angle = xp.where(flat, rise, xp.arctan2(rise, run))
    return log_ratio(angle, xp.where(flat, run, 1)) - math.log(_HALF_PI)


def log_tangent(log_share: Real) -> Real:
    """log(rise / run) from `log_angle(rise, run)`."""
    flat = log_share < math.log(epsilon(log_share))
    tangent = xp.abs(xp.tan(_HALF_PI * xp.exp(log_share)))
    return xp.where(flat, log_share + math.log(_HALF_PI), xp.log(tangent))


def log_hazard_to_level(log_hazard: Real) -> Real:
    """The level of a point with survival function exp(-exp(log_hazard))."""
    hazard = xp.exp(log_hazard)
    log_cdf = xp.where(hazard < epsilon(hazard), log_hazard, xp.log(-xp.expm1(-hazard)))
    return from_tail(hazard <= LOG_2, xp.where(hazard <= LOG_2, log_cdf, -hazard) + LOG_2)


def level_to_log_hazard(level: Real) -> Real:
    """The log of the cumulative hazard at a level."""
    hazard = xp.where(level > 0, level + LOG_2, -xp.log1p(-0.5 * xp.exp(level)))
    return xp.where(hazard < epsilon(level), level - LOG_2, xp.log(hazard))
