"""The quick rule's nested integrals and their derivatives, in plain products.

Each G is kept over its own total, so only the logs of the totals can leave the range of floats.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from .._backend import lax, updating, xp
from .._components.ordered import OrderedComponents
from .._orders.observed import Stepped, Top
from .._orders.steps import Steps
from .._special import legendre, levels
from .._special.fusion import anywhere, computed_once
from .._special.legendre import Rule
from .._special.levels import Real
from .._special.scans import LOG_ZERO, reversed_if

Masses = Float[Array, "m panels nodes"]
"""Densities times the panels' widths."""


class Nested(NamedTuple):
    log_z: Float[Array, ""]
    slopes: Masses
    """Of log Z, in the masses."""
    sensitivity: Float[Array, ""]
    """The most that log Z gains for a constant added to any G."""


def nested(rule: Rule, components: OrderedComponents, masses: Masses) -> Nested:
    """The masses and their slopes are listed by component, and not by site."""
    permutation = components.permutation
    masses = masses if permutation is None else masses[permutation]
    if isinstance(components.partial_order, Stepped):
        steps = components.partial_order.steps
        found = _by_steps(rule, steps, reversed_if(steps.is_reversed, masses))
        found = found._replace(slopes=reversed_if(steps.is_reversed, found.slopes))
    else:
        found = _along_chain(rule, components.partial_order, masses)  # type: ignore[arg-type]
    if permutation is None:
        return found
    site_of = updating(xp.zeros_like(permutation))[permutation].set(
        xp.arange(len(permutation), dtype=permutation.dtype)
    )
    return found._replace(slopes=found.slopes[site_of])


@functools.lru_cache(8)
def _below_diagonal(size: int) -> np.ndarray:
    return np.tri(size, k=-1)


def _integral(rule: Rule, integrand: Real) -> tuple[Real, Real]:
    """Up to each node, and over all."""
    gains = legendre.apply(rule.weights, integrand)
    earlier = legendre.apply(_below_diagonal(len(gains)), gains)
    return earlier[:, None] + legendre.apply(rule.partial, integrand), gains.sum()


def _integral_transposed(rule: Rule, by_node: Real, by_total: Real) -> Real:
    """The slopes in `_integral`'s integrand, from those in its two results."""
    by_panel = legendre.apply(np.ones_like(rule.weights), by_node)
    later = legendre.apply(_below_diagonal(len(by_node)).T, by_panel) + by_total
    weights = xp.asarray(rule.weights, by_node.dtype)
    return later[:, None] * weights[None] + legendre.apply(rule.partial.T, by_node)


def _along_chain(rule: Rule, top: Top | None, masses: Masses) -> Nested:
    sites = xp.arange(len(masses), dtype=xp.int32)

    def if_placed(number: Array, own: Any, otherwise: Any) -> Any:
        """An item that was not placed need only lie below."""
        if top is None:
            return own
        return xp.where((top.unseen <= number) & (number < top.present), own, otherwise)

    def ascend(g: Real, site: tuple[Real, Array]) -> tuple[Real, tuple[Real, ...]]:
        mass, number = site
        running, total = _integral(rule, mass * if_placed(number, g, 1))
        total = if_placed(number, total, 1)
        return running * if_placed(number, 1 / total, g), (g, running, total)

    def descend(cotangent: Real, site: tuple[Real, ...]) -> tuple[Real, tuple[Real, Real]]:
        """`cotangent` is the slope of log Z in the G that this site gave."""
        mass, number, g, running, total = site
        by_total = if_placed(number, (1 - (cotangent * running).sum() / total) / total, 0)
        slope = _integral_transposed(rule, cotangent * if_placed(number, 1 / total, g), by_total)
        passed = if_placed(number, slope * mass, cotangent * running)
        return passed, (slope * if_placed(number, g, 1), cotangent.sum())

    found = lax.scan(ascend, xp.ones_like(masses[0]), (masses, sites))[1]
    start = xp.zeros_like(masses[0])
    slopes, sensitivities = lax.scan(descend, start, (masses, sites, *found), reverse=True)[1]
    return Nested(xp.log(found[2]).sum(), slopes, xp.abs(sensitivities).max())


def _by_steps(rule: Rule, steps: Steps, masses: Masses) -> Nested:
    """Under `vmap` all take as many steps as the longest. Padding goes to the spare slot."""
    table, is_root, zero = steps.table[:, :4], steps.is_root, xp.zeros((), masses.dtype)

    def ascend(state: tuple[Array, Real, Real]) -> tuple[Array, Real, Real]:
        done, g, log_totals = state
        site, left, right, target = table[done]
        product = g[left] * g[right]
        running, total = _integral(rule, masses[site] * product)
        total = xp.where(site < 0, 1, xp.maximum(xp.abs(total), levels.tiny(total)))
        log_term = xp.maximum(log_totals[left] + log_totals[right] + xp.log(total), LOG_ZERO)
        logs = xp.stack([log_totals[target], log_term])
        log_total = xp.logaddexp(*logs)
        old, new = computed_once(xp.exp(logs - log_total) / xp.stack([zero + 1, total]))
        grown = computed_once(old * g[target] + new * xp.where(site < 0, product, running))
        return (
            done + 1,
            updating(g, in_place=True)[target].set(grown),
            updating(log_totals, in_place=True)[target].set(log_total),
        )

    blank = xp.zeros((len(is_root), *masses.shape[1:]), masses.dtype)
    start = (
        xp.int32(0),
        updating(blank)[0].set(1),
        updating(xp.full(len(blank), zero + LOG_ZERO))[0].set(0),
    )
    count, g, log_totals = lax.while_loop(lambda s: anywhere(s[0] < steps.length), ascend, start)
    site, left, right, target = table.T
    is_term, is_last = site >= 0, is_root[target].astype(masses.dtype)
    factors = xp.exp(
        xp.where(is_term, log_totals[left] + log_totals[right] - log_totals[target], 0)
    )

    def descend(done: Array, state: tuple[Real, Real, Real]) -> tuple[Any, ...]:
        """`cotangents` are the slopes of log Z in each slot's G."""
        (cotangents, slopes, sensitivities), i = state, count - 1 - done
        site, left, right, target = table[i]
        cotangent, first, second = computed_once(cotangents[target]), g[left], g[right]
        above = xp.where(
            site < 0, 0, factors[i] * _integral_transposed(rule, cotangent, is_last[i])
        )
        passed = computed_once(xp.where(site < 0, cotangent, above * masses[site]))
        cotangents = updating(cotangents, in_place=True)[left].add(passed * second)
        cotangents = updating(cotangents, in_place=True)[right].add(passed * first)
        return (
            cotangents,
            updating(slopes, in_place=True)[site].add(above * first * second),
            updating(sensitivities, in_place=True)[i].set(cotangent.sum()),
        )

    start = blank, xp.zeros_like(masses), xp.zeros_like(factors)
    _, slopes, sensitivities = lax.fori_loop(xp.int32(0), count, descend, start)
    sensitivity = xp.where(is_term, factors * xp.abs(sensitivities), 0).max()
    return Nested(xp.where(is_root, log_totals, 0).sum(), slopes, sensitivity)
