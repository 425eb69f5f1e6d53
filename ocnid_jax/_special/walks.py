"""Values at the sites of an order, with the site as the first axis. No graph means one chain."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

AnyGraph = Any
"""A `Graph`, its `Links`, or None."""


def neighbours(graph: AnyGraph, x: Array) -> tuple[Array, Array]:
    """The largest value just below each site and the smallest just above; infinite if none."""
    edge = jnp.full_like(x[:1], jnp.inf)
    if graph is None:
        return jnp.concatenate([-edge, x[:-1]]), jnp.concatenate([x[1:], edge])
    low, high = jnp.concatenate([x, -edge]), jnp.concatenate([x, edge])
    return low[graph.below].max(1), high[graph.above].min(1)


def climb(
    graph: AnyGraph,
    step: Callable[[Array, Any], Array],
    xs: Any,
    like: Array,
    down: bool = False,
) -> Array:
    """Give each site in turn the value `step(bound, its entry of xs)`, shaped as `like`.

    The bound is the largest of the new values below the site; going `down`, the smallest above.
    """
    free = jnp.full_like(like, jnp.inf if down else -jnp.inf)
    if graph is None:
        return lax.scan(lambda bound, x: (step(bound, x),) * 2, free, xs, reverse=down)[1]

    def place(values: Array, site: tuple[Array, Array, Any]) -> tuple[Array, None]:
        number, others, x = site
        bound = values[others].min(0) if down else values[others].max(0)
        return values.at[number].set(step(bound, x)), None

    others = jnp.asarray(graph.above if down else graph.below)
    start = jnp.broadcast_to(free, (len(others) + 1, *free.shape))
    return lax.scan(place, start, (jnp.arange(len(others)), others, xs), reverse=down)[0][:-1]
