"""Run many draws in cache-sized chunks, retrying only those that have not finished.

A vmapped while loop keeps every draw busy until the slowest is done. Here each round takes the
unfinished draws from a queue instead. A draw still depends on nothing but its own key.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Bool, Int

from .._faults import Cause, Fault
from .._pytrees import pytree, static
from . import streams

Count = Int[Array, ""]

_ACCELERATOR_CHUNK_VALUES = 2**22
_CHUNKS_A_BLOCK = 64
_GRACE = 16

_fold = jax.jit(streams.fold)


class Outcome(NamedTuple):
    """What an attempt gives for each draw. Every leaf has the draw as its first axis."""

    result: Any
    fault: Fault
    retry: Bool[Array, " n"]


class Job(NamedTuple):
    attempt: Callable[[streams.Keys, Count, Any], Outcome]
    """Takes a chunk's keys, the round, and the chunk's results from the round before."""
    blank: Any
    """The shapes and dtypes of one draw's result."""
    cpu_chunk_values: int
    """Draws times m in a chunk on CPU: enough to hide the cost of a call, and to stay in cache."""
    patience: Array | float | None = None
    """Give up once the retries exceed this many for each finished draw. Without it, `attempt`
    must itself stop asking for retries after a bounded round."""


@pytree
class Request:
    """Which draws to make."""

    key: streams.Keys
    stop_at_fault: Bool[Array, ""] | bool
    """Whether the caller will raise, which makes all work after a fault useless."""
    shape: tuple[int, ...] = static()
    chunk_size: int | None = static(default=None)
    mesh: Mesh | None = static(default=None)
    first: Count | int = 0
    """The number of the first draw, in the sequence that the key defines."""

    def afresh(self, attempt: int) -> "Request":
        """The same draws on uniforms of their own, for an attempt after the first.

        The earlier uniforms are known to have failed, so they are no longer uniform.
        """
        # No draw, problem or round has a negative number.
        return dataclasses.replace(self, key=_fold(self.key, -attempt)) if attempt else self

    def keys(self, index: Int[Array, " n"], problem: Count | None) -> streams.Keys:
        keys = self.key[:, None]
        if self.shape:
            keys = streams.fold(keys, index + jnp.asarray(self.first, index.dtype))
        return keys if problem is None else streams.fold(keys, problem)


def out_of_patience(retries: Any, finished: Any, patience: Any) -> Any:
    return (retries > patience * (finished + _GRACE)) | (retries > 2.0**30)


def default_chunk(m: int, cpu_values: int) -> int:
    on_cpu = jax.default_backend() == "cpu"
    return max((cpu_values if on_cpu else _ACCELERATOR_CHUNK_VALUES) // m // 16, 1) * 16


def run(
    job: Job, request: Request, m: int, problem: Count | None, fault: Fault
) -> tuple[Any, Fault]:
    """All the draws of a request, and their faults. A problem with a `fault` costs no attempts."""
    if request.mesh is None:
        return _run_here(job, request, m, problem, fault)
    axes, share = request.mesh.axis_names, math.prod(request.shape) // request.mesh.size

    def on_one_device() -> tuple[Any, Fault]:
        first = request.first + share * lax.axis_index(axes)
        own = dataclasses.replace(request, shape=(share,), mesh=None, first=first)
        return _run_here(job, own, m, problem, fault)

    # Each device has the whole problem and a queue of its own, so none waits for another.
    split = jax.shard_map(
        on_one_device,
        mesh=request.mesh,
        in_specs=(),
        out_specs=PartitionSpec(axes),
        check_vma=False,
    )
    return split()


def _run_here(
    job: Job, request: Request, m: int, problem: Count | None, fault: Fault
) -> tuple[Any, Fault]:
    n = math.prod(request.shape)
    chunk = max(min(request.chunk_size or default_chunk(m, job.cpu_chunk_values), n), 1)

    def blank(size: int) -> tuple[Any, Fault]:
        result = jax.tree.map(lambda x: jnp.zeros((size, *x.shape), x.dtype), job.blank)
        return result, jnp.full(size, jnp.where(fault == 0, int(Cause.UNFINISHED), fault))

    if n == 0:
        return blank(0)
    # Blocks bound the state that the loops carry, which vmap would copy at every step.
    blocks = -(-n // (chunk * _CHUNKS_A_BLOCK))
    block = -(-n // blocks)

    def fill_block(number: Count, state: tuple[Any, Array]) -> tuple[Any, Array]:
        outputs, halted = state
        start = jnp.minimum(number * block, n - block)
        keys = request.keys(start + jnp.arange(block, dtype=jnp.int32), problem)
        part, halted = _drain(job, keys, blank(block), chunk, halted, request.stop_at_fault)
        place = functools.partial(lax.dynamic_update_slice_in_dim, start_index=start, axis=0)
        return jax.tree.map(place, outputs, part), halted

    return lax.fori_loop(jnp.int32(0), jnp.int32(blocks), fill_block, (blank(n), fault != 0))[0]


class _Queue(NamedTuple):
    draws: Int[Array, " padded"]
    """This round's draws in [read, end), and the next round's in [0, written)."""
    read: Count
    end: Count
    written: Count
    round: Count
    retries: Count


def _drain(
    job: Job, keys: streams.Keys, outputs: Any, chunk: int, halted: Array, stop_at_fault: Any
) -> tuple[Any, Array]:
    n = keys.shape[1]
    lanes = jnp.arange(chunk, dtype=jnp.int32)

    def take_chunk(state: tuple[_Queue, Any, Array]) -> tuple[_Queue, Any, Array]:
        queue, outputs, _ = state
        draws = lax.dynamic_slice_in_dim(queue.draws, queue.read, chunk)
        live = queue.read + lanes < queue.end
        # Idle lanes repeat a live draw, so that they never take longer than it does.
        taken = jnp.where(live, draws, draws[0])
        outcome = job.attempt(
            keys[:, taken], queue.round, jax.tree.map(lambda x: x[taken], outputs[0])
        )
        rows = jnp.where(live, draws, n)
        outputs = jax.tree.map(
            lambda old, new: old.at[rows].set(new, mode="drop"),
            outputs,
            (outcome.result, jnp.where(outcome.retry, int(Cause.UNFINISHED), outcome.fault)),
        )
        retry = live & outcome.retry
        rank = jnp.cumsum(retry.astype(jnp.int32), dtype=jnp.int32)
        slots = jnp.where(retry, queue.written + rank - 1, n + chunk)
        waiting = queue.draws.at[slots].set(draws, mode="drop")
        read, written = queue.read + chunk, queue.written + rank[-1]
        ended = read >= queue.end
        queue = _Queue(
            waiting,
            jnp.where(ended, 0, read),
            jnp.where(ended, written, queue.end),
            jnp.where(ended, 0, written),
            queue.round + ended.astype(jnp.int32),
            queue.retries + rank[-1],
        )
        halted = stop_at_fault & jnp.any(~outcome.retry & (outcome.fault != 0))
        if job.patience is not None:
            finished = n - (queue.end - queue.read + queue.written)
            retries = queue.retries.astype(jnp.float32)
            halted |= out_of_patience(retries, finished.astype(jnp.float32), job.patience)
        return queue, outputs, halted

    zero = jnp.int32(0)
    queue = _Queue(jnp.arange(n + chunk, dtype=jnp.int32), zero, jnp.int32(n), zero, zero, zero)
    _, outputs, halted = lax.while_loop(
        lambda state: (state[0].end > 0) & ~state[2], take_chunk, (queue, outputs, halted)
    )
    return outputs, halted
