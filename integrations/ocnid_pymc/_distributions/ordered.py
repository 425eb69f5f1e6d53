"""The ordered law as a PyMC distribution."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous, _support_point
from pymc.distributions.shape_utils import maybe_resize, rv_size_is_none
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import convert_observed_data
from pymc.util import UNSET
from pytensor import config, shared
from pytensor.tensor import TensorVariable

import ocnid_jax as oc
from ocnid_jax._integration import filled, is_masked

from .._log_z.normalizer import is_uniform_chain, log_normalizer
from .._reading.families import family
from .._reading.graphs import evaluate, is_constant, is_data
from .._reading.lengths import Length, current, last_length, over_batch, same_length
from .._reading.posets import bounds, from_sites, holds_for_integers, neighbours, read_order
from .._reading.read import Block, read_blocks, within
from .._reading.spec import VectorSpec
from . import checks
from .missing import MissingTransform, transform_for_missing
from .operator import ComponentsRV, read_shape
from .transform import OrderedTransform


class OrderedRV(ComponentsRV):
    _print_name = ("Ordered", "\\operatorname{Ordered}")
    __props__ = (*ComponentsRV.__props__, "imputer")

    def __init__(
        self, spec: VectorSpec, imputer: MissingTransform | None = None, **options: Any
    ) -> None:
        self.imputer = imputer
        dtype = "int64" if spec.is_discrete else config.floatX
        super().__init__(spec, **({"name": "ordered", "dtype": dtype} | options))

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> tuple[Length]:
        return (self.spec.size(dist_params),)


class Ordered(Continuous):
    """Independent variables conditioned on being in order, with exact draws and a normalised logp.

    Parameters
    ----------
    dist
        The ``.dist()`` of a scalar PyMC distribution whose last axis is the order, or a list of
        them, joined in order. Its parameters may be other variables. A single one is repeated to
        the length that ``shape``, ``dims``, ``observed`` or `order` gives. Discrete ones give
        integers, strictly in order unless `order` says otherwise, and `OrderedStep` samples them.
    decreasing
        Condition on x_1 > ... > x_m instead of x_1 < ... < x_m, or turn `order` upside down.
    order, names
        An `ocnid_jax.Order` in place of the chain, or a text with a name for each component. It
        may have numbers, but no equalities.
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
        decreasing = args[1] if len(args) > 1 else kwargs.get("decreasing", False)
        ordering = read_order(decreasing, kwargs.get("order"), kwargs.get("names"))
        first, *_ = read_blocks(args[0] if args else kwargs.get("dist"))
        is_discrete = family(first.kind).is_discrete
        if is_discrete and not {id(transform), id(default_transform)} <= {id(UNSET), id(None)}:
            raise ValueError("A discrete Ordered variable takes no transform; remove it.")
        for keyword, given in (("transform", transform), ("default_transform", default_transform)):
            kwargs[keyword] = checks.own_transform(keyword, given, ordering)
        if observed is not None:
            # PyMC would drop the masks of rows in a list.
            if isinstance(observed, list | tuple) and is_masked(observed):
                observed = np.array(filled(observed, np.nan))
            data = convert_observed_data(observed)
            # A data container may hold a placeholder, so it is checked when its logp is built.
            if isinstance(data, TensorVariable) and is_constant([data]):
                data = evaluate(data)
            if is_discrete and is_masked(data):
                raise ValueError(
                    f"{name} has missing values, which only continuous components impute."
                )
            disorder = checks.disorder_of_atoms if is_discrete else checks.disorder
            if isinstance(data, np.ndarray) and (fault := disorder(data, ordering)):
                raise ValueError(f"The observed data of {name} {fault}")
            imputer = transform_for_missing(data)
            if imputer and kwargs["transform"] is kwargs["default_transform"] is UNSET:
                kwargs["default_transform"] = kwargs["_imputer"] = imputer
        kwargs |= {"rng": rng, "dims": dims, "initval": initval, "total_size": total_size}
        return super().__new__(cls, name, *args, observed=observed, **kwargs)

    @classmethod
    def dist(
        cls,
        dist: Any,
        decreasing: bool = False,
        *,
        order: oc.Order | str | None = None,
        names: Sequence[str] | None = None,
        shape: Any = None,
        size: Any = None,
        **kwargs: Any,
    ) -> Any:  # type: ignore[override]
        ordering, blocks = read_order(decreasing, order, names), read_blocks(dist)
        order = ordering.order
        size, length = read_shape(shape, size)
        if size and length is None and order is None and getattr(dist, "ndim", None) == 0:
            raise ValueError(
                "size counts whole vectors, and a scalar dist gives them no length. Pass shape "
                "instead, whose last entry is the length of the order."
            )
        if length is None and order is None:
            checks.refuse_column(dist, " For separate problems, pass order=oc.Order([], 1).")
        if length is not None:
            blocks = _of_length(blocks, length, "the last axis has length {}.")
        if order is not None:
            blocks = _of_length(
                blocks, order.size, "the order has {}. Flatten a grid's row by row, onto one axis."
            )
        is_discrete = family(blocks[0].kind).is_discrete
        if (ends := bounds(ordering.poset)) is not None and not is_discrete:
            blocks = within(blocks, ends)
        spec = VectorSpec.of(blocks, ordering)
        parameters = [p for block in blocks for p in block.parameters]
        check = checks.check_atoms if is_discrete else checks.check_supports
        check(*spec.constant_support(parameters), ordering)
        return OrderedRV(spec, kwargs.pop("_imputer", None)).variable(size, parameters, kwargs)


def _of_length(blocks: list[Block], length: Length, but: str) -> list[Block]:
    """The blocks at this total length. One component is repeated; more must have it already."""
    (first, *rest), (head, *tail) = blocks, blocks[0].parameters
    if not rest and current(first.length) == 1:
        return [first.stretched(length)]
    total = sum((block.length for block in rest), first.length)
    head = same_length(head, total, length, "dist has {} components, but " + but)
    return [first._replace(parameters=[head, *tail]), *rest]


@_logprob.register(OrderedRV)
def _logp(
    operator: OrderedRV, values: Any, rng: Any, size: Any, *parameters: Any, **_: Any
) -> TensorVariable:
    spec, [x] = operator.spec, values
    in_container = is_data([x]) and not is_constant([x])
    disorder = checks.disorder_of_atoms if spec.is_discrete else checks.disorder
    if in_container and (fault := disorder(evaluate(x), spec.as_written)):
        warnings.warn(f"The data given to an Ordered variable {fault}", stacklevel=1)
    message = "The last axis of this Ordered variable's value must have length {}, not {}."
    message += " Its parameters give that length, and data of length 1 do not stretch anew."
    length = spec.size(parameters)
    x = same_length(x, length, last_length(x) if x.ndim else 0, message)
    x = operator.imputer.guard(x) if operator.imputer else x
    x, *given = over_batch([x, *parameters])
    lower, upper = neighbours(spec.law, x)
    product = spec.log_product(x, given)
    holds = holds_for_integers(spec.law, x) if spec.is_discrete else (upper > lower).all(-1)
    possible = holds & pt.neq(product, -np.inf)
    logp = pt.where(possible, product - log_normalizer(spec, given), -np.inf)
    return maybe_resize(logp, size)


@_support_point.register(OrderedRV)
def _starting_point(
    operator: OrderedRV, _: Any, rng: Any, size: Any, *parameters: Any
) -> TensorVariable:
    spec = operator.spec
    if is_uniform_chain(spec, parameters):
        m, (low, stop) = spec.size(parameters), spec.filled(parameters)[:2]
        shares = (pt.arange(m) + 0.5) / m
        low, stop = low[..., 0, None], stop[..., 0, None]
        point = from_sites(spec.law, pt.floor(low + shares * (stop - low))).astype("int64")
    elif spec.has_gaps or spec.is_discrete:  # Only a draw is sure to miss the gaps.
        rng = shared(np.random.default_rng(0))
        return operator.make_node(rng, size, *parameters).default_output()
    else:
        point = OrderedTransform(spec).starting_point(rng, size, *parameters)
    return point if rv_size_is_none(size) else pt.broadcast_to(point, (*size, last_length(point)))


@_default_transform.register(OrderedRV)
def _transform(operator: OrderedRV, _: Any) -> OrderedTransform | None:
    return None if operator.spec.is_discrete else OrderedTransform(operator.spec)
