"""The normalising constant, the density and the marginal laws: the public functions."""

import functools
from collections.abc import Callable

import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .. import _faults
from .._backend import xp
from .._components.log_scale import on_log_scale
from .._components.moving_breaks import nan_curvature_if_a_break_moves
from .._components.ordered import OrderedComponents, Sites
from .._components.rounding import float32_moves
from .._discrete import sums
from .._entry import computing, result
from .._faults import Cause, Fault
from .._masks import unmasked
from .._normalizer import log_z
from .._orders.graph import padded_rows
from .._orders.names import Labels
from .._orders.order import Order
from .._orders.walks import neighbours
from .._problem import proportions
from .._problem.accuracy import compute_or_raise, mesh_fault, nan_where_failed
from .._problem.coordinates import to_coordinates, with_fixed_values
from .._problem.errors import parameter_fault, validate
from .._problem.points import (
    at_points,
    broadcast_points,
    broadcast_to_points,
    read_vectors,
    split_points,
    within_ends,
)
from .._problem.precision import refuse_merged_points
from .._problem.problem import Components, Problem
from .._problem.reading import read_problem
from .._problem.solving import for_each_problem
from .._pytrees import is_concrete, runs_now, stop_gradient
from .._quadrature import adaptive, marginals, moments, tails
from .._special.mesh import Mesh


def log_normalizer(
    components: Components,
    *,
    decreasing: bool = False,
    order: Order | None = None,
    throw: bool = True,
    panels: int | None = None,
) -> Float[Array, "*batch"]:
    """log Z, the log probability that independent draws of the components fall in order.

    It is -inf for an impossible order. The result is differentiable in the parameters, and checked
    to 1e-6 × max(1, |log Z|); in a call that is traced in float32, to 1e-3 times that maximum.

    Parameters
    ----------
    components, decreasing, order
        As for `sample`.
    throw
        Whether a concrete call raises on failure. Otherwise, and always under tracing, it is NaN.
    panels
        The most panels the quadrature may use: at least 64 + 4 max(m, 12). The default is
        about that, and three more for each point of a tabulated component's grid. Without it,
        a concrete call that misses its accuracy tries again with more. For discrete components it
        is the number of counts in the table.
    """
    problem = read_problem(components, decreasing, order, dirichlet=True, discrete=True)
    problem.refuse_equalities("normalising constant")
    with computing(problem.as_gammas(), widens=True) as problem:
        found = log_z(problem, throw, panels)
    return result(found, problem.given_dtype)


def log_prob(
    components: Components,
    x: Float[ArrayLike, "... m"],
    *,
    decreasing: bool = False,
    order: Order | None = None,
    throw: bool = True,
    panels: int | None = None,
) -> Float[Array, "..."]:
    """The normalised log density at vectors x; -inf off the strict order or the supports.

    The other arguments and the accuracy are those of `log_normalizer`.
    """
    problem = read_problem(components, decreasing, order, dirichlet=True, discrete=True)
    problem.refuse_equalities("density")
    x = read_vectors(problem, x)
    with computing(problem, x, widens=True) as problem:
        if problem.dtype == np.float32:
            refuse_merged_points(x)
        total = log_z(problem.as_gammas(), throw, panels)
        if problem.is_dirichlet:
            terms = log_product(broadcast_to_points(proportions.with_sum_near_one(problem), x), x)
            terms = proportions.log_density(problem, x, terms)
        else:
            for_points = broadcast_to_points(problem, x)
            terms = log_product(for_points, within_ends(for_points, x))
        total = xp.broadcast_to(total, terms.shape)
        found = xp.where(total == -np.inf, total, terms - total)
    return result(found, problem.given_dtype)


def marginal_pdf(
    components: Components,
    x: ArrayLike,
    *,
    decreasing: bool = False,
    order: Order | None = None,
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
    return _marginal(_pdf, components, x, decreasing, order, throw, panels)


def marginal_cdf(
    components: Components,
    x: ArrayLike,
    *,
    decreasing: bool = False,
    order: Order | None = None,
    throw: bool = True,
    panels: int | None = None,
) -> Float[Array, "... m"]:
    """The cdf of each coordinate under the order. All else is as for `marginal_pdf`."""
    return _marginal(_cdf, components, x, decreasing, order, throw, panels)


def mean_and_stddev(given: Problem) -> tuple[Array, Array]:
    """Each coordinate's mean and standard deviation; NaN if one is inaccurate or does not exist."""
    with computing(given, widens=True) as problem:
        both = _mean_and_stddev(problem)
    if not is_concrete(both) or both[0].dtype == np.float32:
        return result(both)
    mean, sd = map(np.asarray, both)  # They may need more digits or range than the components do.
    is_lost = float32_moves(mean, np.where(sd > 0, sd, mean)) or float32_moves(sd, sd)
    return result(both, None if is_lost else given.given_dtype)


def _mean_and_stddev(given: Problem) -> tuple[Array, Array]:
    if given.is_discrete:
        return tuple(sums.mean_and_stddev(given))  # type: ignore[return-value]
    validate(problem := given.as_gammas())

    def compute(panels: int) -> tuple[Array, Fault]:
        # Unlike Z, moments need every tail resolved.
        panels = min(2 * panels + 128, adaptive.most_panels(problem.function_count))
        return _moments(problem, panels)

    both = to_coordinates(
        problem, problem.unflatten(compute_or_raise(compute, problem, True, None))
    )
    mean, sd = (
        with_fixed_values(problem, both[..., 0, :]),
        with_fixed_values(problem, both[..., 1, :], 0),
    )
    if given.is_dirichlet:
        mean, sd = proportions.moments(given, mean, sd)
    return mean, sd


@for_each_problem("panels", size=1.5)
def _moments(components: OrderedComponents, panels: int) -> tuple[Array, Fault]:
    """The sites' means and standard deviations on an adapted mesh, and the fault."""
    scale = on_log_scale(components)
    found = moments.adapted_mesh(scale, panels)
    fault = _faults.first(parameter_fault(components), mesh_fault(components, found))
    both = moments.mean_and_stddev(scale, found.mesh) + nan_curvature_if_a_break_moves(components)
    return nan_where_failed(both, fault), fault


def log_product(problem: Problem, x: ArrayLike) -> Array:
    """The log of the product of the densities at vectors x; -inf off the order or the supports."""
    if problem.is_discrete:
        return sums.log_product(problem, x)
    return at_points(_log_product, problem, x)


@for_each_problem(size=0.2)
def _log_product(components: OrderedComponents, x: Sites) -> Array:
    terms = components.log_pdf(x)
    outside = (neighbours(components.partial_order, x)[0] >= x) | (terms == -xp.inf) | xp.isinf(x)
    if components.is_cut:
        outside |= components.map(lambda cut, own: (own == cut.low) | (own == cut.high), x)
    return xp.where(outside.any(0), -xp.inf, terms.sum(0))


Marginal = Callable[[OrderedComponents, Mesh, Sites], Sites]


def _pdf(components: OrderedComponents, mesh: Mesh, x: Sites) -> Sites:
    scale = on_log_scale(components)
    log_weight = marginals.marginal_log_weight(scale.components, mesh, scale.onto(x))
    possible = (log_weight > -xp.inf) & xp.isfinite(x)
    return xp.exp(xp.where(possible, components.log_pdf(x) + log_weight, -xp.inf))


def _cdf(components: OrderedComponents, mesh: Mesh, x: Sites) -> Sites:
    scale = on_log_scale(components)
    return marginals.marginal_cdf(scale.components, mesh, scale.onto(x))


def _marginal(
    marginal: Marginal,
    components: Components,
    x: ArrayLike,
    decreasing: bool,
    order: Order | None,
    throw: bool,
    panels: int | None,
) -> Array:
    """The result of `marginal_pdf` or `marginal_cdf`, as `marginal` is `_pdf` or `_cdf`."""
    given = read_problem(components, decreasing, order, discrete=True)
    given.labels.joined(Labels.along("x", x))
    given = broadcast_to_points(given, x := unmasked("x", x))
    with computing(given, x, widens=True) as problem:
        found = _marginal_of(marginal, problem, x, throw, panels)
    return result(found, given.given_dtype)


def _marginal_of(
    marginal: Marginal, problem: Problem, x: ArrayLike, throw: bool, panels: int | None
) -> Array:
    """Each coordinate's marginal at x, for a problem that is in its working dtype."""
    if problem.is_discrete:
        summary = sums.cdf if marginal is _cdf else sums.pmf
        return sums.marginal(summary, problem, x, throw, panels)
    validate(problem, throw)
    given, fixed = broadcast_points(problem, within_ends(problem, x)), stop_gradient(problem)
    # Equal coordinates share a site but have their own points, so it is evaluated for each.
    equals, coordinates = _equal_coordinates(problem), np.arange(problem.size)
    points, shape = split_points(problem, xp.moveaxis(given[..., equals], -2, 0))
    doubles_panels = panels is None and problem.dtype == np.float64 and not runs_now((problem, x))

    def compute(panels: int) -> tuple[tuple[Mesh, Fault], Fault]:
        # A traced call cannot try again, and far tails take more panels.
        panels = (
            min(2 * panels, adaptive.most_panels(problem.function_count))
            if doubles_panels
            else panels
        )
        mesh, fault = _accurate_mesh(fixed, stop_gradient(points), marginal, panels)
        return (mesh, fault), fault

    mesh, fault = compute_or_raise(compute, fixed, throw, panels)
    value = problem.unflatten(_evaluate(problem, points, mesh, fault, marginal), shape)
    value = to_coordinates(problem, value)
    value = xp.moveaxis(value, 0, -1)
    value = value[..., coordinates, (equals == coordinates).argmax(0)]
    if problem.has_numbers:
        numbers = xp.broadcast_to(problem.points, given.shape)
        at_number = given >= numbers if marginal is _cdf else xp.where(given == numbers, np.inf, 0)
        value = with_fixed_values(
            problem, value, xp.where(xp.isnan(value), value, at_number.astype(value.dtype))
        )
    return value


def _equal_coordinates(problem: Problem) -> np.ndarray:
    """A table whose column i lists the coordinates at the site of i, padded with -1."""
    if problem.poset is None:
        return np.arange(problem.size)[None]
    return padded_rows(problem.poset.members)[problem.poset.site_of].T


@for_each_problem("marginal", "panels", size=1.5)
def _accurate_mesh(
    components: OrderedComponents, x: Sites, marginal: Marginal, panels: int
) -> tuple[Mesh, Fault]:
    """A mesh for the marginal at x, which in float64 gives small values their leading digits."""
    scale, more_errors = on_log_scale(components), None
    if has_tails := components.dtype == np.float64 and x.size > 0:
        x = xp.sort(xp.where(xp.isnan(x), xp.inf, x), axis=1)
        log_pdf = components.log_pdf(x) if marginal is _pdf else None
        more_errors = functools.partial(tails.log_errors, scale.onto(x), log_pdf)
    found = adaptive.adapt_mesh(scale.components, panels, more_errors)
    fault = _faults.first(parameter_fault(components), mesh_fault(components, found))
    if has_tails:
        x = xp.take_along_axis(x, tails.extremes(found.mesh, scale.onto(x)), axis=1)
        is_off = tails.disagree(
            *(marginal(components, own, x) for own in (found.mesh, found.mesh.halved()))
        )
        fault = _faults.first(fault, _faults.flag(Cause.INACCURATE_INTEGRAL, is_off.any(1)))
    return found.mesh, fault


@for_each_problem("marginal")
def _evaluate(
    components: OrderedComponents, x: Sites, mesh: Mesh, fault: Fault, marginal: Marginal
) -> Array:
    """The marginal at x on a given mesh, as [points, sites]; NaN if the mesh has a fault."""
    value = marginal(components, mesh, x) + nan_curvature_if_a_break_moves(components)
    return nan_where_failed(xp.where(xp.isnan(x), xp.nan, value), fault).T
