"""The laws of the logs or logits t of gamma-like variables.

Each is written in t itself: by way of x = e^t it would underflow just as the variable does.
"""

from ..._backend import xp
from ..._special import gamma_beta, levels
from ..._special.elementary import level_to_log_hazard, log_hazard_to_level
from ..._special.fraction import MAX_SHAPE
from ..._special.levels import Mask, Real, Triple
from .family import Family


class LogWeibull(Family):
    """The law of t, where exp(power (t - centre)) is a standard exponential variable."""

    centre: Real
    power: Real
    is_smooth = True

    def _mode(self) -> Real:
        return self.centre

    def _log_pdf(self, t: Real) -> Real:
        y = xp.minimum(self.power * (t - self.centre), levels.huge(t))
        return xp.log(self.power) + y - xp.exp(y)

    def _to_level(self, t: Real) -> Real:
        return log_hazard_to_level(self.power * (t - self.centre))

    def _from_level(self, level: Real) -> Real:
        return self.centre + level_to_log_hazard(level) / self.power


class LogGamma(Family):
    """The law of t, where power (t - centre) is the centred variable y of a gamma law.

    e^t is gamma if the power is 1, inverse gamma if -1, and half-normal if 2 with a shape of 1/2.
    """

    concentration: Real
    centre: Real
    power: Real
    is_smooth = True
    positive = ("concentration",)

    def is_valid(self) -> Mask:
        return super().is_valid() & (self.concentration <= MAX_SHAPE)

    def _centred(self, t: Real) -> Real:
        return xp.clip(self.power * (t - self.centre), -levels.huge(t), levels.huge(t))

    def _mode(self) -> Real:
        return self.centre

    def _log_pdf(self, t: Real) -> Real:
        log_pdf = gamma_beta.gamma_log_density(self.concentration, self._centred(t))
        return log_pdf + xp.log(xp.abs(self.power))

    def _to_level(self, t: Real) -> Real:
        return xp.sign(self.power) * gamma_beta.gamma_level(self.concentration, self._centred(t))

    def _quantile(self, level: Real, near: Real | None) -> Real:
        y = gamma_beta.gamma_quantile(self.concentration, xp.sign(self.power) * level, near)
        return self.centre + y / self.power

    def _from_level(self, level: Real) -> Real:
        return self._quantile(level, None)

    def _from_level_near(self, level: Real, points: Triple, known: Triple) -> Real:
        return self._quantile(level, self._centred(levels.interpolate(level, points, known)))

    def rough_quantile(self, level: Real) -> Real:
        y = gamma_beta.gamma_guess(self.concentration, xp.sign(self.power) * level)
        return self.centre + y / self.power


class LogitBeta(Family):
    """The law of t, where t - centre is the centred variable y of a Beta(a, b) law."""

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


class LogBeta(LogitBeta):
    """The law of the log of a beta variable.

    It replaces the logit beside other families, whose supports go on past 1.
    """

    is_smooth = False

    def _support(self) -> tuple[float, float]:
        return -xp.inf, 0

    def _to_logit(self, t: Real) -> Real:
        return t - levels.log1mexp(t)

    def _from_logit(self, logit: Real) -> Real:
        return -xp.logaddexp(0, -logit)

    def _mode(self) -> Real:
        return -xp.log1p(xp.abs(self.b - 1) / self.a)

    def _log_pdf(self, t: Real) -> Real:
        return super()._log_pdf(t) - levels.log1mexp(t)
