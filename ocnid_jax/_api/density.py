"""The normalising constant and the density: the public functions."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._backend import xp
from .._components.families.elementary import Cauchy
from .._components.ordered import OrderedComponents, Sites
from .._discrete import sums
from .._entry import computing, result
from .._normalizer import log_z
from .._orders.order import Order
from .._orders.walks import neighbours
from .._problem import proportions
from .._problem.points import (
    at_points,
    broadcast_to_points,
    read_vectors,
    within_ends,
)
from .._problem.precision import refuse_merged_points
from .._problem.problem import Components, Problem
from .._problem.reading import ANY_KIND, read_problem
from .._problem.solving import for_each_problem
from .._shared_scale.law import log_density


def log_normalizer(
    components: Components,
    *,
    decreasing: bool = False,
    order: Order | str | None = None,
    names: Sequence[str] | None = None,
    throw: bool = True,
    panels: int | None = None,
) -> Float[Array, "*batch"]:
    """log Z, the log probability that independent draws of the components fall in order.

    It is -inf for an impossible order. The result is differentiable in the parameters, and checked
    to 1e-6 × max(1, |log Z|); in a call that is traced in float32, to 1e-3 times that maximum.

    Parameters
    ----------
    components, decreasing, order, names
        As for `sample`.
    throw
        Whether a concrete call raises on failure. Otherwise, and always under tracing, it is NaN.
    panels
        The most panels the quadrature may use: at least 64 + 4 max(m, 12). The default is
        about that, and three more for each point of a tabulated component's grid. Without it,
        a concrete call that misses its accuracy tries again with more. For discrete components it
        is the number of counts in the table.
    """
    problem = read_problem(components, decreasing, order, names, **ANY_KIND)
    problem.refuse_equalities("normalising constant")
    with computing(problem.as_gammas(), widens=True) as problem:
        found = log_z(problem, throw, panels)
    return result(found, problem.given_dtype)


def log_prob(
    components: Components,
    x: Float[ArrayLike, "... m"],
    *,
    decreasing: bool = False,
    order: Order | str | None = None,
    names: Sequence[str] | None = None,
    throw: bool = True,
    panels: int | None = None,
) -> Float[Array, "..."]:
    """The normalised log density at vectors x; -inf off the strict order or the supports.

    The other arguments and the accuracy are those of `log_normalizer`.
    """
    problem = read_problem(components, decreasing, order, names, **ANY_KIND)
    problem.refuse_equalities("density")
    x = read_vectors(problem, x)
    with computing(problem, x, widens=True) as problem:
        if problem.dtype == np.float32:
            refuse_merged_points(x)
        total = log_z(problem.as_gammas(), throw, panels)
        if problem.is_dirichlet:
            terms = log_product(broadcast_to_points(proportions.with_sum_near_one(problem), x), x)
            terms = proportions.log_density(problem, x, terms)
        elif problem.has_shared_scale:
            # Independent Cauchy laws tell whether x is in order: their density never underflows.
            apart = dataclasses.replace(problem, blocks=(Cauchy.read(problem.blocks[0]),))
            terms = xp.where(log_product(apart, x) == -np.inf, -np.inf, log_density(problem, x))
        else:
            for_points = broadcast_to_points(problem, x)
            terms = log_product(for_points, within_ends(for_points, x))
        total = xp.broadcast_to(total, terms.shape)
        found = xp.where(total == -np.inf, total, terms - total)
    return result(found, problem.given_dtype)


def log_product(problem: Problem, x: ArrayLike) -> Array:
    """The log of the product of the densities at vectors x; -inf off the order or the supports."""
    if problem.is_discrete:
        return sums.log_product(problem, x)
    return at_points(_log_product, problem, x)


@for_each_problem(compile_cost=0.2)
def _log_product(components: OrderedComponents, x: Sites) -> Array:
    terms = components.log_pdf(x)
    outside = (neighbours(components.partial_order, x)[0] >= x) | (terms == -xp.inf) | xp.isinf(x)
    if components.is_cut:
        outside |= components.map(lambda cut, own: (own == cut.low) | (own == cut.high), x)
    return xp.where(outside.any(0), -xp.inf, terms.sum(0))
