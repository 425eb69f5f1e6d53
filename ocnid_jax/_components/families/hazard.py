"""Families that are monotone images of an exponential variable."""

from ..._backend import special, xp
from ..._special import fast_log
from ..._special.elementary import (
    level_to_log_hazard,
    log1p_ratio,
    log_hazard_to_level,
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
        return 0, xp.inf

    def _mode(self) -> float:
        return 0

    def _log_pdf(self, x: Real) -> Real:
        return xp.log(self.rate) - self.rate * x

    def _to_level(self, x: Real) -> Real:
        return log_hazard_to_level(log_ratio(x, 1 / self.rate))

    def _from_level(self, level: Real) -> Real:
        return scaled_exp(1 / self.rate, level_to_log_hazard(level))

    def between(self, a: Real, b: Real, u: Real) -> Real:
        # The law has no memory, so truncation needs no tail probabilities.
        a = xp.maximum(a, 0)
        width = xp.where(a < b, b - a, 0)
        share = xp.where(width == xp.inf, -1, xp.expm1(-self.rate * width))
        return xp.minimum(a - fast_log.log1p(u * share) / self.rate, b)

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
        return 0, xp.inf

    def _mode(self) -> Real:
        k = self.concentration
        return self.scale * xp.maximum(1 - 1 / k, 0) ** (1 / k)

    def _log_pdf(self, x: Real) -> Real:
        k, log_z = self.concentration, log_ratio(x, self.scale)
        power = xp.where(x == 0, special.xlogy(k - 1, x), (k - 1) * log_z)
        return log_ratio(k, self.scale) + power - xp.exp(k * log_z)

    def _to_level(self, x: Real) -> Real:
        return log_hazard_to_level(self.concentration * log_ratio(x, self.scale))

    def _from_level(self, level: Real) -> Real:
        return scaled_exp(self.scale, level_to_log_hazard(level) / self.concentration)


@stands_for(tfd.Gumbel, tfb.GumbelCDF)
class Gumbel(Family):
    loc: Real
    scale: Real
    is_smooth = True

    def _mode(self) -> Real:
        return self.loc

    def _log_pdf(self, x: Real) -> Real:
        z = (x - self.loc) / self.scale
        return -z - xp.exp(-z) - xp.log(self.scale)

    def _to_level(self, x: Real) -> Real:
        return -log_hazard_to_level((self.loc - x) / self.scale)

    def _from_level(self, level: Real) -> Real:
        return self.loc - self.scale * level_to_log_hazard(-level)


@stands_for(tfd.Pareto)
class Pareto(Family):
    concentration: Real
    scale: Real
    positive = ("concentration", "scale")

    def _support(self) -> tuple[Real, float]:
        return self.scale, xp.inf

    def _mode(self) -> Real:
        return self.scale

    def _log_pdf(self, x: Real) -> Real:
        k = self.concentration
        return log_ratio(k, self.scale) - (k + 1) * log_ratio(x, self.scale)

    def _to_level(self, x: Real) -> Real:
        hazard = self.concentration * log1p_ratio(x - self.scale, self.scale)
        return log_hazard_to_level(xp.log(hazard))

    def _from_level(self, level: Real) -> Real:
        return scaled_exp(self.scale, xp.exp(level_to_log_hazard(level)) / self.concentration)


@stands_for(tfd.GeneralizedPareto)
class GeneralizedPareto(Family):
    loc: Real
    scale: Real
    concentration: Real
    poles_may_move = True

    def _support(self) -> tuple[Real, Real]:
        k = self.concentration
        return self.loc, xp.where(k < 0, self.loc - self.scale / k, xp.inf)

    def _hazard(self, x: Real) -> Real:
        """The cumulative hazard, which is minus the log survival function."""
        k, excess = self.concentration, x - self.loc
        t = k * (excess / self.scale)
        series = excess / self.scale * (1 - t * (1 / 2 - t * (1 / 3 - t / 4)))
        near_zero = (k == 0) | (xp.abs(t) < epsilon(x) ** 0.25)
        bounded = xp.where(
            t < -0.5, log_ratio(self._support()[1] - x, -self.scale / k), xp.log1p(t)
        )
        exact = xp.where(k > 0, log1p_ratio(excess, self.scale / k), bounded)
        return xp.where(near_zero, series, exact / k)

    def _mode(self) -> Real:
        return self.loc

    def _log_pdf(self, x: Real) -> Real:
        return -xp.log(self.scale) - (1 + self.concentration) * self._hazard(x)

    def _to_level(self, x: Real) -> Real:
        return log_hazard_to_level(xp.log(self._hazard(x)))

    def _from_level(self, level: Real) -> Real:
        k, hazard = self.concentration, xp.exp(level_to_log_hazard(level))
        t = xp.where(k == 0, k * xp.minimum(hazard, 1 / epsilon(level)), k * hazard)
        excess = xp.where(t > 40, scaled_exp(self.scale / k, t), self.scale / k * xp.expm1(t))
        series = self.scale * hazard * (1 + t * (1 / 2 + t * (1 / 6 + t / 24)))
        x = self.loc + xp.where(xp.abs(t) < epsilon(level) ** 0.25, series, excess)
        return xp.where(t < -1, self._support()[1] - scaled_exp(-self.scale / k, t), x)
