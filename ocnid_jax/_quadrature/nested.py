"""The quick rule's nested integrals and their derivatives, in plain products.

Each G is divided by its own total, so only the logs of the totals can leave the range of floats.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from .._backend import lax, updating, xp
from .._components.ordered import OrderedComponents
from .._orders.steps import Steps, Top
from .._recursion import backward, forward
from .._special import legendre, levels
from .._special.fusion import computed_once
from .._special.legendre import Rule
from .._special.levels import Real
from .._special.scans import LOG_ZERO

Masses = Float[Array, "m panels nodes"]
"""Densities times the panels' widths."""


class Nested(NamedTuple):
    log_z: Float[Array, ""]
    slopes: Masses
    """The derivatives of log Z in the masses."""
    sensitivity: Float[Array, ""]
    """The most that log Z gains for a constant added to any G."""


def nested(rule: Rule, components: OrderedComponents, masses: Masses) -> Nested:
    """log Z by this rule, and its derivatives. Both arrays list components, and not sites."""
    permutation = components.permutation
    masses = masses if permutation is None else masses[permutation]
    if isinstance(components.partial_order, Steps):
        found = _by_steps(rule, components.partial_order, masses)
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
    """The integral up to each node, and over all the panels."""
    gains = legendre.apply(rule.weights, integrand)
    earlier = legendre.apply(_below_diagonal(len(gains)), gains)
    return earlier[:, None] + legendre.apply(rule.partial, integrand), gains.sum()


def _integral_transposed(rule: Rule, by_node: Real, by_total: Real) -> Real:
    """The cotangent of `_integral`'s integrand, from those of its two results."""
    by_panel = legendre.apply(np.ones_like(rule.weights), by_node)
    later = legendre.apply(_below_diagonal(len(by_node)).T, by_panel) + by_total
    weights = xp.asarray(rule.weights, by_node.dtype)
    return later[:, None] * weights[None] + legendre.apply(rule.partial.T, by_node)


def _along_chain(rule: Rule, top: Top | None, masses: Masses) -> Nested:
    """The recursion for a chain or the top of a ranking, as two scans that need no slots."""
    sites = xp.arange(len(masses), dtype=xp.int32)

    def if_placed(number: Array, own: Any, otherwise: Any) -> Any:
        """`own` for a site in the chain; `otherwise` for one that only lies below, or is absent."""
        if top is None:
            return own
        return xp.where((top.unseen <= number) & (number < top.present), own, otherwise)

    def add_site(g: Real, site: tuple[Real, Array]) -> tuple[Real, tuple[Real, ...]]:
        mass, number = site
        running, total = _integral(rule, mass * if_placed(number, g, 1))
        total = if_placed(number, total, 1)
        return running * if_placed(number, 1 / total, g), (g, running, total)

    def undo_site(cotangent: Real, site: tuple[Real, ...]) -> tuple[Real, tuple[Real, Real]]:
        """The cotangents of the G before this site and of its masses, from that of its own G."""
        mass, number, g, running, total = site
        by_total = if_placed(number, (1 - (cotangent * running).sum() / total) / total, 0)
        slope = _integral_transposed(rule, cotangent * if_placed(number, 1 / total, g), by_total)
        passed = if_placed(number, slope * mass, cotangent * running)
        return passed, (slope * if_placed(number, g, 1), cotangent.sum())

    found = lax.scan(add_site, xp.ones_like(masses[0]), (masses, sites))[1]
    start = xp.zeros_like(masses[0])
    slopes, sensitivities = lax.scan(undo_site, start, (masses, sites, *found), reverse=True)[1]
    return Nested(xp.log(found[2]).sum(), slopes, xp.abs(sensitivities).max())


class _Scaled(NamedTuple):
    """A function at the nodes, as values and the log of a factor that they all share."""

    log_scale: Float[Array, "..."]
    values: Float[Array, "... panels nodes"]


class _Nodes(NamedTuple):
    """The algebra of functions at Gauss nodes. The records add up to the log of a sensitivity."""

    rule: Rule
    like: Float[Array, "panels nodes"]

    def constant(self, log_value: float) -> _Scaled:
        return _Scaled(xp.full((), log_value, self.like.dtype), xp.ones_like(self.like))

    def times(self, a: _Scaled, b: _Scaled) -> _Scaled:
        return _Scaled(xp.maximum(a.log_scale + b.log_scale, LOG_ZERO), a.values * b.values)

    def plus(self, a: _Scaled, b: _Scaled) -> _Scaled:
        peak, (first, second) = _on_one_scale(a.log_scale, b.log_scale)
        return _Scaled(peak, first * a.values + second * b.values)

    def integral(self, f: _Scaled) -> tuple[_Scaled, Real]:
        return _divided(f.log_scale, *_integral(self.rule, f.values)), f.log_scale

    def transposed_integral(self, cotangent: _Scaled, log_seed: Real) -> tuple[_Scaled, Real]:
        peak, (factor, seed) = _on_one_scale(cotangent.log_scale, log_seed)
        by_node = factor * cotangent.values
        total = by_node.sum() + seed
        found = _divided(peak, _integral_transposed(self.rule, by_node, seed), total)
        return found, found.log_scale

    def log_totals(self, stack: _Scaled) -> Real:
        return stack.log_scale

    def blank_record(self) -> Real:
        return xp.full((), LOG_ZERO, self.like.dtype)


def _on_one_scale(*log_scales: Real) -> tuple[Real, Real]:
    """The largest of the log scales, and each scale over that one."""
    logs = xp.stack(log_scales)
    peak = lax.stop_gradient(logs.max())
    return peak, computed_once(xp.exp(logs - peak))


def _divided(log_scale: Real, values: Real, total: Real) -> _Scaled:
    """The same function with its total moved into its scale, so that its values stay near 1."""
    total = xp.maximum(xp.abs(total), levels.tiny(total))
    return _Scaled(xp.maximum(log_scale + xp.log(total), LOG_ZERO), values * (1 / total))


def _by_steps(rule: Rule, steps: Steps, masses: Masses) -> Nested:
    algebra = _Nodes(rule, masses[0])
    below = forward(algebra, steps, _Scaled(xp.zeros_like(masses[:, 0, 0]), masses))
    (log_scales, values), above = backward(algebra, steps, below)
    slopes = xp.exp(log_scales)[:, None, None] * values
    return Nested(below.log_z, slopes, xp.exp((below.records + above).max()))
