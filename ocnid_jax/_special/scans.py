"""Scans and searches along rows."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import jax
from jaxtyping import Array, Float

from .._backend import jit, lax, on_numpy, vmap, xp
from .._platform import on_cpu

LOG_ZERO = -1e30
"""Stands for the log of zero in tables, where -inf would breed NaNs."""

Row = Float[Array, " n"]


def unrolled_scan(step: Callable[..., Any], carry: Any, xs: Any, reverse: bool = False) -> Any:
    """`lax.scan` over a few cheap steps, unrolled on an accelerator so that they can fuse."""
    return lax.scan(step, carry, xs, reverse=reverse, unroll=not on_cpu())


def map_rows(function: Callable[..., Any], *xs: Any) -> Any:
    """The function of each row, stacked: in turn on a CPU, and all at once on an accelerator."""
    return lax.map(lambda x: function(*x), xs) if on_cpu() else vmap(function)(*xs)


def take(row: Array, index: Array) -> Array:
    """`row[index]`, for indices known to be in range."""
    if on_numpy():
        return row.take(index, 0, mode="clip")
    return row.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def first_at_least(
    row: Row,
    target: Array,
    start: Array | int = 0,
    size: int | None = None,
    falls_short: Callable[[Array, Array], Array] = operator.lt,
) -> Array:
    """The index of the first entry that reaches each target, by binary search.

    It searches the `size` entries from `start` on, which must not fall. If none reaches the target,
    it gives the index of the last of them.
    """

    def halve(index: Array, half: Array) -> tuple[Array, None]:
        is_short = falls_short(take(row, index + (half - 1)), target)
        return xp.where(is_short, index + half, index), None

    halves, size = [], len(row) if size is None else size
    while size > 1:
        halves.append(size // 2)
        size -= size // 2
    if not halves:
        return xp.zeros(target.shape, xp.int32) + start
    # Outside the scan, or XLA would spend seconds folding a constant index for every target.
    first, _ = halve(xp.asarray(start, xp.int32), xp.int32(halves[0]))
    return unrolled_scan(halve, first, xp.array(halves[1:], xp.int32))[0]


@functools.partial(jit, static_argnames="side")
def searchsorted(row: Row, x: Array, side: str = "left") -> Array:
    """`jnp.searchsorted`, but 0 for NaN. It is several times as fast, and unrolls well."""
    falls_short = operator.lt if side == "left" else operator.le
    place = first_at_least(row, x, falls_short=falls_short)
    return place + falls_short(take(row, place), x).astype(place.dtype)


def shifted(row: Row, fill: float) -> Row:
    """Each entry's predecessor, with `fill` for the first."""
    return xp.concatenate([xp.full_like(row[:1], fill), row[:-1]])


def reversed_if(is_reversed: Array, stacked: Any) -> Any:
    """A stack of functions of x, as functions of -x if `is_reversed`.

    The first axis runs over the functions, and all the others are flipped.
    """
    if on_numpy() and not is_reversed:
        return stacked
    return jax.tree.map(
        lambda x: xp.where(is_reversed, xp.flip(x, tuple(range(1, x.ndim))), x), stacked
    )
