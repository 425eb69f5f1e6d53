"""A PyMC `.dist()` as a kind of family and its parameters."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.util import check_dist_not_registered
from pytensor.graph.basic import equal_computations
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import DimShuffle

import ocnid_jax as oc

from .families import Kind, family, require_probabilities
from .graphs import evaluate, fixed_value, is_literal
from .lengths import (
    Length,
    aligned,
    as_length,
    broadcast_length,
    last_length,
    over_batch,
    safely_folded,
    shape_of,
)

KindAndParameters = tuple[Kind, list[Any]]


def _plain(name: str) -> Callable[..., KindAndParameters]:
    return lambda *parameters: (name, list(parameters))


def _complement(p: TensorVariable) -> TensorVariable:
    """1 - p, with the digits that p has lost if PyMC made it from a logit or a mean."""
    operator = None if p.name or not p.owner else p.owner.op
    if isinstance(operator, DimShuffle):
        return operator(_complement(p.owner.inputs[0]))
    if operator == pt.sigmoid:
        return pt.sigmoid(-p.owner.inputs[0])
    if operator == pt.true_div:
        n, total = p.owner.inputs
        if total.owner and total.owner.op == pt.add and not total.name:
            mean, *others = total.owner.inputs
            if len(others) == 1 and equal_computations(others, [n]):
                return mean / total
    return 1 - p


def _trials(name: str) -> Callable[..., KindAndParameters]:
    return lambda *parameters: (name, [*parameters, _complement(parameters[-1])])


def _half_normal(loc: Any, scale: Any) -> KindAndParameters:
    # Even a loc that is zero everywhere may carry a shape.
    if fixed_value(loc) == 0 and all(loc.type.broadcastable):
        return "HalfNormal", [scale]
    return ("Shifted", "HalfNormal"), [scale, loc]


def _interpolated(grid: Any, density: Any, _: Any) -> KindAndParameters:
    if not (is_literal(grid) and is_literal(density)) or not all(grid.type.broadcastable[:-1]):
        raise ValueError("An Interpolated component needs one constant grid and density.")
    table = [np.ravel(evaluate(v)) for v in (grid, density)]
    oc.Tabulated(*table)  # Raises the error that names a bad entry.
    return ("Interpolated", *(v.tobytes() for v in table)), [0.0]


def _categorical(p: Any) -> KindAndParameters:
    if is_literal(p) and all(p.type.broadcastable[:-1]):
        require_probabilities(table := np.ravel(evaluate(p)))
        return ("Categorical", len(table), table.tobytes()), [0.0]
    count = last_length(p)
    if not isinstance(count, int):
        raise ValueError(
            "A Categorical component needs a fixed number of categories; give p a shape."
        )
    return ("Categorical", count), [p[..., k] for k in range(count)]


# Each takes the parameters of the PyTensor operator. ChiSquared is a gamma operator.
_READERS: dict[str, Callable[..., KindAndParameters]] = {
    name: _plain(name)
    for name in (
        *("Normal", "LogNormal", "TruncatedNormal", "StudentT", "Cauchy", "Logistic", "Laplace"),
        *("Gumbel", "Weibull", "Pareto", "InverseGamma", "Beta", "Uniform"),
    )
} | {
    "Exponential": lambda scale: ("Exponential", [1 / scale]),
    "Gamma": lambda shape, scale: ("Gamma", [shape, 1 / scale]),
    "HalfNormal": _half_normal,
    "HalfCauchy": lambda scale: ("HalfCauchy", [0.0, scale]),
    "HalfStudentT": lambda df, scale: ("HalfStudentT", [df, 0.0, scale]),
    "Interpolated": _interpolated,
    "Poisson": _plain("poisson"),
    "Bernoulli": _trials("bernoulli"),
    "Binomial": _trials("binom"),
    "NegativeBinomial": _trials("nbinom"),
    "Geometric": _trials("geom"),
    "BetaBinomial": _plain("betabinom"),
    "DiscreteUniform": lambda low, high: ("randint", [low, high + 1]),
    "Categorical": _categorical,
}
# By exact type, since a subclass of an operator may have any law.
_BY_OPERATOR: dict[type, Callable[..., KindAndParameters]] = {
    **{getattr(pm, name).rv_type: reader for name, reader in _READERS.items()},
    type(pt.random.halfcauchy): lambda loc, scale: (("Shifted", "HalfCauchy"), [0.0, scale, loc]),
    type(pt.random.weibull): lambda shape: ("Weibull", [shape, 1.0]),
}


def _floats(values: Any) -> list[TensorVariable]:
    return [pt.as_tensor(value).astype("float64") for value in values]


def _untruncated(dist: TensorVariable) -> TensorVariable:
    """The distribution inside a `pm.Truncated`, which PyMC has given the full size."""
    if type(dist.owner.op) is not pm.Truncated.rv_type:
        return dist
    return dist.owner.op.base_rv_op.make_node(*dist.owner.inputs[:-2]).default_output()


def read(dist: TensorVariable) -> KindAndParameters | None:
    """The kind of family and its parameters, or None if the library has no such family."""
    node = _untruncated(dist).owner
    if (reader := _BY_OPERATOR.get(type(node.op))) is None:
        return None
    kind, parameters = reader(*_floats(node.op.dist_params(node)))
    if node is not dist.owner:
        kind, parameters = ("Truncated", kind), [*parameters, *dist.owner.inputs[-2:]]
    return kind, _floats(parameters)


class Block(NamedTuple):
    """Consecutive components of one family, from one `.dist()`."""

    kind: Kind
    parameters: list[TensorVariable]
    """With the batch axes, and a last axis that has the block's length, or is a static 1."""

    @property
    def length(self) -> Length:
        return block_length(self.parameters)

    def stretched(self, length: Length) -> "Block":
        """The block at this length, which its first parameter is broadcast to carry."""
        first, *rest = aligned(self.parameters, -1, length)
        first = pt.broadcast_to(first, (*shape_of(first)[:-1], length))
        return self._replace(parameters=[first, *rest])

    def truncated(self, low: Any, high: Any) -> "Block":
        """The block truncated to these ends, which are merged with any that it has."""
        low, high = (
            end.dimshuffle(*"x" * (self.parameters[0].ndim - 1), 0) for end in _floats((low, high))
        )
        if self.kind == "TruncatedNormal" or self.kind[0] == "Truncated":
            *own, own_low, own_high = self.parameters
            return Block(self.kind, [*own, pt.maximum(own_low, low), pt.minimum(own_high, high)])
        return Block(("Truncated", self.kind), [*self.parameters, low, high])


def within(blocks: Sequence[Block], bounds: np.ndarray) -> list[Block]:
    """The blocks truncated to the ends [2, m].

    Ends that are equal along a block become one number, so that `is_identical` can still hold.
    """
    found, start = [], 0
    for block in blocks:
        stop = start + block.length if len(blocks) > 1 else bounds.shape[1]
        if isinstance(stop, int):
            ends = [end[:1] if np.all(end == end[:1]) else end for end in bounds[:, start:stop]]
            found.append(block.truncated(*ends) if np.isfinite(np.hstack(ends)).any() else block)
        else:
            found.append(block.truncated(*(pt.as_tensor(end)[start:stop] for end in bounds)))
        start = stop
    return found


def block_length(parameters: Sequence[TensorVariable]) -> Length:
    return broadcast_length(map(last_length, parameters))


def read_blocks(dist: Any) -> list[Block]:
    if not isinstance(dist, list | tuple):
        return [read_block(dist, "dist")]
    if not dist:
        raise ValueError("dist is empty; pass at least one distribution.")
    blocks = [read_block(each, f"dist[{i}]") for i, each in enumerate(dist)]
    if len(kinds := {family(block.kind).is_discrete: i for i, block in enumerate(blocks)}) > 1:
        raise ValueError(
            f"dist[{kinds[True]}] is discrete, and dist[{kinds[False]}] is continuous. One "
            "variable cannot mix the two kinds."
        )
    return blocks


def read_block(dist: Any, label: str) -> Block:
    operator = dist.owner.op if isinstance(dist, TensorVariable) and dist.owner else None
    if not hasattr(operator, "ndim_supp"):
        raise TypeError(
            f"{label} is {'the result of ' + str(operator) if operator else type(dist).__name__}, "
            "not a distribution. Pass what a PyMC distribution's .dist() returns, unchanged."
        )
    check_dist_not_registered(dist)
    node = _untruncated(dist).owner
    if (reading := read(dist)) is None:
        raise TypeError(
            f"{label} is {node.op.name} ({type(node.op).__name__}), which Ordered does not know. "
            f"It takes these scalar families: {', '.join(_READERS)}, ChiSquared, and "
            "Truncated of any that is continuous."
        )
    if node is not dist.owner and family(reading[0]).is_discrete:
        raise TypeError(
            f"{label} truncates a discrete law. Put the ends in the order instead, as in "
            'order=oc.Order.parse("1 <= a < b <= 9", ["a", "b"]).'
        )
    block = Block(reading[0], aligned([pt.atleast_1d(p) for p in reading[1]], -1))
    size = node.op.size_param(node)
    if rv_size_is_none(size) or dist.ndim == 0:
        return block
    if dist.ndim > 1:
        batch = [*map(safely_folded, tuple(size)[:-1])]
        first, *rest = over_batch(block.parameters, batch)
        block = Block(block.kind, [pt.broadcast_to(first, (*batch, last_length(first))), *rest])
    return block.stretched(as_length(size[-1]))
