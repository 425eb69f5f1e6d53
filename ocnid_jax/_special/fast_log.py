"""Logarithms for the inner loops.

On CPU, JAX 0.10 takes float64 logs from the C library one value at a time, which halves the speed
of any fused loop that holds one. These are plain arithmetic, so that XLA vectorises them. They
appear dozens of times in a program, so they use `lax`, which traces several times as fast as `jnp`.
"""

import math

import numpy as np
from jaxtyping import Array

from .._backend import custom_jvp, jit, lax, on_numpy, xp
from .._platform import on_cpu

_SQRT_HALF_BITS = np.int64(0x3FE6A09E667F3BCD)
_BIAS, _FRACTION_BITS, _ONE = map(np.int64, (1023, 52, 1))


def _is_slow(x: Array) -> bool:
    """Whether XLA's own log of x is the slow one, so that ours should replace it.

    An accelerator has logs of its own, and may keep the subnormal numbers that ours misread.
    """
    return not on_numpy() and x.dtype == xp.float64 and on_cpu()


def _power_of_two(exponent: Array) -> Array:
    return lax.bitcast_convert_type(
        lax.shift_left(lax.add(exponent, _BIAS), _FRACTION_BITS), np.float64
    )


@jit
def _log_float64(x: Array, x_minus_1: Array) -> Array:
    """log x, by arithmetic alone. Near x = 1 it reads `x_minus_1`, which has more digits."""
    # Write x = 2^exponent * fraction with the fraction within a factor sqrt(2) of 1.
    bits = lax.sub(lax.bitcast_convert_type(x, xp.int64), _SQRT_HALF_BITS)
    exponent = lax.shift_right_arithmetic(bits, _FRACTION_BITS)
    # Multiplying keeps this differentiable where JAX drops custom rules, as in a scan's second
    # derivative. Two factors, because 2^-exponent alone may not be a normal number.
    half = lax.shift_right_arithmetic(exponent, _ONE)
    fraction = lax.mul(
        lax.mul(x, _power_of_two(lax.neg(half))), _power_of_two(lax.sub(half, exponent))
    )
    exponent = exponent.astype(xp.int32).astype(x.dtype)
    offset = lax.select(lax.eq(exponent, 0.0), x_minus_1, lax.sub(fraction, 1.0))
    s = lax.div(offset, lax.add(offset, 2.0))
    square = lax.mul(s, s)
    series = lax.mul(square, 1 / 21)
    for power in range(19, 1, -2):  # log(fraction) = 2 atanh(s)
        series = lax.mul(square, lax.add(series, 1 / power))
    value = lax.add(lax.mul(exponent, math.log(2)), lax.mul(lax.add(s, lax.mul(s, series)), 2.0))
    at_ends = lax.select(lax.eq(x, 0.0), lax.full_like(x, -np.inf), lax.full_like(x, np.nan))
    return lax.select(lax.gt(x, 0.0), lax.select(lax.lt(x, np.inf), value, x), at_ends)


@custom_jvp
def log_near_one(x: Array, x_minus_1: Array) -> Array:
    """log x, from whichever argument keeps more digits. They need agree only near x = 1."""
    if _is_slow(x):
        return _log_float64(x, x_minus_1)
    return xp.where(xp.abs(x - 1) < 0.4, xp.log1p(x_minus_1), xp.log(x))


@custom_jvp
def log(x: Array) -> Array:
    return _log_float64(x, lax.sub(x, 1.0)) if _is_slow(x) else xp.log(x)


@custom_jvp
def log1p(x: Array) -> Array:
    return _log_float64(lax.add(x, 1.0), x) if _is_slow(x) else xp.log1p(x)


log_near_one.defjvps(lambda tangent, _, x, __: tangent / x, None)
log.defjvps(lambda tangent, _, x: tangent / x)
log1p.defjvps(lambda tangent, _, x: tangent / (1 + x))
