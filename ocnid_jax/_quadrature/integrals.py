"""The recursion on a mesh's panels: Z, and each site's weight, for a chain or any other order.

Magnitudes are logs; only ratios within a panel are on the linear scale.
"""

from typing import Any, NamedTuple

import jax
from jaxtyping import Array, Float

from .._backend import custom_jvp, lax, updating, vmap, xp
from .._components.ordered import OrderedComponents
from .._orders.steps import Steps
from .._recursion import along_chain, backward, forward
from .._special import fast_log, legendre, levels
from .._special.cumulative import cumlogsumexp
from .._special.fusion import computed_once
from .._special.levels import Real
from .._special.scans import LOG_ZERO, reversed_if, shifted
from .densities import ByNode, ByPanel, Densities, error_of_shapes


class Weights(NamedTuple):
    """Z, and each site's *weight*: its marginal density over its own density."""

    log_normalizer: Float[Array, ""]
    log_scale: ByPanel
    shape: ByNode
    """The weight at the nodes, over the scale. It is at most 1."""
    log_error: ByPanel
    """The estimated relative error of Z that each site and panel causes."""
    log_totals: Float[Array, " slots"] | None = None
    """The log of each slot's value at ∞, if the order has steps."""


class _Curve(NamedTuple):
    """A function of x on the panels, or a stack of them."""

    log_scale: Float[Array, "... panels"]
    shape: Float[Array, "... panels nodes"]
    """Its values at the nodes, divided by the panel's scale."""
    error: Float[Array, "... panels"]
    """The share of its scale that the components' shapes may have wrong."""

    def log_error_of_gains(self) -> Float[Array, "... panels"]:
        """The log of the estimated error in its integral over each panel."""
        error = xp.minimum(legendre.roughness(self.shape) + self.error, 1)
        return self.log_scale + fast_log.log(error)


class _Panels(NamedTuple):
    """The algebra of curves. A record has the logs of an integral's gains, and of their errors."""

    like: Float[Array, "panels nodes"]
    records_errors: bool = True
    """If not, a record has just the gains. A chain's errors cost less if found all at once."""

    def constant(self, log_value: Real | float) -> _Curve:
        zeros = xp.zeros_like(self.like[:, 0])
        return _Curve(zeros + log_value, xp.ones_like(self.like), zeros)

    def times(self, a: _Curve, b: _Curve) -> _Curve:
        log_scale = xp.maximum(a.log_scale + b.log_scale, LOG_ZERO)
        return _Curve(log_scale, a.shape * b.shape, a.error + b.error)

    def plus(self, a: _Curve, b: _Curve) -> _Curve:
        logs = computed_once(a.log_scale), computed_once(b.log_scale)
        peak = lax.stop_gradient(xp.maximum(*logs))
        first, second = (xp.exp(x - peak) for x in logs)
        total = first + second
        first, second = first / total, second / total
        return _Curve(
            peak + fast_log.log(total),
            first[:, None] * a.shape + second[:, None] * b.shape,
            first * a.error + second * b.error,
        )

    def integral(self, f: _Curve) -> tuple[_Curve, Float[Array, "2 panels"]]:
        area = xp.maximum(legendre.integral(f.shape), levels.epsilon(f.shape) ** 2)
        log_gain = computed_once(xp.maximum(f.log_scale + fast_log.log(area), LOG_ZERO))
        # Clipping keeps a panel that is not yet resolved between its exact bounds.
        progress = xp.clip(legendre.partial_integrals(f.shape) / area[:, None], 0, 1)
        log_total = cumlogsumexp(log_gain)
        at_left, gained = (xp.exp(x - log_total) for x in (shifted(log_total, LOG_ZERO), log_gain))
        shape = at_left[:, None] + gained[:, None] * progress
        record = xp.stack([log_gain, f.log_error_of_gains()]) if self.records_errors else log_gain
        return _Curve(log_total, shape, xp.zeros_like(log_total)), lax.stop_gradient(record)

    def transposed_integral(self, cotangent: _Curve, log_seed: Real) -> tuple[_Curve, Array]:
        from_above, record = self.integral(_Curve(*map(xp.flip, cotangent)))
        from_above = _Curve(*map(xp.flip, from_above))
        return self.plus(from_above, self.constant(log_seed)), record[:, ::-1]

    def log_totals(self, stack: _Curve) -> Real:
        return stack.log_scale[:, -1]

    def blank_record(self) -> Array:
        return xp.full((2, len(self.like)), LOG_ZERO, self.like.dtype)


def _curves(densities: Densities) -> _Curve:
    error = lax.stop_gradient(xp.minimum(error_of_shapes(densities), 1))
    return _Curve(densities.log_mass, densities.shape, error)


def forward_backward(components: OrderedComponents, densities: Densities) -> Weights:
    """Z and the sites' weights."""
    if components.partial_order is None:
        return _weights_of_chain(densities)
    return _weights_by_steps(components.steps, densities)


def log_normalizer(components: OrderedComponents, densities: Densities) -> Float[Array, ""]:
    """log Z, differentiable in the densities."""
    if components.partial_order is None:
        return integrals_of_chain(densities)[0]
    return _log_normalizer_by_steps(components.steps, densities)


def integrals_of_chain(densities: Densities) -> tuple[Float[Array, ""], _Curve, ByPanel]:
    """log Z; and for each site i of a chain, G_(i-1) and the log of G_i's gain in each panel."""
    curves = _Curve(densities.log_mass, densities.shape, densities.error)
    last, before, log_gains = along_chain(_Panels(densities.shape[0], False), curves)
    return last.log_scale[-1], before, log_gains


def _log_error_of_meeting(
    gain_below: ByPanel, error_below: ByPanel, gain_above: ByPanel, error_above: ByPanel
) -> ByPanel:
    """The log of the error in Z from two neighbours that share a panel. All arguments are logs.

    A gain from below times the next one from above bounds the weight of that meeting.
    """
    first = error_below + xp.maximum(gain_above, error_above)
    return xp.maximum(first, gain_below + error_above) + levels.LOG_2


def _weights_of_chain(densities: Densities) -> Weights:
    """The weights by integrating from both ends."""
    both_ways = jax.tree.map(lambda *x: xp.stack(x), densities, densities.mirrored())
    (log_z, _), before, gains = vmap(integrals_of_chain)(both_ways)
    below, above = _Curve(*(x[0] for x in before)), _Curve(*(xp.flip(x[1]) for x in before))
    times, curves = _Panels(densities.shape[0]).times, _curves(densities)
    error_below, error_above = (times(curves, g).log_error_of_gains() for g in (below, above))
    error = _log_error_of_meeting(
        gains[0, :-1], error_below[:-1], xp.flip(gains[1])[1:], error_above[1:]
    )
    error = xp.pad(error, ((0, 1), (0, 0)), constant_values=LOG_ZERO)
    log_scale = below.log_scale + above.log_scale - log_z
    return Weights(log_z, log_scale, below.shape * above.shape, computed_once(error - log_z))


def _weights_by_steps(steps: Steps, densities: Densities) -> Weights:
    """The weights by `backward`. Each integral's error is put down to its last site."""
    algebra = _Panels(densities.shape[0])
    below = forward(algebra, steps, _curves(densities))
    weights, above = backward(algebra, steps, below)
    errors = _log_error_of_meeting(*below.records.swapaxes(0, 1), *above.swapaxes(0, 1))
    peak = errors.max(0, keepdims=True)
    sites = xp.clip(steps.table[:, 0], 0, len(densities.shape) - 1)
    sums = updating(xp.zeros_like(densities.log_mass))[sites].add(xp.exp(errors - peak))
    errors = reversed_if(steps.is_reversed, xp.maximum(peak + xp.log(sums), LOG_ZERO))
    totals = algebra.log_totals(below.g)[:-1]
    return Weights(below.log_z, weights.log_scale, weights.shape, lax.stop_gradient(errors), totals)


@custom_jvp
def _log_normalizer_by_steps(steps: Steps, densities: Densities) -> Float[Array, ""]:
    return forward(_Panels(densities.shape[0]), steps, _curves(densities)).log_z


@_log_normalizer_by_steps.defjvp
def _log_normalizer_jvp(primals: Any, tangents: Any) -> tuple[Real, Real]:
    """log Z and its tangent, from the weights, which are its gradient.

    JAX's own reverse mode would copy all the slots at each step.
    """
    densities, change, weights = primals[1], tangents[1], _weights_by_steps(*primals)
    moved = densities.shape * change.log_mass[..., None] + change.shape
    shares = xp.exp(densities.log_mass + weights.log_scale)
    return weights.log_normalizer, (shares * legendre.integral(moved * weights.shape)).sum()
