"""Each coordinate's mean and standard deviation."""

import numpy as np
from jaxtyping import Array

from .. import _faults
from .._components.log_scale import on_log_scale
from .._components.moving_breaks import nan_curvature_if_a_break_moves
from .._components.narrow import nan_if_too_narrow
from .._components.ordered import OrderedComponents
from .._discrete import sums
from .._faults import Fault
from .._hypotheses.equalities import mixture_of
from .._problem import proportions
from .._problem.accuracy import compute_or_raise, mesh_fault, nan_where_failed
from .._problem.coordinates import to_coordinates, with_fixed_values
from .._problem.errors import parameter_fault, validate
from .._problem.problem import Problem
from .._problem.solving import for_each_problem
from .._quadrature import adaptive, moments


def moments_of(given: Problem) -> tuple[Array, Array]:
    """The means and the standard deviations; NaN if one is inaccurate or does not exist."""
    if given.has_shared_scale:
        return _of_mixture(given)  # type: ignore[return-value]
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


@for_each_problem("panels", compile_cost=1.5)
def _moments(components: OrderedComponents, panels: int) -> tuple[Array, Fault]:
    """The sites' means and standard deviations on an adapted mesh, and the fault."""
    scale = on_log_scale(components)
    found = moments.adapted_mesh(scale, panels)
    fault = _faults.first(parameter_fault(components), mesh_fault(components, found))
    both = moments.mean_and_stddev(scale, found.mesh) + nan_curvature_if_a_break_moves(components)
    return nan_where_failed(both + nan_if_too_narrow(scale.components), fault), fault


def _of_mixture(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    mixture, poset = mixture_of(problem, True, None), problem.poset
    most = sum(map(mixture.has_moment, (1, 2)))
    _, weights, problems = zip(*mixture.parts(moment=most), strict=True)
    means, sds = np.array(list(map(moments_of, problems))).swapaxes(0, 1)
    # About one node's means, so that a coordinate which equals a number stays exactly there.
    mean = (origin := means[np.argmax(weights)]) + weights @ (means - origin)
    sd = np.hypot.reduce(np.sqrt(weights)[:, None] * np.hypot(sds, means - mean))
    is_bounded = np.zeros(problem.size, bool)
    if poset and poset.bounds:
        is_bounded = np.isfinite(np.diff(poset.bounds))[poset.site_of, 0]
    return np.where(is_bounded | (most > 0), mean, np.nan), np.where(
        is_bounded | (most > 1), sd, np.nan
    )
