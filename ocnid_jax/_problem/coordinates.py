"""From values at the sites, numbered from below, to the user's coordinates, and back."""

from typing import Any, TypeVar

import numpy as np
from jaxtyping import Array

from .._backend import xp
from .._faults import Fault
from .._pytrees import library_of
from .problem import Problem

_Array = TypeVar("_Array", Array, np.ndarray)


def to_coordinates(problem: Problem, x: _Array, axis: int = -1) -> _Array:
    """The coordinates' values, from the sites'."""
    if problem.poset is not None:
        return x.take(problem.poset.site_of, axis)  # type: ignore[return-value]
    return library_of(x).flip(x, axis) if problem.decreasing else x


def to_sites(problem: Problem, x: Array) -> Array:
    """The sites' values, from the coordinates'. Of equal coordinates, the first stands for all."""
    if problem.poset is None:
        return to_coordinates(problem, x)
    return x[..., problem.poset.leaders]


def with_fixed_values(problem: Problem, x: _Array, values: Any = None) -> _Array:
    """x, with each coordinate that equals a number set to that number, or to `values` if given."""
    if not (problem.poset and problem.poset.points):
        return x
    values = problem.points if values is None else values
    library = library_of(x) if np.ndim(values) == 0 else library_of(x, values)
    is_free, values = (library.broadcast_to(v, x.shape) for v in (np.isnan(problem.points), values))
    return library.where(is_free, x, values.astype(x.dtype))


def coordinates_or_nan(problem: Problem, x: Array, fault: Fault) -> Array:
    """The sites' vectors as the user's coordinates, with NaN for those at fault."""
    return xp.where(
        (fault == 0)[..., None], with_fixed_values(problem, to_coordinates(problem, x)), xp.nan
    )
