"""The terms of a block's logp with each site in each cell, read from values of the logp."""

import functools
from collections.abc import Iterable

import numpy as np

from ..conditional import Conditional
from .cells import Partition
from .jumps import find_jumps


def _lowest_cells(is_possible: np.ndarray, relations: Iterable[tuple[int, int, int]]) -> np.ndarray:
    """The lowest possible cell of each site. Each relation must follow all those below it."""
    floors, last = [0] * len(is_possible), is_possible.shape[1] - 1

    def lowest(site: int) -> int:
        floor = min(floors[site], last)
        return floor + int(is_possible[site, floor:].argmax())

    for low, high, gap in relations:
        floors[high] = max(floors[high], lowest(low) + gap)
    return np.array([lowest(site) for site in range(len(floors))])


class CellTerms:
    """The logp of one block at one point, at the middles of cells. Arrays are [sites, cells].

    `own` has the log masses under the block's own law. The methods read its children's terms.
    """

    def __init__(self, now: Conditional, cells: Partition) -> None:
        self.target, self.now, self.cells, self.middles = now.target, now, cells, cells.middles
        all_in_each_cell = self.embed(np.tile(self.middles[:, None], len(now.x)))
        at = now.target.children.own(all_in_each_cell, now.point)
        low, high = (now.target.to_sites(end)[:, None] for end in (now.low, now.high))
        is_inside = (low <= self.middles) & (self.middles <= high)
        own = now.target.to_sites(np.moveaxis(at, 0, -2)[now.row]).T + np.log(cells.widths)
        self.own = np.where(is_inside & ~np.isnan(own), own, -np.inf)

    def embed(self, sites: np.ndarray) -> np.ndarray:
        """The whole variable, once for each of these vectors [n, sites] of the block."""
        x = self.target.from_sites(sites)
        if not self.now.row:
            return x
        whole = np.repeat(self.now.whole[None], len(x), 0)
        np.moveaxis(whole, 0, -2)[self.now.row] = x
        return whole

    @functools.cached_property
    def extremes(self) -> np.ndarray:
        """The cells [2, sites] of the lowest vector that is in order, and of the highest."""
        is_possible, upwards = self.own > -np.inf, self.target.cell_poset.relations
        downwards = [(high, low, gap) for low, high, gap in reversed(upwards)]
        highest = len(self.middles) - 1 - _lowest_cells(is_possible[:, ::-1], downwards)
        return np.stack([_lowest_cells(is_possible, upwards), highest])

    def widest_bases(self) -> np.ndarray:
        """For each site, a vector in which it can go anywhere in its range."""
        lowest, highest = self.middles[self.extremes]
        return np.where(self.target.is_above, highest, lowest)

    def moved(self, base: np.ndarray, site: int, values: np.ndarray) -> np.ndarray:
        """The whole variable with the block at `base`, once for each of these values of a site."""
        sites = np.repeat(base[None], len(values), 0)
        sites[:, site] = values
        return self.embed(sites)

    def possible_cells(self, site: int) -> np.ndarray:
        first, last = self.extremes[:, site]
        return first + np.flatnonzero(self.own[site, first : last + 1] > -np.inf)

    def in_full(self, bases: np.ndarray) -> np.ndarray:
        """The children's logp as each site moves from its own base; 0 where it cannot be."""
        terms, children = np.zeros_like(self.own), self.target.children
        for site, base in enumerate(bases if children.width else ()):
            if len(own := self.possible_cells(site)):
                many = self.moved(base, site, self.middles[own])
                terms[site, own] = children.total(many, self.now.point)
        return terms

    def at_ends(self) -> np.ndarray:
        """The elements of the logp, with each site at either end of its range."""
        is_own = np.eye(len(self.own), dtype=bool)
        ends = [np.where(is_own, end, self.widest_bases()) for end in self.middles[self.extremes]]
        found = self.target.children.terms(self.embed(np.vstack(ends)), self.now.point)
        return found.reshape(2, len(self.own), found.shape[1])

    def jumps(self) -> np.ndarray:
        """Where each element of the logp jumps as each site moves, as `find_jumps` gives it."""
        children, found = self.target.children, []
        for site, base in enumerate(self.widest_bases()):

            def read(x: np.ndarray, site: int = site, base: np.ndarray = base) -> np.ndarray:
                return children.terms(self.moved(base, site, x), self.now.point)

            points = self.middles[self.extremes[0, site] : max(self.extremes[:, site]) + 1]
            if not self.cells.is_discrete:  # The outer halves of the outer cells may hold jumps.
                inset = self.cells.widths[self.extremes[:, site]] * (0.5 - 1e-9) * [-1, 1]
                points = np.sort(np.append(points, points[[0, -1]] + inset))
            found.append(find_jumps(read, points, children.chunks, self.cells.is_discrete))
        return np.array(found)
