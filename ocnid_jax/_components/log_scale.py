"""Chains of gamma-like components on a log or logit scale, where floats can hold their mass.

Half of a Gamma(0.001) law lies below the smallest float. One rising map of all the coordinates
changes neither their order nor Z. Each law here is written in t itself: by way of x = e^t it would
underflow just as before.
"""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax

from .._special import gamma_beta, levels
from .._special.elementary import hazard_to_level, level_to_hazard, log_ratio, scaled_exp
from .._special.levels import Real, Triple
from .chain import Chain
from .family import Family
from .gamma_families import Beta, Gamma, InverseGamma
from .hazard_families import Exponential, Weibull
from .normal_families import HalfNormal, LogNormal, Normal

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
        return self._from_logit(self.centre + gamma_beta.beta_deep_guess(self.a, self.b, level))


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


def _centre(group: Any) -> tuple[Real, Real]:
    """The mean of x, of 1 / x inverted, or as odds; and how tightly the law gathers there."""
    if isinstance(group, Beta):
        a, b = group.concentration1, group.concentration0
        return a / b, jnp.minimum(a, b)
    a = group.concentration
    return a / group.rate if isinstance(group, Gamma) else group.scale / a, a


def on_log_scale(chain: Chain) -> Rescaled:
    """Most chains stay as they are."""
    kinds = set(map(type, chain.groups))
    if not (kinds & set(_STEEP) and kinds <= set(_POSITIVE)):
        return Rescaled(chain, chain)
    only_betas = kinds == {Beta}
    centres = (_centre(group) for group in chain.groups if isinstance(group, _STEEP))
    centre, tightness = map(jnp.concatenate, zip(*centres, strict=True))
    # Floats are densest at 0: put the narrowest law there, or else the betas' upper end.
    unit = lax.stop_gradient(centre[jnp.argmax(tightness)])
    if Beta in kinds and not only_betas:
        unit = jnp.ones_like(unit)

    def convert(group: Any) -> Family:
        one = jnp.ones(group.batch_shape, group.dtype)
        match group:
            case LogNormal():
                return Normal(group.loc - jnp.log(unit), group.scale)
            case Exponential():
                return _LogWeibull(log_ratio(1 / group.rate, unit), one)
            case Weibull():
                return _LogWeibull(log_ratio(group.scale, unit), group.concentration)
            case HalfNormal():
                return _LogGamma(one / 2, log_ratio(group.scale, unit), 2 * one)
        centre = log_ratio(_centre(group)[0], unit)
        if isinstance(group, Beta):
            kind = _LogitBeta if only_betas else _LogBeta
            return kind(group.concentration1, group.concentration0, centre)
        return _LogGamma(group.concentration, centre, one if isinstance(group, Gamma) else -one)

    scaled = dataclasses.replace(chain, groups=tuple(map(convert, chain.groups)))
    return Rescaled(scaled, chain, unit)
