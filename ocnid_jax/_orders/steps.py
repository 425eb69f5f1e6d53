"""An order's recursion as a table of steps, which `_recursion.py` runs.

Each function of x has a *slot* in an array g, and each site has its density f. Every step is

    g[target] = finish(g[carry] + f[site] · g[left] · g[right]).

Slot 0 holds the constant 1. The index -1 means none: as a slot it holds 0, and as a site 1. So a
step of all -1s does nothing, and serves as padding. Every other slot starts at 0.
"""

import functools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from .._backend import xp
from .downsets import Plan, plan_for
from .graph import Pairs

ONE, NONE = 0, -1
KEEP, INTEGRATE, SHIFT = range(3)
"""The ways to finish: not at all, with the integral or sum up to x, or at the previous atom."""


class Steps(NamedTuple):
    """The steps of one order. As a pytree of arrays, each problem of a batch can have its own."""

    is_reversed: Bool[Any, ""]
    """Whether the recursion runs from above, on functions of -x."""
    table: Int[Any, "steps 6"]
    """The columns are site, left, right, target, finish and carry."""
    is_root: Bool[Any, " slots"]
    """Z is the product of these slots at x = ∞: one for each connected part of the order."""
    length: Int[Any, ""] | None = None
    """If the table is padded, how many steps are real."""
    pairs: Int[Any, "pairs 2"] | None = None
    """The order's pairs, padded with -1, where there is no `Poset` to give them."""

    def padded(self, count: int, slots: int, pairs: Pairs, most_pairs: int) -> "Steps":
        """These steps with their pairs, grown to the next powers of two above the given sizes."""
        rows = (self.table, count), (np.array(pairs, np.int32).reshape(-1, 2), most_pairs)
        table, both = (
            np.pad(x, ((0, power_of_two(n) - len(x)), (0, 0)), constant_values=NONE)
            for x, n in rows
        )
        is_root = np.pad(self.is_root, (0, power_of_two(slots) - len(self.is_root)))
        return Steps(self.is_reversed, table, is_root, np.int32(len(self.table)), both)


class Top(NamedTuple):
    """The order that the top places of a ranking show, in two numbers.

    The first `unseen` sites lie below the rest, in any order. The next ones form a chain. Those
    from `present` on take no part.
    """

    unseen: Int[Any, ""]
    present: Int[Any, ""]

    def steps_on(self, m: int) -> Steps:
        """The steps for m sites. An unseen site takes two: its cdf, and the product so far."""
        j, length = xp.arange(2 * m, dtype=xp.int32), self.unseen + self.present
        is_unseen = j < 2 * self.unseen
        is_product = is_unseen & (j % 2 == 1)
        site = xp.where(is_product, NONE, xp.where(is_unseen, j // 2, j - self.unseen))
        left, right = xp.where(is_unseen & ~is_product, ONE, j), xp.where(is_product, j - 1, ONE)
        finish = xp.where(is_product, KEEP, xp.full_like(j, INTEGRATE))
        table = xp.stack([site, left, right, j + 1, finish, j + 1], 1)
        low = xp.arange(m, dtype=xp.int32)
        high = xp.maximum(low + 1, self.unseen)
        pairs = xp.where((high < self.present)[:, None], xp.stack([low, high], 1), NONE)
        return Steps(xp.bool_(False), table, xp.arange(2 * m + 1) == length, length, pairs)


Observed = Top | Steps
"""An order that is data, and so may be traced, and differ between the problems of a batch."""


def power_of_two(*needs: int) -> int:
    """The least power of two that is at least all of these."""
    return 1 << (max(needs) - 1).bit_length()


class StepWriter:
    """Collects steps. A sum or a product that is asked for again gets the slot that it has."""

    def __init__(self) -> None:
        self._steps: list[tuple[int, ...]] = []
        self._slots: dict[Any, int] = {(): ONE}

    def _slot(self, terms: tuple[tuple[int, int, int], ...], finish: int) -> int:
        """The slot in which these terms, each a site and two slots, add up."""
        if terms not in self._slots:
            slot = self._slots[terms] = len(self._slots)
            self._steps += [(*term, slot, KEEP, slot) for term in terms[:-1]]
            self._steps.append((*terms[-1], slot, finish, slot))
        return self._slots[terms]

    def _factors(self, parts: Sequence[int]) -> tuple[int, int]:
        """Two slots whose product is that of the sorted `parts`."""
        if len(parts) <= 2:
            return (*parts, ONE, ONE)[:2]  # type: ignore[return-value]
        # Split at the highest bit that differs, so that like sets of slots share their halves.
        bit = 1 << (parts[0] ^ parts[-1]).bit_length() - 1
        halves = [p for p in parts if not p & bit], [p for p in parts if p & bit]
        low, high = (
            h[0] if len(h) == 1 else self._slot(((NONE, *self._factors(h)),), KEEP) for h in halves
        )
        return low, high

    def integral(self, terms: Iterable[tuple[int, Sequence[int]]]) -> int:
        """The slot of ∫ Σ f[site] ∏ g[parts], for terms that are each a site and its parts."""
        factored = tuple((site, *self._factors(sorted(parts))) for site, parts in terms)
        return self._slot(factored, INTEGRATE)

    def steps(self, roots: Iterable[int], is_reversed: bool) -> Steps:
        is_root = np.isin(np.arange(len(self._slots)), list(roots))
        return Steps(np.bool_(is_reversed), np.array(self._steps, np.int32), is_root)


def steps_of(plan: Plan) -> Steps:
    """The plan's steps. Those with a site follow the plan's terms one for one."""
    writer, slots = StepWriter(), dict[int, int]()
    for key, terms in plan.terms.items():
        slots[key] = writer.integral((site, [slots[p] for p in parts]) for site, parts in terms)
    return writer.steps((slots[root] for root in plan.roots), plan.is_reversed)


@functools.lru_cache(maxsize=64)
def steps_for(pairs: Pairs, size: int, upright: bool = False) -> Steps | None:
    """The steps for continuous components, or None if they are too many."""
    plan = plan_for(pairs, size, upright)
    return plan and steps_of(plan)
