"""What the readers share: the names and counts of the rows, and the numbering of the items."""

import dataclasses
import functools
import re
from collections.abc import Iterable, Sequence, Sized
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..._tables.cells import Cells, as_number, listed
from ..._tables.columns import read_items
from ..._tables.frames import index_of
from ..._tables.labels import Label, labels_in, normalised, refuse_lookalikes, refuse_totals
from ..._tables.table import BY_POSITION, Table, entries_of, same_lengths
from ..rows import MAX_CELLS, TOO_WIDE, Rows, TooWide, distinct_rows


class Labelled(NamedTuple):
    """What a reader returns: the rows, the items' labels, and each row's label and count."""

    rows: Rows
    items: tuple[Label, ...]
    events: tuple[Any, ...]
    counts: np.ndarray


def row_name(events: Sequence[Any], number: int) -> str:
    """The row as an error names it: by its number, and by its label if that differs."""
    return f"Row {number}" + f" ({events[number]!r})" * (events[number] != number)


def refuse_too_many(rows: int, width: int) -> None:
    if rows * width > MAX_CELLS:
        raise ValueError(
            f"{rows:,} rows, of up to {width:,} items, are past the limit of {MAX_CELLS:,} places. "
            "Read the data in parts."
        )


def _as_count(cell: Any) -> float | None:
    """The cell as a number; None for no number, or for "1.200", whose point may mark thousands."""
    is_unclear = isinstance(cell, str) and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", cell)
    return None if is_unclear else as_number(cell)


def read_counts(counts: Any, lines: Sized, index: Any, *names: Any) -> Cells:
    """A count for each line.

    A series must have the lines' `index`, or the labels that one of the functions `names` returns.
    """
    entries = entries_of("counts", counts)
    if (own := index_of(counts)) is not None and own != index:
        is_numbered = (
            index is None and all(type(x) is int for x in own) and list(own) == sorted(own)
        )
        if not (is_numbered or any(normalised(own) == normalised(x()) for x in names)):
            raise ValueError(f"The index of counts is not that of the data. {BY_POSITION}")
    same_lengths({"counts": entries, "the data": lines})
    return Cells.of([entries])[:, 0]


@dataclasses.dataclass(frozen=True)
class Events:
    """The rows of the data, and the lines of a table that they come from."""

    keys: Any
    """The rows' names, as `Cells` or a sequence."""
    lines: Int[np.ndarray, " n"]
    """The lines that hold data."""
    row: Int[np.ndarray, " n"]
    """The row that each of those lines belongs to."""
    counts: Cells | None
    """The count on each of those lines."""
    columns: Sequence[int] = ()
    """The table's columns that name and count the rows."""

    @classmethod
    def of_table(cls, table: Table, event: Any, counts: Any, skips: bool = True) -> "Events":
        """The events with a row for each line. With `skips`, lines with no data are left out."""
        wanted = [] if event is None else event if isinstance(event, list) else [event]
        columns = [table.find("event", name) for name in wanted]
        names: Any = table.row_names or range(len(table.cells))
        if columns:
            names = table.cells[:, columns if len(columns) > 1 else columns[0]].replaced(normalised)
        is_used = table.lines_with_data() | (not skips)
        if isinstance(counts, str | int):
            columns.append(table.find("counts", counts))
            counts = table.cells[:, columns[-1]]
        elif counts is not None:
            labels = names.tolist if wanted else lambda: names
            counts = read_counts(counts, names, table.row_names, labels, table.cells.tolist)
            is_used |= ~table.cells.codes.any(1) & (counts.codes > 0)
        lines = np.flatnonzero(is_used).astype(np.int32)
        if not is_used.all():
            names = names[lines] if wanted else [names[i] for i in lines.tolist()]
        rows = np.arange(len(lines), dtype=np.int32)
        return cls(names, lines, rows, counts and counts[lines], columns)

    def merged(self, what: str, exact_labels: bool) -> "Events":
        """One row for all the lines of an event, in the order in which events first appear."""
        codes = np.atleast_2d(self.keys.codes.T).T
        if (has_blank := ~codes.all(1)).any():
            raise ValueError(
                f"{what} {self.lines[np.argmax(has_blank)]} has a blank for its event."
            )
        first, which = distinct_rows(codes)
        row = np.argsort(np.argsort(first)).astype(np.int32)[which]
        merged = dataclasses.replace(self, keys=self.keys[np.sort(first)], row=row)
        if not exact_labels:
            refuse_lookalikes("events", merged.names)
            refuse_totals("event", merged.names)
        return merged

    @functools.cached_property
    def names(self) -> tuple[Any, ...]:
        return tuple(self.keys.tolist() if isinstance(self.keys, Cells) else self.keys)

    def name_of(self, row: int) -> str:
        return row_name(self.names, row)

    def row_counts(self) -> Float[np.ndarray, " rows"]:
        """Each row's count, by default 1. It is an error if a row's lines disagree on it."""
        found = np.ones(len(self.names))
        if self.counts is not None:
            found[self.row] = each = self.counts.map(_as_count, float)
            if (is_wrong := ~(each >= 0) | (found[self.row] != each)).any():
                row = int(self.row[np.argmax(is_wrong)])
                raise ValueError(
                    f"{self.name_of(row)} has the count "
                    f"{listed(set(self.counts[self.row == row].tolist()))}; it needs one number "
                    "that is not negative, with no separator for thousands."
                )
        return found

    def numbered(
        self, row: np.ndarray, labels: Cells, items: Any, exact_labels: bool
    ) -> tuple[tuple[Label, ...], Int[np.ndarray, " n"]]:
        """The items, and each label's index among them.

        Without `items` they are the labels that occur, sorted, so that the rows' order has no
        effect.
        """
        items = labels_in("item", labels, exact_labels) if items is None else items
        numbers = {label: number for number, label in enumerate(read_items(items))}
        if not numbers:
            raise ValueError("The data name no item.")
        if not len(self.names):
            raise ValueError("The data have no rows.")
        if ((found := labels.map(lambda label: numbers.get(label, -1), np.int32)) < 0).any():
            i = np.argmin(found)
            raise ValueError(
                f"{self.name_of(int(row[i]))} names {listed(labels[[i]].tolist())}, which is not "
                "one of the items."
            )
        return tuple(numbers), found

    def _refuse_repeats(self, items: Sequence[Label], row: np.ndarray, item: np.ndarray) -> None:
        keys = np.sort(row.astype(np.int64) * len(items) + item)
        for key in keys[1:][keys[1:] == keys[:-1]][:1].tolist():
            raise ValueError(
                f"{self.name_of(key // len(items))} names {items[key % len(items)]!r} "
                f"{np.count_nonzero(keys == key)} times."
            )

    def ranked(
        self, items: Iterable[Label], row: Any, item: Any, place: Any, unlisted: str | None = None
    ) -> Labelled:
        """The data, from an entry for each item in each row. Its place is NaN if it is absent."""
        items, count = tuple(items), len(self.names)
        refuse_too_many(
            count, len(items) if unlisted == "last" else np.bincount(row).max(initial=0)
        )
        self._refuse_repeats(items, row, item)
        if unlisted == "last":
            table = np.full((count, len(items)), np.inf)
            table[row, item] = place
            (row, item), place = np.indices(table.shape, np.int32).reshape(2, -1), table.ravel()
        takes_part = ~np.isnan(place)
        try:
            rows = Rows.of_places(count, row[takes_part], item[takes_part], place[takes_part])
        except TooWide as error:
            raise ValueError(f"{self.name_of(error.args[0])} {TOO_WIDE}") from None
        return Labelled(rows, items, self.names, self.row_counts())
