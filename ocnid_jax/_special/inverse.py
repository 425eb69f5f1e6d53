"""A safeguarded numerical quantile, for laws that have no accurate one."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from . import levels
from .floats import halfway
from .fusion import anywhere
from .levels import Mask, Real


class _Search(NamedTuple):
    steps: int
    x: Real
    below: Real
    above: Real
    miss: Real
    done: Mask


def invert_level(
    level_at: Callable[[Real], Real],
    log_pdf_at: Callable[[Real], Real],
    support: tuple[Real, Real],
    target: Real,
    guess: Real,
) -> Real:
    """Solve level_at(x) = target; NaN if the level is NaN on the way.

    Newton steps are taken while they halve the miss, bisection steps otherwise. Bisection halves
    the number of floats in the bracket, so it ends on any scale.
    """
    low, high = (jnp.broadcast_to(end, target.shape) for end in support)
    max_steps = 4 * jnp.finfo(target.dtype).bits
    # A finite end is approached geometrically, which is exact for a power law.
    end = jnp.where(target < 0, low, high)

    def improve(search: _Search) -> _Search:
        x = search.x
        level = level_at(x)
        miss = level - target
        below, above = jnp.where(miss < 0, x, search.below), jnp.where(miss > 0, x, search.above)
        step = -miss * jnp.exp(-levels.log_slope(level, log_pdf_at(x)))
        growth = step / (x - end)
        geometric = jnp.where(
            growth < -1, end + (x - end) * jnp.exp(growth), x + (x - end) * jnp.expm1(growth)
        )
        newton = jnp.where(jnp.isfinite(end), geometric, x + step)
        inside = (below < newton) & (newton < above)
        close = jnp.abs(miss) < levels.epsilon(x) ** 0.5 / 4
        middle = halfway(below, above)
        exhausted = ~((below < middle) & (middle < above))
        useful = inside & (close | (jnp.abs(miss) < search.miss / 2))
        moved = jnp.where(useful, newton, jnp.where(close | exhausted, x, middle))
        # Every finite point fell short: the answer overflows.
        moved = jnp.where(exhausted & jnp.isinf(above), above, moved)
        moved = jnp.where(exhausted & jnp.isinf(below), below, moved)
        moved = jnp.where(jnp.isnan(miss), jnp.nan, moved)
        return _Search(
            search.steps + 1,
            jnp.where(search.done, x, moved),
            below,
            above,
            jnp.where(useful, jnp.abs(miss), jnp.inf),
            search.done | close | exhausted | jnp.isnan(miss),
        )

    infinite = jnp.isinf(target)
    start = jnp.where((low < guess) & (guess < high), guess, halfway(low, high))
    found = lax.while_loop(
        lambda search: (search.steps < max_steps) & anywhere(~search.done),
        improve,
        _Search(0, start, low, high, jnp.full_like(target, jnp.inf), infinite),
    )
    return jnp.where(infinite, end, jnp.where(found.done, found.x, jnp.nan))
