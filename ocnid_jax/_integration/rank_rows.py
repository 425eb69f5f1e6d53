"""`RankRows`: the rows of `RankData` as arrays of integers."""

from typing import NamedTuple

import numpy as np

from .._rankings.data import RankData, rows_of
from .._rankings.likelihood import buckets_with_forms
from .._rankings.ranked import PLACKETT_LUCE, ClosedForm
from .._rankings.rows import Rows
from .encoding import Sizes, encode


class Bucket(NamedTuple):
    """Rows that are padded to one shape, and take one route to their probabilities."""

    numbers: np.ndarray
    """Which rows of the data these are, unless equal rows were merged."""
    items: np.ndarray | None
    """[rows, width]: the items that each row's order numbers; None if it numbers all of them."""
    orders: np.ndarray
    present: np.ndarray
    form: ClosedForm | None
    sizes: Sizes | None
    """Those of `orders` if they are encoded; None if they are rankings."""


class RankRows:
    """It is an error if the data are past the library's limits, or do not have `m` items."""

    def __init__(self, data: RankData, m: int | None = None) -> None:
        self._rows, self._m = rows_of(data, m), len(data.items)

    def as_rankings(self) -> tuple[np.ndarray, np.ndarray]:
        """For each row, a ranking that agrees with it; and which items are present."""
        return _as_rankings(self._rows, self._m)

    def buckets(
        self, form: ClosedForm | None, merges_equal_rows: bool, may_select_items: bool
    ) -> tuple[list[Bucket], np.ndarray]:
        """The buckets that the library would take, and where each row of the data is in them.

        Places count from 1 through all the buckets. A row that says nothing has the place 0.
        """
        rows = self._rows
        rows, which = rows.distinct if merges_equal_rows else (rows, np.arange(len(rows)))
        buckets, places = [], np.zeros(len(rows), int)
        for numbers, own_form in buckets_with_forms(rows, form):
            places[numbers] = places.max() + 1 + np.arange(len(numbers))
            own, m, items = rows.take(numbers), self._m, None
            width = own.sites.shape[1]
            if may_select_items and m > 2 * width:  # Otherwise one mesh for all rows costs less.
                items = np.where(own.sites < 0, own.sites[:, :1], own.sites)
                sites = np.where(own.sites < 0, -1, np.arange(width))
                own, m = Rows(sites, own.pattern, own.patterns), width
            if np.all(own.unseen >= 0):
                (orders, present), sizes = _as_rankings(own, m), None
                orders[np.arange(width) >= (own.sizes - own.unseen)[:, None]] = -1
            else:
                orders, sizes = encode(own, m, upright=own_form == PLACKETT_LUCE)
                present = np.ones(1, bool)
            buckets.append(Bucket(numbers, items, orders, present, own_form, sizes))
        return buckets, places[which]


def _as_rankings(rows: Rows, m: int) -> tuple[np.ndarray, np.ndarray]:
    places = rows.sizes[:, None] - 1 - np.arange(rows.sites.shape[1])
    rankings = np.where(places < 0, -1, np.take_along_axis(rows.sites, places.clip(0), 1))
    present = np.zeros((len(rows), m + 1), bool)
    present[np.arange(len(rows))[:, None], rows.sites] = True
    return rankings.astype(np.int64), present[:, :m]
