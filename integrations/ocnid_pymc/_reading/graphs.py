"""What can be known of a PyTensor graph before it runs."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import constant_fold
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.sharedvar import TensorSharedVariable

Length: TypeAlias = int | TensorVariable


def is_constant(variables: Sequence[Any]) -> bool:
    return all(isinstance(root, Constant) for root in graph_inputs(variables))


def is_data(variables: Sequence[Any]) -> bool:
    """Whether they follow from constants and data containers alone."""
    return all(isinstance(v, Constant | TensorSharedVariable) for v in graph_inputs(variables))


def without_draws(length: Any) -> TensorVariable:
    """A length, freed of the random variables that it needs only for their shapes."""
    length = pt.as_tensor(length)
    folded = pt.as_tensor(constant_fold([length], raise_not_constant=False)[0])
    # A random variable that is left is a clone, which no model would know.
    return length if any(isinstance(v.type, RandomType) for v in graph_inputs([folded])) else folded


def evaluate(variable: TensorVariable) -> np.ndarray:
    return variable.data if isinstance(variable, Constant) else variable.eval(mode="FAST_COMPILE")


def shape_of(x: TensorVariable) -> tuple[Length, ...]:
    """Ints where it is static. PyTensor's rewrites take a symbolic 1 not to broadcast."""
    return tuple(x.shape[axis] if n is None else n for axis, n in enumerate(x.type.shape))


def last_length(x: TensorVariable) -> Length:
    return shape_of(x)[-1]


def broadcast_length(lengths: Iterable[Length]) -> Length:
    """Only a static 1 broadcasts, so any other length will do. A static one is best."""
    others = [n for n in lengths if not isinstance(n, int) or n != 1]
    return next((n for n in others if isinstance(n, int)), others[0] if others else 1)


def as_length(length: Any) -> Length:
    """An int if it can never change."""
    length = without_draws(length)
    return int(evaluate(length)) if is_constant([length]) else length


def current(length: Length) -> int | None:
    """A length under the model's present data and dimensions, if they settle it."""
    if isinstance(length, int):
        return length
    length = without_draws(length)
    known = all(isinstance(v, Constant | SharedVariable) for v in graph_inputs([length]))
    return int(evaluate(length)) if known else None


def fixed_value(value: float | TensorVariable) -> float | None:
    """The one number that it holds at every site and for all inputs, if there is one."""
    if isinstance(value, float):
        return value
    if not is_constant([value]):
        return None
    values = np.unique(evaluate(value))
    return float(values[0]) if len(values) == 1 else None
