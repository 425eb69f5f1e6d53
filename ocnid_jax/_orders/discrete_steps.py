"""An order on discrete sites, where < and <= differ, and its recursion as a list of steps.

Let G_S(x) be the probability that a connected down-set S is in order and at most x, and D_S,C(x)
the part of it in which some site equals x, but none of the down-set C does. The highest site i
outside C is either x, and then all that lie strictly below it join C; or it joins C itself:

    D_S,C(x) = D_S,C+i(x) + f_i(x) ∏ (G_part(x - 1) + D_part,C'(x)),    G_S = Σ D_S,∅.
"""

import functools
import itertools
from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from .downsets import connected_parts
from .graph import padded_rows
from .layout import WHOLE_LINE, lay_out
from .order import Order

MAX_STEPS = 2**15
ONE, ZERO, FIRST_SITE = range(3)
"""Slots. The sites' masses come next, and then what each step gives."""
KEEP, CUMULATE, SHIFT = range(3)

Relation = tuple[int, int, int]
"""A lower site, a higher one, and the least number of atoms between them: 1 if strict."""


class Fence(NamedTuple):
    """The numbers that a site may equal but not pass, and those that it may not even equal."""

    least: float = WHOLE_LINE[0]
    most: float = WHOLE_LINE[1]
    above: float = WHOLE_LINE[0]
    below: float = WHOLE_LINE[1]


class SiteOrder(NamedTuple):
    site_of: tuple[int, ...]
    """Each coordinate's. Sites are numbered from below."""
    relations: tuple[Relation, ...]
    fences: tuple[Fence, ...]

    @property
    def size(self) -> int:
        return len(self.fences)

    def neighbours(self, above: bool) -> tuple[np.ndarray, np.ndarray]:
        """For each site, those on one side, padded with -1; and the gap to each."""
        found: list[list[tuple[int, int]]] = [[] for _ in self.fences]
        for low, high, gap in self.relations:
            found[low if above else high].append((high if above else low, gap))
        sites, gaps = (padded_rows([[one[k] for one in own] for own in found]) for k in (0, 1))
        return sites, gaps.clip(0)

    def holds(self, x: Any) -> Any:
        """Whether the sites' values, along the last axis, are in order."""
        low, high, gap = np.array(self.relations, int).reshape(-1, 3).T
        a, b = x[..., low], x[..., high]
        is_strict = np.broadcast_to(gap == 1, a.shape)
        return ((a < b) | ((a == b) & ~is_strict)).all(-1)


@functools.lru_cache(maxsize=64)
def site_order(order: Order | None, decreasing: bool, m: int) -> SiteOrder:
    """With no `order`, a strict chain of m."""
    if order is None:
        chain = tuple((low, high, 1) for low, high in itertools.pairwise(range(m)))
        return SiteOrder(tuple(range(m))[:: -1 if decreasing else 1], chain, (Fence(),) * m)
    layout = lay_out(order, decreasing)
    gaps, fences = dict[tuple[int, int], int](), [Fence()] * len(layout.members)
    for gap, part in enumerate((order._constraints, order._strict_part)):
        for pair in part.pairs:
            low, high = sorted(layout.site_of[i] for i in pair)
            gaps[low, high] = gap
        for i, least, most in part.bounds:
            if not (gap and least == most):
                ends = zip(
                    ("above", "below") if gap else ("least", "most"), (least, most), strict=True
                )
                fences[layout.site_of[i]] = fences[layout.site_of[i]]._replace(**dict(ends))
    return SiteOrder(layout.site_of, tuple((*p, gap) for p, gap in gaps.items()), tuple(fences))


class AtomSteps(NamedTuple):
    is_reversed: bool
    table: Int[np.ndarray, "steps 4"]
    """Slots a, b and c, and how to finish a + b c. The last step gives G of the whole order."""


_Work = Generator[tuple[Any, ...], int, int]
"""It yields the states that it needs, is sent their slots, and returns its own."""


class _Writer:
    def __init__(self, relations: list[Relation], m: int) -> None:
        self.m, self.steps = m, list[tuple[int, int, int, int]]()
        self.beside, self.strictly_under = [0] * m, [0] * m
        self.with_under = [1 << site for site in range(m)]
        for low, high, gap in sorted(relations):
            self.beside[low] |= 1 << high
            self.beside[high] |= 1 << low
            self.with_under[high] |= self.with_under[low]
            self.strictly_under[high] |= (self.with_under if gap else self.strictly_under)[low]

    def add(self, a: int, b: int, c: int, finish: int = KEEP) -> int:
        self.steps.append((a, b, c, finish))
        return FIRST_SITE + self.m + len(self.steps) - 1

    def product(self, members: int, seeds: int, under: int) -> _Work:
        slot = ONE
        for part in connected_parts(members, seeds, self.beside):
            own = yield self.at_most, part, under & part
            slot = own if slot == ONE else self.add(ZERO, slot, own)
        return slot

    def at_most(self, members: int, under: int) -> _Work:
        """G_S(x), with the sites of `under` strictly below x."""
        if not under:
            return (yield from self.reaching(members, 0, CUMULATE))
        if under == members:
            return self.add(ZERO, (yield self.at_most, members, 0), ONE, SHIFT)
        before = yield self.at_most, members, members
        return self.add(before, (yield self.reaching, members, under), ONE)

    def reaching(self, members: int, under: int, finish: int = KEEP) -> _Work:
        """D_S,C."""
        top = (members & ~under).bit_length() - 1
        lowered, rest = under | self.with_under[top], members & ~(1 << top)
        otherwise = ZERO if lowered == members else (yield self.reaching, members, lowered)
        below = yield from self.product(
            rest, self.beside[top] & rest, under | self.strictly_under[top]
        )
        return self.add(otherwise, FIRST_SITE + top, below, finish)

    def write(self, limit: int) -> np.ndarray | None:
        """With a stack of its own, since a long chain would overflow Python's."""
        everyone, known = (1 << self.m) - 1, dict[Any, int]()
        stack: list[tuple[Any, _Work]] = [(None, self.product(everyone, everyone, 0))]
        slot: Any = None
        while stack and len(self.steps) + len(stack) <= limit:
            try:
                state = stack[-1][1].send(slot)
                if (slot := known.get(state)) is None:
                    stack.append((state, state[0](*state[1:])))
            except StopIteration as done:
                slot = known[stack.pop()[0]] = done.value
        return None if stack else np.array(self.steps, np.int32)


@functools.lru_cache(maxsize=64)
def atom_steps(relations: tuple[Relation, ...], m: int) -> AtomSteps | None:
    """The cheaper way up; None if both take more than `MAX_STEPS`."""
    best, limit = None, MAX_STEPS
    mirrored = [(m - 1 - high, m - 1 - low, gap) for low, high, gap in relations]
    for is_reversed, own in ((False, list(relations)), (True, mirrored)):
        if limit >= m and (table := _Writer(own, m).write(limit)) is not None:
            best, limit = AtomSteps(is_reversed, table), len(table) - 1
    return best
