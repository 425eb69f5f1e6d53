"""Means and standard deviations of the coordinates, on the quadrature's nodes."""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from ..._components.log_scale import Rescaled
from ..._special import legendre, levels
from ..._special.scans import LOG_ZERO
from ..panels import Mesh
from .integrals import (
    ByPanel,
    Densities,
    Weights,
    sample_densities,
)
from .survey import tolerance, weigh


def _estimate(
    scale: Rescaled, mesh: Mesh, densities: Densities, weights: Weights
) -> tuple[Float[Array, "2 m"], Float[Array, "2 m panels"]]:
    """The mean and standard deviation, and the log of each panel's error in units of the spread."""
    dtype = mesh.edges.dtype
    limit = levels.huge(mesh.edges)
    panels = mesh.panels.take((None, ..., None))
    nodes = panels.point(jnp.asarray(legendre.NODES, dtype)[None, None])
    x, edges = (jnp.clip(scale.back(t), -limit, limit) for t in (nodes, mesh.edges))
    log_scale = densities.log_mass + weights.log_scale
    density = densities.shape * weights.shape
    # Halves of the scale go with each factor of x, so that neither squares nor weights overflow.
    root = jnp.exp(log_scale / 2)[..., None]
    mean = legendre.integral(density * root * (root * x)).sum(1)
    # The masses miss 1 by a little, which would count for much in a narrow law far from 0.
    mean += legendre.integral(density * root * (root * (x - mean[:, None, None]))).sum(1)
    centred = x - mean[:, None, None]
    deviation = legendre.integral(density * root * (root * jnp.abs(centred))).sum(1)
    unit = lax.stop_gradient(deviation)[:, None, None]
    stddev = unit[:, 0, 0] * jnp.sqrt(
        legendre.integral(density * (root * centred / unit) ** 2).sum(1)
    )

    reach = jnp.abs(edges[None] - mean[:, None])
    reach = jnp.maximum(reach[:, :-1], reach[:, 1:])
    # The nodes say little of a panel in which x moves mostly between the last of them and an edge.
    span = jnp.diff(edges)[None]
    vast = (jnp.abs(mesh.stretch)[None] > 4) | (x[..., -1] - x[..., 0] < 0.97 * span)
    unseen = jnp.where(vast, 2 * span / reach, 0)
    log_errors = []
    for power, spread in ((1, deviation), (2, jnp.fmin(stddev, limit))):
        rough = legendre.roughness(density * (centred / reach[..., None]) ** power)
        unresolved = (legendre.ORDER * legendre.roughness(densities.shape)) ** 2
        error = jnp.fmin(rough + unresolved + densities.doubt + unseen, 1)
        error = jnp.where(_overflows(scale, mesh)[None], 1, error)
        log_errors.append(
            log_scale + jnp.log(error) + power * (jnp.log(reach) - jnp.log(spread)[:, None])
        )
    return jnp.stack([mean, stddev]), jnp.nan_to_num(jnp.stack(log_errors), nan=0.0)


def _overflows(scale: Rescaled, mesh: Mesh) -> Bool[Array, " panels"]:
    """The panels that lie wholly past the floats."""
    edges, limit = scale.back(mesh.edges), levels.huge(mesh.edges)
    return (edges[:-1] >= limit) | (edges[1:] <= -limit)


def log_errors(scale: Rescaled, mesh: Mesh, densities: Densities, weights: Weights) -> ByPanel:
    """What to refine on. A moment that the last panels keep from converging is left alone."""
    _, errors = _estimate(scale, mesh, densities, weights)
    beyond = _overflows(scale, mesh)
    diverges = jnp.any(
        beyond[None, None] & (errors > math.log(tolerance(errors.dtype))), axis=2, keepdims=True
    )
    return jnp.where(diverges, LOG_ZERO, jnp.minimum(errors, 0)).max(0)


def mean_and_stddev(scale: Rescaled, mesh: Mesh) -> Float[Array, "2 m"]:
    chain = scale.chain
    densities, _ = sample_densities(chain, mesh)
    values, errors = _estimate(scale, mesh, densities, weigh(chain, densities))
    accurate = jax.nn.logsumexp(lax.stop_gradient(errors), axis=2) <= math.log(
        tolerance(chain.dtype)
    )
    return jnp.where(jnp.stack([accurate[0], accurate.all(0)]), values, jnp.nan)
