"""A column of the judges' names or numbers, or of counts, must not pass for ranking data.

These checks can only guess. `items=` turns them off, since it says what the items are.
"""

import bisect
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from .cells import as_number, is_blank
from .places import Conventions
from .tables import Table

_USUAL_HEADING = re.compile(
    r"((judge|voter|rater|respondent|subject|user)[ _]?(id)?)|id|counts?|weights?|freq(uency)?",
    re.I,
)
_REPEATED_HEADING = re.compile(r"(.+)(\.\d+|_duplicated_\d+)")
"""As pandas and polars rename it."""


def _refuse(table: Table, suspects: Iterable[int], kind: str, way_out: str) -> None:
    names = table.names or []
    if None in names:
        raise ValueError(
            f"Column {names.index(None)} has no heading. It may be an index that was saved with "
            f"the table: drop it, or {way_out}."
        )
    usual = (i for i, name in enumerate(names) if _USUAL_HEADING.fullmatch(str(name)))
    for i in (*usual, *suspects):
        raise ValueError(
            f"The column {names[i]!r} does not look like {kind}. Pass event={names[i]!r} if it "
            f"names the rows, or counts={names[i]!r} if it counts them; or else drop it, or "
            f"{way_out}."
        )


def refuse_stray_labels(table: Table) -> None:
    """In a table of orderings, a column that shares no label with the others."""
    labels = [{x for x in own if isinstance(x, str | int | float)} for own in table.columns]

    def is_stray(i: int) -> bool:
        others = set().union(*labels[:i], *labels[i + 1 :])
        is_like = len(labels[i]) == 1 and set(map(type, labels[i])) <= set(map(type, others))
        return bool(labels[i]) and not (labels[i] & others or is_like)

    suspects = filter(is_stray, range(len(labels)))
    _refuse(table, suspects, "a place in an ordering", "list the labels in items=")


def _rows(columns: Sequence[list[Any]]) -> Iterator[list[float]]:
    return (sorted(x for x in row if x is not None) for row in zip(*columns, strict=True))


def _is_whole_ranking(row: list[float]) -> bool:
    return row in (list(range(len(row))), list(range(1, len(row) + 1)))


def _is_ranking(row: list[float]) -> bool:
    """With ties that skip places, that do not, or that take the mean."""
    first, last = ([find(row, x) for x in row] for find in (bisect.bisect_left, bisect.bisect))
    dense = list(map(sorted(set(row)).index, row))
    middle = [(a + b - 1) / 2 for a, b in zip(first, last, strict=True)]
    return any(row == [x + base for x in way] for way in (first, dense, middle) for base in (0, 1))


def _stray_places(table: Table, rules: Conventions) -> Iterator[int]:
    """The surest signs come first."""
    m, marks = len(table.columns), {str(mark).upper() for mark in rules.marks or ()}
    values = [list(map(as_number, column)) for column in table.columns]
    known = [[x for x in own if x is not None] for own in values]
    for i, column in enumerate(table.columns):
        words = {str(x).upper() for x in column if not is_blank(x)} - marks
        yield from [i] * (len(words) > 1 and not known[i])
    is_large = [max(own, default=0) > m for own in known]
    if 2 * sum(is_large) <= m and m > 2 and not rules.larger_is_better:
        yield from (i for i in range(m) if is_large[i])
    if table.length < 3 or all(map(_is_whole_ranking, _rows(values))):
        return
    rests = [values[:i] + values[i + 1 :] for i in range(m)]
    yield from (i for i in range(m) if m > 2 and all(map(_is_whole_ranking, _rows(rests[i]))))
    for i, own in enumerate(known):
        if len(set(own)) == table.length and all(isinstance(x, int) for x in own):
            others = [x for column in rests[i] for x in column if x is not None] or [0]
            is_serial = own == [own[0] + k for k in range(len(own))]
            is_apart = min(own) > 2 * max(others) or not any(isinstance(x, int) for x in others)
            if (is_serial or is_apart) and not all(map(_is_ranking, _rows(values))):
                yield i


def refuse_stray_places(table: Table, rules: Conventions) -> None:
    for name in table.names or ():
        if (found := _REPEATED_HEADING.fullmatch(str(name))) and found[1] in (table.names or ()):
            raise ValueError(
                f"The column {name!r} looks like a second {found[1]!r}. If both are items, pass "
                "items= with the names of all the items' columns."
            )
    way_out = "pass the items' columns as items=. If the rows are the items, transpose the table"
    _refuse(table, _stray_places(table, rules), "an item's places", way_out)
