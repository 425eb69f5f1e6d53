"""Families built on the incomplete gamma and beta functions."""

from typing import Any, Self

import jax.numpy as jnp
from jax.scipy.special import betaln, gammaln, xlog1py, xlogy

from .._special import gamma_beta, levels
from .._special.elementary import log_ratio, scaled_exp
from .._special.fraction import MAX_SHAPE
from .._special.levels import Mask, Real, Triple
from .._tfp import tfd
from .family import Family, stands_for


class _Shaped(Family):
    """A family whose cdf is a continued fraction, which bounds its shape parameters."""

    def _largest_shape(self) -> Real:
        return getattr(self, self.positive[0])

    @property
    def requirement(self) -> str:
        return f"{super().requirement}, shapes at most {MAX_SHAPE:g}"

    def is_valid(self) -> Mask:
        return super().is_valid() & (self._largest_shape() <= MAX_SHAPE)


class _Centred(_Shaped):
    """A family that is a monotone image of the centred variable y of `gamma_beta`."""

    def _centred(self, x: Real) -> Real:
        raise NotImplementedError

    def _quantile(self, level: Real, near: Real | None) -> Real:
        raise NotImplementedError

    def _from_level(self, level: Real) -> Real:
        return self._quantile(level, None)

    def _from_level_near(self, level: Real, points: Triple, known: Triple) -> Real:
        centred = [self._centred(x) for x in points]
        return self._quantile(level, levels.interpolate(level, centred, known))


@stands_for(tfd.Gamma, tfd.Chi2)
class Gamma(_Centred):
    concentration: Real
    rate: Real
    positive = ("concentration", "rate")

    @classmethod
    def read(cls, source: Any) -> Self:
        if isinstance(source, tfd.Chi2):
            return cls(source.df / 2, jnp.full_like(source.df, 0.5))
        rate = jnp.exp(source.log_rate) if source.rate is None else source.rate
        return cls(source.concentration, rate)

    def _support(self) -> tuple[float, float]:
        return 0, jnp.inf

    def _centred(self, x: Real) -> Real:
        return log_ratio(x, self.concentration / self.rate)

    def _log_pdf(self, x: Real) -> Real:
        a = self.concentration
        inside = gamma_beta.gamma_log_density(a, self._centred(x)) - jnp.log(x)
        return jnp.where(x == 0, xlogy(a - 1, x) + a * jnp.log(self.rate) - gammaln(a), inside)

    def _to_level(self, x: Real) -> Real:
        return gamma_beta.gamma_level(self.concentration, self._centred(x))

    def _quantile(self, level: Real, near: Real | None) -> Real:
        a = self.concentration
        return scaled_exp(a / self.rate, gamma_beta.gamma_quantile(a, level, near))


@stands_for(tfd.InverseGamma)
class InverseGamma(_Centred):
    concentration: Real
    scale: Real
    positive = ("concentration", "scale")

    def _support(self) -> tuple[float, float]:
        return 0, jnp.inf

    def _centred(self, x: Real) -> Real:
        return -log_ratio(x, self.scale / self.concentration)

    def _log_pdf(self, x: Real) -> Real:
        return gamma_beta.gamma_log_density(self.concentration, self._centred(x)) - jnp.log(x)

    def _to_level(self, x: Real) -> Real:
        return -gamma_beta.gamma_level(self.concentration, self._centred(x))

    def _quantile(self, level: Real, near: Real | None) -> Real:
        a = self.concentration
        return scaled_exp(self.scale / a, -gamma_beta.gamma_quantile(a, -level, near))


@stands_for(tfd.Beta)
class Beta(_Centred):
    concentration1: Real
    concentration0: Real
    positive = ("concentration1", "concentration0")

    def _largest_shape(self) -> Real:
        return jnp.maximum(self.concentration1, self.concentration0)

    def _support(self) -> tuple[float, float]:
        return 0, 1

    def _centred(self, x: Real) -> Real:
        return log_ratio(x / (1 - x), self.concentration1 / self.concentration0)

    def _log_pdf(self, x: Real) -> Real:
        a, b = self.concentration1, self.concentration0
        inside = gamma_beta.beta_log_density(a, b, self._centred(x)) - jnp.log(x * (1 - x))
        on_end = xlogy(a - 1, x) + xlog1py(b - 1, -x) - betaln(a, b)
        return jnp.where((x == 0) | (x == 1), on_end, inside)

    def _to_level(self, x: Real) -> Real:
        return gamma_beta.beta_level(self.concentration1, self.concentration0, self._centred(x))

    def _quantile(self, level: Real, near: Real | None) -> Real:
        a, b = self.concentration1, self.concentration0
        odds = scaled_exp(a / b, gamma_beta.beta_quantile(a, b, level, near))
        return jnp.where(odds < 1, odds / (1 + odds), 1 - 1 / (1 + odds))


@stands_for(tfd.StudentT)
class StudentT(_Shaped):
    """Twice the tail beyond t is the Beta(df / 2, 1 / 2) cdf at the centred point -2 log |t|."""

    df: Real
    loc: Real
    scale: Real
    positive = ("df", "scale")

    def _shapes(self) -> tuple[Real, Real]:
        return self.df / 2, jnp.full_like(self.df, 0.5)

    def _log_pdf(self, x: Real) -> Real:
        # The density is flat to rounding this close to the centre.
        offset = jnp.maximum(jnp.abs(x - self.loc), levels.epsilon(x) * self.scale)
        y = -2 * log_ratio(offset, self.scale)
        return gamma_beta.beta_log_density(*self._shapes(), y) - jnp.log(offset)

    def _to_level(self, x: Real) -> Real:
        def lower_half(offset: Real) -> Real:
            y = -2 * log_ratio(-offset, self.scale)
            return levels.log_cdf(gamma_beta.beta_level(*self._shapes(), y))

        offset = x - self.loc
        linear = 2 * offset * jnp.exp(self._log_pdf(self.loc))
        central = jnp.abs(offset) < levels.epsilon(x) * self.scale
        return jnp.where(central, linear, levels.odd(lower_half, offset))

    def _from_level(self, level: Real) -> Real:
        def lower_half(level: Real) -> Real:
            y = gamma_beta.beta_quantile(*self._shapes(), levels.from_log_cdf(level))
            return -scaled_exp(self.scale, -y / 2)

        return self.loc + levels.odd(lower_half, level)


@stands_for(tfd.HalfStudentT)
class HalfStudentT(StudentT):
    def _support(self) -> tuple[Real, float]:
        return self.loc, jnp.inf

    def _log_pdf(self, x: Real) -> Real:
        return super()._log_pdf(x) + levels.LOG_2

    def _to_level(self, x: Real) -> Real:
        return -gamma_beta.beta_level(*self._shapes(), -2 * log_ratio(x - self.loc, self.scale))

    def _from_level(self, level: Real) -> Real:
        y = gamma_beta.beta_quantile(*self._shapes(), -level)
        return self.loc + scaled_exp(self.scale, -y / 2)
