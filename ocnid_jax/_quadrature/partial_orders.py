"""The nested integrals on an order that is not a chain, by its `Steps`.

A row's terms are summed at the nodes, and then integrated once. The way back does the same for H,
the weight of all the other sites if the row's top is at x, over Z.
"""

from typing import Any, NamedTuple

import jax
from jaxtyping import Array, Float

from .._backend import custom_jvp, lax, xp
from .._orders.steps import Steps
from .._special import fast_log, legendre
from .._special.fusion import computed_once
from .._special.levels import Real
from .._special.scans import LOG_ZERO, fold_first, reversed_if
from .integrals import Densities, Weights, accumulate, error_of_shapes, gain, log_error_of_meeting


class _Curve(NamedTuple):
    """A function on the panels, or a stack of them."""

    log_scale: Float[Array, "... panels"]
    shape: Float[Array, "... panels nodes"]
    """Its values over that scale."""
    error: Float[Array, "... panels"]
    """The share of its scale that the components' shapes may have wrong."""

    @classmethod
    def constant(cls, log_value: Real | float, like: "_Curve", *stack: int) -> "_Curve":
        values = zip(like, (log_value, 1, 0), strict=True)
        return cls(*(xp.full((*stack, *x.shape), value, x.dtype) for x, value in values))

    def times(self, other: "_Curve") -> "_Curve":
        log_scale = xp.maximum(self.log_scale + other.log_scale, LOG_ZERO)
        return _Curve(log_scale, self.shape * other.shape, self.error + other.error)

    def plus(self, other: "_Curve") -> "_Curve":
        logs = computed_once(self.log_scale), computed_once(other.log_scale)
        peak = lax.stop_gradient(xp.maximum(*logs))
        own, others = (xp.exp(x - peak) for x in logs)
        a, b = own / (own + others), others / (own + others)
        return _Curve(
            peak + fast_log.log(own + others),
            a[:, None] * self.shape + b[:, None] * other.shape,
            a * self.error + b * other.error,
        )

    def mirrored(self) -> "_Curve":
        return _Curve(*map(xp.flip, self))

    def integral(self) -> tuple["_Curve", Float[Array, "2 panels"]]:
        """From below; with the logs of its gain over each panel, and of that gain's error."""
        log_gain, progress = gain(self.log_scale, self.shape, 0, 1)  # type: ignore[arg-type]
        error = xp.minimum(legendre.roughness(self.shape) + self.error, 1)
        found = xp.stack([log_gain, self.log_scale + fast_log.log(lax.stop_gradient(error))])
        return _Curve(*accumulate(log_gain, progress), xp.zeros_like(self.error)), found


def _get(stack: Any, index: Array | int) -> Any:
    return jax.tree.map(lambda x: x[index], stack)


def _put(stack: Any, index: Array, entry: Any) -> Any:
    return jax.tree.map(lambda x, y: lax.dynamic_update_index_in_dim(x, y, index, 0), stack, entry)


def _ascend(steps: Steps, densities: Densities) -> tuple[_Curve, _Curve, Array]:
    """The sites' densities, each slot's G, and what its integral found."""
    error = lax.stop_gradient(xp.minimum(error_of_shapes(densities), 1))
    sites = reversed_if(steps.is_reversed, _Curve(densities.log_mass, densities.shape, error))
    nothing, count = _Curve.constant(LOG_ZERO, _get(sites, 0)), len(steps.is_root)
    unknown = xp.stack([nothing.log_scale] * 2)

    def take_step(state: tuple[Any, _Curve], step: Array) -> tuple[Any, ...]:
        (slots, integrand), (site, left, right, target, is_last) = state, step
        product = _get(slots[0], left).times(_get(slots[0], right))

        def by_site() -> tuple[Any, _Curve]:
            grown = integrand.plus(_get(sites, site).times(product))
            return lax.cond(
                is_last == 1,
                lambda: (grown.integral(), nothing),
                lambda: ((product, unknown), grown),
            )

        entry, rest = lax.cond(site >= 0, by_site, lambda: ((product, unknown), integrand))
        return _put(slots, target, entry), rest

    blank = _Curve.constant(0, nothing, count), xp.broadcast_to(unknown, (count, *unknown.shape))
    return sites, *fold_first(steps.length, take_step, (blank, nothing), steps.table)[0]


@custom_jvp
def log_normalizer(steps: Steps, densities: Densities) -> Float[Array, ""]:
    return xp.where(steps.is_root, _ascend(steps, densities)[1].log_scale[:, -1], 0).sum()


@log_normalizer.defjvp
def _log_normalizer_jvp(primals: Any, tangents: Any) -> tuple[Real, Real]:
    """The weights are the gradient. Reversing the steps would copy all the slots at each one."""
    densities, change, weights = primals[1], tangents[1], forward_backward(*primals)
    moved = densities.shape * change.log_mass[..., None] + change.shape
    shares = xp.exp(densities.log_mass + weights.log_scale)
    return weights.log_normalizer, (shares * legendre.integral(moved * weights.shape)).sum()


def forward_backward(steps: Steps, densities: Densities) -> Weights:
    sites, slots, found_below = _ascend(steps, densities)
    nothing, totals = _Curve.constant(LOG_ZERO, _get(sites, 0)), slots.log_scale[:, -1]
    seeds, m = xp.where(steps.is_root, -totals, LOG_ZERO), len(densities.shape)

    def undo_step(state: tuple[Any, ...], step: Array) -> tuple[Any, ...]:
        """`cotangents` holds, for each slot, the integrand of its H."""
        (cotangents, weights, above), (site, left, right, target, is_last) = state, step
        own, first, second = xp.maximum(site, 0), _get(slots, left), _get(slots, right)
        cotangent, *old = (
            _get(cotangents, target),
            _get(cotangents, left),
            _get(cotangents, right),
            _get(weights, own),
        )
        below = found_below[target]

        def pass_on(cotangent: _Curve) -> tuple[_Curve, _Curve]:
            more = lax.cond(right > 0, lambda: old[1].plus(cotangent.times(first)), lambda: old[1])
            return old[0].plus(cotangent.times(second)), more

        def from_above() -> tuple[_Curve, Real]:
            integral, found = cotangent.mirrored().integral()
            log_error = lax.stop_gradient(log_error_of_meeting(*below, *found[:, ::-1]))
            seed = _Curve.constant(seeds[target], cotangent)
            return integral.mirrored().plus(seed), xp.logaddexp(old[2][1], log_error)

        def by_site() -> tuple[Any, ...]:
            h, log_error = lax.cond(is_last == 1, from_above, lambda: (above, old[2][1]))
            weight = old[2][0].plus(h.times(first).times(second))
            return *pass_on(_get(sites, site).times(h)), (weight, log_error), h

        # XLA updates the stacks in place only if a `cond` stands between their reads and writes.
        *new, above = lax.cond(site >= 0, by_site, lambda: (*pass_on(cotangent), old[2], above))
        cotangents = _put(_put(cotangents, left, new[0]), right, new[1])
        return cotangents, _put(weights, own, new[2]), above

    cotangents, weights = (_Curve.constant(LOG_ZERO, nothing, n) for n in (len(totals), m))
    start = cotangents, (weights, weights.log_scale), nothing
    _, (weights, errors), _ = fold_first(steps.length, undo_step, start, steps.table, reverse=True)
    log_scale, shape, errors = reversed_if(
        steps.is_reversed, (weights.log_scale, weights.shape, errors)
    )
    return Weights(xp.where(steps.is_root, totals, 0).sum(), log_scale, shape, errors, totals)
