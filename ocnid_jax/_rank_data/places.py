"""Rows of places or scores, as ties from the best. What could mean two things is asked."""

import itertools
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from .cells import Label, as_number, is_blank, plain

ABSENT, LAST, PLACE = "absent", "last", "place"

Cells = Sequence[tuple[Label, Any]]
"""One row: each item with its plain cell."""
Ties = list[list[Label]]


def choice(keyword: str, value: Any, *choices: str | None) -> None:
    if not isinstance(value, str | None) or value not in choices:
        words = " or ".join(repr(own) for own in choices if own)
        raise ValueError(f"{keyword} must be {words}, not {value!r}.")


def ask(keyword: str) -> str:
    return (
        f"{keyword.format(repr(ABSENT))} if the item took no part, or {keyword.format(repr(LAST))} "
        "if it came below all that were placed"
    )


class Conventions(NamedTuple):
    larger_is_better: bool
    blank: str | None
    zero: str | None
    marks: Mapping[Any, str] | None

    def ties(self, rows: Sequence[Cells], where: Callable[[int], str]) -> list[tuple[Ties, Any]]:
        """For each row, those that were placed; and those below them."""
        choice("blank", self.blank, ABSENT, LAST, None)
        choice("zero", self.zero, PLACE, ABSENT, LAST, None)
        if not isinstance(self.larger_is_better, bool):
            raise TypeError(f"larger_is_better must be a bool, not {self.larger_is_better!r}.")
        if not isinstance(self.marks, Mapping | None):
            raise TypeError(f"marks must be a dict, as {{'DNF': 'last'}}, not {self.marks!r}.")
        marks = {_key(plain(mark)): meaning for mark, meaning in (self.marks or {}).items()}
        for meaning in marks.values():
            choice("The meaning of a mark", meaning, ABSENT, LAST)
        if self.zero in (ABSENT, LAST):
            marks[0] = self.zero  # type: ignore[assignment]
        read = [[(item, self._read(cell, marks)) for item, cell in row] for row in rows]
        for number, (row, cells) in enumerate(zip(read, rows, strict=True)):
            for (item, value), (_, cell) in zip(row, cells, strict=True):
                if value is None:
                    raise ValueError(f"{where(number)} has {_complaint(item, cell)}")
        placed = [[entry for entry in row if not isinstance(entry[1], str)] for row in read]
        if self.zero != PLACE:
            self._refuse_codes(placed, where)
        return [
            (self._grouped(own), [item for item, value in row if value == LAST])
            for own, row in zip(placed, read, strict=True)
        ]

    def _read(self, cell: Any, marks: Mapping[Any, str]) -> float | str | None:
        key = _key(cell)
        if key in marks:
            return marks[key]
        return self.blank if is_blank(cell) else None if isinstance(key, str) else key

    def _refuse_codes(self, rows: list[list[Any]], where: Callable[[int], str]) -> None:
        """Zeros and negative codes are also how files say that there is no place."""
        values = [[value for _, value in row] for row in rows]
        negatives = {value for row in values for value in row if value < 0}
        has_blanks = self.blank is not None
        highest = max((value for row in values for value in row), default=0)
        are_scores = self.larger_is_better or not 0 < highest <= max(map(len, values))
        if (len(negatives) > 1 and are_scores) or not (
            negatives or self._zeros_are_unclear(values, has_blanks)
        ):
            return
        code = min(negatives, default=0)
        most = max(range(len(rows)), key=lambda number: values[number].count(code))
        item = rows[most][values[most].index(code)][0]
        keyword = f"marks={{{{{code}: {{}}}}}}" if code else "zero={}"
        raise ValueError(
            f"{where(most)} has {code} for {item!r}, which could be a place or a blank. Pass "
            f"zero='place' if numbers mean what they say, {ask(keyword)}."
        )

    def _zeros_are_unclear(self, rows: list[list[float]], has_blanks: bool) -> bool:
        """They are places if every row counts from 0, and none could be counting from 1."""
        if not any(0 in row for row in rows):
            return False

        def counts_from_zero(row: list[float]) -> bool:
            is_tie = 1 not in row and not self.larger_is_better
            return min(row) < 1 and (row.count(0) < 2 or is_tie)

        # Who says what blanks mean has some, and these may be they.
        may_be_meant = has_blanks and len(set(map(len, rows))) == 1
        return may_be_meant or not all(map(counts_from_zero, filter(None, rows)))

    def _grouped(self, row: list[Any]) -> Ties:
        value = operator.itemgetter(1)
        ties = itertools.groupby(sorted(row, key=value, reverse=self.larger_is_better), value)
        return [[item for item, _ in tie] for _, tie in ties]


def _key(cell: Any) -> Any:
    """One for all the spellings of a number or of a mark."""
    number = as_number(cell)
    return str(cell).upper() if number is None else number


def _complaint(item: Label, cell: Any) -> str:
    if is_blank(cell):
        return f"a blank for {item!r}. Pass {ask('blank={}')}."
    keyword = "marks={{" + repr(str(cell)).replace("{", "{{").replace("}", "}}") + ": {}}}"
    return (
        f"{cell!r} for {item!r}, which is not a number. If it is a result, write it as one. "
        f"Otherwise pass {ask(keyword)}."
    )
