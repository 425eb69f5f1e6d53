"""The ordered law as a PyMC distribution."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous, _support_point
from pymc.distributions.shape_utils import convert_shape, convert_size, find_size, rv_size_is_none
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import _logprob
from pytensor import config, shared
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from ._families import evaluate, read_block
from ._layout import Layout
from ._normalizer import log_normalizer
from ._process import call
from ._transform import OrderedTransform


def jax_key(rng: np.random.Generator) -> np.ndarray:
    return rng.integers(2**32, size=2, dtype=np.uint32)


class OrderedRV(RandomVariable):
    __props__ = (*RandomVariable.__props__, "layout")  # type: ignore[assignment]
    _print_name = ("Ordered", "\\operatorname{Ordered}")

    def __init__(self, layout: Layout, **options: Any) -> None:
        self.layout = layout
        inputs = ",".join(f"(p{i})" for i in range(len(layout.widths())))
        defaults = {"name": "ordered", "signature": f"{inputs}->(m)", "dtype": config.floatX}
        super().__init__(**(defaults | options))

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> tuple[int]:
        return (self.layout.size,)

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:  # type: ignore[override]
        *parameters, size = arguments
        batch = np.broadcast_shapes(*(p.shape[:-1] for p in parameters))
        size = batch if size is None else tuple(map(int, size))
        # Leading axes that the parameters do not vary along are draws from one problem.
        shared = next((i for i, n in enumerate(batch) if n != 1), len(batch))
        filled = [
            np.broadcast_to(p.reshape(p.shape[shared:]), (*size[shared:], n))
            for p, n in zip(parameters, self.layout.widths(), strict=True)
        ]
        return call("draw", self.layout.law, filled, jax_key(rng), size[:shared]).copy()


class Ordered(Continuous):
    """Independent variables conditioned on being in order, with exact draws and a normalised logp.

    Parameters
    ----------
    dist
        The ``.dist()`` of a scalar PyMC distribution whose last axis is the order, or a list of
        them, joined in order. Its parameters may be other variables. A single one is repeated to
        the length that ``shape``, ``dims`` or ``observed`` gives.
    decreasing
        Condition on x_1 > ... > x_m instead of x_1 < ... < x_m.
    """

    rv_type = OrderedRV

    @classmethod
    def dist(
        cls,
        dist: Any,
        decreasing: bool = False,
        *,
        shape: Any = None,
        size: Any = None,
        **kwargs: Any,
    ) -> Any:  # type: ignore[override]
        is_list = isinstance(dist, list | tuple)
        if is_list and not dist:
            raise ValueError("dist is empty; pass at least one distribution.")
        if shape is not None and size is not None:
            raise ValueError("Pass shape or size, not both.")
        labelled = [(d, f"dist[{i}]") for i, d in enumerate(dist)] if is_list else [(dist, "dist")]
        names, lengths, blocks = zip(*(read_block(*each) for each in labelled), strict=True)
        shape = convert_shape(shape)
        if shape:
            wanted = int(evaluate(pt.as_tensor(shape[-1])))
            if lengths == (1,):
                lengths = (wanted,)
            if sum(lengths) != wanted:
                raise ValueError(
                    f"dist has {sum(lengths)} components, but the last axis has length {wanted}."
                )
        parameters = [p for block in blocks for p in block]
        operator = OrderedRV(Layout.of(names, lengths, bool(decreasing), parameters))
        size = find_size(shape=shape, size=convert_size(size), ndim_supp=1)
        wants_rng = kwargs.pop("return_next_rng", False)
        rng = kwargs.pop("rng", None) or shared(np.random.default_rng())
        if kwargs:
            raise TypeError(f"Ordered got the unexpected argument {next(iter(kwargs))}.")
        next_rng, variable = operator.make_node(rng, size, *parameters).outputs
        return (next_rng, variable) if wants_rng else variable


@_logprob.register(OrderedRV)
def _logp(
    operator: OrderedRV, values: Any, rng: Any, size: Any, *parameters: Any, **_: Any
) -> TensorVariable:
    layout, [x] = operator.layout, values
    x = pt.specify_shape(x, (None,) * (x.ndim - 1) + (layout.size,))
    rising = layout.orient(x)
    product = layout.log_product(x, parameters)
    possible = pt.all(rising[..., 1:] > rising[..., :-1], axis=-1) & pt.neq(product, -np.inf)
    return pt.where(possible, product - log_normalizer(layout, parameters), -np.inf)


@_support_point.register(OrderedRV)
def _starting_point(
    operator: OrderedRV, _: Any, rng: Any, size: Any, *parameters: Any
) -> TensorVariable:
    point = OrderedTransform(operator.layout).starting_point(rng, size, *parameters)
    return point if rv_size_is_none(size) else pt.broadcast_to(point, (*size, operator.layout.size))


@_default_transform.register(OrderedRV)
def _transform(operator: OrderedRV, _: Any) -> OrderedTransform:
    return OrderedTransform(operator.layout)
