"""Run the direct sampler, and turn to finer tables or CFTP when it gives up."""

from collections.abc import Callable
from typing import TypeVar

from jaxtyping import Array

from .. import _faults
from .._backend import compiled, on_numpy, program, xp
from .._components.ordered import OrderedComponents
from .._faults import Cause, Fault
from .._platform import may_use_accelerator
from .._problem.arguments import whole_number
from .._problem.coordinates import coordinates_or_nan
from .._problem.errors import parameter_fault
from .._problem.identical import is_chain_of_one_law
from .._problem.problem import Problem
from .._problem.retry import first_that_suffices
from .._problem.solving import for_each_problem, map_problems
from .._pytrees import is_concrete, runs_now, stop_gradient
from . import scheduler
from .bulk import MOST_PROBLEMS, in_pieces
from .cftp.job import DEFAULT_MAX_SWEEPS
from .cftp.run import GAVE_UP, as_fallback, couple
from .direct.cells import MAX_TABLE_CELLS, Resolution
from .direct.proposals import AnyTable, build_table, cpu_chunk, rejection_job
from .pathwise import with_derivatives
from .scheduler import Count, Request

_Result = TypeVar("_Result")
TableSize = Resolution | None
"""A table's size, or None to sort draws of identical components."""

# Rejections allowed for each draw: before trying a finer table, and before giving up.
_BEFORE_REFINING = 30
MOST_REJECTIONS = 1000
_COMPONENT_FAULTS = (
    *(Cause.OVERFLOW, Cause.UNRESOLVED, Cause.TOO_DEEP),
    *(Cause.INACCURATE_CDF, Cause.BAD_BOUND),
)
"""Faults of the components, which are reported and not worked around."""
_SORT_ABOVE_SITES = 256


def table_fits(problem: Problem) -> bool:
    """Whether the direct sampler's smallest table for this problem is within the limits."""
    has_plan = problem.partial_order is None or problem.partial_order.steps is not None
    return has_plan and Resolution.fits(problem.site_count, problem.function_count)


def table_sizes(problem: Problem, cells: int | None, may_be_empty: bool = False) -> list[TableSize]:
    """The sizes that the direct sampler tries in turn: just one if the user gives `cells`.

    If no table fits, that is an error unless `may_be_empty`.
    """
    if cells is not None:
        resolution = Resolution.of(problem.site_count, whole_number("cells", cells, 1, 2**31))
        resolution.require_room(problem.function_count, 1)
        return [resolution]
    if problem.site_count > _SORT_ABOVE_SITES and is_chain_of_one_law(problem):
        return [None]
    if may_be_empty and not table_fits(problem):
        # Traced components may yet turn out to be identical.
        return [] if is_concrete(problem) or problem.partial_order is not None else [None]
    # One table does not fill an accelerator, so more cells cost little and spare many rejections.
    # NumPy takes the same table there, so that a key's draws do not depend on their number.
    fineness = 2 if may_use_accelerator() and problem.count <= 1 else 1
    return [
        *Resolution.table_sizes(
            problem.site_count, problem.function_count, problem.has_density_bounds, fineness
        )
    ]


def on_finer_tables(
    attempt: Callable[[Request, TableSize, int], tuple[_Result, Fault]],
    request: Request,
    sizes: list[TableSize],
) -> tuple[_Result, Fault]:
    """The result on the first of `sizes` with which the sampler finishes, or else on the last.

    `attempt` takes a request, a size and the rejections allowed for each draw. With more than one
    size, its results must be concrete.
    """

    def compute(number: int) -> tuple[_Result, Fault]:
        patience = _BEFORE_REFINING if number < len(sizes) - 1 else MOST_REJECTIONS
        return attempt(request.afresh(number), sizes[number], patience)

    def needs_finer(fault: Fault) -> bool:
        is_futile = _faults.any_with(fault, Cause.IMPRECISE_TABLE, *_COMPONENT_FAULTS)
        return _faults.any_with(fault, Cause.UNFINISHED) and not is_futile

    return first_that_suffices(compute, range(len(sizes)), needs_finer)


def _gave_up(request: Request, fault: Fault) -> bool:
    """Whether the direct sampler failed in a way that CFTP might not.

    An overflow also leaves draws unfinished, when it halts a call that will raise. That does not
    count.
    """
    if request.stop_at_fault and _faults.any_with(fault, *_COMPONENT_FAULTS):
        return _faults.any_with(fault, Cause.IMPRECISE_TABLE)
    return _faults.any_with(fault, *GAVE_UP)


def draw(
    problem: Problem, request: Request, sizes: list[TableSize], method: str
) -> tuple[Array, Fault]:
    """The draws and their faults, by `method`.

    A concrete call turns to a finer table or to CFTP only if it must. A traced call cannot try
    again, so it takes the first size, and under "auto" compiles CFTP as its fallback.
    """
    fixed = stop_gradient(problem)
    if method == "cftp":
        (draws, *_), fault = couple(fixed, request, None, DEFAULT_MAX_SWEEPS["auto"], "auto")
    elif not sizes:
        draws, fault = as_fallback(fixed, request, None)
    else:
        can_retry = runs_now((fixed, request))

        def attempt(request: Request, size: TableSize, patience: int) -> tuple[Array, Fault]:
            return by_rejection(fixed, request, None, size, patience)

        draws, fault = on_finer_tables(attempt, request, sizes if can_retry else sizes[:1])
        if method == "auto" and (not can_retry or _gave_up(request, fault)):
            draws, fault = as_fallback(fixed, request, (draws, fault))
    return attach_derivatives(problem, draws), fault


def attach_derivatives(problem: Problem, draws: Array) -> Array:
    """The same draws, with derivatives in the problem's parameters if those are traced."""
    return draws if is_concrete(problem) else compiled(with_derivatives, problem, draws)


_tables = for_each_problem("resolution")(build_table)


def build_tables(problem: Problem, size: TableSize) -> AnyTable | None:
    """The tables of the whole batch, stacked."""
    return size and _tables(problem, size)


def by_rejection(
    problem: Problem, request: Request, tables: AnyTable | None, size: TableSize, patience: int
) -> tuple[Array, Fault]:
    """The direct sampler's draws and faults, from `tables` or else from new ones of this `size`."""
    if size is not None:
        are_many = problem.count > min(
            MOST_PROBLEMS, MAX_TABLE_CELLS / (problem.function_count * size.cells)
        )
        if are_many or not on_numpy():  # Then each table lasts only as long as its draws take.
            return _by_rejection(problem, request, None, patience, size)
        tables = build_tables(problem, size)
    chunk = cpu_chunk(problem.site_count, tables is not None)
    return in_pieces(_by_rejection, problem, request, tables, patience, None, chunk=chunk)


@program("size")
def _by_rejection(
    problem: Problem, request: Request, tables: AnyTable | None, patience: int, size: TableSize
) -> tuple[Array, Fault]:
    """`by_rejection` as one program. With neither `tables` nor `size`, it draws by sorting."""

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

    draws, fault = map_problems(problem, engine, problem.indices(), tables, shape=request.shape)
    return coordinates_or_nan(problem, draws, fault), fault
