"""A transform onto the vectors that are in order and within their supports."""

from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from ._layout import Layout, Tensors, parameters_among


class _Room(NamedTuple):
    """The interval left for a site. Infinite ends are held as 0, to keep NaN out of gradients."""

    low: TensorVariable
    high: TensorVariable
    has_floor: TensorVariable
    has_ceiling: TensorVariable

    @classmethod
    def between(cls, low: TensorVariable, high: TensorVariable) -> "_Room":
        floor, ceiling = ~pt.isinf(low), ~pt.isinf(high)
        return cls(pt.where(floor, low, 0), pt.where(ceiling, high, 0), floor, ceiling)

    def place(self, y: TensorVariable) -> TensorVariable:
        a, b, floor, ceiling = self
        reach = pt.exp(y * (floor.astype("int8") - ceiling.astype("int8")))
        above_floor = a + pt.where(ceiling, (b - a) * pt.sigmoid(y), reach)
        return pt.where(floor, above_floor, pt.where(ceiling, b - reach, y))


class OrderedTransform(Transform):
    """Each coordinate is placed in the room that the one below it and the supports leave.

    The unconstrained vector is always in increasing order of the coordinates.
    """

    name = "ordered"
    ndim_supp = 1

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._may_have_ceiling = any(high != np.inf for _, high in layout.ends)
        self._common: Any = (
            layout.ends[0] if len(set(layout.ends)) == 1 and None not in layout.ends[0] else None
        )

    def _limits(self, parameters: Tensors) -> tuple[TensorVariable, TensorVariable]:
        """Each site's own lower end, and the least upper end from it on."""
        low, high = map(self.layout.orient, self.layout.support(parameters))
        if self._common is None:
            later = np.triu(np.ones((self.layout.size,) * 2, bool))
            high = pt.where(later, high[..., None, :], np.inf).min(-1)
        return low, high

    def _room(self, x: TensorVariable, parameters: Tensors) -> _Room:
        low, high = self._limits(parameters)
        previous = pt.concatenate([pt.full_like(x[..., :1], -np.inf), x[..., :-1]], axis=-1)
        return _Room.between(pt.maximum(previous, low), high)

    def _increasing(self, y: TensorVariable, parameters: Tensors) -> TensorVariable:
        if self._common is not None:
            low, high = self._common
            if np.isfinite(high):
                if np.isfinite(low):
                    return low - (high - low) * pt.expm1(-pt.cumsum(pt.softplus(y), axis=-1))
                steps = pt.concatenate([y[..., :1], pt.softplus(y[..., 1:])], axis=-1)
                return high - pt.exp(-pt.cumsum(steps, axis=-1))
            if np.isfinite(low):
                return low + pt.cumsum(pt.exp(y), axis=-1)
            return pt.cumsum(pt.concatenate([y[..., :1], pt.exp(y[..., 1:])], axis=-1), axis=-1)
        low, high = self._limits(parameters)
        sites: list[TensorVariable] = []
        for i in range(self.layout.size):
            below = pt.maximum(sites[-1], low[..., i]) if sites else low[..., 0]
            sites.append(_Room.between(below, high[..., i]).place(y[..., i]))
        return pt.stack(sites, axis=-1)

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        x = self._increasing(pt.as_tensor(value), parameters_among(inputs))
        return self.layout.orient(x).astype(value.dtype)

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        x = self.layout.orient(pt.as_tensor(value))
        a, b, floor, ceiling = self._room(x, parameters_among(inputs))
        y = pt.log(pt.where(floor, x - a, 1)) - pt.log(pt.where(ceiling, b - x, 1))
        return pt.where(floor | ceiling, y, x).astype(x.dtype)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        y, parameters = pt.as_tensor(value), parameters_among(inputs)
        if not self._may_have_ceiling:
            low, _ = self._limits(parameters)
            return y[..., 1:].sum(-1) + pt.where(pt.isinf(low[..., 0]), 0, y[..., 0])
        a, b, floor, ceiling = self._room(self._increasing(y, parameters), parameters)
        one_sided = y * (floor.astype("int8") - ceiling.astype("int8"))
        within = pt.log(pt.where(floor & ceiling, b - a, 1)) - pt.softplus(y) - pt.softplus(-y)
        return pt.where(floor & ceiling, within, one_sided).sum(-1)

    def starting_point(self, *inputs: Any) -> TensorVariable:
        """The components' centres, sorted and fanned out, and mended where they leave a support."""
        layout, m, parameters = self.layout, self.layout.size, parameters_among(inputs)
        step = layout.spreads(parameters).min(-1, keepdims=True) / m
        x = pt.sort(layout.centres(parameters), axis=-1) + step * (np.arange(m) - (m - 1) / 2)
        y = self.forward(layout.orient(x), *inputs)
        fallback = pt.where(pt.isinf(self._limits(parameters)[1]), pt.log(step), -np.log(m))
        return self.backward(pt.where(pt.isnan(y) | pt.isinf(y), fallback, y), *inputs)
