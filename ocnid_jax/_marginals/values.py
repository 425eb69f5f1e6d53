"""Each coordinate's density and cdf."""

import functools
from collections.abc import Callable

import numpy as np
from jaxtyping import Array, ArrayLike

from .. import _faults
from .._backend import xp
from .._components.log_scale import on_log_scale
from .._components.moving_breaks import nan_curvature_if_a_break_moves
from .._components.narrow import nan_if_too_narrow
from .._components.ordered import OrderedComponents, Sites
from .._discrete import sums
from .._faults import Cause, Fault
from .._hypotheses.equalities import mixture_of
from .._problem.accuracy import compute_or_raise, mesh_fault, nan_where_failed
from .._problem.coordinates import with_fixed_values
from .._problem.errors import parameter_fault, validate
from .._problem.points import broadcast_points, by_coordinate, within_ends
from .._problem.problem import Problem
from .._problem.solving import for_each_problem
from .._pytrees import runs_now, stop_gradient
from .._quadrature import adaptive, marginals, tails
from .._special.mesh import Mesh

Marginal = Callable[[OrderedComponents, Mesh, Sites], Sites]


def _pdf(components: OrderedComponents, mesh: Mesh, x: Sites) -> Sites:
    scale = on_log_scale(components)
    log_weight = marginals.marginal_log_weight(scale.components, mesh, scale.onto(x))
    possible = (log_weight > -xp.inf) & xp.isfinite(x)
    return xp.exp(xp.where(possible, components.log_pdf(x) + log_weight, -xp.inf))


def _cdf(components: OrderedComponents, mesh: Mesh, x: Sites) -> Sites:
    scale = on_log_scale(components)
    return marginals.marginal_cdf(scale.components, mesh, scale.onto(x))


def densities(problem: Problem, x: ArrayLike, throw: bool, panels: int | None) -> Array:
    """Each coordinate's density at x; for discrete components, its probability."""
    if problem.is_discrete:
        return sums.marginal(sums.pmf, problem, x, throw, panels)
    if problem.has_shared_scale:
        highest = 1 / np.min(problem.blocks[0].scale)  # type: ignore[attr-defined]
        each = functools.partial(densities, x=x, throw=throw, panels=panels)
        return mixture_of(problem, throw, panels).mean_of(each, highest)  # type: ignore[return-value]
    return _continuous(_pdf, problem, x, throw, panels)


def cdfs(problem: Problem, x: ArrayLike, throw: bool, panels: int | None) -> Array:
    """Each coordinate's cdf at x."""
    if problem.is_discrete:
        return sums.marginal(sums.cdf, problem, x, throw, panels)
    if problem.has_shared_scale:
        each = functools.partial(cdfs, x=x, throw=throw, panels=panels)
        return xp.minimum(mixture_of(problem, throw, panels).mean_of(each), 1)
    return _continuous(_cdf, problem, x, throw, panels)


def _continuous(
    marginal: Marginal, problem: Problem, x: ArrayLike, throw: bool, panels: int | None
) -> Array:
    """The `marginal` of independent continuous components."""
    validate(problem, throw)
    given, fixed = broadcast_points(problem, within_ends(problem, x)), stop_gradient(problem)
    cannot_retry = panels is None and problem.dtype == np.float64 and not runs_now((problem, x))

    def of_sites(points: Array) -> Array:
        def compute(size: int) -> tuple[tuple[Mesh, Fault], Fault]:
            if cannot_retry:  # Far tails take more panels.
                size = min(2 * size, adaptive.most_panels(problem.function_count))
            mesh, fault = _accurate_mesh(fixed, stop_gradient(points), marginal, size)
            return (mesh, fault), fault

        return _evaluate(
            problem, points, *compute_or_raise(compute, fixed, throw, panels), marginal
        )

    value = by_coordinate(problem, given, of_sites)
    if problem.has_numbers:
        numbers = xp.broadcast_to(problem.points, given.shape)
        at_number = given >= numbers if marginal is _cdf else xp.where(given == numbers, np.inf, 0)
        value = with_fixed_values(
            problem, value, xp.where(xp.isnan(value), value, at_number.astype(value.dtype))
        )
    return value


@for_each_problem("marginal", "panels", compile_cost=1.5)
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
        mesh = found.mesh.in_use()
        x = xp.take_along_axis(x, tails.extremes(mesh, scale.onto(x)), axis=1)
        is_off = tails.disagree(*(marginal(components, own, x) for own in (mesh, mesh.halved())))
        fault = _faults.first(fault, _faults.flag(Cause.INACCURATE_INTEGRAL, is_off.any(1)))
    return found.mesh, fault


@for_each_problem("marginal")
def _evaluate(
    components: OrderedComponents, x: Sites, mesh: Mesh, fault: Fault, marginal: Marginal
) -> Array:
    """The marginal at x on a given mesh, as [points, sites]; NaN if the mesh has a fault."""
    value = marginal(components, mesh.in_use(), x) + nan_curvature_if_a_break_moves(components)
    value += nan_if_too_narrow(on_log_scale(components).components)
    return nan_where_failed(xp.where(xp.isnan(x), xp.nan, value), fault).T
