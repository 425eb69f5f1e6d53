"""Run many draws in chunks, retrying only those that have not finished.

A vmapped while loop keeps every draw busy until the slowest is done. Here each *round* takes the
unfinished draws from a queue instead. A draw still depends on nothing but its own key.

A *chunk* is the attempts that are made side by side, one in each *lane*. A *wave* is the draws
that share one queue.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Bool, Int

from .._backend import jit, lax, on_numpy, updating, xp
from .._faults import Cause, Fault
from .._memory import copies_that_fit
from .._platform import on_cpu
from .._pytrees import pytree, static
from .._special.scans import shifted, take
from . import streams

Count = Int[Array, ""]

_CHUNKS_PER_WAVE = 64
_ACCELERATOR_CHUNK_VALUES = 2**22
_ACCELERATOR_WAVE_VALUES = 2**27
_FEWEST_CHUNKS = 8
"""On an accelerator, where a round of retries costs a whole chunk however few draws are left."""
_FEWEST_LANES = 1024
"""A narrower chunk would take an accelerator just as long."""
_GRACE_DRAWS = 16
"""Patience counts so many draws as finished from the start, to outlast early bad luck."""

_NUMPY_WIDENING = 4
"""Each of NumPy's operations costs a call from Python, so it takes this many chunks as one."""
_FEWEST_NUMPY_LANES = 256

_fold = jit(streams.fold)


class Outcome(NamedTuple):
    """What an attempt gives for each draw. Every leaf has the draw as its first axis."""

    result: Any
    fault: Fault
    retry: Bool[Array, " n"]


class Job(NamedTuple):
    """What the scheduler needs to know of a sampler."""

    attempt: Callable[[streams.Keys, Int[Array, "*lanes"], Any], Outcome]
    """Takes a chunk's keys, the round, and the chunk's results from the round before."""
    blank: Any
    """The shapes and dtypes of one draw's result."""
    cpu_chunk: int
    """Draws in a chunk on CPU: enough to hide the cost of a call, and to stay in cache."""
    patience: Array | float | None = None
    """Give up once the retries exceed this many for each finished draw. Without it, `attempt`
    must itself stop asking for retries after a bounded round."""

    @property
    def is_rejection(self) -> bool:
        """Whether its rounds are independent, so that a chunk's lanes may take different ones."""
        return self.patience is not None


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
    count: Count | None = None
    """If given, only the first `count` draws are made, so that one program serves any number."""

    def afresh(self, attempt: int) -> "Request":
        """The same request on new uniforms, unless this is attempt 0.

        The earlier uniforms are known to have failed, so they are no longer uniform.
        """
        # No draw, problem or round has a negative number.
        return dataclasses.replace(self, key=_fold(self.key, -attempt)) if attempt else self

    def keys(self, index: Int[Array, " n"], problem: Count | None) -> streams.Keys:
        """The keys of the numbered draws, for the numbered problem if there is a batch."""
        keys = self.key[:, None]
        if self.shape:
            keys = streams.fold(keys, index + xp.asarray(self.first, index.dtype))
        return keys if problem is None else streams.fold(keys, problem)


def _out_of_patience(retries: Any, finished: Any, patience: Any) -> Any:
    """Whether the retries are too many for the finished draws, or nearly too many for int32."""
    return (retries > patience * (finished + _GRACE_DRAWS)) | (retries > 2.0**30)


def _chunk_and_wave(job: Job, n: int, asked: int | None) -> tuple[int, int]:
    """The number of draws in a chunk, and the most in a wave."""
    if on_numpy():  # Short waves soon show whether the whole would repay compiling.
        chunk = asked or max(_NUMPY_WIDENING * job.cpu_chunk, 1)
        return chunk, chunk * _NUMPY_WIDENING
    if on_cpu():
        chunk = min(asked or max(job.cpu_chunk // 16, 1) * 16, n)
        return chunk, chunk * _CHUNKS_PER_WAVE
    values = sum(math.prod(x.shape) for x in jax.tree.leaves(job.blank))
    wanted = min(max(-(-n // _FEWEST_CHUNKS), _FEWEST_LANES), _ACCELERATOR_CHUNK_VALUES // values)
    chunk = min(asked or wanted, n)
    if not asked:
        keys = jax.ShapeDtypeStruct((2, chunk), xp.uint32)
        rounds = jax.ShapeDtypeStruct((chunk,) * job.is_rejection, xp.int32)
        results = jax.eval_shape(functools.partial(_zeros, job, chunk))
        chunk = math.ceil(chunk * min(copies_that_fit(job.attempt, keys, rounds, results), 1))
    return chunk, max(_ACCELERATOR_WAVE_VALUES // values, chunk)


def _zeros(job: Job, size: int) -> Any:
    return jax.tree.map(lambda x: xp.zeros((size, *x.shape), x.dtype), job.blank)


def run(job: Job, request: Request, problem: Count | None, fault: Fault) -> tuple[Any, Fault]:
    """All the draws of a request, and their faults. A problem with a `fault` costs no attempts."""
    if request.mesh is None:
        return _run_on_one_device(job, request, problem, fault)
    axes, share = request.mesh.axis_names, math.prod(request.shape) // request.mesh.size

    def on_one_device() -> tuple[Any, Fault]:
        first = request.first + share * lax.axis_index(axes)
        own = dataclasses.replace(request, shape=(share,), mesh=None, first=first)
        return _run_on_one_device(job, own, problem, fault)

    # Each device has the whole problem and a queue of its own, so none waits for another.
    split = jax.shard_map(
        on_one_device,
        mesh=request.mesh,
        in_specs=(),
        out_specs=PartitionSpec(axes),
        check_vma=False,
    )
    return split()


def _run_on_one_device(
    job: Job, request: Request, problem: Count | None, fault: Fault
) -> tuple[Any, Fault]:
    """`run` with no mesh of devices: one wave after another."""
    n = math.prod(request.shape)

    def blank(size: int) -> tuple[Any, Fault]:
        unfinished = xp.where(fault == 0, int(Cause.UNFINISHED), fault)
        return _zeros(job, size), xp.full(size, unfinished)

    if n == 0:
        return blank(0)
    job = job._replace(attempt=jit(job.attempt))  # Traced once, for its size and for its use.
    chunk, most = _chunk_and_wave(job, n, request.chunk_size)
    # Waves bound the state that the loops carry, which vmap would copy at every step.
    waves = -(-n // most)
    wave = -(-n // waves)

    def fill_wave(number: Count, state: tuple[Any, Array]) -> tuple[Any, Array]:
        outputs, halted = state
        start = xp.minimum(number * wave, n - wave)
        keys = request.keys(start + xp.arange(wave, dtype=xp.int32), problem)
        count = wave if request.count is None else xp.clip(request.count - start, 0, wave)
        part, halted = _run_wave(
            job, keys, blank(wave), xp.int32(count), chunk, halted, request.stop_at_fault
        )
        place = functools.partial(lax.dynamic_update_slice_in_dim, start_index=start, axis=0)
        return jax.tree.map(place, outputs, part), halted

    return lax.fori_loop(xp.int32(0), xp.int32(waves), fill_wave, (blank(n), fault != 0))[0]


class _Queue(NamedTuple):
    """The unfinished draws of a wave, and the counts of its rounds and retries so far."""

    draws: Int[Array, " n"]
    """This round's draws in [read, end), and the next round's in [0, written)."""
    read: Count
    end: Count
    written: Count
    round: Count
    retries: Count


class _Lanes(NamedTuple):
    """What each lane of a chunk works on."""

    draws: Int[Array, " chunk"]
    ahead: Int[Array, " chunk"]
    """How many rounds the lane is ahead of the queue."""
    is_live: Bool[Array, " chunk"]
    tries: Count
    """How many lanes, side by side, each draw has."""

    @classmethod
    def of(cls, queue: _Queue, chunk: int, may_look_ahead: bool) -> "_Lanes":
        """The lanes for the queue's next draws.

        Once a round does not fill a chunk, the spare lanes may try later rounds.
        """
        tries = xp.maximum(chunk // xp.maximum(queue.end, 1), 1) if may_look_ahead else 1
        place, ahead = xp.divmod(xp.arange(chunk, dtype=xp.int32), tries)
        is_live = queue.read + place < queue.end
        # Idle lanes repeat a live draw, so that they never take longer than it does.
        draws = take(queue.draws, queue.read + xp.where(is_live, place, 0))
        return cls(draws, ahead, is_live, xp.int32(tries))

    def reached(self, retry: Bool[Array, " chunk"]) -> Bool[Array, " chunk"]:
        """Which attempts count: those whose draw was rejected in all its earlier lanes."""
        numbers = xp.arange(len(retry), dtype=xp.int32)
        last_finished = shifted(lax.cummax(xp.where(retry, -1, numbers)), -1)
        return self.is_live & (last_finished < numbers - self.ahead)


def _run_wave(
    job: Job,
    keys: streams.Keys,
    outputs: Any,
    count: Count,
    chunk: int,
    halted: Array,
    stop_at_fault: Any,
) -> tuple[Any, Array]:
    """`outputs` with the first `count` draws and their faults filled in; and whether to halt."""
    n = keys.shape[1]

    def put(array: Array, places: Array, where: Array, values: Array) -> Array:
        # Writes that are to be dropped go past the end, each to a place of its own.
        places = xp.where(where, places, n + xp.arange(len(places), dtype=xp.int32))
        return updating(array, in_place=True)[places].set(values, mode="drop", unique_indices=True)

    def take_chunk(state: tuple[_Queue, Any, Array]) -> tuple[_Queue, Any, Array]:
        queue, outputs, _ = state
        width = chunk
        if on_numpy():  # Its shapes are free to change.
            width = min(
                chunk, max(int(queue.end - queue.read), _FEWEST_NUMPY_LANES * job.is_rejection)
            )
        lanes = _Lanes.of(queue, width, job.is_rejection)
        outcome = job.attempt(
            keys[:, lanes.draws],
            queue.round + lanes.ahead if job.is_rejection else queue.round,
            jax.tree.map(lambda x: x[lanes.draws], outputs[0]),
        )
        reached = lanes.reached(outcome.retry)
        is_latest = reached & (~outcome.retry | (lanes.ahead == lanes.tries - 1))
        outputs = jax.tree.map(
            lambda old, new: put(old, lanes.draws, is_latest, new),
            outputs,
            (outcome.result, xp.where(outcome.retry, int(Cause.UNFINISHED), outcome.fault)),
        )
        retry = is_latest & outcome.retry
        rank = xp.cumsum(retry.astype(xp.int32), dtype=xp.int32)
        waiting = put(queue.draws, queue.written + rank - 1, retry, lanes.draws)
        read, written = queue.read + width, queue.written + rank[-1]
        ended = read >= queue.end
        queue = _Queue(
            waiting,
            xp.where(ended, 0, read),
            xp.where(ended, written, queue.end),
            xp.where(ended, 0, written),
            queue.round + xp.where(ended, lanes.tries, 0),
            queue.retries + xp.sum(reached & outcome.retry, dtype=xp.int32),
        )
        halted = stop_at_fault & xp.any(reached & ~outcome.retry & (outcome.fault != 0))
        if job.is_rejection:
            finished = count - (queue.end - queue.read + queue.written)
            retries = queue.retries.astype(xp.float32)
            halted |= _out_of_patience(retries, finished.astype(xp.float32), job.patience)
        return queue, outputs, halted

    zero = xp.int32(0)
    queue = _Queue(xp.arange(n, dtype=xp.int32), zero, count, zero, zero, zero)
    _, outputs, halted = lax.while_loop(
        lambda state: (state[0].end > 0) & ~state[2], take_chunk, (queue, outputs, halted)
    )
    return outputs, halted
