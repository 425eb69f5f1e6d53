"""Chains of gamma-like components on a log or logit scale, where floats can hold their mass.

Half of a Gamma(0.001) law lies below the smallest float. One rising map of all the coordinates
changes neither their order nor Z. Each law here is written in t itself: by way of x = e^t it would
underflow just as before.
"""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.nn import log_sigmoid

from .._special import gamma_beta, levels
from .._special.elementary import hazard_to_level, level_to_hazard, log_ratio, scaled_exp
from .._special.levels import Real, Triple
from .chain import Chain
from .families.family import Family
from .families.gamma import Beta, Gamma, InverseGamma
from .families.hazard import Exponential, Weibull
from .families.normal import HalfNormal, LogNormal, Normal

_STEEP = (Gamma, InverseGamma, Beta)
_POSITIVE = (*_STEEP, Exponential, Weibull, HalfNormal, LogNormal)


class _LogWeibull(Family):
    centre: Real
    power: Real
    is_smooth = True

    def _mode(self) -> Real:
        return self.centre

    def _log_pdf(self, t: Real) -> Real:
        y = jnp.minimum(self.power * (t - self.centre), levels.huge(t))
        return jnp.log(self.power) + y - jnp.exp(y)

    def _to_level(self, t: Real) -> Real:
        return hazard_to_level(self.power * (t - self.centre))

    def _from_level(self, level: Real) -> Real:
        return self.centre + level_to_hazard(level) / self.power


class _LogGamma(Family):
    """A gamma law if the power is 1, an inverse gamma law if -1, and a half-normal one if 2."""

    concentration: Real
    centre: Real
    power: Real
    is_smooth = True

    def _centred(self, t: Real) -> Real:
        return jnp.clip(self.power * (t - self.centre), -levels.huge(t), levels.huge(t))

    def _mode(self) -> Real:
        return self.centre

    def _log_pdf(self, t: Real) -> Real:
        log_pdf = gamma_beta.gamma_log_density(self.concentration, self._centred(t))
        return log_pdf + jnp.log(jnp.abs(self.power))

    def _to_level(self, t: Real) -> Real:
        return jnp.sign(self.power) * gamma_beta.gamma_level(self.concentration, self._centred(t))

    def _quantile(self, level: Real, near: Real | None) -> Real:
        y = gamma_beta.gamma_quantile(self.concentration, jnp.sign(self.power) * level, near)
        return self.centre + y / self.power

    def _from_level(self, level: Real) -> Real:
        return self._quantile(level, None)

    def _from_level_near(self, level: Real, points: Triple, known: Triple) -> Real:
        return self._quantile(level, self._centred(levels.interpolate(level, points, known)))

    def rough_quantile(self, level: Real) -> Real:
        y = gamma_beta.gamma_guess(self.concentration, jnp.sign(self.power) * level)
        return self.centre + y / self.power


class _LogitBeta(Family):
    a: Real
    b: Real
    centre: Real
    is_smooth = True

    def _to_logit(self, t: Real) -> Real:
        return t

    def _from_logit(self, logit: Real) -> Real:
        return logit

    def _mode(self) -> Real:
        return self.centre

    def _log_pdf(self, t: Real) -> Real:
        return gamma_beta.beta_log_density(self.a, self.b, self._to_logit(t) - self.centre)

    def _to_level(self, t: Real) -> Real:
        return gamma_beta.beta_level(self.a, self.b, self._to_logit(t) - self.centre)

    def _quantile(self, level: Real, near: Real | None) -> Real:
        return self._from_logit(self.centre + gamma_beta.beta_quantile(self.a, self.b, level, near))

    def _from_level(self, level: Real) -> Real:
        return self._quantile(level, None)

    def _from_level_near(self, level: Real, points: Triple, known: Triple) -> Real:
        near = self._to_logit(levels.interpolate(level, points, known))
        return self._quantile(level, near - self.centre)

    def rough_quantile(self, level: Real) -> Real:
        return self._from_logit(self.centre + gamma_beta.beta_guess(self.a, self.b, level))


class _LogBeta(_LogitBeta):
    """Beside other families, which go on past 1."""

    is_smooth = False

    def _support(self) -> tuple[float, float]:
        return -jnp.inf, 0

    def _to_logit(self, t: Real) -> Real:
        return t - levels.log1mexp(t)

    def _from_logit(self, logit: Real) -> Real:
        return -jnp.logaddexp(0, -logit)

    def _mode(self) -> Real:
        return -jnp.log1p(jnp.abs(self.b - 1) / self.a)

    def _log_pdf(self, t: Real) -> Real:
        return super()._log_pdf(t) - levels.log1mexp(t)


class Rescaled(NamedTuple):
    """A chain on the scale t that the engines work on, and the maps between that and x."""

    chain: Chain
    original: Chain
    unit: Real | None = None
    """The x, or the odds, at t = 0. None if t is x itself."""

    @property
    def is_plain(self) -> bool:
        return self.unit is None

    @property
    def _is_logit(self) -> bool:
        return type(self.chain.groups[0]) is _LogitBeta

    def onto(self, x: Real) -> Real:
        if self.unit is None:
            return x
        inside = (x > 0) & (x < (1 if self._is_logit else jnp.inf))
        safe = jnp.where(inside, x, 0.5)
        t = log_ratio(safe / (1 - safe) if self._is_logit else safe, self.unit)
        return jnp.where(inside, t, jnp.where(x > 0, jnp.inf, -jnp.inf).astype(x.dtype))

    def back(self, t: Real) -> Real:
        if self.unit is None:
            return t
        x = scaled_exp(self.unit, t)
        return jnp.where(x < 1, x / (1 + x), 1 - 1 / (1 + x)) if self._is_logit else x

    def log_distance(self, t: Real, other: Real) -> Real:
        """log |x - x'| between two points, even where floats cannot hold x or tell them apart."""
        if self.unit is None:
            return jnp.log(jnp.abs(t / 2 - other / 2)) + levels.LOG_2
        low, high = (pick(t, other) + jnp.log(self.unit) for pick in (jnp.minimum, jnp.maximum))
        size = log_sigmoid(high) + log_sigmoid(-low) if self._is_logit else high
        return size + jnp.log(-jnp.expm1(-jnp.abs(t - other)))


def _centre(group: Any) -> tuple[Real, Real]:
    """The x, or the odds, at the mode of t; and about the precision of t."""
    match group:
        case Beta(a, b):
            return a / b, jnp.minimum(a, b)
        case Gamma(a, rate):
            return a / rate, a
        case InverseGamma(a, scale):
            return scale / a, a
        case Weibull(power, scale):
            return scale, power**2
        case LogNormal(loc, scale):
            return jnp.exp(loc), scale**-2
        case Exponential(rate):
            return 1 / rate, jnp.ones_like(rate)
    return group.scale, jnp.full_like(group.scale, 2)


def on_log_scale(chain: Chain) -> Rescaled:
    """Most chains stay as they are."""
    kinds = set(map(type, chain.groups))
    if not (kinds & set(_STEEP) and kinds <= set(_POSITIVE)):
        return Rescaled(chain, chain)
    only_betas = kinds == {Beta}
    centre, tightness = map(jnp.concatenate, zip(*map(_centre, chain.groups), strict=True))
    tightness = jnp.where((centre > 0) & (centre < jnp.inf), tightness, -1)
    # Floats are densest at 0: put the narrowest law there, or else the betas' upper end.
    unit = lax.stop_gradient(centre[jnp.argmax(tightness)])
    if Beta in kinds and not only_betas:
        unit = jnp.ones_like(unit)

    def convert(group: Any) -> Family:
        centre = log_ratio(_centre(group)[0], unit)
        one = jnp.ones_like(centre)
        match group:
            case LogNormal(loc, scale):
                return Normal(loc - jnp.log(unit), scale)
            case Exponential():
                return _LogWeibull(centre, one)
            case Weibull(power, _):
                return _LogWeibull(centre, power)
            case HalfNormal():
                return _LogGamma(one / 2, centre, 2 * one)
            case Beta(a, b):
                return (_LogitBeta if only_betas else _LogBeta)(a, b, centre)
        return _LogGamma(group.concentration, centre, one if isinstance(group, Gamma) else -one)

    scaled = dataclasses.replace(chain, groups=tuple(map(convert, chain.groups)))
    return Rescaled(scaled, chain, unit)
