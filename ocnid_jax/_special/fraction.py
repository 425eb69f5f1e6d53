"""Continued fractions, evaluated elementwise to convergence."""

from collections.abc import Callable

from .._backend import lax, xp
from .fusion import anywhere
from .levels import Real, epsilon

# The gamma and beta fractions need about 5 shape^(1/3) terms at the median.
MAX_TERMS = 20_000
MAX_SHAPE = 1e10

Terms = Callable[[Real], tuple[Real, Real, Real]]


def continued_fraction(first: Real, terms: Terms) -> Real:
    """first + a_1 / (b_1 + a_2 / (b_2 + ...)) by Steed's method; NaN if it does not converge.

    `terms(n)` gives (a_n / c_n, c_n, b_n), where c_n is the factor of a_n that vanishes at a
    whole-number shape. The value ends there but its derivative in the shape does not, so the
    test of convergence keeps c_n away from zero.
    """
    State = tuple[Real, Real, Real, Real, Real]

    def unfinished(total: Real, bound: Real) -> Real:
        return bound > epsilon(total) / 4 * xp.abs(total)

    def add_term(state: State) -> State:
        n, total, step, bound, ratio = state
        partial, factor, b = terms(n)
        next_ratio = 1 / (b + partial * factor * ratio)
        shrink = -partial * ratio * next_ratio
        # Finished entries stop moving, so that a value does not depend on its neighbours.
        is_active = unfinished(total, bound)
        step = xp.where(is_active, step * shrink * factor, 0)
        bound = xp.where(is_active, bound * xp.abs(shrink) * xp.maximum(xp.abs(factor), 0.5), 0)
        return n + 1, total + step, step, bound, next_ratio

    one = xp.ones((), first.dtype)
    partial, factor, b = terms(one)
    step = partial * factor / b
    bound = xp.abs(partial / b) * xp.maximum(xp.abs(factor), 0.5)
    _, total, _, bound, _ = lax.while_loop(
        lambda state: (state[0] < MAX_TERMS) & anywhere(unfinished(state[1], state[3])),
        add_term,
        (one + 1, first + step, step, bound, 1 / b),
    )
    return xp.where(unfinished(total, bound), xp.nan, total)
