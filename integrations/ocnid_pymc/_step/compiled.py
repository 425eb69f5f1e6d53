"""Graphs of a model as functions of one array and a point."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

Point = dict[str, np.ndarray]


class Compiled:
    """A compiled function that can be pickled, and reads from a point only what it needs."""

    def __init__(
        self, value_vars: Sequence[TensorVariable], first: TensorVariable, outputs: Sequence[Any]
    ) -> None:
        used = set(ancestors(outputs))
        others = [value for value in value_vars if value in used and value is not first]
        self._inputs = [(value.name, value.dtype) for value in others]
        self._dtype = first.dtype
        self._function = pm.compile(
            [first, *others], list(outputs), on_unused_input="ignore", trust_input=True
        )

    def __call__(self, first: np.ndarray, point: Point) -> list[np.ndarray]:
        others = (np.asarray(point[name], dtype) for name, dtype in self._inputs)
        return self._function(np.asarray(first, self._dtype), *others)
