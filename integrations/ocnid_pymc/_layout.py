"""The structure of one ordered variable, and the graphs that follow from it."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pytensor.tensor import TensorVariable

from ._families import FAMILIES, End, Family, fixed_value
from ._kernels import Law

Tensors = Sequence[TensorVariable]


class Layout(NamedTuple):
    """Blocks joined in the user's order. A parameter's last axis has its block's length, or 1."""

    names: tuple[str, ...]
    lengths: tuple[int, ...]
    decreasing: bool
    ends: tuple[tuple[float | None, float | None], ...]
    """Each block's ends where they are one constant; None where they vary."""

    @classmethod
    def of(
        cls, names: tuple[str, ...], lengths: tuple[int, ...], decreasing: bool, parameters: Tensors
    ) -> "Layout":
        layout = cls(names, lengths, decreasing, ())
        ends = (family.ends(*own) for family, _, own in layout.blocks(parameters))
        return layout._replace(ends=tuple((fixed_value(a), fixed_value(b)) for a, b in ends))

    @property
    def size(self) -> int:
        return sum(self.lengths)

    @property
    def law(self) -> Law:
        return self.names, self.decreasing

    def blocks(self, parameters: Tensors) -> Iterator[tuple[Family, int, Tensors]]:
        start = 0
        for name, length in zip(self.names, self.lengths, strict=True):
            family = FAMILIES[name]
            yield family, length, parameters[start : start + family.n_parameters]
            start += family.n_parameters

    def widths(self) -> list[int]:
        """The block length that goes with each parameter."""
        return [
            n
            for name, n in zip(self.names, self.lengths, strict=True)
            for _ in range(FAMILIES[name].n_parameters)
        ]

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
            *(family.ends(*own) for family, _, own in self.blocks(parameters)), strict=True
        )
        return self._join(lows, parameters), self._join(highs, parameters)

    def _distributions(self, parameters: Tensors) -> list[TensorVariable]:
        """Each block at its full shape, which some of PyMC's families insist on."""
        batch = self._batch(parameters)
        return [
            family.build(pt.broadcast_to(first, (*batch, n)), *rest)
            for family, n, (first, *rest) in self.blocks(parameters)
        ]

    def centres(self, parameters: Tensors) -> TensorVariable:
        return self._join(list(map(support_point, self._distributions(parameters))), parameters)

    def spreads(self, parameters: Tensors) -> TensorVariable:
        return self._join(
            [family.spread(*own) for family, _, own in self.blocks(parameters)], parameters
        )

    def log_product(self, x: TensorVariable, parameters: Tensors) -> TensorVariable:
        """The components' log densities, summed, with no regard to the order."""
        cuts = itertools.pairwise(np.cumsum([0, *self.lengths]).tolist())
        terms = [
            pm.logp(block, x[..., start:stop], warn_rvs=False).sum(-1)
            for block, (start, stop) in zip(self._distributions(parameters), cuts, strict=True)
        ]
        return sum(terms[1:], terms[0])

    def orient(self, x: TensorVariable) -> TensorVariable:
        """Switch between the user's order and the increasing one."""
        return x[..., ::-1] if self.decreasing else x
