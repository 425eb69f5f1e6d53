"""The structure of one ordered variable, and the graphs that follow from it."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ._families import End, Family, family
from ._graphs import evaluate, fixed_value, is_constant
from ._kernels import Kind, Law

Tensors = Sequence[TensorVariable]


def parameters_among(inputs: Sequence[Any]) -> Tensors:
    """An ordered operator's inputs start with its generator, its size and `unchanged`."""
    return inputs[3:]


class Layout(NamedTuple):
    """Blocks joined in the user's order. A parameter's last axis has its block's length, or 1."""

    kinds: tuple[Kind, ...]
    lengths: tuple[int, ...]
    decreasing: bool
    ends: tuple[tuple[float | None, float | None], ...]
    """Each block's ends where they are one constant; None where they vary."""

    @classmethod
    def of(
        cls,
        kinds: tuple[Kind, ...],
        lengths: tuple[int, ...],
        decreasing: bool,
        parameters: Tensors,
    ) -> "Layout":
        layout = cls(kinds, lengths, decreasing, ())
        ends = (block.ends(*own) for block, _, own in layout.blocks(parameters))
        return layout._replace(ends=tuple((fixed_value(a), fixed_value(b)) for a, b in ends))

    @property
    def size(self) -> int:
        return sum(self.lengths)

    @property
    def law(self) -> Law:
        return self.kinds, self.decreasing

    @property
    def has_gaps(self) -> bool:
        return any(family(kind).has_gaps for kind in self.kinds)

    def blocks(self, parameters: Tensors) -> Iterator[tuple[Family, int, Tensors]]:
        start = 0
        for block, length in zip(map(family, self.kinds), self.lengths, strict=True):
            yield block, length, parameters[start : start + block.n_parameters]
            start += block.n_parameters

    def widths(self) -> list[int]:
        """The block length that goes with each parameter."""
        return [n for block, n, _ in self.blocks(()) for _ in range(block.n_parameters)]

    def filled(self, parameters: Tensors) -> list[TensorVariable]:
        """The parameters broadcast to the common batch and their blocks' lengths."""
        batch = self._batch(parameters)
        return [
            pt.broadcast_to(p, (*batch, n)) for p, n in zip(parameters, self.widths(), strict=True)
        ]

    def _batch(self, parameters: Tensors) -> tuple[TensorVariable, ...]:
        return (
            ()
            if all(p.ndim == 1 for p in parameters)
            else tuple(pt.broadcast_shape(*(p[..., 0] for p in parameters)))
        )

    def _join(self, parts: Sequence[End], parameters: Tensors) -> TensorVariable:
        batch = self._batch(parameters)
        whole = (
            pt.broadcast_to(pt.as_tensor(p).astype("float64"), (*batch, n))
            for p, n in zip(parts, self.lengths, strict=True)
        )
        return pt.concatenate(list(whole), axis=-1)

    def support(self, parameters: Tensors) -> tuple[TensorVariable, TensorVariable]:
        lows, highs = zip(
            *(block.ends(*own) for block, _, own in self.blocks(parameters)), strict=True
        )
        return self._join(lows, parameters), self._join(highs, parameters)

    def constant_support(self, parameters: Tensors) -> tuple[np.ndarray, np.ndarray]:
        """The ends, with NaN for those that depend on data or on other variables."""

        def known(end: End, fixed: float | None) -> Any:
            if fixed is not None:
                return np.array([fixed])
            return evaluate(end) if is_constant([end]) else np.array([np.nan])

        ends = [
            list(map(known, block.ends(*own), fixed))
            for (block, _, own), fixed in zip(self.blocks(parameters), self.ends, strict=True)
        ]
        batch = np.broadcast_shapes(*(end.shape[:-1] for pair in ends for end in pair))
        parts = [
            [np.broadcast_to(end, (*batch, n)) for end in pair]
            for pair, n in zip(ends, self.lengths, strict=True)
        ]
        low, high = np.concatenate(parts, axis=-1)
        return low, high

    def centres(self, parameters: Tensors) -> TensorVariable:
        batch = self._batch(parameters)
        centres = [
            block.centre(pt.broadcast_to(first, (*batch, n)), *rest)
            for block, n, (first, *rest) in self.blocks(parameters)
        ]
        return self._join(centres, parameters)

    def spreads(self, parameters: Tensors) -> TensorVariable:
        return self._join(
            [block.spread(*own) for block, _, own in self.blocks(parameters)], parameters
        )

    def log_product(self, x: TensorVariable, parameters: Tensors) -> TensorVariable:
        """The sum of the components' `log_density`, with no regard to the order."""
        terms, start = [], 0
        for block, n, (first, *rest) in self.blocks(parameters):
            part, start = x[..., start : start + n], start + n
            # Some of PyMC's families insist on parameters of the value's full shape.
            terms.append(block.log_density(part, pt.second(part, first), *rest).sum(-1))
        return sum(terms[1:], terms[0])

    def orient(self, x: TensorVariable) -> TensorVariable:
        """Switch between the user's order and the increasing one."""
        return x[..., ::-1] if self.decreasing else x
