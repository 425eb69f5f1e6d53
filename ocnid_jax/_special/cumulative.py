"""Cumulative sums along the first axis, which are safe to search.

A draw picks an entry by searching such a sum. So the sum must stay exactly level over weights of
zero, or rounding would give those a chance. `jnp.cumsum` and `lax.associative_scan` do not promise
that, since they add neighbouring prefixes in unrelated orders.
"""

import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from .._platform import on_cpu
from . import fast_log
from .fusion import computed_once
from .scans import LOG_ZERO, Row, shifted

_LONGEST_FLOAT32_LOOP = 2**12
"""A loop loses the terms under half an epsilon of its total: here, under 3e-4 of that in all."""

Combine = Callable[[Any, Any], Any]


def _sequential(combine: Combine, items: Any) -> Any:
    """The inclusive scan of an associative function, one item at a time."""

    def step(total: Any, item: Any) -> tuple[Any, Any]:
        return combine(total, item), total

    first, rest = (jax.tree.map(lambda x, at=at: x[at], items) for at in (0, slice(1, None)))
    last, earlier = lax.scan(step, first, rest)
    return jax.tree.map(lambda x, y: jnp.concatenate([x, y[None]]), earlier, last)


def _pairwise(combine: Combine, items: Any) -> Any:
    """The same scan in log2(n) parallel passes, by Sklansky's method.

    Each pass joins neighbouring blocks, by combining the last entry of the first with every entry
    of the second. So entries that were equal stay equal, and so do those on either side of a join.
    """
    n = len(jax.tree.leaves(items)[0])
    passes = (n - 1).bit_length()

    def padded(x: Array) -> Array:
        return jnp.pad(x, [(0, 2**passes - n)] + [(0, 0)] * (x.ndim - 1))

    def merged(first: Array, second: Array) -> Array:
        # Two copies of a pass, fused into its two users, might round differently.
        return lax.optimization_barrier(jnp.hstack([first, second]).reshape(-1, *first.shape[2:]))

    def join(items: Any, size: int) -> Any:
        pairs = jax.tree.map(lambda x: x.reshape(-1, 2 * size, *x.shape[1:]), items)
        first, last, second = (
            jax.tree.map(operator.itemgetter(np.s_[:, start:stop]), pairs)
            for start, stop in ((0, size), (size - 1, size), (size, None))
        )
        return jax.tree.map(merged, first, combine(last, second))

    items = jax.tree.map(padded, items)
    for number in range(passes):
        items = join(items, 2**number)
    return jax.tree.map(lambda x: x[:n], items)


def _suits_a_loop(terms: Array) -> bool:
    return on_cpu() and (terms.dtype != jnp.float32 or len(terms) <= _LONGEST_FLOAT32_LOOP)


def cumsum(terms: Array) -> Array:
    """The cumulative sums of terms that are not negative. They never fall."""
    return (_sequential if _suits_a_loop(terms) else _pairwise)(jnp.add, terms)


def _add_scaled(a: tuple[Row, Row], b: tuple[Row, Row]) -> tuple[Row, Row]:
    """The sum of two numbers, each held as a log scale and a factor."""
    (scale_a, factor_a), (scale_b, factor_b) = a, b
    larger = jnp.where(scale_a > scale_b, factor_a, factor_b)
    smaller = jnp.where(scale_a > scale_b, factor_b, factor_a)
    return jnp.maximum(scale_a, scale_b), larger + smaller * jnp.exp(-jnp.abs(scale_a - scale_b))


@jax.jit
@jax.checkpoint  # Or reverse mode would keep every pass.
def _pairwise_logsumexp(log_weights: Row) -> tuple[Row, Row]:
    scale = lax.stop_gradient(log_weights)
    return _pairwise(_add_scaled, (scale, jnp.exp(log_weights - scale)))


def cumlogsumexp(log_weights: Row) -> Row:
    """The logs of the cumulative sums. Each is scaled by its largest term, so any range is kept."""
    log_weights = computed_once(jnp.maximum(log_weights, LOG_ZERO))
    if not _suits_a_loop(log_weights):
        peak, total = _pairwise_logsumexp(log_weights)
        return peak + fast_log.log(total)
    # The exponentials stay outside the loops, where XLA vectorises them.
    peak = _sequential(jnp.maximum, lax.stop_gradient(log_weights))
    decay, term = jnp.exp(shifted(peak, LOG_ZERO) - peak), jnp.exp(log_weights - peak)
    _, total = _sequential(lambda a, b: (a[0] * b[0], a[1] * b[0] + b[1]), (decay, term))
    return peak + fast_log.log(total)
