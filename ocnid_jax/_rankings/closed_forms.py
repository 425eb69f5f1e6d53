"""The log probability of an observed order, for the two kinds of noise that need no quadrature.

They are a pair of normals, and Gumbels of one scale, which make the Plackett–Luce model. In that,
an item's *worth* is exp(loc / scale), and a set's is the sum of its members'.
"""

from typing import Any, NamedTuple

from jaxtyping import Array, Float

from .._backend import custom_jvp, lax, updating, xp
from .._components.ordered import OrderedComponents
from .._orders.steps import INTEGRATE, Observed, Steps, Top
from .._special import fast_log, normal
from .._special.fusion import anywhere, computed_once
from .._special.levels import Real
from .._special.scans import LOG_ZERO


def _parameters(components: OrderedComponents) -> tuple[Real, Real]:
    return components.map(lambda component: (component.loc, component.scale))


def normal_pair(components: OrderedComponents) -> Float[Array, ""]:
    """The order's log probability for normal components, of which at most two take part."""
    (loc, scale), top = _parameters(components), components.partial_order
    # JAX's `hypot` has wrong second derivatives where its arguments are equal.
    unit = lax.stop_gradient(xp.maximum(scale[0], scale[1]))
    width = unit * xp.sqrt((scale[0] / unit) ** 2 + (scale[1] / unit) ** 2)
    value = normal.log_cdf((loc[1] - loc[0]) / width)
    return (
        xp.where((top.present == 2) & (top.unseen < 2), value, 0) if isinstance(top, Top) else value
    )


class _Worth(NamedTuple):
    """A set's worth, as its highest loc and the sum relative to that one's term.

    Only differences of locs are taken, so neither their size nor their spread costs digits.
    """

    top: Real
    total: Real

    def relative_to(self, top: Real, rate: Real) -> Real:
        """The worth relative to that of an item whose loc is `top`. `rate` is 1 / scale."""
        return self.total * xp.exp(xp.where(self.total > 0, self.top - top, 0) * rate)

    def log_share_of(self, loc: Real, rate: Real) -> Real:
        """The log of an item's worth over the set's."""
        return (loc - self.top) * rate - fast_log.log(self.total)


def plackett_luce(components: OrderedComponents) -> Float[Array, ""]:
    """The order's log probability for Gumbel components of one scale. Steps must run from below.

    The largest of a set is each member in proportion to its worth, whatever the order of the rest.
    """
    loc, scale = _parameters(components)
    return _luce(components.partial_order, loc, scale[0])


@custom_jvp
def _luce(order: Observed | None, loc: Real, scale: Real) -> Real:
    return _with_slopes(order, loc, 1 / scale)[0]


@_luce.defjvp
def _luce_jvp(primals: Any, tangents: Any) -> tuple[Real, Real]:
    (order, loc, scale), (_, loc_tangent, scale_tangent) = primals, tangents
    value, slopes = _with_slopes(order, loc, 1 / scale)
    # The slopes sum to zero, so any origin will do; the steepest site's keeps most digits.
    cotangent = (slopes * (loc - loc[xp.argmax(xp.abs(slopes))])).sum() / scale
    return value, ((slopes / scale) * loc_tangent).sum() - cotangent / scale * scale_tangent


def _with_slopes(order: Observed | None, loc: Real, rate: Real) -> tuple[Real, Real]:
    """The order's log probability, and its derivative in each site's loc / scale."""
    nothing = _Worth(lax.stop_gradient(loc).min(), xp.zeros_like(loc[0]))
    if isinstance(order, Steps):
        return _with_slopes_by_steps(order, loc, rate, nothing)
    sites = xp.arange(len(loc))
    is_ranked = sites >= 0 if order is None else (order.unseen <= sites) & (sites < order.present)

    def add_site(below: _Worth, own: Real) -> tuple[_Worth, Any]:
        top = lax.stop_gradient(xp.maximum(below.top, own))
        old, new = below.relative_to(top, rate), xp.exp((own - top) * rate)
        return _Worth(top, old + new), (_Worth(top, old + new), old, new)

    def pass_down(cotangent: Real, site: tuple[Real, ...]) -> tuple[Real, Real]:
        is_ranked, total, old, new = site
        cotangent = (cotangent - is_ranked) / total
        return cotangent * old, is_ranked + cotangent * new

    worth, old, new = lax.scan(add_site, nothing, loc)[1]
    each = is_ranked.astype(loc.dtype), worth.total, old, new
    slopes = lax.scan(pass_down, nothing.total, each, reverse=True)[1]
    return xp.where(is_ranked, worth.log_share_of(loc, rate), 0).sum(), slopes


def _with_slopes_by_steps(
    steps: Steps, loc: Real, rate: Real, nothing: _Worth
) -> tuple[Real, Real]:
    """As `_with_slopes`, for any partial order: forward over its steps, and then back.

    Each slot holds its set's worth, and the log probability that the set is in order. Under `vmap`
    all take as many steps as the longest. Padding goes to the spare slot.
    """

    def evaluate(slots: Real, step: Array) -> tuple[Real, Real, list[_Worth]]:
        """The target's entry with this term alone, its old entry, and what its worth is made of."""
        site, (left, right, old) = step[0], slots[step[1:4]]
        is_product = (site < 0) & (step[3] >= 0)
        own = _Worth(xp.where(is_product, nothing.top, loc[site]), (~is_product).astype(loc.dtype))
        parts = [_Worth(*left[:2]), _Worth(*right[:2]), own]
        top = lax.stop_gradient(xp.stack([part.top for part in parts]).max())
        worth = _Worth(top, sum(part.relative_to(top, rate) for part in parts))  # type: ignore[arg-type]
        term = left[2] + right[2] + xp.where(site < 0, 0, worth.log_share_of(loc[site], rate))
        return xp.stack([*worth, term]), old, parts

    def forward(state: tuple[Array, Real]) -> tuple[Array, Real]:
        (done, slots), step = state, steps.table[state[0]]
        new, old, _ = evaluate(slots, step)
        new = xp.where(step[3] < 0, old, updating(new)[2].set(xp.logaddexp(old[2], new[2])))
        return done + 1, updating(slots, in_place=True)[step[3]].set(computed_once(new))

    empty, k = xp.stack([*nothing, nothing.total + LOG_ZERO]), len(steps.is_root)
    start = xp.int32(0), updating(xp.broadcast_to(empty, (k, 3)))[0, 2].set(0)
    count, slots = lax.while_loop(lambda state: anywhere(state[0] < steps.length), forward, start)

    def backward(done: Array, cotangents: Real) -> Real:
        """The cotangents with one more step undone.

        They are in each slot's log worth and log probability, and then in each site's log worth.
        """
        step = steps.table[count - 1 - done]
        (top, total, term), whole, parts = evaluate(slots, step)
        by_worth, by_probability = cotangents[step[3]]
        share = xp.where(step[3] < 0, 0, by_probability * xp.exp(term - whole[2]))
        own = xp.where(step[0] < 0, 0, share)
        cotangent = (xp.where((step[4] == INTEGRATE) | (step[0] < 0), by_worth, 0) - own) / total
        left, right, site = (cotangent * part.relative_to(top, rate) for part in parts)
        passed = xp.array([[left, share], [right, share], [site + own, 0]], loc.dtype)
        return updating(cotangents, in_place=True)[xp.append(step[1:3], k + step[0].clip(0))].add(
            computed_once(passed)
        )

    cotangents = updating(xp.zeros((k + len(loc), 2), loc.dtype))[:k, 1].set(
        steps.is_root.astype(loc.dtype)
    )
    slopes = lax.fori_loop(xp.int32(0), count, backward, cotangents)[k:, 0]
    return xp.where(steps.is_root, slots[:, 2], 0).sum(), slopes
