"""Lists, arrays and data frames as columns of plain cells."""

import itertools
import re
from collections.abc import Iterable, Mapping, Set
from typing import Any, NamedTuple

import jax
import numpy as np

from .._frames import columns_of, index_of, series_as_list
from .cells import listed, plain

_NO_NAME = re.compile(r"Unnamed: \d+|_duplicated_\d+")
"""What pandas and polars call a column whose heading is empty."""


def as_list(name: str, values: Any) -> list[Any]:
    """Anything whose entries have an order. Masked ones become None."""
    if isinstance(values, list | tuple):
        return list(values)
    if isinstance(values, np.ndarray | jax.Array) and values.ndim:
        return list(values) if values.dtype.kind in "mM" else values.tolist()
    if (entries := series_as_list(values)) is not None:
        return entries
    is_listed = isinstance(values, Iterable) and not isinstance(values, str | bytes | Set | Mapping)
    if not is_listed or getattr(values, "ndim", 1) != 1:
        raise TypeError(f"{name} must be a list, an array or a series, not {values!r:.60}.")
    return list(values)


class Table(NamedTuple):
    names: list[Any] | None
    """None for a bare array. A column with an empty heading has the name None."""
    columns: list[list[Any]]
    row_names: list[Any] | None = None

    @property
    def length(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def find(self, keyword: str, name: Any) -> int:
        """A bare array's columns go by their numbers."""
        names = list(range(len(self.columns))) if self.names is None else self.names
        if names.count(name := plain(name)) != 1:
            raise ValueError(
                f"{keyword} names the column {name!r}, but the table has "
                f"{names.count(name) or 'none'} of that name. Its columns are {listed(names, 12)}."
            )
        return names.index(name)


def has_names(table: Any) -> bool:
    is_records = isinstance(table, np.ndarray) and table.dtype.names is not None
    return is_records or isinstance(table, Mapping) or columns_of(table) is not None


def read_table(name: str, table: Any) -> Table:
    """A frame, a dict of columns, a list of dicts, a structured array, or rows of one length."""
    names: Any
    if frame := columns_of(table):
        names, columns = frame[0], [series.to_list() for series in frame[1]]
    elif has_names(table):
        names = list(table) if isinstance(table, Mapping) else table.dtype.names
        columns = [as_list(f"The column {own!r}", table[own]) for own in names]
        same_lengths(dict(zip(map(repr, names), columns, strict=True)))
    elif (rows := as_list(name, table)) and all(isinstance(row, Mapping) for row in rows):
        names = list(dict.fromkeys(itertools.chain.from_iterable(rows)))
        columns = [[row.get(own) for row in rows] for own in names]
    else:
        rows = [as_list(f"Row {i} of {name}", row) for i, row in enumerate(rows)]
        if uneven := [i for i, row in enumerate(rows) if len(row) != len(rows[0])]:
            same_lengths({f"Row {i}": rows[i] for i in (0, uneven[0])})
        names, columns = None, list(map(list, zip(*rows, strict=True)))
    columns = [list(map(plain, column)) for column in columns]
    if names is None:
        return Table(None, columns)
    names = [None if _NO_NAME.fullmatch(str(own)) else plain(own) for own in names]
    # A spreadsheet may save empty columns past the last.
    kept = [i for i, own in enumerate(names) if own is not None or set(columns[i]) - {None}]
    return Table([names[i] for i in kept], [columns[i] for i in kept], index_of(table))


def same_lengths(lists: Mapping[str, list[Any]]) -> None:
    if len(set(map(len, lists.values()))) > 1:
        lengths = ", ".join(f"{name} has {len(own):,}" for name, own in lists.items())
        raise ValueError(f"The numbers of entries must be equal, but {lengths}.")
