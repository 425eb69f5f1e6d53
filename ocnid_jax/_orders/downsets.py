"""The recursion over an order's down-sets, as tables of indices.

Let G_S(x) be the probability that a down-set S is in order and lies below x. Its largest
coordinate is one of its maximal sites i, and what is left falls into connected parts, so

    G_S(x) = Σ_i ∫^x f_i ∏ G_part.

Each connected down-set that this reaches is a *row*, and each summand a *term*. A chain has one of
each for every site.
"""

import collections
import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from .graph import Graph, padded_rows

MAX_TERMS = 8192

_Terms = dict[int, list[tuple[int, list[int]]]]
"""For each down-set, as a bit mask: its terms' sites and parts."""


class Plan(NamedTuple):
    """Rows come after their parts. Padding is -1: a last term or row that weighs nothing."""

    is_reversed: Bool[Any, ""]
    """Whether these are the up-sets, so that the engines must work from above."""
    terms: Int[Any, "rows width"]
    parents: Int[Any, "rows fan"]
    """The terms of which a row is a part."""
    sizes: Int[Any, " rows"]
    site: Int[Any, " terms+1"]
    row: Int[Any, " terms+1"]
    parts: Int[Any, " parts"]
    """The rows that make up the whole order, then those of each term in turn."""
    starts: Int[Any, " terms+2"]
    """Where each term's are."""

    def unpacked(self) -> tuple[list[int], list[list[tuple[int, list[int]]]]]:
        """The roots; and for each row, its terms' sites and parts."""
        roots, *parts = (each.tolist() for each in np.split(self.parts, self.starts))
        sites, rows = self.site.tolist(), self.terms.tolist()
        return roots, [[(sites[t], parts[t]) for t in terms if t >= 0] for terms in rows]


def _bits(mask: int) -> Iterator[int]:
    while mask:
        yield (mask & -mask).bit_length() - 1
        mask &= mask - 1


def connected_parts(mask: int, seeds: int, beside: list[int]) -> Iterator[int]:
    """The connected parts, each of which holds a seed. All grow in turn; the last is the rest."""
    growing = collections.deque((1 << i,) * 3 for i in _bits(seeds))
    while seeds.bit_count() > 1:
        seed, part, new = growing.popleft()
        if seed & seeds:
            new = functools.reduce(int.__or__, (beside[i] for i in _bits(new))) & mask & ~part
            seeds &= ~(part | new)
            if new:
                seeds |= seed
                growing.append((seed, part | new, new))
            else:
                mask &= ~part
                yield part
    if mask:
        yield mask


def _explore(graph: Graph, is_reversed: bool, limit: int) -> tuple[list[int], _Terms] | None:
    above, beside = [0] * graph.size, [0] * graph.size
    for pair in graph.pairs:
        low, high = pair[::-1] if is_reversed else pair
        above[low] |= 1 << high
        beside[low] |= 1 << high
        beside[high] |= 1 << low
    found, pending, count = dict[int, list](), [], 0

    def split(mask: int, seeds: int, tops: int) -> list[int]:
        """A row's terms count as soon as it is seen, which finds a wide order out early."""
        nonlocal count
        tops |= sum(1 << i for i in _bits(seeds) if not above[i] & mask)
        parts = list(connected_parts(mask, seeds, beside))
        for part in (part for part in parts if part not in found):
            found[part], count = [], count + (tops & part).bit_count()
            pending.append((part, tops & part))
        return parts

    roots = split((1 << graph.size) - 1, (1 << graph.size) - 1, 0)
    while pending:
        whole, tops = pending.pop()
        for site in _bits(tops):
            if count > limit:
                return None
            rest = whole & ~(1 << site)
            found[whole].append((site, split(rest, beside[site] & rest, tops)))
    return roots, found


@functools.lru_cache(maxsize=64)
def plan_for(graph: Graph, upright: bool = False) -> Plan | None:
    """The cheaper way up, unless it must be `upright`. None if that has over `MAX_TERMS` terms."""
    best, limit = None, MAX_TERMS
    for is_reversed in (False,) if upright else (False, True):
        if limit >= graph.size and (explored := _explore(graph, is_reversed, limit)):
            best, limit = (is_reversed, *explored), sum(map(len, explored[1].values())) - 1
    if best is None:
        return None
    is_reversed, roots, found = best
    rows = {mask: number for number, mask in enumerate(sorted(found, key=int.bit_count))}
    terms = [(rows[mask], *term) for mask in rows for term in found[mask]]
    own, parents = [list[int]() for _ in rows], [list[int]() for _ in rows]
    for number, (row, _, parts) in enumerate(terms):
        own[row].append(number)
        for part in parts:
            parents[rows[part]].append(number)
    row_of, site_of, parts_of = zip(*terms, (-1, 0, []), strict=True)
    return Plan(
        np.bool_(is_reversed),
        padded_rows(own),
        padded_rows(parents),
        np.array([mask.bit_count() for mask in rows], np.int32),
        np.array(site_of, np.int32),
        np.array(row_of, np.int32),
        np.array([rows[part] for parts in (roots, *parts_of) for part in parts], np.int32),
        np.cumsum([len(roots), *map(len, parts_of)], dtype=np.int32),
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


def log_share(graph: Graph) -> float:
    """The log share of the permutations that are in order. Each G is then a multiple of F^size."""
    plan, logs = require_plan(graph), list[float]()
    roots, rows = plan.unpacked()
    for terms, size in zip(rows, plan.sizes, strict=True):
        ways = [sum(logs[part] for part in parts) for _, parts in terms]
        logs.append(np.logaddexp.reduce(np.array(ways, float)) - math.log(size))
    return float(sum(logs[root] for root in roots))
