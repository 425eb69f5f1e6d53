"""Chains of gamma-like components on a log or logit scale, where floats can hold their mass.

Half of a Gamma(0.001) law lies below the smallest float. One rising map of all the coordinates
changes neither their order nor Z.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import lax

from .._special import gamma_beta, levels
from .._special.elementary import log_ratio, scaled_exp
from .._special.levels import Real
from .chain import Chain
from .family import Family
from .gamma_families import Beta, Gamma, InverseGamma
from .hazard_families import Exponential, Weibull
from .normal_families import HalfNormal, LogNormal

_STEEP = (Gamma, InverseGamma, Beta)
_POSITIVE = (*_STEEP, Exponential, Weibull, HalfNormal, LogNormal)


class _LogGamma(Family):
    """A gamma law if the sign is 1, and an inverse gamma law if it is -1."""

    concentration: Real
    centre: Real
    sign: Real
    is_smooth = True

    def _log_pdf(self, t: Real) -> Real:
        return gamma_beta.gamma_log_density(self.concentration, self.sign * (t - self.centre))

    def _to_level(self, t: Real) -> Real:
        return self.sign * gamma_beta.gamma_level(self.concentration, self.sign * (t - self.centre))

    def _from_level(self, level: Real) -> Real:
        y = gamma_beta.gamma_quantile(self.concentration, self.sign * level)
        return self.centre + self.sign * y

    def rough_quantile(self, level: Real) -> Real:
        y = gamma_beta.gamma_guess(self.concentration, self.sign * level)
        return self.centre + self.sign * y


class _LogitBeta(Family):
    a: Real
    b: Real
    centre: Real
    is_smooth = True

    def _log_pdf(self, t: Real) -> Real:
        return gamma_beta.beta_log_density(self.a, self.b, t - self.centre)

    def _to_level(self, t: Real) -> Real:
        return gamma_beta.beta_level(self.a, self.b, t - self.centre)

    def _from_level(self, level: Real) -> Real:
        return self.centre + gamma_beta.beta_quantile(self.a, self.b, level)

    def rough_quantile(self, level: Real) -> Real:
        return self.centre + gamma_beta.beta_deep_guess(self.a, self.b, level)


class _LogBeta(_LogitBeta):
    """Beside other families, which go on past 1."""

    is_smooth = False

    def _support(self) -> tuple[float, float]:
        return -jnp.inf, 0

    def _log_pdf(self, t: Real) -> Real:
        return super()._log_pdf(t - levels.log1mexp(t)) - levels.log1mexp(t)

    def _to_level(self, t: Real) -> Real:
        return super()._to_level(t - levels.log1mexp(t))

    def _from_level(self, level: Real) -> Real:
        return -jnp.logaddexp(0, -super()._from_level(level))

    def rough_quantile(self, level: Real) -> Real:
        return -jnp.logaddexp(0, -super().rough_quantile(level))


class _Logged(Family):
    base: Family
    unit: Real
    is_smooth = True

    def _log_pdf(self, t: Real) -> Real:
        x = scaled_exp(self.unit, t)
        return jnp.where((x > 0) & (x < jnp.inf), self.base.log_pdf(x) + jnp.log(x), -jnp.inf)

    def _to_level(self, t: Real) -> Real:
        return self.base.to_level(scaled_exp(self.unit, t))

    def _from_level(self, level: Real) -> Real:
        return log_ratio(self.base.from_level(level), self.unit)


def _centre(group: Any) -> tuple[Real, Real]:
    """The mean of x, of 1 / x inverted, or as odds; and how tightly the law gathers there."""
    if isinstance(group, Beta):
        a, b = group.concentration1, group.concentration0
        return a / b, jnp.minimum(a, b)
    a = group.concentration
    return a / group.rate if isinstance(group, Gamma) else group.scale / a, a


def on_log_scale(chain: Chain) -> tuple[Chain, Callable[[Real], Real]]:
    """A chain with the same Z, and the map onto its scale. Most chains are returned as they are."""
    kinds = set(map(type, chain.groups))
    if not (kinds & set(_STEEP) and kinds <= set(_POSITIVE)):
        return chain, lambda x: x
    only_betas = kinds == {Beta}
    centres = (_centre(group) for group in chain.groups if isinstance(group, _STEEP))
    centre, tightness = map(jnp.concatenate, zip(*centres, strict=True))
    # Floats are densest at 0: put the narrowest law there, or else the betas' upper end.
    unit = lax.stop_gradient(centre[jnp.argmax(tightness)])
    if Beta in kinds and not only_betas:
        unit = jnp.ones_like(unit)

    def convert(group: Any) -> Family:
        if not isinstance(group, _STEEP):
            return _Logged(group, jnp.broadcast_to(unit, group.batch_shape))
        centre = log_ratio(_centre(group)[0], unit)
        if isinstance(group, Beta):
            kind = _LogitBeta if only_betas else _LogBeta
            return kind(group.concentration1, group.concentration0, centre)
        sign = jnp.full_like(centre, 1 if isinstance(group, Gamma) else -1)
        return _LogGamma(group.concentration, centre, sign)

    def onto(x: Real) -> Real:
        inside = (x > 0) & (x < (1 if only_betas else jnp.inf))
        safe = jnp.where(inside, x, 0.5)
        t = log_ratio(safe / (1 - safe) if only_betas else safe, unit)
        return jnp.where(inside, t, jnp.where(x > 0, jnp.inf, -jnp.inf).astype(x.dtype))

    return dataclasses.replace(chain, groups=tuple(map(convert, chain.groups))), onto
