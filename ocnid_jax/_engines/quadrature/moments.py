"""Means and standard deviations of the coordinates, on the quadrature's nodes."""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._components.chain import Chain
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
    mesh: Mesh, densities: Densities, weights: Weights
) -> tuple[Float[Array, "2 m"], Float[Array, "2 m panels"]]:
    """The mean and standard deviation, and the log of each panel's error in units of the spread."""
    dtype = mesh.edges.dtype
    limit = levels.huge(mesh.edges)
    panels = mesh.panels.take((None, ..., None))
    x = jnp.clip(panels.point(jnp.asarray(legendre.NODES, dtype)[None, None]), -limit, limit)
    log_scale = densities.log_mass + weights.log_scale
    density = densities.shape * weights.shape
    # Halves of the scale go with each factor of x, so that neither squares nor weights overflow.
    root = jnp.exp(log_scale / 2)[..., None]
    mean = legendre.integral(density * root * (root * x)).sum(1)
    centred = x - mean[:, None, None]
    deviation = legendre.integral(density * root * (root * jnp.abs(centred))).sum(1)
    unit = lax.stop_gradient(deviation)[:, None, None]
    stddev = unit[:, 0, 0] * jnp.sqrt(
        legendre.integral(density * (root * centred / unit) ** 2).sum(1)
    )

    reach = jnp.abs(jnp.clip(mesh.edges, -limit, limit)[None] - mean[:, None])
    reach = jnp.maximum(reach[:, :-1], reach[:, 1:])
    log_errors = []
    for power, spread in ((1, deviation), (2, jnp.fmin(stddev, limit))):
        rough = legendre.roughness(density * (centred / reach[..., None]) ** power)
        unresolved = (legendre.ORDER * legendre.roughness(densities.shape)) ** 2
        # The nodes say little of a panel whose far edge is many times as far as its near one.
        vast = jnp.abs(mesh.stretch)[None] > 4
        error = jnp.where(vast, 1, jnp.fmin(rough + unresolved + densities.doubt, 1))
        log_errors.append(
            log_scale + jnp.log(error) + power * (jnp.log(reach) - jnp.log(spread)[:, None])
        )
    return jnp.stack([mean, stddev]), jnp.nan_to_num(jnp.stack(log_errors), nan=0.0)


def log_errors(mesh: Mesh, densities: Densities, weights: Weights) -> ByPanel:
    """What to refine on. A moment that the last panels keep from converging is left alone."""
    _, errors = _estimate(mesh, densities, weights)
    beyond = jnp.isinf(mesh.edges[:-1]) | jnp.isinf(mesh.edges[1:])
    diverges = jnp.any(
        beyond[None, None] & (errors > math.log(tolerance(errors.dtype))), axis=2, keepdims=True
    )
    return jnp.where(diverges, LOG_ZERO, jnp.minimum(errors, 0)).max(0)


def mean_and_stddev(chain: Chain, mesh: Mesh) -> Float[Array, "2 m"]:
    densities, _ = sample_densities(chain, mesh)
    values, errors = _estimate(mesh, densities, weigh(chain, densities))
    accurate = jax.nn.logsumexp(lax.stop_gradient(errors), axis=2) <= math.log(
        tolerance(chain.dtype)
    )
    return jnp.where(jnp.stack([accurate[0], accurate.all(0)]), values, jnp.nan)
