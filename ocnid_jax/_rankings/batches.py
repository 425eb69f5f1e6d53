"""Minibatches of ranking data, all of one shape, so that one compiled step serves them all."""

import functools
import operator
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from .._orders.steps import Observed, Top
from .._pytrees import pytree, static
from .._tables.labels import Label
from .rows import Rows


class Bucket(NamedTuple):
    """A batch's rows of like cost, which are padded to one shape by repeating some."""

    positions: Int[Any, " n"]
    """Where each row lies in the batch."""
    sites: Int[Any, "n width"]
    """Each row's items from below, padded with -1."""
    orders: Observed
    upright_orders: Observed | None
    """The same with steps from below, as Plackett–Luce needs; None if those are too many."""


@pytree
class RankBatch:
    """Some rows of a `RankData`, as arrays that a jitted function can take as an argument.

    `RankData.batches` makes these, and `Ranking.log_prob` gives a term for each of their rows.

    Attributes
    ----------
    rows
        Each row's number in the data, or -1 for padding.
    counts
        Each row's count, or 0 for padding.
    items
        As the data have them.
    """

    rows: Int[Any, " size"]
    counts: Float[Any, " size"]
    _buckets: tuple[Bucket, ...]
    _terms: Int[Any, " size"]
    """Where each row's term is among those of all the buckets, counted from 1; 0 if it has none."""
    items: tuple[Label, ...] = static()

    def __len__(self) -> int:
        return self.rows.shape[-1]

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of items."""
        return len(self), len(self.items)

    @property
    def ndim(self) -> int:
        return 2


class _Stratum:
    """All the data's rows of like cost. Each batch has one bucket for each stratum."""

    def __init__(self, rows: Rows, numbers: np.ndarray) -> None:
        self.numbers, self._rows = numbers, rows.take(numbers)
        one_of_each = self._rows.take(np.unique(self._rows.pattern, return_index=True)[1])
        if np.all(one_of_each.unseen >= 0):
            self._orders: Any = [Top(one_of_each.unseen, one_of_each.sizes)] * 2
        else:
            is_upright = one_of_each.is_upright.all()
            self._orders = one_of_each.stepped(), one_of_each.stepped(True) if is_upright else None

    def bucket(self, positions: np.ndarray, members: np.ndarray, capacity: int) -> Bucket:
        """The bucket of this stratum's rows `members`, the first repeated up to `capacity`."""
        both = np.zeros((2, capacity), np.int32)
        if len(members):
            both[0], both[1] = positions[0], members[0]
        both[:, : len(members)] = positions, members
        positions, members = both
        orders = jax.tree.map(operator.itemgetter(self._rows.pattern[members]), self._orders)
        return Bucket(positions, self._rows.sites[members], *orders)


@functools.lru_cache(maxsize=2)
def _strata(rows: Rows) -> list[_Stratum]:
    """The rows in strata. Rows that compare no items are left out."""
    is_informative, is_upright = rows.unseen < rows.sizes, rows.is_upright
    chosen = is_informative & is_upright, is_informative & ~is_upright
    return [_Stratum(rows, numbers) for own in chosen for numbers in rows.buckets(own)]


def batches_of(
    rows: Rows, counts: np.ndarray, items: tuple[Label, ...], size: int, rng: np.random.Generator
) -> Iterator[RankBatch]:
    """One epoch of batches. Each row occurs once, and each batch has its share of each stratum."""
    strata = _strata(rows)
    stratum_of, member_of = np.full(len(rows), len(strata)), np.zeros(len(rows), int)
    for number, own in enumerate(strata):
        stratum_of[own.numbers], member_of[own.numbers] = number, np.arange(len(own.numbers))
    # Each stratum is spread evenly along the epoch, at spots that do not depend on the key. So the
    # most that a batch holds of it, and with that the batches' shape, is the same in every epoch.
    shuffled = np.lexsort((rng.random(len(rows)), stratum_of))
    spots = [(np.arange(n) + 0.5) / n for n in np.bincount(stratum_of) if n]
    epoch = shuffled[np.argsort(np.concatenate([[], *spots]), kind="stable")]
    # A lone batch keeps the data's order, so that components for each row mean the same in both.
    epoch = np.sort(epoch) if len(rows) <= size else epoch
    capacities = [
        np.bincount(np.flatnonzero(stratum_of[epoch] == number) // size).max()
        for number in range(len(strata))
    ]
    for start in size * np.append(rng.permutation(len(rows) // size), len(rows) // size):
        if not len(numbers := epoch[start : start + size]):
            return
        buckets, terms = [], np.zeros(size, np.int32)
        for number, (own, capacity) in enumerate(zip(strata, capacities, strict=True)):
            positions = np.flatnonzero(stratum_of[numbers] == number)
            terms[positions] = 1 + sum(capacities[:number]) + np.arange(len(positions))
            buckets.append(own.bucket(positions, member_of[numbers[positions]], capacity))
        own_rows, own_counts = np.full(size, -1, np.int32), np.zeros(size)
        own_rows[: len(numbers)], own_counts[: len(numbers)] = numbers, counts[numbers]
        yield RankBatch(own_rows, own_counts, tuple(buckets), terms, items)
