"""The graph of the log probabilities of `RankData`, in the lots that the library would take."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

import ocnid_jax as oc
from ocnid_jax._integration import PLACKETT_LUCE, Rows, routed, rows_of

from .._reading.layout import Layout
from .._reading.lengths import Tensors, same_length, shape_of
from .normalizer import closed_form_of, integral
from .orders import stepped_rows


def as_rankings(rows: Rows, m: int) -> tuple[np.ndarray, np.ndarray]:
    """For each row, a ranking that agrees with it; and which items are present."""
    places = rows.sizes[:, None] - 1 - np.arange(rows.sites.shape[1])
    rankings = np.where(places < 0, -1, np.take_along_axis(rows.sites, places.clip(0), 1))
    present = np.zeros((len(rows), m + 1), bool)
    present[np.arange(len(rows))[:, None], rows.sites] = True
    return rankings.astype(np.int64), present[:, :m]


def log_probability(layout: Layout, parameters: Tensors, data: oc.RankData) -> TensorVariable:
    rows, m = rows_of(data, None), len(data.items)
    message = "The data have {} rows, but the components have {}."
    parameters = [
        p.dimshuffle(p.ndim - 1)
        if all(p.type.broadcastable[:-1])
        else same_length(p, len(data), shape_of(p)[0], message)
        for p in parameters
    ]
    is_shared = all(p.ndim == 1 for p in parameters)
    rows, which = rows.distinct if is_shared else (rows, np.arange(len(rows)))
    parts, places = [pt.zeros(1, "float64")], np.zeros(len(rows), int)
    for numbers, form in routed(rows, closed_form_of(layout, parameters)):
        own = [p if p.ndim == 1 else p[numbers] for p in parameters]
        places[numbers] = places.max() + 1 + np.arange(len(numbers))
        parts.append(_of_lot(layout, own, rows.take(numbers), m, form))
    value = pt.concatenate(parts)[places[which]]
    return value if np.all(data.counts == 1) else pt.where(data.counts == 0, 0, value) * data.counts


def _of_lot(layout: Layout, parameters: Tensors, rows: Rows, m: int, form: Any) -> TensorVariable:
    width = rows.sites.shape[1]
    if len(layout.kinds) == 1 and m > 2 * width:  # Otherwise one mesh for all rows costs less.
        fields, each = np.where(rows.sites < 0, rows.sites[:, :1], rows.sites), np.arange(len(rows))
        parameters = [
            p
            if p.type.shape[-1] == 1
            else _known(p[fields] if p.ndim == 1 else p[each[:, None], fields], fields)
            for p in parameters
        ]
        sites = np.where(rows.sites < 0, -1, np.arange(width))
        rows, m = Rows(sites, rows.pattern, rows.patterns), width
    rankings, present = as_rankings(rows, m)
    if np.all(rows.unseen >= 0):
        rankings[np.arange(width) >= (rows.sizes - rows.unseen)[:, None]] = -1
        return integral(
            layout, parameters, pt.as_tensor(rankings), pt.as_tensor(present), True, form
        )
    orders, sizes = stepped_rows(rows, m, upright=form == PLACKETT_LUCE)
    return integral(layout, parameters, pt.as_tensor(orders), pt.ones(1, "bool"), True, form, sizes)


def _known(x: TensorVariable, like: np.ndarray) -> TensorVariable:
    return pt.specify_shape(x, like.shape)
