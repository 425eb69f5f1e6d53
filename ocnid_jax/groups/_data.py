"""Users' observations and summary figures, read and checked."""

import datetime
import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .._orders.names import Labels, read_names
from .._tables.cells import Cells, listed, plain
from .._tables.columns import numbers_in, read_items
from .._tables.frames import categories_of
from .._tables.labels import as_label, labels_in, refuse_totals, with_blanks
from .._tables.table import entries_of, read_columns, read_table, same_lengths

ByGroup = Float[np.ndarray, " groups"]
MAX_GROUPS = 500


class Observations(NamedTuple):
    """The rows of a table that have no missing value."""

    names: tuple[str, ...]
    group: Int[np.ndarray, " rows"]
    """Each row's index among the names."""
    columns: list[Float[np.ndarray, " rows"]]
    rows: Int[np.ndarray, " rows"]
    """Each row's number in the table."""
    source: str
    """Words on where they come from, and on the rows that were left out."""

    def totals(self, values: Any = None) -> ByGroup:
        """Each group's sum of the values; by default, its number of rows."""
        return np.bincount(self.group, values, len(self.names)).astype(float)

    @np.errstate(all="ignore")
    def means_and_squares(self) -> tuple[ByGroup, ByGroup]:
        """Each group's mean of the first column, and its sum of squares about that."""
        # About a member of each group, so that one whose values are all equal has exactly none.
        origin = np.zeros(len(self.names))
        origin[self.group] = self.columns[0]
        offsets = self.columns[0] - origin[self.group]
        shift = self.totals(offsets) / self.totals()
        return origin + shift, self.totals((offsets - shift[self.group]) ** 2)


def _label(cell: Any) -> Any:
    """A group's label. That of a date, or of an interval from `pandas.cut`, is its text."""
    is_span = type(cell).__name__ in ("Interval", "Period")
    as_text = is_span or isinstance(cell, datetime.date)
    return as_label(str(cell).removesuffix(" 00:00:00") if as_text else cell)


def _checked(labels: Sequence[Any], what: str) -> tuple[str, ...]:
    if not 0 < len(labels) <= MAX_GROUPS:
        raise ValueError(
            f"{what} has {len(labels):,} groups, and there must be from 1 to {MAX_GROUPS}. "
            "A continuous variable needs bins first, as from pandas.cut."
        )
    return read_names(labels)


def _read_groups(
    title: str, column: Any, entries: Any, names: Any, exact_labels: bool
) -> tuple[list[str], Int[np.ndarray, " rows"], list[str]]:
    """The groups' names, each row's index among them or -1, and any text taken as blank."""
    written = Cells.of([entries]).ravel()
    if getattr(entries, "dtype", None) == np.float32:  # So that 0.1 is not 0.10000000149.
        written = written.replaced(lambda x: float(str(np.float32(x))))
    cells = written.replaced(_label)
    known = [] if names is None else list(map(str, read_items(names, "names")))
    kept = [*known, *(("-", "–") if "+" in cells.values else ())]  # Then a dash is a group too.
    present = cells if exact_labels else with_blanks(cells, kept)
    blanks = sorted(set(map(str, cells.distinct())) - set(map(str, present.distinct())))
    labels = known or list(map(str, labels_in("group", present, exact_labels)))
    if unknown := [label for label in present.distinct() if known and str(label) not in known]:
        raise ValueError(f"{title} holds {listed(unknown)}, which names lacks.")
    if not known and (categories := categories_of(column)):
        places = {str(_label(label)): place for place, label in enumerate(categories)}
        labels.sort(key=lambda label: places.get(label, len(places)))
    numbering = {label: number for number, label in enumerate(labels)}
    index = present.map(lambda x: -1 if x is None else numbering[str(x)], np.int32)
    # Hypotheses will be typed as the data spell them, and not as the labels are normalised.
    spellings = {_label(x): x for x in written.distinct() if isinstance(x, str)}
    return [spellings.get(label, label) for label in labels], index, blanks


def read_observations(
    frame: Any, group: Any, names: Any, exact_labels: bool, **numeric: Any
) -> Observations:
    """The observations in a table. Each keyword in `numeric` gives the name of a column."""
    headings = {"group": group, **numeric}
    given = read_columns("The frame", frame, **headings)
    titles = [f"The {keyword} column {name!r}" for keyword, name in headings.items()]
    entries = list(map(entries_of, titles, given))
    same_lengths(dict(zip(map(repr, headings.values()), entries, strict=True)))
    values = list(map(numbers_in, titles[1:], entries[1:]))
    names, index, blanks = _read_groups(titles[0], given[0], entries[0], names, exact_labels)
    rows = np.flatnonzero((index >= 0) & ~np.isnan(values).any(0))
    source = f"{numeric['outcome']} by {group}, from {len(rows):,} rows"
    if lost := len(index) - len(rows):
        source += f"; {lost:,} more with a missing value {'was' if lost == 1 else 'were'} left out"
    if blanks:
        source += f" ({listed(blanks)} counts as missing, unless exact_labels=True)"
    if not len(rows):
        raise ValueError(f"No row has a value in both {numeric['outcome']!r} and {group!r}.")
    names = _checked(names, titles[0])
    return Observations(names, index[rows], [own[rows] for own in values], rows, source)


def read_figures(
    names: Any, exact_labels: bool, **figures: Any
) -> tuple[tuple[str, ...], list[ByGroup]]:
    """The groups' names, and each summary figure by group. One number serves for all groups."""
    labels = read_items(names, "names")
    if not exact_labels:
        refuse_totals("group", labels)
    listed_names = _checked(list(map(plain, entries_of("names", names))), "names")
    given = {
        keyword: [own] * len(labels) if isinstance(own, numbers.Real) else own
        for keyword, own in figures.items()
    }
    read_table("The figures", {"names": names, **given})  # It checks their lengths and indexes.
    Labels.named("names", labels).joined(*(Labels.along(*pair) for pair in given.items()))
    found = [numbers_in(keyword, entries_of(keyword, own)) for keyword, own in given.items()]
    for keyword, own in zip(given, found, strict=True):
        refuse_groups(listed_names, np.isnan(own), f"{keyword} is missing for {{}}.")
    return listed_names, found


def refuse_groups(names: Sequence[str], is_bad: np.ndarray, message: str) -> None:
    """Raise if any group is bad. Words that name those take the place of {} in the message."""
    if bad := [name for name, own in zip(names, is_bad, strict=True) if own]:
        raise ValueError(message.format(f"the group{'s' * (len(bad) > 1)} {listed(bad)}"))


def is_count(x: np.ndarray) -> np.ndarray:
    return (x >= 0) & (x == np.floor(x))
