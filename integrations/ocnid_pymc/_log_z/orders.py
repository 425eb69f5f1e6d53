"""Each problem's order as one row of integers, and the steps that Numba reads from it.

A row is a ranking, or is *stepped*: the component at each site, then the leaves of a `Steps`.
The library's `_orders/steps.py` says what steps are.
"""

from typing import Any

import numpy as np

from ocnid_jax._integration import Rows, Steps

from .mesh import compiled

Sizes = tuple[int, int]
"""The room in a stepped row for steps and for slots."""


def stepped_rows(rows: Rows, m: int, upright: bool = False) -> tuple[np.ndarray, Sizes]:
    heights = np.full((len(rows), m + 1), m)
    heights[np.arange(len(rows))[:, None], rows.sites] = np.arange(rows.sites.shape[1])
    steps = rows.stepped(upright)
    parts: Any = (
        np.argsort(heights[:, :m]),
        steps.is_reversed,
        steps.length,
        *steps[1:3],
        steps.pairs,
    )
    flat = np.hstack([np.reshape(part, (len(rows), -1)) for part in parts], dtype=np.int64)
    return flat, (steps.table.shape[1], steps.is_root.shape[1])


def unpacked(rows: Any, m: int, sizes: Sizes) -> tuple[Any, Steps]:
    rows, ends = rows.astype(np.int32), np.cumsum([m + 2, 6 * sizes[0], sizes[1]]).tolist()
    table, is_root, pairs = (rows[:, a:b] for a, b in zip(ends, [*ends[1:], None], strict=True))
    table, pairs = table.reshape(len(rows), -1, 6), pairs.reshape(len(rows), -1, 2)
    return rows[:, :m], Steps(rows[:, m] == 1, table, is_root == 1, rows[:, m + 1], pairs)


@compiled
def steps_in(row: Any, is_stepped: bool, present: Any, m: int) -> tuple[Any, bool]:
    """Each step's component or -1, its two slots and its target; and whether they run from above.

    A ranking with a mistake gives no steps.
    """
    if not is_stepped:
        return _steps_of_ranking(row, present, m), False
    steps = np.empty((row[m + 1], 4), np.int64)
    for number in range(len(steps)):
        for column in range(4):
            steps[number, column] = row[m + 2 + 6 * number + column]
        if steps[number, 0] >= 0:
            steps[number, 0] = row[steps[number, 0]]
    return steps, row[m] == 1


@compiled
def _write(steps: Any, count: int, site: int, left: int, right: int) -> int:
    steps[count, 0], steps[count, 1], steps[count, 2], steps[count, 3] = (
        site,
        left,
        right,
        count + 1,
    )
    return count + 1


@compiled
def _steps_of_ranking(ranking: Any, present: Any, m: int) -> Any:
    steps, named = np.empty((2 * m, 4), np.int64), np.zeros(m, np.bool_)
    placed = count = 0
    for place, item in enumerate(ranking):
        if item == -1:
            continue
        if place > placed or not 0 <= item < m or named[item] or not present[item % len(present)]:
            return steps[:0]
        named[item], placed = True, placed + 1
    for item in range(m):
        if (present[item % len(present)] or not placed) and not named[item]:
            count = _write(steps, count, item, 0, 0)
            if count > 1 and placed:
                count = _write(steps, count, -1, count, count - 1)
    for place in range(placed - 1, -1, -1):
        count = _write(steps, count, ranking[place], count, 0)
    return steps[:count]
