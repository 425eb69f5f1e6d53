"""The parts of `jax.lax` that the library uses, on NumPy.

A loop copies the state that it starts from. So its body may update that state in place, as XLA
does, and a recursion does not copy all its slots at every step.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from .library import TooMuchWork, state, steps

_SECONDS_A_STEP = 1e-5

add, mul, rem = operator.add, operator.mul, np.fmod
bitwise_or, bitwise_xor = operator.or_, operator.xor
shift_left, shift_right_logical = operator.lshift, operator.rshift
full_like = np.full_like


def stop_gradient(tree: Any) -> Any:
    return tree


optimization_barrier = stop_gradient


def div(a: Any, b: Any) -> Any:
    """The quotient of two integers. Unlike `//`, it rounds towards zero."""
    return (a - np.fmod(a, b)) // b


def rsqrt(x: Any) -> Any:
    return 1 / np.sqrt(x)


def clz(x: Any) -> Any:
    """The number of leading zero bits of each int32."""
    return np.where(x < 0, 0, 32 - np.frexp(x)[1])


def bitcast_convert_type(x: Any, dtype: Any) -> Any:
    return np.asarray(x).view(dtype)


def _accumulate(function: np.ufunc, x: Any, axis: int, reverse: bool) -> Any:
    axes = (axis,) * reverse
    return np.flip(function.accumulate(np.flip(x, axes), axis), axes)


def cummax(x: Any, axis: int = 0, reverse: bool = False) -> Any:
    return _accumulate(np.maximum, x, axis, reverse)


def cummin(x: Any, axis: int = 0, reverse: bool = False) -> Any:
    return _accumulate(np.minimum, x, axis, reverse)


def sort_key_val(keys: Any, values: Any) -> tuple[Any, Any]:
    order = np.argsort(keys, stable=True)
    return keys[order], values[order]


def top_k(x: Any, k: int) -> tuple[Any, Any]:
    order = np.argsort(-x, stable=True)[:k]
    return x[order], order


def dynamic_update_index_in_dim(x: Any, update: Any, index: Any, axis: int) -> Any:
    """x with one entry replaced. It works in place, so x must be the state of a loop."""
    x[(slice(None),) * axis + (index,)] = update
    return x


def dynamic_update_slice_in_dim(x: Any, update: Any, start_index: Any, axis: int) -> Any:
    """x with a slice replaced. It works in place, so x must be the state of a loop."""
    stretch = slice(start_index, start_index + update.shape[axis])
    return dynamic_update_index_in_dim(x, update, stretch, axis)


def cond(is_true: Any, if_true: Callable, if_false: Callable, *operands: Any) -> Any:
    return (if_true if is_true else if_false)(*operands)


def switch(index: Any, branches: Sequence[Callable], *operands: Any) -> Any:
    return branches[index](*operands)


def _copied(tree: Any) -> Any:
    return jax.tree.map(np.array, tree)


def while_loop(goes_on: Callable, body: Callable, carry: Any) -> Any:
    carry = _copied(carry)
    while goes_on(carry):
        if state.work > state.deadline:
            raise TooMuchWork
        carry = body(carry)
        state.work += _SECONDS_A_STEP
    return carry


def fori_loop(start: Any, stop: Any, body: Callable, carry: Any) -> Any:
    carry = _copied(carry)
    for done in steps(stop - start):
        carry = body(np.int32(start + done), carry)
        state.work += _SECONDS_A_STEP
    return carry


def scan(step: Callable, carry: Any, xs: Any, reverse: bool = False, unroll: Any = 1) -> Any:
    """The last carry and the stacked outputs. With no steps to take, the outputs are None."""
    (leaves, structure), carry, ys = jax.tree.flatten(xs), _copied(carry), []
    for done in steps(len(leaves[0])):
        entry = [x[~done if reverse else done] for x in leaves]
        carry, y = step(carry, jax.tree.unflatten(structure, entry))
        ys.append(y)
        state.work += _SECONDS_A_STEP
    ys = ys[::-1] if reverse else ys
    return carry, jax.tree.map(lambda *y: np.array(y), *ys) if ys else None


def map(function: Callable, xs: Any) -> Any:
    if not len(jax.tree.leaves(xs)[0]):  # Only an entry can show the shapes of the results.
        one = jax.tree.map(lambda x: np.zeros((1, *x.shape[1:]), x.dtype), xs)
        return jax.tree.map(lambda y: y[:0], map(function, one))
    return scan(lambda _, x: (None, function(x)), None, xs)[1]
