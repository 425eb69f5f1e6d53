"""The recursion over an order's down-sets, as tables of indices.

Let G_S(x) be the probability that a down-set S is in order and lies below x. Its largest
coordinate is one of its maximal sites i, and what is left falls into connected parts, so

    G_S(x) = Σ_i ∫^x f_i ∏ G_part.

Each connected down-set that this reaches is a *row*, and each summand a *term*. A chain has one of
each for every site.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from .graph import Graph, padded_rows

MAX_TERMS = 8192

_Terms = dict[int, list[tuple[int, list[int]]]]
"""For each down-set, as a bit mask: its terms' sites and parts."""


class Plan(NamedTuple):
    """Rows come after their parts. Padding points at a last term and row that weigh nothing."""

    upside_down: bool
    """Whether these are the up-sets, so that the engines must work from above."""
    terms: Int[np.ndarray, "rows width"]
    parents: Int[np.ndarray, "rows fan"]
    """The terms of which a row is a part."""
    sizes: Int[np.ndarray, " rows"]
    site: Int[np.ndarray, " terms+1"]
    row: Int[np.ndarray, " terms+1"]
    parts: tuple[tuple[int, ...], ...]
    roots: tuple[int, ...]
    """The connected parts of the whole order."""

    @property
    def load(self) -> int:
        """How many functions of x the engines hold."""
        return self.terms.size


def _bits(mask: int) -> Iterator[int]:
    while mask:
        yield (mask & -mask).bit_length() - 1
        mask &= mask - 1


def _parts(mask: int, beside: list[int]) -> list[int]:
    parts = []
    while mask:
        part = new = mask & -mask
        while new:
            new = functools.reduce(int.__or__, (beside[i] for i in _bits(new))) & mask & ~part
            part |= new
        parts.append(part)
        mask &= ~part
    return parts


def _explore(graph: Graph, upside_down: bool, limit: int) -> tuple[list[int], _Terms] | None:
    above, beside = [0] * graph.size, [0] * graph.size
    for pair in graph.pairs:
        low, high = pair[::-1] if upside_down else pair
        above[low] |= 1 << high
        beside[low] |= 1 << high
        beside[high] |= 1 << low
    roots, found, count = _parts((1 << graph.size) - 1, beside), dict[int, list](), 0
    pending = list(roots)
    while pending:
        whole = pending.pop()
        if whole in found:
            continue
        found[whole] = []
        for site in (i for i in _bits(whole) if not above[i] & whole):
            if (count := count + 1) > limit:
                return None
            rest = whole & ~(1 << site)
            is_leaf = (beside[site] & rest).bit_count() == 1
            parts = [rest] if is_leaf else _parts(rest, beside)
            found[whole].append((site, parts))
            pending += parts
    return roots, found


@functools.lru_cache(maxsize=64)
def plan_for(graph: Graph) -> Plan | None:
    """The cheaper way up; None if both have more than `MAX_TERMS` terms."""
    best, limit = None, MAX_TERMS
    for upside_down in (False, True):
        if explored := _explore(graph, upside_down, limit):
            best, limit = (upside_down, *explored), sum(map(len, explored[1].values())) - 1
    if best is None:
        return None
    upside_down, roots, found = best
    rows = {mask: number for number, mask in enumerate(sorted(found, key=int.bit_count))}
    terms = [(rows[mask], *term) for mask in rows for term in found[mask]]
    own, parents = [list[int]() for _ in rows], [list[int]() for _ in rows]
    for number, (row, _, parts) in enumerate(terms):
        own[row].append(number)
        for part in parts:
            parents[rows[part]].append(number)
    return Plan(
        upside_down,
        padded_rows(own, len(terms)),
        padded_rows(parents, len(terms)),
        np.array([mask.bit_count() for mask in rows], np.int32),
        np.array([site for _, site, _ in terms] + [0], np.int32),
        np.array([row for row, _, _ in terms] + [len(rows)], np.int32),
        tuple(tuple(rows[part] for part in parts) for _, _, parts in terms),
        tuple(rows[root] for root in roots),
    )


def require_plan(graph: Graph) -> Plan:
    plan = plan_for(graph)
    if plan is None:
        raise ValueError(
            "This order has too many down-sets for a table or a quadrature: the count of their "
            f"terms had reached {MAX_TERMS + 1:,} from either end, and the limit is {MAX_TERMS:,}. "
            "CFTP can still draw from it, as oc.sample does by default."
        )
    return plan
