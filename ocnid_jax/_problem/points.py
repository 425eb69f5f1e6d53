"""Points [..., m] that broadcast against a problem's batch."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from .._backend import xp
from .._components.families.family import Shape
from .._components.ordered import OrderedComponents
from .._masks import unmasked
from .._orders.graph import padded_rows
from .._orders.names import Labels
from .._pytrees import is_concrete
from .coordinates import to_coordinates, to_sites
from .problem import Problem
from .solving import for_each_problem


def read_vectors(problem: Problem, x: Any) -> Any:
    """x without any mask, once its labels and its last axis are checked against the problem."""
    problem.labels.joined(Labels.along("x", x))
    x = unmasked("x", x)
    if np.shape(x)[-1:] != (problem.size,):
        raise ValueError(f"x has shape {np.shape(x)}; its last axis must be m = {problem.size}.")
    return x


def broadcast_to_points(problem: Problem, x: Any) -> Problem:
    """The problem with its unit batch axes grown to those of the points."""
    rank = len(problem.batch_shape)
    given = ((1,) * (rank + 1) + np.shape(x))[-rank - 1 : -1]
    pairs = zip(problem.batch_shape, given, strict=True)
    return dataclasses.replace(problem, batch_shape=tuple(n if m == 1 else m for m, n in pairs))


def broadcast_points(problem: Problem, x: Any, name: str = "x") -> Array:
    """The points in the problem's dtype, broadcast to [..., *batch, m]."""
    x = xp.asarray(x, problem.dtype)
    tail = (*problem.batch_shape, problem.size)
    try:
        return xp.broadcast_to(x, np.broadcast_shapes(x.shape, tail))
    except ValueError:
        raise ValueError(
            f"{name} has shape {x.shape}; it must broadcast with {tail}. To use all its values on "
            f"every component, pass {name}[:{', None' * len(tail)}]."
        ) from None


supports = for_each_problem(compile_cost=0.2)(OrderedComponents.support)


def within_ends(problem: Problem, x: Any) -> Any:
    """The points, with any that lie past an end of their support only by rounding put on it.

    That happens when float32 points meet float64 parameters, or the other way round.
    """
    is_rounded = getattr(x, "dtype", None) == np.float32
    has_float32 = any(leaf.dtype == np.float32 for leaf in jax.tree.leaves(problem.blocks))
    is_mixed = problem.dtype == np.float64 and (is_rounded or has_float32)
    if problem.is_discrete or not (is_mixed and is_concrete((problem, x))):
        return x
    apart = dataclasses.replace(problem, poset=None, decreasing=False, products=None)
    x, (low, high) = broadcast_points(problem, x), apart.unflatten(supports(apart))
    nearest = xp.clip(x, xp.broadcast_to(low, x.shape), xp.broadcast_to(high, x.shape))
    exact, rounded = (nearest, x) if is_rounded else (x, nearest)
    return xp.where(exact.astype(np.float32).astype(x.dtype) == rounded, nearest, x)


def split_points(problem: Problem, x: Any) -> tuple[Array, Shape]:
    """The points as [flat batch, sites, n], and the leading shape that was flattened into n."""
    x = broadcast_points(problem, x)
    shape = x.shape[: -len(problem.batch_shape) - 1]
    x = to_sites(problem, x.reshape(math.prod(shape), problem.count, problem.size))
    return x.transpose(1, 2, 0), shape


def at_points(function: Callable[..., Array], problem: Problem, x: Any, *inputs: Any) -> Array:
    """`function(problem, points, *inputs)` on the `split_points`, reshaped to [..., *batch]."""
    points, shape = split_points(problem, x)
    return problem.unflatten(function(problem, points, *inputs), shape)


def by_coordinate(problem: Problem, x: Array, of_sites: Callable[[Array], Array]) -> Array:
    """Each coordinate's value at its own points x, which have the shape [..., *batch, m].

    `of_sites` takes points [flat batch, sites, n] to values [flat batch, n, sites].
    """
    # Equal coordinates share a site but have their own points, so it is evaluated at them all.
    coordinates, poset = np.arange(problem.size), problem.poset
    equals = coordinates[None] if poset is None else padded_rows(poset.members)[poset.site_of].T
    points, shape = split_points(problem, xp.moveaxis(x[..., equals], -2, 0))
    value = to_coordinates(problem, problem.unflatten(of_sites(points), shape))
    return xp.moveaxis(value, 0, -1)[..., coordinates, (equals == coordinates).argmax(0)]
