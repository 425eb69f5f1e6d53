"""A transform onto the vectors that are in order and within their supports."""

import functools
from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from .._reading.layout import Layout, parameters_among
from .._reading.lengths import Length, Tensors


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
    """Each coordinate is placed in the room that those below it and the supports leave.

    The unconstrained vector lists the sites from below. If `pinned` is given, the coordinates at
    which it is not NaN keep its values, and the vector lists the coordinates.
    """

    name = "ordered"
    ndim_supp = 1

    def __init__(self, layout: Layout, pinned: np.ndarray | None = None) -> None:
        self.layout, self._graph = layout, layout.arrangement.graph
        self._pinned = None if pinned is None else layout.arrangement.to_sites(pinned)

    def _one_interval(self, parameters: Tensors) -> tuple[float, float] | None:
        """For a chain within one, the same map has closed forms."""
        is_plain = self._graph is None and self._pinned is None
        return self.layout.common_ends(parameters) if is_plain else None

    def _size(self, parameters: Tensors) -> Length:
        order = self.layout.arrangement.order
        if self._pinned is not None:
            return self._pinned.shape[-1]
        return self.layout.size(parameters) if order is None else order.size

    def _limits(self, parameters: Tensors) -> tuple[TensorVariable, TensorVariable]:
        """Each site's own lower end, and the least upper end from it on."""
        low, high = map(self.layout.arrangement.to_sites, self.layout.support(parameters))
        if self._pinned is not None:
            high = pt.minimum(high, np.where(np.isnan(self._pinned), np.inf, self._pinned))
        elif self.layout.common_ends(parameters) is not None:
            return low, high
        sites = pt.arange(self._size(parameters))
        later = sites >= sites[:, None]
        if self._graph is not None:
            later = np.eye(self._graph.size, dtype=bool)
            for below, above in reversed(self._graph.pairs):
                later[below] |= later[above]
        ceilings = pt.where(later, high[..., None, :], np.inf)
        # Not `min`, which gives its whole gradient to each of several equal entries.
        is_least = pt.eq(sites, pt.argmin(ceilings, axis=-1, keepdims=True))
        return low, pt.where(is_least, ceilings, 0).sum(-1)

    def _room(self, x: TensorVariable, parameters: Tensors) -> _Room:
        (low, high), nothing = self._limits(parameters), pt.full_like(x[..., :1], -np.inf)
        if self._graph is None:
            previous = pt.concatenate([nothing, x[..., :-1]], axis=-1)
        else:
            padded = pt.concatenate([x, nothing], axis=-1)
            previous = functools.reduce(pt.maximum, (padded[..., i] for i in self._graph.below.T))
        return _Room.between(pt.maximum(previous, low), high)

    def _depths(self, y: TensorVariable, has_floor: bool) -> TensorVariable:
        """Under a common ceiling: minus the log of each site's distance from it."""
        steps = pt.softplus(y)
        if not has_floor:
            steps = pt.concatenate([y[..., :1], steps[..., 1:]], axis=-1)
        return pt.cumsum(steps, axis=-1)

    def _sites(self, y: TensorVariable, parameters: Tensors) -> TensorVariable:
        if (interval := self._one_interval(parameters)) is None:
            return self._site_by_site(y, parameters)
        low, high = interval
        if np.isfinite(high):
            if np.isfinite(low):
                return low - (high - low) * pt.expm1(-self._depths(y, True))
            return high - pt.exp(-self._depths(y, False))
        if np.isfinite(low):
            return low + pt.cumsum(pt.exp(y), axis=-1)
        return pt.cumsum(pt.concatenate([y[..., :1], pt.exp(y[..., 1:])], axis=-1), axis=-1)

    def _site_by_site(self, y: TensorVariable, parameters: Tensors) -> TensorVariable:
        def place(y: Any, low: Any, high: Any, *below: Any) -> TensorVariable:
            return _Room.between(functools.reduce(pt.maximum, below, low), high).place(y)

        given, m = (y.astype("float64"), *self._limits(parameters)), self._size(parameters)
        if not isinstance(m, int):
            rows = [pt.moveaxis(each, -1, 0) for each in pt.broadcast_arrays(*given)]
            start = pt.zeros_like(rows[0][0]) - np.inf
            return pt.moveaxis(pytensor.scan(place, rows, [start], return_updates=False), 0, -1)
        sites: list[TensorVariable] = []
        for i in range(m):
            below = sites[-1:]
            if self._graph is not None:
                below = [sites[j] for j in self._graph.below[i] if j >= 0]
            x = place(*(each[..., i] for each in given), *below)
            if self._pinned is not None:
                x = pt.where(np.isnan(self._pinned[..., i]), x, self._pinned[..., i])
            sites.append(x)
        return pt.stack(sites, axis=-1)

    def _listed(self, value: Any) -> TensorVariable:
        value = pt.as_tensor(value)
        return value if self._pinned is None else self.layout.arrangement.to_sites(value)

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        x = self._sites(self._listed(value), parameters_among(inputs))
        return self.layout.arrangement.from_sites(x).astype(value.dtype)

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        x = self.layout.arrangement.to_sites(pt.as_tensor(value))
        a, b, floor, ceiling = self._room(x, parameters_among(inputs))
        y = pt.log(pt.where(floor, x - a, 1)) - pt.log(pt.where(ceiling, b - x, 1))
        y = pt.where(floor | ceiling, y, x).astype(x.dtype)
        return y if self._pinned is None else self.layout.arrangement.from_sites(y)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        y, parameters = self._listed(value), parameters_among(inputs)
        if (interval := self._one_interval(parameters)) is not None:
            low, high = interval
            with_floor = y if np.isfinite(low) else y[..., 1:]
            if not np.isfinite(high):
                return with_floor.sum(-1)
            log_width = np.log(high - low) if np.isfinite(low) else 0
            rooms = log_width - self._depths(y, np.isfinite(low))
            return rooms.sum(-1) - pt.softplus(-with_floor).sum(-1)
        a, b, floor, ceiling = self._room(self._sites(y, parameters), parameters)
        one_sided = y * (floor.astype("int8") - ceiling.astype("int8"))
        within = pt.log(pt.where(floor & ceiling, b - a, 1)) - pt.softplus(y) - pt.softplus(-y)
        terms = pt.where(floor & ceiling, within, one_sided)
        if self._pinned is not None:
            terms = pt.where(np.isnan(self._pinned), terms, 0)
        return terms.sum(-1)

    def starting_point(self, *inputs: Any) -> TensorVariable:
        """The components' centres, sorted and fanned out, and mended where they leave a support."""
        layout, parameters = self.layout, parameters_among(inputs)
        m = self._size(parameters)
        step = layout.spreads(parameters).min(-1, keepdims=True) / m
        x = pt.sort(layout.centres(parameters), axis=-1) + step * (pt.arange(m) - (m - 1) / 2)
        y = self.forward(layout.arrangement.from_sites(x), *inputs)
        fallback = pt.where(pt.isinf(self._limits(parameters)[1]), pt.log(step), -pt.log(1.0 * m))
        return self.backward(pt.where(pt.isnan(y) | pt.isinf(y), fallback, y), *inputs)
