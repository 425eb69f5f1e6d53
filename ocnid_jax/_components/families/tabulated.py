"""A density that is linear between the points of a grid, and zero outside it.

A *segment* is the interval between two neighbouring points of the grid.
"""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from ..._backend import lax, program, using_jax, using_numpy, xp
from ..._masks import unmasked
from ..._pytrees import is_concrete, library_of, pytree, static
from ..._special import levels
from ..._special.levels import Mask, Real
from ..._special.scans import searchsorted, take, unrolled_scan
from ..._tables.frames import axes_of
from ..rounding import float32_moves
from .family import Family

Index = Int[Array, "..."]


@pytree
class Tabulated:
    """Components whose densities are known on a grid: linear between its points, zero outside.

    Parameters
    ----------
    grid
        Strictly increasing points along the last axis. It broadcasts against `density`, so one
        grid may serve all components.
    density
        The density at those points, up to a factor. Leading axes are components, as a TFP
        distribution's batch axes are. Under differentiation its zeros count as constants.
    """

    grid: Float[Array, "*batch n"]
    density: Float[Array, "*batch n"]
    _needs_float64: bool = static(repr=False)
    """Whether the grid is too fine for float32. `jit` may round it before the library sees it."""

    def __init__(self, grid: Float[ArrayLike, "... n"], density: Float[ArrayLike, "... n"]) -> None:
        # Not a field, since JAX's copies of the table have no need of its labels.
        object.__setattr__(self, "_axes", axes_of(density))
        grid, density = unmasked("The grid", grid), unmasked("The density", density)
        given = [np.asarray(v) if is_concrete(v) else jnp.asarray(v) for v in (grid, density)]
        shapes = [v.shape for v in given]
        if any(v.dtype.kind not in "biuf" for v in given):
            raise TypeError("The grid and the density must be arrays of real numbers.")
        if not all(shapes) or shapes[0][-1] != shapes[1][-1] or shapes[0][-1] < 2:
            raise ValueError(
                f"The grid has shape {shapes[0]} and the density {shapes[1]}. Their last axes run "
                "along the grid, and must have one length of at least 2."
            )
        try:
            shape = np.broadcast_shapes(*shapes)
        except ValueError:
            raise ValueError(f"The shapes {shapes} of the grid and density do not match.") from None
        if isinstance(given[0], np.ndarray):
            _check_grid(given[0])
        is_fine = is_concrete(given[0]) and _is_too_fine(given[0])
        object.__setattr__(self, "_needs_float64", is_fine)
        in_jax = dtype = jnp.result_type(float, *given)
        if is_concrete(given):
            with jax.enable_x64(True):
                dtype = jnp.result_type(np.float64 if is_fine else float, *given)
        if isinstance(given[1], np.ndarray):
            _check_density(given[1])
            if given[1].dtype.itemsize > in_jax.itemsize:  # A likelihood's scale may not fit.
                given[1] = given[1] / given[1].max(-1, keepdims=True)
        # With equal shapes, an axis that vmap or scan adds in front means the same in both.
        for name, value in zip(("grid", "density"), given, strict=True):
            object.__setattr__(
                self, name, library_of(value).broadcast_to(value.astype(dtype), shape)
            )


def _refuse(wrong: np.ndarray, complaint: str) -> None:
    """Raise the complaint, with the first wrong index as `{at}`, if any entry is wrong."""
    if wrong.any():
        raise ValueError(complaint.format(at=np.argwhere(wrong)[0].tolist()))


def _check_grid(grid: np.ndarray) -> None:
    _refuse(~np.isfinite(grid), "The grid is NaN or infinite at index {at}.")
    _refuse(
        grid[..., 1:] <= grid[..., :-1],
        "The grid is not strictly increasing after index {at}. If it falls, as ages before the "
        "present do, reverse it and the density along their last axis.",
    )


@np.errstate(all="ignore")
def _is_too_fine(grid: Any) -> bool:
    """Whether float32 would merge points of the grid, or move them by a share of a law's width."""
    held, span = grid.astype(np.float32), np.ptp(grid.astype(float), axis=-1, keepdims=True)
    return bool(np.any(held[..., 1:] <= held[..., :-1])) or float32_moves(grid, span / 8)


def _check_density(density: np.ndarray) -> None:
    _refuse(~np.isfinite(density), "The density is NaN or infinite at index {at}.")
    _refuse(density < 0, "The density is negative at index {at}.")
    _refuse(np.atleast_1d(~density.any(-1)), "The density is all zero in row {at}.")


def _log(x: Real) -> Real:
    """log x, with no NaN in its derivative at zero."""
    return xp.where(x == 0, -xp.inf, xp.log(xp.where(x == 0, 1, x)))


@program()
def _tables(grid: Real, density: Real) -> tuple[Real, ...]:
    """The fields of `PiecewiseLinear`. The density is normalised, or NaN if it is invalid."""
    widths = xp.diff(grid)
    valid = xp.all((widths > 0) & xp.isfinite(widths), -1) & xp.all(density >= 0, -1)
    density = xp.where(density > 0, density, 0) / lax.stop_gradient(density).max(-1, keepdims=True)
    masses = widths * (density[..., 1:] + density[..., :-1]) / 2
    total = xp.where(valid, masses.sum(-1), xp.nan)[..., None]

    def double(sums: Real, length: Index) -> tuple[Real, Real]:
        ahead = xp.arange(count := sums.shape[-1]) + length
        is_there = xp.broadcast_to(ahead < count, sums.shape)
        return sums + xp.where(is_there, xp.take(sums, ahead, -1, mode="clip"), 0), sums

    sums = unrolled_scan(double, masses / total, 1 << xp.arange(masses.shape[-1].bit_length()))[1]
    first = xp.argmax(masses > 0, -1, keepdims=True)
    last = masses.shape[-1] - xp.argmax(masses[..., ::-1] > 0, -1, keepdims=True)
    low, high = (xp.take_along_axis(grid, end, -1)[..., 0] for end in (first, last))
    return low, high, grid, density / total, xp.moveaxis(sums, 0, -2)


class PiecewiseLinear(Family):
    """The family of a `Tabulated`.

    A mass is a sum of segments, never a difference of cdfs, so it is exact between modes too.
    """

    low: Real
    high: Real
    grid: Float[Array, " n"]
    density: Float[Array, " n"]
    sums: Float[Array, "doublings n-1"]
    """Entry [k, j] is the mass of the 2^k segments from j on."""
    differentiates_itself = True
    has_gaps = True
    broadcasts = False

    @classmethod
    def read(cls, source: Any) -> Self:
        given = source.grid, source.density
        with using_numpy(may_compile=False) if is_concrete(given) else using_jax():
            return cls(*_tables(*xp.broadcast_arrays(*map(xp.asarray, given))))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.low.shape

    def broadcast(self, shape: tuple[int, ...]) -> Self:
        rank = self.low.ndim
        return jax.tree.map(
            lambda x: library_of(x).broadcast_to(x, (*shape, *x.shape[rank:])), self
        )

    def astype(self, dtype: Any) -> Self:
        return self if dtype == self.dtype else self.read(super().astype(dtype))

    @property
    def requirement(self) -> str:
        return "a grid that increases, and a density that is finite, not negative and not all zero"

    def is_valid(self) -> Mask:
        return xp.isfinite(self.density).all()

    def needs_float64(self) -> bool:
        return _is_too_fine(self.grid)

    @property
    def knot_count(self) -> int:
        return self.grid.shape[-1]

    def knots(self) -> Real:
        return self.grid

    def _support(self) -> tuple[Real, Real]:
        return self.low, self.high

    def _inside(self, x: Real) -> Real:
        # Unlike a clip, this moves a point on an end along with that end.
        return xp.where(x <= self.low, self.low, xp.where(x >= self.high, self.high, x))

    def _segment(self, x: Real) -> Index:
        """The index of the segment that holds x."""
        after = searchsorted(lax.stop_gradient(self.grid), lax.stop_gradient(x), side="right")
        return xp.clip(after - 1, 0, self.knot_count - 2)

    def _height(self, k: Index, x: Real) -> Real:
        """The density at x, which is in segment k."""
        left, right = self.grid[k], self.grid[k + 1]
        before, after = (x - left) / (right - left), (right - x) / (right - left)
        return self.density[k] * after + self.density[k + 1] * before

    def _trapezium(self, k: Index, a: Real, b: Real) -> Real:
        """The mass between a and b, which are both in segment k."""
        return (self._height(k, a) + self._height(k, b)) / 2 * (b - a)

    def _walk(self, start: Index, stop: Index | int, budget: Real | float) -> tuple[Index, Real]:
        """The end and the mass of the longest run of whole segments from `start`.

        The run ends at `stop` at the latest, and its mass is at most `budget`.
        """

        def leap(state: tuple[Index, Real], row: tuple[Index, Real]) -> tuple[Any, None]:
            (k, total), (length, sums) = state, row
            more = total + take(sums, xp.minimum(k, len(sums) - 1))
            fits = (k + length <= stop) & (more <= budget)
            return (xp.where(fits, k + length, k), xp.where(fits, more, total)), None

        lengths = 1 << xp.arange(len(self.sums), dtype=xp.int32)
        state = start, xp.zeros(start.shape, self.dtype)
        return unrolled_scan(leap, state, (lengths, self.sums), reverse=True)[0]

    def _split(self, a: Real, b: Real) -> tuple[Index, Index, Real, Real]:
        """The segments of a and b, then the mass between them: within a's segment, and in all."""
        i, j = self._segment(xp.stack([a, b]))
        head = self._trapezium(i, a, xp.where(i < j, self.grid[i + 1], b))
        rest = self._walk(i + 1, j, xp.inf)[1] + self._trapezium(j, self.grid[j], b)
        return i, j, head, xp.where(b <= a, 0, head + xp.where(i < j, rest, 0))

    def _mass(self, a: Real, b: Real) -> Real:
        return self._split(self._inside(a), self._inside(b))[-1]

    def _log_pdf(self, x: Real) -> Real:
        x = xp.where((x < self.low) | (x > self.high), self.low, x)
        return _log(self._height(self._segment(x), x))

    def _to_level(self, x: Real) -> Real:
        beyond = xp.full_like(x, xp.inf)
        below, above = self._mass(xp.stack([-beyond, x]), xp.stack([x, beyond]))
        depth = _log(2 * xp.where(below < above, below, above))
        return levels.from_tail(below < above, depth)

    def _from_level(self, level: Real) -> Real:
        return self.between(self.low, self.high, xp.exp(levels.log_cdf(level)))

    def next_inside(self, x: Real) -> Real:
        k, _ = self._walk(self._segment(x), self.knot_count - 1, 0.0)
        return xp.maximum(x, self.grid[k])

    def log_mass(self, a: Real, b: Real, level_a: Real, level_b: Real) -> Real:
        return _log(self._mass(a, b))

    def between(self, a: Real, b: Real, u: Real) -> Real:
        a, b, u = xp.broadcast_arrays(a, b, u)
        outer = a, b
        a, b = self._inside(a), self._inside(b)
        i, j, head, mass = self._split(a, b)
        k, passed = self._walk(i + 1, j, u * mass - head)
        in_head = (u * mass < head) | (i >= j)
        k = xp.where(in_head, i, k)
        start = xp.where(in_head, a, self.grid[k])
        rest = u * mass - xp.where(in_head, 0, head + passed)
        # Solve the segment's quadratic in units of its width and height, whose squares fit.
        width, peak = self.grid[k + 1] - self.grid[k], self.density[k] + self.density[k + 1]
        peak = xp.where(peak > 0, peak, 1)
        height, rest = self._height(k, start) / peak, xp.maximum(rest / peak / width, 0)
        square = height**2 + 2 * (self.density[k + 1] - self.density[k]) / peak * rest
        x = start + width * 2 * rest / (height + xp.sqrt(xp.maximum(square, levels.tiny(a))))
        x = xp.where(mass > 0, xp.minimum(x, self.grid[k + 1]), a + u * (b - a))
        return xp.clip(x, xp.maximum(outer[0], self.low), xp.minimum(outer[1], self.high))

    def between_levels(
        self, a: Real, b: Real, level_a: Real, level_b: Real, u: Real, *nearby: Real
    ) -> Real:
        return self.between(a, b, u)
