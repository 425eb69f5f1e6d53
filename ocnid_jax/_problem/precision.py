"""Whether a dtype can hold what a call was given, and how atoms of two dtypes meet."""

import dataclasses
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._backend import using_numpy
from .._components.families.discrete import Listed
from .._components.families.family import Family
from .._components.families.normal import LogNormal
from .._components.rounding import (
    LOCATIONS,
    NOTICEABLE,
    float32_moves,
    float64_advice,
    rounding_error,
)
from .._orders.poset import Interval
from .._pytrees import is_concrete, library_of
from .._quadrature.adaptive import tolerance
from .problem import Problem


def lost_in_float32(problem: Problem) -> str | None:
    """Words for the first concrete thing that float32 would move noticeably, if there is one."""
    for block, name in zip(problem.blocks, problem.block_names, strict=True):
        if is_concrete(block) and block.needs_float64():
            return f"the {'atoms' if problem.is_discrete else 'parameters'} of {name}"
    for coordinate, interval in _bounds(problem):
        if _moves_within_its_law(np.array([*filter(math.isfinite, interval)]), problem, coordinate):
            return f"a number beside component {coordinate}"
    atoms = _atoms(problem, np.float64)
    with np.errstate(all="ignore"):
        return "distinct atoms" if len(np.unique(atoms.astype(np.float32))) < len(atoms) else None


def unrounded(problem: Problem, is_flat: bool = False) -> list[Family]:
    """The broadcast blocks, in the components' dtype; in float64 if float32 would move them."""
    dtype = np.float64 if lost_in_float32(problem) else problem.given_dtype
    if not is_concrete(problem):
        problem = problem.in_dtype(jax.dtypes.canonicalize_dtype(dtype))
        return problem.flat_blocks() if is_flat else problem.filled()
    with jax.ensure_compile_time_eval(), jax.enable_x64(True), using_numpy():
        problem = jax.tree.map(np.asarray, problem).in_dtype(dtype)
        return problem.flat_blocks() if is_flat else problem.filled()


def refuse_rounding(problem: Problem, dtype: Any) -> None:
    """Raise if `dtype` cannot hold the order's numbers or the components finely enough."""
    for coordinate, interval in _bounds(problem):
        _check_numbers(interval, coordinate, dtype)
    if dtype == np.float32 and (what := lost_in_float32(problem)):
        raise rounding_error(what)


def in_float32(problem: Problem) -> Problem:
    """The problem with NumPy's leaves rounded, or with x64 on its programs would take float64.

    A law is made invalid where that moves its location by a share of a width that is traced.
    """

    def rounded(x: Any) -> Any:
        return x.astype(np.float32) if library_of(x) is np and x.dtype == np.float64 else x

    def nan_if_moved(family: Any) -> Any:
        if isinstance(getattr(family, "base", None), Family):
            family = dataclasses.replace(family, base=nan_if_moved(family.base))
        own = {name: x for name, x in vars(family).items() if name in (*LOCATIONS, "scale")}
        traced = [name for name, x in own.items() if not is_concrete(x)]
        if not (traced and family.broadcasts and ("scale" in own or {"low", "high"} <= own.keys())):
            return family
        given = (np.asarray(x) for name, x in own.items() if name != "scale" and name not in traced)
        shift: Any = functools.reduce(np.fmax, (np.abs(x - rounded(x)) for x in given), 0)
        if not np.any(shift > 0):
            return family
        value = own[traced[0]]
        width = own["scale"] if "scale" in own else rounded(own["high"]) - rounded(own["low"])
        width, shift = jnp.broadcast_arrays(rounded(width), rounded(np.asarray(shift)))
        is_moved = shift > NOTICEABLE * jnp.abs(width)
        is_moved = is_moved.any(-1, keepdims=True) if is_moved.ndim else is_moved
        value, factor = jnp.broadcast_arrays(value, jnp.where(is_moved, jnp.nan, 1))
        return dataclasses.replace(family, **{traced[0]: value * factor})

    with np.errstate(all="ignore"):
        blocks = tuple(map(nan_if_moved, problem.blocks))
        return jax.tree.map(rounded, dataclasses.replace(problem, blocks=blocks))


def _bounds(problem: Problem) -> list[tuple[int, Interval]]:
    """Each continuous site's first coordinate, and the numbers that it lies between."""
    if problem.poset is None or problem.poset.bounds is None or problem.is_discrete:
        return []
    sites = zip(problem.poset.members, problem.poset.bounds, strict=True)
    return [(members[0], interval) for members, interval in sites]


def _check_numbers(interval: Interval, coordinate: int, dtype: Any) -> None:
    """Raise if a bound is out of the dtype's range, or rounding would change the mass between."""
    (low, high), limits = interval, np.finfo(dtype)
    ends = [end for end in interval if 0 < abs(end) < math.inf]
    narrowest = 4 * float(limits.eps) / tolerance(dtype) * max(map(abs, ends), default=0)
    fits = all(float(limits.tiny) < abs(end) < float(limits.max) for end in ends)
    if not fits or 0 < high - low < narrowest:
        wider = f", or use {float64_advice()}" if dtype == np.float32 else ""
        raise ValueError(
            f"{dtype} cannot hold the numbers that bound component {coordinate}, {low!r} and "
            f"{high!r}, finely enough. Change the origin or the units of all{wider}."
        )


@np.errstate(all="ignore")
def _moves_within_its_law(numbers: np.ndarray, problem: Problem, coordinate: int) -> bool:
    """Whether rounding these numbers to float32 noticeably changes the coordinate's cdf at them."""
    number, rounded = problem.block_of(coordinate), numbers.astype(np.float32).astype(float)
    family: Family = problem.blocks[number]
    if np.array_equal(numbers, rounded):
        return False
    if not (is_concrete(family) and family.broadcasts):
        scale: Any = getattr(family, "scale", None)
        is_located = hasattr(family, "loc") and not isinstance(family, LogNormal)
        return (
            is_located
            and is_concrete(scale)
            and float32_moves(numbers, np.abs(scale).min(initial=np.inf))
        )
    with using_numpy(may_compile=False):
        family = jax.tree.map(np.asarray, family).astype(float)
        family = family.broadcast((*problem.batch_shape, problem.lengths[number]))
        place = coordinate - sum(problem.lengths[:number])
        family = jax.tree.map(lambda leaf: leaf[..., place, None], family)
        given, moved = map(family.to_level, (numbers, rounded))
        is_off = np.abs(moved - given) > NOTICEABLE * np.maximum(np.abs(given), 1)
        return bool(np.any(is_off & np.isfinite(moved)))


def refuse_merged_points(x: Any) -> None:
    """Raise if float32 would tie distinct entries of a vector, which then would have no density."""
    if is_concrete(x):
        rising = np.sort(np.asarray(x), -1)
        with np.errstate(all="ignore"):
            if np.any((np.diff(rising) > 0) & (np.diff(rising.astype(np.float32)) == 0)):
                raise rounding_error("the points")


def _atoms(problem: Problem, dtype: Any) -> np.ndarray:
    """The distinct concrete atoms that are listed in this dtype."""
    lists = [block.atoms for block in problem.blocks if isinstance(block, Listed)]
    own = (np.ravel(x) for x in lists if is_concrete(x) and x.dtype == dtype)
    return np.unique(np.concatenate([np.zeros(0), *own]))


@np.errstate(all="ignore")
def _restored(values: Any, exact: np.ndarray) -> np.ndarray:
    """The values in float64. One that is the float32 rounding of an `exact` one becomes that."""
    values, exact = np.asarray(values, np.float64), np.append(np.unique(exact), np.nan)
    rounded = exact.astype(np.float32).astype(np.float64)
    place = np.searchsorted(rounded, values)
    return np.where((rounded[place] == values) & ~np.isin(values, exact), exact[place], values)


def with_atoms_matched(problem: Problem, *points: Any) -> Problem:
    """The problem with float32 atoms moved to the float64 numbers that they stand for.

    So a float32 atom of 0.1 equals a 0.1 among other atoms, in the order or in the points.
    """
    if not len(_atoms(problem, np.float32)):
        return problem
    poset = problem.poset
    bounds = (*(poset.bounds or ()), *(poset.strict_bounds or ())) if poset else ()
    numbers = [np.asarray(x).ravel() for x in (*points, bounds)]
    exact = np.concatenate([x for x in numbers if x.dtype == np.float64])
    known = _atoms(problem, np.float64)

    def matched(block: Family) -> Family:
        if not (isinstance(block, Listed) and block.atoms.dtype == np.float32):
            return block
        atoms = _restored(_restored(block.atoms, known), exact[exact != exact.astype(np.float32)])
        return dataclasses.replace(block, atoms=atoms)  # type: ignore[arg-type]

    return dataclasses.replace(problem, blocks=tuple(map(matched, problem.blocks)))


def on_atoms(problem: Problem, x: Any) -> Any:
    """The points, with those that float32 has rounded off a float64 atom put back on it."""
    if problem.dtype == np.float32 or not is_concrete(x):
        return x
    was_rounded = np.float32 in (np.asarray(x).dtype, problem.given_dtype)
    return _restored(x, _atoms(problem, np.float64)) if was_rounded else x
