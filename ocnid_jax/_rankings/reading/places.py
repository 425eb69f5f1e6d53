"""Results as places, of which the smallest wins.

Places counted from 1 and clock times need no keyword. Anything that could mean two things is an
error, which names the keyword that decides it.
"""

import dataclasses
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from ..._tables.cells import Cells, listed
from ..rows import positions_in_rows
from .numbers import Conventions, Kind

_USUAL_CODES = (-99, -999, -9999)
_SCORE_HEADING = re.compile(r"points?|pts|score|rating|stars|votes|goals|wins", re.I)


def ask(keyword: Callable[[str], str]) -> str:
    """The advice for an item with no place. `keyword` writes the argument for either fate."""
    return (
        f"{keyword('absent')} if the item took no part, or {keyword('last')} if it came below all "
        "that were placed"
    )


def count_from_one(count: int, row: np.ndarray, number: np.ndarray) -> Bool[np.ndarray, " rows"]:
    """Which rows' finite numbers are places from 1.

    A tie may take the first, the last or the mean of its places, or the next may follow unskipped.
    """
    row, number = row[np.isfinite(number)], number[np.isfinite(number)]
    order = np.lexsort((number, row))
    row, number = row[order], number[order]
    del order
    is_start = np.ones(len(row), bool)
    is_start[1:] = (row[1:] != row[:-1]) | (number[1:] != number[:-1])
    starts = np.flatnonzero(is_start).astype(np.int32)
    first, sizes = 1 + positions_in_rows(row)[starts], np.diff(starts, append=np.int32(len(row)))
    row, number = row[starts], number[starts]

    def rows_with(places: np.ndarray) -> np.ndarray:
        return np.bincount(row[number != places], minlength=count) == 0

    found = rows_with(first) | rows_with(first + sizes - 1) | rows_with(first + (sizes - 1) / 2)
    # Many items on few values are as likely to be stars out of five.
    return found | (rows_with(1 + positions_in_rows(row)) & (2 * len(starts) >= len(is_start)))


@dataclasses.dataclass(frozen=True)
class Results:
    """The parsed cells of `count` rows, as vectors with an entry for each item in each row."""

    count: int
    row: Int[np.ndarray, " n"]
    labels: Cells
    cells: Cells
    number: Float[np.ndarray, " n"]
    kind: Int[np.ndarray, " n"]
    row_name: Callable[[int], str]

    def places(self, rules: Conventions, heading: Any = None) -> Float[np.ndarray, " n"]:
        """Numbers of which the smallest wins: infinite for an item that is last, NaN if absent."""
        self._refuse_unexplained()
        if rules.zero != "place":
            self._refuse_codes()
        number, is_timed = self._with_gaps_read(bool(rules.larger_is_better))
        if rules.larger_is_better is None:
            self._refuse_unknown_direction(is_timed, bool(_SCORE_HEADING.search(str(heading))))
        return np.where(np.isinf(number), number, -number) if rules.larger_is_better else number

    def _first(self, chosen: np.ndarray) -> tuple[str, Any]:
        """The start of a message about the first chosen entry, and its cell."""
        i = int(np.argmax(chosen))
        [cell], [label] = self.cells[[i]].tolist(), self.labels[[i]].tolist()
        shown = "a blank" if self.kind[i] == Kind.BLANK else listed([cell])
        return f"{self.row_name(int(self.row[i]))} has {shown} for {label!r}", cell

    def _any(self, chosen: np.ndarray) -> Bool[np.ndarray, " rows"]:
        """Which rows have a chosen entry."""
        return np.bincount(self.row[chosen], minlength=self.count) > 0

    def _extreme(self, pick: np.ufunc, chosen: np.ndarray) -> Float[np.ndarray, " n"]:
        """For each entry, the least or greatest chosen number of its row; NaN if there is none."""
        found = np.full(self.count, np.nan)
        pick.at(found, self.row[chosen], self.number[chosen])
        return found[self.row]

    def _refuse_unexplained(self) -> None:
        """Raise for text or a blank that no keyword explains."""
        if (is_text := self.kind == Kind.TEXT).any():
            start, cell = self._first(is_text)
            raise ValueError(
                f"{start}, which is not a number. Pass "
                f"{ask(lambda fate: f'marks={ {str(cell): fate}!r}')}; or give it a number in "
                "marks=, if it is a result."
            )
        if (is_blank := self.kind == Kind.BLANK).any():
            raise ValueError(f"{self._first(is_blank)[0]}. Pass {ask('blank={!r}'.format)}.")

    def _refuse_codes(self) -> None:
        """Raise for a zero or a negative number that could be a file's code for no result."""
        number, kind = self.number, self.kind
        is_code = (kind <= Kind.CLOCK) & (number <= 0)
        # Plus signs, a mark for level par or several negative fractions show a scale with signs.
        has_signs = np.any((kind == Kind.PLUS) | ((kind == Kind.MARK) & (number == 0)))
        has_signs &= np.any(number < 0) and not np.any(kind == Kind.CLOCK)
        if has_signs or np.count_nonzero(np.unique(number[is_code]) % 1) > 1:
            is_code &= np.isin(number, _USUAL_CODES)
        if not is_code.any():
            return
        code = number[is_code].min()
        keyword = f"marks={{{{{repr(float(code)).removesuffix('.0')}: {{!r}}}}}}"
        raise ValueError(
            f"{self._first(is_code & (number == code))[0]}, which could be a result or a blank. "
            f"Pass {ask((keyword if code else 'zero={!r}').format)}. If zeros and negative numbers "
            "are results, pass zero='place', with larger_is_better= to say which way they run."
        )

    def _with_gaps_read(self, is_larger_better: bool) -> tuple[np.ndarray, np.ndarray]:
        """The numbers, with 0 for a winner whose time is followed by gaps; and the timed rows."""
        number, is_plus, is_clock = self.number, self.kind == Kind.PLUS, self.kind == Kind.CLOCK
        has_fractions, has_signs = np.any(number > np.floor(number)), np.any(number < 0)
        if not (is_plus.any() or is_clock.any() or has_fractions):
            return number, np.zeros(self.count, bool)
        is_unsigned = (self.kind <= Kind.CLOCK) & (number > 0)
        least, most = (self._extreme(pick, is_unsigned) for pick in (np.fmin, np.fmax))
        is_lapped = (self.kind == Kind.MARK) & self.cells.map(lambda x: str(x)[0] == "+", bool)
        is_winner = is_unsigned & (is_clock | has_fractions) & (least == most)
        is_winner &= (is_plus | is_lapped).any() and not (is_larger_better or has_signs)
        has_gaps = self._any(is_plus)[self.row]
        if (is_mixed := is_unsigned & has_gaps & ~is_winner & (is_clock | ~has_signs)).any():
            raise ValueError(
                f"{self._first(is_mixed)[0]}, beside numbers with a plus sign. If those are gaps "
                "behind the winner, write the winner's as '+0' and all the others as gaps, and "
                "pass larger_is_better=False. If not, remove the plus signs."
            )
        if (is_ahead := is_lapped & (number < self._extreme(np.fmax, is_plus))).any():
            raise ValueError(
                f"{self._first(is_ahead)[0]}, whose number in marks= is less than a gap beside it. "
                "Give it a number of seconds that is larger than any gap."
            )
        if not (is_larger_better or has_signs):
            self._refuse_unmarked_gaps(is_unsigned & ~is_winner, least, most)
        return np.where(is_winner, 0, number), self._any(is_clock | (is_winner & has_gaps))

    def _refuse_unmarked_gaps(self, is_time: np.ndarray, least: Any, most: Any) -> None:
        """Raise for a result so much less than the others that it may be a gap behind the winner.

        Spreadsheets and `read_csv` drop plus signs, and then the winner would come last.
        """
        number, is_clock = self.number, is_time & (self.kind == Kind.CLOCK)
        fastest = self._extreme(np.fmin, is_clock)
        is_short = (self.kind == Kind.NUMBER) & (2 * number < fastest)
        is_short |= (self.kind == Kind.MARK) & (number < fastest)
        second = self._extreme(np.fmax, is_time & (number < most))
        is_far = np.where(
            is_clock, (number > 4 * second) | (number > 30 * least), number > 10 * second
        )
        has_far = self._any(is_time & is_far)
        is_short |= is_clock & (200 * number < most)
        if has_far.mean() > 0.5 and np.count_nonzero(is_time) > 2:
            is_short |= is_time & (number < most) & has_far[self.row]
        if is_short.any():
            raise ValueError(
                f"{self._first(is_short)[0]}, which is far less than a result beside it. If it is "
                "a gap behind the winner, write a plus sign before each gap, and keep those by "
                "reading the file as text (dtype=str). If not, give places in place of results, as "
                "from pandas' rank()."
            )

    def _refuse_unknown_direction(self, is_timed: np.ndarray, is_headed_as_score: bool) -> None:
        """Raise unless every row holds times, or places from 1 that are not headed as scores."""
        is_placed = np.isfinite(self.number)
        is_known = count_from_one(self.count, self.row, self.number)
        is_known &= ~self._any((self.kind > Kind.NUMBER) & is_placed)
        is_known = (is_known & (not is_headed_as_score)) | is_timed
        if is_known.all():
            return
        differs = self._extreme(np.fmin, is_placed) < self._extreme(np.fmax, is_placed)
        row = int(np.argmax(~is_known * (1 + self._any(differs))))
        own = np.flatnonzero(is_placed & (self.row == row))
        low, high = (
            listed([x]) for x in self.cells[own[self.number[own].argsort()[[0, -1]]]].tolist()
        )
        low, high = ("less", "more") if low == high else (low, high)
        odd_one = " Most rows are, so drop this one if it is a total, or give a code to marks=."
        raise ValueError(
            f"{self.row_name(row)} has {listed(self.cells[own].tolist())}, which are not plainly "
            f"places from 1 or clock times.{odd_one * bool(is_known.mean() >= 0.5)} To read them "
            f"as results, pass larger_is_better=True if {high} beats {low}, or "
            f"larger_is_better=False if {low} beats {high}."
        )
