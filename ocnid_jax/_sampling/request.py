"""The arguments that all the samplers share."""

import math
from collections.abc import Sequence

import numpy as np
from jax.sharding import Mesh, get_abstract_mesh

from .._backend import xp
from .._problem.arguments import whole_number
from .._problem.errors import validate
from .._problem.problem import Problem
from .._pytrees import is_concrete
from . import streams
from .scheduler import Request

MAX_DRAWS = 2**31 - 1


def read_shape(shape: int | Sequence[int]) -> tuple[int, ...]:
    """The shape of the draws as a tuple, once it is checked."""
    sizes = shape if isinstance(shape, Sequence) or np.ndim(shape) else (shape,)
    shape = tuple(whole_number("shape", size, 0, MAX_DRAWS) for size in sizes)  # type: ignore[union-attr]
    whole_number("The number of draws", math.prod(shape), 0, MAX_DRAWS)
    return shape


def read_request(
    key: streams.Keys,
    problem: Problem,
    shape: int | Sequence[int],
    throw: bool,
    chunk_size: int | None,
    mesh: Mesh | None,
) -> Request:
    """The `Request` for a sampler's arguments. It refuses bad ones, and bad concrete parameters."""
    shape = read_shape(shape)
    if chunk_size is not None:
        chunk_size = whole_number("chunk_size", chunk_size, 1, MAX_DRAWS)
    if mesh is not None:
        if not isinstance(mesh, Mesh):
            raise TypeError(f"mesh must be a jax.sharding.Mesh, not {type(mesh).__name__}.")
        if not shape or shape[0] % mesh.size:
            raise ValueError(
                f"The first axis of shape {shape} must divide among the mesh's {mesh.size} devices."
            )
        if get_abstract_mesh().explicit_axes:
            raise ValueError("Within jax.set_mesh, the mesh's axes must have the type Auto.")
        # With Auto axes the compiler carries the sharding through what follows the loops.
        mesh = Mesh(mesh.devices, mesh.axis_names)
    words = xp.asarray(key)
    return Request(words, validate(problem, throw) and is_concrete(words), shape, chunk_size, mesh)
