"""The probabilities of many events of one concrete problem, on one mesh."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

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


Meshes = dict[tuple[int, ...], Array]
"""For lists of events, by their ids, the edges of a mesh that took many rounds to find."""


@program("panels")
def _log_totals(
    components: OrderedComponents, start: Array | None, panels: int
) -> tuple[Array, Array, Fault, Fault]:
    """Each slot's log total, the mesh's edges, the fault for several events, and that for one.

    The two faults differ because the error of a single event may grow with its log.
    """
    found = adapt_mesh(on_log_scale(components).components, panels, start=start)
    faults = mesh_fault(components, found), z_fault(components, found)
    return found.log_totals, found.mesh.edges, *faults  # type: ignore[return-value]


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


def log_probabilities(
    problem: Problem, events: Sequence[Plan | None], throw: bool, meshes: Meshes
) -> list[float]:
    """Each event's log probability; NaN for a None, and without `throw` for an inaccurate one.

    It adds to `meshes`, which spare a later call on a like problem most of its work.
    """
    supports, found = _intervals_of_mass(problem), dict[int, float]()

    def on_shared_meshes(events: list[Plan]) -> list[float]:
        """The events' log probabilities; in halves, if they are too many or unlike for one mesh."""
        if not events:
            return []
        sites, steps, slots = gather(events, supports, problem.dtype)
        if not any(slots):
            return [-math.inf] * len(events)
        fits = len(sites) <= _SITES and len(steps.is_root) <= _SLOTS and len(steps.table) <= _STEPS
        ids = tuple(map(id, events))
        if (fits or len(ids) == 1) and (
            totals := _integrate(problem, sites, steps, throw, ids, meshes)
        ):
            return [min(totals[slot], 0) if slot else -math.inf for slot in slots]
        if len(events) == 1:
            return [math.nan]
        half = len(events) // 2
        return on_shared_meshes(events[:half]) + on_shared_meshes(events[half:])

    for is_reversed in (False, True):
        own = {id(e): e for e in events if e is not None and e.is_reversed == is_reversed}
        found.update(zip(own, on_shared_meshes([*own.values()]), strict=True))
    return [found.get(id(event), math.nan) for event in events]


def _integrate(
    problem: Problem,
    sites: list[Site],
    steps: Steps,
    throw: bool,
    ids: tuple[int, ...],
    meshes: Meshes,
) -> list[float]:
    """Each slot's log total; empty if they miss their accuracy. A lone event gets more panels."""
    members, bounds = zip(*sites, strict=True)
    problem = problem.under(Poset(members, (), bounds))
    components = dataclasses.replace(problem.unbatched(), partial_order=steps)
    rows = max(len(steps.is_root), components.size)
    panels = max(panel_count(components.size, rows, None, problem.knot_count), _FEWEST_PANELS)
    if len(ids) > 1:
        totals, _, joint_fault, _ = _log_totals(components, None, panels)
        return [] if joint_fault else totals.tolist()
    tries: list[Any] = [(None, size) for size in growing(panels, GROWTH, most_panels(rows))]
    if ids in meshes:
        tries.insert(0, (meshes[ids], len(meshes[ids]) - 1))
    totals, edges, _, fault = first_that_suffices(
        lambda own: _log_totals(components, *own), tries, bool
    )
    if throw:
        raise_first(problem, fault)
    if not fault and np.isfinite(edges).sum() > panels // 2:
        meshes[ids] = edges
    return [] if fault else totals.tolist()
