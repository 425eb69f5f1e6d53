"""Logs of ratios and scaled exponentials whose intermediate values may not fit the dtype."""

import math

from .._backend import xp
from .levels import LOG_2, Real, epsilon, huge, tiny

_HALF_PI = math.pi / 2


def log_ratio(x: Real, scale: Real) -> Real:
    """log(x / scale)."""
    ratio = x / scale
    fits = (ratio >= tiny(x)) & (ratio <= huge(x))
    return xp.log(xp.where(fits, ratio, x)) - xp.where(fits, 0, xp.log(scale))


def log1p_ratio(x: Real, scale: Real) -> Real:
    """log(1 + x / scale)."""
    ratio = x / scale
    fits = ratio <= huge(x)
    return xp.log1p(xp.where(fits, ratio, x)) - xp.where(fits, 0, xp.log(scale))


def scaled_exp(scale: Real, y: Real) -> Real:
    """scale * exp(y)."""
    fits = xp.abs(y) < -math.log(tiny(y))
    return xp.where(fits, scale, 1) * xp.exp(xp.where(fits, y, y + xp.log(scale)))


def log1p_square(x: Real, scale: Real) -> Real:
    """log(1 + (x / scale)^2)."""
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


def hazard_to_level(log_hazard: Real) -> Real:
    """The level of a point with survival function exp(-exp(log_hazard))."""
    hazard = xp.exp(log_hazard)
    log_cdf = xp.where(hazard < epsilon(hazard), log_hazard, xp.log(-xp.expm1(-hazard)))
    return xp.where(hazard > LOG_2, hazard - LOG_2, log_cdf + LOG_2)


def level_to_hazard(level: Real) -> Real:
    """The log of the cumulative hazard at a level."""
    hazard = xp.where(level > 0, level + LOG_2, -xp.log1p(-0.5 * xp.exp(level)))
    return xp.where(hazard < epsilon(level), level - LOG_2, xp.log(hazard))
