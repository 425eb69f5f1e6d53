"""Points [..., m] that broadcast against a problem's batch."""

import dataclasses
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._components.families.family import Shape
from .._masks import unmasked
from .._orders.padding import power_of_two
from .._pytrees import library_of
from .problem import Problem
from .programs import BySite, Effort, Program, runs_on_host, suits_host

_FEWEST, _MOST = 256, 4096
"""The numbers of points between which padding them lets programs be shared."""


def read_vectors(problem: Problem, x: Any) -> Any:
    x = unmasked("x", x)
    if np.shape(x)[-1:] != (problem.size,):
        raise ValueError(f"x has shape {np.shape(x)}; its last axis must be m = {problem.size}.")
    return x


def widened_for(problem: Problem, x: Any) -> Problem:
    """The problem with its unit batch axes grown to those of the points."""
    rank = len(problem.batch_shape)
    given = ((1,) * (rank + 1) + np.shape(x))[-rank - 1 : -1]
    pairs = zip(problem.batch_shape, given, strict=True)
    return dataclasses.replace(problem, batch_shape=tuple(n if m == 1 else m for m, n in pairs))


def broadcast_points(problem: Problem, x: Any) -> Array:
    x = np.asarray(x, problem.dtype) if runs_on_host(x) else jnp.asarray(x, problem.dtype)
    tail = (*problem.batch_shape, problem.size)
    try:
        return library_of(x).broadcast_to(x, np.broadcast_shapes(x.shape, tail))
    except ValueError:
        raise ValueError(f"x has shape {x.shape}; it must broadcast with {tail}.") from None


def split_points(problem: Problem, x: Any) -> tuple[Array, Shape]:
    """The points as [flat batch, sites, n], and the shape of n."""
    x = broadcast_points(problem, x)
    shape = x.shape[: -len(problem.batch_shape) - 1]
    x = problem.to_sites(x.reshape(math.prod(shape), problem.count, problem.size))
    return x.transpose(1, 2, 0), shape


def at_points(
    program: Program, problem: Problem, effort: Effort, x: Any, *inputs: Any, **options: Any
) -> Array:
    """Run a program that takes the points by site, and gives something for each of them."""
    points, shape = split_points(problem, x)
    n = points.shape[2]
    if n > _MOST:
        effort = Effort(math.inf, pad=False)
    elif n and effort.pad and suits_host(problem, points, inputs):
        points = points.take(np.arange(power_of_two(n, _FEWEST)), 2, mode="clip")
    found = program(problem, effort, BySite(points), *inputs, **options)
    return problem.unflatten(found[:, :n], shape)
