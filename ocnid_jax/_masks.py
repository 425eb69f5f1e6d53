"""Handling of masked arrays, whose masks NumPy, JAX and TFP all drop silently on conversion."""

from typing import Any

import numpy as np


def is_masked(value: Any) -> bool:
    """Whether any entry is masked, in nested lists too."""
    if isinstance(value, list | tuple):
        return any(map(is_masked, value))
    return isinstance(value, np.ma.MaskedArray) and bool(np.ma.is_masked(value))


def filled(value: Any, filler: float) -> Any:
    """The value with the filler at its masked entries, in a dtype that holds the filler."""
    if isinstance(value, list | tuple) and is_masked(value):
        return [filled(part, filler) for part in value]
    if not isinstance(value, np.ma.MaskedArray):
        return value
    if not is_masked(value):
        return value.data
    return np.where(value.mask, np.asarray(filler, np.min_scalar_type(filler)), value.data)


def unmasked(name: str, value: Any) -> Any:
    """The value without its mask. It raises if any entry is masked."""
    if is_masked(value):
        raise ValueError(
            f"{name} has masked entries, which mean nothing here. Fill them in or leave them out."
        )
    return filled(value, 0)
