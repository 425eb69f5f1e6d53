"""The standard normal law on the level scale."""

import math

import jax.numpy as jnp
from jax.scipy.special import erfc, ndtri

from . import fast_log, levels
from .elementary import log_ratio
from .fusion import computed_once
from .levels import Real

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)


def log_pdf(z: Real) -> Real:
    return -0.5 * z * z - LOG_SQRT_2PI


def _far(z: Real) -> float:
    """Where erfc is about to underflow and the asymptotic series is good to rounding."""
    return 36.0 if z.dtype == jnp.float64 else 12.0


def _log_mills_series(r: Real) -> Real:
    """log(|z| Φ(-|z|) / φ(z)) for small r = 1 / z²."""
    return r * (-1 + r * (5 / 2 + r * (-37 / 3 + r * 353 / 4)))


def _mills(z: Real) -> Real:
    """Φ(-z) / φ(z) for z >= 0. JAX's erfcx underflows just short of its asymptotic range."""
    near = erfc(z * math.sqrt(0.5)) / 2 * jnp.exp(-log_pdf(z))
    return jnp.where(z > _far(z), jnp.exp(_log_mills_series(z**-2)) / z, near)


def _lower_level(z: Real) -> Real:
    far = z < -_far(z)
    factor = jnp.where(far, -math.sqrt(2 / math.pi) / z, erfc(-z * math.sqrt(0.5)))
    return fast_log.log(computed_once(factor)) + jnp.where(
        far, _log_mills_series(z**-2) - 0.5 * z * z, 0
    )


def _lower_quantile(level: Real) -> Real:
    # Far out, z² = -2 level + offset, and the offset is a fast fixed point with no further log.
    base = jnp.minimum(-2 * level, levels.huge(level) / 2)
    leading = -computed_once(fast_log.log(base * (math.pi / 2)))
    offset, r = leading, 1 / base
    for _ in range(4):
        d = offset * r
        log1p_d = d * (1 - d * (1 / 2 - d * (1 / 3 - d / 4)))
        offset = leading - log1p_d + 2 * _log_mills_series(r * (1 - d * (1 - d * (1 - d))))
    far = level < -0.5 * _far(level) ** 2
    return jnp.where(far, -jnp.sqrt(offset - 2 * level), ndtri(computed_once(0.5 * jnp.exp(level))))


def to_level(z: Real) -> Real:
    return levels.odd(_lower_level, z)


def from_level(level: Real) -> Real:
    return levels.odd(_lower_quantile, level)


def log_scaled_mass(start: Real, width: Real, scale: Real) -> Real:
    """log((Φ(start + w) - Φ(start)) / φ(start)) for start >= 0 and w = width / scale."""
    w = width / scale
    middle = start + w / 2
    m2, w2 = middle**2, w**2
    series = w2 * ((m2 - 1) / 24 + w2 * (m2 * (m2 - 6) + 3) / 1920)
    narrow = log_ratio(width, scale) + jnp.log1p(series) - w * (start + w / 4) / 2
    beyond = jnp.exp(-w * middle) * _mills(start + w)
    mills = _mills(start) - jnp.where(width == jnp.inf, 0, beyond)
    is_narrow = w * (1 + middle) < 10 * levels.epsilon(w) ** (1 / 6)
    return jnp.where(is_narrow, narrow, jnp.log(mills))
