"""The lower and upper paths at time zero, and when they count as coupled."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from ... import _faults
from ..._components.chain import Sites
from ..._components.log_scale import Rescaled
from ..._faults import Cause, Fault
from ..._special import levels
from ..._special.levels import Mask, Real
from ..._special.walks import neighbours
from ..audit import settle, sites_to_look_at, too_deep

_SHARE_OF_SPREAD = 1e-6


class Bracket(NamedTuple):
    lower: Sites
    upper: Sites

    def midpoint(self) -> Sites:
        return self.lower + (self.upper - self.lower) / 2


class PaperRule(NamedTuple):
    """The sum of the squared gaps is below eps."""

    scale: Rescaled
    eps: Float[Array, ""]

    def apart(self, bracket: Bracket) -> Mask:
        squares = (self.scale.back(bracket.upper) - self.scale.back(bracket.lower)) ** 2
        # On a log scale an end of the support is at infinity, where a bracket has no midpoint.
        if not self.scale.is_plain:
            squares = jnp.where(jnp.isfinite(bracket.midpoint()), squares, jnp.inf)
        return ~(squares.sum(0) < self.eps)[None] & ~(squares < squares.max(0, keepdims=True))


class SpreadRule(NamedTuple):
    """Each gap is a tiny share of its coordinate's spread, or as small as the dtype allows.

    The spread is the room between the neighbours, but no more than the component's own width,
    which is read off its density: 0.4 / f is the standard deviation at the centre of a normal.
    """

    scale: Rescaled

    def apart(self, bracket: Bracket) -> Mask:
        chain, x = self.scale.chain, bracket.midpoint()
        left, right = (jnp.where(jnp.isinf(end), x, end) for end in neighbours(chain.graph, x))
        room = right - left
        own = 0.4 * jnp.exp(-chain.log_pdf(x))
        eps = levels.epsilon(x)
        floats = 2 * eps * (jnp.abs(x) if self.scale.is_plain else 1 + jnp.abs(x))
        allowed = max(_SHARE_OF_SPREAD, 64 * eps) * jnp.fmin(room, own) + floats
        return ~((jnp.abs(bracket.upper - bracket.lower) <= allowed) & jnp.isfinite(x))


Rule = PaperRule | SpreadRule


def keep_valid(x: Real, is_lower: Mask) -> Real:
    """A lower path that overflows to inf would bound nothing; nor would an upper one at -inf."""
    return jnp.where(is_lower, jnp.minimum(x, levels.huge(x)), jnp.maximum(x, -levels.huge(x)))


def coupling_fault(rule: Rule, bracket: Bracket) -> Fault:
    """Zero once coupled; NO_COUPLING while an earlier start may help."""
    lower, upper = map(rule.scale.back, bracket)
    limit = levels.huge(lower)
    return _faults.first(
        _faults.flag(Cause.OVERFLOW, (lower >= limit) | (upper <= -limit)),
        _faults.flag(Cause.INACCURATE_CDF, jnp.isnan(lower) | jnp.isnan(upper)),
        _faults.flag(Cause.NO_COUPLING, rule.apart(bracket)),
    )


def conclude(rule: Rule, bracket: Bracket, audit: bool) -> tuple[Sites, Bracket, Fault]:
    """On the user's scale, the draw and a bracket that holds it despite rounding; and its fault."""
    scale, t = rule.scale, bracket.midpoint()
    ends = [scale.back(path) for path in bracket]
    value = Bracket(*ends).midpoint()
    if audit:
        value, fault = settle(scale, t, value)
    else:
        doubtful = sites_to_look_at(scale.chain, t) | sites_to_look_at(scale.original, value)
        fault = _faults.flag(Cause.UNAUDITED, doubtful)
    # That far out the log density is about the level, and it is much cheaper.
    deep = _faults.flag(Cause.TOO_DEEP, too_deep(scale.chain.log_pdf(t)))
    lower = jnp.minimum(jnp.minimum(*ends), value)
    upper = jnp.maximum(jnp.maximum(*ends), value)
    return value, Bracket(lower, upper), _faults.first(coupling_fault(rule, bracket), fault, deep)
