"""Orderings, places, results and pairs, each read into labelled rows."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._orders.graph import a_cycle
from ..._tables.cells import Cells, as_number
from ..._tables.columns import read_items
from ..._tables.frames import index_of, series_entries
from ..._tables.labels import Label, as_label, refuse_lookalikes, refuse_totals, with_blanks
from ..._tables.table import Table, entries_of, has_names, read_table, same_lengths
from ..rows import Row, Rows, row_of_pairs
from .events import Events, Labelled, read_counts, refuse_too_many
from .numbers import FATES, Conventions, check_choice
from .places import Results, ask
from .strays import refuse_stray_labels, refuse_stray_places, summary_row

_CODES = {-1, 0, "-1", "0"}


def _labels_in_frame(cells: Cells, items: Any) -> Cells:
    return with_blanks(cells, () if items is None else read_items(items))


def _flattened(events: Events, lines: Sequence[Any]) -> tuple[np.ndarray, Cells]:
    """Each line's length, and the cells of all the lines in turn."""
    lines = [
        line if isinstance(line, list | tuple) else entries_of(events.name_of(i), line)
        for i, line in enumerate(lines)
    ]
    cells = Cells.of([list(itertools.chain.from_iterable(lines))])
    return np.fromiter(map(len, lines), int, len(lines)), cells.ravel()


def _ordering_cells(source: Any, items: Any, event: Any, counts: Any) -> tuple[Events, Any, Cells]:
    """The rows of orderings, their lengths, and the cells of all of them in turn."""
    if not has_names(source) and event is None and getattr(source, "ndim", 1) != 2:
        lines, index = entries_of("orderings", source), index_of(source)
        counts = None if counts is None else read_counts(counts, lines, index, lambda: lines)
        numbers = np.arange(len(lines))
        events = Events(index or range(len(lines)), numbers, numbers, counts)
        return events, *_flattened(events, lines)
    table = read_table("orderings", source)
    events = Events.of_table(table, event, counts, skips=table.names is not None)
    columns = table.columns_except(events.columns)
    cells = table.cells[:, columns][events.lines]
    if len(columns) == 1 and (table.names or event is not None):
        if any(isinstance(cell, str | int | float) for cell in cells.distinct()):
            raise ValueError(
                "The orderings are in one column, so each cell must be a list of labels. Split "
                "text first, as by column.str.split('>')."
            )
        return events, *_flattened(events, cells[:, 0].tolist())
    cells = _labels_in_frame(cells, items)
    if table.names is not None and items is None:
        refuse_stray_labels([table.names[i] for i in columns], cells)
    return events, np.full(len(cells), len(columns)), cells.ravel()


def _members(cells: Cells) -> tuple[np.ndarray, Cells]:
    """For each member of each cell, that cell's index and the member's label. A tie has several."""
    cells = cells.compact()
    ties = [x if isinstance(x, tuple | frozenset) else (x,) for x in cells.values]
    sizes = np.array(list(map(len, ties)))
    labels = Cells.of([[as_label(member) for tie in ties for member in tie]]).ravel()
    owner = np.repeat(np.arange(len(cells)), sizes[cells.codes])
    offsets = np.cumsum(sizes)[cells.codes] - np.cumsum(sizes[cells.codes])
    return owner, labels[np.arange(len(owner)) + offsets[owner]]


def _padding(labels: Cells, lengths: np.ndarray, items: Any) -> set[Any]:
    """The values that are padding, and not labels.

    Our arrays of indices end in -1s, and R's orderings in 0s.
    """
    if items is not None:
        return {None, *_CODES} - set(read_items(items))
    numbers = [label for label in labels.distinct() if as_number(label) is not None]
    if set(numbers) <= _CODES and len(numbers) < len(labels.distinct()):
        return {None, *_CODES}
    if not all(isinstance(label, int) and label >= -1 for label in labels.distinct()):
        return {None}
    m, width = max(numbers, default=0), lengths.max(initial=0)
    if not 3 <= width <= m or np.any(lengths != width) or len(labels) != lengths.sum():
        return {None, -1}
    is_zero = labels.map(lambda label: label == 0, bool).reshape(-1, width)
    if not is_zero.any() or np.any(is_zero[:, :-1] > is_zero[:, 1:]):
        return {None, -1}
    if width < m:
        raise ValueError(
            "0 occurs only at the ends of rows, so it could be padding or a label. List all the "
            "labels in items=."
        )
    return {None, -1, 0}


def read_orderings(
    source: Any, items: Any, event: Any, counts: Any, unlisted: Any, exact_labels: bool
) -> Labelled:
    """The data of `RankData.from_orderings`."""
    check_choice("unlisted", unlisted, *FATES, None)
    events, lengths, cells = _ordering_cells(source, items, event, counts)
    place, labels = _members(cells)
    row = np.repeat(events.row.astype(np.int32), lengths)[place]
    is_blank = labels.map(_padding(labels, lengths, items).__contains__, bool)
    if unlisted is None and is_blank.any():
        [code] = labels[[np.argmax(is_blank)]].tolist()
        raise ValueError(
            f"{events.name_of(int(row[np.argmax(is_blank)]))} has a blank"
            f"{f' or {code}' * (code is not None)}, so it leaves an item out. Pass "
            f"{ask('unlisted={!r}'.format)}. If that is a label, list all the labels in items=."
        )
    is_hole = is_blank[:-1] & ~is_blank[1:] & (row[:-1] == row[1:]) & (place[:-1] < place[1:])
    if unlisted == "last" and is_hole.any():
        raise ValueError(
            f"{events.name_of(int(row[np.argmax(is_hole)]))} has a blank before an item, so those "
            "that it leaves out cannot all have come last."
        )
    row, labels, place = row[~is_blank], labels[~is_blank], place[~is_blank].astype(float)
    items, item = events.numbered(row, labels, items, exact_labels)
    return events.ranked(items, row, item, place, unlisted)


def _with_categories(rules: Conventions, table: Table, columns: Sequence[int]) -> Conventions:
    """The conventions, with the columns' ordered categories if all have the same ones."""
    orders = {table.categories.get(i) for i in columns}
    return rules.with_categories(orders.pop() or ()) if len(orders) == 1 else rules


def read_places(
    source: Any, items: Any, event: Any, counts: Any, rules: Conventions, exact_labels: bool
) -> Labelled:
    """The data of `RankData.from_places`."""
    table = read_table("table", source)
    events = Events.of_table(table, event, counts, skips=table.names is not None)
    columns = table.columns_except(events.columns)
    if items is not None:
        names: Any = read_items(items)
        columns = [table.find("items", name) for name in names] if table.names else columns
        same_lengths({"items": names, "a row": columns})
    else:
        names = [table.names[i] for i in columns] if table.names else range(len(columns))
    if not len(events.names):
        raise ValueError("The data have no rows.")
    refuse_too_many(len(events.names), len(columns))
    cells = table.cells[:, columns][events.lines]
    rules = _with_categories(rules, table, columns)
    number, kind = rules.read(cells)
    if not exact_labels:
        refuse_totals("row", events.names)
        refuse_totals("column", names if items is None else ())
        refuse_lookalikes("columns", names if items is None else ())
    if (total := summary_row(number)) is not None:
        raise ValueError(
            f"{events.name_of(total)} sums up the rows above it. Drop it; or, if "
            "it is a result, move it to the top."
        )
    if items is None and table.names:
        refuse_stray_places(names, cells, number, kind)
    row, item = np.indices(number.shape, np.int32).reshape(2, -1)
    names = read_items(names, "The table's heading")
    labels = Cells.of([names])[item, 0]
    entries = row, labels, cells.ravel(), number.ravel(), kind.ravel()
    place = Results(len(cells), *entries, events.name_of).places(rules)
    return events.ranked(events.numbered(row, labels, names, True)[0], row, item, place)


def read_results(
    frame: Any, event: Any, item: Any, place: Any, items: Any, counts: Any, unlisted: Any,
    rules: Conventions, exact_labels: bool,
) -> Labelled:  # fmt: skip
    """The data of `RankData.from_results`."""
    check_choice("unlisted", unlisted, *FATES)
    table = read_table("frame", frame)
    item, column = table.find("item", item), table.find("place", place)
    events = Events.of_table(table, [None] if event is None else event, counts)
    events = events.merged("Line", exact_labels)
    labels = _labels_in_frame(table.cells[events.lines, item].replaced(as_label), items)
    if not labels.codes.all():
        raise ValueError(
            f"Line {events.lines[np.argmin(labels.codes)]} has a blank for its item. If NA is a "
            "name, list all the labels in items=."
        )
    items, item = events.numbered(events.row, labels, items, exact_labels)
    cells, rules = table.cells[events.lines, column], _with_categories(rules, table, [column])
    entries = events.row, labels, cells, *rules.read(cells)
    place = Results(len(events.names), *entries, events.name_of).places(rules, place)
    return events.ranked(items, events.row, item, place, unlisted)


def _partial_order(pairs: np.ndarray, items: Sequence[Label], where: str) -> Row:
    """One judge's row, from pairs of the numbers of a winner and a loser."""
    field, local = np.unique(pairs, return_inverse=True)
    between = list(map(tuple, local.reshape(-1, 2)[:, ::-1].tolist()))
    if cycle := a_cycle(between, len(field)):
        words = " beat ".join(repr(items[field[i]]) for i in reversed(cycle))
        raise ValueError(
            f"{where} has a cycle: {words}. No one set of performances gives that. If each pair "
            "was judged afresh, leave out event=."
        )
    return row_of_pairs(field.tolist(), between)


def read_pairs(
    winners: Any, losers: Any, event: Any, items: Any, counts: Any, exact_labels: bool
) -> Labelled:
    """The data of `RankData.from_pairs`."""
    given = {"winners": winners, "losers": losers} | ({} if event is None else {"event": event})
    headings = [str(getattr(own, "name", None) or name) for name, own in given.items()]
    if len(set(headings)) == len(given):  # Then a line that repeats them can be left out.
        given = dict(zip(headings, given.values(), strict=True))
    table = read_table("pairs", given)
    events = Events.of_table(table, None if event is None else list(given)[2], counts)
    events = events if event is None else events.merged("Pair", exact_labels)
    labels = table.cells[events.lines, :2].replaced(as_label)
    labels = labels if series_entries(winners) is None else _labels_in_frame(labels, items)
    if (has_blank := ~labels.codes.all(1)).any():
        raise ValueError(
            f"Pair {events.lines[np.argmax(has_blank)]} has a blank. Leave out a pair that has no "
            "winner. If NA is a name, list all the labels in items=."
        )
    for i in np.flatnonzero(labels.codes[:, 0] == labels.codes[:, 1])[:1]:
        raise ValueError(f"Pair {events.lines[i]} has {labels[i].tolist()[0]!r} beat itself.")
    row = np.repeat(events.row, 2)
    items, item = events.numbered(row, labels.ravel(), items, exact_labels)
    if event is None:
        return events.ranked(items, row, item, np.tile([1.0, 2.0], len(labels)))
    pairs = item.reshape(-1, 2)[np.argsort(events.row, kind="stable")]
    judges = enumerate(np.split(pairs, np.cumsum(np.bincount(events.row))[:-1]))
    rows = [_partial_order(own, items, events.name_of(i)) for i, own in judges]
    refuse_too_many(len(rows), max(len(field) for field, _ in rows))
    return Labelled(Rows.of(rows), items, events.names, events.row_counts())
