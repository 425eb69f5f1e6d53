"""Scans and searches along rows."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from .._platform import on_cpu

LOG_ZERO = -1e30
"""Stands for the log of zero in tables, where -inf would breed NaNs."""

Row = Float[Array, " n"]


def unrolled_scan(step: Callable[..., Any], carry: Any, xs: Any, reverse: bool = False) -> Any:
    """`lax.scan` over a few cheap steps, unrolled on an accelerator so that they can fuse."""
    return lax.scan(step, carry, xs, reverse=reverse, unroll=not on_cpu())


def scan_first(
    count: Array | None, step: Callable[..., Any], carry: Any, xs: Any, reverse: bool = False
) -> tuple[Any, Any]:
    """`lax.scan` over the first `count` entries, or all. The rest give `LOG_ZERO`, or integer 0."""
    if count is None:
        return lax.scan(step, carry, xs, reverse=reverse)
    n = len(jax.tree.leaves(xs)[0])
    step_at = jax.jit(lambda carry, i: step(carry, jax.tree.map(lambda x: x[i], xs)))

    def blank(y: Any) -> Array:
        return jnp.full((n, *y.shape), LOG_ZERO if y.dtype.kind == "f" else 0, y.dtype)

    def advance(done: Array, state: tuple[Any, Any]) -> tuple[Any, Any]:
        i = count - 1 - done if reverse else done
        carry, y = step_at(state[0], i)
        put = functools.partial(lax.dynamic_update_index_in_dim, index=i, axis=0)
        return carry, jax.tree.map(put, state[1], y)

    ys = jax.tree.map(blank, jax.eval_shape(step_at, carry, count)[1])
    return lax.fori_loop(jnp.int32(0), count, advance, (carry, ys))


def map_first(count: Array | None, function: Callable[..., Any], *xs: Any) -> Any:
    """The function of the first `count` entries, or of all; on an accelerator, all at once."""
    if count is None and not on_cpu():
        return jax.vmap(function)(*xs)
    return scan_first(count, lambda _, x: (None, function(*x)), None, xs)[1]


def take(row: Array, index: Array) -> Array:
    """`row[index]`, for indices known to be in range."""
    return row.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def first_at_least(
    row: Row,
    target: Array,
    start: Array | int = 0,
    size: int | None = None,
    falls_short: Callable[[Array, Array], Array] = operator.lt,
) -> Array:
    """The place of the first such entry in a rising stretch of the row, or else of its last."""

    def halve(index: Array, half: Array) -> tuple[Array, None]:
        is_short = falls_short(take(row, index + (half - 1)), target)
        return jnp.where(is_short, index + half, index), None

    halves, size = [], len(row) if size is None else size
    while size > 1:
        halves.append(size // 2)
        size -= size // 2
    if not halves:
        return jnp.zeros(target.shape, jnp.int32) + start
    # Apart from the rest, or XLA would spend seconds folding a constant index for every target.
    first, _ = halve(jnp.asarray(start, jnp.int32), jnp.int32(halves[0]))
    return unrolled_scan(halve, first, jnp.array(halves[1:], jnp.int32))[0]


@functools.partial(jax.jit, static_argnames="side")
def searchsorted(row: Row, x: Array, side: str = "left") -> Array:
    """`jnp.searchsorted`, but 0 for NaN. It is several times as fast, and unrolls well."""
    falls_short = operator.lt if side == "left" else operator.le
    place = first_at_least(row, x, falls_short=falls_short)
    return place + falls_short(take(row, place), x).astype(place.dtype)


def shifted(row: Row, fill: float) -> Row:
    """Each entry's predecessor."""
    return jnp.concatenate([jnp.full_like(row[:1], fill), row[:-1]])


def turned(upside_down: Array, stacked: Any) -> Any:
    """Functions of x, as functions of -x if `upside_down`. The first axis counts them."""
    return jax.tree.map(
        lambda x: jnp.where(upside_down, jnp.flip(x, tuple(range(1, x.ndim))), x), stacked
    )
