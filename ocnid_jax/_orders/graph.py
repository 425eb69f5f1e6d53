"""A partial order as the engines see it: sites numbered from below, and who is next to whom."""

import dataclasses
import functools
import heapq
from collections.abc import Iterable, Sequence

import numpy as np
from jaxtyping import Bool, Int

Pairs = tuple[tuple[int, int], ...]


def padded_rows(rows: Sequence[Sequence[int]]) -> Int[np.ndarray, "rows width"]:
    table = np.full((len(rows), max(1, *map(len, rows))), -1, np.int32)
    for place, row in zip(table, rows, strict=True):
        place[: len(row)] = row
    return table


def successors(pairs: Iterable[tuple[int, int]], size: int) -> list[list[int]]:
    lists: list[list[int]] = [[] for _ in range(size)]
    for low, high in pairs:
        lists[low].append(high)
    return lists


def from_below(pairs: Sequence[tuple[int, int]], size: int) -> list[int]:
    """The nodes in an order that the pairs allow. Those on or above a cycle are left out."""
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
    """Nodes that each lie below the next, the first again at the end; empty if there are none."""
    stuck = set(range(size)) - set(from_below(pairs, size))
    if not stuck:
        return []
    below = {high: low for low, high in pairs if low in stuck}
    path: dict[int, None] = {}
    node = min(stuck)
    while node not in path:
        path[node], node = None, below[node]
    loop = list(path)[list(path).index(node) :]
    return [node, *loop[::-1]]


def cycles_of(pairs: Sequence[tuple[int, int]], size: int) -> list[int]:
    """A number for each node, which it shares with those that are on a cycle with it."""
    from scipy.sparse import coo_array, csgraph  # Late, since it would slow every import.

    ends = np.array(pairs, np.int32).reshape(-1, 2).T
    matrix = coo_array((np.ones(len(pairs)), tuple(ends)), (size, size))
    return csgraph.connected_components(matrix, connection="strong")[1].tolist()


def covers(pairs: Sequence[tuple[int, int]], size: int) -> Pairs:
    """The pairs that no others imply."""
    listed, above = from_below(pairs, size), successors(pairs, size)
    place = {node: number for number, node in enumerate(listed)}
    reached, kept = [0] * size, []
    for low in reversed(listed):
        for high in sorted(above[low], key=place.__getitem__):
            if not reached[low] >> high & 1:
                kept.append((low, high))
                reached[low] |= reached[high] | 1 << high
    return tuple(sorted(kept))


@dataclasses.dataclass(frozen=True)
class Graph:
    size: int
    pairs: Pairs
    """The covering pairs (low, high), with low < high as numbers too."""

    @functools.cached_property
    def above(self) -> Int[np.ndarray, "m width"]:
        """Each site's neighbours above, padded with -1."""
        return padded_rows(successors(self.pairs, self.size))

    @functools.cached_property
    def below(self) -> Int[np.ndarray, "m width"]:
        return padded_rows(successors((pair[::-1] for pair in self.pairs), self.size))

    @functools.cached_property
    def colours(self) -> Bool[np.ndarray, "colours m"]:
        """Sets of sites with no two neighbours in one: two sets if that can be, else greedily."""
        beside = successors((*self.pairs, *(pair[::-1] for pair in self.pairs)), self.size)
        colour: dict[int, int] = {}
        for start in range(self.size):
            queue = [start]
            for site in queue:
                if site not in colour:
                    taken = {colour.get(other) for other in beside[site]}
                    colour[site] = min(set(range(len(taken) + 1)) - taken)
                    queue += beside[site]
        numbers = np.array([colour[site] for site in range(self.size)])
        return numbers == np.arange(max(numbers.max() + 1, 2))[:, None]
