"""The lower and upper paths at time zero, and when they count as coupled."""

from typing import NamedTuple

from jaxtyping import Array, Float

from ... import _faults
from ..._backend import xp
from ..._components.log_scale import Rescaled
from ..._components.ordered import Sites
from ..._faults import Cause, Fault
from ..._orders.walks import neighbours
from ..._special import levels
from ..._special.levels import Mask, Real
from ..checks import check_draws, too_deep

_SHARE_OF_SPREAD = 1e-6
_MOST_ROOM = 100
"""The most room that counts as a site's spread, in distances to its nearer neighbour."""


class Bracket(NamedTuple):
    """The lower and upper paths at one time. The exact draw lies between them."""

    lower: Sites
    upper: Sites

    def midpoint(self) -> Sites:
        return self.lower + (self.upper - self.lower) / 2


class PaperRule(NamedTuple):
    """Paths have coupled if the sum of their squared gaps is below eps."""

    scale: Rescaled
    eps: Float[Array, ""]

    def apart(self, bracket: Bracket) -> Mask:
        """Marks the sites with the widest gap, in each draw that has not coupled."""
        squares = (self.scale.back(bracket.upper) - self.scale.back(bracket.lower)) ** 2
        # On a log scale an end of the support is at infinity, where a bracket has no midpoint.
        if not self.scale.is_identity:
            squares = xp.where(xp.isfinite(bracket.midpoint()), squares, xp.inf)
        return ~(squares.sum(0) < self.eps)[None] & ~(squares < squares.max(0, keepdims=True))


class SpreadRule(NamedTuple):
    """Paths have coupled if each gap is a tiny share of its site's spread, or just rounding.

    The spread is the room between the neighbours, but no more than the component's own width,
    which is read off its density: 0.4 / f is the standard deviation at the centre of a normal.
    """

    scale: Rescaled

    def apart(self, bracket: Bracket) -> Mask:
        """Marks each site whose gap is too wide."""
        components, x = self.scale.components, bracket.midpoint()
        left, right = neighbours(components.partial_order, x)
        room = xp.where(xp.isinf(right), x, right) - xp.where(xp.isinf(left), x, left)
        # In a tail the density is no guide, and one far neighbour would then allow any gap.
        room = xp.minimum(room, _MOST_ROOM * xp.minimum(x - left, right - x))
        own = 0.4 * xp.exp(-components.log_pdf(x))
        eps = levels.epsilon(x)
        floats = 2 * eps * (xp.abs(x) if self.scale.is_identity else 1 + xp.abs(x))
        allowed = max(_SHARE_OF_SPREAD, 64 * eps) * xp.fmin(room, own) + floats
        return ~((xp.abs(bracket.upper - bracket.lower) <= allowed) & xp.isfinite(x))


Rule = PaperRule | SpreadRule


def keep_valid(x: Real, is_lower: Mask) -> Real:
    """x, with the lower path kept below inf and the upper above -inf.

    A path that overflowed to there would bound nothing.
    """
    return xp.where(is_lower, xp.minimum(x, levels.huge(x)), xp.maximum(x, -levels.huge(x)))


def coupling_fault(rule: Rule, bracket: Bracket) -> Fault:
    """Each draw's fault: zero once coupled, and NO_COUPLING while an earlier start may help."""
    lower, upper = map(rule.scale.back, bracket)
    limit = levels.huge(lower)
    return _faults.first(
        _faults.flag(Cause.OVERFLOW, (lower >= limit) | (upper <= -limit)),
        _faults.flag(Cause.INACCURATE_CDF, xp.isnan(lower) | xp.isnan(upper)),
        _faults.flag(Cause.NO_COUPLING, rule.apart(bracket)),
    )


def conclude(rule: Rule, bracket: Bracket) -> tuple[Sites, Bracket, Fault]:
    """The draw on the user's scale, a bracket that holds it despite rounding, and its fault."""
    scale, t = rule.scale, bracket.midpoint()
    ends = [scale.back(path) for path in bracket]
    value, fault = check_draws(scale, t, Bracket(*ends).midpoint())
    # That far out the log density is about the level, and it is much cheaper.
    deep = _faults.flag(Cause.TOO_DEEP, too_deep(scale.components.log_pdf(t)))
    lower = xp.minimum(xp.minimum(*ends), value)
    upper = xp.maximum(xp.maximum(*ends), value)
    return value, Bracket(lower, upper), _faults.first(coupling_fault(rule, bracket), fault, deep)
