"""Functions of an order, along the last axis of NumPy arrays and of PyTensor graphs.

*Coordinates* are as the user lists them. *Sites* are the same, numbered from below. A chain in a
graph may have no known length, and so no `Poset`. The functions that serve graphs therefore take a
`Law`, of which they read `poset` and `decreasing`.
"""

from typing import Any

import numpy as np

from ocnid_jax import _integration
from ocnid_jax._integration import Law, Poset


def read_order(decreasing: Any, order: Any, names: Any = None) -> Law:
    """The user's order, checked, as a `Law` that has no families yet."""
    order = _integration.read_order(order, names, decreasing)
    law = Law((), bool(decreasing), order)
    if order is not None and (order.equal or law.poset_for(order.size).points):
        raise ValueError(
            "An order with equalities is not taken in PyMC. Give equal "
            "coordinates one entry, whose density is the product of theirs, and index it twice, "
            "and leave out one that equals a number; or test the order with oc.log_bayes_factor."
        )
    return law


def to_sites(law: Law, x: Any) -> Any:
    if law.poset is None:
        return x[..., ::-1] if law.decreasing else x
    return x[..., law.poset.leaders]


def from_sites(law: Law, x: Any) -> Any:
    return to_sites(law, x) if law.poset is None else x[..., law.poset.site_of]


def neighbours(law: Law, x: Any) -> tuple[Any, Any]:
    """The values of the lower and of the upper member of each of the order's pairs."""
    sites = to_sites(law, x)
    if law.partial_order is None:
        return sites[..., :-1], sites[..., 1:]
    low, high = np.array(law.partial_order.pairs, int).reshape(-1, 2).T
    return sites[..., low], sites[..., high]


def holds_for_integers(law: Law, x: Any) -> Any:
    """Whether each vector of integers is in order, and within the order's numbers."""
    if law.poset is None:
        lower, upper = neighbours(law, x)
        return (lower < upper).all(-1)
    low, high, gap = np.array(law.poset.relations, int).reshape(-1, 3).T
    sites, (least, most) = to_sites(law, x), integer_bounds(law.poset)
    is_ordered = (sites[..., low] + gap <= sites[..., high]).all(-1)
    return is_ordered & ((x >= least) & (x <= most)).all(-1)


def bounds(poset: Poset | None) -> np.ndarray | None:
    """The ends [2, m] that the order's numbers give the coordinates; None if it has no numbers."""
    return np.transpose(poset.bounds)[:, poset.site_of] if poset and poset.bounds else None


def integer_bounds(poset: Poset | None) -> np.ndarray:
    """The least and the greatest integer that the order's numbers allow each coordinate."""
    if poset is None:
        return np.array([[-np.inf], [np.inf]])
    (low, high), (strict_low, strict_high) = poset.bounds_as_array(float)
    least = np.maximum(np.ceil(low), np.floor(strict_low) + 1)
    most = np.minimum(np.floor(high), np.ceil(strict_high) - 1)
    return np.array([least, most])[:, poset.site_of]


def transitive_closure(poset: Poset) -> np.ndarray:
    """A matrix whose entry [i, j] says whether site j lies above site i."""
    is_above = np.zeros((poset.size, poset.size), bool)
    for low, high, _ in reversed(poset.relations):
        is_above[low] |= is_above[high]
        is_above[low, high] = True
    return is_above


def _coordinate_pairs(poset: Poset) -> list[list[int]]:
    """The pairs (low, high) of coordinates. Each comes after all those below it."""
    return poset.leaders[np.array(poset.pairs, int)].tolist()


def highest_below(poset: Poset, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The largest value that each coordinate must exceed, and whose it is. NaN is skipped."""
    highest, owner = np.full(x.shape, -np.inf), np.zeros(x.shape, int)
    for i, j in _coordinate_pairs(poset):
        for value, whose in ((highest[..., i], owner[..., i]), (x[..., i], i)):
            owner[..., j] = np.where(value > highest[..., j], whose, owner[..., j])
            highest[..., j] = np.fmax(value, highest[..., j])
    return highest, owner


def lowest_above(poset: Poset, x: np.ndarray) -> np.ndarray:
    """The least value that each coordinate must stay below. NaN is skipped."""
    lowest = np.full(x.shape, np.inf)
    for i, j in reversed(_coordinate_pairs(poset)):
        lowest[..., i] = np.fmin(lowest[..., i], np.fmin(lowest[..., j], x[..., j]))
    return lowest
