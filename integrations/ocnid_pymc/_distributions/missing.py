"""Keep imputed values in order with the observed ones, so that NUTS meets no wall."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pymc.util import UNSET
from pytensor.tensor import TensorVariable

from .transform import OrderedTransform


class _MissingTransform(Transform):
    """For PyMC's partly observed variable, whose first input is the whole one."""

    name = "ordered"
    ndim_supp = 1

    def __init__(self, data: np.ndarray) -> None:
        self.data = data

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


def transform_for_missing(data: Any) -> Any:
    """PyMC makes whole missing rows an `Ordered` variable, which needs nothing from here."""
    if not np.ma.is_masked(data) or np.all(data.mask.any(-1) == data.mask.all(-1)):
        return UNSET
    return _MissingTransform(np.ma.filled(data.astype(np.float64), np.nan))
