"""The probabilities of many events of one concrete problem, on one mesh and in one program."""

import dataclasses
import functools
import math
from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import Array

from .._components.chain import Chain
from .._components.log_scale import on_log_scale
from .._engines.quadrature.survey import fitting_panels, most_panels, survey
from .._faults import Fault
from .._orders.events import Event, Site, gather
from .._orders.layout import WHOLE_LINE, Layout, Window
from .._orders.padding import Links, padded_size, padded_steps
from .errors import raise_first
from .problem import Problem
from .programs import Effort, Program, host_chains
from .surveys import GROWTH, survey_fault, z_fault

_SITES, _SLOTS, _STEPS, _PANELS = 64, 512, 4096, 192
"""The one size for which the program compiles, unless a single event is larger."""
FACTORS = 8
"""The places in a product that has no closed form."""

_supports = Program(Chain.support)


@functools.partial(jax.jit, static_argnums=1)
def _log_totals(chain: Chain, panels: int) -> tuple[Array, Fault, Fault]:
    """With the faults for several events, and for one, whose error may grow with its log."""
    found = survey(on_log_scale(chain).chain, panels)
    return found.log_totals, survey_fault(chain, found), z_fault(chain, found)  # type: ignore[return-value]


def log_chances(problem: Problem, events: Sequence[Event | None]) -> list[float]:
    """NaN in the place of a None."""
    ends = (np.asarray(end)[0, : problem.size].tolist() for end in _supports(problem, Effort()))
    supports, found = list(zip(*ends, strict=True)), dict[int, float]()
    for upside_down in (False, True):
        own = {id(e): e for e in events if e is not None and e.upside_down == upside_down}
        found.update(zip(own, _together(problem, list(own.values()), supports), strict=True))
    return [found.get(id(event), math.nan) for event in events]


def _together(problem: Problem, events: list[Event], supports: list[Window]) -> list[float]:
    """Events that are too many or too unlike for one mesh are split into two lots."""
    if not events:
        return []
    sites, steps, slots = gather(events, supports)
    if not any(slots):
        return [-math.inf] * len(events)
    # Every family takes part, so that the program does not depend on which the events name.
    starts = np.cumsum(problem.lengths) - problem.lengths
    blocks = zip(problem.blocks, problem.lengths, starts.tolist(), strict=True)
    sites += [Site((i,), WHOLE_LINE) for i in {type(b): i for b, n, i in blocks if n}.values()]
    is_alone = len(events) == 1
    if is_alone or (
        len(sites) <= _SITES and len(steps.is_root) <= _SLOTS and len(steps.table) <= _STEPS
    ):
        members, windows = zip(*sites, strict=True)
        own = problem.laid_out(Layout(members, (), None, windows), FACTORS)
        links = Links(None, None, None, padded_steps(steps, _STEPS, _SLOTS))  # type: ignore[arg-type]
        chain = dataclasses.replace(host_chains(own)[0], graph=links)
        chain, rows = chain.padded(max(padded_size(len(sites)), _SITES)), len(steps.is_root)
        panels, most = _PANELS, most_panels(max(rows, chain.size, _SLOTS))
        if chain.size > _SITES or problem.knot_count:
            panels = fitting_panels(chain.size, max(rows, chain.size), None, problem.knot_count)
        totals, *faults = _log_totals(chain, panels)
        while is_alone and faults[1] and panels < most:
            totals, *faults = _log_totals(chain, panels := min(GROWTH * panels, most))
        if is_alone or not faults[0]:
            raise_first(own, faults[is_alone])
            totals = np.asarray(totals)
            return [min(float(totals[slot]), 0) if slot else -math.inf for slot in slots]
    half = len(events) // 2
    return _together(problem, events[:half], supports) + _together(problem, events[half:], supports)
