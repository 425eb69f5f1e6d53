"""Many draws on a CPU: one compiled block, which serves any number of them, on all cores."""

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
"""A larger batch is one program of its own shape."""
_CHUNKS_A_BLOCK, _MOST_VALUES = 24, 2**23
_FEW = 256

Sampler = Callable[..., tuple[Any, Fault]]
"""A program of a problem, a request and more, whose results lead with the request's shape."""


def in_blocks(
    sampler: Sampler, problem: Problem, request: Request, *inputs: Any, chunk: int
) -> tuple[Any, Fault]:
    """`sampler(problem, request, *inputs)`. A compiled block has room for some chunks of draws."""
    n, whole = math.prod(request.shape), functools.partial(sampler, problem, request, *inputs)
    if not (on_numpy() and request.shape and n and 0 < problem.count <= MOST_PROBLEMS):
        return whole()
    # A small call that repeats would spend longer on clearing a large block than on its draws.
    chunks = min(max(_MOST_VALUES // (chunk * problem.count * problem.size), 2), _CHUNKS_A_BLOCK)
    size = chunk * chunks if n > chunk else chunk if n > _FEW else min(_FEW, chunk)
    block = dataclasses.replace(request, shape=(size,))
    if (found := try_numpy((sampler, (problem, block, inputs)), whole)) is not None:
        return found
    found = _on_all_cores(sampler, problem, block, inputs, n, max(min(_cores(), n // chunk), 1))
    return jax.tree.map(lambda x: x.reshape(*request.shape, *x.shape[1:]), found)


def _on_all_cores(
    sampler: Sampler, problem: Problem, block: Request, inputs: Any, n: int, workers: int
) -> tuple[Any, Fault]:
    is_wide, halted = jax.dtypes.canonicalize_dtype(float) == np.float64, threading.Event()

    def draw(start: int, count: int) -> Any:
        first = np.int32(block.first + start)
        own = dataclasses.replace(block, first=first, count=np.int32(count))  # type: ignore[arg-type]
        with using_jax(), jax.enable_x64(is_wide):  # Each thread has its own settings.
            return jax.tree.map(np.asarray, sampler(problem, own, *inputs))

    if workers == 1 and n <= block.shape[0]:
        return jax.tree.map(lambda x: x[:n], draw(0, n))
    inputs = jax.tree.map(lambda x: jax.device_put(x) if np.ndim(x) else x, inputs)
    blank = draw(0, 0)  # It compiles here, and not in each thread.
    found = jax.tree.map(lambda x: np.empty((n, *x.shape[1:]), x.dtype), blank)
    blocks = workers * -(-n // (workers * block.shape[0]))

    def fill(number: int) -> None:
        start, stop = n * number // blocks, n * (number + 1) // blocks
        part = blank if halted.is_set() else draw(start, stop - start)
        for whole, own in zip(*map(jax.tree.leaves, (found, part)), strict=True):
            whole[start:stop] = own[: stop - start]
        if block.stop_at_fault and problem.count == 1 and found[1][start:stop].any():
            halted.set()

    with ThreadPoolExecutor(workers) as pool:
        try:
            list(pool.map(fill, range(blocks)))
        finally:
            halted.set()
    return found


@functools.cache
def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
