"""Each coordinate's quantiles."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Bool

from .. import _faults
from .._backend import lax, using_numpy, xp
from .._components.derivatives import nan_derivative
from .._components.log_scale import on_log_scale
from .._components.narrow import nan_if_too_narrow
from .._components.ordered import OrderedComponents, Sites
from .._components.ranges import ranges
from .._discrete import sums
from .._faults import Cause, Fault
from .._hypotheses.equalities import mixture_of
from .._problem.accuracy import compute_or_raise, mesh_fault, nan_where_failed
from .._problem.coordinates import with_fixed_values
from .._problem.errors import parameter_fault, raise_first, validate
from .._problem.points import broadcast_points, by_coordinate
from .._problem.problem import Problem
from .._problem.solving import for_each_problem
from .._pytrees import is_concrete, runs_now, stop_gradient
from .._quadrature import adaptive, marginals, tails
from .._quadrature.quantiles import Tail, excess, search, smaller_tail
from .._shared_scale.mixture import cutoff_for
from .._special.mesh import Mesh

_BULK = 1e-3
"""A tail at least this large has its leading digits by the absolute tolerance alone."""


def quantiles(problem: Problem, p: ArrayLike, throw: bool, panels: int | None) -> Array:
    """Each coordinate's quantiles at p. A p that cannot be served gives NaN, or an error."""
    p = broadcast_points(problem, p, "p")
    least = 2 * tails.SMALLEST if problem.dtype == np.float64 else _BULK / 2
    is_inside, is_end = smaller_tail(p)[0] >= least, (p == 0) | (p == 1)
    is_served = is_inside if problem.is_discrete else is_inside | is_end
    if throw and is_concrete(is_served) and not is_served.all():
        ends = "" if problem.is_discrete else ", or else be 0 or 1"
        raise ValueError(
            f"p must be a probability at least {least:g} from 0 and from 1{ends}; it holds "
            f"{float(np.asarray(p)[~np.asarray(is_served)][0])!r}."
        )
    p = xp.where(is_served, p, 0.5)
    if problem.is_discrete:
        found = sums.marginal(sums.quantile, problem, p, throw, panels)
    else:
        solve = _of_mixture if problem.has_shared_scale else _of_independent
        found = by_coordinate(problem, p, functools.partial(solve, problem, throw, panels))
        found = xp.where(xp.isnan(found), found, with_fixed_values(problem, found))
    return xp.where(is_served, found, xp.nan)


def _inside(p: Sites) -> Sites:
    """p, with a half in place of 0 and 1."""
    return xp.where((p == 0) | (p == 1), 0.5, p)


def _with_ends(components: OrderedComponents, p: Sites, x: Sites) -> Sites:
    """x, with the ends of each site's range where p is 0 or 1."""
    low, high = (end[:, None] for end in ranges(components))
    return xp.where(p == 0, low, xp.where(p == 1, high, x))


def _mesh_for(components: OrderedComponents, p: Sites, panels: int) -> tuple[Mesh, Fault]:
    """A mesh for the components on their log scale, with tails resolved as far as p needs."""
    more_errors = None
    if components.dtype == np.float64:
        least = xp.min(smaller_tail(_inside(p))[0], initial=0.5)
        more_errors = functools.partial(tails.log_errors_down_to, least)
    found = adaptive.adapt_mesh(on_log_scale(components).components, panels, more_errors)
    return found.mesh, _faults.first(parameter_fault(components), mesh_fault(components, found))


_meshes_for = for_each_problem("panels", compile_cost=1.5)(_mesh_for)


def _checked_search(
    parts: Sequence[tuple[Any, OrderedComponents, Mesh]], p: Sites
) -> tuple[Sites, Fault]:
    """The quantiles of a mixture of parts, each with its weight; and a fault if a tail is off."""

    def mixed(is_finer: bool) -> Tail:
        each = [
            (weight, marginals.tails_on(own, mesh.in_use().halved() if is_finer else mesh.in_use()))
            for weight, own, mesh in parts
        ]
        return lambda x, is_upper: sum(weight * tail(x, is_upper) for weight, tail in each)  # type: ignore[return-value]

    def is_off() -> Bool[Array, " m"]:
        both = (own(x, is_upper) for own in (tail, mixed(True)))
        return tails.disagree(*both).any(1)

    (target, is_upper), tail = smaller_tail(_inside(p)), mixed(False)
    x = search(tail, target, is_upper)
    is_far = (target < _BULK).any() & (p.dtype == np.float64)
    fails = lax.cond(is_far, is_off, lambda: xp.zeros(len(p), bool))
    return x, _faults.flag(Cause.INACCURATE_INTEGRAL, fails)


@for_each_problem("panels", compile_cost=2)
def _solve(components: OrderedComponents, p: Sites, panels: int) -> tuple[Any, Fault]:
    """The mesh, the quantiles on the log scale, and the fault."""
    mesh, fault = _mesh_for(components, p, panels)
    t, in_tails = _checked_search([(1, on_log_scale(components).components, mesh)], p)
    fault = _faults.first(fault, in_tails)
    return (mesh, t, fault), fault


@for_each_problem("is_traced", compile_cost=0.5)
def _finish(
    components: OrderedComponents, p: Sites, mesh: Mesh, t: Sites, fault: Fault, is_traced: bool
) -> Array:
    """The quantiles as [points, sites]. Traced ones get first derivatives, implicitly."""
    scale = on_log_scale(components)
    if is_traced:
        fixed, at = lax.stop_gradient(scale.components), xp.where(xp.isfinite(t), t, 0)
        log_slope = fixed.log_pdf(at) + marginals.marginal_log_weight(fixed, mesh, at)
        run = xp.exp(-log_slope)
        miss = excess(marginals.tails_on(scale.components, mesh), *smaller_tail(_inside(p)), at)
        t -= (miss - lax.stop_gradient(miss)) * xp.where(xp.isfinite(run), run, 0)
        t += nan_derivative(2, (components.groups, p)) + nan_if_too_narrow(scale.components)
    return nan_where_failed(_with_ends(components, p, scale.back(t)), fault).T


def _of_independent(problem: Problem, throw: bool, panels: int | None, p: Array) -> Array:
    validate(problem, throw)
    fixed, is_traced = stop_gradient(problem), not runs_now((problem, p))

    def compute(size: int) -> tuple[Any, Fault]:
        if is_traced and panels is None:  # It cannot try again, and far tails take more panels.
            size = min(2 * size, adaptive.most_panels(problem.function_count))
        return _solve(fixed, stop_gradient(p), size)

    return _finish(problem, p, *compute_or_raise(compute, fixed, throw, panels), is_traced)


def _of_mixture(problem: Problem, throw: bool, panels: int | None, p: Array) -> Array:
    """The quantiles under a shared scale. Each node's mesh is made once, for the whole search."""

    def on_mesh(own: Problem) -> tuple[OrderedComponents, Mesh]:
        def compute(size: int) -> tuple[Any, Fault]:
            found = _meshes_for(own, p, size)
            return found, found[1]

        found = compute_or_raise(compute, own, throw, panels)
        mesh, fault = jax.tree.map(lambda x: np.asarray(x)[0], found)
        faults.append(fault)
        return jax.tree.map(np.asarray, own.unbatched()), mesh

    faults: list[Any] = []
    least = float(np.min(smaller_tail(_inside(p))[0], initial=0.5))
    nodes = mixture_of(problem, throw, panels).parts(cutoff_for(least))
    parts = [(weight, *on_mesh(own)) for _, weight, own in nodes]
    with using_numpy(may_compile=False):
        own_p = np.asarray(p)[0]
        x, fault = _checked_search(parts, own_p)  # type: ignore[arg-type]
        x = _with_ends(parts[0][1], own_p, x)  # type: ignore[arg-type]
    if throw:
        raise_first(problem, fault)
    is_lost = any([*faults, fault]) or np.isnan(parts[0][0])
    return np.where(is_lost, np.nan, x).T[None]  # type: ignore[return-value]
