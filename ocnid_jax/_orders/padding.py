"""An order as arrays of a few sizes, so that a program can take it as an argument."""

import functools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from .downsets import Plan, plan_for
from .graph import Graph
from .steps import Steps, steps_for

SIZES = (16, 32, 64, 96, 128, 160, 192, 224, 256)
"""Past the last of these, compiling costs less than running a larger problem would."""
_MOST_TERMS = 1024


class Links(NamedTuple):
    """What the engines read of a `Graph`. Sites that pad it have no neighbours, and no terms.

    The quadrature needs only the steps.
    """

    below: Int[Any, "m width"] | None
    above: Int[Any, "m width"] | None
    plan: Plan | None
    steps: Steps | None


def padded_size(m: int) -> int:
    return next((size for size in SIZES if m <= size), m)


def power_of_two(*needs: int) -> int:
    return 1 << (max(needs) - 1).bit_length()


def grown(table: np.ndarray, *shape: int, filler: int = -1) -> np.ndarray:
    larger = np.full(shape, filler, table.dtype)
    larger[tuple(map(slice, table.shape))] = table
    return larger


def padded_steps(steps: Steps, count: int, slots: int) -> Steps:
    """With room for at least so many. What is spare costs only memory."""
    table = grown(steps.table, power_of_two(len(steps.table), count), 5)
    is_root = grown(steps.is_root, power_of_two(len(steps.is_root), slots), filler=False)
    return Steps(steps.upside_down, table, is_root, np.int32(len(steps.table)))


def _padded_plan(plan: Plan, n: int, size: int) -> Plan:
    """Spare rows cost only memory. A spare place in a row costs a term: large orders get none."""
    rows, width, fan = power_of_two(len(plan.terms)), plan.terms.shape[1], plan.parents.shape[1]
    if size <= SIZES[0]:
        rows, fan = n, power_of_two(width, fan, 4)
        width = power_of_two(width, min(fan, 8))
    return Plan(
        plan.upside_down,
        grown(plan.terms, rows, width),
        grown(plan.parents, rows, fan),
        grown(plan.sizes, rows, filler=0),
        grown(plan.site, n + 1, filler=0),
        grown(plan.row, n + 1),
        grown(plan.parts, power_of_two(len(plan.parts), 8 * n), filler=0),
        grown(plan.starts, n + 2, filler=len(plan.parts)),
        np.int32(len(plan.terms)),
    )


@functools.lru_cache(maxsize=64)
def links_of(graph: Graph, size: int) -> Links:
    width, plan = power_of_two(graph.below.shape[1], graph.above.shape[1], 16), plan_for(graph)
    steps = plan and steps_for(graph)
    if plan and steps and len(plan.site) <= _MOST_TERMS:
        n = power_of_two(len(plan.site) - 1, 32)
        plan, steps = _padded_plan(plan, n, size), padded_steps(steps, 4 * n, min(2 * n, 1024))
    return Links(grown(graph.below, size, width), grown(graph.above, size, width), plan, steps)
