"""Which coordinates must lie below which, for NumPy arrays and PyTensor graphs alike."""

from typing import Any, NamedTuple

import numpy as np

import ocnid_jax as oc
from ocnid_jax._integration import Poset, chain_of, poset_of


class Arrangement(NamedTuple):
    """Coordinates are as the user lists them. *Sites* are the same, numbered from below."""

    decreasing: bool = False
    order: oc.Order | None = None
    """None is a chain of any length."""

    @property
    def graph(self) -> Poset | None:
        """None if the sites form a chain."""
        poset = None if self.order is None else poset_of(self.order, self.decreasing)
        return None if poset is None or poset.is_chain else poset

    def on_atoms(self, m: int) -> Poset:
        return (
            chain_of(m, self.decreasing)
            if self.order is None
            else poset_of(self.order, self.decreasing)
        )

    def whole_ends(self) -> np.ndarray:
        """The least and the greatest whole numbers that the order allows each coordinate."""
        if self.order is None:
            return np.array([[-np.inf], [np.inf]])
        (least, most), (above, below) = self.on_atoms(self.order.size).bounds_as_array(float)
        ends = (
            np.maximum(np.ceil(least), np.floor(above) + 1),
            np.minimum(np.floor(most), np.ceil(below) - 1),
        )
        return self.from_sites(np.array(ends))

    def holds_on_atoms(self, x: Any) -> Any:
        """Along the last axis, for whole numbers."""
        if self.order is None:
            lower, upper = self.neighbours(x)
            return (lower < upper).all(-1)
        relations = np.array(self.on_atoms(self.order.size).relations, int).reshape(-1, 3)
        (low, high, gap), sites, (least, most) = relations.T, self.to_sites(x), self.whole_ends()
        return (sites[..., low] + gap <= sites[..., high]).all(-1) & (
            (x >= least) & (x <= most)
        ).all(-1)

    def to_sites(self, x: Any) -> Any:
        if self.order is None:
            return x[..., ::-1] if self.decreasing else x
        return x[..., np.ravel(poset_of(self.order, self.decreasing).members)]

    def from_sites(self, x: Any) -> Any:
        if self.order is None:
            return self.to_sites(x)
        return x[..., np.array(poset_of(self.order, self.decreasing).site_of)]

    def neighbours(self, x: Any) -> tuple[Any, Any]:
        """The lower and the upper member of each pair. A pair comes after all those below it."""
        sites = self.to_sites(x)
        if self.graph is None:
            return sites[..., :-1], sites[..., 1:]
        low, high = np.array(self.graph.pairs, int).reshape(-1, 2).T
        return sites[..., low], sites[..., high]

    @property
    def bounds(self) -> np.ndarray | None:
        """The lower and upper ends that the order's numbers give the coordinates, if it has any."""
        windows = self.order and poset_of(self.order, self.decreasing).bounds
        return self.from_sites(np.transpose(windows)) if windows else None

    def without_numbers(self) -> "Arrangement":
        if self.order is None or not self.order.bounds:
            return self
        return self._replace(order=oc.Order(self.order.pairs, self.order.size))

    def upside_down(self) -> "Arrangement":
        return self._replace(decreasing=not self.decreasing)

    def highest_below(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The largest value that each coordinate must exceed, and whose it is. NaN is skipped."""
        highest, owner = np.full(x.shape, -np.inf), np.zeros(x.shape, int)
        for i, j in zip(*self.neighbours(np.arange(x.shape[-1])), strict=True):
            for value, whose in ((highest[..., i], owner[..., i]), (x[..., i], i)):
                owner[..., j] = np.where(value > highest[..., j], whose, owner[..., j])
                highest[..., j] = np.fmax(value, highest[..., j])
        return highest, owner

    def lowest_above(self, x: np.ndarray) -> np.ndarray:
        return -self.upside_down().highest_below(-x)[0]


def read_arrangement(decreasing: Any, order: Any) -> Arrangement:
    if order is not None and not isinstance(order, oc.Order):
        hint = "; make one with oc.Order.parse(text, names)" * isinstance(order, str)
        raise TypeError(f"order must be an oc.Order, not {type(order).__name__}{hint}.")
    if order is not None and (order.equal or poset_of(order, bool(decreasing)).points):
        raise ValueError(
            "An order with equalities is not taken in PyMC. Give equal "
            "coordinates one entry, whose density is the product of theirs, and index it twice, "
            "and leave out one that equals a number; or weigh the order with oc.log_bayes_factor."
        )
    return Arrangement(bool(decreasing), order)
