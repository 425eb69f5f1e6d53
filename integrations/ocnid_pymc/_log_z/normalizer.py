"""The graphs of log Z and of a ranking's log probability."""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.tensor import TensorVariable

from ocnid_jax._integration import Graph, require_plan

from .._reading.arrangement import Arrangement
from .._reading.graphs import Length, is_constant, shape_of
from .._reading.layout import Layout, Tensors, batch_shape
from .integral import Integral


def log_normalizer(layout: Layout, parameters: Tensors) -> TensorVariable:
    """With the truncations' masses in it. Constant parameters fold to a constant when compiled."""
    graph, m = layout.arrangement.graph, layout.size(parameters)
    if layout.is_identical:
        log_z = -pt.gammaln(pt.cast(m + 1, "float64")) if graph is None else _log_share(graph)
        if layout.kinds[0][0] != "Truncated":
            return pt.as_tensor(log_z, dtype="float64")
        one = layout._replace(kinds=layout.kinds[:1], arrangement=Arrangement(), is_identical=False)
        return log_z + m * log_normalizer(
            one, [p[..., :1] for p in next(one.blocks(parameters))[1]]
        )
    if graph is None:
        # A chain is one ranking, whatever its length.
        ranking = layout.arrangement.to_sites(pt.arange(m, dtype="int64"))[::-1]
        return _integral(layout, parameters, ranking, pt.ones(1, "bool"), False)
    return _integral(layout, parameters, pt.zeros(1, "int64"), pt.ones(1, "bool"), False)


def log_probability(
    layout: Layout, parameters: Tensors, rankings: TensorVariable, present: TensorVariable
) -> TensorVariable:
    is_shared = all(all(x.type.broadcastable[:-1]) for x in (*parameters, present))
    if not (is_shared and isinstance(rankings, Constant) and rankings.ndim > 1):
        return _integral(layout, parameters, rankings, present, True)
    # Equal rankings share a quadrature.
    listed = rankings.data.reshape(-1, rankings.data.shape[-1])
    distinct, which = np.unique(listed, return_inverse=True, axis=0)
    *parameters, present = (x.dimshuffle(x.ndim - 1) for x in (*parameters, present))
    found = _integral(layout, parameters, pt.as_tensor(distinct), present, True)
    return found[which.reshape(rankings.data.shape[:-1])]


def _log_share(graph: Graph) -> float:
    """The log share of the permutations that are in order. Each G is a multiple of F^size."""
    plan = require_plan(graph)
    logs: list[float] = []
    for terms, size in zip(plan.terms, plan.sizes, strict=True):
        ways = [sum(logs[part] for part in plan.parts[t]) for t in terms if t < len(plan.parts)]
        logs.append(np.logaddexp.reduce(np.array(ways, float)) - math.log(size))
    return sum(logs[root] for root in plan.roots)


def _flat(x: TensorVariable, rank: int, batch: tuple[Length, ...]) -> TensorVariable:
    """With one axis for the batch before its last `rank`; of length 1 if all problems share x."""
    if all(x.type.broadcastable[:-rank]):
        return x.dimshuffle("x", *range(x.ndim - rank, x.ndim))
    if len(batch) == 1:
        return x
    own = shape_of(x)[-rank:]
    return pt.broadcast_to(x, (*batch, *own)).reshape((math.prod(batch), *own))


def _integral(
    layout: Layout, parameters: Tensors, rankings: Any, present: Any, of_rankings: bool
) -> TensorVariable:
    blocks = [own for _, own in layout.blocks(parameters)]
    columns = [
        layout.join([own[row] if row < len(own) else 0.0 for own in blocks], parameters)
        for row in range(max(map(len, blocks)))
    ]
    batch = batch_shape([*parameters, rankings, present])
    operator = Integral(layout.law, tuple(not is_constant([p]) for p in parameters), of_rankings)
    log_z, _ = operator(
        _flat(pt.stack(columns, axis=-2), 2, batch),
        pt.stack([pt.as_tensor(n).astype("int64") for n in layout.lengths(parameters)]),
        _flat(rankings, 1, batch),
        _flat(present, 1, batch),
    )
    return log_z.reshape(batch) if len(batch) > 1 else log_z if batch else log_z[0]
