"""The last step of every draw: check that the dtype and the cdfs could support it."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import lax

from .. import _faults
from .._components.chain import Chain, Sites
from .._components.log_scale import Rescaled
from .._faults import Cause, Fault
from .._special import levels
from .._special.floats import next_above, next_below
from .._special.fusion import anywhere
from .._special.levels import Mask, Real
from .._special.walks import climb, neighbours

MAX_LOG_ERROR = 1e-3
"""The largest rounding error in a log probability that a result may rest on."""
_MOST_EPSILONS = 32


def column(values: Real, like: Sites) -> Sites:
    """One value a site, shaped to broadcast against `like`."""
    return values.reshape(values.shape + (1,) * (like.ndim - 1))


def at_each(function: Callable[[Sites], Sites], *points: Sites) -> tuple[Sites, ...]:
    """Evaluate at several sets of points with one compiled copy of the function."""
    return jnp.unstack(function(jnp.stack(points, axis=1)), axis=1)


def settle(scale: Rescaled, t: Sites, x: Sites, skip: Mask | bool = False) -> tuple[Sites, Fault]:
    """Part the ties that rounding made in draws x, and report those that cannot be trusted.

    They were drawn as t. The results for draws marked `skip` are not to be used.
    """
    t, fault = _settle(scale.chain, t, skip)
    if scale.is_plain:
        return t, fault
    # The order was decided on t, so ties that this rounding makes bias nothing.
    chain = scale.original
    is_rounded = sites_to_look_at(chain, x).any(0) & jnp.logical_not(skip)
    parted = lax.cond(anywhere(is_rounded), lambda: _part_ties(chain, x), lambda: x)
    return parted, _faults.first(
        fault,
        _faults.flag(Cause.OVERFLOW, ~(x < levels.huge(x))),
        _faults.flag(Cause.UNRESOLVED, _is_displaced(parted, x)),
    )


def allowed_displacement(x: Any) -> Any:
    """How far the parting of ties may move each site, in JAX or NumPy: what rounding can excuse."""
    return _MOST_EPSILONS * levels.epsilon(x) * abs(x) + 2 * len(x) * levels.tiny(x)


def _is_displaced(parted: Sites, x: Sites) -> Mask:
    return jnp.abs(parted - x) > allowed_displacement(x)


def _settle(chain: Chain, x: Sites, skip: Mask | bool) -> tuple[Sites, Fault]:
    left, right = neighbours(chain.graph, x)
    low, high = (column(end, x) for end in chain.support())
    tied = (x <= left) | (x >= right)
    # Ties and ends are rare, and looking into them costs more than a draw.
    parted, unresolved = lax.cond(
        anywhere((tied | (x <= low) | (x >= high)).any(0) & jnp.logical_not(skip)),
        lambda: (_part_ties(chain, x), tied & too_coarse(chain, x)),
        lambda: (x, jnp.zeros_like(tied)),
    )
    unresolved |= _is_displaced(parted, x)
    left, right = neighbours(chain.graph, parted)
    fault = _faults.first(
        _faults.flag(Cause.OVERFLOW, jnp.abs(x) >= levels.huge(x)),
        _faults.flag(Cause.INACCURATE_CDF, jnp.isnan(x)),
        _faults.flag(Cause.UNRESOLVED, unresolved | (parted <= left) | (parted <= low)),
    )
    if not chain.tails_are_accurate:
        fault = _faults.first(
            fault, _faults.flag(Cause.INACCURATE_CDF, _cdf_misleads(chain, parted))
        )
    return parted, fault


def needs_a_look(x: Real, above: Real, low: Real, high: Real) -> Mask:
    """Where no site does, and the cdfs are ours, `settle` passes a draw unchanged."""
    return ~((low < x) & (x < high) & (x < above) & (jnp.abs(x) < levels.huge(x)))


def sites_to_look_at(chain: Chain, x: Sites) -> Mask:
    real = column(chain.real(), x)
    above = neighbours(chain.graph, jnp.where(real, x, jnp.inf))[1]
    return real & needs_a_look(x, above, *(column(end, x) for end in chain.support()))


def too_deep(level: Sites) -> Mask:
    """Whether a level is so far out that its rounding error changes the law."""
    return levels.epsilon(level) * jnp.abs(level) > MAX_LOG_ERROR


def _part_ties(chain: Chain, x: Sites) -> Sites:
    def up(bound: Real, site: tuple[Real, Real]) -> Real:
        return jnp.maximum(site[0], next_above(jnp.maximum(bound, site[1])))

    def down(bound: Real, site: tuple[Real, Real]) -> Real:
        return jnp.minimum(site[0], next_below(jnp.minimum(bound, site[1])))

    low, high = chain.support()
    x = climb(chain.graph, up, (x, low), x[0])
    return climb(chain.graph, down, (x, high), x[0], down=True)


def too_coarse(chain: Chain, x: Sites) -> Mask:
    """Whether one step between floats at x holds enough mass for a tie to bias the draw."""
    level_below, level_above = at_each(chain.to_level, next_below(x), next_above(x))
    # Levels diverge at an end of the support, so there the mass itself is judged.
    heavy = levels.log_mass(level_below, level_above) > math.log(MAX_LOG_ERROR)
    return jnp.where(_is_near_an_end(chain, x), heavy, level_above - level_below > 0.5)


def _is_near_an_end(chain: Chain, x: Sites) -> Mask:
    low, high = (column(end, x) for end in chain.support())
    return jnp.abs(jnp.minimum(x - low, high - x)) < 8 * (next_above(x) - next_below(x))


def crowds_an_end(chain: Chain, x: Sites) -> Mask:
    """Whether x is one of the few floats at an end that stand for much of a site's mass."""
    near = _is_near_an_end(chain, x)
    return lax.cond(anywhere(near), lambda: near & too_coarse(chain, x), lambda: near)


def _cdf_misleads(chain: Chain, x: Sites) -> Mask:
    """Whether the neighbours confine a site to where a cdf from elsewhere has lost its digits."""
    left, right = neighbours(chain.graph, x)
    level_left, level_right = at_each(chain.to_level, left, right)
    # Deep in a tail, 1 - cdf is a staircase: its slope must still agree with the density.
    depth = -0.75 * math.log(levels.epsilon(x))
    deep = (level_left > depth) | (level_right < -depth)
    from_left = level_left > 0
    point, level = jnp.where(from_left, left, right), jnp.maximum(level_left, -level_right)
    nudge = 0.01
    log_pdf, log_pdf_left, log_pdf_right = at_each(chain.log_pdf, x, left, right)
    step = nudge * jnp.exp(
        -levels.log_slope(level, jnp.where(from_left, log_pdf_left, log_pdf_right))
    )
    rise = jnp.subtract(*at_each(chain.to_level, point + step, point - step))
    low, high = (column(end, x) for end in chain.support())
    resolved = step > 100 * levels.epsilon(x) * jnp.abs(point)
    at_end = ~resolved & (jnp.minimum(point - low, high - point) < 1e4 * step) & jnp.isfinite(level)
    staircase = deep & ~at_end & ~(jnp.abs(rise / (2 * nudge) - 1) < 0.01)
    # Between the modes of a mixture the cdf is flat to rounding though the density is not.
    tilt = jnp.abs(log_pdf_left - log_pdf) + jnp.abs(log_pdf_right - log_pdf)
    return staircase | (levels.too_close(level_left, level_right) & (tilt > 0.5))
