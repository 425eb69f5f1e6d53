"""Find ties whose densities are valid, but whose product has no mass or an infinite one."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Array, Bool

from .._backend import lax, updating, xp
from .._components.ordered import OrderedComponents
from .._special import levels
from .problem import Problem
from .solving import for_each_problem

_NEAREST_POWER = -0.999
"""A pole x^p has infinite mass if p <= -1. The p here is estimated, and so gets a margin."""


def empty_and_infinite(
    problem: Problem, ties: Sequence[Sequence[int]]
) -> tuple[Bool[Array, " flat_batch"], Bool[Array, " flat_batch"]]:
    """For each problem, whether some tie's product has no mass, and whether one's is infinite.

    Both are false if any component is invalid.
    """
    leaders = np.arange(problem.size, dtype=np.int32)
    for tie in ties:
        leaders[list(tie)] = tie[0]
    apart = dataclasses.replace(problem, poset=None, decreasing=False, products=None)
    return _empty_and_infinite(apart, np.tile(leaders, (problem.count, 1)))


@for_each_problem(compile_cost=0.2)
def _empty_and_infinite(components: OrderedComponents, leaders: Array) -> tuple[Array, Array]:
    """The two flags for one problem. `leaders` has the first coordinate of each one's tie."""
    components = lax.stop_gradient(components)

    def tie_sum(values: Array) -> Array:
        return updating(xp.zeros_like(values))[leaders].add(values)[leaders]

    def tie_max(values: Array) -> Array:
        return updating(values)[leaders].max(values)[leaders]

    def past_gaps(pair: tuple[Array, Array]) -> tuple[Array, Array]:
        return pair[1], tie_max(components.map(lambda law, x: law.next_inside(x), pair[1]))

    own_low, own_high = components.support()
    low, high = tie_max(own_low), -tie_max(-own_high)
    first = low
    if components.has_gaps:
        start = past_gaps((low, low))
        first = lax.while_loop(lambda pair: (pair[1] > pair[0]).any(), past_gaps, start)[1]
    # Supports that only touch have a density in common if two poles meet there.
    poles = tie_sum((components.log_pdf(high[:, None])[:, 0] == xp.inf).astype(leaders.dtype))
    is_empty = (first > high) | ((first == high) & (poles < 2))
    # The power of a pole at either end shows in the product at two points just inside it.
    ends = xp.stack([low, high], 1)
    has_end, ends = xp.isfinite(ends), xp.where(xp.isfinite(ends), ends, 0)
    step = xp.maximum(xp.abs(ends) * levels.epsilon(ends) ** 0.5, levels.tiny(ends) ** 0.5)
    step = step * xp.asarray([[1, -1]], ends.dtype)
    near, far = (tie_sum(components.log_pdf(ends + times * step)) for times in (1, 16))
    is_infinite = has_end & (far - near < _NEAREST_POWER * np.log(16).item())
    is_tied, is_valid = tie_sum(xp.ones_like(leaders)) > 1, components.is_valid().all()
    return is_valid & (is_tied & is_empty).any(), is_valid & (is_tied & is_infinite.any(1)).any()
