"""Steps along the representable numbers."""

from .._backend import lax, xp
from .levels import Real, tiny


def next_above(x: Real) -> Real:
    """The next float above x, skipping the subnormal numbers."""
    return xp.maximum(xp.nextafter(x, xp.full_like(x, xp.inf)), x + tiny(x))


def next_below(x: Real) -> Real:
    return -next_above(-x)


def halfway(a: Real, b: Real) -> Real:
    """The number with as many floats between it and `a` as between it and `b`."""
    integer = xp.int64 if a.dtype == xp.float64 else xp.int32

    def half_rank(x: Real) -> Real:
        half = lax.bitcast_convert_type(xp.abs(x), integer) >> 1
        return xp.where(x < 0, -half, half)

    rank = half_rank(a) + half_rank(b)
    size = lax.bitcast_convert_type(xp.abs(rank), a.dtype)
    return xp.clip(xp.where(rank < 0, -size, size), a, b)
