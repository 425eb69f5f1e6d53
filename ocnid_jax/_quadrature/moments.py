"""Means and standard deviations of the coordinates, on the quadrature's nodes.

They are taken about a point near each median, with distances as logs. So a narrow law loses no
digits, and neither a heavy tail nor a tiny unit leaves the range of floats.
"""

import functools
import math
from typing import NamedTuple

from jaxtyping import Array, Bool, Float

from .._backend import lax, special, vmap, xp
from .._components.log_scale import Rescaled
from .._special import legendre, levels
from .._special.levels import Real
from .._special.mesh import Mesh
from .._special.scans import LOG_ZERO
from .adaptive import AdaptedMesh, adapt_mesh, tolerance
from .densities import ByPanel, Densities, densities_on_mesh, error_of_shapes
from .integrals import Weights, forward_backward

_LOG_HORIZON = 1420.0
"""On a log scale, tails are followed to this log distance: the square of the largest float64."""


class _Estimate(NamedTuple):
    """For each site, the mean and then the standard deviation."""

    values: Float[Array, "m 2"]
    log_errors: Float[Array, "m 2 panels"]
    """The log of each panel's error, in units of the site's spread."""
    diverges: Bool[Array, "m 2"]
    """Whether the tail past the horizon counts, so that no refinement can help."""


def _estimate(scale: Rescaled, mesh: Mesh, densities: Densities, weights: Weights) -> _Estimate:
    of_site = functools.partial(_estimate_site, scale, mesh)
    return vmap(of_site)(densities, weights.log_scale, weights.shape)


def _estimate_site(
    scale: Rescaled, mesh: Mesh, densities: Densities, log_weight: Real, weight: Real
) -> _Estimate:
    """One site's row of `_Estimate`."""
    limit, log_scale = levels.huge(mesh.edges), densities.log_mass + log_weight
    horizon = math.log(limit / 2) if scale.is_identity else _LOG_HORIZON
    density = densities.shape * weight
    mass = xp.maximum(legendre.integral(density), levels.tiny(density))
    cdf = xp.cumsum(special.softmax(lax.stop_gradient(log_scale + xp.log(mass))))
    centre = mesh.panels.take(xp.argmax(cdf >= 0.5)).point(xp.asarray(0.5, cdf.dtype))
    t = mesh.panels.take((..., None)).point(xp.asarray(legendre.NODES, mass.dtype)[None])
    t, edges = xp.clip(t, -limit, limit), xp.clip(mesh.edges, -limit, limit)
    sign, log_distance = xp.sign(t - centre), xp.minimum(scale.log_distance(t, centre), horizon)

    def moment(power: int, factor: Real | int) -> tuple[Real, Real]:
        """The mean of factor × distance^power, as a log scale and the mean over that scale."""
        logs = log_scale[:, None] + power * log_distance
        size = lax.stop_gradient(logs + xp.log(density)).max()
        terms = density * xp.exp(xp.minimum(logs - size, math.log(limit) - 1))
        return size, legendre.integral(factor * terms).sum()

    (first_size, shift), (second_size, square) = moment(1, sign), moment(2, 1)
    variance = square - (shift * xp.exp(first_size - second_size / 2)) ** 2
    log_sd = (second_size + xp.log(variance)) / 2
    values = xp.stack([scale.back(centre) + xp.exp(first_size) * shift, xp.exp(log_sd)])
    log_spreads = xp.fmin(first_size + xp.log(moment(1, 1)[1]), log_sd), log_sd

    to_edges = scale.log_distance(edges, centre)
    nearest = xp.minimum(to_edges[:-1], to_edges[1:])
    reach = xp.clip(xp.maximum(to_edges[:-1], to_edges[1:]), LOG_ZERO, horizon)
    # The nodes say little of a panel in which x moves mostly between the last of them and an edge.
    span = scale.log_distance(edges[:-1], edges[1:])
    covered = scale.log_distance(t[..., 0], t[..., -1]) - span
    is_too_wide = (xp.abs(mesh.stretch) > 4) | (covered < math.log(0.97))
    unseen = xp.where(is_too_wide, 2 * xp.exp(span - reach), 0)
    unresolved = error_of_shapes(densities)
    offsets = sign * xp.exp(log_distance - reach[..., None])
    log_errors, diverges = [], []
    for power, log_spread in zip((1, 2), log_spreads, strict=True):
        error = xp.fmin(legendre.roughness(density * offsets**power) + unresolved + unseen, 1)
        # A tail that has hardly thinned by the horizon may go on for as long again.
        log_error = xp.log(xp.where(reach >= horizon, horizon, error))
        in_spreads = log_scale - power * log_spread
        log_errors.append(xp.nan_to_num(in_spreads + log_error + power * reach, nan=0.0))
        beyond = (nearest >= horizon) & (log_scale > LOG_ZERO / 2)
        counts = in_spreads + power * nearest + math.log(horizon / tolerance(mass.dtype)) > 0
        diverges.append(xp.any(beyond & counts))
    return _Estimate(
        values, xp.stack(log_errors), xp.stack([diverges[0], diverges[0] | diverges[1]])
    )


def _log_errors(scale: Rescaled, mesh: Mesh, densities: Densities, weights: Weights) -> ByPanel:
    """The log of each panel's error in the moments, as `more_errors` for `adapt_mesh`."""
    _, errors, diverges = _estimate(scale, mesh, densities, weights)
    errors = xp.where(diverges[..., None], LOG_ZERO, xp.minimum(errors, 0)).max(1)
    # A large total would have every panel split, which is right only while Z is uncertain.
    return errors - xp.maximum(special.logsumexp(errors) - math.log(0.05), 0)


def adapted_mesh(scale: Rescaled, panels: int) -> AdaptedMesh:
    """A mesh that is refined for the moments too."""
    # Light tails end here. Splitting would take ten rounds to find that out.
    is_smooth = all(group.is_smooth for group in scale.components.groups)
    depths = (45.0, 1.1 * _LOG_HORIZON) if is_smooth else ()
    return adapt_mesh(
        scale.components, panels, functools.partial(_log_errors, scale), depths=depths
    )


def mean_and_stddev(scale: Rescaled, mesh: Mesh) -> Float[Array, "2 m"]:
    """Each site's mean and standard deviation; NaN where they diverge or are not accurate."""
    densities, _ = densities_on_mesh(scale.components, mesh := mesh.in_use())
    values, errors, diverges = _estimate(
        scale, mesh, densities, forward_backward(scale.components, densities)
    )
    total = special.logsumexp(lax.stop_gradient(errors), axis=2)
    accurate = (total <= math.log(tolerance(values.dtype))) & ~diverges & xp.isfinite(values)
    return xp.where(xp.stack([accurate[:, 0], accurate.all(1)]), values.T, xp.nan)
