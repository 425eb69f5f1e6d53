"""log Z as a PyTensor operator."""

import functools
import warnings
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.tensor import TensorVariable

from ._graphs import is_constant
from ._kernels import Law
from ._layout import Layout, Tensors
from ._process import call


@functools.lru_cache(maxsize=32)
def _remembered(
    law: Law, with_gradient: bool, packed: tuple[tuple[tuple[int, ...], bytes], ...]
) -> list[np.ndarray]:
    """Data containers, and variables that another step moves, repeat their values many times."""
    parameters = [np.frombuffer(data).reshape(shape) for shape, data in packed]
    results = call("log_normalizer", law, parameters, with_gradient)
    if np.isnan(results[0]).any():
        warnings.warn(
            "log Z of an Ordered variable missed its accuracy at some parameter values, so its "
            "logp is NaN there and the sampler cannot go there.",
            RuntimeWarning,
            stacklevel=1,
        )
    if np.isneginf(results[0]).any():
        warnings.warn(
            "The supports of an Ordered variable cannot be ordered at some values of their ends: "
            "a component lies wholly below one that it must exceed. Its logp is not finite there.",
            RuntimeWarning,
            stacklevel=1,
        )
    return results


class _LogNormalizer(Op):
    """Gives log Z, and with it the gradient in each parameter if that may be needed."""

    __props__ = ("law", "with_gradient")

    def __init__(self, law: Law, with_gradient: bool) -> None:
        self.law, self.with_gradient = law, with_gradient

    def __str__(self) -> str:
        return "OrderedLogNormalizer"  # Its law may hold whole tables.

    def make_node(self, *parameters: Any) -> Apply:
        inputs = [pt.as_tensor(p).astype("float64") for p in parameters]
        log_z = pt.tensor(dtype="float64", shape=inputs[0].type.shape[:-1])
        return Apply(self, inputs, [log_z, *(p.type() for p in inputs if self.with_gradient)])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        packed = tuple((p.shape, p.tobytes()) for p in inputs)
        for cell, value in zip(
            outputs, _remembered(self.law, self.with_gradient, packed), strict=True
        ):
            cell[0] = value.copy()

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if not all(isinstance(c.type, DisconnectedType) for c in cotangents[1:]):
            return [grad_not_implemented(self, i, p) for i, p in enumerate(inputs)]
        if not self.with_gradient:
            outputs = _LogNormalizer(self.law, True)(*inputs)
        return [cotangents[0][..., None] * gradient for gradient in outputs[1:]]

    if not hasattr(Op, "pullback"):  # Its name before PyTensor 3.
        L_op = pullback


def log_normalizer(layout: Layout, parameters: Tensors) -> TensorVariable:
    """With constant parameters this folds to a constant when the graph is compiled."""
    operator = _LogNormalizer(layout.law, not is_constant(parameters))
    return operator(*layout.filled(parameters), return_list=True)[0]
