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
from .._quadrature.adaptive import adapt_mesh, most_panels, panel_count
from .events import Site, gather

_SITES, _SLOTS, _STEPS = 64, 512, 4096
"""The most sites, slots and steps that share a mesh, unless a single event is larger."""
_FEWEST_PANELS = 192


@program("panels")
def _log_totals(components: OrderedComponents, panels: int) -> tuple[Array, Fault, Fault]:
    """Each slot's log total, the fault for several events, and the fault for a single one.

    The two faults differ because the error of a single event may grow with its log.
    """
    found = adapt_mesh(on_log_scale(components).components, panels)
    return found.log_totals, mesh_fault(components, found), z_fault(components, found)  # type: ignore[return-value]


def _intervals_of_mass(problem: Problem) -> list[list[Interval]]:
    """The intervals in which each coordinate has mass: its support, less a table's gaps."""
    ends = (np.asarray(end)[0].tolist() for end in points.supports(problem))
    found = [[interval] for interval in zip(*ends, strict=True)]
    for block, stop in zip(problem.filled(), np.cumsum(problem.lengths), strict=True):
        if isinstance(block, PiecewiseLinear):
            block = jax.tree.map(np.asarray, block)
            has_mass = np.pad(block.density[:, 1:] + block.density[:, :-1] > 0, ((0, 0), (1, 1)))
            rows = zip(block.grid, np.diff(has_mass), strict=True)
            found[stop - len(has_mass) : stop] = [x[at].reshape(-1, 2).tolist() for x, at in rows]
    return found


def log_probabilities(problem: Problem, events: Sequence[Plan | None], throw: bool) -> list[float]:
    """Each event's log probability; NaN for a None, and without `throw` for an inaccurate one."""
    supports, found = _intervals_of_mass(problem), dict[int, float]()
    for is_reversed in (False, True):
        own = {id(e): e for e in events if e is not None and e.is_reversed == is_reversed}
        found.update(
            zip(own, _on_shared_meshes(problem, [*own.values()], supports, throw), strict=True)
        )
    return [found.get(id(event), math.nan) for event in events]


def _on_shared_meshes(
    problem: Problem, events: list[Plan], supports: list[list[Interval]], throw: bool
) -> list[float]:
    """The events' log probabilities. If they are too many or too unlike for one mesh, in halves."""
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
    halves = events[: len(events) // 2], events[len(events) // 2 :]
    return [found for half in halves for found in _on_shared_meshes(problem, half, supports, throw)]


def _integrate(
    problem: Problem, sites: list[Site], steps: Steps, is_alone: bool, throw: bool
) -> list[float]:
    """Each slot's log total; empty if they miss their accuracy. A lone event gets more panels."""
    members, bounds = zip(*sites, strict=True)
    problem = problem.under(Poset(members, (), bounds))
    components = dataclasses.replace(problem.unbatched(), partial_order=steps)
    rows = max(len(steps.is_root), components.size)
    panels = max(panel_count(components.size, rows, None, problem.knot_count), _FEWEST_PANELS)
    if not is_alone:
        totals, joint_fault, _ = _log_totals(components, panels)
        return [] if joint_fault else totals.tolist()
    sizes = growing(panels, GROWTH, most_panels(rows))
    totals, _, fault = first_that_suffices(functools.partial(_log_totals, components), sizes, bool)
    if throw:
        raise_first(problem, fault)
    return [] if fault else totals.tolist()
