"""A block's terms on cells, read from values of the logp."""

import dataclasses
import functools

import numpy as np

from . import stairs
from .cells import Cells
from .conditional import Conditional


class Block:
    """What does not change from step to step. Sites are its coordinates, numbered from below."""

    def __init__(self, first: Conditional) -> None:
        target, m = first.target, len(first.x)
        self.order = target.arrangement.on_atoms(m)
        self.site_of = np.array(self.order.site_of)
        self.children = target.children(first.whole, first.point)
        # Continuous coordinates may share a cell.
        weak = dataclasses.replace(self.order, strict_pairs=())
        of_cells = self.order if target.is_discrete else weak
        self.relations, self.steps = of_cells.relations, of_cells.discrete_steps
        # Each of these pairs is for the way up, and then for the way down.
        self.turns = range(m), range(m - 1, -1, -1)
        self.neighbours: tuple[list[list[tuple[int, int]]], ...] = (
            [[] for _ in range(m)],
            [[] for _ in range(m)],
        )
        self.is_above = np.zeros((m, m), bool)
        for low, high, gap in sorted(self.relations, reverse=True):
            self.neighbours[0][high].append((low, gap))
            self.neighbours[1][low].append((high, gap))
            self.is_above[low] |= self.is_above[high] | (np.arange(m) == high)

    def to_sites(self, x: np.ndarray) -> np.ndarray:
        return x[..., np.argsort(self.site_of)]


class Reading:
    """One block at one point, on cells. Rows are sites."""

    def __init__(self, block: Block, now: Conditional, cells: Cells) -> None:
        self.block, self.now, self.cells, self.middles = block, now, cells, cells.middles
        at = block.children.own(self.embed(np.tile(self.middles[:, None], len(now.x))), now.point)
        low, high = (block.to_sites(end)[:, None] for end in (now.low, now.high))
        is_inside = (low <= self.middles) & (self.middles <= high)
        own = block.to_sites(np.moveaxis(at, 0, -2)[now.row]).T + np.log(cells.widths)
        self.own = np.where(is_inside & ~np.isnan(own), own, -np.inf)

    def embed(self, sites: np.ndarray) -> np.ndarray:
        x = sites[:, self.block.site_of]
        if not self.now.row:
            return x
        whole = np.repeat(self.now.whole[None], len(x), 0)
        np.moveaxis(whole, 0, -2)[self.now.row] = x
        return whole

    @functools.cached_property
    def extremes(self) -> np.ndarray:
        """The cells of the lowest vector and of the highest."""
        ends, k = np.zeros((2, len(self.own)), int), len(self.middles)
        for end, rows, neighbours, sites in zip(
            ends,
            (self.own, self.own[:, ::-1]),
            self.block.neighbours,
            self.block.turns,
            strict=True,
        ):
            for site in sites:
                floor = min(max((end[i] + gap for i, gap in neighbours[site]), default=0), k - 1)
                end[site] = floor + (rows[site, floor:] > -np.inf).argmax()
        return np.stack([ends[0], k - 1 - ends[1]])

    def spread(self) -> np.ndarray:
        """For each site, a vector in which it can go anywhere."""
        lowest, highest = self.middles[self.extremes]
        return np.where(self.block.is_above, highest, lowest)

    def moved(self, base: np.ndarray, site: int, values: np.ndarray) -> np.ndarray:
        sites = np.repeat(base[None], len(values), 0)
        sites[:, site] = values
        return self.embed(sites)

    def range_of(self, site: int) -> np.ndarray:
        first, last = self.extremes[:, site]
        return first + np.flatnonzero(self.own[site, first : last + 1] > -np.inf)

    def in_full(self, bases: np.ndarray) -> np.ndarray:
        """The children's terms, which are 0 where a site cannot be."""
        terms, children = np.zeros_like(self.own), self.block.children
        for site, base in enumerate(bases if children.width else ()):
            if len(own := self.range_of(site)):
                many = self.moved(base, site, self.middles[own])
                terms[site, own] = children.total(many, self.now.point)
        return terms

    def at_ends(self) -> np.ndarray:
        """The elements of the logp, with each site at either end of its range."""
        is_own = np.eye(len(self.own), dtype=bool)
        ends = [np.where(is_own, end, self.spread()) for end in self.middles[self.extremes]]
        found = self.block.children.terms(self.embed(np.vstack(ends)), self.now.point)
        return found.reshape(2, len(self.own), found.shape[1])

    def jumps(self) -> np.ndarray:
        children, found = self.block.children, []
        for site, base in enumerate(self.spread()):

            def read(x: np.ndarray, site: int = site, base: np.ndarray = base) -> np.ndarray:
                return children.terms(self.moved(base, site, x), self.now.point)

            points = self.middles[self.extremes[0, site] : max(self.extremes[:, site]) + 1]
            if not self.cells.is_discrete:  # The outer halves of the outer cells may hold jumps.
                inset = self.cells.widths[self.extremes[:, site]] * (0.5 - 1e-9) * [-1, 1]
                points = np.sort(np.append(points, points[[0, -1]] + inset))
            found.append(stairs.find_jumps(read, points, children.chunks, self.cells.is_discrete))
        return np.array(found)
