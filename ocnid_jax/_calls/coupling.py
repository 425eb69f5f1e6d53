"""Run CFTP on a problem."""

import functools
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike

from .. import _faults
from .._components.chain import Chain
from .._engines import scheduler
from .._engines.cftp.job import DEFAULT_MAX_SWEEPS, coupling_job, pilot, trial
from .._engines.scheduler import Count, Request
from .._faults import Cause, Fault
from .._special.fusion import anywhere
from .errors import parameter_fault, parameter_faults
from .problem import Problem
from .programs import Effort, Program, host_chains, solve, suits_host

GAVE_UP = (Cause.UNFINISHED, Cause.IMPRECISE_TABLE)
_LAST_ATTEMPT = 64
"""Past any of the direct sampler's."""
_SMALL_PILOT = 16

Coupled = tuple[Array, Array, Array, Array]
"""The value, the lower and upper paths, and the coupling time."""

_pilot = Program(pilot)


def couple(
    problem: Problem, request: Request, eps: ArrayLike | None, max_sweeps: int, schedule: str
) -> tuple[Coupled, Fault]:
    """A concrete call keeps the pilot and the audit, each with a cdf, out of its main program."""
    run = functools.partial(_couple, problem, request, eps, max_sweeps)
    is_small = schedule == "auto" and problem.sites <= _SMALL_PILOT and request.mesh is None
    # TFP's own objects cannot be lowered ahead of time, and their cdfs always need the audit.
    is_small &= problem.tails_are_accurate
    if not (is_small and suits_host(problem, request, eps)):
        return run(None, schedule, True)
    # Draws need the audit once rounding ties them, which in float32 is too common to put off.
    audit = problem.dtype != np.float64
    chains, faults = host_chains(problem), parameter_faults(problem)
    starts = np.zeros(len(chains), np.int32)
    lowered = _couple.lower(problem, request, eps, max_sweeps, starts, schedule, audit)
    with ThreadPoolExecutor(1) as pool:  # JAX keeps what it compiles there, meanwhile, for `run`.
        pool.submit(lowered.compile)
        for number in np.flatnonzero(faults == 0):
            starts[number] = _pilot.on_host(chains[number], Effort(pad=False), eps, max_sweeps)
    coupled, fault = run(starts, schedule, audit)
    if _faults.any_with(fault, Cause.UNAUDITED):
        return run(starts, schedule, True)
    return coupled, fault


@functools.partial(jax.jit, static_argnums=(5, 6))
def _couple(
    problem: Problem,
    request: Request,
    eps: ArrayLike | None,
    max_sweeps: int,
    starts: Array | None,
    schedule: str,
    audit: bool,
) -> tuple[Coupled, Fault]:
    def engine(chain: Chain, index: Count | None, start: Count | None) -> tuple[Any, Fault]:
        fault = parameter_fault(chain)
        if eps is not None:
            unusable = ~(jnp.asarray(eps, chain.dtype) > 0)
            fault = _faults.first(fault, _faults.flag(Cause.BAD_TOLERANCE, unusable[None]))
        sweeps = jnp.where(fault == 0, max_sweeps, 0)
        if start is None and schedule == "auto":
            start = pilot(chain, eps, sweeps)
        job = coupling_job(chain, eps, sweeps, start, audit)
        return scheduler.run(job, request, index, fault)

    (*paths, time), fault = solve(problem, engine, problem.indices(), starts, shape=request.shape)
    value, lower, upper = (problem.present(path, fault) for path in paths)
    return (value, lower, upper, time), fault


@jax.jit
def as_fallback(
    problem: Problem, request: Request, earlier: tuple[Array, Fault] | None
) -> tuple[Array, Fault]:
    """CFTP's draws, if a short trial shows that it can couple.

    Given `earlier` draws, it runs only where the direct sampler gave up.
    """
    needed = jnp.ones(problem.batch_shape, bool)
    if earlier is not None:
        needed = _faults.has_cause(earlier[1], *GAVE_UP).any(tuple(range(len(request.shape))))
        request = request.afresh(_LAST_ATTEMPT)

    def engine(chain: Chain, index: Count | None, needed: Array) -> tuple[Array, Fault]:
        fault = jnp.where(needed, parameter_fault(chain), int(Cause.UNFINISHED))
        start, hopeless = trial(chain, fault == 0)
        fault = _faults.first(fault, jnp.where(hopeless, int(Cause.NO_ENGINE), 0))
        job = coupling_job(chain, None, DEFAULT_MAX_SWEEPS["auto"], start)
        (value, *_), fault = scheduler.run(job, request, index, fault)
        return value, fault

    def run() -> tuple[Array, Fault]:
        draws, fault = solve(
            problem, engine, problem.indices(), needed.ravel(), shape=request.shape
        )
        draws = problem.present(draws, fault)
        if earlier is None:
            return draws, fault
        # If CFTP cannot help either, the dtype was the cause.
        blame = _faults.has_cause(earlier[1], Cause.IMPRECISE_TABLE) & (fault != 0)
        mask = jnp.broadcast_to(needed, fault.shape) & ~blame
        return jnp.where(mask[..., None], draws, earlier[0]), jnp.where(mask, fault, earlier[1])

    return run() if earlier is None else lax.cond(anywhere(needed), run, lambda: earlier)
