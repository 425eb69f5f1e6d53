"""How an order's coordinates map onto the engines' sites, which are numbered from below."""

import functools
import itertools
import math
from typing import NamedTuple

from .graph import Graph, from_below
from .order import Order

Window = tuple[float, float]
"""The numbers that a site lies between. If they are one, it is held at that point."""
WHOLE_LINE: Window = (-math.inf, math.inf)


class Layout(NamedTuple):
    members: tuple[tuple[int, ...], ...]
    """The coordinates that each site stands for: several, if they are equal."""
    site_of: tuple[int, ...]
    graph: Graph | None
    """None if the sites form one chain."""
    windows: tuple[Window, ...] | None = None
    """For each site, all that the order's numbers imply; None if it has none."""

    @property
    def pairs(self) -> tuple[tuple[int, int], ...]:
        chain = itertools.pairwise(range(len(self.members)))
        return tuple(chain) if self.graph is None else self.graph.pairs

    def as_graph(self) -> "Layout":
        return self._replace(graph=self.graph or Graph(len(self.members), self.pairs))

    @property
    def points(self) -> dict[int, float]:
        """The coordinates that are held at a number."""
        sites = zip(self.members, self.windows or (), strict=False)
        return {members[0]: low for members, (low, high) in sites if low == high}


@functools.lru_cache(maxsize=64)
def lay_out(order: Order, decreasing: bool) -> Layout:
    if decreasing and order.bounds:
        raise ValueError(
            "An order with numbers cannot be turned upside down. Leave out decreasing=True, and "
            "write the order the way that you mean it."
        )
    pairs = [pair[::-1] if decreasing else pair for pair in order.pairs]
    groups = {i: [i] for i in range(order.size)}
    for first, other in order.equal:
        groups[first] += groups.pop(other)
    # Numbers can make a strict pair needless as a weak one, and it must still run upwards.
    strict = [pair[::-1] if decreasing else pair for pair in order._strict_part.pairs]
    leaders = [i for i in from_below(pairs + strict, order.size) if i in groups]
    site_of = {i: site for site, leader in enumerate(leaders) for i in groups[leader]}
    between = tuple(sorted((site_of[low], site_of[high]) for low, high in pairs))
    is_chain = between == tuple(itertools.pairwise(range(len(leaders))))
    lows, highs = ([end] * len(leaders) for end in WHOLE_LINE)
    for i, low, high in order.bounds:
        lows[site_of[i]], highs[site_of[i]] = low, high
    for (below, above), (under, over) in zip(between, between[::-1], strict=True):
        lows[above], highs[under] = max(lows[above], lows[below]), min(highs[under], highs[over])
    return Layout(
        tuple(tuple(groups[leader]) for leader in leaders),
        tuple(site_of[i] for i in range(order.size)),
        None if is_chain else Graph(len(leaders), between),
        tuple(zip(lows, highs, strict=True)) if order.bounds else None,
    )
