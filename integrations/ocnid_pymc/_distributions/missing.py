"""Rows that are partly observed, which PyMC splits into two variables and joins again."""

import inspect
import warnings
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import PartialObservedRV
from pymc.logprob.transforms import Transform
from pytensor.compile import optdb
from pytensor.graph.rewriting.basic import GraphRewriter
from pytensor.tensor import TensorVariable
from pytensor.tensor.subtensor import AdvancedIncSubtensor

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
        """PyMC does not show a transform the observed values, and `pm.observe` can replace them."""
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
        found = getattr(OrderedTransform(node.op.layout, self.data), method)(filled, *node.inputs)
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
    """PyMC makes whole missing rows an `Ordered` variable, which needs nothing from here."""
    if not np.ma.is_masked(data) or np.all(data.mask.any(-1) == data.mask.all(-1)):
        return None
    return MissingTransform(np.ma.filled(data.astype(np.float64), np.nan))


class _WarnOfMixedRows(GraphRewriter):
    """Changes nothing. Only the graph that is compiled shows which parts are drawn anew."""

    def apply(self, fgraph: Any) -> None:
        for node in fgraph.apply_nodes:
            if not isinstance(node.op, PartialObservedRV) or fgraph.clients[node.outputs[1]]:
                continue
            whole, users = node.inputs[0].owner, fgraph.clients[node.outputs[0]]
            is_joined = any(isinstance(user.op, AdvancedIncSubtensor) for user, _ in users)
            if is_joined and whole and isinstance(whole.op, ComponentsRV):
                warnings.warn(_advice(str(node.outputs[1].name)), stacklevel=1)


def _advice(imputed: str) -> str:
    name = imputed.removesuffix("_unobserved")
    keywords = inspect.signature(pm.sample_posterior_predictive).parameters
    keyword = "sample_vars" if "sample_vars" in keywords else "var_names"
    return (
        f"These draws of {name} join new values to the imputed ones of the posterior, so their "
        f'rows are not in order. Pass {keyword}=["{name}", "{imputed}"] to '
        "pm.sample_posterior_predictive, beside any other names, to draw whole rows."
    )


# Before PyTensor inlines the operator that splits the rows.
optdb.register("ocnid_mixed_rows", _WarnOfMixedRows(), "fast_compile", "fast_run", position=-0.02)
