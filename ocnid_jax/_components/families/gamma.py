"""Families built on the incomplete gamma and beta functions."""

from typing import Any, Self

from ..._backend import xp
from ..._pytrees import library_of
from ..._special import gamma_beta, levels, normal
from ..._special.elementary import (
    log1p_square,
    log_odds_over,
    log_over_quotient,
    log_ratio,
    quotient_error,
    scaled_exp,
)
from ..._special.fraction import MAX_SHAPE
from ..._special.levels import Mask, Real, Triple
from ..._tfp import tfd
from .family import Family, stands_for


def _log_pdf_at_end(shape: Real, height_at_shape_1: Real) -> Real:
    """The log density at an end where it goes as distance^(shape - 1)."""
    return xp.where(shape == 1, xp.log(height_at_shape_1), (1 - shape) * xp.inf)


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
        """The y of a point x."""
        raise NotImplementedError

    def _uncentred(self, y: Real) -> Real:
        """The x of a point y."""
        raise NotImplementedError

    def _guess(self, level: Real) -> Real:
        """A rough y at a level."""
        raise NotImplementedError

    def _solve(self, level: Real, near: Real | None) -> Real:
        """The y at a level, searched for from `near` where that is finite."""
        raise NotImplementedError

    def rough_quantile(self, level: Real) -> Real:
        return self._uncentred(self._guess(level))

    def _from_level(self, level: Real) -> Real:
        return self._uncentred(self._solve(level, None))

    def _from_level_near(self, level: Real, points: Triple, known: Triple) -> Real:
        centred = list(self._centred(xp.stack(xp.broadcast_arrays(*points))))
        return self._uncentred(self._solve(level, levels.interpolate(level, centred, known)))


@stands_for(tfd.Gamma, tfd.Chi2)
class Gamma(_Centred):
    concentration: Real
    rate: Real
    positive = ("concentration", "rate")

    @classmethod
    def read(cls, source: Any) -> Self:
        if hasattr(source, "df"):
            return cls(source.df / 2, library_of(source.df).full_like(source.df, 0.5))
        if source.rate is None:
            return cls(source.concentration, library_of(source.log_rate).exp(source.log_rate))
        return cls(source.concentration, source.rate)

    def _support(self) -> tuple[float, float]:
        return 0, xp.inf

    def _centred(self, x: Real) -> Real:
        return log_over_quotient(x, self.concentration, self.rate)

    def _mode(self) -> Real:
        return (self.concentration - 1) / self.rate

    def _log_pdf(self, x: Real) -> Real:
        a = self.concentration
        inside = gamma_beta.gamma_log_density(a, self._centred(x)) - xp.log(x)
        return xp.where(x == 0, _log_pdf_at_end(a, self.rate), inside)

    def _to_level(self, x: Real) -> Real:
        return gamma_beta.gamma_level(self.concentration, self._centred(x))

    def _uncentred(self, y: Real) -> Real:
        return scaled_exp(self.concentration / self.rate, y)

    def _guess(self, level: Real) -> Real:
        return gamma_beta.gamma_guess(self.concentration, level)

    def _solve(self, level: Real, near: Real | None) -> Real:
        return gamma_beta.gamma_quantile(self.concentration, level, near)


class Share(Gamma):
    """One of a Dirichlet's proportions, held as its gamma. No engine sees it as such."""


@stands_for(tfd.InverseGamma)
class InverseGamma(_Centred):
    concentration: Real
    scale: Real
    positive = ("concentration", "scale")

    def _support(self) -> tuple[float, float]:
        return 0, xp.inf

    def _centred(self, x: Real) -> Real:
        return -log_over_quotient(x, self.scale, self.concentration)

    def _mode(self) -> Real:
        return self.scale / (self.concentration + 1)

    def _log_pdf(self, x: Real) -> Real:
        return gamma_beta.gamma_log_density(self.concentration, self._centred(x)) - xp.log(x)

    def _to_level(self, x: Real) -> Real:
        return -gamma_beta.gamma_level(self.concentration, self._centred(x))

    def _uncentred(self, y: Real) -> Real:
        return scaled_exp(self.scale / self.concentration, -y)

    def _guess(self, level: Real) -> Real:
        return gamma_beta.gamma_guess(self.concentration, -level)

    def _solve(self, level: Real, near: Real | None) -> Real:
        return gamma_beta.gamma_quantile(self.concentration, -level, near)


@stands_for(tfd.Beta)
class Beta(_Centred):
    concentration1: Real
    concentration0: Real
    positive = ("concentration1", "concentration0")

    def _largest_shape(self) -> Real:
        shapes = self.concentration1, self.concentration0
        return library_of(*shapes).maximum(*shapes)

    def _support(self) -> tuple[float, float]:
        return 0, 1

    def _centred(self, x: Real) -> Real:
        a, b = self.concentration1, self.concentration0
        return log_odds_over(x, a / b) - quotient_error(a, b)

    def _mode(self) -> Real:
        a, b = self.concentration1, self.concentration0
        return xp.where((a > 1) & (b > 1), (a - 1) / (a + b - 2), 0)

    def _log_pdf(self, x: Real) -> Real:
        a, b = self.concentration1, self.concentration0
        inside = gamma_beta.beta_log_density(a, b, self._centred(x)) - xp.log(x * (1 - x))
        on_end = _log_pdf_at_end(xp.where(x == 0, a, b), xp.where(x == 0, b, a))
        return xp.where((x == 0) | (x == 1), on_end, inside)

    def _to_level(self, x: Real) -> Real:
        return gamma_beta.beta_level(self.concentration1, self.concentration0, self._centred(x))

    def _uncentred(self, y: Real) -> Real:
        odds = scaled_exp(self.concentration1 / self.concentration0, y)
        return xp.where(odds < 1, odds / (1 + odds), 1 - 1 / (1 + odds))

    def _guess(self, level: Real) -> Real:
        return gamma_beta.beta_guess(self.concentration1, self.concentration0, level)

    def _solve(self, level: Real, near: Real | None) -> Real:
        return gamma_beta.beta_quantile(self.concentration1, self.concentration0, level, near)


@stands_for(tfd.StudentT)
class StudentT(_Shaped):
    """Student's t law, by way of the beta law.

    Twice the tail beyond t is the Beta(df / 2, 1 / 2) cdf at the centred point -2 log |t|.
    """

    df: Real
    loc: Real
    scale: Real
    positive = ("df", "scale")
    is_smooth = has_heavy_tails = True

    def _shapes(self) -> tuple[Real, Real]:
        return self.df / 2, xp.full_like(self.df, 0.5)

    def _mode(self) -> Real:
        return self.loc

    def _log_pdf(self, x: Real) -> Real:
        a, b = self._shapes()
        log_peak = gamma_beta.log_beta_peak(a, b) + (a + b) * xp.log1p(b / a)
        fall = log1p_square(x - self.loc, self.scale * xp.sqrt(self.df))
        return log_peak - xp.log(self.scale) - (a + b) * fall

    def _to_level(self, x: Real) -> Real:
        def lower_level(offset: Real) -> Real:
            y = -2 * log_ratio(-offset, self.scale)
            by_beta = levels.log_cdf(gamma_beta.beta_level(*self._shapes(), y))
            # Near the centre that has no digits left for a second derivative. The cdf is straight.
            rise = 2 * offset * xp.exp(self._log_pdf(self.loc))
            central = -offset < levels.epsilon(x) ** 0.5 * self.scale
            return xp.where(central, rise * (1 - rise / 2), by_beta)

        return levels.of_symmetric(lower_level, x - self.loc)

    def _from_level(self, level: Real) -> Real:
        def lower_half(level: Real) -> Real:
            y = gamma_beta.beta_quantile(*self._shapes(), levels.from_log_cdf(level))
            return -scaled_exp(self.scale, -y / 2)

        return self.loc + levels.odd(lower_half, level)

    def _rough_offset(self, depth: Real) -> Real:
        """A rough distance from `loc` to the point at the level `depth` >= 0.

        df log(1 + t² / df) is a normal's z² near the centre, and twice the depth far out.
        """
        square = xp.minimum(normal.rough_quantile(depth), 1.25 * depth) ** 2
        rise = (square + (2 * depth - square) * depth / (depth + self.df)) / self.df
        log_square = xp.log(self.df) + rise + levels.log1mexp(-xp.maximum(rise, 0))
        return scaled_exp(self.scale, log_square / 2)

    def rough_quantile(self, level: Real) -> Real:
        return self.loc + xp.sign(level) * self._rough_offset(xp.abs(level))


class SharedStudent(StudentT):
    """One of several Student laws with a shared scale. No engine sees it as such."""


@stands_for(tfd.HalfStudentT)
class HalfStudentT(StudentT):
    is_smooth = False

    def _support(self) -> tuple[Real, float]:
        return self.loc, xp.inf

    def _log_pdf(self, x: Real) -> Real:
        return super()._log_pdf(x) + levels.LOG_2

    def _to_level(self, x: Real) -> Real:
        return -gamma_beta.beta_level(*self._shapes(), -2 * log_ratio(x - self.loc, self.scale))

    def _from_level(self, level: Real) -> Real:
        y = gamma_beta.beta_quantile(*self._shapes(), -level)
        return self.loc + scaled_exp(self.scale, -y / 2)

    def rough_quantile(self, level: Real) -> Real:
        return self.loc + self._rough_offset(-levels.log_cdf(-level))
