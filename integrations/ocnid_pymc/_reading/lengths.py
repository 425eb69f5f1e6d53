"""The lengths of axes, which data containers and dimensions can change under a model."""

import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import pytensor.tensor as pt
from pymc.pytensorf import constant_fold
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant, equal_computations
from pytensor.graph.traversal import graph_inputs
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.type import RandomType

from .graphs import evaluate, is_constant, named_in

Length: TypeAlias = int | TensorVariable
Tensors = Sequence[TensorVariable]


class Require(CheckAndRaise):
    """A check in a graph. As a class of its own it can have its own conversion to JAX."""


def without_draws(length: Any) -> TensorVariable:
    """A length, freed of the random variables that it needs only for their shapes."""
    length = pt.as_tensor(length)
    folded = pt.as_tensor(constant_fold([length], raise_not_constant=False)[0])
    # A random variable that is left is a clone, which no model would know.
    return length if any(isinstance(v.type, RandomType) for v in graph_inputs([folded])) else folded


def safely_folded(length: Any) -> TensorVariable:
    """`without_draws`, unless that could hide a `Deterministic` that `pm.do` can resize."""
    length = pt.as_tensor(length)
    made = (v for v in named_in([length]) if v.owner and not hasattr(v.owner.op, "ndim_supp"))
    return length if any(None in v.type.shape for v in made) else without_draws(length)


def shape_of(x: TensorVariable) -> tuple[Length, ...]:
    """The shape, with ints where it is static: PyTensor does not broadcast a symbolic 1."""
    return tuple(x.shape[axis] if n is None else n for axis, n in enumerate(x.type.shape))


def last_length(x: TensorVariable) -> Length:
    return shape_of(x)[-1]


def broadcast_length(lengths: Iterable[Length]) -> Length:
    """The length that these broadcast to: any but a static 1, and a static one if possible."""
    others = [n for n in lengths if not isinstance(n, int) or n != 1]
    return next((n for n in others if isinstance(n, int)), others[0] if others else 1)


def batch_shape(vectors: Tensors) -> tuple[Length, ...]:
    """The broadcast shape of all but their last axes."""
    shapes = [shape_of(vector)[-2::-1] if vector.ndim > 1 else () for vector in vectors]
    return tuple(map(broadcast_length, itertools.zip_longest(*shapes, fillvalue=1)))[::-1]


def as_length(length: Any) -> Length:
    """The length, as an int if it can never change."""
    length = safely_folded(length)
    return int(evaluate(length)) if is_constant([length]) else length


def current(length: Length) -> int | None:
    """A length under the model's present data and dimensions, or None if they leave it open."""
    if isinstance(length, int):
        return length
    length = without_draws(length)
    known = all(isinstance(v, Constant | SharedVariable) for v in graph_inputs([length]))
    return int(evaluate(length)) if known else None


def same_length(x: TensorVariable, first: Length, second: Length, message: str) -> TensorVariable:
    """x, or an error now or when the graph runs. The message has a place for each length."""
    now = current(first), current(second)
    if None not in now and now[0] != now[1]:
        raise ValueError(message.format(*now))
    condition = pt.eq(first, second)
    if is_constant([condition]):
        return x
    sizes = (n if isinstance(n, int) else "another" for n in (first, second))
    return Require(ValueError, message.format(*sizes))(x, condition)


def aligned(tensors: Tensors, axis: int, length: Any = None) -> list[TensorVariable]:
    """The tensors with one length along a negative axis, wherever NumPy would broadcast it.

    PyTensor broadcasts only a 1 that is static, as a data container's is not. Such an axis is
    indexed instead, which still serves once `set_data` has given it the full length.
    """
    own = {i: shape_of(x)[axis] for i, x in enumerate(tensors) if x.ndim >= -axis}
    units = [i for i, n in own.items() if not isinstance(n, int) and current(n) == 1]
    found = list(tensors)
    if not units:
        return found
    if length is None:
        longest = functools.reduce(pt.maximum, (own[i] for i in units))
        length = broadcast_length([*(n for i, n in own.items() if i not in units), longest])
    check = Require(ValueError, "The parameters' shapes no longer broadcast with each other.")
    for i in units:
        if not equal_computations([without_draws(own[i])], [folded := without_draws(length)]):
            x = check(found[i], pt.eq(own[i], 1) | pt.eq(own[i], folded))
            found[i] = pt.take(x, pt.arange(as_length(folded)) % own[i], axis=x.ndim + axis)
    return found


def over_batch(vectors: Tensors, batch: Sequence[Any] = ()) -> list[TensorVariable]:
    """The vectors `aligned` along all but their last axes, to any lengths that `batch` gives."""
    for back in range(1, max(vector.ndim for vector in vectors)):
        vectors = aligned(vectors, -1 - back, batch[-back] if back <= len(batch) else None)
    return list(vectors)
