"""Steps along the representable numbers."""

import jax.numpy as jnp
from jax import lax

from .levels import Real, tiny


def next_above(x: Real) -> Real:
    """The next number that is not subnormal."""
    return jnp.maximum(jnp.nextafter(x, jnp.full_like(x, jnp.inf)), x + tiny(x))


def next_below(x: Real) -> Real:
    return -next_above(-x)


def halfway(a: Real, b: Real) -> Real:
    """The number with as many floats between it and `a` as between it and `b`."""
    integer = jnp.int64 if a.dtype == jnp.float64 else jnp.int32

    def half_rank(x: Real) -> Real:
        half = lax.bitcast_convert_type(jnp.abs(x), integer) >> 1
        return jnp.where(x < 0, -half, half)

    rank = half_rank(a) + half_rank(b)
    size = lax.bitcast_convert_type(jnp.abs(rank), a.dtype)
    return jnp.clip(jnp.where(rank < 0, -size, size), a, b)
