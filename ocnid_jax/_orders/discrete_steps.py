"""The steps of the recursion for discrete sites, where < and <= differ.

Let G_S(x) be the probability that a connected down-set S is in order and at most x, and D_S,C(x)
the part of it in which some site equals x, but none of the down-set C does. The highest site i
outside C is either x, and then all that lie strictly below it join C; or it joins C itself:

    D_S,C(x) = D_S,C+i(x) + f_i(x) ∏ (G_part(x - 1) + D_part,C'(x)),    G_S = Σ D_S,∅.
"""

import functools
from collections.abc import Generator
from typing import Any

import numpy as np

from .downsets import connected_parts
from .steps import INTEGRATE, KEEP, NONE, ONE, SHIFT, Steps

MAX_STEPS = 2**15

Relation = tuple[int, int, int]
"""A lower site, a higher one, and the least difference of their atoms' indices: 1 if strict."""

_Work = Generator[tuple[Any, ...], int, int]
"""A recursive call. It yields the calls that it needs, is sent their slots, and returns its own."""


class _Writer:
    """Collects the steps, each of which fills a new slot. Sets of sites are bit masks."""

    def __init__(self, relations: list[Relation], m: int) -> None:
        self.m, self.steps = m, list[tuple[int, ...]]()
        self.beside, self.strictly_under = [0] * m, [0] * m
        self.with_under = [1 << site for site in range(m)]
        for low, high, gap in sorted(relations):
            self.beside[low] |= 1 << high
            self.beside[high] |= 1 << low
            self.with_under[high] |= self.with_under[low]
            self.strictly_under[high] |= (self.with_under if gap else self.strictly_under)[low]

    def add(self, carry: int, site: int, left: int, right: int = ONE, finish: int = KEEP) -> int:
        """The slot of a new step."""
        self.steps.append((site, left, right, len(self.steps) + 1, finish, carry))
        return len(self.steps)

    def at_most(self, members: int, under: int) -> _Work:
        """The slot of G_S(x), with the sites of `under` strictly below x."""
        if not under:
            return (yield from self.reaching(members, 0, INTEGRATE))
        if under == members:
            return self.add(NONE, NONE, (yield self.at_most, members, 0), finish=SHIFT)
        before = yield self.at_most, members, members
        return self.add(before, NONE, (yield self.reaching, members, under))

    def reaching(self, members: int, under: int, finish: int = KEEP) -> _Work:
        """The slot of D_S,C, where S is `members` and C is `under`."""
        top = (members & ~under).bit_length() - 1
        lowered, rest = under | self.with_under[top], members & ~(1 << top)
        otherwise = NONE if lowered == members else (yield self.reaching, members, lowered)
        below, under = ONE, under | self.strictly_under[top]
        for part in connected_parts(rest, self.beside[top] & rest, self.beside):
            own = yield self.at_most, part, under & part
            below = own if below == ONE else self.add(NONE, NONE, below, own)
        return self.add(otherwise, top, below, finish=finish)

    def roots(self, limit: int) -> list[int] | None:
        """The slots of the order's connected parts; None as soon as the steps pass the limit."""
        everyone, known, found = (1 << self.m) - 1, dict[Any, int](), []
        for part in connected_parts(everyone, everyone, self.beside):
            # A stack of its own, since a long chain would overflow Python's.
            stack: list[tuple[Any, _Work]] = [(None, self.at_most(part, 0))]
            slot: Any = None
            while stack:
                if len(self.steps) + len(stack) > limit:
                    return None
                try:
                    state = stack[-1][1].send(slot)
                    if (slot := known.get(state)) is None:
                        stack.append((state, state[0](*state[1:])))
                except StopIteration as done:
                    slot = known[stack.pop()[0]] = done.value
            found.append(slot)
        return found


@functools.lru_cache(maxsize=64)
def discrete_steps_for(relations: tuple[Relation, ...], m: int) -> Steps | None:
    """The steps from the cheaper end; None if both take more than `MAX_STEPS`."""
    best, limit = None, MAX_STEPS
    mirrored = [(m - 1 - high, m - 1 - low, gap) for low, high, gap in relations]
    for is_reversed, own in ((False, list(relations)), (True, mirrored)):
        if limit >= m and (roots := (writer := _Writer(own, m)).roots(limit)):
            table = np.array(writer.steps, np.int32)
            if is_reversed:
                table[:, 0] = np.where(table[:, 0] == NONE, NONE, m - 1 - table[:, 0])
            is_root = np.isin(np.arange(len(table) + 1), roots)
            best, limit = Steps(np.bool_(is_reversed), table, is_root), len(table) - 1
    return best
