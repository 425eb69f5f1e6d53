"""The terms of a model's logp at many values of one variable at once, with no gradient."""

import contextlib
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.rewriting.basic import in2out
from pytensor.tensor import TensorVariable

from .compiled import Compiled, Point

_CHUNK_VALUES = 2**17


class Graphs(NamedTuple):
    """The model's logp, split by how its terms depend on the ordered variable x."""

    value_vars: Sequence[TensorVariable]
    x: TensorVariable
    terms: Sequence[TensorVariable]
    """The terms that depend on x, unsummed, apart from those in `own`."""
    many: TensorVariable
    """x with one more axis in front."""
    own: TensorVariable
    """Each coordinate's own log density, shaped as `many`."""
    unrelated: Sequence[TensorVariable]
    """The model's other terms."""
    parents: set[TensorVariable]
    """What x's own law and its transform depend on."""


def with_rows(x: TensorVariable) -> TensorVariable:
    return pt.tensor("many", dtype=x.dtype, shape=(None, *x.type.shape))


def _vectorised(
    terms: Sequence[TensorVariable], x: TensorVariable, many: TensorVariable
) -> TensorVariable:
    # PyMC does this when it compiles, but would not find the checks once they were vectorised.
    graph = FunctionGraph(outputs=list(terms), copy_inputs=False, copy_orphans=False)
    in2out(local_check_parameter_to_ninf_switch).rewrite(graph)
    rows = vectorize_graph(graph.outputs, {x: many})
    count = many.shape[0]
    rows = [
        # A term that does not hold x comes back as it was.
        row if row.ndim > term.ndim else pt.broadcast_to(row, (count, *row.shape))
        for row, term in zip(rows, graph.outputs, strict=True)
    ]
    return pt.concatenate([row.reshape((count, -1)).astype("float64") for row in rows], 1)


class Terms:
    """Terms of a logp as a function of x. The methods take many values [n, *the shape of x]."""

    def __init__(
        self, inputs: Sequence[TensorVariable], x: TensorVariable, terms: Sequence[TensorVariable]
    ) -> None:
        self._inputs, self._x, self._terms, self.width = inputs, x, terms, 0
        self._at_once: Compiled | None = None
        if terms:
            with contextlib.suppress(Exception):  # See `terms`.
                many = with_rows(x)
                self._at_once = Compiled(inputs, many, [_vectorised(terms, x, many)])

    @functools.cached_property
    def _one_by_one(self) -> Compiled:
        flat = pt.concatenate([term.ravel().astype("float64") for term in self._terms])
        return Compiled(self._inputs, self._x, [flat])

    def prepare(self, x: np.ndarray, point: Point) -> None:
        """Count the terms' elements, as `width`. Call it first, and again if the data change."""
        self.width = 0
        self.width = self.terms(x[None], point).shape[1]

    def terms(self, many: np.ndarray, point: Point) -> np.ndarray:
        """All the elements of all the terms, as [n, width].

        Some graphs cannot be vectorised, as when a shape depends on x, and only running them shows
        it. The loop then reports any real fault.
        """
        if not self._terms:
            return np.zeros((len(many), 0))
        if self._at_once is not None:
            with contextlib.suppress(Exception):
                return self._at_once(many, point)[0]
            self._at_once = None
        rows = [self._one_by_one(x, point)[0] for x in many]
        # If even their number depends on x, only their sum means anything.
        is_even = all(len(row) == (self.width or len(rows[0])) for row in rows)
        rows = rows if is_even else [np.pad([row.sum()], (0, self.width - 1)) for row in rows]
        return np.array(rows)

    def chunks(self, count: int) -> list[slice]:
        size = max(_CHUNK_VALUES // max(self.width, 1), 16)
        return [slice(start, start + size) for start in range(0, count, size)]

    def total(self, many: np.ndarray, point: Point) -> np.ndarray:
        sums = [self.terms(many[chunk], point).sum(1) for chunk in self.chunks(len(many))]
        return np.concatenate(sums)


class Children(Terms):
    """The terms that an ordered variable's children and the potentials add to the logp."""

    def __init__(self, graphs: Graphs) -> None:
        super().__init__(graphs.value_vars, graphs.x, graphs.terms)
        self._own = Compiled(graphs.value_vars, graphs.many, [graphs.own])

    def own(self, many: np.ndarray, point: Point) -> np.ndarray:
        return self._own(many, point)[0]
