"""Logs of ratios and scaled exponentials whose intermediate values may not fit the dtype."""

import math

import jax.numpy as jnp

from .levels import LOG_2, Real, epsilon, huge, tiny

_HALF_PI = math.pi / 2


def log_ratio(x: Real, scale: Real) -> Real:
    """log(x / scale)."""
    ratio = x / scale
    fits = (ratio >= tiny(x)) & (ratio <= huge(x))
    return jnp.log(jnp.where(fits, ratio, x)) - jnp.where(fits, 0, jnp.log(scale))


def log1p_ratio(x: Real, scale: Real) -> Real:
    """log(1 + x / scale)."""
    ratio = x / scale
    fits = ratio <= huge(x)
    return jnp.log1p(jnp.where(fits, ratio, x)) - jnp.where(fits, 0, jnp.log(scale))


def scaled_exp(scale: Real, y: Real) -> Real:
    """scale * exp(y)."""
    fits = jnp.abs(y) < -math.log(tiny(y))
    return jnp.where(fits, scale, 1) * jnp.exp(jnp.where(fits, y, y + jnp.log(scale)))


def log1p_square(x: Real, scale: Real) -> Real:
    """log(1 + (x / scale)^2)."""
    ratio = x / scale
    far = jnp.abs(ratio) > 1 / epsilon(x)
    return jnp.where(far, 2 * log_ratio(jnp.abs(x), scale), jnp.log1p(ratio**2))


def log_angle(rise: Real, run: Real) -> Real:
    """The log of atan(rise / run) as a share of a right angle."""
    flat = rise < epsilon(rise) * run
    angle = jnp.where(flat, rise, jnp.arctan2(rise, run))
    return log_ratio(angle, jnp.where(flat, run, 1)) - math.log(_HALF_PI)


def log_tangent(log_share: Real) -> Real:
    """log(rise / run) from `log_angle(rise, run)`."""
    flat = log_share < math.log(epsilon(log_share))
    tangent = jnp.abs(jnp.tan(_HALF_PI * jnp.exp(log_share)))
    return jnp.where(flat, log_share + math.log(_HALF_PI), jnp.log(tangent))


def hazard_to_level(log_hazard: Real) -> Real:
    """The level of a point with survival function exp(-exp(log_hazard))."""
    hazard = jnp.exp(log_hazard)
    log_cdf = jnp.where(hazard < epsilon(hazard), log_hazard, jnp.log(-jnp.expm1(-hazard)))
    return jnp.where(hazard > LOG_2, hazard - LOG_2, log_cdf + LOG_2)


def level_to_hazard(level: Real) -> Real:
    """The log of the cumulative hazard at a level."""
    hazard = jnp.where(level > 0, level + LOG_2, -jnp.log1p(-0.5 * jnp.exp(level)))
    return jnp.where(hazard < epsilon(level), level - LOG_2, jnp.log(hazard))
