"""Which array library this thread is using, and how much work NumPy has done on it.

Work is counted and not timed, so that a script makes the same choices each time that it runs.
"""

import contextlib
import math
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np


class _State(threading.local):
    """The settings of one thread, and the work that it has counted."""

    on_numpy = False
    may_compile = True
    in_use: Any = None
    """What this call on NumPy has used: counts of work, and compiled functions that must last."""
    work = 0.0
    """The work done on NumPy so far, in estimated seconds."""
    deadline = math.inf
    """The value of `work` at which a loop raises `TooMuchWork`."""


state = _State()


class TooMuchWork(Exception):
    """The program that NumPy is running would be done sooner if it were compiled."""


def on_numpy() -> bool:
    return state.on_numpy


@contextlib.contextmanager
def setting(**values: object) -> Iterator[None]:
    """A context in which this thread's state has these values."""
    before = {name: getattr(state, name) for name in values}
    vars(state).update(values)
    try:
        yield
    finally:
        vars(state).update(before)


@contextlib.contextmanager
def using_numpy(may_compile: bool = True) -> Iterator[None]:
    """A context in which code runs on NumPy, except for programs that are worth compiling."""
    # Code written for JAX computes both sides of a `where`, so infinities and NaNs are normal.
    with (
        setting(on_numpy=True, may_compile=may_compile and state.may_compile, in_use={}),
        np.errstate(all="ignore"),
    ):
        yield


def using_jax() -> contextlib.AbstractContextManager[None]:
    """A context in which code runs on JAX, even inside `using_numpy`."""
    return setting(on_numpy=False)


def steps(count: int) -> Iterator[int]:
    """`range(count)`, which raises `TooMuchWork` once it is on course to miss the deadline."""
    start = state.work
    for done in range(count):
        if done and start + (state.work - start) * count / done > state.deadline:
            raise TooMuchWork
        yield done
