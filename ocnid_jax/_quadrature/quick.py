"""log Z of a small, easy chain by a fixed Gauss rule, in plain products with no logs.

A coarser rule checks the value and the gradient. Two wrong values can agree by chance, so the rules
must also agree, in a sum of magnitudes, on where each coordinate lies. What fails is left to the
adaptive quadrature.
"""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from .._backend import lax, on_numpy, updating, xp
from .._components.narrow import gradient_tolerance
from .._components.ordered import OrderedComponents
from .._orders.steps import Observed, Steps
from .._special import legendre, levels
from .._special.fusion import computed_once
from .._special.levels import Real
from .adaptive import tolerance
from .gradients import Gradients, with_leaves
from .nested import nested

LONGEST = 64
"""The most components that this rule takes."""
_FINE, _COARSE = legendre.Rule.of(12), legendre.Rule.of(8)


class Estimate(NamedTuple):
    """The fine rule's results, and whether they passed every check."""

    log_normalizer: Float[Array, ""]
    is_accurate: Bool[Array, ""]
    gradients: Gradients


class _RuleResult(NamedTuple):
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
    """For each gradient, the sum of the magnitudes of its terms."""


def _allowed_disagreement(dtype: xp.dtype) -> float:
    """How far the two rules may differ on where a coordinate lies.

    If 8 nodes err by this, 12 err by about its power 3/2, which is well within the tolerance.
    """
    return 3e-5 if dtype == xp.float64 else 1e-3


def suits(components: OrderedComponents) -> bool:
    """Whether to try this rule: on a few smooth components, in a chain or an observed order."""
    smooth = all(group.is_smooth for group in components.groups)
    return (
        smooth
        and isinstance(components.partial_order, Observed | None)
        and components.size <= LONGEST
    )


def rows_held(components: OrderedComponents) -> int:
    """How many functions of x one problem keeps in use. Most of its slots lie idle."""
    return max(
        components.partial_order.is_root.shape[-1] // 4
        if isinstance(components.partial_order, Steps)
        else 0,
        components.size,
    )


def _edges(components: OrderedComponents, depth: float) -> Real:
    """The panels' edges, from the lowest lower tail to the highest upper one.

    They are about even in normal scores, and end at the levels ±`depth`.
    """
    spare = 4 * any(group.has_heavy_tails for group in components.groups)
    # NumPy's time goes on the number of its operations, so more panels cost it next to nothing.
    count = (max(4 + components.size, 8) + spare) * (2 if on_numpy() else 1)
    share = np.linspace(0, 1, count).astype(components.dtype)
    score = 2 * share - 1
    level = score * (depth * np.abs(score) + 2 * (1 - np.abs(score)))
    points = components.rough_quantile(components.repeat(xp.asarray(level)))
    return (1 - share) * points.min(0) + share * points.max(0)


def _with_kinks(components: OrderedComponents, edges: Real) -> tuple[Real, Real | None]:
    """The edges with the kinks added, and a ceiling on x for each component and panel.

    The added edges move with the kinks, and the ceiling keeps a panel of no width on its own side
    of a kink. Second derivatives need both. With no kinks, there is no ceiling.
    """
    kinked = [
        i
        for g, own in zip(components.groups, components.sites, strict=True)
        if g.has_kink
        for i in own
    ]
    if not kinked:
        return edges, None
    kinks = components.map(
        lambda one: one.loc if one.has_kink else xp.full((), xp.inf, components.dtype)
    )
    edges, numbers = xp.append(edges, kinks[np.array(kinked)]), np.arange(len(edges) + len(kinked))
    fixed, kinks = lax.stop_gradient((edges, kinks))
    # Ranks by comparison, since XLA's sort is slow on many short rows.
    is_before = (fixed[None] < fixed[:, None]) | (
        (fixed[None] == fixed[:, None]) & (numbers[None] < numbers[:, None])
    )
    ranks = is_before.sum(1, dtype=xp.int32)
    own = updating(xp.zeros(components.size, xp.int32))[np.array(kinked)].set(ranks[-len(kinked) :])
    below = kinks - (levels.epsilon(kinks) * xp.abs(kinks) + levels.tiny(kinks))
    ceilings = xp.where(numbers[None, :-1] < own[:, None], below[:, None], xp.inf)
    return updating(xp.zeros_like(edges))[ranks].set(edges), ceilings[..., None]


def estimate(components: OrderedComponents, wanted: tuple[int, ...]) -> Estimate:
    """log Z, whether it is accurate, and its gradients in the leaves that `wanted` numbers."""
    unordered = dataclasses.replace(components, permutation=None, partial_order=None)
    leaves = jax.tree.leaves(unordered)
    depth = 24.0 if components.dtype == xp.float64 else 18.0
    edges, ceilings = _with_kinks(unordered, _edges(lax.stop_gradient(unordered), depth))
    edges = computed_once(edges)
    owners = [
        own
        for group, own in zip(unordered.groups, unordered.sites, strict=True)
        for _ in jax.tree.leaves(group)
    ]

    def by_rule(rule: legendre.Rule) -> _RuleResult:
        width = xp.diff(edges)[:, None]
        x = unordered.repeat(
            edges[:-1, None] + width * xp.asarray(rule.nodes, components.dtype)[None]
        )
        if ceilings is not None:
            x = xp.minimum(lax.stop_gradient(x), ceilings) + (x - lax.stop_gradient(x))
        masses = computed_once(xp.exp(unordered.log_pdf(x)) * width[None])
        log_z, slopes, sensitivity = nested(rule, components, masses)
        # Both rules could step over a narrow component, or stop short of where the order puts it.
        missed = xp.abs(legendre.apply(rule.weights, masses).sum(1) - 1)
        # Mass past either end would count for as much as that at the outermost node does.
        outer_weight = (xp.abs(slopes[:, 0, 0]) + xp.abs(slopes[:, -1, -1])).sum() / float(
            rule.weights[0]
        )
        cut_off = xp.maximum(np.exp(-depth).item(), missed.max()) * outer_weight
        cut_off += levels.tiny(x) ** 0.5 * sensitivity
        gradients, sizes = [], []
        for number in wanted:
            ones = [xp.ones_like(leaves[number])]

            def log_pdf(leaf: Array, number: int = number) -> Real:
                return with_leaves(unordered, (number,), [leaf]).log_pdf(x)

            terms = slopes * masses * jax.jvp(log_pdf, [leaves[number]], ones)[1]
            terms = terms if len(unordered.groups) == 1 else terms[np.array(owners[number])]
            gradients.append(terms.sum((1, 2)))
            sizes.append(xp.abs(terms).sum((1, 2)))
        shares = legendre.apply(np.ones_like(rule.weights), slopes * masses)
        return _RuleResult(log_z, shares, missed.sum(), cut_off, gradients, sizes)

    fine, coarse = by_rule(_FINE), by_rule(_COARSE)
    allowed = tolerance(components.dtype) * xp.clip(xp.abs(fine.log_z), 1, 10)
    apart = xp.abs(fine.shares - coarse.shares).sum(1).max() + fine.missed + coarse.missed
    checks = [
        xp.abs(fine.log_z - coarse.log_z) + fine.cut_off <= allowed,
        apart <= _allowed_disagreement(components.dtype),
    ]
    for own, rough, size in zip(fine.gradients, coarse.gradients, fine.sizes, strict=True):
        checks.append(
            xp.all(xp.abs(own - rough) <= gradient_tolerance(components.dtype) / 10 * size)
        )
    return Estimate(fine.log_z, xp.stack(checks).all(), fine.gradients)
