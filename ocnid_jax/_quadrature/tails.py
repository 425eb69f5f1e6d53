"""Marginals with a small relative error, far into their tails.

The mesh for Z bounds absolute errors. Here it is refined further, as deep as the smallest value
that was asked for. The result must then agree with that on panels of half the width.
"""

import math

from jaxtyping import Array, Bool

from .._backend import updating, vmap, xp
from .._components.ordered import Sites
from .._special import legendre, levels
from .._special.cumulative import cumlogsumexp
from .._special.levels import Real
from .._special.mesh import Mesh
from .._special.scans import LOG_ZERO, searchsorted, shifted, take
from .adaptive import tolerance
from .densities import ByPanel, Densities, shape_error
from .integrals import Weights
from .marginals import weight_is_zero

SMALLEST = 5e-21
"""Marginals above this keep their leading digits in float64."""
GOAL = 1e-4
"""The relative error that refinement aims at."""
_ALLOWED = 3e-3
_NOISE = 1e-9
"""The least error, as a share of a panel's largest value: a cdf loses digits in a narrow panel."""


def disagree(value: Real, finer: Real) -> Bool[Array, "..."]:
    """Whether a value is too far from that on a finer mesh to be trusted to 1%."""
    return ~(xp.abs(value - finer) <= _ALLOWED * xp.maximum(finer, SMALLEST)) & (value != finer)


def as_log_error(is_unresolved: Bool[Array, "..."], log_size: Real) -> Real:
    """Log errors that make `refine` split these panels: largest first, but after those for Z."""
    priority = math.log(tolerance(log_size.dtype)) + xp.clip(log_size, -100, 0) / 100
    return xp.where(is_unresolved, priority, LOG_ZERO)


def log_errors(
    x: Sites, log_pdf: Sites | None, mesh: Mesh, densities: Densities, weights: Weights
) -> ByPanel:
    """The `more_errors` with which `adapt_mesh` resolves the marginal cdfs at x.

    Given the components' `log_pdf` at x, they are for the marginal densities instead.
    """
    log_bound, product = densities.log_mass + weights.log_scale, densities.shape * weights.shape
    eps, least = levels.epsilon(product), math.log(SMALLEST)
    mean, error = legendre.integral(product), shape_error(densities, product) + _NOISE
    panel = xp.clip(searchsorted(mesh.edges, x) - 1, 0, len(mesh.stretch) - 1)
    if log_pdf is None:
        log_mass = log_bound + xp.log(xp.maximum(mean, eps))
        log_value = vmap(lambda row: shifted(cumlogsumexp(row), LOG_ZERO))(log_mass)
        counts = vmap(take)(xp.logaddexp(log_value, log_bound), panel) > least
        log_value = xp.maximum(log_value, least)
        is_rough = log_bound + xp.log(error / GOAL) > log_value
    else:
        counts = vmap(take)(weights.log_scale, panel) + log_pdf > least
        counts &= ~weight_is_zero(weights, mesh, x)
        lowest = xp.minimum(weights.shape.min(-1), legendre.at_ends(weights.shape).min(-1))
        log_value = log_bound + xp.log(xp.maximum(lowest, eps))
        is_rough = 2 * legendre.ORDER * legendre.roughness(weights.shape) + _NOISE > GOAL * lowest
    sites = xp.arange(len(x))[:, None]
    is_asked = updating(xp.zeros(log_bound.shape, bool))[sites, panel].max(counts & xp.isfinite(x))
    # An error anywhere matters if it is large beside both its own panel and the least value.
    log_floor = xp.where(is_asked, log_value, 0).min()
    matters = (error > GOAL * mean) & (log_bound + xp.log(error / GOAL) > log_floor)
    return as_log_error(matters | (is_asked & is_rough), log_bound)


def log_errors_down_to(least: Real, mesh: Mesh, densities: Densities, weights: Weights) -> ByPanel:
    """The `more_errors` with which `adapt_mesh` resolves all the tails of at least `least`."""
    log_bound, product = densities.log_mass + weights.log_scale, densities.shape * weights.shape
    mean, error = legendre.integral(product), shape_error(densities, product) + _NOISE
    mass = xp.exp(log_bound) * xp.maximum(mean, 0)
    below, above = (
        xp.pad(xp.cumsum(x, 1), ((0, 0), (1, 0)))[:, :-1] for x in (mass, mass[:, ::-1])
    )
    outside = xp.minimum(below, above[:, ::-1])
    log_size = log_bound + xp.log(error / GOAL)
    is_rough = (error > GOAL * mean) | (log_size > xp.log(outside))
    return as_log_error(is_rough & (log_size > xp.log(least)), log_bound)


def extremes(mesh: Mesh, x: Sites) -> Array:
    """The indices of the first and last point in each panel, among each site's rising points.

    If the points are few, it gives the indices of them all.
    """
    if x.shape[1] <= 2 * len(mesh.edges):
        return xp.broadcast_to(xp.arange(x.shape[1]), x.shape)
    after = vmap(lambda row: searchsorted(row, mesh.edges, side="right"))(x)
    return xp.clip(xp.concatenate([after - 1, after], 1), 0, x.shape[1] - 1)
