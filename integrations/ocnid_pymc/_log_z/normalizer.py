"""The graphs of log Z and of a ranking's log probability."""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.tensor import TensorVariable

from ocnid_jax._integration import (
    NORMAL_PAIR,
    PLACKETT_LUCE,
    Rows,
    distinct_rows,
    form_for_rows,
    log_z_of_one_law,
)

from .._reading.arrangement import Arrangement
from .._reading.graphs import is_literal
from .._reading.layout import Layout
from .._reading.lengths import Length, Tensors, batch_shape, same_length, shape_of
from .integral import Integral
from .orders import Sizes, stepped_rows


def log_normalizer(layout: Layout, parameters: Tensors) -> TensorVariable:
    """With the truncations' masses in it. Constant parameters fold to a constant when compiled."""
    graph, m = layout.arrangement.graph, layout.size(parameters)
    if is_uniform_chain(layout, parameters):
        n, m = (parameters[1] - parameters[0])[..., 0], pt.cast(m, "float64")
        shares = pt.log1p(-pt.arange(m) / pt.maximum(n, m)[..., None]).sum(-1)
        # With no room, no vector has a logp for this to divide.
        return shares - pt.gammaln(m + 1)
    if layout.is_discrete or not layout.is_identical(parameters):
        return _by_quadrature(layout, parameters)
    log_z = (
        -pt.gammaln(pt.cast(m + 1, "float64"))
        if graph is None
        else log_z_of_one_law(graph.require_steps())
    )
    if layout.kinds[0][0] != "Truncated":
        return pt.as_tensor(log_z, dtype="float64")
    one = Layout(layout.kinds[:1], Arrangement())
    return log_z + m * _by_quadrature(one, [p[..., :1] for p in next(one.blocks(parameters))[1]])


def is_uniform_chain(layout: Layout, parameters: Tensors) -> bool:
    """Whether they are the usual change points, which need no call to JAX."""
    is_chain = layout.arrangement.order is None
    return is_chain and layout.kinds[0] == "randint" and layout.is_identical(parameters)


def _by_quadrature(layout: Layout, parameters: Tensors) -> TensorVariable:
    graph, everyone = layout.arrangement.graph, pt.ones(1, "bool")
    if graph is None or layout.is_discrete:
        # A chain is one ranking, whatever its length.
        coordinates = pt.arange(layout.size(parameters), dtype="int64")
        ranking = layout.arrangement.to_sites(coordinates)[::-1]
        return integral(layout, parameters, ranking, everyone, False)
    graph.require_steps()
    sites = layout.arrangement.to_sites(np.arange(graph.size))
    [order], sizes = stepped_rows(Rows.of([(sites.tolist(), graph)]), graph.size)
    return integral(layout, parameters, pt.as_tensor(order), everyone, False, None, sizes)


def closed_form_of(layout: Layout, parameters: Tensors) -> str | None:
    """The one that these components have, for the rankings that it takes."""
    if set(layout.kinds) == {"Normal"}:
        return NORMAL_PAIR
    is_luce = set(layout.kinds) == {"Gumbel"} and layout.is_identical(parameters, slice(1, None))
    return PLACKETT_LUCE if is_luce else None


def log_probability(
    layout: Layout, parameters: Tensors, rankings: TensorVariable, present: TensorVariable
) -> TensorVariable:
    form, m = closed_form_of(layout, parameters), layout.size(parameters)
    form = form_for_rows(form, m if isinstance(m, int) else 0)
    is_shared = all(all(x.type.broadcastable[:-1]) for x in (*parameters, present))
    if not (is_shared and isinstance(rankings, Constant) and rankings.ndim > 1):
        return integral(layout, parameters, rankings, present, True, form)
    # Equal rankings share a quadrature.
    listed = rankings.data.reshape(-1, rankings.data.shape[-1])
    first, which = distinct_rows(listed)
    *parameters, present = (x.dimshuffle(x.ndim - 1) for x in (*parameters, present))
    found = integral(layout, parameters, pt.as_tensor(listed[first]), present, True, form)
    return found[which.reshape(rankings.data.shape[:-1])]


def _flat(x: TensorVariable, rank: int, batch: tuple[Length, ...]) -> TensorVariable:
    """With one axis for the batch before its last `rank`; of length 1 if all problems share x."""
    if all(x.type.broadcastable[:-rank]):
        return x.dimshuffle("x", *range(x.ndim - rank, x.ndim))
    if len(batch) == 1:
        # The kernels would share a lone row, and its gradient would have the wrong shape.
        return same_length(x, shape_of(x)[0], batch[0], "A batch of {} does not go with one of {}.")
    own = shape_of(x)[-rank:]
    return pt.broadcast_to(x, (*batch, *own)).reshape((math.prod(batch), *own))


def integral(
    layout: Layout, parameters: Tensors, rankings: Any, present: Any, of_rankings: bool,
    form: str | None = None, sizes: Sizes | None = None,
) -> TensorVariable:  # fmt: skip
    """An `Integral`, on inputs with any batch axes."""
    blocks = [own for _, own in layout.blocks(parameters)]
    columns = [
        layout.join([own[row] if row < len(own) else 0.0 for own in blocks], parameters)
        for row in range(max(map(len, blocks)))
    ]
    batch = batch_shape([*parameters, rankings, present])
    moving = tuple(not is_literal(p) for p in parameters)
    operator = Integral(layout.law, moving, of_rankings, form, sizes)
    log_z, _ = operator(
        _flat(pt.stack(columns, axis=-2), 2, batch),
        pt.stack([pt.as_tensor(n).astype("int64") for n in layout.lengths(parameters)]),
        _flat(rankings, 1, batch),
        _flat(present, 1, batch),
    )
    return log_z.reshape(batch) if len(batch) > 1 else log_z if batch else log_z[0]
