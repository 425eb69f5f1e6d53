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
    on_numpy = False
    may_compile = True
    in_use: Any = None
    """The compiled functions that this call on NumPy has used, and must not lose."""
    work = 0.0
    """In about the seconds that it takes."""
    deadline = math.inf
    """The work at which a loop gives up."""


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
    """A context in which the engines run on NumPy, but for the programs that repay compiling."""
    # The engines compute both sides of a `where`, and expect infinities and NaNs in silence.
    with (
        setting(on_numpy=True, may_compile=may_compile and state.may_compile, in_use={}),
        np.errstate(all="ignore"),
    ):
        yield


def using_jax() -> contextlib.AbstractContextManager[None]:
    return setting(on_numpy=False)


def steps(count: int) -> Iterator[int]:
    """`range(count)`, which gives up as soon as it is on course to miss the deadline."""
    start = state.work
    for done in range(count):
        if done and start + (state.work - start) * count / done > state.deadline:
            raise TooMuchWork
        yield done
