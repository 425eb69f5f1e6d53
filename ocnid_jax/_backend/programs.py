"""When to compile a function that NumPy could run, and which compiled programs to keep.

A *program* is a function compiled for one *kind* of call: one structure, shape and dtype of its
arguments. Each kind runs on NumPy until the work done there would have paid for compiling it.
"""

import contextlib
import dataclasses
import functools
import inspect
import math
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import numpy as np

from .library import TooMuchWork, setting, state, using_jax

_Function = TypeVar("_Function", bound=Callable[..., Any])

MOST_KEPT = 32
"""Each program holds some 300 to 500 memory maps, and Linux ends a process that has 65,530."""
_MOST_REMEMBERED = 512
_MANY_CALLS, _WEIGHT_AFTER_MANY_CALLS = 100, 5
"""A call made so many times will probably be made many more, so its work then counts for more."""
_SECONDS_A_CALL = 1e-4
_SECONDS_A_VALUE = 1e-6
"""The cost assumed in advance for each value of the largest input.

A call with no loop cannot be stopped part way, and NumPy would fill the memory.
"""
_seconds_to_compile = 2.5


@contextlib.contextmanager
def compiling_after(seconds: float) -> Iterator[None]:
    """A context in which concrete calls compile after so much work; for tests, 0 or infinity."""
    global _seconds_to_compile
    before, _seconds_to_compile = _seconds_to_compile, seconds
    try:
        yield
    finally:
        _seconds_to_compile = before


def _kind(function: Callable[..., Any], arguments: Any) -> tuple[Any, ...]:
    """A hashable key of all that a compiled program depends on."""
    leaves, structure = jax.tree.flatten(arguments)
    shapes = ((x.shape, x.dtype) if hasattr(x, "shape") else type(x) for x in leaves)
    return function, structure, *shapes


@functools.lru_cache(MOST_KEPT)
def _jitted(kind: tuple[Any, ...]) -> Callable[..., Any]:
    # JAX's caches refer weakly to the function, so a copy of it takes its program when it goes.
    return jax.jit(functools.wraps(kind[0])(functools.partial(kind[0])))


def compiled(function: Callable[..., Any], *arguments: Any) -> Any:
    """`jax.jit(function)(*arguments)`. On NumPy its results are NumPy's arrays."""
    kind = _kind(function, arguments)
    if not state.on_numpy:
        return _jitted(kind)(*arguments)
    jitted = state.in_use.get(kind) or state.in_use.setdefault(kind, _jitted(kind))
    state.work += _SECONDS_A_CALL
    with using_jax():
        return jax.tree.map(np.asarray, jitted(*arguments))


@dataclasses.dataclass(eq=False)
class _Work:
    """What NumPy has done so far for calls of one kind."""

    seconds: float = 0.0
    calls: int = 0
    """Public calls, each of which may run the program many times."""


@functools.lru_cache(_MOST_REMEMBERED)
def _work_done(kind: tuple[Any, ...]) -> _Work:
    return _Work()


def forget_work() -> None:
    """Start the counts again, so that one test's choices do not depend on another's."""
    _work_done.cache_clear()


def is_large(arguments: Any, values: int = 0, compile_cost: float = 1) -> bool:
    """Whether the largest argument, or a result of so many values, is alone worth compiling for."""
    largest = max([values, *map(np.size, jax.tree.leaves(arguments))])
    return largest * _SECONDS_A_VALUE >= compile_cost * _seconds_to_compile


def try_numpy(kind: Any, run: Callable[[], Any], compile_cost: float = 1) -> Any | None:
    """What `run` gives on NumPy, or None if calls of this kind are now worth compiling.

    `kind` is a function and its arguments. `compile_cost` is as for `program`.
    """
    if not state.may_compile or state.deadline < math.inf:  # Then an outer program decides.
        return run()
    done, start, allowed = _work_done(_kind(*kind)), state.work, compile_cost * _seconds_to_compile
    if done.seconds >= allowed or is_large(kind[1], compile_cost=compile_cost):
        return None
    try:
        with setting(deadline=start + allowed - done.seconds):
            found = run()
    except TooMuchWork:
        done.seconds = allowed
        return None
    done.seconds += (state.work - start) * (
        _WEIGHT_AFTER_MANY_CALLS if done.calls >= _MANY_CALLS else 1
    )
    done.calls += done not in state.in_use
    state.in_use[done] = None
    return found


@jax.tree_util.register_static
class _Static(tuple):
    """An argument that belongs to a program's structure."""


def program(*static: str, compile_cost: float = 1) -> Callable[[_Function], _Function]:
    """A decorator like `jax.jit`, with these arguments static. On NumPy it compiles if that pays.

    `compile_cost` is its time to compile, relative to that of a whole sampler or quadrature.
    """

    def decorate(function: _Function) -> _Function:
        static_positions = [
            list(inspect.signature(function).parameters).index(name) for name in static
        ]

        @functools.wraps(function)
        def unwrapping(*arguments: Any) -> Any:
            return function(*(x[0] if type(x) is _Static else x for x in arguments))

        @functools.wraps(function)
        def run(*given: Any) -> Any:
            arguments = [_Static([x]) if i in static_positions else x for i, x in enumerate(given)]
            if state.on_numpy:
                directly = functools.partial(function, *given)
                found = try_numpy((unwrapping, arguments), directly, compile_cost)
                if found is not None:
                    return found
            return compiled(unwrapping, *arguments)

        return run  # type: ignore[return-value]

    return decorate
