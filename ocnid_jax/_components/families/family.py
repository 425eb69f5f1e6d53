"""`Family`, the interface of one component, and the table of those that replace TFP's laws.

A cdf is given as a *level*, which keeps its digits in both tails: see `_special/levels.py`.
"""

import dataclasses
import functools
import operator
from collections.abc import Callable
from typing import Any, ClassVar, Self, TypeVar, dataclass_transform

import jax
import numpy as np

from ..._backend import lax, on_numpy, using_numpy, xp
from ..._pytrees import library_of, pytree, static
from ..._special import fast_log, levels
from ..._special.fusion import computed_once
from ..._special.levels import Mask, Real, Triple
from ..rounding import NOTICEABLE

_Class = TypeVar("_Class", bound=type["Family"])

Shape = tuple[int, ...]

STAND_INS: dict[type, type["Family"]] = {}
"""For each TFP type, the family with accurate tails that is used in its place."""


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
class Family:
    """One continuous law on the line. A subclass is a frozen dataclass and a pytree.

    A subclass gives `_log_pdf`, `_to_level` and `_from_level`, which act elementwise. Parameters
    may be arrays that broadcast against the points, unless `broadcasts` is False. Points may lie
    outside the support, where any value will do, NaN included.
    """

    positive: ClassVar[tuple[str, ...]] = ("scale",)
    """The parameters that must be above zero. All must be finite."""
    tails_are_accurate: ClassVar[bool] = True
    """Whether its cdf can be trusted far into both tails. If not, results need more checks."""
    poles_may_move: ClassVar[bool] = False
    """Whether the density can be infinite at an end that depends on the parameters."""
    is_smooth: ClassVar[bool] = False
    """Whether the quick rule may take it: positive everywhere, and smooth but for `has_kink`."""
    has_heavy_tails: ClassVar[bool] = False
    """Whether the quick rule of quadrature needs more panels to follow its tails."""
    has_kink: ClassVar[bool] = False
    """Whether it is smooth only on either side of its `loc`, where a mesh then needs an edge."""
    has_gaps: ClassVar[bool] = False
    """Whether the density can vanish inside the support. If so, `log_mass` must be exact."""
    has_cdf_noise: ClassVar[bool] = False
    """Whether its levels are noisier than rounding them would make them. See `cdf_noise`."""
    differentiates_itself: ClassVar[bool] = False
    """Whether its methods are safe in reverse mode, and need nothing from `derivatives`."""
    broadcasts: ClassVar[bool] = True
    """Whether its methods also take many components' parameters, broadcast against the points."""
    is_traceable: ClassVar[bool] = True
    """Whether JAX can run it. If not, NumPy must."""

    def __init_subclass__(cls) -> None:
        pytree(cls)

    @classmethod
    def read(cls, source: Any) -> Self:
        """The family with each parameter taken from the source's attribute of the same name."""
        return cls(*(getattr(source, field.name) for field in dataclasses.fields(cls)))  # type: ignore[arg-type]

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(np.shape(leaf) for leaf in jax.tree.leaves(self)))

    def broadcast(self, shape: tuple[int, ...]) -> Self:
        """The family with the leading axes `shape` on every leaf."""
        return jax.tree.map(lambda leaf: library_of(leaf).broadcast_to(leaf, shape), self)

    @property
    def dtype(self) -> Any:
        return jax.tree.leaves(self)[0].dtype

    def astype(self, dtype: Any) -> Self:
        return jax.tree.map(lambda leaf: library_of(leaf).asarray(leaf, dtype), self)

    def needs_float64(self) -> bool:
        """Whether rounding its concrete parameters to float32 would noticeably move the law."""
        leaves, structure = jax.tree.flatten(self)
        with using_numpy(may_compile=False):
            given = [np.asarray(x, np.float64)[..., None] for x in np.broadcast_arrays(*leaves)]
            rounded = [x.astype(np.float32).astype(np.float64) for x in given]
            if all(map(np.array_equal, given, rounded)):
                return False
            level = np.broadcast_to([-1.0, 1.0], (*given[0].shape[:-1], 2))
            x, moved = (
                jax.tree.unflatten(structure, own).rough_quantile(level) for own in (given, rounded)
            )
            return bool(np.any(np.abs(moved - x) > NOTICEABLE / 2 * np.abs(np.diff(x))))

    @property
    def can_widen(self) -> bool:
        """Whether it is accurate to float64 once its parameters are float64."""
        return True

    @property
    def cdf_remedy(self) -> str:
        """Advice for a message, on what to do about a cdf that has lost its digits."""
        return "Check its parameters."

    @property
    def requirement(self) -> str:
        """Words for a message, on what `is_valid` needs."""
        return "finite parameters" + "".join(f", {name} > 0" for name in self.positive)

    def is_valid(self) -> Mask:
        """Whether the parameters are valid.

        A family with a closed form in `ties.py` must give this elementwise, on NumPy's arrays too.
        """
        checks = [abs(leaf) < np.inf for leaf in jax.tree.leaves(self)]
        checks += [getattr(self, name) > 0 for name in self.positive]
        return functools.reduce(operator.and_, checks)

    @property
    def knot_count(self) -> int:
        return 0

    def knots(self) -> Real:
        """The `knot_count` points at which a tabulated density has its kinks."""
        raise NotImplementedError

    def _support(self) -> tuple[Real | float, Real | float]:
        return -xp.inf, xp.inf

    def _log_pdf(self, x: Real) -> Real:
        raise NotImplementedError

    def _to_level(self, x: Real) -> Real:
        raise NotImplementedError

    def _from_level(self, level: Real) -> Real:
        raise NotImplementedError

    def _mode(self) -> Real | float:
        """The density's only local maximum inside the support; any point if it has none there."""
        raise NotImplementedError

    @property
    def has_density_bound(self) -> bool:
        """Whether `log_bound` can be used, which needs a `_mode`."""
        return type(self)._mode is not Family._mode

    def log_bound(self, edges: Real) -> Real:
        """The log density's maximum between each two edges; inf if they reach a support's end."""
        (low, high), mode = self.support(), xp.asarray(self._mode(), edges.dtype)
        heights = self._log_pdf(xp.append(edges, xp.broadcast_to(mode, edges[..., :1].shape), -1))
        a, b = edges[..., :-1], edges[..., 1:]
        peak = xp.where((a < mode) & (mode < b), heights[..., -1:], -xp.inf)
        bound = xp.maximum(xp.maximum(heights[..., :-2], heights[..., 1:-1]), peak)
        return xp.where((low < a) & (b < high), bound, xp.inf)

    def _from_level_near(self, level: Real, points: Triple, known: Triple) -> Real:
        """`_from_level`, given points and their levels as `levels.interpolate` takes them."""
        return self._from_level(level)

    def support(self) -> tuple[Real, Real]:
        """The lower and upper ends of the support, which may be infinite."""
        low, high = self._support()
        return xp.asarray(low, self.dtype), xp.asarray(high, self.dtype)

    def lower_end(self) -> Real:
        return self._depending_on_all_leaves(self.support()[0])

    def upper_end(self) -> Real:
        return self._depending_on_all_leaves(self.support()[1])

    def _depending_on_all_leaves(self, end: Real) -> Real:
        """The same end, made to seem to JAX to depend on every parameter.

        JAX cannot transpose a custom derivative whose value, unlike its tangent, escapes `vmap`.
        XLA sees that there is no real dependence.
        """
        for leaf in () if on_numpy() else jax.tree.leaves(self):
            end = lax.select(xp.ravel(leaf)[0] == 0, end, end) if xp.size(leaf) else end
        return end

    def breaks(self) -> Real:
        """The points at which the density is known not to be smooth; the ends may be infinite."""
        kink = [self.loc] if self.has_kink else []  # type: ignore[attr-defined]
        points = xp.stack([self.lower_end(), self.upper_end(), *kink])
        return xp.append(points, self.knots()) if self.knot_count else points

    def leaves_that_move_breaks(self) -> list[Real]:
        """The parameters that may move a jump or a kink of the density."""
        is_plain = self.tails_are_accurate and not self.has_kink
        is_fixed = is_plain and all(isinstance(end, int | float) for end in self._support())
        return [] if is_fixed else jax.tree.leaves(self)

    def poles(self) -> Real:
        """For each end of the support, that end if the density is infinite there, or else zero."""
        ends = xp.stack([self.lower_end(), self.upper_end()])
        gap = xp.maximum(16 * levels.epsilon(ends) * xp.abs(ends), levels.tiny(ends) ** 0.5)
        steps = xp.array([[1, -1], [4, -4], [16, -16]], ends.dtype)
        near, middle, far = self.log_pdf(ends[None] + steps * gap[None])
        # A power law falls alike over both stretches; a smooth density falls 4 times as far.
        is_pole = (near - middle > 1e-3) & (middle - far < 2 * (near - middle))
        return xp.where(is_pole & xp.isfinite(ends), ends, 0)

    def log_pdf(self, x: Real) -> Real:
        """The log density, which is -inf outside the support."""
        low, high = self.support()
        value = self._log_pdf(x)
        on_end = (x == low) | (x == high)
        return xp.where((x < low) | (x > high) | (on_end & xp.isnan(value)), -xp.inf, value)

    def to_level(self, x: Real) -> Real:
        """The cdf at x, as a level."""
        low, high = self.support()
        level = self._to_level(x)
        return computed_once(xp.where(x <= low, -xp.inf, xp.where(x >= high, xp.inf, level)))

    def from_level(self, level: Real) -> Real:
        """The quantile at a level."""
        return xp.clip(self._from_level(level), *self.support())

    def rough_quantile(self, level: Real) -> Real:
        """A cheap quantile that is good enough to start a mesh from.

        It must be exact at the median if there is a kink there.
        """
        return self.from_level(level)

    def cdf_noise(self, x: Real) -> Real:
        """The noise in a cdf that is computed from another law's, as a distance in x."""
        return xp.zeros_like(x)

    def next_inside(self, x: Real) -> Real:
        """The first point from x on that has mass just above it."""
        return xp.maximum(x, self.support()[0])

    def log_mass(self, a: Real, b: Real, level_a: Real, level_b: Real) -> Real:
        """The log probability between two points whose levels are known."""
        flat = self.log_pdf(a + (b - a) / 2) + fast_log.log(xp.maximum(b - a, 0))
        by_cdf = xp.where(xp.isnan(level_a), xp.nan, levels.log_mass(level_a, level_b))
        return xp.where(levels.too_close(level_a, level_b), flat, by_cdf)

    def between(self, a: Real, b: Real, u: Real) -> Real:
        """The u-quantile of the law truncated to (a, b). It rises with a, b and u."""
        low, high = self.support()
        a, b = xp.maximum(a, low), xp.minimum(b, high)
        level_a, level_b = self.to_level(xp.stack([a, b]))
        return self.between_levels(a, b, level_a, level_b, u)

    def between_levels(
        self, a: Real, b: Real, level_a: Real, level_b: Real, u: Real, *nearby: Real
    ) -> Real:
        """`between`, for a and b within the support whose levels are known.

        `nearby` may give a third point and its level, to speed up an iterative quantile.
        """
        level = computed_once(levels.mix(level_a, level_b, u))
        if nearby:
            x = self._from_level_near(level, (a, b, nearby[0]), (level_a, level_b, nearby[1]))
        else:
            x = self._from_level(level)
        x = xp.where(levels.too_close(level_a, level_b), a + u * (b - a), x)
        # An interval with no representable mass has it all at the end nearer the median.
        x = xp.where(level_b == -xp.inf, b, xp.where(level_a == xp.inf, a, x))
        return computed_once(xp.clip(x, a, b))


def stands_for(*sources: type) -> Callable[[_Class], _Class]:
    """A class decorator that uses the family for any component of exactly these TFP types."""

    def register(family: _Class) -> _Class:
        STAND_INS.update(dict.fromkeys(sources, family))
        return family

    return register
