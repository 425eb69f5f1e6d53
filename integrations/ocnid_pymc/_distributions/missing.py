"""Rows that are partly observed, which PyMC splits into two variables and joins again."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import PartialObservedRV
from pymc.logprob.transforms import Transform
from pytensor.compile import optdb
from pytensor.graph.basic import equal_computations
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.tensor import TensorVariable
from pytensor.tensor.shape import SpecifyShape
from pytensor.tensor.subtensor import AdvancedIncSubtensor

from .._reading.graphs import is_data, named_in
from .._reading.lengths import Require
from .operator import ComponentsRV
from .transform import OrderedTransform


class MissingTransform(Transform):
    """Keeps imputed values in order with the observed ones, so that NUTS meets no wall.

    It is for PyMC's partly observed variable, whose first input is the whole one.
    """

    name = "ordered"
    ndim_supp = 1

    def __init__(self, data: np.ndarray) -> None:
        self.data = data

    def guard(self, whole: TensorVariable) -> TensorVariable:
        """The rows, under a check that their observed values are still this transform's.

        PyMC does not show a transform the observed values, and `pm.observe` can replace them.
        """
        message = (
            "The observed values around this Ordered variable's missing ones have been replaced, "
            "and its transform cannot follow them. Write the model again with the new data."
        )
        is_same = pt.eq(whole, self.data.astype(pytensor.config.floatX)) | np.isnan(self.data)
        return Require(ValueError, message)(whole, is_same.all())

    def _apply(self, method: str, value: TensorVariable, whole: TensorVariable) -> TensorVariable:
        missing, node = np.nonzero(np.isnan(self.data)), whole.owner
        around = self.data if method == "forward" else np.zeros_like(self.data)
        filled = pt.set_subtensor(pt.as_tensor(np.nan_to_num(around))[missing], value)
        found = getattr(OrderedTransform(node.op.spec, self.data), method)(filled, *node.inputs)
        # PyMC gives these values an empty logp, which only a scalar can be added to.
        return found.sum() if method == "log_jac_det" else found[missing].astype(value.dtype)

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        # PyMC's starting point ignores the observed values, so it may be out of order with them.
        y = self._apply("forward", value, inputs[0])
        return pt.where(pt.isnan(y) | pt.isinf(y), 0, y)

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return self._apply("backward", value, inputs[0])

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return self._apply("log_jac_det", value, inputs[0])


def transform_for_missing(data: Any) -> MissingTransform | None:
    """The transform of the missing values, or None if no row is partly observed.

    PyMC makes whole missing rows an `Ordered` variable, which has its own transform.
    """
    if not np.ma.is_masked(data) or np.all(data.mask.any(-1) == data.mask.all(-1)):
        return None
    return MissingTransform(np.ma.filled(data.astype(np.float64), np.nan))


def _assigned(node: Any) -> TensorVariable:
    x = node.inputs[1]
    return x.owner.inputs[0] if x.owner and isinstance(x.owner.op, SpecifyShape) else x


@node_rewriter([AdvancedIncSubtensor])
def _whole_rows(fgraph: Any, node: Any) -> list[TensorVariable] | None:
    """The rows as they were drawn, in place of PyMC's join of their observed and missing entries.

    A posterior predictive draw would join new entries to imputed ones from the trace, with which
    they are not in order. Only the graph that is compiled shows which parts are drawn anew.
    """
    inner = node.inputs[0].owner
    if not (inner and isinstance(inner.op, AdvancedIncSubtensor)):
        return None
    missing, observed = _assigned(inner), _assigned(node)
    for index, (drawn, other) in enumerate([(observed, missing), (missing, observed)]):
        if not (drawn.owner and isinstance(drawn.owner.op, PartialObservedRV)):
            continue
        whole, mask = drawn.owner.inputs
        is_ours = whole.owner and isinstance(whole.owner.op, ComponentsRV)
        if not (is_ours and drawn.index == index and equal_computations(inner.inputs[2:], [mask])):
            continue
        # `pm.do` keeps the name of what it replaces. The trace's values are the function's inputs.
        name = f"{whole.name}_{('unobserved', 'observed')[index]}"
        if other.owner is not drawn.owner and any(
            part.name == name and (part.owner or is_data([part])) for part in named_in([other])
        ):
            message = (
                f"{name} has been fixed, and the other entries of its rows cannot be drawn "
                "in order with it. Fix the whole Ordered variable instead."
            )
            return [Require(ValueError, message)(whole, pt.lt(whole.size, 0))]
        return [whole]
    return None


# Before PyTensor inlines the operator that splits the rows.
optdb.register("ocnid_whole_rows", in2out(_whole_rows), "fast_compile", "fast_run", position=-0.02)
