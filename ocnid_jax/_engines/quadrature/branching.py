"""The nested integrals on an order that is not a chain, by the steps that a chain takes."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._orders.downsets import Plan
from ..._special import fast_log, levels
from ..._special.fusion import computed_once
from ..._special.scans import LOG_ZERO
from .. import recursion
from .integrals import Densities, Weights, accumulate, gain, log_error_of_gain, log_error_of_meeting


def _integrate(densities: Densities, sites: Array, weights: recursion.Function) -> tuple[Any, Any]:
    own = jax.tree.map(lambda x: x[sites], densities)
    log_before, before = weights[0], jnp.exp(weights[1])
    log_gains, progress = gain(own.log_mass, own.shape, log_before, before)
    peak = computed_once(jax.lax.stop_gradient(log_gains).max(0))
    shares = jnp.exp(log_gains - peak[None])
    log_gain = peak + fast_log.log(shares.sum(0))
    log_total, after = accumulate(
        log_gain, (shares[..., None] * progress).sum(0) / shares.sum(0)[:, None]
    )
    log_after = fast_log.log(jnp.maximum(after, levels.epsilon(after) ** 2))
    log_error = jax.nn.logsumexp(log_error_of_gain(own, log_before, before), 0)
    return (log_total, log_after), (log_gain, log_error)


def _ascend(plan: Plan, densities: Densities) -> tuple[Densities, recursion.Ascent]:
    densities = recursion.turned(plan, densities)
    like = densities.log_mass[0], densities.shape[0]
    return densities, recursion.ascend(plan, like, functools.partial(_integrate, densities))


def log_normalizer(plan: Plan, densities: Densities) -> Float[Array, ""]:
    return _ascend(plan, densities)[1].log_normalizer


def _sum_by_site(log_values: Array, sites: Array, m: int) -> tuple[Array, Array]:
    """The log of each site's sum, and each value's share in it."""
    log_values = computed_once(jnp.maximum(log_values, LOG_ZERO))
    peak = jnp.maximum(jax.ops.segment_max(jax.lax.stop_gradient(log_values), sites, m), LOG_ZERO)
    scaled = jnp.exp(log_values - peak[sites])
    total = jnp.maximum(jax.ops.segment_sum(scaled, sites, m), levels.tiny(peak))
    return peak + jnp.log(total), scaled / total[sites]


def weigh(plan: Plan, densities: Densities) -> Weights:
    m, (densities, below) = len(densities.shape), _ascend(plan, densities)
    from_above = functools.partial(_integrate, recursion.mirrored(densities))
    above, kept_above = recursion.descend(plan, below, from_above)
    log_error = log_error_of_meeting(*below.kept, *kept_above)
    sites, rows = plan.site[:-1], plan.row[:-1]
    log_scales, log_shapes = (x[:-1] + h[rows] for x, h in zip(below.products, above, strict=True))
    log_scale, shares = _sum_by_site(log_scales, sites, m)
    shape = jax.ops.segment_sum(shares[..., None] * jnp.exp(log_shapes), sites, m)
    found = log_scale, shape, _sum_by_site(log_error, plan.site[plan.terms[:, 0]], m)[0]
    return Weights(below.log_normalizer, *recursion.turned(plan, found))
