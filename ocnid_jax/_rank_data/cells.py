"""Single cells: labels, numbers and blanks, however they were typed or parsed."""

import datetime
import decimal
import math
import numbers
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np

Label = str | int | float

_BLANK_WORDS = {"na", "n/a", "#n/a", "nan", "null", "none", "<na>"}
"""pandas reads these as missing, and polars as text."""
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?\d+,\d\d?")
_PLACE = re.compile(r"(?:t-?|=|#)?(\d+)(?:st|nd|rd|th)?[=t]?")
"""As results lists write them: 2nd, T2, =2 or 2=."""
_SHARED = re.compile(r"(\d+) ?[-–] ?(\d+)")
_CLOCK = re.compile(r"\d+(:[0-5]\d){1,2}(\.\d+)?")


def plain(cell: Any) -> Any:
    """None for a blank. Text loses its padding, and a whole float becomes an int."""
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell).strip().lstrip("\ufeff") or None
    if type(cell) is int or cell is None:
        return cell
    if cell is np.ma.masked or type(cell).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(cell, bytes):
        return plain(cell.decode())
    if isinstance(cell, np.datetime64 | np.timedelta64):  # Nanoseconds would become integers.
        return cell.astype(f"{cell.dtype.kind}8[us]").item()
    if getattr(cell, "shape", None) == ():
        return plain(cell.item())
    if isinstance(cell, float | decimal.Decimal):
        cell = float(cell)
        return None if math.isnan(cell) else int(cell) if cell.is_integer() else cell
    return cell


def as_label(cell: Any, where: str) -> Label | None:
    label = plain(cell)
    if label is not None and not isinstance(label, str | numbers.Real):
        raise TypeError(f"{where} has the label {label!r}; labels must be strings or numbers.")
    return label  # type: ignore[return-value]


def is_blank(cell: Any) -> bool:
    """For a plain cell where a number belongs. As labels, these words are names."""
    return cell is None or (isinstance(cell, str) and cell.lower() in _BLANK_WORDS)


def with_blanks(column: list[Any], items: Any) -> list[Any]:
    """A frame's column of labels as pandas would have read it, where NA is no name."""
    words = {x for x in column if isinstance(x, str) and is_blank(x) and x.lower() != "none"}
    if not (words := words - set(() if items is None else items) - {"Na", "Nan"}):
        return column
    column = [None if isinstance(x, str) and x in words else x for x in column]
    are_numbers = all(x is None or re.fullmatch(r"0|-?[1-9]\d*", str(x)) for x in column)
    return [x and int(x) for x in column] if are_numbers else column


def as_number(cell: Any) -> float | None:
    """A plain cell's finite number, if it holds one."""
    if isinstance(cell, str):
        text = cell.lower().replace("\u2212", "-")
        if _NUMBER.fullmatch(text):
            cell = plain(float(text.replace(",", ".")))
        elif place := _PLACE.fullmatch(text):
            cell = int(place[1])
        elif (shared := _SHARED.fullmatch(text)) and 0 < int(shared[1]) < int(shared[2]):
            cell = (int(shared[1]) + int(shared[2])) / 2
        elif _CLOCK.fullmatch(text):
            parts = enumerate(map(decimal.Decimal, reversed(text.split(":"))))
            cell = float(sum(part * 60**i for i, part in parts))
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(datetime.date.min, cell, None) - datetime.datetime.min
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    is_number = isinstance(cell, numbers.Real) and not isinstance(cell, bool)
    return cell if is_number and math.isfinite(cell) else None


def listed(labels: Iterable[Any], most: int = 6) -> str:
    words = list(map(repr, labels))
    if len(words) > most:
        words[most - 1 :] = [f"{len(words) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
