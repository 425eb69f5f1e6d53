"""What all calls on discrete components share: their order, their faults, and a table's size."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import Array

from .. import _faults
from .._backend import checkpoint, lax, program, special, using_numpy, vmap, xp
from .._components.families.discrete import Listed
from .._components.ordered import OrderedComponents
from .._components.stacking import join_blocks
from .._faults import Cause, Fault
from .._orders.discrete_steps import MAX_STEPS
from .._orders.poset import Poset, chain_of
from .._orders.steps import Steps, power_of_two
from .._problem.arguments import whole_number
from .._problem.errors import raise_first
from .._problem.problem import Problem
from .._problem.retry import first_that_suffices, growing
from .._pytrees import is_concrete
from .._quadrature.adaptive import tolerance
from .._special.fusion import anywhere
from .table import LOG_NEGLIGIBLE, MassTable, Size, needs_window, spans

_Result = TypeVar("_Result")

MAX_ATOMS = 2**20
MAX_VALUES = 2**27
"""Atoms times slots, for one problem."""
_USUAL_WINDOW, _LEAST_WINDOW = 256, 16
"""The first window; and the least, for supports that are known to be short."""
_GROWTH, _TRACED_GROWTH = 4, 16


def order_of(problem: Problem) -> Poset:
    return problem.poset or chain_of(problem.size, problem.decreasing)


def components_of(problem: Problem) -> OrderedComponents:
    """The flat batch's components, listed by coordinate and not by site."""
    return join_blocks(problem.flat_blocks(), axis=1)


def steps_if_any(problem: Problem) -> Steps | None:
    return order_of(problem).discrete_steps


def require_discrete_steps(problem: Problem) -> Steps:
    """The order's steps for discrete components. It is an error if they are too many."""
    if (steps := steps_if_any(problem)) is None:
        raise ValueError(
            "This order has too many down-sets for a table: from either end it takes more than the "
            f"limit of {MAX_STEPS:,} steps. CFTP can still draw from it, as oc.sample does."
        )
    return steps


def cut_fault(table: MassTable, log_marginals: Array, most: float = LOG_NEGLIGIBLE) -> Fault:
    """TOO_MANY_ATOMS if a site's log probability of lying outside the window is above `most`."""
    outside = special.logsumexp(xp.where(table.is_sentinel[None], log_marginals, -xp.inf), 1)
    return _faults.flag(Cause.TOO_MANY_ATOMS, ~(outside <= most))


def depth_fault(log_z: Array) -> Fault:
    """TOO_DEEP if logs of this size round too coarsely: the law is known by their differences."""
    rounding = 4 * xp.finfo(log_z.dtype).eps * xp.abs(log_z)
    return xp.where(rounding > tolerance(log_z.dtype), int(Cause.TOO_DEEP), 0)


@program(compile_cost=0.2)
def _first_window(problem: Problem) -> Array:
    """How many whole numbers the first window needs, for the whole batch."""
    bulk, whole = vmap(lambda components: spans(components, order_of(problem)))(
        components_of(problem)
    ).T
    wanted = xp.fmin(xp.fmax(bulk, _USUAL_WINDOW), whole).max(initial=_LEAST_WINDOW)
    return xp.minimum(wanted, 2 * MAX_ATOMS)


def _listed_count(problem: Problem) -> int:
    """A bound on the number of distinct atoms in one problem's listed components."""
    lists = [block.atoms for block in problem.blocks if isinstance(block, Listed)]
    every = sum(
        n * b.atoms.shape[-1]
        for b, n in zip(problem.blocks, problem.lengths, strict=True)
        if isinstance(b, Listed)
    )
    if lists and is_concrete(lists):
        return min(every, len(np.unique(np.concatenate([np.ravel(x) for x in lists]))))
    return every


def _sizes(problem: Problem, slots: int, asked: int | None) -> list[Size]:
    """The sizes of table to try, from the smallest. It is an error if none fits."""
    listed, windows = _listed_count(problem), [0]
    if needs_window(problem.blocks) and asked is not None:
        windows = [asked]
    elif needs_window(problem.blocks):
        least = _USUAL_WINDOW
        if is_concrete(problem):
            with using_numpy(may_compile=False):
                least = int(np.nan_to_num(_first_window(jax.tree.map(np.asarray, problem))))
        windows = growing(power_of_two(least), _GROWTH, MAX_ATOMS)
    sizes = [Size(window, listed) for window in windows]
    room = MAX_VALUES // slots
    if max(sizes[0]) > MAX_ATOMS or sizes[0].atoms(problem.site_count) > room:
        raise ValueError(
            f"These components have too many atoms for a table. The limit is {MAX_ATOMS:,}, from "
            f"the lowest count that matters to the highest; and {MAX_VALUES:,} values in all, "
            f"which for this order is {room:,} atoms."
        )
    return [size for size in sizes if size.atoms(problem.site_count) <= room]


def on_enough_atoms(
    compute: Callable[[Size], tuple[_Result, Fault]],
    problem: Problem,
    steps: Steps | None,
    throw: bool,
    keyword: str,
    asked: int | None,
    remedies: dict[Cause, str] | None = None,
) -> tuple[_Result, Fault]:
    """The result of `compute` on the first table that cuts off no mass, or else on the widest.

    A traced call cannot try again, so it compiles one wider size as a fallback. `compute` must not
    put NaN at its faults, which would reach the wider table's gradient. `asked` is the window that
    the user gave, if any, and `keyword` is that argument's name.
    """
    asked = asked if asked is None else whole_number(keyword, asked, 2, MAX_ATOMS)
    slots = 2 + problem.site_count + (3 * problem.site_count if steps is None else len(steps.table))
    size, *wider = _sizes(problem, slots, asked)
    found = first_that_suffices(
        compute, [size, *wider], lambda fault: _faults.any_with(fault, Cause.TOO_MANY_ATOMS)
    )
    if wider and not is_concrete(found[1]):
        next_size = max(own for own in wider if own.window <= _TRACED_GROWTH * size.window)
        is_cut = anywhere(_faults.has_cause(found[1], Cause.TOO_MANY_ATOMS))
        # With a checkpoint, a gradient keeps none of the wider table unless it is used.
        again: Any = checkpoint(functools.partial(compute, next_size))
        return lax.cond(is_cut, again, lambda: found)
    if throw:
        widest = max([size, *wider]).window
        advice = f"Raise `{keyword}`, or leave it out." if asked else f"The limit is {widest:,}."
        raise_first(problem, found[1], lambda: {Cause.TOO_MANY_ATOMS: advice} | (remedies or {}))
    return found
