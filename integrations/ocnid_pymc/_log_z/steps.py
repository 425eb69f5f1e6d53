"""The steps of a problem's order, read in Numba from one row of integers.

A row is a ranking, or is *encoded* as the library's `_integration/encoding.py` describes. Its
`_orders/steps.py` says what steps are.
"""

from typing import Any

import numpy as np

from .mesh import compiled


@compiled
def steps_in(row: Any, is_encoded: bool, present: Any, m: int) -> tuple[Any, bool]:
    """Each step's component or -1, its two slots and its target; and whether they run from above.

    A ranking with a mistake gives no steps.
    """
    if not is_encoded:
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
    """The number of steps once this one, whose target is a new slot, follows the first `count`."""
    for column, entry in enumerate((site, left, right, count + 1)):
        steps[count, column] = entry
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
