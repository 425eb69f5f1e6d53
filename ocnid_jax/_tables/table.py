"""Lists, arrays and data frames as one kind of table."""

import dataclasses
import itertools
import re
from collections.abc import Iterable, Mapping, Sequence, Set, Sized
from typing import Any

import jax
import numpy as np

from .cells import Cells, as_number, listed
from .frames import categories_of, columns_of, index_of, series_entries
from .labels import normalised

_NO_HEADING = re.compile(r"Unnamed: \d+|_duplicated_\d+")
"""What pandas and Polars call a column whose heading is empty."""
BY_POSITION = (
    "Entries are matched by position. Put them in one order, as with series.loc[other.index]; or, "
    "if the positions are right, drop the index with .to_numpy()."
)


def has_heading(name: Any) -> bool:
    """Whether a column's name is its own, and not one that was made up for an empty heading."""
    return name is not None and not _NO_HEADING.fullmatch(str(name))


def entries_of(name: str, values: Any) -> Any:
    """The entries of anything that has them in an order, as a list or a vector of numbers."""
    if isinstance(values, list | tuple):
        return values
    if isinstance(values, np.ndarray | jax.Array) and values.ndim:
        if values.ndim == 1 and values.dtype.kind in "iuf" and not np.ma.is_masked(values):
            return np.asarray(values)
        return list(values) if values.dtype.kind in "mM" else values.tolist()
    if (entries := series_entries(values)) is not None:
        return entries
    is_listed = isinstance(values, Iterable) and not isinstance(values, str | bytes | Set | Mapping)
    if not is_listed or getattr(values, "ndim", 1) != 1:
        raise TypeError(f"{name} must be a list, an array or a series, not {values!r:.60}.")
    return list(values)


def same_lengths(lists: Mapping[Any, Sized]) -> None:
    """Raise unless the lists have one length. The keys name them in the error."""
    if len(set(map(len, lists.values()))) > 1:
        lengths = ", ".join(f"{name} has {len(own):,}" for name, own in lists.items())
        raise ValueError(f"The numbers of entries must be equal, but {lengths}.")


def _find(names: list[Any], keyword: str, name: Any) -> int:
    if names.count(name := normalised(name)) != 1:
        raise ValueError(
            f"{keyword} names the column {name!r}, but the table has "
            f"{names.count(name) or 'none'} of that name. Its columns are {listed(names, 12)}."
        )
    return names.index(name)


@dataclasses.dataclass(frozen=True)
class Table:
    """A table's cells, with whatever names its columns and lines had."""

    cells: Cells
    """Of shape [lines, columns]."""
    names: list[Any] | None
    """The headings, or None for a bare array."""
    row_names: Sequence[Any] | None
    categories: dict[int, tuple[Any, ...]]
    """For each column that is an ordered categorical, its categories in order."""

    def find(self, keyword: str, name: Any) -> int:
        """The index of the one column of that name. A bare array's are named by their indices.

        `keyword` is the argument that gave the name, for the error.
        """
        names = list(range(self.cells.codes.shape[1])) if self.names is None else self.names
        return _find(names, keyword, name)

    def columns_except(self, taken: Iterable[int]) -> list[int]:
        """The columns not `taken`, less the empty ones with no heading that spreadsheets save."""
        is_kept = self.cells.codes.any(0) | np.array(list(map(has_heading, self.names or [0])))
        return sorted(set(np.flatnonzero(is_kept).tolist()) - set(taken))

    def lines_with_data(self) -> np.ndarray:
        """Which lines are neither empty nor the headings again, as where files were joined."""
        is_used = np.count_nonzero(self.cells.codes, 1) > 0
        if self.names and all(isinstance(x, str) and as_number(x) is None for x in self.names):
            is_first = self.cells[:, 0].map(lambda x: normalised(x) == self.names[0], bool)  # type: ignore[index]
            for line in np.flatnonzero(is_first):
                is_used[line] = normalised(self.cells[line].tolist()) != tuple(self.names)
        return is_used


def has_names(source: Any) -> bool:
    """Whether the source has named columns: a frame, a dict or a structured array."""
    is_records = isinstance(source, np.ndarray) and source.dtype.names is not None
    return is_records or isinstance(source, Mapping) or columns_of(source) is not None


def _shared_index(columns: Mapping[Any, Any]) -> Sequence[Any] | None:
    """The index of the columns that are series, if any are. It is an error if two differ."""
    indexes = [(name, own) for name, x in columns.items() if (own := index_of(x)) is not None]
    for (a, first), (b, second) in itertools.pairwise(indexes):
        if first != second:
            raise ValueError(f"The series {a!r} and {b!r} have different indexes. {BY_POSITION}")
    return indexes[0][1] if indexes else None


def _rows_of(name: str, source: Any) -> Any:
    """The source's rows. Series become dicts, unless all are indexed 0, 1, 2 and so on."""
    rows = entries_of(name, source)
    if not (len(rows) and hasattr(rows[0], "to_dict")):
        return rows
    if all(isinstance(index_of(row), range | None) for row in rows):
        return rows
    if repeated := [i for i, row in enumerate(rows) if not row.index.is_unique]:
        raise ValueError(f"Row {repeated[0]} of {name} has a label twice in its index.")
    return [row.to_dict() for row in rows]


def _columns(name: str, source: Any) -> tuple[Any, list[Any], Sequence[Any] | None]:
    """The source's headings or None, its columns as they are given, and the names of its rows."""
    names: Any = None
    row_names = index_of(source)
    if frame := columns_of(source):
        names, columns = frame
    elif has_names(source):
        names = list(source) if isinstance(source, Mapping) else source.dtype.names
        columns = [source[own] for own in names]
        row_names = _shared_index(dict(zip(names, columns, strict=True)))
    elif isinstance(source, np.ndarray | jax.Array) and source.ndim == 2:
        columns = list(np.asanyarray(source).view(np.ma.MaskedArray).T)
    elif len(rows := _rows_of(name, source)) and all(isinstance(x, Mapping) for x in rows):
        names = list(dict.fromkeys(itertools.chain.from_iterable(rows)))
        columns = [[row.get(own) for row in rows] for own in names]
    else:
        rows = [entries_of(f"Row {i} of {name}", row) for i, row in enumerate(rows)]
        if uneven := [i for i, row in enumerate(rows) if len(row) != len(rows[0])]:
            same_lengths({f"Row {i}": rows[i] for i in (0, uneven[0])})
        columns = [[row[i] for row in rows] for i in range(len(rows[0]) if rows else 0)]
    return names, columns, row_names


def read_columns(name: str, source: Any, **wanted: Any) -> list[Any]:
    """Some columns of a table, as they are given. Each keyword gives the heading of one."""
    names, columns, _ = _columns(name, source)
    headings = list(map(normalised, names or range(len(columns))))
    return [columns[_find(headings, keyword, own)] for keyword, own in wanted.items()]


def read_table(name: str, source: Any) -> Table:
    """A `Table`, from a frame, a dict of columns, a list of dicts, a structured array or rows.

    Rows must have one length. `name` is the argument's, for errors.
    """
    names, columns, row_names = _columns(name, source)
    categories = {i: own for i, column in enumerate(columns) if (own := categories_of(column))}
    titles = list(map(repr, names or range(len(columns))))
    columns = [entries_of(f"The column {a}", b) for a, b in zip(titles, columns, strict=True)]
    same_lengths(dict(zip(titles, columns, strict=True)))
    return Table(Cells.of(columns), names and list(map(normalised, names)), row_names, categories)
