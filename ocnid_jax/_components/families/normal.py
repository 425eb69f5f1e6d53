"""Families built on the normal law."""

import math

from ..._backend import special, xp
from ..._special import levels, normal
from ..._special.elementary import log_over_exp, log_ratio, scaled_exp
from ..._special.inverse import invert_level
from ..._special.levels import LOG_2, Mask, Real
from ..._tfp import tfd
from .family import Family, stands_for


@stands_for(tfd.Normal)
class Normal(Family):
    loc: Real
    scale: Real
    is_smooth = True

    def _mode(self) -> Real:
        return self.loc

    def _log_pdf(self, x: Real) -> Real:
        return normal.log_pdf((x - self.loc) / self.scale) - xp.log(self.scale)

    def _to_level(self, x: Real) -> Real:
        return normal.to_level((x - self.loc) / self.scale)

    def _from_level(self, level: Real) -> Real:
        return self.loc + self.scale * normal.from_level(level)

    def rough_quantile(self, level: Real) -> Real:
        return self.loc + self.scale * normal.rough_quantile(level)


@stands_for(tfd.LogNormal)
class LogNormal(Family):
    loc: Real
    scale: Real

    @property
    def requirement(self) -> str:
        return (
            "finite parameters, and a scale of at least 1e-5 in float32, or 1e-9 |loc| in float64"
        )

    def is_valid(self) -> Mask:
        least = 1e-9 * abs(self.loc) if self.dtype == xp.float64 else 1e-5
        return super().is_valid() & (self.scale >= least)

    def _support(self) -> tuple[float, float]:
        return 0, xp.inf

    def _mode(self) -> Real:
        return xp.exp(self.loc - self.scale**2)

    def _log_pdf(self, x: Real) -> Real:
        z = log_over_exp(x, self.loc) / self.scale
        return normal.log_pdf(z) - xp.log(self.scale) - xp.log(x)

    def _to_level(self, x: Real) -> Real:
        return normal.to_level(log_over_exp(x, self.loc) / self.scale)

    def _from_level(self, level: Real) -> Real:
        offset = self.scale * normal.from_level(level)
        if self.dtype == xp.float64:
            return xp.exp(self.loc + offset)
        near = xp.exp(xp.clip(self.loc, -80, 80))
        return scaled_exp(near, offset - log_over_exp(near, self.loc))


@stands_for(tfd.HalfNormal)
class HalfNormal(Family):
    scale: Real

    def _support(self) -> tuple[float, float]:
        return 0, xp.inf

    def _mode(self) -> float:
        return 0

    def _log_pdf(self, x: Real) -> Real:
        return normal.log_pdf(x / self.scale) + LOG_2 - xp.log(self.scale)

    def _to_level(self, x: Real) -> Real:
        z = x / self.scale
        cdf = special.erf(z * math.sqrt(0.5))
        linear = log_ratio(x, self.scale) + LOG_2 - normal.LOG_SQRT_2PI
        log_cdf = xp.where(z < levels.epsilon(x), linear, xp.log(cdf))
        log_twice = xp.where(cdf < 0.5, log_cdf, -normal.to_level(z)) + LOG_2
        return levels.from_tail(cdf < 0.5, log_twice)

    def _from_level(self, level: Real) -> Real:
        below = math.sqrt(2) * special.erfinv(0.5 * xp.exp(level))
        x = self.scale * xp.where(level < 0, below, normal.from_level(level + LOG_2))
        linear = scaled_exp(self.scale, level - 2 * LOG_2 + normal.LOG_SQRT_2PI)
        return xp.where(level < math.log(levels.epsilon(level)), linear, x)


@stands_for(tfd.TruncatedNormal)
class TruncatedNormal(Family):
    loc: Real
    scale: Real
    low: Real
    high: Real

    @property
    def requirement(self) -> str:
        return "finite loc and scale, scale > 0, low < high"

    def is_valid(self) -> Mask:
        return Normal(self.loc, self.scale).is_valid() & (self.low < self.high)

    def _support(self) -> tuple[Real, Real]:
        return self.low, self.high

    def leaves_that_move_breaks(self) -> list[Real]:
        return [self.low, self.high]

    def _log_height(self, x: Real) -> Real:
        """The log of the density over its peak, with no cancellation even far from `loc`."""
        # With `loc` on an end, `_log_mass` needs a peak that follows it. `clip` goes halfway.
        peak = xp.where(self.loc > self.high, self.high, self.loc)
        peak = xp.where(peak < self.low, self.low, peak)
        return -(x - peak) / self.scale * ((x - peak) / 2 + (peak - self.loc)) / self.scale

    def _log_mass(self, a: Real, b: Real) -> Real:
        """The log of the integral of exp(`_log_height`) over (a, b), in units of the scale."""
        near = xp.where(a > self.loc, a, b)
        one_side = normal.log_scaled_mass(xp.abs(near - self.loc) / self.scale, b - a, self.scale)
        erf_a, erf_b = (
            xp.where(
                xp.isinf(x), xp.sign(x), special.erf((x - self.loc) / self.scale * math.sqrt(0.5))
            )
            for x in (a, b)
        )
        both_sides = xp.log(math.sqrt(math.pi / 2) * (erf_b - erf_a))
        straddles = (a <= self.loc) & (self.loc <= b)
        return xp.where(straddles, both_sides, self._log_height(near) + one_side)

    def _mode(self) -> Real:
        return self.loc

    def _log_pdf(self, x: Real) -> Real:
        return self._log_height(x) - self._log_mass(self.low, self.high) - xp.log(self.scale)

    def _to_level(self, x: Real) -> Real:
        below, above = self._log_mass(self.low, x), self._log_mass(x, self.high)
        half = self._log_mass(self.low, self.high) - LOG_2
        return levels.from_tail(below < above, xp.where(below < above, below, above) - half)

    def _from_level(self, level: Real) -> Real:
        share = xp.exp(levels.log_cdf(level))
        guess = Normal(self.loc, self.scale).between(self.low, self.high, share)
        return invert_level(self._to_level, self._log_pdf, self.support(), level, guess)
