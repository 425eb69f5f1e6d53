"""Gamma-like components on a log or logit scale, where floats can hold their mass.

Half of a Gamma(0.001) law lies below the smallest float. One rising map of all the coordinates
changes neither their order nor Z.
"""

import dataclasses
from typing import Any, NamedTuple

from .._backend import lax, special, xp
from .._special import levels
from .._special.elementary import (
    log_odds_over,
    log_over_exp,
    log_over_quotient,
    log_ratio,
    scaled_exp,
)
from .._special.levels import Real
from .families.family import Family
from .families.gamma import Beta, Gamma, InverseGamma
from .families.hazard import Exponential, Weibull
from .families.logs import LogBeta, LogGamma, LogitBeta, LogWeibull
from .families.normal import HalfNormal, LogNormal, Normal
from .families.wrappers import Cut
from .ordered import OrderedComponents

_GAMMA_LIKE = (Gamma, InverseGamma, Beta)
_POSITIVE = (*_GAMMA_LIKE, Exponential, Weibull, HalfNormal, LogNormal)


class Rescaled(NamedTuple):
    """Components on the scale t that the engines work on, and the maps between that and x."""

    components: OrderedComponents
    original: OrderedComponents
    unit: Real | None = None
    """The x, or the odds, at t = 0. None if t is x itself."""

    @property
    def is_identity(self) -> bool:
        """Whether t is x itself."""
        return self.unit is None

    @property
    def _is_logit(self) -> bool:
        return type(_uncut(self.components.groups[0])) is LogitBeta

    def onto(self, x: Real) -> Real:
        """The t of each x; infinite for an x outside the domain of the log or logit."""
        if self.unit is None:
            return x
        inside = (x > 0) & (x < (1 if self._is_logit else xp.inf))
        safe = xp.where(inside, x, 0.5)
        t = log_odds_over(safe, self.unit) if self._is_logit else log_ratio(safe, self.unit)
        return xp.where(inside, t, xp.where(x > 0, xp.inf, -xp.inf).astype(x.dtype))

    def back(self, t: Real) -> Real:
        """The x of each t."""
        if self.unit is None:
            return t
        x = scaled_exp(self.unit, t)
        return xp.where(x < 1, x / (1 + x), 1 - 1 / (1 + x)) if self._is_logit else x

    def log_distance(self, t: Real, other: Real) -> Real:
        """log |x - x'| between two points, even where floats cannot hold x or tell them apart."""
        if self.unit is None:
            return xp.log(xp.abs(t / 2 - other / 2)) + levels.LOG_2
        low, high = (pick(t, other) + xp.log(self.unit) for pick in (xp.minimum, xp.maximum))
        size = special.log_sigmoid(high) + special.log_sigmoid(-low) if self._is_logit else high
        return size + xp.log(-xp.expm1(-xp.abs(t - other)))


def _uncut(group: Family) -> Family:
    return group.base if type(group) is Cut else group


def _centre(group: Any) -> tuple[Real, Real, Real]:
    """The numerator and denominator of the x, or the odds, at the mode of t; and t's precision."""
    one = xp.ones(group.batch_shape, group.dtype)
    match group:
        case Beta(a, b):
            return a, b, xp.minimum(a, b)
        case Gamma(a, rate):
            return a, rate, a
        case InverseGamma(a, scale):
            return scale, a, a
        case Weibull(power, scale):
            return scale, one, power**2
        case LogNormal(loc, scale):
            return xp.exp(loc), one, scale**-2
        case Exponential(rate):
            return one, rate, one
    return group.scale, one, 2 * one


def on_log_scale(components: OrderedComponents) -> Rescaled:
    """The components on a log or logit scale if they need one, and otherwise as they are.

    They need one if any is a gamma, inverse gamma or beta, and all are of the positive families
    that are listed here. The scale is the logit if all are betas.
    """
    groups = list(map(_uncut, components.groups))
    kinds = set(map(type, groups))
    if not (kinds & set(_GAMMA_LIKE) and kinds <= set(_POSITIVE)):
        return Rescaled(components, components)
    only_betas = kinds == {Beta}
    numerator, denominator, precision = map(xp.concatenate, zip(*map(_centre, groups), strict=True))
    centre = numerator / denominator
    precision = xp.where((centre > 0) & (centre < xp.inf), precision, -1)
    # Floats are densest at 0: put the narrowest law there, or else the betas' upper end.
    unit = lax.stop_gradient(centre[xp.argmax(precision)])
    if Beta in kinds and not only_betas:
        unit = xp.ones_like(unit)

    def convert(group: Any) -> Family:
        centre = -log_over_quotient(unit, *_centre(group)[:2])
        one = xp.ones_like(centre)
        match group:
            case LogNormal(loc, scale):
                return Normal(-log_over_exp(unit, loc), scale)
            case Exponential():
                return LogWeibull(centre, one)
            case Weibull(power, _):
                return LogWeibull(centre, power)
            case HalfNormal():
                return LogGamma(one / 2, centre, 2 * one)
            case Beta(a, b):
                return (LogitBeta if only_betas else LogBeta)(a, b, centre)
        return LogGamma(group.concentration, centre, one if isinstance(group, Gamma) else -one)

    whole = Rescaled(
        dataclasses.replace(components, groups=tuple(map(convert, groups))), components, unit
    )
    groups = [
        Cut(new, whole.onto(old.low), whole.onto(old.high), old.point * xp.nan)
        if type(old) is Cut
        else new
        for old, new in zip(components.groups, whole.components.groups, strict=True)
    ]
    return whole._replace(components=dataclasses.replace(components, groups=tuple(groups)))
