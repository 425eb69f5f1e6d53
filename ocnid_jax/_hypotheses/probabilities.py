"""The probabilities of many events of one concrete problem, on one mesh."""

import dataclasses
import functools
import math
from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import Array

from .._backend import program
from .._components.families.tabulated import PiecewiseLinear
from .._components.log_scale import on_log_scale
from .._components.ordered import OrderedComponents
from .._faults import Fault
from .._orders.downsets import Plan
from .._orders.poset import Interval, Poset
from .._orders.steps import Steps
from .._problem import points
from .._problem.accuracy import GROWTH, mesh_fault, z_fault
from .._problem.errors import raise_first
from .._problem.problem import Problem
from .._problem.retry import first_that_suffices, growing
from .._quadrature.adaptive import adapt_mesh, fitting_panels, most_panels
from .events import Site, gather

_SITES, _SLOTS, _STEPS = 64, 512, 4096
"""The most that share a mesh, unless a single event is larger."""
_FEWEST_PANELS = 192


@program("panels")
def _log_totals(components: OrderedComponents, panels: int) -> tuple[Array, Fault, Fault]:
    """With the faults for several events, and for one, whose error may grow with its log."""
    found = adapt_mesh(on_log_scale(components).components, panels)
    return found.log_totals, mesh_fault(components, found), z_fault(components, found)  # type: ignore[return-value]


def _stretches(problem: Problem) -> list[list[Interval]]:
    """Where each coordinate has mass: between its ends, but for a table's gaps."""
    ends = (np.asarray(end)[0].tolist() for end in points.supports(problem))
    found = [[interval] for interval in zip(*ends, strict=True)]
    for block, stop in zip(problem.filled(), np.cumsum(problem.lengths), strict=True):
        if isinstance(block, PiecewiseLinear):
            block = jax.tree.map(np.asarray, block)
            has_mass = np.pad(block.density[:, 1:] + block.density[:, :-1] > 0, ((0, 0), (1, 1)))
            rows = zip(block.grid, np.diff(has_mass), strict=True)
            found[stop - len(has_mass) : stop] = [x[at].reshape(-1, 2).tolist() for x, at in rows]
    return found


def log_chances(problem: Problem, events: Sequence[Plan | None], throw: bool) -> list[float]:
    """NaN in the place of a None; and without `throw`, of one that missed its accuracy."""
    supports, found = _stretches(problem), dict[int, float]()
    for is_reversed in (False, True):
        own = {id(e): e for e in events if e is not None and e.is_reversed == is_reversed}
        found.update(zip(own, _together(problem, [*own.values()], supports, throw), strict=True))
    return [found.get(id(event), math.nan) for event in events]


def _together(
    problem: Problem, events: list[Plan], supports: list[list[Interval]], throw: bool
) -> list[float]:
    """Events that are too many or too unlike for one mesh are split into two lots."""
    if not events:
        return []
    sites, steps, slots = gather(events, supports, problem.dtype)
    if not any(slots):
        return [-math.inf] * len(events)
    fits = len(sites) <= _SITES and len(steps.is_root) <= _SLOTS and len(steps.table) <= _STEPS
    is_alone = len(events) == 1
    if (fits or is_alone) and (totals := _integrate(problem, sites, steps, is_alone, throw)):
        return [min(totals[slot], 0) if slot else -math.inf for slot in slots]
    if is_alone:
        return [math.nan]
    buckets = events[: len(events) // 2], events[len(events) // 2 :]
    return [found for bucket in buckets for found in _together(problem, bucket, supports, throw)]


def _integrate(
    problem: Problem, sites: list[Site], steps: Steps, is_alone: bool, throw: bool
) -> list[float]:
    """Each slot's log total, or none if they miss their accuracy. One event gets more panels."""
    members, bounds = zip(*sites, strict=True)
    problem = problem.under(Poset(members, (), bounds))
    components = dataclasses.replace(problem.unbatched(), partial_order=steps)
    rows = max(len(steps.is_root), components.size)
    panels = max(fitting_panels(components.size, rows, None, problem.knot_count), _FEWEST_PANELS)
    if not is_alone:
        totals, joint_fault, _ = _log_totals(components, panels)
        return [] if joint_fault else totals.tolist()
    sizes = growing(panels, GROWTH, most_panels(rows))
    totals, _, fault = first_that_suffices(functools.partial(_log_totals, components), sizes, bool)
    if throw:
        raise_first(problem, fault)
    return [] if fault else totals.tolist()
