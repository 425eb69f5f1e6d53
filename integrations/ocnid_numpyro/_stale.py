"""Refuse a value that was placed in the support of an earlier trace, when that support moves.

NumPyro's automatic guides keep the transforms of the model's first trace. If an end of the support
depends on another site, they then fit nonsense, and nothing in a distribution can mend that.
"""

import functools
import weakref
from typing import Any

import jax
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array

from ocnid_jax._integration import Problem, is_concrete

_origins: dict[int, Problem] = {}


def remember(value: Array, problem: Problem) -> Array:
    """Note that a traced value lies in the support of constant parameters."""
    if is_concrete(problem) and not is_concrete(value):
        _origins[id(value)] = problem
        weakref.finalize(value, _origins.pop, id(value), None)
    return value


@jax.custom_jvp
def _unless_moving(log_prob: Array, ends: list[Array]) -> Array:
    return log_prob


@functools.partial(_unless_moving.defjvp, symbolic_zeros=True)
def _unless_moving_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    if not all(isinstance(tangent, SymbolicZero) for tangent in tangents[1]):
        raise ValueError(
            "The support of an Ordered site depends on another site or a parameter, but an "
            "automatic guide keeps the support of the first trace. Fit the site unconstrained: "
            "numpyro.handlers.reparam(model, {name: UnitJacobianReparam(IdentityTransform())})."
        )
    return primals[0], tangents[0]


def _block_ends(problem: Problem) -> list[Array]:
    """Each block's lower and upper ends, with no derivative in what they do not depend on."""
    support = jax.vmap(jax.vmap(lambda component: component.support()))
    return [end for block in problem.flat_blocks() for end in support(block)]


def checked(log_prob: Array, value: Any, problem: Problem) -> Array:
    """`log_prob`, whose derivative raises if the value's origin has ends that now move."""
    origin = _origins.get(id(value))
    if origin is None or is_concrete(problem) or origin.lengths != problem.lengths:
        return log_prob
    with jax.ensure_compile_time_eval():
        before = _block_ends(origin)
    # An end at zero or infinity may be scaled, and stay where it is.
    ends = [
        now
        for now, then in zip(_block_ends(problem), map(np.asarray, before), strict=True)
        if np.any(np.isfinite(then) & (then != 0))
    ]
    return _unless_moving(log_prob, ends)
