"""Find rows and columns that are not rankings or items: totals, names, counts and remarks.

`items=` turns off the checks of columns, since it says what the items are.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from ..._tables.cells import Cells, as_number, listed
from ..._tables.table import has_heading
from .numbers import Kind, place_named
from .places import count_from_one

_Numbers = Float[np.ndarray, "rows columns"]

_NO_ITEM = re.compile(
    r"(judge|voter|rater|respondent|subject|user)[ _]?(id)?|id|counts?|weights?|freq(uency)?"
    r"|remarks?|comments?|notes?|rank(ing)?|place|position",
    re.I,
)
_REPEATED_HEADING = re.compile(r"(.+)(\.\d+|_duplicated_\d+)")
"""What pandas and Polars call a column whose heading occurred before."""


def _refuse_column(names: Sequence[Any], cells: Cells, suspects: Iterable[int], kind: str) -> None:
    """Raise for a column with no heading, a heading such as "id", or else the first suspect.

    `kind` says what each column should be: an "item" or a "place".
    """
    way_out = "pass the items' columns as items=" if kind == "item" else "list the labels in items="
    if unnamed := [i for i, name in enumerate(names) if not has_heading(name)]:
        raise ValueError(
            f"Column {unnamed[0]} has no heading, and was read as {names[unnamed[0]]!r}. If it is "
            f"an index that was saved with the table, drop it. Otherwise {way_out}."
        )
    by_name = [i for i, name in enumerate(names) if _NO_ITEM.fullmatch(str(name))]
    for i in by_name or suspects:
        name, is_full = names[i], bool(cells.codes[:, i].all())
        uses = f"Pass event={name!r} if it names the rows, or counts={name!r} if it counts them. "
        turn = "If the rows are the items, transpose the table. " * (kind == "item")
        raise ValueError(
            f"The column {name!r} does not look like one {kind} among the others. {turn}"
            f"{uses * is_full}If it is a total or a remark, drop it, or {way_out}."
        )


def _is_shared(codes: np.ndarray) -> np.ndarray:
    """For each column, whether it has a code other than 0 that another column has too."""
    distinct = [np.setdiff1d(column, 0) for column in codes.T]
    times = np.bincount(np.concatenate([[0], *distinct]))
    return np.array([np.any(times[own] > 1) for own in distinct], bool)


def refuse_stray_labels(names: Sequence[Any], cells: Cells) -> None:
    """In a table of orderings, raise for a column that shares no label with the others."""
    places: list[Any] = list(map(place_named, names))
    if (None not in places and places != sorted(places)) or (
        places[:1] == [None] and places[-1] == 1
    ):
        raise ValueError(
            f"The columns {listed(names)} name places, but are not in order. Put the best first."
        )
    codes, types = cells.codes, cells.map(type, object)
    is_numbered = np.isin(types, np.array([int, type(None)], object)).all()
    is_alike = (types[:1] == types[:1].T).sum(1) > 1 if len(codes) else True
    is_like_rest = (codes == codes.max(0, initial=0)) | ((codes == 0) & is_numbered)
    is_unanimous = is_like_rest.all(0) & (is_alike | is_numbered)
    has_ties = np.isin(types, np.array([tuple, frozenset], object)).any(0)
    is_stray = codes.any(0) & ~(_is_shared(codes) | is_unanimous | has_ties)
    _refuse_column(names, cells, np.flatnonzero(is_stray).tolist(), "place")


def _are_places(numbers: _Numbers, with_ties: bool = True) -> np.ndarray:
    """Which rows hold places counted from 1."""
    if with_ties:
        return count_from_one(len(numbers), np.indices(numbers.shape)[0].ravel(), numbers.ravel())
    ordered = np.sort(numbers, 1)
    return np.all((ordered == np.arange(1, numbers.shape[1] + 1)) | ~np.isfinite(ordered), 1)


def _is_summary(line: np.ndarray, others: _Numbers) -> bool:
    """Whether the line is the other lines' sum; or, if it has fractions, their mean or extreme."""
    total, count = np.where(np.isfinite(others), others, 0).sum(0), np.isfinite(others).sum(0)
    means = [np.round(total / np.maximum(count, 1), digits) for digits in (1, 2, 3, 4, 12)]
    means += [np.fmax.reduce(others), np.fmin.reduce(others)] * (len(line) > 2 < len(others))
    is_varied = bool(np.any(np.isfinite(others) & (others != line), 1).all())
    summaries = [total, *(means if np.any(line % 1 > 0) else ())]
    return is_varied and any(np.allclose(line, own, 1e-6, 0) for own in summaries)


def _stray_columns(cells: Cells, numbers: _Numbers, kind: np.ndarray) -> Iterator[int]:
    """The columns that are probably not items, the surest first."""
    (rows, m), is_text = numbers.shape, kind == Kind.TEXT
    is_wordy = is_text.sum(0) > np.isfinite(numbers).sum(0)
    if is_wordy.any():
        is_wordy &= ~_is_shared(np.where(is_text, cells.codes, 0))
    yield from np.flatnonzero(is_wordy | ~cells.codes.any(0)).tolist()
    if m < 3 or rows < 2 or np.any(is_text | (kind == Kind.PLUS)):
        return
    numbers = np.where((numbers > 0) | ~np.any(numbers % 1 > 0) & (numbers == 0), numbers, np.nan)
    is_large = np.any(np.isfinite(numbers) & (numbers > m), 0)
    for with_ties in (False, True)[rows < 3 :]:
        if (is_places := _are_places(numbers, with_ties)).all():
            return
        # A few odd rows rule most columns out, before the whole table is looked at again.
        odd, needed = numbers[~is_places][:8], max(0.75, is_places.mean() + 0.35)
        for left_out in (is_large, *np.eye(m, dtype=bool)):
            if 0 < left_out.sum() <= m - 2 and all(
                _are_places(own[:, ~left_out], with_ties).mean() >= share
                for own, share in ((odd, 0.5), (numbers, needed))
            ):
                yield int(np.argmax(left_out))


def _stray_scores(numbers: _Numbers) -> Iterator[int]:
    """Columns that number the rows, that sum the others up, or that dwarf them as an id does."""
    if min(numbers.shape) < 2 or _are_places(numbers[:1000]).mean() > 0.5:
        return
    known = np.where(np.isfinite(numbers), numbers, 0)
    steps = np.diff(np.sort(numbers, 0) if len(numbers) > 5 else numbers, axis=0)
    is_serial = np.all(steps == 1, 0) & (len(numbers) > 2)
    is_large = np.all(2 * known > np.abs(known).sum(1, keepdims=True), 0) & (len(numbers) > 2)
    yield from np.flatnonzero(is_serial | (is_large & (numbers.shape[1] > 2))).tolist()
    for i in (0, numbers.shape[1] - 2, numbers.shape[1] - 1) if numbers.shape[1] > 2 else ():
        others = numbers.T[:i] if i else numbers.T[1:]
        yield from [i] * (len(others) > 1 and _is_summary(numbers[:, i], others))


@np.errstate(invalid="ignore")
def refuse_stray_places(names: Sequence[Any], cells: Cells, numbers: _Numbers, kind: Any) -> None:
    """In a table of places or scores, raise for a column that is not an item."""
    for name in names:
        if place_named(name) == 2 and as_number(name) is None and 1 in map(place_named, names):
            raise ValueError(
                f"The columns {listed(names)} look like places. If each cell names the item in "
                "that place, use RankData.from_orderings. If they are items, list them in items=."
            )
        if (found := _REPEATED_HEADING.fullmatch(str(name))) and found[1] in names:
            raise ValueError(
                f"The column {name!r} looks like a second {found[1]!r}. If both are items, pass "
                "items= with the names of all the items' columns."
            )
    _refuse_column(names, cells, _stray_columns(cells, numbers, kind), "item")
    _refuse_column(names, cells, _stray_scores(numbers), "item")


@np.errstate(invalid="ignore")
def summary_row(numbers: _Numbers) -> int | None:
    """The number of a row near the end that sums or averages those above it, and is not places."""
    for row in range(max(len(numbers) - 3, 2), len(numbers)):
        if not _are_places(numbers[[row]])[0] and _is_summary(numbers[row], numbers[:row]):
            return row
    return None
