"""An order as arrays of a few sizes, so that a program can take it as an argument."""

import functools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from .downsets import Plan, plan_for
from .graph import Graph

SIZES = (16, 32, 64, 96, 128, 160, 192, 224, 256)
"""Past the last of these, compiling costs less than running a larger problem would."""
_MOST_TERMS = 1024


class Links(NamedTuple):
    """What the engines read of a `Graph`. Sites that pad it have no neighbours, and no terms."""

    below: Int[Any, "m width"]
    above: Int[Any, "m width"]
    plan: Plan | None


def padded_size(m: int) -> int:
    return next((size for size in SIZES if m <= size), m)


def power_of_two(*needs: int) -> int:
    return 1 << (max(needs) - 1).bit_length()


def _grown(table: np.ndarray, *shape: int, filler: int = -1) -> np.ndarray:
    grown = np.full(shape, filler, table.dtype)
    grown[tuple(map(slice, table.shape))] = table
    return grown


def _padded_plan(plan: Plan, size: int) -> Plan:
    """Spare rows cost only memory. A spare place in a row costs a term: large orders get none."""
    n, width, fan = power_of_two(len(plan.site) - 1, 32), plan.terms.shape[1], plan.parents.shape[1]
    if size <= SIZES[0]:
        fan = power_of_two(width, fan, 4)
        width = power_of_two(width, min(fan, 8))
    rows = n if size <= SIZES[0] else power_of_two(len(plan.terms))
    return Plan(
        plan.upside_down,
        _grown(plan.terms, rows, width),
        _grown(plan.parents, rows, fan),
        _grown(plan.sizes, rows, filler=0),
        _grown(plan.site, n + 1, filler=0),
        _grown(plan.row, n + 1),
        _grown(plan.parts, power_of_two(len(plan.parts), 8 * n), filler=0),
        _grown(plan.starts, n + 2, filler=len(plan.parts)),
        np.int32(len(plan.terms)),
    )


@functools.lru_cache(maxsize=64)
def links_of(graph: Graph, size: int) -> Links:
    width, plan = power_of_two(graph.below.shape[1], graph.above.shape[1], 16), plan_for(graph)
    if plan is not None and len(plan.site) <= _MOST_TERMS:
        plan = _padded_plan(plan, size)
    return Links(_grown(graph.below, size, width), _grown(graph.above, size, width), plan)
