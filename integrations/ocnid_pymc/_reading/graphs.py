"""What can be known of the values of a PyTensor graph before it runs.

`pm.do` replaces named variables in a finished model, and leaves its operators and transforms as
they are. A `pm.Potential` can hold a finished logp too. So no shortcut may rest on what lies behind
a name.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors, graph_inputs
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable
from pytensor.tensor.basic import Alloc
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.shape import SpecifyShape
from pytensor.tensor.sharedvar import TensorSharedVariable


def is_constant(variables: Sequence[Any]) -> bool:
    return all(isinstance(root, Constant) for root in graph_inputs(variables))


def named_in(variables: Sequence[Any]) -> set[Any]:
    return {part for part in ancestors(variables) if part.name}


def is_literal(variable: TensorVariable) -> bool:
    """Whether it is constant for good: `pm.do` can reach no part of it."""
    return is_constant([variable]) and not named_in([variable])


def is_data(variables: Sequence[Any]) -> bool:
    """Whether they follow from constants and data containers alone."""
    return all(isinstance(v, Constant | TensorSharedVariable) for v in graph_inputs(variables))


def evaluate(variable: TensorVariable) -> np.ndarray:
    return variable.data if isinstance(variable, Constant) else variable.eval(mode="FAST_COMPILE")


def fixed_value(value: float | TensorVariable) -> float | None:
    """The one number that it holds at every site and for all inputs, if there is one."""
    if isinstance(value, float):
        return value
    if not is_literal(value):
        return None
    values = np.unique(evaluate(value))
    return float(values[0]) if len(values) == 1 else None


def is_flat(x: TensorVariable) -> bool:
    """Whether it has one value along its last axis, whatever the inputs are."""
    if x.type.shape[-1:] in ((), (1,)):
        return True
    if is_literal(x):
        return bool(np.all((value := evaluate(x)) == value[..., :1]))
    if x.owner is None or x.name:
        return False
    operator, sources = x.owner.op, x.owner.inputs
    if isinstance(operator, DimShuffle):
        return operator.new_order[-1] == sources[0].ndim - 1 and is_flat(sources[0])
    if isinstance(operator, Alloc | CheckAndRaise | SpecifyShape | ViewOp):
        return is_flat(sources[0])
    return isinstance(operator, Elemwise) and all(map(is_flat, sources))
