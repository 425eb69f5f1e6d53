"""Orders as arrays of one size, so that unlike rankings can share a batch."""

import numpy as np

from .steps import Steps


def power_of_two(*needs: int) -> int:
    return 1 << (max(needs) - 1).bit_length()


def grown(table: np.ndarray, *shape: int, filler: int = -1) -> np.ndarray:
    larger = np.full(shape, filler, table.dtype)
    larger[tuple(map(slice, table.shape))] = table
    return larger


def padded_steps(steps: Steps, count: int, slots: int) -> Steps:
    """The steps with room for at least so many. What is spare costs only memory."""
    table = grown(steps.table, power_of_two(len(steps.table), count), 5)
    is_root = grown(steps.is_root, power_of_two(len(steps.is_root), slots), filler=False)
    return Steps(steps.is_reversed, table, is_root, np.int32(len(steps.table)))
