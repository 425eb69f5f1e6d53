"""Families that are monotone images of an exponential variable."""

import jax.numpy as jnp
from jax.scipy.special import xlogy

from ..._special import fast_log
from ..._special.elementary import (
    hazard_to_level,
    level_to_hazard,
    log1p_ratio,
    log_ratio,
    scaled_exp,
)
from ..._special.levels import Real, epsilon
from ..._tfp import tfb, tfd
from .family import Family, stands_for


@stands_for(tfd.Exponential)
class Exponential(Family):
    rate: Real
    positive = ("rate",)

    def _support(self) -> tuple[float, float]:
        return 0, jnp.inf

    def _mode(self) -> float:
        return 0

    def _log_pdf(self, x: Real) -> Real:
        return jnp.log(self.rate) - self.rate * x

    def _to_level(self, x: Real) -> Real:
        return hazard_to_level(log_ratio(x, 1 / self.rate))

    def _from_level(self, level: Real) -> Real:
        return scaled_exp(1 / self.rate, level_to_hazard(level))

    def between(self, a: Real, b: Real, u: Real) -> Real:
        # The law has no memory, so truncation needs no tail probabilities.
        a = jnp.maximum(a, 0)
        width = jnp.where(a < b, b - a, 0)
        share = jnp.where(width == jnp.inf, -1, jnp.expm1(-self.rate * width))
        return jnp.minimum(a - fast_log.log1p(u * share) / self.rate, b)

    def between_levels(
        self, a: Real, b: Real, level_a: Real, level_b: Real, u: Real, *nearby: Real
    ) -> Real:
        return self.between(a, b, u)


@stands_for(tfd.Weibull, tfb.WeibullCDF)
class Weibull(Family):
    concentration: Real
    scale: Real
    positive = ("concentration", "scale")

    def _support(self) -> tuple[float, float]:
        return 0, jnp.inf

    def _mode(self) -> Real:
        k = self.concentration
        return self.scale * jnp.maximum(1 - 1 / k, 0) ** (1 / k)

    def _log_pdf(self, x: Real) -> Real:
        k, log_z = self.concentration, log_ratio(x, self.scale)
        power = jnp.where(x == 0, xlogy(k - 1, x), (k - 1) * log_z)
        return log_ratio(k, self.scale) + power - jnp.exp(k * log_z)

    def _to_level(self, x: Real) -> Real:
        return hazard_to_level(self.concentration * log_ratio(x, self.scale))

    def _from_level(self, level: Real) -> Real:
        return scaled_exp(self.scale, level_to_hazard(level) / self.concentration)


@stands_for(tfd.Gumbel, tfb.GumbelCDF)
class Gumbel(Family):
    loc: Real
    scale: Real
    is_smooth = True

    def _mode(self) -> Real:
        return self.loc

    def _log_pdf(self, x: Real) -> Real:
        z = (x - self.loc) / self.scale
        return -z - jnp.exp(-z) - jnp.log(self.scale)

    def _to_level(self, x: Real) -> Real:
        return -hazard_to_level((self.loc - x) / self.scale)

    def _from_level(self, level: Real) -> Real:
        return self.loc - self.scale * level_to_hazard(-level)


@stands_for(tfd.Pareto)
class Pareto(Family):
    concentration: Real
    scale: Real
    positive = ("concentration", "scale")

    def _support(self) -> tuple[Real, float]:
        return self.scale, jnp.inf

    def _mode(self) -> Real:
        return self.scale

    def _log_pdf(self, x: Real) -> Real:
        k = self.concentration
        return log_ratio(k, self.scale) - (k + 1) * log_ratio(x, self.scale)

    def _to_level(self, x: Real) -> Real:
        hazard = self.concentration * log1p_ratio(x - self.scale, self.scale)
        return hazard_to_level(jnp.log(hazard))

    def _from_level(self, level: Real) -> Real:
        return scaled_exp(self.scale, jnp.exp(level_to_hazard(level)) / self.concentration)


@stands_for(tfd.GeneralizedPareto)
class GeneralizedPareto(Family):
    loc: Real
    scale: Real
    concentration: Real
    poles_may_move = True

    def _support(self) -> tuple[Real, Real]:
        k = self.concentration
        return self.loc, jnp.where(k < 0, self.loc - self.scale / k, jnp.inf)

    def _hazard(self, x: Real) -> Real:
        k, excess = self.concentration, x - self.loc
        t = k * (excess / self.scale)
        series = excess / self.scale * (1 - t * (1 / 2 - t * (1 / 3 - t / 4)))
        near_zero = (k == 0) | (jnp.abs(t) < epsilon(x) ** 0.25)
        bounded = jnp.where(
            t < -0.5, log_ratio(self._support()[1] - x, -self.scale / k), jnp.log1p(t)
        )
        exact = jnp.where(k > 0, log1p_ratio(excess, self.scale / k), bounded)
        return jnp.where(near_zero, series, exact / k)

    def _mode(self) -> Real:
        return self.loc

    def _log_pdf(self, x: Real) -> Real:
        return -jnp.log(self.scale) - (1 + self.concentration) * self._hazard(x)

    def _to_level(self, x: Real) -> Real:
        return hazard_to_level(jnp.log(self._hazard(x)))

    def _from_level(self, level: Real) -> Real:
        k, hazard = self.concentration, jnp.exp(level_to_hazard(level))
        t = jnp.where(k == 0, k * jnp.minimum(hazard, 1 / epsilon(level)), k * hazard)
        excess = jnp.where(t > 40, scaled_exp(self.scale / k, t), self.scale / k * jnp.expm1(t))
        series = self.scale * hazard * (1 + t * (1 / 2 + t * (1 / 6 + t / 24)))
        x = self.loc + jnp.where(jnp.abs(t) < epsilon(level) ** 0.25, series, excess)
        return jnp.where(t < -1, self._support()[1] - scaled_exp(-self.scale / k, t), x)
