"""A safeguarded numerical quantile, for laws that have no accurate one."""

from collections.abc import Callable
from typing import NamedTuple

from .._backend import lax, xp
from . import levels
from .floats import halfway
from .fusion import anywhere
from .levels import Mask, Real


class _Search(NamedTuple):
    """The state of a search, in which `below` and `above` bracket the answer.

    `miss` is the size of the error in level before the last step, or inf if that was a bisection.
    """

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
    """The x at which level_at(x) = target; NaN if the level is NaN on the way.

    Newton steps are taken while they halve the miss, bisection steps otherwise. Bisection halves
    the number of floats in the bracket, so it ends on any scale.
    """
    low, high = (xp.broadcast_to(end, target.shape) for end in support)
    max_steps = 4 * xp.finfo(target.dtype).bits
    # A finite end is approached geometrically, which is exact for a power law.
    end = xp.where(target < 0, low, high)

    def improve(search: _Search) -> _Search:
        x = search.x
        level = level_at(x)
        miss = level - target
        below, above = xp.where(miss < 0, x, search.below), xp.where(miss > 0, x, search.above)
        step = -miss * xp.exp(-levels.log_slope(level, log_pdf_at(x)))
        growth = step / (x - end)
        geometric = xp.where(
            growth < -1, end + (x - end) * xp.exp(growth), x + (x - end) * xp.expm1(growth)
        )
        newton = xp.where(xp.isfinite(end), geometric, x + step)
        inside = (below < newton) & (newton < above)
        close = xp.abs(miss) < levels.epsilon(x) ** 0.5 / 4
        middle = halfway(below, above)
        exhausted = ~((below < middle) & (middle < above))
        useful = inside & (close | (xp.abs(miss) < search.miss / 2))
        moved = xp.where(useful, newton, xp.where(close | exhausted, x, middle))
        # Every finite point fell short: the answer overflows.
        moved = xp.where(exhausted & xp.isinf(above), above, moved)
        moved = xp.where(exhausted & xp.isinf(below), below, moved)
        moved = xp.where(xp.isnan(miss), xp.nan, moved)
        return _Search(
            search.steps + 1,
            xp.where(search.done, x, moved),
            below,
            above,
            xp.where(useful, xp.abs(miss), xp.inf),
            search.done | close | exhausted | xp.isnan(miss),
        )

    infinite = xp.isinf(target)
    start = xp.where((low < guess) & (guess < high), guess, halfway(low, high))
    found = lax.while_loop(
        lambda search: (search.steps < max_steps) & anywhere(~search.done),
        improve,
        _Search(0, start, low, high, xp.full_like(target, xp.inf), infinite),
    )
    return xp.where(infinite, end, xp.where(found.done, found.x, xp.nan))
