"""Events that orders make, each as a recursion like that of `downsets`.

An order falls into connected parts, which are independent. That some one of several orders holds,
or that none does, has a recursion too. Take the largest coordinate, and the stretch between numbers
that it lies in. That breaks some of the orders, and leaves the others with less to ask of the rest.
Every term is positive, so an event that is nearly impossible keeps its digits.
"""

import collections
import functools
import itertools
import math
import operator
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._orders.constraints import Constraints
from .._orders.downsets import MAX_TERMS, require_plan
from .._orders.layout import WHOLE_LINE, Window, lay_out
from .._orders.order import Order
from .._orders.steps import Steps, Writer


class Site(NamedTuple):
    members: tuple[int, ...]
    window: Window


Terms = list[tuple[Site, Sequence[int]]]


class Event(NamedTuple):
    is_reversed: bool
    rows: dict[int, Terms]
    """Each comes after its parts, and the last is the event."""


def parts_of(order: Order) -> list[tuple[Event, Constraints]]:
    """The parts that have any inequality, each with its own."""
    layout = lay_out(order, False)
    plan, points = require_plan(layout.as_graph().graph), layout.points  # type: ignore[arg-type]
    sites = list(map(Site, layout.members, layout.windows or itertools.repeat(WHOLE_LINE)))
    (roots, rows), root_of = plan.unpacked(), dict[int, int]()
    for number in reversed(range(len(rows))):
        root = root_of.setdefault(number, number)
        root_of.update((part, root) for _, parts in rows[number] for part in parts)
    own = {root: (dict[int, Terms](), Constraints([], (), [])) for root in roots}
    part_of = dict[int, Constraints]()
    for number, terms in enumerate(rows):
        own[root_of[number]][0][number] = [(sites[site], parts) for site, parts in terms]
        part_of.update((sites[site].members[0], own[root_of[number]][1]) for site, _ in terms)
    for pair in order.pairs:
        part_of[pair[0]].pairs.append(pair)  # type: ignore[attr-defined]
    for bound in (bound for bound in order.bounds if bound[0] not in points):
        part_of[bound[0]].bounds.append(bound)  # type: ignore[attr-defined]
    return [
        (Event(bool(plan.is_reversed), own_rows), Constraints(tuple(pairs), (), tuple(bounds)))
        for own_rows, (pairs, _, bounds) in own.values()
        if pairs or bounds
    ]


def _mirrored(window: Window, is_reversed: bool) -> Window:
    return (-window[1], -window[0]) if is_reversed else window


class _Search:
    """Each inequality has a bit. A state is what the orders that can still hold have yet to ask."""

    def __init__(self, orders: Sequence[Constraints], is_reversed: bool) -> None:
        bits: dict[tuple, int] = collections.defaultdict(lambda: 1 << len(bits))
        self.is_reversed, masks = is_reversed, []
        for pairs, _, bounds in orders:
            asks = [("pair", *(pair[::-1] if is_reversed else pair)) for pair in pairs]
            for i, *window in bounds:
                ends = zip(("above", "below"), _mirrored(window, is_reversed), strict=True)  # type: ignore[arg-type]
                asks += [(side, i, end) for side, end in ends if math.isfinite(end)]  # type: ignore[misc]
            masks.append(sum(bits[ask] for ask in asks))
        self.start = frozenset(masks)
        self.under, self.over = collections.Counter[int](), collections.Counter[int]()
        self.numbers = collections.defaultdict[int, list](list)
        for (kind, i, other), bit in bits.items():
            if kind == "pair":
                self.under[i], self.over[other] = self.under[i] + bit, self.over[other] + bit
            else:
                self.numbers[i].append((other, kind == "above", bit))
        self.touching = {
            i: self.under[i] | self.over[i] | sum(bit for *_, bit in self.numbers[i])
            for i in sorted({*self.under, *self.over, *self.numbers})
        }
        self.at_least = functools.cache(self._at_least)

    def _at_least(self, ceiling: float) -> tuple[int, int]:
        """What is broken, and what is met, once all that is left lies below a number."""
        high = [ask for own in self.numbers.values() for ask in own if ask[0] >= ceiling]
        return sum(bit for _, above, bit in high if above), sum(b for _, a, b in high if not a)

    def involved(self, state: frozenset[int], among: Sequence[int]) -> list[int]:
        asked = functools.reduce(operator.or_, state, 0)
        return [i for i in among if self.touching[i] & asked]

    def moves(self, state: frozenset[int], top: int) -> Iterator[tuple[Site, frozenset[int]]]:
        asked = functools.reduce(operator.or_, state)
        own = [ask for ask in self.numbers[top] if ask[2] & asked]
        for low, high in itertools.pairwise(sorted({*WHOLE_LINE, *(ask[0] for ask in own)})):
            broken, met = self.at_least(high)
            broken |= self.under[top] | sum(bit for x, above, bit in own if x <= low and not above)
            met |= self.over[top] | sum(bit for x, above, bit in own if x <= low and above)
            after = frozenset(mask & ~met for mask in state if not mask & broken)
            yield Site((top,), _mirrored((low, high), self.is_reversed)), after

    def event(self, holds: bool, limit: int) -> Event | None:
        """Rows are numbered as they are found; a lone coordinate's row is negative."""
        numbers, rows, count = {self.start: 0}, dict[int, tuple[int, Terms]](), 0
        pending = [(self.start, list(self.touching))]
        while pending:
            state, left = pending.pop()
            terms: Terms = []
            for site, after in (move for top in left for move in self.moves(state, top)):
                is_done = not after or 0 in after
                if is_done and bool(after) != holds:
                    continue
                bound = [] if is_done else self.involved(after, left)
                free = set(left).difference(bound, site.members)
                rows.update(
                    {~i: (0, [(Site((i,), WHOLE_LINE), ())]) for i in free if ~i not in rows}
                )
                if bound and after not in numbers:
                    numbers[after] = len(numbers)
                    pending.append((after, bound))
                terms.append((site, [*(~i for i in free), *([numbers[after]] if bound else [])]))
                if (count := count + 1 + len(free) // 16) > limit:
                    return None
            rows[numbers[state]], count = (len(left), terms), count + len(left) // 16
        ranked = sorted(rows, key=lambda number: rows[number][0])
        return Event(self.is_reversed, {number: rows[number][1] for number in ranked})


@functools.lru_cache(maxsize=64)
def whether_any(orders: tuple[Constraints, ...], holds: bool) -> Event | None:
    """That some order `holds`, or else that none does. None if it has too many terms either way up.

    Each order has inequalities, and nothing else.
    """
    found, limit = None, MAX_TERMS
    for is_reversed in (False, True):
        if event := _Search(orders, is_reversed).event(holds, limit):
            found, limit = event, sum(map(len, event.rows.values())) // 2
    return found


class Gathered(NamedTuple):
    """Events of one direction in one list of steps."""

    sites: list[Site]
    steps: Steps
    slots: list[int | None]
    """Each event's; None if it is impossible."""


def gather(
    events: Sequence[Event], supports: Sequence[Sequence[Window]], dtype: Any = float
) -> Gathered:
    """Terms that have no room are left out. Each coordinate has its stretches of support."""
    is_reversed, writer, sites = events[0].is_reversed, Writer(), dict[Site, int]()
    least = {0: -math.inf}

    @functools.cache
    def room(site: Site) -> list[Window]:
        left = [np.array(site.window, dtype).tolist()]
        for i in site.members:
            both = ((max(a, c), min(b, d)) for a, b in left for c, d in supports[i])
            left = [(low, high) for low, high in both if low < high]
        return sorted(_mirrored(window, is_reversed) for window in left)

    def slot_of(event: Event) -> int | None:
        slots = dict[int, int]()
        for number, terms in event.rows.items():
            kept, floors = [], []
            for site, parts in terms:
                if all(part in slots for part in parts):
                    own = [slots[part] for part in parts]
                    below = max(map(least.__getitem__, [0, *own]))
                    if starts := [max(low, below) for low, high in room(site) if high > below]:
                        kept.append((sites.setdefault(site, len(sites)), own))
                        floors.append(starts[0])
            if kept:
                slots[number] = writer.row(kept)
                least[slots[number]] = min(floors)
        return slots.get(number)

    slots = list(map(slot_of, events))
    return Gathered(list(sites), writer.steps(filter(None, slots), is_reversed), slots)
