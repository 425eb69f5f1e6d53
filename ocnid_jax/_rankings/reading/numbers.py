"""What a cell of results holds: a place, a time, a gap or a mark."""

import dataclasses
import datetime
import decimal
import enum
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._tables.cells import Cells, as_number, is_blank, plain

FATES = {"absent": math.nan, "last": math.inf}
"""What may become of an item with no place, and the number that stands for that."""

_PLACE = re.compile(r"(?:t-?|=|#)?(\d+)(?:st|nd|rd|th)?[=t]?")
"""As results lists write them: 2nd, T2, =2 or 2=."""
_SHARED_PLACE = re.compile(r"(\d+) ?[-–] ?(\d+)")
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+(?::[0-5]\d){1,2}(?:[.,]\d+)?)")
_ORDINALS = "first second third fourth fifth sixth seventh eighth ninth tenth".split()  # noqa: SIM905
_PLACE_WORDS = {word: place for place, word in enumerate(_ORDINALS, 1)}
_PLACE_WORDS |= {"gold": 1, "silver": 2, "bronze": 3, "winner": 1}
_WORDS_BESIDE_PLACES = re.compile(r"rank|place|choice|pick|pos(ition)?|pref(erence)?|[ _.#]")


class Kind(enum.IntEnum):
    """What a cell was read as. The order matters: those up to `PLUS` are numbers as written."""

    NUMBER = enum.auto()
    CLOCK = enum.auto()
    PLUS = enum.auto()
    """A number or a clock time after a plus sign."""
    MARK = enum.auto()
    """A number that `marks=` or an ordered categorical gave."""
    UNPLACED = enum.auto()
    """Absent or last."""
    BLANK = enum.auto()
    TEXT = enum.auto()
    """This and `BLANK` are cells that no keyword explains."""


def _parsed(cell: Any) -> tuple[float, Kind]:
    """The cell's number, NaN if it has none, and its `Kind`. A clock time is in seconds."""
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(datetime.date.min, cell, None) - datetime.datetime.min
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds(), Kind.CLOCK
    text = cell.lower() if isinstance(cell, str) else ""
    if text.startswith("+"):
        gap, kind = _parsed(text.lstrip("+ ").removesuffix("s").strip())
        return gap, Kind.PLUS if kind <= Kind.CLOCK else Kind.TEXT
    if (number := as_number(cell)) is not None:
        return number, Kind.NUMBER
    if text in _PLACE_WORDS:
        return _PLACE_WORDS[text], Kind.NUMBER
    if place := _PLACE.fullmatch(text):
        return int(place[1]), Kind.NUMBER
    if (shared := _SHARED_PLACE.fullmatch(text)) and 0 < int(shared[1]) < int(shared[2]):
        return (int(shared[1]) + int(shared[2])) / 2, Kind.NUMBER
    if clock := _CLOCK.fullmatch(text):
        parts = map(decimal.Decimal, reversed(clock[2].replace(",", ".").split(":")))
        seconds = sum(part * 60**i for i, part in enumerate(parts))
        return float(86_400 * int(clock[1] or 0) + seconds), Kind.CLOCK
    return math.nan, Kind.BLANK if is_blank(cell) else Kind.TEXT


def _key(cell: Any) -> Any:
    """One value for all the spellings of a number, or of a word."""
    number, kind = _parsed(cell)
    return number if kind <= Kind.PLUS else str(cell).upper()


def place_named(label: Any) -> float | None:
    """The place that a heading or a category names, as "2", "2nd", "silver" and "Rank 2" do."""
    number, kind = _parsed(_WORDS_BESIDE_PLACES.sub("", str(label).lower()))
    return number if kind == Kind.NUMBER else None


def check_choice(keyword: str, value: Any, *choices: str | None) -> None:
    if not isinstance(value, str | None) or value not in choices:
        words = " or ".join(repr(own) for own in choices if own)
        raise ValueError(f"{keyword} must be {words}, not {value!r}.")


@dataclasses.dataclass(frozen=True)
class Conventions:
    """What the user has said of the cells."""

    larger_is_better: bool | None
    blank: str | None
    zero: str | None
    marks: Mapping[Any, str | float] | None

    def __post_init__(self) -> None:
        check_choice("blank", self.blank, *FATES, None)
        check_choice("zero", self.zero, "place", *FATES, None)
        if not isinstance(self.larger_is_better, bool | np.bool_ | None):
            raise TypeError(f"larger_is_better must be a bool, not {self.larger_is_better!r}.")
        if not isinstance(self.marks, Mapping | None):
            raise TypeError(f"marks must be a dict, as {{'DNF': 'last'}}, not {self.marks!r}.")
        for meaning in (self.marks or {}).values():
            if meaning not in tuple(FATES) and _parsed(plain(meaning))[1] > Kind.PLUS:
                raise ValueError(f"A mark must mean 'absent', 'last' or a number, not {meaning!r}.")

    def _meanings(self) -> dict[Any, float]:
        """From the `_key` of each mark to the number that it stands for."""
        return {
            _key(plain(mark)): FATES[meaning] if meaning in FATES else _parsed(plain(meaning))[0]  # type: ignore[index]
            for mark, meaning in (self.marks or {}).items()
        }

    def with_categories(self, categories: Sequence[Any]) -> "Conventions":
        """These conventions, with a mark for each ordered category, if some of those are words."""
        labels = [x for x in map(plain, categories) if not is_blank(x)]
        words = [x for x in labels if _parsed(x)[1] == Kind.TEXT]
        # An order that is alphabetical was probably not chosen, unless it is that of grades.
        is_default = len(labels) > 2 and list(map(str, labels)) == sorted(map(str, labels))
        is_default &= any(len(str(word)) > 1 for word in set(words) - set(labels[-1:]))
        if not words or is_default or any(as_number(x) is not None for x in labels):
            return self
        direction, marks = self.larger_is_better, self._meanings()
        for end, is_larger in ((0, False), (-1, True)):
            if place_named(labels[end]) == 1:
                direction = is_larger
        places = {x: place for place, x in enumerate(labels, 1) if _key(x) not in marks}
        return Conventions(direction, self.blank, self.zero, {**places, **(self.marks or {})})

    def read(self, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's number and its `Kind`."""
        meanings = self._meanings()

        def read(cell: Any) -> tuple[float, Kind]:
            number, kind = _parsed(cell)
            if meanings and (key := _key(cell)) in meanings:
                return meanings[key], Kind.MARK if math.isfinite(meanings[key]) else Kind.UNPLACED
            fate = self.blank if kind == Kind.BLANK else None
            fate = self.zero if number == 0 and kind <= Kind.CLOCK else fate
            return (FATES[fate], Kind.UNPLACED) if fate in FATES else (number, kind)

        found = cells.map(read, [("number", float), ("kind", np.int8)])
        return found["number"].copy(), found["kind"].copy()
