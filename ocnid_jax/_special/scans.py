"""Running sums of log weights."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from . import fast_log
from .fusion import computed_once

LOG_ZERO = -1e30
"""Stands for the log of zero in tables, where -inf would breed NaNs."""

Row = Float[Array, " n"]


def running(combine: Callable[[Any, Any], Any], items: Any) -> Any:
    """An inclusive scan of an associative function: a loop on CPU, doubling on accelerators."""

    def loop(items: Any) -> Any:
        def step(total: Any, item: Any) -> tuple[Any, Any]:
            return combine(total, item), total

        first, rest = (jax.tree.map(lambda x, at=at: x[at], items) for at in (0, slice(1, None)))
        last, earlier = lax.scan(step, first, rest)
        return jax.tree.map(lambda x, y: jnp.concatenate([x, y[None]]), earlier, last)

    def doubling(items: Any) -> Any:
        # Unlike `lax.associative_scan` this is traced once, and every platform pays for its trace.
        n = len(jax.tree.leaves(items)[0])

        def step(items: Any, reach: Array) -> tuple[Any, None]:
            joined = combine(
                jax.tree.map(
                    lambda x: lax.dynamic_slice_in_dim(jnp.tile(x, 2), n - reach, n), items
                ),
                items,
            )
            within = jnp.arange(n, dtype=jnp.int32) >= reach
            return jax.tree.map(functools.partial(lax.select, within), joined, items), None

        return lax.scan(step, items, 1 << np.arange((n - 1).bit_length(), dtype=np.int32))[0]  # type: ignore[arg-type]

    return lax.platform_dependent(items, cpu=loop, default=doubling)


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
    return scan_first(count, lambda _, x: (None, function(*x)), None, xs)[1]


def take(row: Array, index: Array) -> Array:
    """`row[index]`, for indices known to be in range."""
    return row.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def first_at_least(
    row: Row, target: Array, start: Array | int = 0, size: int | None = None
) -> Array:
    """Binary search of a rising stretch of the row, several times as fast as `jnp.searchsorted`."""

    def halve(index: Array, half: Array) -> tuple[Array, None]:
        return lax.select(take(row, index + (half - 1)) < target, index + half, index), None

    halves, size = [], len(row) if size is None else size
    while size > 1:
        halves.append(size // 2)
        size -= size // 2
    first = jnp.zeros(target.shape, jnp.int32) + start
    return lax.scan(halve, first, jnp.array(halves, jnp.int32))[0]


def shifted(row: Row, fill: float) -> Row:
    """Each entry's predecessor."""
    return jnp.concatenate([jnp.full_like(row[:1], fill), row[:-1]])


def turned(upside_down: Array, stacked: Any) -> Any:
    """Functions of x, as functions of -x if `upside_down`. The first axis counts them."""
    return jax.tree.map(
        lambda x: jnp.where(upside_down, jnp.flip(x, tuple(range(1, x.ndim))), x), stacked
    )


def cumlogsumexp(log_weights: Row) -> Row:
    """Each sum is scaled by its own largest term, so any range of magnitudes is kept."""
    log_weights = computed_once(jnp.maximum(log_weights, LOG_ZERO))
    peak = running(jnp.maximum, lax.stop_gradient(log_weights))
    decay, term = jnp.exp(shifted(peak, LOG_ZERO) - peak), jnp.exp(log_weights - peak)
    _, total = running(lambda a, b: (a[0] * b[0], a[1] * b[0] + b[1]), (decay, term))
    return peak + fast_log.log(total)
