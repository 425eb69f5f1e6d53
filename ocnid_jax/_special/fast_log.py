"""Logarithms for the inner loops.

On CPU, JAX 0.10 takes float64 logs from the C library one value at a time, which halves the speed
of any fused loop that holds one. These are plain arithmetic, so that XLA vectorises them.
"""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


def _power_of_two(exponent: Array) -> Array:
    return lax.bitcast_convert_type((exponent + 1023) << 52, jnp.float64)


def _log_float64(x: Array, x_minus_1: Array) -> Array:
    # Write x = 2^exponent * fraction with the fraction within a factor sqrt(2) of 1.
    exponent = (lax.bitcast_convert_type(x, jnp.int64) - _SQRT_HALF_BITS) >> 52
    # Multiplying keeps this differentiable where JAX drops custom rules, as in a scan's second
    # derivative. Two factors, because 2^-exponent alone may not be a normal number.
    half = exponent >> 1
    fraction = x * _power_of_two(-half) * _power_of_two(half - exponent)
    exponent = exponent.astype(jnp.int32).astype(x.dtype)
    offset = jnp.where(exponent == 0, x_minus_1, fraction - 1)
    s = offset / (2 + offset)
    series = jnp.zeros_like(s)
    for power in range(21, 1, -2):  # log(fraction) = 2 atanh(s)
        series = s * s * (1 / power + series)
    value = exponent * math.log(2) + 2 * (s + s * series)
    special = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), value, special)


@jax.custom_jvp
def log(x: Array) -> Array:
    return _log_float64(x, x - 1) if x.dtype == jnp.float64 else jnp.log(x)


@jax.custom_jvp
def log1p(x: Array) -> Array:
    return _log_float64(1 + x, x) if x.dtype == jnp.float64 else jnp.log1p(x)


log.defjvps(lambda tangent, _, x: tangent / x)
log1p.defjvps(lambda tangent, _, x: tangent / (1 + x))
