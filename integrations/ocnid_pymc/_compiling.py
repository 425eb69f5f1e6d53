"""Numba's `njit`, with a cache on disk wherever one can be written."""

from collections.abc import Callable
from typing import Any

import numba


def cached_njit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    def compiled(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # Neither this package's folder nor the user's can be written to.
            return numba.njit(**options)(function)

    return compiled
