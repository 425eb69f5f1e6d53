"""`VectorSpec`: the structure of a vector of components, and the graphs that follow from it."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import equal_computations
from pytensor.tensor import TensorVariable

import ocnid_jax as oc
from ocnid_jax._integration import Law

from .families import End, Family, Kind, family, with_checks_of
from .graphs import evaluate, fixed_value, is_constant, is_flat, named_in
from .lengths import Length, Tensors, batch_shape, current
from .read import Block, block_length


def parameters_among(inputs: Sequence[Any]) -> Tensors:
    """The inputs of a random operator that follow its generator and its size."""
    return inputs[2:]


class VectorSpec(NamedTuple):
    """Blocks of components, joined in the user's order. Their values are in `parameters`."""

    law: Law
    """If it is continuous, its order has no numbers, since those have become truncations."""
    as_written: Law
    """The same, with the order as the user gave it."""

    @classmethod
    def of(cls, blocks: Sequence[Block], ordering: Law) -> "VectorSpec":
        """The spec of these blocks, under the order of `ordering`."""
        law = as_written = ordering._replace(kinds=tuple(block.kind for block in blocks))
        if law.order is not None and law.order.bounds and not family(law.kinds[0]).is_discrete:
            law = law._replace(order=oc.Order(law.order.pairs, law.order.size))
        return cls(law, as_written)

    @property
    def kinds(self) -> tuple[Kind, ...]:
        return self.law.kinds

    @property
    def is_discrete(self) -> bool:
        return family(self.kinds[0]).is_discrete

    @property
    def has_gaps(self) -> bool:
        return any(family(kind).has_gaps for kind in self.kinds)

    def blocks(self, parameters: Sequence[Any]) -> Iterator[tuple[Family, Sequence[Any]]]:
        start = 0
        for block in map(family, self.kinds):
            yield block, parameters[start : start + block.n_parameters]
            start += block.n_parameters

    def is_identical(self, parameters: Tensors, which: slice = slice(None)) -> bool:
        """Whether all components share their family and these parameters, whatever the inputs."""
        first, *rest = (list(own)[which] for _, own in self.blocks(parameters))
        return (
            len(set(self.kinds)) == 1
            and all(map(is_flat, first))
            and all(equal_computations(own, first) for own in rest)
            and all(named_in(own) == named_in(first) for own in rest)
        )

    def common_ends(self, parameters: Tensors) -> tuple[float, float] | None:
        """The support, if it is one constant interval for all components."""
        (low, high), *others = {
            tuple(map(fixed_value, block.ends(*own))) for block, own in self.blocks(parameters)
        }
        return None if others or low is None or high is None else (low, high)

    def lengths(self, parameters: Tensors) -> list[Length]:
        return [block_length(own) for _, own in self.blocks(parameters)]

    def size(self, parameters: Tensors) -> Length:
        first, *rest = self.lengths(parameters)
        return sum(rest, first)

    def filled(self, parameters: Tensors) -> list[TensorVariable]:
        """The parameters broadcast to the common batch and their blocks' lengths."""
        batch = batch_shape(parameters)
        return [_broadcast(p, batch, own) for _, own in self.blocks(parameters) for p in own]

    def join(self, parts: Sequence[End], parameters: Tensors) -> TensorVariable:
        """One value for each component, from a value or a vector for each block."""
        batch, blocks = batch_shape(parameters), zip(parts, self.blocks(parameters), strict=True)
        return pt.concatenate([_broadcast(part, batch, own) for part, (_, own) in blocks], axis=-1)

    def support(self, parameters: Tensors) -> tuple[TensorVariable, TensorVariable]:
        ends = [block.ends(*own) for block, own in self.blocks(parameters)]
        lows, highs = zip(*ends, strict=True)
        return self.join(lows, parameters), self.join(highs, parameters)

    def constant_support(self, parameters: Tensors) -> tuple[np.ndarray, np.ndarray]:
        """The ends, with NaN for those that depend on data or on other variables."""

        def known(end: End) -> Any:
            if (fixed := fixed_value(end)) is not None:
                return np.array([fixed])
            return evaluate(end) if is_constant([end]) else np.array([np.nan])

        lengths = list(map(current, self.lengths(parameters)))
        if None in lengths:
            return np.zeros(0), np.zeros(0)
        ends = [list(map(known, block.ends(*own))) for block, own in self.blocks(parameters)]
        batch = np.broadcast_shapes(*(end.shape[:-1] for pair in ends for end in pair))
        parts = [
            [np.broadcast_to(end, (*batch, n or 0)) for end in pair]
            for pair, n in zip(ends, lengths, strict=True)
        ]
        low, high = np.concatenate(parts, axis=-1)
        return low, high

    def centres(self, parameters: Tensors) -> TensorVariable:
        batch, blocks = batch_shape(parameters), self.blocks(parameters)
        centres = [block.centre(_broadcast(own[0], batch, own), *own[1:]) for block, own in blocks]
        return self.join(centres, parameters)

    def spreads(self, parameters: Tensors) -> TensorVariable:
        return self.join([block.spread(*own) for block, own in self.blocks(parameters)], parameters)

    def log_product(self, x: TensorVariable, parameters: Tensors) -> TensorVariable:
        """The sum of the components' `log_density`, with no regard to the order."""
        first, *rest = (terms.sum(-1) for terms in self.log_densities(x, parameters))
        return sum(rest, first)

    def checked(self, logp: TensorVariable, parameters: Tensors) -> TensorVariable:
        """`logp` under the checks that the components' own logps make of their parameters."""
        for block, own in self.blocks(parameters):
            x = _broadcast(0.0, batch_shape(own), own)
            logp = with_checks_of(logp, block.log_density(x, pt.second(x, own[0]), *own[1:]), own)
        return logp

    def log_densities(self, x: TensorVariable, parameters: Tensors) -> list[TensorVariable]:
        """The log densities of the components, as one tensor for each block."""
        terms, start = [], 0
        for block, own in self.blocks(parameters):
            end = start + block_length(own)
            part, start = x if len(self.kinds) == 1 else x[..., start:end], end
            # Some of PyMC's families insist on parameters of the value's full shape.
            terms.append(block.log_density(part, pt.second(part, own[0]), *own[1:]))
        return terms


def _broadcast(value: End, batch: tuple[Length, ...], block: Tensors) -> TensorVariable:
    return pt.broadcast_to(pt.as_tensor(value).astype("float64"), (*batch, block_length(block)))
