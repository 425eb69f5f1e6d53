"""The cells of a table. Each distinct one is stored and parsed once, so long tables read fast."""

import dataclasses
import datetime
import decimal
import math
import numbers
import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence, Set
from typing import Any

import numpy as np
from jaxtyping import Int

_BLANK_WORDS = {"na", "n/a", "#n/a", "nan", "null", "none", "<na>"}
"""pandas reads these as missing, and Polars as text."""
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?\d+,\d\d?", re.I)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))


def plain(cell: Any) -> Any:
    """The cell as a hashable Python value: None if empty, text unpadded, a whole float an int."""
    if type(cell) is int:
        return cell
    if isinstance(cell, str):
        return " ".join(cell.translate(_INVISIBLE).split()) or None
    if isinstance(cell, float | decimal.Decimal):
        cell = float(cell)
        return None if math.isnan(cell) else int(cell) if cell.is_integer() else cell
    if cell is np.ma.masked or type(cell).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(cell, bytes):
        return plain(cell.decode())
    if isinstance(cell, np.datetime64 | np.timedelta64):  # Nanoseconds would become integers.
        return cell.astype(f"{cell.dtype.kind}8[us]").item()
    if getattr(cell, "shape", None) == ():
        return plain(cell.item())
    if isinstance(cell, Iterable):
        return (frozenset if isinstance(cell, Set | Mapping) else tuple)(map(plain, cell))
    return cell


def is_blank(cell: Any) -> bool:
    """Whether a plain cell says that its number is missing."""
    return cell is None or (isinstance(cell, str) and cell.lower() in _BLANK_WORDS)


def as_number(cell: Any) -> float | None:
    """A plain cell's finite number, or None. "1,234" is None, since it could be either of two."""
    if isinstance(cell, str) and _NUMBER.fullmatch(text := cell.replace("\u2212", "-")):
        cell = float(text.replace(",", "."))
    is_number = isinstance(cell, numbers.Real) and not isinstance(cell, bool)
    return cell if is_number and math.isfinite(cell) else None


def listed(cells: Iterable[Any], most: int = 6) -> str:
    """The cells as words for a message, as in "'a', 'b' and 3 more"."""
    words = [
        str(x) if isinstance(x, datetime.time | datetime.timedelta) else repr(x) for x in cells
    ]
    if len(words) > most:
        words[most - 1 :] = [f"{len(words) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


class _Codes(dict[tuple[type, Any], int]):
    """From a cell's type and value to its place in `cells`. The type keeps True apart from 1."""

    def __init__(self) -> None:
        super().__init__({(type(None), None): 0})
        self.cells: list[Any] = [None]

    def __missing__(self, key: tuple[type, Any]) -> int:
        if (cell := plain(key[1])) is None:
            return 0
        code = self[key] = self.setdefault((type(cell), cell), len(self.cells))
        if code == len(self.cells):
            self.cells.append(cell)
        return code

    def of(self, column: Sequence[Any] | np.ndarray) -> Int[np.ndarray, " n"]:
        """The code of each cell of a column. New cells are added to `cells`."""
        if isinstance(column, np.ndarray):
            distinct, which = np.unique(column, return_inverse=True)
            return self.of(distinct.tolist())[which]
        types = set(map(type, column))
        if any(issubclass(kind, tuple) or not issubclass(kind, Hashable) for kind in types):
            column = list(map(plain, column))
        keys = zip(map(type, column), column, strict=True)
        return np.fromiter(map(self.__getitem__, keys), np.int32, len(column))


@dataclasses.dataclass(frozen=True)
class Cells:
    """An array of plain cells, as codes into a list of values. The code 0 is an empty cell."""

    values: list[Any]
    codes: Int[np.ndarray, "..."]

    @classmethod
    def of(cls, columns: Sequence[Any]) -> "Cells":
        """The cells of these columns, which are lists or numeric arrays of one length."""
        known = _Codes()
        codes = np.column_stack([known.of(own) for own in columns] or [np.zeros((0, 0), np.int32)])
        return cls(known.cells, codes)

    def __getitem__(self, index: Any) -> "Cells":
        return Cells(self.values, self.codes[index])

    def __len__(self) -> int:
        return len(self.codes)

    def ravel(self) -> "Cells":
        return Cells(self.values, self.codes.ravel())

    def tolist(self) -> list[Any]:
        """The cells as a list. With two axes, it holds a tuple for each line."""
        if self.codes.ndim == 2:
            return [tuple(map(self.values.__getitem__, line)) for line in self.codes.tolist()]
        return list(map(self.values.__getitem__, self.codes.tolist()))

    def compact(self) -> "Cells":
        """The same cells, with no values but those that occur and None."""
        is_used = np.bincount(self.codes.ravel(), minlength=1) > 0
        is_used[0] = True
        values = list(map(self.values.__getitem__, np.flatnonzero(is_used).tolist()))
        return Cells(values, (np.cumsum(is_used, dtype=np.int32) - 1)[self.codes])

    def distinct(self) -> list[Any]:
        """The values that occur, apart from None."""
        return self.compact().values[1:]

    def replaced(self, function: Callable[[Any], Any]) -> "Cells":
        """These cells, with each that is not empty replaced by the function of it."""
        own = self.compact()
        new = Cells.of([[None, *map(function, own.values[1:])]])
        return new[own.codes, 0]

    def map(self, function: Callable[[Any], Any], dtype: Any) -> np.ndarray:
        """An array of the function of each cell, None included."""
        own = self.compact()
        return np.fromiter(map(function, own.values), dtype, len(own.values))[own.codes]
