"""A transform onto the vectors that are in order and within their supports."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from ._layout import Layout, Tensors


class OrderedTransform(Transform):
    """Each coordinate is placed in the room that the one below it and the supports leave.

    The unconstrained vector is always in increasing order of the coordinates.
    """

    name = "ordered"
    ndim_supp = 1

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        finite = [[end is None or np.isfinite(end) for end in ends] for ends in layout.ends]
        by_site = np.repeat(finite, layout.lengths, axis=0)[:: -1 if layout.decreasing else 1]
        self._has_floor = np.append(by_site[0, 0], np.ones(layout.size - 1, bool))
        self._has_ceiling = np.logical_or.accumulate(by_site[::-1, 1])[::-1]
        self._common: Any = (
            layout.ends[0] if len(set(layout.ends)) == 1 and None not in layout.ends[0] else None
        )

    def _limits(self, parameters: Tensors) -> tuple[TensorVariable, TensorVariable]:
        """Each site's own lower end, and the least upper end from it on; 0 where there is none."""
        low, high = map(self.layout.orient, self.layout.support(parameters))
        if self._common is None:
            later = np.triu(np.ones((self.layout.size,) * 2, bool))
            high = pt.where(later, high[..., None, :], np.inf).min(-1)
        return low, pt.where(self._has_ceiling, high, 0)

    def _room(
        self, x: TensorVariable, parameters: Tensors
    ) -> tuple[TensorVariable, TensorVariable]:
        low, high = self._limits(parameters)
        previous = pt.concatenate([pt.full_like(x[..., :1], -np.inf), x[..., :-1]], axis=-1)
        return pt.where(self._has_floor, pt.maximum(previous, low), 0), high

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
        for i, (floor, ceiling) in enumerate(zip(self._has_floor, self._has_ceiling, strict=True)):
            a = pt.maximum(sites[-1], low[..., i]) if sites else low[..., 0]
            b, t = high[..., i], y[..., i]
            if floor:
                sites.append(a + ((b - a) * pt.sigmoid(t) if ceiling else pt.exp(t)))
            else:
                sites.append(b - pt.exp(-t) if ceiling else t)
        return pt.stack(sites, axis=-1)

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return self.layout.orient(self._increasing(pt.as_tensor(value), inputs[2:])).astype(
            value.dtype
        )

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        x = self.layout.orient(pt.as_tensor(value))
        a, b = self._room(x, inputs[2:])
        y = pt.log(pt.where(self._has_floor, x - a, 1)) - pt.log(
            pt.where(self._has_ceiling, b - x, 1)
        )
        return pt.where(self._has_floor | self._has_ceiling, y, x).astype(x.dtype)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        y, floor, ceiling = pt.as_tensor(value), self._has_floor, self._has_ceiling
        one_sided = y * (floor.astype("int8") - ceiling.astype("int8"))
        if not ceiling.any():
            return one_sided.sum(-1)
        a, b = self._room(self._increasing(y, inputs[2:]), inputs[2:])
        within = pt.log(pt.where(floor & ceiling, b - a, 1)) - pt.softplus(y) - pt.softplus(-y)
        return pt.where(floor & ceiling, within, one_sided).sum(-1)

    def starting_point(self, *inputs: Any) -> TensorVariable:
        """The components' centres, sorted and fanned out, and mended where they leave a support."""
        layout, m = self.layout, self.layout.size
        step = layout.spreads(inputs[2:]).min(-1, keepdims=True) / m
        x = pt.sort(layout.centres(inputs[2:]), axis=-1) + step * (np.arange(m) - (m - 1) / 2)
        y = self.forward(layout.orient(x), *inputs)
        fallback = pt.where(self._has_ceiling, -np.log(m), pt.log(step))
        return self.backward(pt.where(pt.isnan(y) | pt.isinf(y), fallback, y), *inputs)
