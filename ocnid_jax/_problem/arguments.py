"""Checks of the arguments that the public functions share."""

import operator
from typing import Any


def one_of(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {choices}, not {value!r}.")


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    """The value as a Python integer. It is an error unless it lies from `low` to `high`."""
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be a Python integer, not {value!r}.") from None
    if not low <= number <= high:
        raise ValueError(f"{name} must be between {low:,} and {high:,}, not {number:,}.")
    return number
