"""NumPy as `jax.numpy`: the functions here differ, and all others are NumPy's own."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .library import state

# Only three common functions are counted, so these costs include the arithmetic around them.
_SECONDS_A_CALL, _SECONDS_A_VALUE = 1.3e-5, 8e-9


def __getattr__(name: str) -> Any:
    return globals().setdefault(name, getattr(np, name))


def _counted(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, made to add its estimated cost to this thread's work."""

    def counting(*arguments: Any) -> Any:
        found = function(*arguments)
        state.work += _SECONDS_A_CALL + _SECONDS_A_VALUE * found.size
        return found

    return counting


where, maximum, exp = _counted(np.where), _counted(np.maximum), _counted(np.exp)


def clip(x: Any, low: Any, high: Any) -> Any:
    """`np.clip`, but several times as fast on small arrays."""
    return np.minimum(np.maximum(x, low), high)


def argsort(x: Any, axis: int = -1) -> Any:
    return np.argsort(x, axis, stable=True)


def unique(x: Any, size: int) -> Any:
    """The `size` smallest distinct values, padded with the smallest, as in `jnp.unique`."""
    distinct = np.unique(x)[:size]
    return np.pad(distinct, (0, size - len(distinct)), constant_values=distinct[0])


def matmul(a: Any, b: Any, precision: Any) -> Any:
    return np.matmul(a, b)


def tensordot(a: Any, b: Any, axes: int, precision: Any) -> Any:
    return np.tensordot(a, b, axes)
