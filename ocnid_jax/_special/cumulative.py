"""Cumulative sums along the first axis, which are safe to search.

A draw picks an entry by searching such a sum. So the sum must stay exactly flat over weights of
zero, or rounding would give those a chance. `jnp.cumsum` and `lax.associative_scan` do not promise
that, since they add neighbouring prefixes in unrelated orders.
"""

import operator
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from .._backend import checkpoint, jit, lax, on_numpy, xp
from .._platform import on_cpu
from . import fast_log
from .fusion import computed_once
from .scans import LOG_ZERO, Row, shifted

_LONGEST_FLOAT32_LOOP = 2**12
"""A loop loses the terms under half an epsilon of its total: here, under 3e-4 of that in all."""

_HUGE_LOG = 1e5

Combine = Callable[[Any, Any], Any]


def _sequential(combine: Combine, items: Any) -> Any:
    """The inclusive scan of an associative function, one item at a time."""

    def step(total: Any, item: Any) -> tuple[Any, Any]:
        return combine(total, item), total

    first, rest = (jax.tree.map(lambda x, at=at: x[at], items) for at in (0, slice(1, None)))
    last, earlier = lax.scan(step, first, rest)
    return jax.tree.map(lambda x, y: xp.concatenate([x, y[None]]), earlier, last)


def _pairwise(combine: Combine, items: Any) -> Any:
    """The inclusive scan in log2(n) parallel passes, by Sklansky's method.

    Each pass joins neighbouring blocks, by combining the last entry of the first with every entry
    of the second. So entries that were equal stay equal, and so do those on either side of a join.
    """
    n = len(jax.tree.leaves(items)[0])
    passes = (n - 1).bit_length()

    def padded(x: Array) -> Array:
        return xp.pad(x, [(0, 2**passes - n)] + [(0, 0)] * (x.ndim - 1))

    def merged(first: Array, second: Array) -> Array:
        # Two copies of a pass, fused into its two users, might round differently.
        return lax.optimization_barrier(xp.hstack([first, second]).reshape(-1, *first.shape[2:]))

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
    """Whether a sequential sum is both the faster way on this device and accurate enough."""
    return on_cpu() and (terms.dtype != xp.float32 or len(terms) <= _LONGEST_FLOAT32_LOOP)


def cumsum(terms: Array) -> Array:
    """The cumulative sums of terms that are not negative. They never fall."""
    if on_numpy():
        wide = xp.promote_types(terms.dtype, float if terms.dtype.kind == "f" else int)
        return xp.cumsum(terms, 0, wide).astype(terms.dtype)
    return (_sequential if _suits_a_loop(terms) else _pairwise)(xp.add, terms)


def _add_scaled(a: tuple[Row, Row], b: tuple[Row, Row]) -> tuple[Row, Row]:
    """The sum of two numbers, each held as a log scale and a factor."""
    (scale_a, factor_a), (scale_b, factor_b) = a, b
    larger = xp.where(scale_a > scale_b, factor_a, factor_b)
    smaller = xp.where(scale_a > scale_b, factor_b, factor_a)
    return xp.maximum(scale_a, scale_b), larger + smaller * xp.exp(-xp.abs(scale_a - scale_b))


@jit
@checkpoint  # Or reverse mode would keep every pass.
def _pairwise_logsumexp(log_weights: Row) -> tuple[Row, Row]:
    """The cumulative sums of the weights, each as a log scale and a factor."""
    scale = lax.stop_gradient(log_weights)
    return _pairwise(_add_scaled, (scale, xp.exp(log_weights - scale)))


def cumlogsumexp(log_weights: Row) -> Row:
    """The logs of the cumulative sums. Each is scaled by its largest term, so any range is kept."""
    log_weights = computed_once(xp.maximum(log_weights, LOG_ZERO))
    if on_numpy():
        sums: Any = np.logaddexp.accumulate(log_weights, dtype=float)
        # Each of those steps rounds a log, which matters where huge ones are of like size.
        if not np.any((sums < -_HUGE_LOG) & (sums > LOG_ZERO / 2) & (sums > log_weights + 0.01)):
            return sums.astype(log_weights.dtype)
    if on_numpy() or not _suits_a_loop(log_weights):
        peak, total = _pairwise_logsumexp(log_weights)
        return peak + fast_log.log(total)
    # The exponentials stay outside the loops, where XLA vectorises them.
    peak = _sequential(xp.maximum, lax.stop_gradient(log_weights))
    decay, term = xp.exp(shifted(peak, LOG_ZERO) - peak), xp.exp(log_weights - peak)
    _, total = _sequential(lambda a, b: (a[0] * b[0], a[1] * b[0] + b[1]), (decay, term))
    return peak + fast_log.log(total)
