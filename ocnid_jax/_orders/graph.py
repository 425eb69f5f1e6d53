"""Algorithms on a directed graph, given as pairs (low, high) of its nodes' numbers."""

import graphlib
import heapq
from collections.abc import Iterable, Sequence

import numpy as np
from jaxtyping import Int

Pairs = tuple[tuple[int, int], ...]


def padded_rows(rows: Sequence[Sequence[int]]) -> Int[np.ndarray, "rows width"]:
    """The rows as one array, padded with -1 to the longest, and at least 1 wide."""
    table = np.full((len(rows), max(1, *map(len, rows))), -1, np.int32)
    for place, row in zip(table, rows, strict=True):
        place[: len(row)] = row
    return table


def successors(pairs: Iterable[tuple[int, int]], size: int) -> list[list[int]]:
    """For each node, the higher ends of the pairs in which it is the lower."""
    lists: list[list[int]] = [[] for _ in range(size)]
    for low, high in pairs:
        lists[low].append(high)
    return lists


def from_below(pairs: Sequence[tuple[int, int]], size: int) -> list[int]:
    """The nodes in topological order, with the lowest number first wherever there is a choice."""
    above, waiting = successors(pairs, size), [0] * size
    for _, high in pairs:
        waiting[high] += 1
    ready, listed = [node for node in range(size) if not waiting[node]], []
    while ready:
        listed.append(heapq.heappop(ready))
        for high in above[listed[-1]]:
            waiting[high] -= 1
            if not waiting[high]:
                heapq.heappush(ready, high)
    return listed


def a_cycle(pairs: Sequence[tuple[int, int]], size: int) -> list[int]:
    """The nodes of a cycle, each below the next and the first again at the end; empty if none."""
    try:
        graphlib.TopologicalSorter(dict(enumerate(successors(pairs, size)))).prepare()
    except graphlib.CycleError as error:
        return error.args[1][::-1]
    return []


def cycles_of(pairs: Sequence[tuple[int, int]], size: int) -> list[int]:
    """A label for each node's strongly connected component: the nodes on a cycle with it."""
    from scipy.sparse import coo_array, csgraph  # Late, since it would slow every import.

    ends = np.array(pairs, np.int32).reshape(-1, 2).T
    matrix = coo_array((np.ones(len(pairs)), tuple(ends)), (size, size))
    return csgraph.connected_components(matrix, connection="strong")[1].tolist()


def covers(pairs: Sequence[tuple[int, int]], size: int) -> Pairs:
    """The pairs that no others imply, sorted: the transitive reduction."""
    listed, above = from_below(pairs, size), successors(pairs, size)
    place = {node: number for number, node in enumerate(listed)}
    reached, kept = [0] * size, []
    for low in reversed(listed):
        for high in sorted(above[low], key=place.__getitem__):
            if not reached[low] >> high & 1:
                kept.append((low, high))
                reached[low] |= reached[high] | 1 << high
    return tuple(sorted(kept))
