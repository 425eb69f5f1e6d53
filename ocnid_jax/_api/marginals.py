"""Each coordinate's own law under the order: the public functions."""

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._components.rounding import float32_moves
from .._entry import computing, result
from .._marginals.moments import moments_of
from .._marginals.quantiles import quantiles
from .._marginals.values import cdfs, densities
from .._masks import unmasked
from .._orders.names import Labels
from .._orders.order import Order
from .._problem.points import broadcast_to_points
from .._problem.problem import Components, Problem
from .._problem.reading import read_problem
from .._pytrees import is_concrete


def marginal_pdf(
    components: Components,
    x: ArrayLike,
    *,
    decreasing: bool = False,
    order: Order | str | None = None,
    names: Sequence[str] | None = None,
    throw: bool = True,
    panels: int | None = None,
) -> Float[Array, "... m"]:
    """The density of each coordinate under the order, at points x that broadcast against [..., m].

    For one grid on every coordinate pass ``grid[:, None]``. The probability of any interval is
    checked to 1e-6, and each value down to 1e-20 to 1% of itself. In a call that is traced in
    float32 only intervals are, to 1e-3. A coordinate that equals a number has an infinite density
    there. For discrete components this is the probability of each point. Other arguments are as
    for `log_normalizer`.
    """
    return _at(densities, _read(components, decreasing, order, names), "x", x, throw, panels)


def marginal_cdf(
    components: Components,
    x: ArrayLike,
    *,
    decreasing: bool = False,
    order: Order | str | None = None,
    names: Sequence[str] | None = None,
    throw: bool = True,
    panels: int | None = None,
) -> Float[Array, "... m"]:
    """The cdf of each coordinate under the order. All else is as for `marginal_pdf`."""
    return _at(cdfs, _read(components, decreasing, order, names), "x", x, throw, panels)


def marginal_quantile(
    components: Components,
    p: ArrayLike,
    *,
    decreasing: bool = False,
    order: Order | str | None = None,
    names: Sequence[str] | None = None,
    throw: bool = True,
    panels: int | None = None,
) -> Float[Array, "... m"]:
    """The quantiles of each coordinate under the order, at probabilities p.

    For the same probabilities on every coordinate pass ``p[:, None]``. The cdf at the result is
    within 1e-6 of p, and within 1% of a tail down to 1e-20; in a call that is traced in float32,
    within 1e-3. At 0 and 1 it gives the ends of the supports, as the order narrows them. For
    discrete components it is the least value whose cdf reaches p, and p cannot be 0 or 1. All
    else is as for `marginal_pdf`.
    """
    return _at(quantiles, _read(components, decreasing, order, names), "p", p, throw, panels)


def _read(
    components: Components, decreasing: bool, order: Order | str | None, names: Sequence[str] | None
) -> Problem:
    return read_problem(components, decreasing, order, names, discrete=True, shared_scale=True)


def _at(
    marginal: Callable[..., Array],
    given: Problem,
    name: str,
    x: ArrayLike,
    throw: bool,
    panels: int | None,
) -> Array:
    """The `marginal` at the points x, as the caller gets it. `name` is that of their argument."""
    given.labels.joined(Labels.along(name, x))
    given = broadcast_to_points(given, x := unmasked(name, x))
    with computing(given, x, widens=True) as problem:
        found = marginal(problem, x, throw, panels)
    return result(found, given.given_dtype)


def mean_and_stddev(given: Problem) -> tuple[Array, Array]:
    """Each coordinate's mean and standard deviation; NaN if one is inaccurate or does not exist."""
    with computing(given, widens=True) as problem:
        both = moments_of(problem)
    if not is_concrete(both) or both[0].dtype == np.float32:
        return result(both)
    mean, sd = map(np.asarray, both)  # They may need more digits or range than the components do.
    is_lost = float32_moves(mean, np.where(sd > 0, sd, mean)) or float32_moves(sd, sd)
    return result(both, None if is_lost else given.given_dtype)
