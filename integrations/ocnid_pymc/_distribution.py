"""The ordered law as a PyMC distribution."""

import warnings
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous, _support_point
from pymc.distributions.shape_utils import (
    convert_shape,
    convert_size,
    find_size,
    maybe_resize,
    rv_size_is_none,
)
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import convert_observed_data
from pymc.util import UNSET
from pytensor import config, shared
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from . import _checks
from ._graphs import evaluate, is_constant, is_data
from ._layout import Layout
from ._normalizer import log_normalizer
from ._process import call
from ._read import pin, read_block
from ._transform import OrderedTransform


def jax_key(rng: np.random.Generator) -> np.ndarray:
    return rng.integers(2**32, size=2, dtype=np.uint32)


class OrderedRV(RandomVariable):
    """Its first parameter, `unchanged`, is false once the model asks for another length."""

    __props__ = (*RandomVariable.__props__, "layout")  # type: ignore[assignment]
    _print_name = ("Ordered", "\\operatorname{Ordered}")

    def __init__(self, layout: Layout, **options: Any) -> None:
        self.layout = layout
        inputs = ",".join(f"(p{i})" for i in range(len(layout.widths())))
        defaults = {"name": "ordered", "signature": f"(),{inputs}->(m)", "dtype": config.floatX}
        super().__init__(**(defaults | options))

    def __str__(self) -> str:
        return "ordered_rv"  # Its layout may hold whole tables.

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> tuple[int]:
        return (self.layout.size,)

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:  # type: ignore[override]
        unchanged, *parameters, size = arguments
        if not np.all(unchanged):
            raise ValueError(_checks.RESIZED)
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

    def __new__(
        cls,
        name: str,
        *args: Any,
        rng: Any = None,
        dims: Any = None,
        initval: Any = None,
        observed: Any = None,
        total_size: Any = None,
        transform: Any = UNSET,
        default_transform: Any = UNSET,
        **kwargs: Any,
    ) -> Any:
        decreasing = bool(args[1] if len(args) > 1 else kwargs.get("decreasing", False))
        for keyword, given in (("transform", transform), ("default_transform", default_transform)):
            kwargs[keyword] = _checks.own_transform(keyword, given, decreasing)
        if observed is not None:
            data = convert_observed_data(observed)
            # A data container may hold a placeholder, so it is checked when its logp is built.
            if isinstance(data, TensorVariable) and is_constant([data]):
                data = evaluate(data)
            if isinstance(data, np.ndarray) and (fault := _checks.disorder(data, decreasing)):
                raise ValueError(f"The observed data of {name} {fault}")
        kwargs |= {"rng": rng, "dims": dims, "initval": initval, "total_size": total_size}
        return super().__new__(cls, name, *args, observed=observed, **kwargs)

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
        kinds, lengths, blocks, conditions = zip(
            *(read_block(*each) for each in labelled), strict=True
        )
        unchanged = [condition for each in conditions for condition in each]
        shape, size = convert_shape(shape), convert_size(size)
        if size and not is_list and dist.ndim == 0:
            raise ValueError(
                "size counts whole vectors, and a scalar dist gives them no length. Pass shape "
                "instead, whose last entry is the length of the order."
            )
        if shape:
            wanted, still_wanted = pin(shape[-1])
            unchanged += still_wanted
            if lengths == (1,):
                lengths = (wanted,)
            if sum(lengths) != wanted:
                raise ValueError(
                    f"dist has {sum(lengths)} components, but the last axis has length {wanted}."
                )
        parameters = [p for block in blocks for p in block]
        layout = Layout.of(kinds, lengths, bool(decreasing), parameters)
        _checks.check_supports(*layout.constant_support(parameters), layout.decreasing)
        size = find_size(shape=shape, size=size, ndim_supp=1)
        wants_rng = kwargs.pop("return_next_rng", False)
        rng = kwargs.pop("rng", None) or shared(np.random.default_rng())
        if kwargs:
            raise TypeError(f"Ordered got the unexpected argument {next(iter(kwargs))}.")
        holds = pt.all(unchanged) if unchanged else np.True_
        next_rng, variable = OrderedRV(layout).make_node(rng, size, holds, *parameters).outputs
        return (next_rng, variable) if wants_rng else variable


@_logprob.register(OrderedRV)
def _logp(
    operator: OrderedRV,
    values: Any,
    rng: Any,
    size: Any,
    unchanged: Any,
    *parameters: Any,
    **_: Any,
) -> TensorVariable:
    layout, [x] = operator.layout, values
    in_container = is_data([x]) and not is_constant([x])
    if in_container and (fault := _checks.disorder(evaluate(x), layout.decreasing)):
        warnings.warn(f"The data given to an Ordered variable {fault}", stacklevel=1)
    x = _checks.of_length(_checks.unless_resized(x, unchanged), layout.size)
    rising = layout.orient(x)
    product = layout.log_product(x, parameters)
    possible = pt.all(rising[..., 1:] > rising[..., :-1], axis=-1) & pt.neq(product, -np.inf)
    logp = pt.where(possible, product - log_normalizer(layout, parameters), -np.inf)
    return maybe_resize(logp, size)


@_support_point.register(OrderedRV)
def _starting_point(
    operator: OrderedRV, _: Any, rng: Any, size: Any, unchanged: Any, *parameters: Any
) -> TensorVariable:
    layout, inputs = operator.layout, (size, unchanged, *parameters)
    if layout.has_gaps:  # Only a draw is sure to miss them.
        return operator.make_node(shared(np.random.default_rng(0)), *inputs).default_output()
    point = _checks.unless_resized(OrderedTransform(layout).starting_point(rng, *inputs), unchanged)
    return point if rv_size_is_none(size) else pt.broadcast_to(point, (*size, layout.size))


@_default_transform.register(OrderedRV)
def _transform(operator: OrderedRV, _: Any) -> OrderedTransform:
    return OrderedTransform(operator.layout)
