"""Run CFTP on a batch of problems, by request or where the direct sampler gives up."""

from typing import Any

import numpy as np
from jaxtyping import Array, ArrayLike

from ... import _faults
from ..._backend import lax, program, xp
from ..._components.ordered import OrderedComponents
from ..._faults import Cause, Fault
from ..._problem.coordinates import coordinates_or_nan
from ..._problem.errors import parameter_fault
from ..._problem.problem import Problem
from ..._problem.solving import map_problems
from ..._special.fusion import anywhere
from .. import scheduler
from ..bulk import in_pieces
from ..scheduler import Count, Request
from .job import DEFAULT_MAX_SWEEPS, coupling_job, cpu_chunk, pilot, trial

GAVE_UP = (Cause.UNFINISHED, Cause.IMPRECISE_TABLE)
_LAST_ATTEMPT = 64
"""The fallback's number for `Request.afresh`, which is past any of the direct sampler's."""

Coupled = tuple[Array, Array, Array, Array]
"""The value, the lower and upper paths, and the coupling time."""


def couple(
    problem: Problem, request: Request, eps: ArrayLike | None, max_sweeps: int, schedule: str
) -> tuple[Coupled, Fault]:
    """CFTP's results and faults, by the schedule "auto" (the tuned one) or "paper"."""
    chunk, is_tuned = cpu_chunk(problem.site_count, schedule), schedule == "auto"
    return in_pieces(_couple, problem, request, eps, max_sweeps, is_tuned, chunk=chunk)


@program("is_tuned", compile_cost=1.5)
def _couple(
    problem: Problem, request: Request, eps: ArrayLike | None, max_sweeps: int, is_tuned: bool
) -> tuple[Coupled, Fault]:
    def engine(components: OrderedComponents, index: Count | None) -> tuple[Any, Fault]:
        fault = parameter_fault(components)
        if eps is not None:
            unusable = ~(xp.asarray(eps, components.dtype) > 0)
            fault = _faults.first(fault, _faults.flag(Cause.BAD_TOLERANCE, unusable[None]))
        sweeps = xp.where(fault == 0, max_sweeps, 0)
        job = coupling_job(
            components, eps, sweeps, pilot(components, eps, sweeps) if is_tuned else None
        )
        return scheduler.run(job, request, index, fault)

    (*paths, time), fault = map_problems(problem, engine, problem.indices(), shape=request.shape)
    value, lower, upper = (coordinates_or_nan(problem, path, fault) for path in paths)
    return (value, lower, upper, time), fault


@program(compile_cost=1.5)
def _if_it_can_couple(problem: Problem, request: Request, needed: Array) -> tuple[Array, Fault]:
    """CFTP's draws and faults for the problems marked `needed`; NO_ENGINE if a trial fails."""

    def engine(
        components: OrderedComponents, index: Count | None, needed: Array
    ) -> tuple[Array, Fault]:
        fault = xp.where(needed, parameter_fault(components), int(Cause.UNFINISHED))
        start, hopeless = trial(components, fault == 0)
        fault = _faults.first(fault, xp.where(hopeless, int(Cause.NO_ENGINE), 0))
        job = coupling_job(components, None, DEFAULT_MAX_SWEEPS["auto"], start)
        (value, *_), fault = scheduler.run(job, request, index, fault)
        return value, fault

    draws, fault = map_problems(
        problem, engine, problem.indices(), needed.ravel(), shape=request.shape
    )
    return coordinates_or_nan(problem, draws, fault), fault


def as_fallback(
    problem: Problem, request: Request, earlier: tuple[Array, Fault] | None
) -> tuple[Array, Fault]:
    """CFTP's draws, if a short trial shows that it can couple.

    Given `earlier` draws, it runs only where the direct sampler gave up.
    """
    if earlier is None:  # The trial is too long to repeat for each block.
        return _if_it_can_couple(problem, request, np.ones(problem.batch_shape, bool))  # type: ignore[arg-type]
    return _where_it_gave_up(problem, request, earlier)


@program(compile_cost=1.5)
def _where_it_gave_up(
    problem: Problem, request: Request, earlier: tuple[Array, Fault]
) -> tuple[Array, Fault]:
    """The `earlier` draws and faults, with CFTP's for each problem that was given up on."""
    needed = _faults.has_cause(earlier[1], *GAVE_UP).any(tuple(range(len(request.shape))))

    def run() -> tuple[Array, Fault]:
        draws, fault = _if_it_can_couple(problem, request.afresh(_LAST_ATTEMPT), needed)
        # If CFTP cannot help either, the dtype was the cause.
        is_imprecise = _faults.has_cause(earlier[1], Cause.IMPRECISE_TABLE) & (fault != 0)
        is_replaced = xp.broadcast_to(needed, fault.shape) & ~is_imprecise
        return xp.where(is_replaced[..., None], draws, earlier[0]), xp.where(
            is_replaced, fault, earlier[1]
        )

    return lax.cond(anywhere(needed), run, lambda: earlier)
