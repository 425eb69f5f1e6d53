"""`log_bayes_factor`: an order hypothesis against no constraint."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from .._entry import computing, result
from .._hypotheses.equalities import log_mass
from .._orders.order import Order, read_order
from .._problem.problem import Components, Problem
from .._problem.reading import ANY_KIND, read_problem, with_names
from .._pytrees import is_concrete, library_of


def log_bayes_factor(
    prior: Components,
    posterior: Components,
    order: Order | str | None = None,
    *,
    names: Sequence[str] | None = None,
    decreasing: bool = False,
    throw: bool = True,
    panels: int | None = None,
) -> Float[Array, "*batch"]:
    """The log Bayes factor of an order, equalities included, against no constraint.

    It is the order's posterior probability over its prior probability. An equality a = b is the
    limit of |a - b| < δ, and so is a = 0, which makes that a ratio of densities. For discrete
    components it has a probability, like any other order.

    Parameters
    ----------
    prior, posterior
        The laws with no constraint: components as for `sample`, or a Dirichlet for each. A prior
        whose parameters are scalars serves for every component.
    order, names, decreasing
        As for `sample`.
    throw, panels
        As for `log_normalizer`. The error is at most that of its two calls.
    """
    problems = read_laws(prior, posterior, decreasing, order, names, discrete=True)

    def log_mass_of(given: Problem) -> Any:
        with computing(given, widens=True) as problem:
            found = log_mass(problem, throw, panels)
        return np.asarray(found) if is_concrete(found) else found

    before, after = map(log_mass_of, problems)
    if throw and is_concrete(before) and np.any(np.asarray(before) == -np.inf):
        raise ValueError("The prior gives this order no probability, so it has no Bayes factor.")
    library = library_of(before, after)
    before, after = library.broadcast_arrays(before, after)
    with np.errstate(invalid="ignore"):
        found = after - library.where(before == -np.inf, np.nan, before)
    return result(found, np.result_type(*(problem.given_dtype for problem in problems)))


def read_laws(
    prior: Components,
    posterior: Components,
    decreasing: bool,
    order: Order | str | None,
    names: Sequence[str] | None,
    discrete: bool = False,
) -> list[Problem]:
    """The problems of the prior and of the posterior. The second has the labels of both."""
    order = read_order(order, names, decreasing)
    options: dict[str, Any] = ANY_KIND | {"discrete": discrete}
    after = read_problem(posterior, decreasing, order, what="posterior", **options)
    before = read_problem(prior, decreasing, order, what="prior", repeats=after.size, **options)
    after = dataclasses.replace(after, labels=before.labels.joined(after.labels))
    after = after if names is None else with_names(after, names)
    if before.is_dirichlet != after.is_dirichlet:
        raise TypeError("The prior and the posterior must both be Dirichlet, or neither.")
    if before.is_discrete != after.is_discrete:
        raise TypeError("The prior and the posterior must both be discrete, or neither.")
    if before.size != after.size:
        raise ValueError(
            f"The prior and the posterior have {before.size} and {after.size} components."
        )
    return [before, after]
