"""Values at the sites of an order, with the site as the first axis. A poset of None is a chain."""

from collections.abc import Callable
from typing import Any

from jaxtyping import Array

from .._backend import lax, updating, xp


def neighbours(poset: Any, x: Array) -> tuple[Array, Array]:
    """The largest value just below each site and the smallest just above; infinite if none."""
    edge = xp.full_like(x[:1], xp.inf)
    if poset is None:
        return xp.concatenate([-edge, x[:-1]]), xp.concatenate([x[1:], edge])
    low, high = xp.concatenate([x, -edge]), xp.concatenate([x, edge])
    return low[poset.below].max(1), high[poset.above].min(1)


def scan_sites(
    poset: Any,
    step: Callable[[Array, Any], Array],
    xs: Any,
    like: Array,
    down: bool = False,
) -> Array:
    """The sites' values, set in turn to `step(bound, the site's entry of xs)`.

    The bound is the largest of the new values below the site; going `down`, the smallest above.
    Each value has the shape of `like`.
    """
    free = xp.full_like(like, xp.inf if down else -xp.inf)
    if poset is None:
        return lax.scan(lambda bound, x: (step(bound, x),) * 2, free, xs, reverse=down)[1]

    def place(values: Array, site: tuple[Array, Array, Any]) -> tuple[Array, None]:
        number, others, x = site
        bound = values[others].min(0) if down else values[others].max(0)
        return updating(values, in_place=True)[number].set(step(bound, x)), None

    others = xp.asarray(poset.above if down else poset.below)
    start = xp.broadcast_to(free, (len(others) + 1, *free.shape))
    return lax.scan(place, start, (xp.arange(len(others)), others, xs), reverse=down)[0][:-1]
