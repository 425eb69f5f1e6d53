"""A transform onto the vectors that are in order and within their supports."""

import functools
from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from .._reading.lengths import Length, Tensors
from .._reading.posets import from_sites, to_sites, transitive_closure
from .._reading.spec import VectorSpec, parameters_among


class _Interval(NamedTuple):
    """The interval left for a site. Infinite ends are held as 0, to keep NaN out of gradients."""

    low: TensorVariable
    high: TensorVariable
    has_floor: TensorVariable
    has_ceiling: TensorVariable

    @classmethod
    def between(cls, low: TensorVariable, high: TensorVariable) -> "_Interval":
        floor, ceiling = ~pt.isinf(low), ~pt.isinf(high)
        return cls(pt.where(floor, low, 0), pt.where(ceiling, high, 0), floor, ceiling)

    def place(self, y: TensorVariable) -> TensorVariable:
        a, b, floor, ceiling = self
        reach = pt.exp(y * (floor.astype("int8") - ceiling.astype("int8")))
        above_floor = a + pt.where(ceiling, (b - a) * pt.sigmoid(y), reach)
        return pt.where(floor, above_floor, pt.where(ceiling, b - reach, y))


class OrderedTransform(Transform):
    """A map that places each coordinate in the interval that those below and the supports leave.

    The unconstrained vector lists the sites from below. If `pinned` is given, the coordinates at
    which it is not NaN keep its values, and the vector lists the coordinates.
    """

    name = "ordered"
    ndim_supp = 1

    def __init__(self, spec: VectorSpec, pinned: np.ndarray | None = None) -> None:
        self.spec, self._partial_order = spec, spec.law.partial_order
        self._pinned = None if pinned is None else to_sites(spec.law, pinned)

    def _one_interval(self, parameters: Tensors) -> tuple[float, float] | None:
        """The one support of a chain's components, if they share it. The map is then simpler."""
        is_plain = self._partial_order is None and self._pinned is None
        return self.spec.common_ends(parameters) if is_plain else None

    def _size(self, parameters: Tensors) -> Length:
        order = self.spec.law.order
        if self._pinned is not None:
            return self._pinned.shape[-1]
        return self.spec.size(parameters) if order is None else order.size

    def _limits(self, parameters: Tensors) -> tuple[TensorVariable, TensorVariable]:
        """Each site's own lower end, and the least upper end from it on."""
        low, high = (to_sites(self.spec.law, end) for end in self.spec.support(parameters))
        if self._pinned is not None:
            high = pt.minimum(high, np.where(np.isnan(self._pinned), np.inf, self._pinned))
        elif self.spec.common_ends(parameters) is not None:
            return low, high
        sites = pt.arange(self._size(parameters))
        later = sites >= sites[:, None]
        if self._partial_order is not None:
            later = transitive_closure(self._partial_order) | np.eye(
                self._partial_order.size, dtype=bool
            )
        ceilings = pt.where(later, high[..., None, :], np.inf)
        # Not `min`, which gives its whole gradient to each of several equal entries.
        is_least = pt.eq(sites, pt.argmin(ceilings, axis=-1, keepdims=True))
        return low, pt.where(is_least, ceilings, 0).sum(-1)

    def _interval(self, x: TensorVariable, parameters: Tensors) -> _Interval:
        (low, high), nothing = self._limits(parameters), pt.full_like(x[..., :1], -np.inf)
        if self._partial_order is None:
            previous = pt.concatenate([nothing, x[..., :-1]], axis=-1)
        else:
            padded = pt.concatenate([x, nothing], axis=-1)
            below = (padded[..., i] for i in self._partial_order.below.T)
            previous = functools.reduce(pt.maximum, below)
        return _Interval.between(pt.maximum(previous, low), high)

    def _depths(self, y: TensorVariable, has_floor: bool) -> TensorVariable:
        """Minus the log of each site's distance from the ceiling that all of them share."""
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
            return _Interval.between(functools.reduce(pt.maximum, below, low), high).place(y)

        given, m = (y.astype("float64"), *self._limits(parameters)), self._size(parameters)
        if not isinstance(m, int):
            rows = [pt.moveaxis(each, -1, 0) for each in pt.broadcast_arrays(*given)]
            start = pt.zeros_like(rows[0][0]) - np.inf
            return pt.moveaxis(pytensor.scan(place, rows, [start], return_updates=False), 0, -1)
        sites: list[TensorVariable] = []
        for i in range(m):
            below = sites[-1:]
            if self._partial_order is not None:
                below = [sites[j] for j in self._partial_order.below[i] if j >= 0]
            x = place(*(each[..., i] for each in given), *below)
            if self._pinned is not None:
                x = pt.where(np.isnan(self._pinned[..., i]), x, self._pinned[..., i])
            sites.append(x)
        return pt.stack(sites, axis=-1)

    def _listed(self, value: Any) -> TensorVariable:
        value = pt.as_tensor(value)
        return value if self._pinned is None else to_sites(self.spec.law, value)

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        x = self._sites(self._listed(value), parameters_among(inputs))
        return from_sites(self.spec.law, x).astype(value.dtype)

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        x = to_sites(self.spec.law, pt.as_tensor(value))
        a, b, floor, ceiling = self._interval(x, parameters_among(inputs))
        y = pt.log(pt.where(floor, x - a, 1)) - pt.log(pt.where(ceiling, b - x, 1))
        y = pt.where(floor | ceiling, y, x).astype(x.dtype)
        return y if self._pinned is None else from_sites(self.spec.law, y)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        y, parameters = self._listed(value), parameters_among(inputs)
        if (interval := self._one_interval(parameters)) is not None:
            low, high = interval
            with_floor = y if np.isfinite(low) else y[..., 1:]
            if not np.isfinite(high):
                return with_floor.sum(-1)
            log_width = np.log(high - low) if np.isfinite(low) else 0
            log_widths = log_width - self._depths(y, np.isfinite(low))
            return log_widths.sum(-1) - pt.softplus(-with_floor).sum(-1)
        a, b, floor, ceiling = self._interval(self._sites(y, parameters), parameters)
        one_sided = y * (floor.astype("int8") - ceiling.astype("int8"))
        within = pt.log(pt.where(floor & ceiling, b - a, 1)) - pt.softplus(y) - pt.softplus(-y)
        terms = pt.where(floor & ceiling, within, one_sided)
        if self._pinned is not None:
            terms = pt.where(np.isnan(self._pinned), terms, 0)
        return terms.sum(-1)

    def starting_point(self, *inputs: Any) -> TensorVariable:
        """The components' centres, sorted and fanned out, and mended where they leave a support."""
        spec, parameters = self.spec, parameters_among(inputs)
        m = self._size(parameters)
        step = spec.spreads(parameters).min(-1, keepdims=True) / m
        x = pt.sort(spec.centres(parameters), axis=-1) + step * (pt.arange(m) - (m - 1) / 2)
        y = self.forward(from_sites(spec.law, x), *inputs)
        fallback = pt.where(pt.isinf(self._limits(parameters)[1]), pt.log(step), -pt.log(1.0 * m))
        return self.backward(pt.where(pt.isnan(y) | pt.isinf(y), fallback, y), *inputs)
