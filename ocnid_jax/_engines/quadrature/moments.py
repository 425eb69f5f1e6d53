"""Means and standard deviations of the coordinates, on the quadrature's nodes.

They are taken about a point near each median, with distances as logs. So a narrow law loses no
digits, and neither a heavy tail nor a tiny unit leaves the range of floats.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from ..._components.log_scale import Rescaled
from ..._special import legendre, levels
from ..._special.levels import Real
from ..._special.mesh import Mesh
from ..._special.scans import LOG_ZERO, map_first
from .integrals import ByPanel, Densities, Weights, sample_densities, shape_doubt
from .survey import tolerance, weigh

_LOG_HORIZON = 1420.0
"""On a log scale, tails are followed to this log distance: the square of the largest float64."""


class _Estimate(NamedTuple):
    """For each site, the mean and then the standard deviation."""

    values: Float[Array, "m 2"]
    log_errors: Float[Array, "m 2 panels"]
    """In units of the spread."""
    diverges: Bool[Array, "m 2"]
    """Whether the tail past the horizon counts, so that no refinement can help."""


def _estimate(scale: Rescaled, mesh: Mesh, densities: Densities, weights: Weights) -> _Estimate:
    of_site = functools.partial(_estimate_site, scale, mesh)
    sites = densities._replace(real=None), weights.log_scale, weights.shape
    count = scale.chain.count
    return jax.vmap(of_site)(*sites) if count is None else map_first(count, of_site, *sites)


def _estimate_site(
    scale: Rescaled, mesh: Mesh, densities: Densities, log_weight: Real, weight: Real
) -> _Estimate:
    limit, log_scale = levels.huge(mesh.edges), densities.log_mass + log_weight
    horizon = math.log(limit / 2) if scale.is_plain else _LOG_HORIZON
    density = densities.shape * weight
    mass = jnp.maximum(legendre.integral(density), levels.tiny(density))
    cdf = jnp.cumsum(jax.nn.softmax(lax.stop_gradient(log_scale + jnp.log(mass))))
    centre = mesh.panels.take(jnp.argmax(cdf >= 0.5)).point(jnp.asarray(0.5, cdf.dtype))
    t = mesh.panels.take((..., None)).point(jnp.asarray(legendre.NODES, mass.dtype)[None])
    t, edges = jnp.clip(t, -limit, limit), jnp.clip(mesh.edges, -limit, limit)
    sign, log_distance = jnp.sign(t - centre), jnp.minimum(scale.log_distance(t, centre), horizon)

    def moment(power: int, factor: Real | int) -> tuple[Real, Real]:
        """Its log size, and its ratio to that."""
        logs = log_scale[:, None] + power * log_distance
        size = lax.stop_gradient(logs + jnp.log(density)).max()
        terms = density * jnp.exp(jnp.minimum(logs - size, math.log(limit) - 1))
        return size, legendre.integral(factor * terms).sum()

    (first_size, shift), (second_size, square) = moment(1, sign), moment(2, 1)
    variance = square - (shift * jnp.exp(first_size - second_size / 2)) ** 2
    log_sd = (second_size + jnp.log(variance)) / 2
    values = jnp.stack([scale.back(centre) + jnp.exp(first_size) * shift, jnp.exp(log_sd)])
    log_spreads = jnp.fmin(first_size + jnp.log(moment(1, 1)[1]), log_sd), log_sd

    to_edges = scale.log_distance(edges, centre)
    nearest = jnp.minimum(to_edges[:-1], to_edges[1:])
    reach = jnp.clip(jnp.maximum(to_edges[:-1], to_edges[1:]), LOG_ZERO, horizon)
    # The nodes say little of a panel in which x moves mostly between the last of them and an edge.
    span = scale.log_distance(edges[:-1], edges[1:])
    covered = scale.log_distance(t[..., 0], t[..., -1]) - span
    vast = (jnp.abs(mesh.stretch) > 4) | (covered < math.log(0.97))
    unseen = jnp.where(vast, 2 * jnp.exp(span - reach), 0)
    unresolved = shape_doubt(densities)
    offsets = sign * jnp.exp(log_distance - reach[..., None])
    log_errors, diverges = [], []
    for power, log_spread in zip((1, 2), log_spreads, strict=True):
        error = jnp.fmin(legendre.roughness(density * offsets**power) + unresolved + unseen, 1)
        # A tail that has hardly thinned by the horizon may go on for as long again.
        log_error = jnp.log(jnp.where(reach >= horizon, horizon, error))
        in_spreads = log_scale - power * log_spread
        log_errors.append(jnp.nan_to_num(in_spreads + log_error + power * reach, nan=0.0))
        beyond = (nearest >= horizon) & (log_scale > LOG_ZERO / 2)
        counts = in_spreads + power * nearest + math.log(horizon / tolerance(mass.dtype)) > 0
        diverges.append(jnp.any(beyond & counts))
    return _Estimate(
        values, jnp.stack(log_errors), jnp.stack([diverges[0], diverges[0] | diverges[1]])
    )


def log_errors(scale: Rescaled, mesh: Mesh, densities: Densities, weights: Weights) -> ByPanel:
    """What to refine on."""
    _, errors, diverges = _estimate(scale, mesh, densities, weights)
    errors = jnp.where(diverges[..., None], LOG_ZERO, jnp.minimum(errors, 0)).max(1)
    # A large total would have every panel split, as it must be while Z itself is in doubt.
    return errors - jnp.maximum(jax.nn.logsumexp(errors) - math.log(0.05), 0)


def mean_and_stddev(scale: Rescaled, mesh: Mesh) -> Float[Array, "2 m"]:
    densities, _ = sample_densities(scale.chain, mesh)
    values, errors, diverges = _estimate(scale, mesh, densities, weigh(scale.chain, densities))
    total = jax.nn.logsumexp(lax.stop_gradient(errors), axis=2)
    accurate = (total <= math.log(tolerance(values.dtype))) & ~diverges & jnp.isfinite(values)
    return jnp.where(jnp.stack([accurate[:, 0], accurate.all(1)]), values.T, jnp.nan)
