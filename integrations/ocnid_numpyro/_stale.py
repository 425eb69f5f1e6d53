"""Refuse a value that was placed in the support of an earlier trace, when that support moves.

NumPyro's automatic guides keep the transforms of the model's first trace. If an end of the support
depends on another site, they then fit nonsense, and nothing in a distribution can mend that.
"""

import contextlib
import functools
import weakref
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array

from ocnid_jax._integration import Problem

_origins: dict[int, Problem] = {}


def _is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def remember(value: Array, problem: Problem) -> Array:
    """The value, with a note kept that it was placed in this problem's support, if it is traced."""
    if _is_traced(value):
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
    """`log_prob`, or NaN if the ends are not those of the support that the value was placed in.

    Where the trace alone shows that an end will move, its derivative raises instead.
    """
    origin = _origins.get(id(value))
    if origin is None or (origin.lengths, origin.count) != (problem.lengths, problem.count):
        return log_prob
    with contextlib.nullcontext() if _is_traced(origin) else jax.ensure_compile_time_eval():
        before = _block_ends(origin)
    pairs = list(zip(_block_ends(problem), before, strict=True))
    if not _is_traced(origin):
        # An end at zero or infinity may be scaled, and stay where it is.
        ends = [now for now, then in pairs if np.any(np.isfinite(then) & (np.asarray(then) != 0))]
        log_prob = _unless_moving(log_prob, ends)
    rounding = 8 * jnp.finfo(log_prob.dtype).eps
    stay = [jnp.isclose(*pair, rtol=rounding, atol=0, equal_nan=True).all() for pair in pairs]
    # A product, so that the gradient is NaN too.
    return log_prob * jnp.where(jnp.array(stay).all(), 1, jnp.nan)
