"""Refusals of models that PyMC would run to a wrong answer, or to an obscure error."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions import transforms
from pymc.util import UNSET
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable

from ._graphs import is_constant

RESIZED = (
    "The length of an Ordered variable is fixed when it is made, and set_data or set_dim has "
    "changed it. Build the model again at the new length."
)


def unless_resized(x: TensorVariable, *unchanged: TensorVariable) -> TensorVariable:
    """x, or an error when the graph runs if a condition fails."""
    if is_constant(unchanged):
        return x
    return CheckAndRaise(ValueError, RESIZED)(x, *map(pt.all, unchanged))


def of_length(x: TensorVariable, length: int) -> TensorVariable:
    message = f"The last axis of this Ordered variable's value must have length {length}"
    if x.ndim == 0 or x.type.shape[-1] not in (None, length):
        raise ValueError(f"{message}, but its shape is {x.type.shape}.")
    if x.type.shape[-1] is None:
        x = CheckAndRaise(ValueError, f"{message}.")(x, pt.eq(x.shape[-1], length))
    return pt.specify_shape(x, (None,) * (x.ndim - 1) + (length,))


def own_transform(keyword: str, transform: Any, decreasing: bool) -> Any:
    """What to give PyMC for a user's transform.

    PyMC chains `transform` onto ours and puts `default_transform` in its place. Either can leave
    out part of the support, which changes the posterior with no sign.
    """
    if transform is UNSET or transform is None:
        return transform
    if type(transform) is transforms.Ordered and not transform.positive:
        if transform.ascending != decreasing:
            return UNSET
        raise ValueError(
            f"{keyword}= asks for the opposite order to decreasing={decreasing}. Remove it: "
            "`decreasing` alone sets the order."
        )
    raise ValueError(
        f"Remove {keyword}=: Ordered has its own transform, onto all vectors that are in order and "
        "within their supports, and another could cut part of those off. Bounds belong in the "
        "components, as with pm.Truncated.dist."
    )


def _in_row(row: Any) -> str:
    return f" in row {row[0] if len(row) == 1 else tuple(row)}" if row else ""


def disorder(data: np.ndarray, decreasing: bool) -> str | None:
    """What is wrong with the first row that is not strictly in order. NaN is a missing value."""
    if data.ndim == 0:
        return None
    data = np.ma.filled(data.astype(np.float64), np.nan)
    rising = -data if decreasing else data
    highest = np.fmax.accumulate(rising, axis=-1)[..., :-1]
    wrong = rising[..., 1:] <= highest
    if not wrong.any():
        return None
    *row, site = np.argwhere(wrong)[0].tolist()
    i, j = np.nanargmax(rising[(*row,)][: site + 1]), site + 1
    a, b = data[(*row, i)], data[(*row, j)]
    fault = "tied" if a == b else f"not {'decreasing' if decreasing else 'increasing'}"
    count = f" ({wrong.any(-1).sum()} of {wrong.any(-1).size} rows are at fault)" if row else ""
    return (
        f"are {fault}{_in_row(row)}: entries {i} and {j} are {a} and {b}{count}. Ordered gives "
        "density only to vectors that are strictly in order."
    )


def check_supports(low: np.ndarray, high: np.ndarray, decreasing: bool) -> None:
    """Refuse ends that allow no order. NaN is an end that is not known yet."""
    if (empty := low >= high).any():
        *row, i = np.argwhere(empty)[0].tolist()
        raise ValueError(
            f"Component {i}{_in_row(row)} has no support: its lower end, {low[(*row, i)]}, is not "
            f"below its upper end, {high[(*row, i)]}."
        )
    way = -1 if decreasing else 1
    blocked = np.fmax.accumulate(low[..., ::way], axis=-1)[..., ::way] >= high
    if blocked.any():
        *row, j = np.argwhere(blocked)[0].tolist()
        lower = np.arange(low.shape[-1])[j::-way]
        i = lower[np.nanargmax(low[(*row, lower)])]
        raise ValueError(
            f"The supports cannot be ordered{_in_row(row)}: with decreasing={decreasing}, "
            f"component {j} must exceed component {i}, but it ends at {high[(*row, j)]} and "
            f"component {i} starts at {low[(*row, i)]}."
        )
