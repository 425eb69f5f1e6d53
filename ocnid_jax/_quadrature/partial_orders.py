"""The adaptive quadrature's recursion on an order that is not a chain."""

from typing import Any, NamedTuple

from jaxtyping import Array, Float

from .._backend import custom_jvp, lax, updating, xp
from .._orders.steps import Steps
from .._recursion import Forward, backward, forward
from .._special import fast_log, legendre
from .._special.fusion import computed_once
from .._special.levels import Real
from .._special.scans import LOG_ZERO, reversed_if
from .integrals import Densities, Weights, accumulate, error_of_shapes, gain, log_error_of_meeting


class _Curve(NamedTuple):
    """A function of x on the panels, or a stack of them."""

    log_scale: Float[Array, "... panels"]
    shape: Float[Array, "... panels nodes"]
    """Its values at the nodes, divided by the panel's scale."""
    error: Float[Array, "... panels"]
    """The share of its scale that the components' shapes may have wrong."""


class _Panels(NamedTuple):
    """The algebra of curves. A record has the logs of an integral's gains, and of their errors."""

    like: Float[Array, "panels nodes"]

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
        log_gain, progress = gain(f.log_scale, f.shape, 0, 1)  # type: ignore[arg-type]
        error = xp.minimum(legendre.roughness(f.shape) + f.error, 1)
        record = xp.stack([log_gain, f.log_scale + fast_log.log(error)])
        integral = _Curve(*accumulate(log_gain, progress), xp.zeros_like(f.error))
        return integral, lax.stop_gradient(record)

    def transposed_integral(self, cotangent: _Curve, log_seed: Real) -> tuple[_Curve, Array]:
        from_above, record = self.integral(_Curve(*map(xp.flip, cotangent)))
        return self.plus(_Curve(*map(xp.flip, from_above)), self.constant(log_seed)), record[
            :, ::-1
        ]

    def log_totals(self, stack: _Curve) -> Real:
        return stack.log_scale[:, -1]

    def blank_record(self) -> Array:
        return xp.full((2, len(self.like)), LOG_ZERO, self.like.dtype)


def _forward(steps: Steps, densities: Densities) -> tuple[_Panels, Forward[_Curve]]:
    algebra = _Panels(densities.shape[0])
    error = lax.stop_gradient(xp.minimum(error_of_shapes(densities), 1))
    return algebra, forward(algebra, steps, _Curve(densities.log_mass, densities.shape, error))


@custom_jvp
def log_normalizer(steps: Steps, densities: Densities) -> Float[Array, ""]:
    return _forward(steps, densities)[1].log_z


@log_normalizer.defjvp
def _log_normalizer_jvp(primals: Any, tangents: Any) -> tuple[Real, Real]:
    """log Z and its tangent, from the weights, which are its gradient.

    JAX's own reverse mode would copy all the slots at each step.
    """
    densities, change, weights = primals[1], tangents[1], forward_backward(*primals)
    moved = densities.shape * change.log_mass[..., None] + change.shape
    shares = xp.exp(densities.log_mass + weights.log_scale)
    return weights.log_normalizer, (shares * legendre.integral(moved * weights.shape)).sum()


def forward_backward(steps: Steps, densities: Densities) -> Weights:
    """Z and the sites' weights. Each integral's error is put down to its last site."""
    algebra, below = _forward(steps, densities)
    weights, above = backward(algebra, steps, below)
    errors = log_error_of_meeting(*below.records.swapaxes(0, 1), *above.swapaxes(0, 1))
    peak = errors.max(0, keepdims=True)
    sites = xp.clip(steps.table[:, 0], 0, len(densities.shape) - 1)
    sums = updating(xp.zeros_like(densities.log_mass))[sites].add(xp.exp(errors - peak))
    errors = reversed_if(steps.is_reversed, xp.maximum(peak + xp.log(sums), LOG_ZERO))
    totals = algebra.log_totals(below.g)[:-1]
    return Weights(below.log_z, weights.log_scale, weights.shape, lax.stop_gradient(errors), totals)
