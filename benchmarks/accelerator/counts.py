"""What the accelerator's branches cost, apart from time: loop steps, lanes and memory."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc
from ocnid_jax._problem.reading import read_problem
from ocnid_jax._sampling import scheduler
from ocnid_jax._sampling.direct.proposals import build_table, rejection_job
from ocnid_jax._sampling.dispatch import MOST_REJECTIONS, table_sizes

from ..timing import table
from .loop_steps import loop_steps


def table_steps(components: Any) -> int:
    """The loop steps that the direct sampler's first table takes."""
    problem = read_problem(components, False)
    chain, resolution = problem.unbatched(), table_sizes(problem, None)[0]
    return loop_steps(lambda chain: build_table(chain, resolution), chain)


def lanes_a_draw(components: Any, n: int) -> float:
    """The proposals that the direct sampler computes for each of n draws, idle lanes included."""
    problem, lanes = read_problem(components, False), list[int]()
    chain, resolution = problem.unbatched(), table_sizes(problem, None)[0]

    def faults(chain: Any) -> jax.Array:
        job = rejection_job(chain, build_table(chain, resolution), jnp.float32(MOST_REJECTIONS))

        def attempt(keys: jax.Array, *rest: Any) -> Any:
            jax.debug.callback(lambda: lanes.append(keys.shape[1]))
            return job.attempt(keys, *rest)

        request = scheduler.Request(jnp.zeros(2, jnp.uint32), False, (n,))
        return scheduler.run(job._replace(attempt=attempt), request, None, jnp.int32(0))[1]

    if jax.jit(faults)(chain).any():
        raise RuntimeError("The direct sampler gave up.")
    jax.effects_barrier()
    return sum(lanes) / n


def rankings_gradient(means: jax.Array, rankings: jax.Array) -> jax.Array:
    return jax.grad(lambda x: oc.Ranking(tfd.Normal(x, 1)).log_prob(rankings).sum())(means)


def log_z(means: jax.Array) -> jax.Array:
    return oc.log_normalizer(tfd.Normal(means, 1))


def one_draw_each(means: jax.Array) -> jax.Array:
    return oc.sample(jax.random.key(0), tfd.Normal(means, 1))


BATCHES = {
    "the gradient of rankings": (rankings_gradient, (10_000, 10), (np.float32, np.int32)),
    "log Z": (log_z, (10_000, 50), (np.float32,)),
    "one draw each": (one_draw_each, (1000, 200), (np.float32,)),
}
"""A function, the shape of its arguments, and their dtypes."""


def gigabytes(function: Callable[..., Any], shape: tuple[int, ...], dtypes: Any) -> list[float]:
    """The temporaries that XLA reserves, and the inputs and outputs."""
    arguments = (jax.ShapeDtypeStruct(shape, dtype) for dtype in dtypes)
    found = jax.jit(function).lower(*arguments).compile().memory_analysis()
    given = found.argument_size_in_bytes + found.output_size_in_bytes
    return [found.temp_size_in_bytes / 1e9, given / 1e9]


def _work(m: int, span: int) -> list[Any]:
    law, n = tfd.Normal(np.linspace(0, span, m, dtype=np.float32), 1), 4_000_000 // m
    return [m, span, table_steps(law), f"{n:,}", lanes_a_draw(law, n)]


def _memory(name: str) -> list[Any]:
    function, (count, m), dtypes = BATCHES[name]
    sizes = (gigabytes(function, (factor * count, m), dtypes) for factor in (1, 10))
    return [name, f"{count:,} × {m}", next(sizes)[0], *next(sizes)]


def print_work() -> None:
    print(
        "The direct sampler on unit normals with evenly spaced means, from 0. XLA drives each loop "
        "step of a GPU\nfrom the host. The proposals include those that only fill up a chunk.\n"
    )
    header = ["m", "last mean", "loop steps in the set-up", "draws", "proposals a draw"]
    table(header, (_work(*case) for case in [(4, 1), (50, -25), (200, -10)]))


def print_memory() -> None:
    print("Gigabytes for batches of unit normals under `jit`, by XLA's `memory_analysis`:\n")
    header = ["call", "batch × m", "temporaries", "at ten times the batch"]
    table([*header, "its inputs and outputs"], map(_memory, BATCHES))
