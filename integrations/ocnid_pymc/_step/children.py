"""The terms of a model's logp at many values of one variable at once, with no gradient."""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.rewriting.basic import in2out
from pytensor.tensor import TensorVariable

from .compiled import Compiled, Point

_CHUNK_VALUES = 2**17


class Graphs(NamedTuple):
    value_vars: Sequence[TensorVariable]
    x: TensorVariable
    terms: Sequence[TensorVariable]
    """All that hold x, unsummed; but not those of `own`."""
    many: TensorVariable
    """x with one more axis in front."""
    own: TensorVariable
    """Each coordinate's own log density, shaped as `many`."""


def _flat(terms: Sequence[TensorVariable]) -> TensorVariable:
    return pt.concatenate([term.ravel().astype("float64") for term in terms])


def _vectorised(graphs: Graphs) -> TensorVariable:
    # PyMC does this when it compiles, but would not find the checks once they were vectorised.
    terms = FunctionGraph(outputs=list(graphs.terms), copy_inputs=False, copy_orphans=False)
    in2out(local_check_parameter_to_ninf_switch).rewrite(terms)
    rows = vectorize_graph(terms.outputs, {graphs.x: graphs.many})
    return pt.concatenate(
        [row.reshape((graphs.many.shape[0], -1)).astype("float64") for row in rows], 1
    )


class Children:
    """The methods take vectors [n, *the variable's shape]."""

    def __init__(self, graphs: Graphs) -> None:
        self._graphs, self._own, self._terms, self.width = (
            graphs,
            self._compiled(graphs, graphs.own),
            None,
            0,
        )
        if graphs.terms:
            with contextlib.suppress(Exception):  # See `prepare`.
                self._terms = self._compiled(graphs, _vectorised(graphs))

    @staticmethod
    def _compiled(graphs: Graphs, output: TensorVariable) -> Compiled:
        return Compiled(graphs.value_vars, graphs.many, [output])

    def prepare(self, x: np.ndarray, point: Point) -> None:
        """Call it first, and again if the data have changed."""
        graphs, self.width = self._graphs, 0
        with contextlib.suppress(Exception):
            self.width = self.terms(np.stack([x, x]), point).shape[1]
        # There is no way to ask whether a graph can be vectorised. A loop reports any real fault.
        if graphs.terms and not self.width:
            flat = _flat(graphs.terms)
            each = pytensor.scan(
                lambda one: graph_replace(flat, {graphs.x: one}), graphs.many, return_updates=False
            )
            self._terms = self._compiled(graphs, each)
            self.width = self.terms(x[None], point).shape[1]

    def own(self, many: np.ndarray, point: Point) -> np.ndarray:
        return self._own(many, point)[0]

    def terms(self, many: np.ndarray, point: Point) -> np.ndarray:
        """[n, all the elements of all the terms]."""
        return np.zeros((len(many), 0)) if self._terms is None else self._terms(many, point)[0]

    def chunks(self, count: int) -> list[slice]:
        size = max(_CHUNK_VALUES // max(self.width, 1), 16)
        return [slice(start, start + size) for start in range(0, count, size)]

    def total(self, many: np.ndarray, point: Point) -> np.ndarray:
        return np.concatenate(
            [self.terms(many[own], point).sum(1) for own in self.chunks(len(many))]
        )
