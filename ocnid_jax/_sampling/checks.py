"""The last step of every draw: check that the dtype and the cdfs could support it."""

import math
from collections.abc import Callable
from typing import Any

from .. import _faults
from .._backend import lax, xp
from .._components.log_scale import Rescaled
from .._components.ordered import OrderedComponents, Sites
from .._faults import Cause, Fault
from .._orders.walks import neighbours, scan_sites
from .._special import levels
from .._special.floats import next_above, next_below
from .._special.fusion import anywhere
from .._special.levels import Mask, Real

MAX_LOG_ERROR = 1e-3
"""The largest rounding error in a log probability that a result may rest on."""
_MOST_EPSILONS = 32


def column(values: Real, like: Sites) -> Sites:
    """One value for each site, shaped to broadcast against `like`."""
    return values.reshape(values.shape + (1,) * (like.ndim - 1))


def at_each(function: Callable[[Sites], Sites], *points: Sites) -> tuple[Sites, ...]:
    """The function's values at several sets of points, from one compiled copy of it."""
    return xp.unstack(function(xp.stack(points, axis=1)), axis=1)


def check_draws(
    scale: Rescaled, t: Sites, x: Sites, skip: Mask | bool = False
) -> tuple[Sites, Fault]:
    """The draws x with any ties from rounding separated, and the fault of each draw.

    t is the same draws on the scale where they were made. The results for draws marked `skip` are
    not to be used.
    """
    t, fault = _check_on_own_scale(scale.components, t, skip)
    if scale.is_identity:
        return t, fault
    # The order was decided on t, so ties that this rounding makes bias nothing.
    components = scale.original
    is_rounded = _is_tied_or_on_an_end(components, x).any(0) & xp.logical_not(skip)
    separated = lax.cond(anywhere(is_rounded), lambda: _separate_ties(components, x), lambda: x)
    return separated, _faults.first(
        fault,
        _faults.flag(Cause.OVERFLOW, ~(x < levels.huge(x))),
        _faults.flag(Cause.UNRESOLVED, _is_displaced(separated, x)),
    )


def allowed_displacement(x: Any) -> Any:
    """How far a site may move when ties are separated: as far as rounding can explain.

    x may be an array of JAX or of NumPy.
    """
    return _MOST_EPSILONS * levels.epsilon(x) * abs(x) + 2 * len(x) * levels.tiny(x)


def _is_displaced(separated: Sites, x: Sites) -> Mask:
    return xp.abs(separated - x) > allowed_displacement(x)


def _check_on_own_scale(
    components: OrderedComponents, x: Sites, skip: Mask | bool
) -> tuple[Sites, Fault]:
    """`check_draws`, on the scale where the draws were made."""
    left, right = neighbours(components.partial_order, x)
    low, high = (column(end, x) for end in components.support())
    tied = (x <= left) | (x >= right)
    # Ties and ends are rare, and looking into them costs more than a draw.
    separated, unresolved = lax.cond(
        anywhere((tied | (x <= low) | (x >= high)).any(0) & xp.logical_not(skip)),
        lambda: (_separate_ties(components, x), tied & too_coarse(components, x)),
        lambda: (x, xp.zeros_like(tied)),
    )
    unresolved |= _is_displaced(separated, x)
    left, right = neighbours(components.partial_order, separated)
    fault = _faults.first(
        _faults.flag(Cause.OVERFLOW, xp.abs(x) >= levels.huge(x)),
        _faults.flag(Cause.INACCURATE_CDF, xp.isnan(x)),
        _faults.flag(Cause.UNRESOLVED, unresolved | (separated <= left) | (separated <= low)),
    )
    if not components.tails_are_accurate:
        fault = _faults.first(
            fault, _faults.flag(Cause.INACCURATE_CDF, _cdf_misleads(components, separated))
        )
    return separated, fault


def _is_tied_or_on_an_end(components: OrderedComponents, x: Sites) -> Mask:
    low, high = (column(end, x) for end in components.support())
    above = neighbours(components.partial_order, x)[1]
    return ~((low < x) & (x < high) & (x < above) & (xp.abs(x) < levels.huge(x)))


def too_deep(level: Sites) -> Mask:
    """Whether a level is so far out that its rounding error changes the law."""
    return levels.epsilon(level) * xp.abs(level) > MAX_LOG_ERROR


def _separate_ties(components: OrderedComponents, x: Sites) -> Sites:
    """x, moved by as few floats as make it strictly ordered and strictly inside the supports."""

    def up(bound: Real, site: tuple[Real, Real]) -> Real:
        return xp.maximum(site[0], next_above(xp.maximum(bound, site[1])))

    def down(bound: Real, site: tuple[Real, Real]) -> Real:
        return xp.minimum(site[0], next_below(xp.minimum(bound, site[1])))

    low, high = components.support()
    x = scan_sites(components.partial_order, up, (x, low), x[0])
    return scan_sites(components.partial_order, down, (x, high), x[0], down=True)


def too_coarse(components: OrderedComponents, x: Sites) -> Mask:
    """Whether one step between floats at x holds enough mass for a tie to bias the draw."""
    level_below, level_above = at_each(components.to_level, next_below(x), next_above(x))
    # Levels diverge at an end of the support, so there the mass itself is judged.
    heavy = levels.log_mass(level_below, level_above) > math.log(MAX_LOG_ERROR)
    return xp.where(_is_near_an_end(components, x), heavy, level_above - level_below > 0.5)


def _is_near_an_end(components: OrderedComponents, x: Sites) -> Mask:
    low, high = (column(end, x) for end in components.support())
    return xp.abs(xp.minimum(x - low, high - x)) < 8 * (next_above(x) - next_below(x))


def crowds_an_end(components: OrderedComponents, x: Sites) -> Mask:
    """Whether x is one of the few floats at an end that stand for much of a site's mass."""
    near = _is_near_an_end(components, x)
    return lax.cond(anywhere(near), lambda: near & too_coarse(components, x), lambda: near)


def _cdf_misleads(components: OrderedComponents, x: Sites) -> Mask:
    """Whether the neighbours confine a site to where a cdf from elsewhere has lost its digits."""
    left, right = neighbours(components.partial_order, x)
    level_left, level_right = at_each(components.to_level, left, right)
    # Deep in a tail, 1 - cdf is a staircase: its slope must still agree with the density.
    depth = -0.75 * math.log(levels.epsilon(x))
    deep = (level_left > depth) | (level_right < -depth)
    from_left = level_left > 0
    point, level = xp.where(from_left, left, right), xp.maximum(level_left, -level_right)
    nudge = 0.01
    log_pdf, log_pdf_left, log_pdf_right = at_each(components.log_pdf, x, left, right)
    step = nudge * xp.exp(
        -levels.log_slope(level, xp.where(from_left, log_pdf_left, log_pdf_right))
    )
    rise = xp.subtract(*at_each(components.to_level, point + step, point - step))
    low, high = (column(end, x) for end in components.support())
    resolved = step > 100 * levels.epsilon(x) * xp.abs(point)
    at_end = ~resolved & (xp.minimum(point - low, high - point) < 1e4 * step) & xp.isfinite(level)
    staircase = deep & ~at_end & ~(xp.abs(rise / (2 * nudge) - 1) < 0.01)
    # Between the modes of a mixture the cdf is flat to rounding though the density is not.
    variation = xp.abs(log_pdf_left - log_pdf) + xp.abs(log_pdf_right - log_pdf)
    return staircase | (levels.too_close(level_left, level_right) & (variation > 0.5))
