"""Orders as rows of integers, the one form that PyTensor, Numba and JAX can all pass around.

For m components, a row holds in turn: the component at each site (m entries), `is_reversed`,
`length`, and the flattened `table`, `is_root` and `pairs` of the order's `Steps`.
"""

from typing import Any

import numpy as np

from .._orders.steps import Steps
from .._rankings.rows import Rows

Sizes = tuple[int, int]
"""The number of steps and of slots that each row has room for."""


def encode(rows: Rows, m: int, upright: bool = False) -> tuple[np.ndarray, Sizes]:
    """One row of integers for each order, and their sizes. Absent components are listed last."""
    site_of = np.full((len(rows), m + 1), m)  # The last column takes the padding, which is -1.
    site_of[np.arange(len(rows))[:, None], rows.sites] = np.arange(rows.sites.shape[1])
    is_reversed, table, is_root, length, pairs = rows.stepped(upright)
    parts: Any = np.argsort(site_of[:, :m]), is_reversed, length, table, is_root, pairs
    flat = np.hstack([np.reshape(part, (len(rows), -1)) for part in parts], dtype=np.int64)
    return flat, (table.shape[1], is_root.shape[1])


def decode(rows: Any, m: int, sizes: Sizes) -> tuple[Any, Steps]:
    """The component at each site and the `Steps`, from rows along the last axis."""
    rows, ends = rows.astype(np.int32), np.cumsum([m + 2, 6 * sizes[0], sizes[1]]).tolist()
    table, is_root, pairs = (rows[:, a:b] for a, b in zip(ends, [*ends[1:], None], strict=True))
    table, pairs = table.reshape(len(rows), -1, 6), pairs.reshape(len(rows), -1, 2)
    return rows[:, :m], Steps(rows[:, m] == 1, table, is_root == 1, rows[:, m + 1], pairs)
