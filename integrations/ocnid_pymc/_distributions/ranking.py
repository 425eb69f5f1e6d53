"""The ranking of independent variables as a PyMC likelihood."""

import warnings
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Discrete, _support_point
from pymc.distributions.shape_utils import maybe_resize
from pymc.logprob.abstract import _logprob
from pymc.model import modelcontext
from pymc.pytensorf import convert_observed_data
from pytensor.tensor import TensorVariable

import ocnid_jax as oc
from ocnid_jax._integration import Law, RankRows, is_masked, refuse_mistakes, unmasked

from .._log_z import rank_data
from .._log_z.normalizer import log_probability
from .._reading.graphs import evaluate, is_constant, is_data
from .._reading.lengths import Length, current, last_length, over_batch, same_length
from .._reading.read import read_blocks
from .._reading.spec import VectorSpec, parameters_among
from . import checks
from .operator import ComponentsRV, read_shape


class RankingRV(ComponentsRV):
    """The operator of a `Ranking`. Its last inputs are `present`, and a zero for each place."""

    _print_name = ("Ranking", "\\operatorname{Ranking}")
    __props__ = (*ComponentsRV.__props__, "data")
    n_extra = 2

    def __init__(self, spec: VectorSpec, data: oc.RankData | None = None, **options: Any) -> None:
        self.data = data
        super().__init__(spec, **({"name": "ranking", "dtype": "int64"} | options))

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> tuple[Length]:
        return (last_length(dist_params[-1]),)


class Ranking(Discrete):
    """The ranking of independent draws: item indices, the largest first. It must be observed.

    A ranking that ends in -1s, or is short, gives only the top places. `observed` may also be an
    `ocnid_jax.RankData`; predictive draws are then whole rankings of each row's items.

    Parameters
    ----------
    dist
        As for `Ordered`, with one component for each item.
    present
        Which items take part, ``[*batch, m]``. The others have no place at all.
    """

    rv_type = RankingRV

    def __new__(cls, name: str, dist: Any, *, observed: Any = None, **kwargs: Any) -> Any:
        if isinstance(observed, oc.RankData):
            if kwargs.get("present") is not None or not len(observed):
                raise ValueError(
                    "RankData must have rows, and says itself which items are present."
                )
            rankings, present = RankRows(observed).as_rankings()
            spare = _places_in(kwargs.get("dims"), rankings.shape[1]) - rankings.shape[1]
            rankings = np.pad(rankings, ((0, 0), (0, spare)), constant_values=-1)
            kwargs |= {"present": present, "shape": rankings.shape, "_data": observed}
            return super().__new__(cls, name, dist, observed=rankings, **kwargs)
        data = None if observed is None else convert_observed_data(observed)
        if is_masked(observed) or is_masked(data):
            raise ValueError(f"{name} has missing values. Write -1 for places that were not seen.")
        if data is not None and is_constant([data := pt.as_tensor(data)]):
            whole = cls.dist(dist, present=kwargs.get("present"), shape=tuple(data.shape))
            *parameters, present, _ = parameters_among(whole.owner.inputs)
            _refuse_mistakes(data, whole.owner.op.spec.size(parameters), present)
        return super().__new__(cls, name, dist, observed=observed, **kwargs)

    @classmethod
    def dist(
        cls, dist: Any, *, present: Any = None, shape: Any = None, size: Any = None, **kwargs: Any
    ) -> Any:  # type: ignore[override]
        blocks, (size, places) = read_blocks(dist), read_shape(shape, size)
        if getattr(dist, "ndim", None) == 0:
            raise ValueError("dist needs a last axis, with one component for each item.")
        checks.refuse_column(dist)
        spec = VectorSpec.of(blocks, Law(()))
        if spec.is_discrete:
            raise ValueError(
                "dist is discrete; a ranking needs continuous components, which never tie."
            )
        parameters = [p for block in blocks for p in block.parameters]
        checks.check_supports(*spec.constant_support(parameters), None)
        items, data = spec.size(parameters), kwargs.pop("_data", None)
        if data is not None:
            RankRows(data, current(items))  # Refuses data with another number of items.
            if any(p.ndim > 2 for p in parameters):
                raise ValueError("With RankData, dist may have one batch axis, along the rows.")
        places = items if places is None else places
        if (now := current(places)) is not None and not 0 < now <= (current(items) or now):
            raise ValueError(f"A ranking of {current(items)} items cannot have {now} places.")
        if present is None:
            present = pt.ones(1, "bool")
        else:
            present = pt.as_tensor(unmasked("present", present))
            if not present.ndim or not _holds_booleans(present):
                raise ValueError("present must be booleans, with a last axis along the items.")
            message = "dist has {} items, but present has {}."
            present = same_length(pt.neq(present, 0), items, last_length(present), message)
        inputs = [*parameters, present, pt.zeros((places,), "int8")]
        return RankingRV(spec, data).variable(size, inputs, kwargs)


def _places_in(dims: Any, least: int) -> int:
    """The number of places in the rankings that stand for RankData: that of their last dim."""
    lengths = modelcontext(None).dim_lengths
    last = dims[-1] if isinstance(dims, list | tuple) and len(dims) == 2 else None
    if (places := current(lengths[last]) if last in lengths else least) is None or places < least:
        raise ValueError(f"The dimension {last!r} needs a place for each of {least} items.")
    return places


def _holds_booleans(present: TensorVariable) -> bool:
    """Whether it holds booleans, which `pm.Data` may store as the numbers 0 and 1."""
    if present.dtype == "bool":
        return True
    return is_data([present]) and bool(np.isin(evaluate(present), (0, 1)).all())


def _refuse_mistakes(rankings: TensorVariable, items: Length, present: TensorVariable) -> None:
    if (m := current(items)) is None:
        return
    mask = evaluate(present) if is_data([present]) else np.ones(1, bool)
    data = evaluate(rankings)
    if np.all(data % 1 == 0):  # PyMC may have made them floats.
        data = data.astype(np.int64)
    refuse_mistakes(data, np.broadcast_to(mask, (*mask.shape[:-1], m)), m)


@_logprob.register(RankingRV)
def _logp(operator: RankingRV, values: Any, rng: Any, size: Any, *inputs: Any, **__: Any) -> Any:
    [rankings], (*parameters, present, _places) = values, inputs
    if (data := operator.data) is not None:
        own, _ = RankRows(data).as_rankings()
        if not (
            is_constant([rankings]) and np.array_equal(evaluate(rankings)[..., : own.shape[1]], own)
        ):
            raise ValueError(
                "A Ranking that was given RankData has a logp only at those data. For others, make "
                "another Ranking."
            )
        message = "The data have {} items, but dist has {}."
        parameters = over_batch(parameters)
        found = rank_data.log_probability(operator.spec, parameters, data)
        found = operator.spec.checked(found, parameters)
        return same_length(found, len(data.items), operator.spec.size(parameters), message)
    if is_data([rankings]):
        try:
            _refuse_mistakes(rankings, operator.spec.size(parameters), present)
        except ValueError as mistake:
            warnings.warn(f"{mistake} Its logp is -inf.", stacklevel=1)
    rankings, present, *parameters = over_batch([rankings, present, *parameters])
    whole = pt.all(pt.eq(rankings, rankings.astype("int64")), axis=-1)
    logp = log_probability(operator.spec, parameters, rankings.astype("int64"), present)
    return maybe_resize(operator.spec.checked(pt.where(whole, logp, -np.inf), parameters), size)


@_support_point.register(RankingRV)
def _starting_point(operator: RankingRV, variable: Any, *_: Any) -> TensorVariable:
    raise ValueError(
        "A Ranking must be observed for pm.sample, since no step method moves between rankings. "
        "For predictions, add it after sampling and name it in the var_names of "
        "pm.sample_posterior_predictive."
    )
