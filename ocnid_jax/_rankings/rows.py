"""Many rows of ranking data, each with its own items and its own order on them.

A row's *field* is the items that took part in it. Its *pattern* is the `Poset` on their positions,
which many rows may share. A row is *upright* if its recursion can run from below.
"""

import dataclasses
import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Int

from .._orders.downsets import MAX_TERMS
from .._orders.graph import covers, from_below
from .._orders.poset import Poset
from .._orders.steps import Observed, Steps, Top
from .._quadrature.quick import LONGEST

MAX_CELLS = 2**27
"""The limit on the number of rows times the largest field."""
MAX_STEPS = 2**22
"""The limit on the steps of all the distinct patterns together."""
_WORTH_A_BUCKET = 2**17
"""The saving, in values on a panel, that repays compiling for one more shape."""

Row = tuple[list[int], Poset]
"""Items from below, and the order among their places in that list."""


class TooWide(Exception):
    """A row's order has too many terms. The argument is that row's number."""


TOO_WIDE = (
    f"has too many ways to be completed: the limit is {MAX_TERMS:,} terms, and a tie of k takes "
    "about k 2^(k-1). So a tie may hold up to 10 items, except that either the first or the last "
    "may hold any number."
)


def distinct_rows(table: np.ndarray) -> tuple[Int[np.ndarray, " k"], Int[np.ndarray, " rows"]]:
    """Where each distinct row first occurs, and which of them each row is."""
    # As bytes, since `np.unique(axis=0)` compares field by field and is ten times slower.
    keys = np.ascontiguousarray(table).view(f"V{table.shape[1] * table.itemsize}")[:, 0]
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return first, which.astype(np.int32)


def positions_in_rows(row: Int[np.ndarray, " n"]) -> Int[np.ndarray, " n"]:
    """For each entry of a sorted vector of rows' numbers, how many of its row come before it."""
    sizes = np.bincount(row).astype(np.int32)
    return np.arange(len(row), dtype=np.int32) - (np.cumsum(sizes, dtype=np.int32) - sizes)[row]


def _layered(sizes: Sequence[int], row: int) -> Poset:
    """The order of ties of these sizes, listed from below. `row` is for the error."""
    if any(min(both) > MAX_TERMS.bit_length() for both in itertools.pairwise(sizes)):
        raise TooWide(row)  # Before their pairs fill the memory.
    ends = itertools.pairwise([0, *itertools.accumulate(sizes)])
    layers = itertools.pairwise(itertools.starmap(range, ends))
    return Poset.of_pairs(
        sum(sizes), tuple(pair for both in layers for pair in itertools.product(*both))
    )


def is_upright(poset: Poset) -> bool:
    """Whether a row's recursion can run from below."""
    return poset.unseen >= 0 or poset.upright_steps is not None


def row_of_pairs(items: Sequence[int], pairs: Sequence[tuple[int, int]]) -> Row:
    """The row for pairs (loser, winner), which are indices into `items` and have no cycle."""
    listed = from_below(pairs, len(items))
    site_of = {number: site for site, number in enumerate(listed)}
    between = [(site_of[low], site_of[high]) for low, high in pairs]
    return [items[number] for number in listed], Poset.of_pairs(
        len(items), covers(between, len(items))
    )


@dataclasses.dataclass(frozen=True, eq=False)
class Rows:
    """Rows of ranking data, with each distinct pattern stored once."""

    sites: Int[np.ndarray, "rows width"]
    """Each row's items from below, padded with -1."""
    pattern: Int[np.ndarray, " rows"]
    """Each row's index in `patterns`."""
    patterns: tuple[Poset, ...]

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Rows":
        width, numbers = max((len(items) for items, _ in rows), default=0), dict[Poset, int]()
        sites = np.full((len(rows), max(width, 1)), -1, np.int32)
        for place, (items, _) in zip(sites, rows, strict=True):
            place[: len(items)] = items
        pattern = [numbers.setdefault(poset, len(numbers)) for _, poset in rows]
        return cls(sites, np.array(pattern, np.int32), tuple(numbers))

    @classmethod
    def of_places(cls, count: int, row: np.ndarray, item: np.ndarray, place: np.ndarray) -> "Rows":
        """`count` rows, from an entry for each item in each. Smaller places win; equal ones tie."""
        order = np.lexsort((item, -place, row))
        row, item, place = row[order], item[order], place[order]
        sizes, column = np.bincount(row, minlength=count), positions_in_rows(row)
        sites = np.full((count, sizes.max(initial=1)), -1, np.int32)
        sites[row, column] = item
        # A row's pattern is the sites at which its ties start, and one more to mark its end.
        starts = np.zeros((count, sites.shape[1] + 1), bool)
        starts[row[1:], column[1:]] = place[1:] != place[:-1]
        starts[:, 0] = starts[np.arange(count), sizes] = True
        first, pattern = distinct_rows(np.packbits(starts, 1))
        posets = (_layered(np.diff(np.flatnonzero(starts[i])).tolist(), i) for i in first.tolist())
        return cls(sites, pattern, tuple(posets))

    def __len__(self) -> int:
        return len(self.sites)

    def __hash__(self) -> int:
        return hash((self.sites.shape, self.sites[:64].tobytes()))

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Rows)
            and np.array_equal(self.sites, other.sites)
            and np.array_equal(self.pattern, other.pattern)
            and self.patterns == other.patterns
        )

    def take(self, numbers: Any) -> "Rows":
        """The rows with these numbers, with only the patterns and the width that they need."""
        used, pattern = np.unique(self.pattern[numbers], return_inverse=True)
        patterns = tuple(self.patterns[i] for i in used)
        width = max((1, *(own.size for own in patterns)))
        return Rows(self.sites[numbers, :width], pattern.astype(np.int32), patterns)

    def each(self, values: Any, dtype: Any = np.int32) -> np.ndarray:
        """A value for each row, from one for each pattern."""
        return np.array(list(values), dtype)[self.pattern]

    @property
    def sizes(self) -> Int[np.ndarray, " rows"]:
        return self.each(own.size for own in self.patterns)

    @property
    def unseen(self) -> Int[np.ndarray, " rows"]:
        return self.each(own.unseen for own in self.patterns)

    @property
    def is_upright(self) -> Bool[np.ndarray, " rows"]:
        """Whether each row's recursion can run from below."""
        return self.each(map(is_upright, self.patterns), bool)

    @functools.cached_property
    def distinct(self) -> tuple["Rows", Int[np.ndarray, " rows"]]:
        """The distinct rows, and each row's index among them."""
        first, which = distinct_rows(np.column_stack([self.pattern, self.sites]))
        return self.take(first), which

    def require_steps(self) -> None:
        """Raise if one pattern has too many terms (`TooWide`), or all have too many steps."""
        total = 0
        for number, own in enumerate(self.patterns):
            if own.unseen < 0 and own.steps is None:
                raise TooWide(int(np.argmax(self.pattern == number)))
            total += own.size if own.unseen >= 0 else len(own.steps.table)  # type: ignore[union-attr]
            if total > MAX_STEPS:
                raise ValueError(
                    f"The rows' distinct orders take more than the limit of {MAX_STEPS:,} steps in "
                    "all. Take the data in parts, as data[:1000]."
                )

    def observed(self, width: int, upright: bool = False) -> Observed | None:
        """The orders, stacked. None if all are chains of `width` sites."""
        unseen, sizes = self.unseen, self.sizes
        if np.all(unseen >= 0):
            is_whole = np.all((unseen == 1) & (sizes == width))
            return None if is_whole else Top(unseen, sizes)
        return self.stepped(upright)

    def stepped(self, upright: bool = False) -> Steps:
        """Each row's steps, padded to one shape and stacked; from below if `upright`."""
        steps: list[Any] = [own.upright_steps if upright else own.steps for own in self.patterns]
        count, slots = (max(len(own[field]) for own in steps) for field in (1, 2))
        most = max(len(own.pairs) for own in self.patterns)
        # One slot is spare, for the padding of the Plackett–Luce recursion.
        both = zip(steps, self.patterns, strict=True)
        padded = (own.padded(count, slots + 1, poset.pairs, most) for own, poset in both)
        return Steps(*(np.stack(field)[self.pattern] for field in zip(*padded, strict=True)))

    def buckets(
        self, chosen: Bool[np.ndarray, " rows"], longest: int = LONGEST
    ) -> Iterator[np.ndarray]:
        """The chosen rows' numbers in a few buckets of like cost, as each is padded to one shape.

        Fields above `longest` take a slower rule, and are kept apart.
        """
        sizes = self.sizes
        steps = self.each(len(p.steps.table) if p.unseen < 0 else 0 for p in self.patterns)  # type: ignore[union-attr]
        numbers = np.flatnonzero(chosen)
        numbers = numbers[np.argsort(((sizes + steps) * (sizes + 4))[numbers], kind="stable")]

        def costs(own: np.ndarray) -> np.ndarray:
            """The cost of a bucket of the first row, of the first two, and so on."""
            width, most = (np.maximum.accumulate(x[own]).astype(float) for x in (sizes, steps))
            looped = np.cumsum(np.maximum(sizes, steps)[own]) * (most > 0)
            return (width + 4) * (np.arange(1, len(own) + 1) * (width + most / 4) + looped)

        def split(own: np.ndarray, depth: int) -> Iterator[np.ndarray]:
            if depth and len(own) > 1:
                before, after = costs(own), costs(own[::-1])[::-1]
                cut = int(np.argmin(parted := before[:-1] + after[1:])) + 1
                if before[-1] - parted.min() > max(_WORTH_A_BUCKET, parted.min() / 5):
                    yield from (*split(own[:cut], depth - 1), *split(own[cut:], depth - 1))
                    return
            if len(own):
                yield own

        for is_long in (False, True):
            yield from split(numbers[(sizes[numbers] > longest) == is_long], 2)
