"""Draws of discrete components, directly or by CFTP."""

import functools
from collections.abc import Callable
from typing import Any

import jax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array

from .. import _faults
from .._backend import custom_jvp, lax, program, xp
from .._components.ordered import OrderedComponents
from .._faults import Cause, Fault
from .._problem.batches import over_batch
from .._problem.problem import Problem
from .._pytrees import is_concrete, stop_gradient
from .._sampling import scheduler, streams
from .._sampling.bulk import in_pieces
from .._sampling.scheduler import Count, Job, Outcome, Request
from . import coupling, recursion
from .sizes import (
    components_of,
    cut_fault,
    depth_fault,
    on_enough_atoms,
    order_of,
    require_discrete_steps,
)
from .table import MassTable, Size, is_state, room_fault, tabulate

Drawn = tuple[Array, Array]
"""The values, and CFTP's coupling times or zeros."""

_CHUNK_VALUES = 2**13
_PATIENCE = 1.0
"""Only rounding makes a direct draw try again."""


def _chunk(sites: int, couples: bool) -> int:
    """How many draws advance together."""
    return max(_CHUNK_VALUES // (8 if couples else 1) // sites // 16, 1) * 16


def _blank(sites: int) -> Any:
    """The shapes of one draw's result: each site's index in the table, and the coupling time."""
    return jax.ShapeDtypeStruct((sites,), xp.int32), jax.ShapeDtypeStruct((), xp.int32)


def _direct(problem: Problem, table: MassTable) -> tuple[Job, Fault]:
    """The job that draws by walking back through the order's steps, and the problem's fault."""
    order, steps = order_of(problem), require_discrete_steps(problem)
    sums, log_marginals = recursion.sums_and_marginals(steps, table.log_mass)

    def attempt(keys: streams.Keys, number: Count, _: Any) -> Outcome:
        at = recursion.draw(steps, sums, streams.fold(keys, number))
        nothing = xp.zeros_like(at[0])
        return Outcome((at.T, nothing), nothing, ~is_state(order, table, at))

    cut = cut_fault(table, log_marginals)
    job = Job(attempt, _blank(order.size), _chunk(order.size, False), _PATIENCE)
    return job, _faults.first(cut, depth_fault(sums.log_z))


def _coupled(max_sweeps: Array, problem: Problem, table: MassTable) -> tuple[Job, Fault]:
    """The job that draws by CFTP, doubling its sweeps each round, and the problem's fault."""
    order, trees = order_of(problem), coupling.trees_of(table)
    start = coupling.ends(order, trees)

    def attempt(keys: streams.Keys, number: Count, _: Any) -> Outcome:
        sweeps = xp.minimum(xp.int32(1) << number, max_sweeps).astype(xp.int32)
        lower, upper = xp.moveaxis(
            coupling.paths(order, trees, start, keys, sweeps) + table.margin, 1, 0
        )
        apart = _faults.flag(Cause.NO_COUPLING, lower != upper)
        depth = xp.take_along_axis(table.log_mass, lower, 1).min(0)
        result = lower.T, xp.broadcast_to(sweeps, apart.shape)
        fault = _faults.first(apart, depth_fault(depth)).astype(xp.int32)
        return Outcome(result, fault, (apart != 0) & (sweeps < max_sweeps))

    is_wide = coupling.is_wide_enough(order, table, trees)
    job = Job(attempt, _blank(order.size), _chunk(order.size, True))
    return job, xp.where(is_wide, 0, int(Cause.TOO_MANY_ATOMS))


@program("size")
def _draw(problem: Problem, request: Request, max_sweeps: Any, size: Size) -> tuple[Drawn, Fault]:
    """`draw` on tables of one size, as one program."""
    order = order_of(problem)
    make: Callable[..., Any] = (
        _direct if max_sweeps is None else functools.partial(_coupled, max_sweeps)
    )

    def one(components: OrderedComponents, index: Count | None) -> tuple[Drawn, Fault]:
        table = tabulate(components, order, size)
        job, fault = make(problem, table)
        fault = _faults.first(room_fault(order, table), fault).astype(xp.int32)
        (at, time), fault = scheduler.run(job, request, index, fault)
        values = table.atoms[at[:, order.site_of]]
        return (xp.where((fault == 0)[:, None], values, xp.nan), time), fault

    return problem.unflatten(
        over_batch(one, components_of(problem), problem.indices()), request.shape
    )


@custom_jvp
def _with_no_gradient(values: Array, parameters: list[Array]) -> Array:
    """`values`, which raise an error if they are differentiated in the `parameters`."""
    return values


@functools.partial(_with_no_gradient.defjvp, symbolic_zeros=True)
def _refuse(primals: Any, tangents: Any) -> tuple[Array, Array]:
    if not all(isinstance(change, SymbolicZero) for change in tangents[1]):
        raise TypeError(
            "Draws of discrete components have no gradient: they move in jumps, so it is zero "
            "where that of their mean is not. Differentiate oc.Ordered(...).mean() or "
            "oc.marginal_pdf; or draw from jax.lax.stop_gradient(components), and weight the draws "
            "by the gradient of oc.log_prob."
        )
    return primals[0], lax.full_like(primals[0], 0)


def draw(
    problem: Problem, request: Request, max_sweeps: int | None, throw: bool, cells: int | None
) -> tuple[Drawn, Fault]:
    """The draws and their faults: by CFTP if `max_sweeps` is given, and otherwise directly."""

    def compute(size: Size) -> tuple[Drawn, Fault]:
        # Each piece makes the table again, so its draws must outnumber the atoms.
        chunk = max(
            _chunk(problem.site_count, max_sweeps is not None), size.atoms(problem.site_count) // 8
        )
        return in_pieces(_draw, stop_gradient(problem), request, max_sweeps, size, chunk=chunk)

    steps = require_discrete_steps(problem) if max_sweeps is None else None
    remedies = {Cause.NO_COUPLING: "oc.cftp takes a larger max_sweeps."}
    (values, time), fault = on_enough_atoms(
        compute, problem, steps, throw, "cells", cells, remedies
    )
    if not is_concrete(problem):
        values = _with_no_gradient(values, jax.tree.leaves(problem))
    return (values, time), fault
