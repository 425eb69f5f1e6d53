"""Families made from another: moved and stretched, or cut to an interval."""

import dataclasses
from typing import Self

import numpy as np

from ..._backend import xp
from ..._pytrees import library_of
from ..._special import levels
from ..._special.levels import LOG_2, Mask, Real
from .family import Family


class _Wrapper(Family):
    """A family made from `base`. Its other fields hold one number for each component."""

    base: Family
    poles_may_move = True

    def _own(self) -> list[Real]:
        """The values of the fields after `base`."""
        return [getattr(self, field.name) for field in dataclasses.fields(self)[1:]]  # type: ignore[arg-type]

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.base.batch_shape, *map(np.shape, self._own()))

    def broadcast(self, shape: tuple[int, ...]) -> Self:
        own = (library_of(value).broadcast_to(value, shape) for value in self._own())
        return type(self)(self.base.broadcast(shape), *own)

    @property
    def tails_are_accurate(self) -> bool:  # type: ignore[override]
        return self.base.tails_are_accurate

    @property
    def broadcasts(self) -> bool:  # type: ignore[override]
        return self.base.broadcasts

    @property
    def is_traceable(self) -> bool:  # type: ignore[override]
        return self.base.is_traceable

    @property
    def cdf_remedy(self) -> str:
        return self.base.cdf_remedy

    def needs_float64(self) -> bool:
        return super().needs_float64() if self.broadcasts else self.base.needs_float64()

    @property
    def has_density_bound(self) -> bool:
        return self.base.has_density_bound


class Affine(_Wrapper):
    """The law of loc + scale × base. A negative scale mirrors it. The base is never tabulated."""

    loc: Real
    scale: Real

    @property
    def requirement(self) -> str:
        return (
            f"{self.base.requirement}, a finite loc, and a finite scale that is not zero. Before "
            "it is moved, its width must be 1e-4 of its location in float32, or 1e-9 in float64"
        )

    def is_valid(self) -> Mask:
        is_valid = self.base.is_valid() & xp.isfinite(self.loc + self.scale) & (self.scale != 0)
        if not self.base.broadcasts:
            return is_valid
        # Undoing the move rounds all points alike, which shifts a base that is far from its origin.
        ends = (xp.full(self.batch_shape, level, self.dtype) for level in (-1, 1))
        low, high = map(self.base.rough_quantile, ends)
        is_narrow = high - low < (1e-9 if self.dtype == xp.float64 else 1e-4) * xp.abs(low)
        return is_valid & ~(is_narrow & (high > low))

    def _from_base(self, z: Real) -> Real:
        return xp.where(xp.isinf(z), xp.sign(self.scale) * z, self.loc + self.scale * z)

    def _to_base(self, x: Real) -> Real:
        # Rounding must not carry a point of the support past the base's ends.
        return xp.clip((x - self.loc) / self.scale, *self.base.support())

    def _support(self) -> tuple[Real, Real]:
        low, high = map(self._from_base, self.base.support())
        return xp.minimum(low, high), xp.maximum(low, high)

    @property
    def has_cdf_noise(self) -> bool:  # type: ignore[override]
        return self.base.has_cdf_noise

    def cdf_noise(self, x: Real) -> Real:
        if not self.has_cdf_noise:  # Beside a moved pole only the cdf is right, however coarse.
            return super().cdf_noise(x)
        z = self._to_base(x)
        return xp.abs(self.scale) * (levels.epsilon(x) * xp.abs(z) + self.base.cdf_noise(z))

    def breaks(self) -> Real:
        return self._from_base(self.base.breaks())

    def _mode(self) -> Real:
        return self.loc + self.scale * self.base._mode()

    def _log_pdf(self, x: Real) -> Real:
        return self.base.log_pdf(self._to_base(x)) - xp.log(xp.abs(self.scale))

    def _to_level(self, x: Real) -> Real:
        return xp.sign(self.scale) * self.base.to_level(self._to_base(x))

    def _from_level(self, level: Real) -> Real:
        return self._from_base(self.base.from_level(xp.sign(self.scale) * level))


class _Confined(_Wrapper):
    """The base law between `low` and `high`, which may be infinite."""

    low: Real
    high: Real

    @property
    def knot_count(self) -> int:
        return self.base.knot_count

    @property
    def has_gaps(self) -> bool:  # type: ignore[override]
        return self.base.has_gaps

    def knots(self) -> Real:
        return self.base.knots()

    def _support(self) -> tuple[Real, Real]:
        low, high = self.base.support()
        return xp.where(self.low < low, low, self.low), xp.where(self.high > high, high, self.high)

    def breaks(self) -> Real:
        return xp.append(xp.stack([self.low, self.high]), self.base.breaks())

    def leaves_that_move_breaks(self) -> list[Real]:
        return [self.low, self.high, *self.base.leaves_that_move_breaks()]

    def _mode(self) -> Real | float:
        return self.base._mode()

    def next_inside(self, x: Real) -> Real:
        return self.base.next_inside(xp.maximum(x, self.low))

    def _inside(self, x: Real) -> Real:
        """x clipped to [low, high]. A point on an end moves with that end under differentiation."""
        return xp.where(x <= self.low, self.low, xp.where(x >= self.high, self.high, x))

    def between(self, a: Real, b: Real, u: Real) -> Real:
        return self.base.between(*xp.broadcast_arrays(self._inside(a), self._inside(b), u))


class Cut(_Confined):
    """A law cut to the bounds that an order sets. It is not normalised, so Z holds its mass.

    Levels are the base's, and are constant outside the bounds.
    """

    point: Real
    """NaN, or the number that the site is held at. Such a site is not cut, and has no neighbours;
    what is drawn for it is dropped."""

    @property
    def poles_may_move(self) -> bool:  # type: ignore[override]
        return self.base.poles_may_move

    @property
    def has_cdf_noise(self) -> bool:  # type: ignore[override]
        return self.base.has_cdf_noise

    @property
    def differentiates_itself(self) -> bool:  # type: ignore[override]
        return self.base.differentiates_itself

    def cdf_noise(self, x: Real) -> Real:
        return self.base.cdf_noise(x)

    def is_valid(self) -> Mask:
        return self.base.is_valid()

    def _support(self) -> tuple[Real, Real]:
        low, high = super()._support()
        return low, xp.where((self.point < low) | (self.point > high), low, high)

    def poles(self) -> Real:
        poles = self.base.poles()
        return xp.where((self.low <= poles) & (poles <= self.high), poles, 0)

    def _log_pdf(self, x: Real) -> Real:
        return self.base.log_pdf(x)

    def to_level(self, x: Real) -> Real:
        return self.base.to_level(self._inside(x))

    def _from_level(self, level: Real) -> Real:
        return self.base.from_level(level)

    def rough_quantile(self, level: Real) -> Real:
        """A rough quantile of the normalised law.

        But level 0 gives the base's median if that is well inside the bounds, since it may be a
        kink.
        """
        low, high = self.support()
        a, b = self.base.to_level(xp.stack([low, high]))
        stays = (xp.abs(level) < 1e-3) & (a < -0.01) & (b > 0.01)
        x = self.base.rough_quantile(xp.where(stays, level, levels.mix_at_level(a, b, level)))
        even = low + (high - low) * xp.exp(levels.log_cdf(level))
        return xp.where(((low < x) & (x < high)) | ~xp.isfinite(even), self._inside(x), even)

    def log_mass(self, a: Real, b: Real, level_a: Real, level_b: Real) -> Real:
        a, b = self._inside(a), self._inside(b)
        return xp.where(a < b, self.base.log_mass(a, b, level_a, level_b), -xp.inf)

    def between_levels(
        self, a: Real, b: Real, level_a: Real, level_b: Real, u: Real, *nearby: Real
    ) -> Real:
        nearby = nearby and (self._inside(nearby[0]), nearby[1])
        return self.base.between_levels(*map(self._inside, (a, b)), level_a, level_b, u, *nearby)


class Truncated(_Confined):
    """The base law given that it lies between its ends."""

    has_cdf_noise = True

    @property
    def requirement(self) -> str:
        return f"{self.base.requirement}, and some mass between the ends of its truncation"

    def is_valid(self) -> Mask:
        return self.base.is_valid() & (self._log_total() > -xp.inf)

    def _base_log_mass(self, a: Real, b: Real) -> Real:
        return self.base.log_mass(a, b, *self.base.to_level(xp.stack([a, b])))

    def cdf_noise(self, x: Real) -> Real:
        level = self.base.to_level(x)
        slope = xp.exp(levels.log_slope(level, self.base.log_pdf(x)))
        return levels.epsilon(x) * (1 + xp.abs(level)) / slope + self.base.cdf_noise(x)

    def _log_total(self) -> Real:
        return self._base_log_mass(*self.support())

    def _log_pdf(self, x: Real) -> Real:
        return self.base.log_pdf(x) - self._log_total()

    def _to_level(self, x: Real) -> Real:
        low, high = (xp.broadcast_to(end, x.shape) for end in self.support())
        below, above = self._base_log_mass(xp.stack([low, x]), xp.stack([x, high]))
        half = xp.logaddexp(below, above) - LOG_2
        return levels.from_tail(below < above, xp.where(below < above, below, above) - half)

    def _from_level(self, level: Real) -> Real:
        low, high = self.support()
        if self.has_gaps:  # Only sums of masses are exact there, and no engine asks for a far tail.
            return self.between(low, high, xp.exp(levels.log_cdf(level)))
        level_low, level_high = self.base.to_level(xp.stack([low, high]))
        in_base = levels.mix_at_level(level_low, level_high, level)
        # Beside a cut the base's levels have no digits left, but its density is flat.
        end = xp.where(level < 0, low, high)
        log_mass = self.base.log_mass(low, high, level_low, level_high) - xp.abs(level) - LOG_2
        reach = xp.exp(log_mass - self.base.log_pdf(end))
        flat = end + xp.where(level < 0, reach, -reach)
        is_beside = levels.too_close(xp.where(level < 0, level_low, level_high), in_base)
        return xp.where(is_beside, flat, self.base.from_level(in_base))

    def log_mass(self, a: Real, b: Real, level_a: Real, level_b: Real) -> Real:
        if not self.has_gaps:
            return super().log_mass(a, b, level_a, level_b)
        return self._base_log_mass(self._inside(a), self._inside(b)) - self._log_total()

    def between_levels(
        self, a: Real, b: Real, level_a: Real, level_b: Real, u: Real, *nearby: Real
    ) -> Real:
        return self.between(a, b, u)
