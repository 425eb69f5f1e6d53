"""log Z of a small, easy chain by a fixed Gauss rule, in plain products with no logs.

A coarser rule checks the value and the gradient. Two wrong values can agree by chance, so the rules
must also agree, in a sum of magnitudes, on where each coordinate lies. What fails is left to the
adaptive quadrature.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ..._components.chain import Chain, Placing
from ..._special import legendre, levels
from ..._special.fusion import computed_once
from ..._special.levels import Real
from .gradients import Gradients, gradient_tolerance
from .survey import tolerance

LONGEST = 64
_FINE, _COARSE = legendre.Rule.of(12), legendre.Rule.of(8)


class Estimate(NamedTuple):
    log_normalizer: Float[Array, ""]
    is_accurate: Bool[Array, ""]
    gradients: Gradients


class _Pass(NamedTuple):
    """What one rule finds."""

    log_z: Float[Array, ""]
    shares: Float[Array, "m panels"]
    """Each coordinate's probability of each panel."""
    missed: Float[Array, ""]
    """The sum of the amounts by which the densities' totals miss 1."""
    cut_off: Float[Array, ""]
    """A bound on the share of Z that lies past the panels, or underflows."""
    gradients: Gradients
    sizes: Gradients
    """The sums of the magnitudes of their terms."""


def _converged(dtype: jnp.dtype) -> float:
    """If 8 nodes err by this, 12 err by about its power 3/2, which is well within the tolerance."""
    return 3e-5 if dtype == jnp.float64 else 1e-3


def suits(chain: Chain) -> bool:
    smooth = all(group.is_smooth for group in chain.groups)
    return smooth and chain.graph is None and chain.size <= LONGEST


def _edges(chain: Chain, depth: float) -> Real:
    """From the lowest lower tail to the highest upper one, evenly in normal scores."""
    spare = 4 * any(group.has_heavy_tails for group in chain.groups)
    share = np.linspace(0, 1, max(4 + chain.size, 8) + spare).astype(chain.dtype)
    score = 2 * share - 1
    level = score * (depth * np.abs(score) + 2 * (1 - np.abs(score)))
    points = chain.rough_quantile(chain.repeat(jnp.asarray(level)))
    return (1 - share) * points.min(0) + share * points.max(0)


def _nested(
    rule: legendre.Rule, placing: Placing | None, masses: Real, nudges: Real
) -> tuple[Real, Real]:
    """log Z, and the log of the last site's factor in it. `nudges` are added to each G_i."""
    _, absent, unseen = placing or (None,) * 3
    earlier = np.tri(masses.shape[1], k=-1)

    def add_site(g: Real, site: tuple[Real, Real, Array]) -> tuple[Real, Real]:
        mass, nudge, number = site
        in_turn = True if unseen is None else number >= unseen
        integrand = mass * jnp.where(in_turn, g, 1)
        gains = legendre.apply(rule.weights, integrand)
        running = legendre.apply(earlier, gains)[:, None] + legendre.apply(rule.partial, integrand)
        total = jnp.where(in_turn, gains.sum(), 1)
        grown = running * (1 / total)
        if unseen is not None and absent is not None:
            # An item that was not placed need only lie below; an absent one not even that.
            grown = jnp.where(in_turn, grown, g * jnp.where(number < absent, 1, running))
        return grown + nudge, jnp.log(total)

    masses = masses if placing is None else masses[placing.items]
    sites = masses, nudges, jnp.arange(len(masses), dtype=jnp.int32)
    log_factors = lax.scan(add_site, jnp.ones_like(masses[0]), sites)[1]
    return log_factors.sum(), log_factors[-1]


def estimate(chain: Chain, wanted: tuple[int, ...]) -> Estimate:
    """`wanted` numbers the chain's leaves in which the gradient is needed."""
    placing, items = chain.placing, dataclasses.replace(chain, placing=None)
    leaves, structure = jax.tree.flatten(items)
    depth = 24.0 if chain.dtype == jnp.float64 else 18.0
    edges = computed_once(_edges(lax.stop_gradient(items), depth))
    owners = [
        own
        for group, own in zip(items.groups, items.sites, strict=True)
        for _ in jax.tree.leaves(group)
    ]

    def by_rule(rule: legendre.Rule) -> _Pass:
        width = jnp.diff(edges)[:, None]
        x = items.repeat(edges[:-1, None] + width * jnp.asarray(rule.nodes, chain.dtype)[None])
        masses = computed_once(jnp.exp(items.log_pdf(x)) * width[None])
        nested = jax.value_and_grad(_nested, (2, 3), has_aux=True)
        (log_z, log_last), (slopes, sways) = nested(
            rule, placing, masses, jnp.zeros_like(x[:, 0, 0])
        )
        # Both rules could step over a narrow component, or stop short of where the order puts it.
        missed = jnp.abs(legendre.apply(rule.weights, masses).sum(1) - 1)
        first = 1 if placing is None or placing.unseen is None else placing.unseen + 1
        lowest = jnp.where(jnp.arange(chain.size) < first, jnp.abs(sways), 0).sum()
        cut_off = jnp.maximum(np.exp(-depth).item(), missed.max()) * (lowest + jnp.exp(-log_last))
        cut_off += levels.tiny(x) ** 0.5 * jnp.abs(sways).max()
        gradients, sizes = [], []
        for number in wanted:
            ones = [jnp.ones_like(leaves[number])]

            def log_pdf(leaf: Array, number: int = number) -> Real:
                return jax.tree.unflatten(
                    structure, [*leaves[:number], leaf, *leaves[number + 1 :]]
                ).log_pdf(x)

            terms = slopes * masses * jax.jvp(log_pdf, [leaves[number]], ones)[1]
            terms = terms if len(items.groups) == 1 else terms[np.array(owners[number])]
            gradients.append(terms.sum((1, 2)))
            sizes.append(jnp.abs(terms).sum((1, 2)))
        shares = legendre.apply(np.ones_like(rule.weights), slopes * masses)
        return _Pass(log_z, shares, missed.sum(), cut_off, gradients, sizes)

    fine, coarse = by_rule(_FINE), by_rule(_COARSE)
    allowed = tolerance(chain.dtype) * jnp.clip(jnp.abs(fine.log_z), 1, 10)
    apart = jnp.abs(fine.shares - coarse.shares).sum(1).max() + fine.missed + coarse.missed
    checks = [
        jnp.abs(fine.log_z - coarse.log_z) + fine.cut_off <= allowed,
        apart <= _converged(chain.dtype),
    ]
    for own, rough, size in zip(fine.gradients, coarse.gradients, fine.sizes, strict=True):
        checks.append(jnp.all(jnp.abs(own - rough) <= gradient_tolerance(chain.dtype) / 10 * size))
    return Estimate(fine.log_z, jnp.stack(checks).all(), fine.gradients)
