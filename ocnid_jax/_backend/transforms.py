"""JAX's transformations and indexed updates, which on NumPy are plain Python."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from . import numpy_lax
from .library import state

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _only_in_jax(transform: Callable[..., Any], function: _Function, **options: Any) -> _Function:
    """A function that runs transformed on JAX, and as it is on NumPy."""
    transformed = transform(function, **options)

    @functools.wraps(function)
    def either(*arguments: Any, **keywords: Any) -> Any:
        return (function if state.on_numpy else transformed)(*arguments, **keywords)

    return either  # type: ignore[return-value]


def jit(function: _Function, **options: Any) -> _Function:
    """`jax.jit`, for a part of a program that should be traced only once."""
    return _only_in_jax(jax.jit, function, **options)


def checkpoint(function: _Function) -> _Function:
    return _only_in_jax(jax.checkpoint, function)


class custom_jvp(jax.custom_jvp):
    """`jax.custom_jvp`. On NumPy it calls the plain function."""

    def __call__(self, *arguments: Any) -> Any:
        return self.fun(*arguments) if state.on_numpy else super().__call__(*arguments)


def vmap(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jax.vmap` over the first axis of every argument. On NumPy it is a loop."""
    if not state.on_numpy:
        # JAX 0.12 fails when a mapped NumPy array reaches a custom_jvp under jit.
        return lambda *arguments: jax.vmap(function)(*jax.tree.map(jnp.asarray, arguments))
    return lambda *arguments: numpy_lax.map(lambda entry: function(*entry), arguments)


@dataclasses.dataclass
class _Entries:
    """NumPy's counterpart of `x.at[place]`. Its methods change the array and return it."""

    array: np.ndarray
    place: Any

    def _update(self, function: np.ufunc | None, values: Any, mode: str = "", **_: Any) -> Any:
        array, place = self.array, self.place
        if mode == "drop":
            values = np.broadcast_to(values, place.shape + array.shape[1:])[place < len(array)]
            place = place[place < len(array)]
        if function is None:
            array[place] = values
        elif isinstance(place, int | np.integer):
            array[place] = function(array[place], values)
        else:
            function.at(array, place, values)
        return array

    set = functools.partialmethod(_update, None)
    add = functools.partialmethod(_update, np.add)
    max = functools.partialmethod(_update, np.maximum)
    min = functools.partialmethod(_update, np.minimum)


class _Indexer:
    """NumPy's counterpart of `x.at`."""

    def __init__(self, array: np.ndarray) -> None:
        self._array = array

    def __getitem__(self, place: Any) -> _Entries:
        return _Entries(self._array, place)


def updating(x: Any, in_place: bool = False) -> Any:
    """`x.at`. NumPy copies x unless told `in_place`, which is safe for the state of a loop."""
    if not state.on_numpy:
        return jnp.asarray(x).at
    return _Indexer(x if in_place else np.array(x))
