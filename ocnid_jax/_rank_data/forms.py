"""The four forms of ranking data, each read into labelled rows."""

import collections
import itertools
from collections.abc import Callable, Iterable, Sequence, Set
from typing import Any, NamedTuple

import numpy as np

from .._frames import index_of
from .._orders.graph import a_cycle
from .._orders.rows import MAX_CELLS, TOO_WIDE, Row, Rows, TooWide, row_of_pairs, row_of_ties
from .cells import Label, as_label, as_number, listed, plain, with_blanks
from .places import ABSENT, LAST, Conventions, Ties, ask, choice
from .strays import refuse_stray_labels, refuse_stray_places
from .tables import Table, as_list, has_names, read_table, same_lengths


class Labelled(NamedTuple):
    rows: Rows
    items: tuple[Label, ...]
    events: tuple[Any, ...]
    counts: np.ndarray


def row_name(events: Sequence[Any], number: int) -> str:
    return f"Row {number}" + f" ({events[number]!r})" * (events[number] != number)


def _given_items(items: Any) -> tuple[Label, ...]:
    labels = [as_label(item, "items") for item in as_list("items", items)]
    if None in labels:
        raise ValueError("items has a blank label.")
    _refuse_repeats(labels, "items")
    return tuple(labels)  # type: ignore[arg-type]


def _refuse_repeats(labels: Sequence[Any], where: str) -> None:
    if len(set(labels)) < len(labels):
        [(label, times)] = collections.Counter(labels).most_common(1)
        raise ValueError(f"{where} names {label!r} {times} times.")


def _items(rows: Sequence[Iterable[Label]], given: Any, events: Sequence[Any]) -> dict[Label, int]:
    """Each label's number: as given, or else sorted, so that the rows' order has no effect."""
    found = set(itertools.chain.from_iterable(rows))
    if given is None:
        if twins := [x for x in found if not isinstance(x, str) and str(x) in found]:
            raise ValueError(
                f"The labels hold both {twins[0]!r} and {str(twins[0])!r}. Give all one type."
            )
        given = sorted(found, key=lambda label: (isinstance(label, str), label))
    numbers = {label: number for number, label in enumerate(_given_items(given))}
    if not found <= numbers.keys():
        row, label = next((i, x) for i, own in enumerate(rows) for x in own if x not in numbers)
        raise ValueError(f"{row_name(events, row)} names {label!r}, which is not one of the items.")
    if not numbers:
        raise ValueError("The data name no item.")
    return numbers


def _counts(counts: Any, events: Sequence[Any], lines: Sequence[list[int]] = ()) -> np.ndarray:
    """One for each row; or with `lines`, the same one on each of a row's lines."""
    if counts is None:
        return np.ones(len(events))
    cells, found = list(map(plain, counts)), []
    if not lines:
        same_lengths({"counts": cells, "the data": list(events)})
    for row, own in enumerate(lines or ([i] for i in range(len(cells)))):
        first, *others = {as_number(cells[line]) for line in own}
        if others or first is None or first < 0:
            raise ValueError(
                f"{row_name(events, row)} has the count {listed({cells[line] for line in own})}; "
                "it needs one number that is not negative."
            )
        found.append(first)
    return np.array(found, float)


def _assembled(
    build: Callable[[int], Row], items: Iterable[Label], events: Sequence[Any], counts: np.ndarray
) -> Labelled:
    if not events:
        raise ValueError("The data have no rows.")
    rows, width = [], 0
    for number in range(len(events)):
        try:
            rows.append(build(number))
        except TooWide:
            raise ValueError(f"{row_name(events, number)} {TOO_WIDE}") from None
        if len(events) * (width := max(width, len(rows[-1][0]))) > MAX_CELLS:
            raise ValueError(
                f"{len(events):,} rows, of up to {width:,} items, are past the limit of "
                f"{MAX_CELLS:,} places. Read the data in parts."
            )
    return Labelled(Rows.of(rows), tuple(items), tuple(events), counts)


def _of_ties(
    rows: Sequence[tuple[Ties, list[Label]]],
    named: Sequence[Sequence[Label]],
    given: Any,
    events: Sequence[Any],
    counts: np.ndarray,
    unlisted: str | None = None,
) -> Labelled:
    """Each row has its placed ties and those below them. `named` has its absent items too."""
    for number, own in enumerate(named):
        _refuse_repeats(own, row_name(events, number))
    items = _items(named, given, events)

    def build(number: int) -> Row:
        ties, last = rows[number]
        last = [*last, *(items.keys() - named[number] if unlisted == LAST else ())]
        return row_of_ties([[items[label] for label in tie] for tie in (*ties, last) if tie])

    return _assembled(build, items, events, counts)


def _grouped(keys: Iterable[tuple[int, Any]], what: str) -> dict[Any, list[int]]:
    """The lines of each event, in the order in which events first appear."""
    lines: dict[Any, list[int]] = {}
    for line, key in keys:
        if key is None or (isinstance(key, tuple) and None in key):
            raise ValueError(f"{what} {line} has a blank for its event.")
        lines.setdefault(key, []).append(line)
    return lines


def _keys(table: Table, event: Any) -> tuple[list[int], list[Any]]:
    """The columns that name the events, and each line's event."""
    found = [table.find("event", name) for name in (event if isinstance(event, list) else [event])]
    columns = [table.columns[i] for i in found]
    return found, list(zip(*columns, strict=True)) if len(found) > 1 else columns[0]


def _count_column(table: Table, counts: Any) -> tuple[list[int], list[Any] | None]:
    if not isinstance(counts, str | int):
        return [], None if counts is None else as_list("counts", counts)
    column = table.find("counts", counts)
    return [column], table.columns[column]


def _without(table: Table, event: Any, counts: Any) -> tuple[Table, list[Any], np.ndarray]:
    """A table with a row for each event, less the columns of its events and its counts."""
    taken, given = _count_column(table, counts)
    events = table.row_names or list(range(table.length))
    if event is not None:
        more, events = _keys(table, event)
        taken += more
    kept = [i for i in range(len(table.columns)) if i not in taken]
    # A spreadsheet may save empty lines. A bare array's rows must keep their numbers.
    lines = list(range(table.length))
    if table.names is not None and not (given and not taken):
        lines = [i for i in lines if any(column[i] is not None for column in table.columns)]
    if given is not None:
        same_lengths({"counts": given, "the data": events})
    events, given = (own and [own[i] for i in lines] for own in (events, given))  # type: ignore[assignment]
    columns = [[table.columns[i][line] for line in lines] for i in kept]
    names = table.names and [table.names[i] for i in kept]
    return Table(names, columns), events, _counts(given, events)


def _lines(orderings: Any, items: Any, event: Any, counts: Any) -> tuple[Any, Any, np.ndarray]:
    """The rows of orderings, with their events and counts."""
    if not has_names(orderings) and event is None:
        lines = as_list("orderings", orderings)
        events = index_of(orderings) or list(range(len(lines)))
        return lines, events, _counts(None if counts is None else as_list("counts", counts), events)
    table, events, counts = _without(read_table("orderings", orderings), event, counts)
    if len(table.columns) == 1:
        if any(isinstance(cell, str | int | float) for cell in table.columns[0]):
            raise ValueError(
                "The orderings are in one column, so each cell must be a list of labels. Split "
                "text first, as by column.str.split('>')."
            )
        return table.columns[0], events, counts
    table = table._replace(columns=[with_blanks(own, items) for own in table.columns])
    if items is None and table.names is not None:
        refuse_stray_labels(table)
    return list(zip(*table.columns, strict=True)), events, counts


def _padding(rows: list[list[list[Any]]], items: Any) -> set[Any]:
    """What is no label. Our arrays of indices end in -1s, and R's orderings in 0s."""
    labels = {label for row in rows for tie in row for label in tie} - {None}
    if not all(isinstance(label, int) and label >= -1 for label in labels):
        return {None}
    if items is not None:
        return {None, -1, 0} - set(_given_items(items))
    m = max(labels, default=0)
    has_zeros = [[tie == [0] for tie in row] for row in rows]
    is_padded = all(len(own) == m > 2 and own == sorted(own) for own in has_zeros)
    return {None, -1, 0} if is_padded and not all(map(any, has_zeros)) else {None, -1}


def read_orderings(orderings: Any, items: Any, event: Any, counts: Any, unlisted: Any) -> Labelled:
    choice("unlisted", unlisted, ABSENT, LAST, None)
    lines, events, counts = _lines(orderings, items, event, counts)
    names = [row_name(events, number) for number in range(len(lines))]
    rows = [
        [_tie(entry, name) for entry in as_list(name, line)]
        for name, line in zip(names, lines, strict=True)
    ]
    blanks = _padding(rows, items)
    for number, row in enumerate(rows):
        is_blank = [not set(tie) - blanks for tie in row]
        if unlisted is None and (found := blanks & set(itertools.chain.from_iterable(row))):
            codes = "".join(f" or {code}" for code in found - {None})
            raise ValueError(
                f"{names[number]} has a blank{codes}, so it leaves an item out. Pass "
                f"{ask('unlisted={}')}. If that is a label, list all the labels in items=."
            )
        if unlisted == LAST and is_blank != sorted(is_blank):
            raise ValueError(
                f"{row_name(events, number)} has a blank before an item, so those that it leaves "
                "out cannot all have come last."
            )
        row[:] = [[label for label in tie if label not in blanks] for tie in row]
    named = [list(itertools.chain.from_iterable(row)) for row in rows]
    return _of_ties([(row, []) for row in rows], named, items, events, counts, unlisted)


def _tie(entry: Any, where: str) -> list[Any]:
    is_tie = isinstance(entry, Set | list | tuple) or getattr(entry, "ndim", 0) > 0
    return [as_label(member, where) for member in (entry if is_tie else [entry])]


def read_places(source: Any, items: Any, event: Any, counts: Any, rules: Conventions) -> Labelled:
    table, events, counts = _without(read_table("table", source), event, counts)
    if table.names is None:
        labels = _given_items(range(len(table.columns)) if items is None else items)
        same_lengths({"items": list(labels), "a row": table.columns})
        columns = table.columns
    else:
        if items is None:
            refuse_stray_places(table, rules)
            _refuse_repeats(table.names, "The table's heading")
        labels = _given_items(table.names if items is None else items)
        columns = [table.columns[table.find("items", label)] for label in labels]
    cells = [list(zip(labels, row, strict=True)) for row in zip(*columns, strict=True)]
    rows = rules.ties(cells, lambda number: row_name(events, number))
    return _of_ties(rows, [()] * len(rows), labels, events, counts)


def read_results(
    frame: Any, event: Any, item: Any, place: Any, items: Any, counts: Any, unlisted: Any,
    rules: Conventions,
) -> Labelled:  # fmt: skip
    choice("unlisted", unlisted, ABSENT, LAST)
    table = read_table("frame", frame)
    labels, places = (
        table.columns[table.find(*pair)] for pair in (("item", item), ("place", place))
    )
    labels = with_blanks(labels, items)
    is_used = [any(cell is not None for cell in line) for line in zip(*table.columns, strict=True)]
    lines = _grouped(itertools.compress(enumerate(_keys(table, event)[1]), is_used), "Line")
    events, given = list(lines), _count_column(table, counts)[1]
    for line in itertools.chain.from_iterable(lines.values()):
        if as_label(labels[line], f"Line {line}") is None:
            raise ValueError(f"Line {line} has a blank for its item.")
    if given is not None:
        same_lengths({"counts": given, "the frame": labels})
    named = [[labels[line] for line in own] for own in lines.values()]
    cells = [[(labels[line], places[line]) for line in own] for own in lines.values()]
    rows = rules.ties(cells, lambda number: row_name(events, number))
    return _of_ties(rows, named, items, events, _counts(given, events, [*lines.values()]), unlisted)


def read_pairs(winners: Any, losers: Any, event: Any, items: Any, counts: Any) -> Labelled:
    given = {"winners": winners, "losers": losers, "event": event, "counts": counts}
    lists = {name: as_list(name, own) for name, own in given.items() if own is not None}
    same_lengths(lists)
    pairs: list[Any] = []
    for line, both in enumerate(zip(lists["losers"], lists["winners"], strict=True)):
        pairs.append([as_label(cell, f"Pair {line}") for cell in both])
        if None in pairs[-1]:
            raise ValueError(f"Pair {line} has a blank. Leave out a pair that has no winner.")
        if pairs[-1][0] == pairs[-1][1]:
            raise ValueError(f"Pair {line} has {pairs[-1][0]!r} beat itself.")
    keys = (
        tuple(x) if isinstance(x, list) else plain(x) for x in lists.get("event", range(len(pairs)))
    )
    lines = _grouped(enumerate(keys), "Pair")
    events, members = list(lines), list(lines.values())
    numbers = _items([[x for line in own for x in pairs[line]] for own in members], items, events)

    def build(number: int) -> Row:
        own = [[numbers[label] for label in pairs[line]] for line in members[number]]
        if len(own) == 1:
            return row_of_ties([own[0][1:], own[0][:1]])
        field = sorted(set(itertools.chain.from_iterable(own)))
        local = {item: i for i, item in enumerate(field)}
        between = [(local[low], local[high]) for low, high in own]
        if cycle := a_cycle(between, len(field)):
            words = " beat ".join(repr(list(numbers)[field[i]]) for i in reversed(cycle))
            raise ValueError(
                f"{row_name(events, number)} has a cycle: {words}. No one set of performances "
                "gives that. If each pair was judged afresh, leave out event=."
            )
        return row_of_pairs(field, between)

    return _assembled(build, numbers, events, _counts(lists.get("counts"), events, members))
