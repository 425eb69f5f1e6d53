"""Try again on a larger mesh or table, while a concrete result falls short."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from .._faults import Fault
from .._pytrees import is_concrete

_Size = TypeVar("_Size")


def growing(first: int, factor: int, most: int) -> list[int]:
    """Sizes from `first`, each `factor` times the one before, up to `most`."""
    sizes = [first]
    while sizes[-1] < most:
        sizes.append(min(factor * sizes[-1], most))
    return sizes


def first_that_suffices(
    compute: Callable[[_Size], Any], sizes: Sequence[_Size], falls_short: Callable[[Fault], bool]
) -> Any:
    """The result at the first size that does not fall short, or else at the last.

    A result is a tuple that ends with its fault. If that is traced, no other size is tried.
    """
    for size in sizes:
        found = compute(size)
        if not (is_concrete(found[-1]) and falls_short(found[-1])):
            break
    return found
