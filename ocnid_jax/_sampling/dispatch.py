"""Run the direct sampler, and turn to finer tables or CFTP when it gives up."""

from collections.abc import Callable
from typing import TypeVar

from jaxtyping import Array

from .. import _faults
from .._backend import compiled, on_numpy, program, xp
from .._components.ordered import OrderedComponents
from .._faults import Cause, Fault
from .._platform import on_cpu
from .._problem.arguments import whole_number
from .._problem.coordinates import as_result
from .._problem.errors import parameter_fault
from .._problem.identical import is_chain_of_one_law
from .._problem.problem import Problem
from .._problem.retry import first_that_suffices
from .._problem.solving import for_each_problem, solve
from .._pytrees import is_concrete, runs_now, stop_gradient
from . import scheduler
from .bulk import MOST_PROBLEMS, in_blocks
from .cftp.job import DEFAULT_MAX_SWEEPS
from .cftp.run import GAVE_UP, as_fallback, couple
from .direct.cells import MAX_TABLE_CELLS, Resolution
from .direct.proposals import AnyTable, build_table, cpu_chunk, rejection_job
from .pathwise import with_derivatives
from .scheduler import Count, Request

_Result = TypeVar("_Result")
TableSize = Resolution | None
"""A table's size, or None to sort draws of identical components."""

# Rejections to bear for each draw: before trying a finer table, and before giving up.
_BEFORE_REFINING = 30
BEFORE_GIVING_UP = 1000
_INCURABLE = (
    *(Cause.OVERFLOW, Cause.UNRESOLVED, Cause.TOO_DEEP),
    *(Cause.INACCURATE_CDF, Cause.BAD_BOUND),
)
"""Faults of the components, which are reported and not worked around."""
_SORT_ABOVE = 256


def table_fits(problem: Problem) -> bool:
    has_plan = problem.partial_order is None or problem.partial_order.steps is not None
    return has_plan and Resolution.fits(problem.sites, problem.rows)


def table_sizes(problem: Problem, cells: int | None, may_be_empty: bool = False) -> list[TableSize]:
    """What the direct sampler tries, in turn."""
    if cells is not None:
        resolution = Resolution.of(problem.sites, whole_number("cells", cells, 1, 2**31))
        resolution.require_room(problem.rows, 1)
        return [resolution]
    if problem.sites > _SORT_ABOVE and is_chain_of_one_law(problem):
        return [None]
    if may_be_empty and not table_fits(problem):
        # Traced components may yet turn out to be identical.
        return [] if is_concrete(problem) or problem.partial_order is not None else [None]
    # One table does not fill an accelerator, so more cells cost little and spare many rejections.
    fineness = 1 if on_cpu() or problem.count > 1 else 2
    return [*Resolution.table_sizes(problem.sites, problem.rows, problem.has_bounds, fineness)]


def refining(
    attempt: Callable[[Request, TableSize, int], tuple[_Result, Fault]],
    request: Request,
    sizes: list[TableSize],
) -> tuple[_Result, Fault]:
    """Try finer and finer tables while the sampler gives up. The attempts must be concrete."""

    def compute(number: int) -> tuple[_Result, Fault]:
        patience = _BEFORE_REFINING if number < len(sizes) - 1 else BEFORE_GIVING_UP
        return attempt(request.afresh(number), sizes[number], patience)

    def needs_finer(fault: Fault) -> bool:
        is_vain = _faults.any_with(fault, Cause.IMPRECISE_TABLE, *_INCURABLE)
        return _faults.any_with(fault, Cause.UNFINISHED) and not is_vain

    return first_that_suffices(compute, range(len(sizes)), needs_finer)


def _gave_up(request: Request, fault: Fault) -> bool:
    """An overflow also leaves draws unfinished, when it halts a call that will raise."""
    if request.stop_at_fault and _faults.any_with(fault, *_INCURABLE):
        return _faults.any_with(fault, Cause.IMPRECISE_TABLE)
    return _faults.any_with(fault, *GAVE_UP)


def draw(
    problem: Problem, request: Request, sizes: list[TableSize], method: str
) -> tuple[Array, Fault]:
    """Concrete calls turn to a finer table or CFTP only on need; traced ones have to commit."""
    fixed = stop_gradient(problem)
    if method == "cftp":
        (draws, *_), fault = couple(fixed, request, None, DEFAULT_MAX_SWEEPS["auto"], "auto")
    elif not sizes:
        draws, fault = as_fallback(fixed, request, None)
    else:
        concrete = runs_now((fixed, request))

        def attempt(request: Request, size: TableSize, patience: int) -> tuple[Array, Fault]:
            return by_rejection(fixed, request, None, size, patience)

        draws, fault = refining(attempt, request, sizes if concrete else sizes[:1])
        if method == "auto" and (not concrete or _gave_up(request, fault)):
            draws, fault = as_fallback(fixed, request, (draws, fault))
    return differentiable(problem, draws), fault


def differentiable(problem: Problem, draws: Array) -> Array:
    return draws if is_concrete(problem) else compiled(with_derivatives, problem, draws)


_tables = for_each_problem("resolution")(build_table)


def build_tables(problem: Problem, size: TableSize) -> AnyTable | None:
    """The tables of the whole batch, stacked."""
    return size and _tables(problem, size)


def by_rejection(
    problem: Problem, request: Request, tables: AnyTable | None, size: TableSize, patience: int
) -> tuple[Array, Fault]:
    """Draws from the given tables, or else from those of the rung."""
    if size is not None:
        are_many = problem.count > min(MOST_PROBLEMS, MAX_TABLE_CELLS / (problem.rows * size.cells))
        if are_many or not on_numpy():  # Then each table lasts only as long as its draws take.
            return _by_rejection(problem, request, None, patience, size)
        tables = build_tables(problem, size)
    chunk = cpu_chunk(problem.sites, tables is not None)
    return in_blocks(_by_rejection, problem, request, tables, patience, None, chunk=chunk)


@program("size")
def _by_rejection(
    problem: Problem, request: Request, tables: AnyTable | None, patience: int, size: TableSize
) -> tuple[Array, Fault]:
    def engine(
        components: OrderedComponents, index: Count | None, table: AnyTable | None
    ) -> tuple[Array, Fault]:
        table = table if size is None else build_table(components, size)
        unsortable = xp.where(components.is_identical(), 0, int(Cause.UNFINISHED))
        fault = _faults.first(
            parameter_fault(components), unsortable if table is None else table.fault
        )
        job = rejection_job(components, table, xp.float32(patience))
        return scheduler.run(job, request, index, fault)

    draws, fault = solve(problem, engine, problem.indices(), tables, shape=request.shape)
    return as_result(problem, draws, fault), fault
