"""The graph of the log probabilities of `RankData`, in the buckets that the library would take."""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

import ocnid_jax as oc
from ocnid_jax._integration import RankRows

from .._reading.lengths import Tensors, same_length, shape_of
from .._reading.spec import VectorSpec
from .normalizer import closed_form_of, integral


def log_probability(spec: VectorSpec, parameters: Tensors, data: oc.RankData) -> TensorVariable:
    rows = RankRows(data)
    message = "The data have {} rows, but the components have {}."
    parameters = [
        p.dimshuffle(p.ndim - 1)
        if all(p.type.broadcastable[:-1])
        else same_length(p, len(data), shape_of(p)[0], message)
        for p in parameters
    ]
    is_shared = all(p.ndim == 1 for p in parameters)
    form = closed_form_of(spec, parameters)
    buckets, places = rows.buckets(form, is_shared, may_select_items=len(spec.kinds) == 1)
    parts = [pt.zeros(1, "float64")]  # For the rows that say nothing.
    for numbers, items, orders, present, form, sizes in buckets:
        own = [_select(p if p.ndim == 1 else p[numbers], items) for p in parameters]
        parts.append(
            integral(spec, own, pt.as_tensor(orders), pt.as_tensor(present), True, form, sizes)
        )
    value = pt.concatenate(parts)[places]
    return value if np.all(data.counts == 1) else pt.where(data.counts == 0, 0, value) * data.counts


def _select(parameter: TensorVariable, items: np.ndarray | None) -> TensorVariable:
    """The parameter at each row's items [rows, width], unless all items share it."""
    if items is None or parameter.type.shape[-1] == 1:
        return parameter
    index = items if parameter.ndim == 1 else (np.arange(len(items))[:, None], items)
    return pt.specify_shape(parameter[index], items.shape)
