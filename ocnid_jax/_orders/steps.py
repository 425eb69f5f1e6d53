"""The recursion of `downsets` as a flat list of steps, which cost the same on any order.

Each function of x has a *slot*, and slot 0 holds the constant 1. A step multiplies two slots. With
no site, that product is its target. With one, it adds ∫^x f_site × the product to its target.
"""

import functools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from .downsets import Plan, require_plan
from .graph import Graph

Term = tuple[int, Sequence[int]]
"""A site, and the slots of its parts."""


class Steps(NamedTuple):
    is_reversed: Bool[Any, ""]
    table: Int[Any, "steps 5"]
    """The site or -1, the two slots, the target, and whether this step completes it."""
    is_root: Bool[Any, " slots"]
    """Z is the product of these slots' totals."""
    length: Int[Any, ""] | None = None
    """If padded, how many steps are real."""


class Writer:
    """Collects steps. A row or a product that is asked for again gets the slot that it has."""

    def __init__(self) -> None:
        self._steps: list[tuple[int, ...]] = []
        self._slots: dict[Any, int] = {(): 0}

    @property
    def slots(self) -> int:
        return len(self._slots)

    def _slot(self, terms: tuple[tuple[int, int, int], ...]) -> int:
        if terms not in self._slots:
            slot = self._slots[terms] = self.slots
            self._steps += [(*term, slot, term is terms[-1]) for term in terms]
        return self._slots[terms]

    def _factors(self, parts: Sequence[int]) -> tuple[int, int]:
        """Split sorted slots by their highest bit that differs, so that like sets share halves."""
        if len(parts) <= 2:
            return (*parts, 0, 0)[:2]  # type: ignore[return-value]
        bit = 1 << (parts[0] ^ parts[-1]).bit_length() - 1
        halves = [p for p in parts if not p & bit], [p for p in parts if p & bit]
        low, high = (
            h[0] if len(h) == 1 else self._slot(((-1, *self._factors(h)),)) for h in halves
        )
        return low, high

    def row(self, terms: Iterable[Term]) -> int:
        return self._slot(tuple((site, *self._factors(sorted(parts))) for site, parts in terms))

    def steps(self, roots: Iterable[int], is_reversed: bool) -> Steps:
        is_root = np.isin(np.arange(self.slots), list(roots))
        return Steps(np.bool_(is_reversed), np.array(self._steps, np.int32), is_root)


@functools.lru_cache(maxsize=64)
def steps_for(graph: Graph) -> Steps:
    return steps_of(require_plan(graph))


def steps_of(plan: Plan) -> Steps:
    writer, slots = Writer(), list[int]()
    roots, rows = plan.unpacked()
    for terms in rows:
        slots.append(writer.row((site, [slots[part] for part in parts]) for site, parts in terms))
    return writer.steps((slots[root] for root in roots), bool(plan.is_reversed))
