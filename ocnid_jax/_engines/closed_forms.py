"""The log probability of an observed order, for the two kinds of noise that need no quadrature."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from .._components.chain import Chain
from .._orders.observed import Stepped, Top
from .._orders.steps import Steps
from .._special import fast_log, normal
from .._special.levels import Real
from .._special.scans import LOG_ZERO


def _parameters(chain: Chain) -> tuple[Real, Real]:
    return chain.map(lambda component: (component.loc, component.scale))


def normal_pair(chain: Chain) -> Float[Array, ""]:
    """For normal components, of which at most two take part."""
    (loc, scale), top = _parameters(chain), chain.graph
    value = normal.log_cdf((loc[1] - loc[0]) / jnp.hypot(scale[0], scale[1]))
    return (
        jnp.where((top.present == 2) & (top.unseen < 2), value, 0)
        if isinstance(top, Top)
        else value
    )


class _Worth(NamedTuple):
    """A set's Σ exp(loc / scale), as its highest loc and the sum relative to that one's term.

    Only differences of locs are taken, so neither their size nor their spread costs digits.
    """

    top: Real
    total: Real

    def joined(self, other: "_Worth", rate: Real) -> "_Worth":
        top = lax.stop_gradient(jnp.maximum(self.top, other.top))
        return _Worth(top, self.under(top, rate) + other.under(top, rate))

    def under(self, top: Real, rate: Real) -> Real:
        return self.total * jnp.exp(jnp.where(self.total > 0, self.top - top, 0) * rate)

    def log_share_of(self, loc: Real, rate: Real) -> Real:
        return (loc - self.top) * rate - fast_log.log(self.total)


def plackett_luce(chain: Chain) -> Float[Array, ""]:
    """For Gumbel components of one scale. Steps must run from below.

    The largest of a set is each member in proportion to its worth, whatever the order of the rest.
    """
    (loc, scale), order = _parameters(chain), chain.graph
    rate, nothing = 1 / scale[0], _Worth(lax.stop_gradient(loc).min(), jnp.zeros_like(loc[0]))
    if isinstance(order, Stepped):
        return _over_extensions(order.steps, loc, rate, nothing)

    def add_site(below: _Worth, own: Real) -> tuple[_Worth, _Worth]:
        return (below.joined(_Worth(own, jnp.ones_like(own)), rate),) * 2

    terms = lax.scan(add_site, nothing, loc)[1].log_share_of(loc, rate)
    if isinstance(order, Top):
        sites = jnp.arange(chain.size)
        terms = jnp.where((order.unseen <= sites) & (sites < order.present), terms, 0)
    return terms.sum()


def _over_extensions(steps: Steps, loc: Real, rate: Real, nothing: _Worth) -> Real:
    """Each slot holds its set's worth, and the log probability that the set is in order."""

    def take_step(slots: Real, step: Array) -> tuple[Real, Any]:
        site, (left, right, old) = step[0], slots[step[1:4]]
        worth = _Worth(*left[:2]).joined(_Worth(*right[:2]), rate)
        # The padding's spare slot counts a site too, so that no total is zero.
        is_product = (site < 0) & (step[3] >= 0)
        own = _Worth(jnp.where(is_product, nothing.top, loc[site]), (~is_product).astype(loc.dtype))
        worth = worth.joined(own, rate)
        term = left[2] + right[2] + jnp.where(site < 0, 0, worth.log_share_of(loc[site], rate))
        entry = jnp.stack([*worth, jnp.logaddexp(old[2], term)])
        return slots.at[step[3]].set(jnp.where(step[3] < 0, old, entry)), None

    empty = jnp.stack([*nothing, nothing.total + LOG_ZERO])
    slots = jnp.broadcast_to(empty, (len(steps.is_root), 3)).at[0, 2].set(0)
    return jnp.where(steps.is_root, lax.scan(take_step, slots, steps.table)[0][:, 2], 0).sum()
