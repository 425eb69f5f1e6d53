"""Many draws on a CPU: one program for a *piece* of draws, run as often as needed, on all cores."""

import dataclasses
import functools
import math
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from .._backend import on_numpy, try_numpy, using_jax
from .._faults import Fault
from .._problem.problem import Problem
from .scheduler import Request

MOST_PROBLEMS = 16
"""A larger batch is not split into pieces: it is one program of its own shape."""
_CHUNKS_PER_PIECE, _MOST_VALUES = 24, 2**23
_SMALLEST_PIECE = 256

Sampler = Callable[..., tuple[Any, Fault]]
"""A program of a problem, a request and more, whose results lead with the request's shape."""


def in_pieces(
    sampler: Sampler, problem: Problem, request: Request, *inputs: Any, chunk: int
) -> tuple[Any, Fault]:
    """The result of `sampler(problem, request, *inputs)`, made in pieces if that is faster.

    A piece has room for some multiple of `chunk` draws, so one compiled program serves many numbers
    of them.
    """
    n, whole = math.prod(request.shape), functools.partial(sampler, problem, request, *inputs)
    if not (on_numpy() and request.shape and n and 0 < problem.count <= MOST_PROBLEMS):
        return whole()
    # A small call that repeats would spend longer on clearing a large piece than on its draws.
    chunks = min(max(_MOST_VALUES // (chunk * problem.count * problem.size), 2), _CHUNKS_PER_PIECE)
    size = (
        chunk * chunks
        if n > chunk
        else chunk
        if n > _SMALLEST_PIECE
        else min(_SMALLEST_PIECE, chunk)
    )
    piece = dataclasses.replace(request, shape=(size,))
    if (found := try_numpy((sampler, (problem, piece, inputs)), whole)) is not None:
        return found
    found = _on_all_cores(sampler, problem, piece, inputs, n, max(min(_cores(), n // chunk), 1))
    return jax.tree.map(lambda x: x.reshape(*request.shape, *x.shape[1:]), found)


def _on_all_cores(
    sampler: Sampler, problem: Problem, piece: Request, inputs: Any, n: int, workers: int
) -> tuple[Any, Fault]:
    """The results for n draws along one axis, from pieces that are shared among threads."""
    is_x64, halted = jax.dtypes.canonicalize_dtype(float) == np.float64, threading.Event()

    def draw(start: int, count: int) -> Any:
        first = np.int32(piece.first + start)
        own = dataclasses.replace(piece, first=first, count=np.int32(count))  # type: ignore[arg-type]
        with using_jax(), jax.enable_x64(is_x64):  # Each thread has its own settings.
            return jax.tree.map(np.asarray, sampler(problem, own, *inputs))

    if workers == 1 and n <= piece.shape[0]:
        return jax.tree.map(lambda x: x[:n], draw(0, n))
    inputs = jax.tree.map(lambda x: jax.device_put(x) if np.ndim(x) else x, inputs)
    blank = draw(0, 0)  # It compiles here, and not in each thread.
    found = jax.tree.map(lambda x: np.empty((n, *x.shape[1:]), x.dtype), blank)
    pieces = workers * -(-n // (workers * piece.shape[0]))

    def fill(number: int) -> None:
        start, stop = n * number // pieces, n * (number + 1) // pieces
        part = blank if halted.is_set() else draw(start, stop - start)
        for whole, own in zip(*map(jax.tree.leaves, (found, part)), strict=True):
            whole[start:stop] = own[: stop - start]
        if piece.stop_at_fault and problem.count == 1 and found[1][start:stop].any():
            halted.set()

    with ThreadPoolExecutor(workers) as pool:
        try:
            list(pool.map(fill, range(pieces)))
        finally:
            halted.set()
    return found


@functools.cache
def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
