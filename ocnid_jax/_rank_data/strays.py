"""A column of the judges' names or numbers, or of counts, must not pass for an item's places."""

import math
from typing import Any

from .cells import as_number, is_blank
from .places import Conventions
from .tables import Table


def _is_serial(values: list[Any]) -> bool:
    if len(values) < 3 or None in values:
        return False
    return values == [values[0] + i for i in range(len(values))]


def _are_places(table: Table) -> bool:
    """Whether each row's numbers have the sum of its places, counted from 0 or from 1."""
    lines = zip(*table.columns, strict=True)
    rows = ([x for x in map(as_number, line) if x is not None] for line in lines)
    return all(sum(row) in (math.comb(len(row), 2), math.comb(len(row) + 1, 2)) for row in rows)


def refuse_strays(table: Table, rules: Conventions) -> None:
    m, marks = len(table.columns), {str(mark).upper() for mark in rules.marks or ()}
    cells = [
        [x for x in column if not (is_blank(x) or str(x).upper() in marks)]
        for column in table.columns
    ]
    values = [list(map(as_number, own)) for own in cells]
    is_large = [any(x is not None and x > m for x in own) for own in values]
    for i, name in enumerate(table.names or ()):
        is_text = len(set(cells[i])) > 2 and set(values[i]) == {None}
        is_apart = is_large[i] and 2 * sum(is_large) < m and not rules.larger_is_better
        is_serial = len(values[i]) == table.length and _is_serial(values[i])
        if name is None:
            raise ValueError(
                f"Column {i} has no heading. It may be an index that was saved with the table; "
                "pass items= with the names of the items' columns."
            )
        if is_text or is_apart or (is_serial and not _are_places(table)):
            raise ValueError(
                f"The column {name!r} does not look like an item's places. Pass event={name!r} if "
                f"it names the rows, counts={name!r} if it counts them, or else items= with the "
                "names of the items' columns."
            )
