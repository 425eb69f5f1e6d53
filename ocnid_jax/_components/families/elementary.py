"""Other families with an elementary cdf."""

import math

from ..._backend import xp
from ..._special.elementary import log1p_square, log_angle, log_ratio, log_tangent, scaled_exp
from ..._special.levels import LOG_2, Mask, Real, from_tail, odd, of_symmetric
from ..._tfp import tfd
from .family import Family, stands_for


@stands_for(tfd.Cauchy)
class Cauchy(Family):
    loc: Real
    scale: Real

    def _mode(self) -> Real:
        return self.loc

    def _log_pdf(self, x: Real) -> Real:
        return -log1p_square(x - self.loc, self.scale) - xp.log(math.pi * self.scale)

    def _to_level(self, x: Real) -> Real:
        return of_symmetric(lambda offset: log_angle(self.scale, -offset), x - self.loc)

    def _from_level(self, level: Real) -> Real:
        return self.loc + odd(lambda lower: -scaled_exp(self.scale, -log_tangent(lower)), level)


@stands_for(tfd.HalfCauchy)
class HalfCauchy(Family):
    loc: Real
    scale: Real

    def _support(self) -> tuple[Real, float]:
        return self.loc, xp.inf

    def _mode(self) -> Real:
        return self.loc

    def _log_pdf(self, x: Real) -> Real:
        return Cauchy(self.loc, self.scale)._log_pdf(x) + LOG_2

    def _to_level(self, x: Real) -> Real:
        offset = x - self.loc
        below = offset < self.scale
        rise, run = xp.where(below, offset, self.scale), xp.where(below, self.scale, offset)
        return from_tail(below, log_angle(rise, run) + LOG_2)

    def _from_level(self, level: Real) -> Real:
        return self.loc + scaled_exp(self.scale, odd(lambda x: log_tangent(x - LOG_2), level))


@stands_for(tfd.Logistic)
class Logistic(Family):
    loc: Real
    scale: Real
    is_smooth = True

    def _mode(self) -> Real:
        return self.loc

    def _log_pdf(self, x: Real) -> Real:
        z = xp.abs(x - self.loc) / self.scale
        return -z - 2 * xp.log1p(xp.exp(-z)) - xp.log(self.scale)

    def _to_level(self, x: Real) -> Real:
        return of_symmetric(lambda z: z - xp.log1p(xp.expm1(z) / 2), (x - self.loc) / self.scale)

    def _from_level(self, level: Real) -> Real:
        return self.loc + self.scale * odd(lambda x: x - xp.log1p(-xp.expm1(x)), level)


@stands_for(tfd.Laplace)
class Laplace(Family):
    loc: Real
    scale: Real
    is_smooth = has_kink = True

    def _mode(self) -> Real:
        return self.loc

    def _log_pdf(self, x: Real) -> Real:
        return -xp.abs(x - self.loc) / self.scale - xp.log(2 * self.scale)

    def _to_level(self, x: Real) -> Real:
        return (x - self.loc) / self.scale

    def _from_level(self, level: Real) -> Real:
        return self.loc + self.scale * level


@stands_for(tfd.Uniform)
class Uniform(Family):
    low: Real
    high: Real

    @property
    def requirement(self) -> str:
        return "finite parameters, low < high"

    def is_valid(self) -> Mask:
        return (self.high - self.low < math.inf) & (self.low < self.high)

    def _support(self) -> tuple[Real, Real]:
        return self.low, self.high

    def _mode(self) -> Real:
        return self.low

    def _log_pdf(self, x: Real) -> Real:
        return xp.where(xp.isnan(x), x, -xp.log(self.high - self.low))

    def _to_level(self, x: Real) -> Real:
        below, above = x - self.low, self.high - x
        depth = log_ratio(xp.where(below < above, below, above), (self.high - self.low) / 2)
        return from_tail(below < above, depth)

    def _from_level(self, level: Real) -> Real:
        offset = scaled_exp((self.high - self.low) / 2, xp.where(level < 0, level, -level))
        return xp.where(level < 0, self.low + offset, self.high - offset)
