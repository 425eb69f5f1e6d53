"""Refusals of models that PyMC would run to a wrong answer, or to an obscure error."""

from typing import Any

import numpy as np
from pymc.distributions import transforms
from pymc.util import UNSET

from ocnid_jax._integration import Law, in_row

from .._reading import posets


def own_transform(keyword: str, transform: Any, law: Law) -> Any:
    """What to give PyMC for a user's transform.

    PyMC chains `transform` onto ours and puts `default_transform` in its place. Either can leave
    out part of the support, which changes the posterior with no sign.
    """
    if transform is UNSET or transform is None:
        return transform
    decreasing, order = law.decreasing, law.order
    if type(transform) is transforms.Ordered and not transform.positive and order is None:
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


def disorder(data: np.ndarray, law: Law) -> str | None:
    """What is wrong with the first row that is not strictly in order. NaN is a missing value."""
    decreasing, order = law.decreasing, law.order
    if data.ndim == 0 or (order is not None and order.size != data.shape[-1]):
        return None
    data = np.ma.filled(data.astype(np.float64), np.nan)
    if (ends := posets.bounds(law.poset)) is not None and (
        out := (data <= ends[0]) | (data >= ends[1])
    ).any():
        *row, i = np.argwhere(out)[0].tolist()
        return (
            f"are outside the order's numbers{in_row(row)}: entry {i} is {data[(*row, i)]}, and "
            f"must lie between {ends[0, i]} and {ends[1, i]}."
        )
    rising = -data if decreasing else data
    increasing = law._replace(decreasing=False).poset_for(data.shape[-1])
    highest, owner = posets.highest_below(increasing, rising)
    wrong = (rising <= highest) & (highest > -np.inf)
    if not wrong.any():
        return None
    *row, j = np.argwhere(wrong)[0].tolist()
    i = owner[(*row, j)]
    a, b = data[(*row, i)], data[(*row, j)]
    way = "in order" if order is not None else "decreasing" if decreasing else "increasing"
    count = f" ({wrong.any(-1).sum()} of {wrong.any(-1).size} rows are at fault)" if row else ""
    return (
        f"are {'tied' if a == b else f'not {way}'}{in_row(row)}: entries {i} and {j} are {a} and "
        f"{b}{count}. Ordered gives density only to vectors that are strictly in order."
    )


def check_supports(low: np.ndarray, high: np.ndarray, law: Law | None) -> None:
    """Refuse ends that allow no order. NaN is an end that is not known yet."""
    if (empty := low >= high).any():
        *row, i = np.argwhere(empty)[0].tolist()
        raise ValueError(
            f"Component {i}{in_row(row)} has no support: its lower end, {low[(*row, i)]}, is not "
            f"below its upper end, {high[(*row, i)]}."
        )
    if law is None or not np.isfinite(high).any():
        return
    highest, owner = posets.highest_below(law.poset_for(low.shape[-1]), low)
    if (blocked := highest >= high).any():
        *row, j = np.argwhere(blocked)[0].tolist()
        i = owner[(*row, j)]
        raise ValueError(
            f"The supports cannot be ordered{in_row(row)}: with decreasing="
            f"{law.decreasing}, component {j} must exceed component {i}, but it ends at "
            f"{high[(*row, j)]} and component {i} starts at {low[(*row, i)]}."
        )


def disorder_of_atoms(data: np.ndarray, law: Law) -> str | None:
    """What is wrong with the first row that is not integers in order, or None."""
    order = law.order
    if data.ndim == 0 or (order is not None and order.size != data.shape[-1]):
        return None
    wrong = ~(posets.holds_for_integers(law, data) & (data % 1 == 0).all(-1))
    if not wrong.any():
        return None
    row = np.argwhere(wrong)[0].tolist()
    return (
        f"are not whole numbers in order{in_row(row)}: {data[tuple(row)].tolist()}. Ties need an "
        "order with <= or strict=False."
    )


def check_atoms(low: np.ndarray, high: np.ndarray, law: Law) -> None:
    """Refuse ends of discrete components that leave no integers in order."""
    if not low.size:
        return
    poset = law.poset_for(low.shape[-1])
    least, most = posets.integer_bounds(poset)
    low, high = np.fmax(low, least)[..., poset.leaders], np.fmin(high, most)[..., poset.leaders]
    for below, above, gap in poset.relations:
        low[..., above] = np.maximum(low[..., above], low[..., below] + gap)
    if (blocked := (low > high)[..., poset.site_of]).any():
        *row, i = np.argwhere(blocked)[0].tolist()
        raise ValueError(
            f"No values of the components are in this order{in_row(row)}: component {i} has no "
            "atom left above those that it must exceed. If they may be equal, use an order with <= "
            "or strict=False."
        )


def refuse_column(dist: Any, advice: str = "") -> None:
    *batch, last = getattr(getattr(dist, "type", None), "shape", ()) or (None,)
    if last == 1 and any(n != 1 for n in batch):
        raise ValueError(
            f"dist has the shape {dist.type.shape}, which makes vectors of one component each. "
            "Was a row meant? Components lie along the last axis, so drop that axis of length "
            f"1, as with x[..., 0].{advice}"
        )
