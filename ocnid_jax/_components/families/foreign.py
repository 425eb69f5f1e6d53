"""Laws whose cdf comes from elsewhere, with the checks that such a cdf needs."""

import math
from typing import Any

from ..._backend import xp
from ..._special import levels
from ..._special.inverse import invert_level
from ..._special.levels import LOG_2, Mask, Real, Triple
from .family import Family

_LARGEST_STEP = 1e-4
"""A tenth of float32's tolerance. Refinement would chase larger steps, and count them twice."""


class ByIdentity:
    """A constant compared by identity, which `jit` can take as static data."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ByIdentity) and self.value is other.value


class Foreign(Family):
    """A subclass gives `_log_pdf`, `_log_tails`, and what else its source has."""

    like: Real
    """A zero that carries the dtype and the batch shape, since a source may have no leaves."""
    tails_are_accurate = broadcasts = False
    poles_may_move = True

    @property
    def requirement(self) -> str:
        return (
            "valid parameters, and a continuous cdf that rises from 0 to 1 over its support. "
            "Rounding can give steps to the cdf of a law that is narrow beside its location"
        )

    @property
    def cdf_remedy(self) -> str:
        return "Write it as your own component, with an accurate log_cdf and log_survival_function."

    def is_valid(self) -> Mask:
        target = xp.array([-1, -0.7, -0.3, 0.2, 0.6, 1], self.dtype)
        x = self._from_level(target)
        log_pdf = self._log_pdf(x)
        # A quantile misses by more than one float explains only where the cdf has a step.
        one_float = xp.exp(levels.log_slope(target, log_pdf)) * levels.epsilon(x) * xp.abs(x)
        is_reached = xp.abs(self._to_level(x) - target) < _LARGEST_STEP + one_float
        # Steps of one float cannot be seen in that way, so a float must itself be small.
        is_reached &= one_float < 10 * _LARGEST_STEP
        is_rising = is_reached.all() & (x[0] < x[-1])
        return is_rising & xp.all(log_pdf > -xp.inf) & ~self._has_mass_outside()

    def _has_mass_outside(self) -> Mask:
        """Such mass would become an atom at the end. An end may be off by rounding."""
        ends = xp.stack(self.support())
        outward, eps = xp.array([-1, 1], self.dtype), levels.epsilon(ends)
        slack = 4 * eps * xp.where(xp.isfinite(ends), xp.abs(ends), 0).max()
        level = self._to_level(xp.stack([ends, ends + outward * slack]))
        heavy = outward[None] * level < -math.log(max(1e-6, 64 * eps))
        return xp.any(heavy.all(0) & xp.isfinite(ends))

    def _log_tails(self, x: Real) -> tuple[Real, Real]:
        """The log cdf and the log survival function."""
        raise NotImplementedError

    def _guess(self, p: Real) -> Real:
        """A first guess at a quantile, or NaN."""
        return xp.full_like(p, xp.nan)

    def _to_level(self, x: Real) -> Real:
        far = xp.array([1e12, levels.huge(x) ** 0.45], x.dtype)
        points = xp.concatenate([-far, far, x.ravel()])
        below, above = self._log_tails(points)
        is_lower = below < -LOG_2
        log_twice = xp.where(is_lower, below, above) + LOG_2
        found = levels.from_tail(is_lower, log_twice.astype(self.dtype))
        level, deep = found[4:].reshape(x.shape), -2 * math.log(levels.epsilon(x))
        # Many cdfs overflow into NaN or nonsense at huge points, long after their mass has run out.
        low = xp.where(found[:2] < -deep, -far, -xp.inf).max()
        high = xp.where(found[2:4] > deep, far, xp.inf).min()
        broken = ((x < low) | (x > high)) & ~(xp.sign(x) * level > deep)
        return xp.where(broken, xp.sign(x) * xp.inf, level)

    def _from_level(self, level: Real) -> Real:
        return self._invert(level, xp.full_like(level, xp.nan))

    def _from_level_near(self, level: Real, points: Triple, known: Triple) -> Real:
        return self._invert(level, levels.interpolate(level, points, known))

    def _invert(self, level: Real, near: Real) -> Real:
        low, high = self.support()
        edge = xp.where(xp.isfinite(low), low + 1, xp.where(xp.isfinite(high), high - 1, 0))
        middle = xp.where(xp.isfinite(high - low), low + (high - low) / 2, edge)
        start = self._guess(xp.exp(levels.log_cdf(level)))
        start = xp.where(xp.isnan(start), xp.where(xp.isnan(near), middle, near), start)
        return invert_level(self._to_level, self._log_pdf, (low, high), level, start)
