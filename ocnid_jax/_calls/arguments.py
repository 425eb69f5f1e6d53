"""Checks of the arguments that the public functions share."""

import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from jax.sharding import Mesh, get_abstract_mesh

from .._backend import xp
from .._engines import streams
from .._engines.scheduler import Request
from .._pytrees import is_concrete
from .errors import screen
from .problem import Problem

MAX_DRAWS = 2**31 - 1


def one_of(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {choices}, not {value!r}.")


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be a Python integer, not {value!r}.") from None
    if not low <= number <= high:
        raise ValueError(f"{name} must be between {low:,} and {high:,}, not {number:,}.")
    return number


def read_request(
    key: streams.Keys,
    problem: Problem,
    shape: int | Sequence[int],
    throw: bool,
    chunk_size: int | None,
    mesh: Mesh | None,
) -> Request:
    """Check the arguments of a sampler, and refuse bad concrete parameters."""
    sizes = shape if isinstance(shape, Sequence) or np.ndim(shape) else (shape,)
    shape = tuple(whole_number("shape", size, 0, MAX_DRAWS) for size in sizes)  # type: ignore[union-attr]
    whole_number("The number of draws", math.prod(shape), 0, MAX_DRAWS)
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
    return Request(words, screen(problem, throw) and is_concrete(words), shape, chunk_size, mesh)
