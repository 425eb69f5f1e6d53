"""The direct sampler driven from Python, for concrete calls on CPU.

It gives the draws that the scheduler would. But its programs depend neither on the number of draws
nor, thanks to padding, on the order or m exactly; the audit compiles only once a draw needs it;
and blocks of draws run on all cores.
"""

import functools
import math
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._components.chain import Chain
from .._engines import streams
from .._engines.direct.proposals import AnyTable, audited, cpu_chunk, propose, unaudited
from .._engines.scheduler import Request, out_of_patience
from .programs import Effort, Program

_CHUNKS_A_BLOCK = 32
_audit = Program(audited)


@jax.jit
def _propose(chain: Chain, table: AnyTable | None, key: streams.Keys, counters: Array) -> Any:
    """Each lane folds its draw, problem and round into the key; a negative counter is skipped."""

    def fold(keys: streams.Keys, counter: Array) -> tuple[streams.Keys, None]:
        return jnp.where(counter[None] < 0, keys, streams.fold(keys, counter)), None

    keys = jax.lax.scan(fold, jnp.broadcast_to(key[:, None], (2, counters.shape[1])), counters)[0]
    proposals = propose(chain, table, keys)
    return proposals, *unaudited(chain, proposals)


class Run:
    """All the draws of one problem."""

    def __init__(
        self, chain: Chain, table: AnyTable | None, request: Request, problem: int
    ) -> None:
        self._chain, self._request, self._problem = chain, request, problem
        chain = chain if table is None else chain.padded(len(table.levels))
        self._inputs = chain, table, request.key
        self._lanes = request.chunk_size or cpu_chunk(chain.size, table is not None)
        self._halted = threading.Event()

    def fill(self, x: np.ndarray, fault: np.ndarray, patience: int) -> None:
        """Write the draws into x [n, m], and their faults. Those given up on keep theirs."""
        n, wide = len(x), jax.dtypes.canonicalize_dtype(float) == np.float64
        if n > self._lanes:  # It is worth moving them once and for all.
            self._inputs = jax.device_put(self._inputs)
        workers = max(min(_cores(), n // self._lanes), 1)
        blocks = workers * (1 + n // (workers * self._lanes * _CHUNKS_A_BLOCK))

        def drain(block: int) -> None:
            draws = np.arange(n * block // blocks, n * (block + 1) // blocks)
            with jax.enable_x64(wide):  # The setting may be the calling thread's own.
                self._drain(x, fault, patience, draws)

        with ThreadPoolExecutor(workers) as pool:
            try:
                list((pool.map if workers > 1 else map)(drain, range(blocks)))  # type: ignore[operator]
            finally:
                self._halted.set()

    def _drain(self, x: np.ndarray, fault: np.ndarray, patience: int, waiting: np.ndarray) -> None:
        round, finished, retries = 0, 0, 0
        while len(waiting):
            # Spare lanes try the later rounds of the same draws.
            tries, left = max(self._lanes // len(waiting), 1), []
            for start in range(0, len(waiting), self._lanes):
                if self._halted.is_set():
                    return
                draws = waiting[start : start + self._lanes]
                values, faults, rejected = self._attempt(draws, round)
                rejected = rejected[: tries * len(draws)].reshape(tries, -1)
                first, done = rejected.argmin(0), ~rejected.all(0)
                lanes = first * len(draws) + np.arange(len(draws))
                if round == 0 and tries == 1:  # Copying a slice is far cheaper than picking rows.
                    x[draws[0] : draws[-1] + 1] = values.T[: len(draws)]
                else:
                    x[draws] = values.T[lanes]
                lanes = lanes[done]
                fault[draws[done]] = faults[lanes]
                left.append(draws[~done])
                finished += len(lanes)
                retries += first.sum() + tries * len(left[-1])
                failed = self._request.stop_at_fault and faults[lanes].any()
                if failed or out_of_patience(retries, finished, patience):
                    self._halted.set()
            waiting, round = np.concatenate(left), round + tries

    def _attempt(self, draws: np.ndarray, round: int) -> tuple[np.ndarray, ...]:
        tries = -(-self._lanes // len(draws))
        counters = np.empty((3, tries, len(draws)), np.int32)
        counters[0] = draws + self._request.first if self._request.shape else -1
        counters[1], counters[2] = self._problem, round + np.arange(tries)[:, None]
        found, x, doubtful = _propose(*self._inputs, counters.reshape(3, -1)[:, : self._lanes])
        chain, (t, rejected, fault, _) = self._chain, map(np.asarray, found)
        if not chain.tails_are_accurate or (np.asarray(doubtful) & ~rejected).any():
            is_rare = chain.tails_are_accurate and chain.size <= 16
            effort, own = (
                Effort(0 if is_rare else math.inf, False),
                found._replace(x=t[: chain.size]),
            )
            x, fault = _audit.on_host(chain.padded(chain.size), effort, own)
        return np.asarray(t if x is None else x)[: chain.size], np.asarray(fault), rejected


@functools.cache
def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
