"""`RankData`: rankings with labels, ties, absent items and partial orders."""

import operator
import os
from collections.abc import Iterator, Mapping
from typing import Any, Literal

import jax
import numpy as np
from jaxtyping import Float

from .._keys import read_key
from .._pytrees import is_concrete
from .._tables.cells import listed
from .._tables.labels import Label
from .batches import RankBatch, batches_of
from .reading.events import Labelled, row_name
from .reading.forms import read_orderings, read_pairs, read_places, read_results
from .reading.numbers import Conventions
from .reading.preflib import read_preflib
from .rows import MAX_CELLS, TOO_WIDE, Rows, TooWide
from .words import depths, in_words

Fate = Literal["absent", "last"]
"""What became of an item with no place: it took no part, or it tied below all that were placed."""


@jax.tree_util.register_static
class RankData:
    """Rows of ranking data, for `Ranking`. Make it with one of the ``from_`` methods.

    A tie means that the order within it was not seen. Index it to take some of its rows. To JAX it
    is a constant: it may be an argument of a jitted function, and other data compile that again.
    For minibatches, which do not, use `batches`.
    """

    def __init__(self, labelled: Labelled) -> None:
        if not isinstance(labelled, Labelled):
            raise TypeError(
                "Say what form the data have: use RankData.from_orderings, from_places, "
                "from_results, from_pairs or from_preflib."
            )
        self._rows, self._items, self._events, self._counts = labelled
        self._counts.flags.writeable = False

    @classmethod
    def from_orderings(
        cls,
        orderings: Any,
        *,
        unlisted: Fate | None = None,
        items: Any = None,
        event: Any = None,
        counts: Any = None,
        exact_labels: bool = False,
    ) -> "RankData":
        """Each row lists labels from the best. A set, list or tuple among them is a tie.

        Parameters
        ----------
        unlisted
            What became of the items that a row does not name. By default they are absent; it must
            be given if a row is padded with blanks or -1s.
        items
            All the labels, in the order of the components. By default, those that occur, sorted.
        event
            For a frame, the column that names the rows.
        counts
            How many times each row occurred; or for a frame, the column that says so.
        exact_labels
            Take labels as they are. By default it is an error if two differ only in case, accents
            or a final full stop, or if one is a word such as "Total".
        """
        return cls(read_orderings(orderings, items, event, counts, unlisted, exact_labels))

    @classmethod
    def from_places(
        cls,
        table: Any,
        *,
        larger_is_better: bool | None = None,
        blank: Fate | None = None,
        zero: Literal["place"] | Fate | None = None,
        marks: Mapping[Any, Fate | float] | None = None,
        items: Any = None,
        event: Any = None,
        counts: Any = None,
        exact_labels: bool = False,
    ) -> "RankData":
        """A row for each judge and a column for each item. Equal places in a row are a tie.

        Parameters
        ----------
        larger_is_better
            Which way the numbers run. It must be given unless they are places counted from 1, or
            clock times. Only the order of a row's numbers counts.
        blank
            What a blank, NaN or masked cell means. It must be given if there is one.
        zero
            What a 0 means; ``"place"`` takes zeros and negative numbers as results. It must be
            given if they could be codes for no result.
        marks
            What other cells mean, as ``{"DNF": "last", "DNS": "absent", "E": 0}``.
        items
            A frame's columns to take, or the labels of an array's columns.
        event, counts, exact_labels
            As for `from_orderings`.
        """
        rules = Conventions(larger_is_better, blank, zero, marks)
        return cls(read_places(table, items, event, counts, rules, exact_labels))

    @classmethod
    def from_results(
        cls,
        frame: Any,
        *,
        event: Any,
        item: Any,
        place: Any,
        larger_is_better: bool | None = None,
        blank: Fate | None = None,
        zero: Literal["place"] | Fate | None = None,
        marks: Mapping[Any, Fate | float] | None = None,
        unlisted: Fate = "absent",
        items: Any = None,
        counts: Any = None,
        exact_labels: bool = False,
    ) -> "RankData":
        """A line for each item in each event. Events become rows, in the order that they appear.

        Parameters
        ----------
        event, item, place
            The columns' names. A list of columns may name an event together.
        larger_is_better, blank, zero, marks
            As for `from_places`.
        unlisted, items, counts, exact_labels
            As for `from_orderings`. An event's count stands on each of its lines.
        """
        rules = Conventions(larger_is_better, blank, zero, marks)
        return cls(
            read_results(frame, event, item, place, items, counts, unlisted, rules, exact_labels)
        )

    @classmethod
    def from_pairs(
        cls,
        winners: Any,
        losers: Any,
        *,
        event: Any = None,
        items: Any = None,
        counts: Any = None,
        exact_labels: bool = False,
    ) -> "RankData":
        """Comparisons of two items. By default each is a row, with performances of its own.

        Parameters
        ----------
        event
            A label for each pair. Those that share one are one row: a partial order of one set of
            performances, as when a judge has one opinion of each item.
        items, counts, exact_labels
            As for `from_orderings`. An event's count stands beside each of its pairs.
        """
        return cls(read_pairs(winners, losers, event, items, counts, exact_labels))

    @classmethod
    def from_preflib(cls, path: str | os.PathLike[str], *, unlisted: Fate = "absent") -> "RankData":
        """The orders in a PrefLib file of type soc, soi, toc or toi, with its names and counts.

        Parameters
        ----------
        unlisted
            What became of the items that an order leaves out. Pass ``"last"`` for ballots on which
            voters could have ranked them all.
        """
        return cls(read_preflib(path, unlisted))

    def batches(self, size: int, key: Any) -> Iterator[RankBatch]:
        """One epoch of shuffled minibatches, which `Ranking.log_prob` takes under `jit`.

        All batches of these data and this size have one shape, whatever the key, so a jitted
        function compiles once. The last is padded with rows whose terms are 0.

        Parameters
        ----------
        size
            The number of rows in a batch.
        key
            An integer seed or a JAX key. Use a new one for each epoch.
        """
        if not 0 < operator.index(size) <= MAX_CELLS:
            raise ValueError(f"size must be from 1 to {MAX_CELLS:,}, not {size}.")
        if not is_concrete(key := read_key(key)):
            raise TypeError("Make the batches outside jit, and pass each one in as an argument.")
        rng = np.random.default_rng(np.asarray(key))
        return batches_of(rows_of(self, None), self._counts, self._items, size, rng)

    @property
    def items(self) -> tuple[Label, ...]:
        """The labels, in the order of the components' last axis."""
        return self._items

    @property
    def events(self) -> tuple[Any, ...]:
        """The rows' labels, in the order of the terms of `log_prob`."""
        return self._events

    @property
    def counts(self) -> Float[np.ndarray, " rows"]:
        """Each row's term of `log_prob` is its log probability times this."""
        return self._counts

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of items."""
        return len(self._events), len(self._items)

    @property
    def ndim(self) -> int:
        return 2

    def labelled(self, values: Any) -> dict[Label, Any]:
        """From each label to its part of an array whose last axis is the items."""
        values = np.asarray(values)
        if values.shape[-1:] != self.shape[1:]:
            raise ValueError(
                f"There are {self.shape[1]} items, but values has shape {values.shape}."
            )
        parts = values.tolist() if values.ndim == 1 else np.moveaxis(values, -1, 0)
        return dict(zip(self._items, parts, strict=True))

    def __len__(self) -> int:
        return len(self._events)

    def __getitem__(self, rows: Any) -> "RankData":
        if not is_concrete(rows):
            raise TypeError(
                "RankData is a constant to JAX, so traced rows cannot be taken from it. Take their "
                "terms instead, as log_prob(data)[rows]; or use data.batches(size, key)."
            )
        if isinstance(rows, str):
            raise TypeError(f"Rows are taken by number, as in data[data.events.index({rows!r})].")
        numbers = np.atleast_1d(np.arange(len(self))[rows])
        events = tuple(self._events[i] for i in numbers)
        return RankData(
            Labelled(self._rows.take(numbers), self._items, events, self._counts[numbers])
        )

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        """Places from 1, and NaN for absent items, as ArviZ records observed data.

        No row of it is a valid array of indices, so it cannot be mistaken for one.
        """
        table, rows = np.full(self.shape, np.nan), self._rows
        places = [np.add(depths(own), 1) for own in rows.patterns]
        for row, sites, number in zip(table, rows.sites, rows.pattern, strict=True):
            row[sites[sites >= 0]] = places[number]
        return table.astype(dtype or float)

    def __hash__(self) -> int:
        return hash(self._rows)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, RankData)
            and (self._rows, self._items, self._events)
            == (other._rows, other._items, other._events)
            and np.array_equal(self._counts, other._counts)
        )

    def __repr__(self) -> str:
        rows, m = self.shape
        head = f"RankData: {rows:,} row{'s' * (rows != 1)} of {m:,} item{'s' * (m != 1)}"
        if np.any(self._counts != 1):
            head += f", with counts that sum to {self._counts.sum():,.10g}"
        if not rows:
            return f"{head}."
        sites = [i for i in self._rows.sites[0].tolist() if i >= 0]
        poset = self._rows.patterns[self._rows.pattern[0]]
        # A single row is printed to be checked against the user's file.
        which, most = ("that", 200) if rows == 1 else ("the first", 6)
        words = in_words([self._items[i] for i in sites], poset, most)
        absent = listed(self._items[i] for i in sorted(set(range(m)) - set(sites)))
        event = f" (event {self._events[0]!r})" * (self._events[0] != 0)
        others = f" {absent} took no part." * bool(absent)
        return f"{head}.\nIn {which} row{event}, {words}.{others}"


def check_size(data: RankData | RankBatch, m: int | None) -> None:
    """Raise unless the data suit `m` components, if that is known."""
    if m not in (None, len(data.items)):
        raise ValueError(
            f"The data have {len(data.items)} items, but there are {m} components. Their last axis "
            f"must follow data.items: {listed(data.items)}."
        )


def rows_of(data: RankData, m: int | None) -> Rows:
    """The rows, once they are known to suit `m` components and to be within the limits."""
    check_size(data, m)
    try:
        data._rows.require_steps()
    except TooWide as error:
        raise ValueError(f"{row_name(data.events, error.args[0])} {TOO_WIDE}") from None
    return data._rows
