"""Run the direct sampler, and turn to finer tables or CFTP when it gives up."""

import dataclasses
import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from .. import _faults
from .._components.chain import Chain
from .._engines import scheduler, streams
from .._engines.cftp.job import DEFAULT_MAX_SWEEPS, coupling_job
from .._engines.direct.cells import Resolution, choose_cells
from .._engines.direct.table import Table, rejection_job, tabulate
from .._engines.scheduler import Count, Request
from .._faults import Cause, Fault
from .._pytrees import is_concrete
from .._special.fusion import anywhere
from .arguments import whole_number
from .pathwise import with_derivatives
from .problem import Problem, parameter_fault, runs_now, stop_gradient

_Result = TypeVar("_Result")

# Rejections to bear for each draw: before trying a finer table, and before giving up.
_BEFORE_REFINING = 30
BEFORE_GIVING_UP = 1000
_INCURABLE = (Cause.OVERFLOW, Cause.UNRESOLVED, Cause.TOO_DEEP, Cause.INACCURATE_CDF)
_FALLBACK_STREAM = 2**31 - 1


def resolutions_for(m: int, cells: int | None) -> list[Resolution]:
    if cells is None:
        return Resolution.ladder(m)
    return [Resolution.of(m, whole_number("cells", cells, 1, 2**31))]


def refining(
    attempt: Callable[[Resolution, int], tuple[_Result, Fault]], resolutions: list[Resolution]
) -> tuple[_Result, Fault]:
    """Try finer and finer tables while the sampler gives up. The attempts must be concrete."""
    for resolution in resolutions[:-1]:
        result, fault = attempt(resolution, _BEFORE_REFINING)
        # An overflow also leaves draws unfinished when it halts a call that will raise.
        if not _faults.any_with(fault, Cause.UNFINISHED) or _faults.any_with(fault, *_INCURABLE):
            return result, fault
    return attempt(resolutions[-1], BEFORE_GIVING_UP)


def draw(
    problem: Problem, request: Request, resolutions: list[Resolution], with_cftp: bool
) -> tuple[Array, Fault]:
    """Concrete calls compile a finer table or CFTP only on need; traced ones have to commit."""
    fixed = stop_gradient(problem)
    if not resolutions:
        draws, fault = _by_cftp(fixed, request, None)
    else:
        concrete = runs_now((fixed, request))
        attempt = functools.partial(by_rejection, fixed, request, None)
        draws, fault = refining(attempt, resolutions if concrete else resolutions[:1])
        if with_cftp and (
            not concrete or _faults.any_with(fault, Cause.UNFINISHED, Cause.TOO_DEEP)
        ):
            draws, fault = _by_cftp(fixed, request, (draws, fault))
    return differentiable(problem, draws), fault


def differentiable(problem: Problem, draws: Array) -> Array:
    return draws if is_concrete(problem) else jax.jit(with_derivatives)(problem, draws)


def _table(chain: Chain, resolution: Resolution) -> Table:
    table = tabulate(chain, choose_cells(chain, resolution))
    return table._replace(fault=_faults.first(parameter_fault(chain), table.fault))


@functools.partial(jax.jit, static_argnums=1)
def build_tables(problem: Problem, resolution: Resolution) -> Table:
    return problem.each(lambda chain: _table(chain, resolution))


@functools.partial(jax.jit, static_argnums=3)
def by_rejection(
    problem: Problem,
    request: Request,
    tables: Table | None,
    resolution: Resolution | None,
    patience: int,
) -> tuple[Array, Fault]:
    def engine(chain: Chain, index: Count | None, table: Table | None) -> tuple[Array, Fault]:
        if table is None:
            assert resolution is not None
            table = _table(chain, resolution)
        job = rejection_job(chain, table, jnp.float32(patience))
        return scheduler.run(job, request, chain.size, index, table.fault)

    draws, fault = problem.solve(engine, problem.indices(), tables, shape=request.shape)
    return problem.present(draws, fault), fault


@jax.jit
def _by_cftp(
    problem: Problem, request: Request, earlier: tuple[Array, Fault] | None
) -> tuple[Array, Fault]:
    """CFTP's draws; given `earlier` ones, only where the direct sampler gave up."""
    needed = jnp.ones(problem.batch_shape, bool)
    if earlier is not None:
        gave_up = _faults.has_cause(earlier[1], Cause.UNFINISHED, Cause.TOO_DEEP)
        needed = gave_up.any(tuple(range(len(request.shape))))
        # Fresh uniforms, since the first ones are known to have been rejected.
        request = dataclasses.replace(request, key=streams.fold(request.key, _FALLBACK_STREAM))

    def engine(chain: Chain, index: Count | None, needed: Array) -> tuple[Array, Fault]:
        fault = jnp.where(needed, parameter_fault(chain), int(Cause.UNFINISHED))
        job = coupling_job(
            chain, None, "auto", jnp.where(fault == 0, DEFAULT_MAX_SWEEPS["auto"], 0)
        )
        (value, *_), fault = scheduler.run(job, request, chain.size, index, fault)
        return value, fault

    def run() -> tuple[Array, Fault]:
        draws, fault = problem.solve(engine, problem.indices(), needed.ravel(), shape=request.shape)
        draws = problem.present(draws, fault)
        if earlier is None:
            return draws, fault
        mask = jnp.broadcast_to(needed, fault.shape)
        return jnp.where(mask[..., None], draws, earlier[0]), jnp.where(mask, fault, earlier[1])

    return run() if earlier is None else lax.cond(anywhere(needed), run, lambda: earlier)
