"""Events about orders, each written as a `Plan`: a recursion like that of `_orders/downsets.py`.

An order falls into connected parts, which are independent. That at least one of several orders
holds, or that none does, has a recursion too. Condition on which coordinate is the largest, and on
which of the orders' numbers it lies between. That breaks some of the orders, and leaves the others
with fewer inequalities on the rest. Every term is positive, so an event that is nearly impossible
keeps its digits.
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
from .._orders.downsets import MAX_TERMS, Plan, Terms
from .._orders.order import Order
from .._orders.poset import WHOLE_LINE, Interval, poset_of
from .._orders.steps import Steps, StepWriter


class Site(NamedTuple):
    """Equal coordinates, and the interval that they must lie in."""

    members: tuple[int, ...]
    interval: Interval


def parts_of(order: Order) -> list[tuple[Plan, Constraints]]:
    """The connected parts that have any inequality, each as an event and as its constraints."""
    poset = poset_of(order, False)
    (is_reversed, terms, roots), points = poset.plan, poset.points
    sites = list(map(Site, poset.members, poset.bounds or itertools.repeat(WHOLE_LINE)))
    root_of, own = dict[int, int](), {root: (Terms(), [], []) for root in roots}  # type: ignore[var-annotated]
    for key, listed in reversed(terms.items()):
        root = root_of.setdefault(key, key)
        root_of.update((part, root) for _, parts in listed for part in parts)
    part_of: dict[int, Any] = {}
    for key, listed in terms.items():
        own[root_of[key]][0][key] = [(sites[site], parts) for site, parts in listed]
        part_of.update((sites[site].members[0], own[root_of[key]]) for site, _ in listed)
    for pair in order.pairs:
        part_of[pair[0]][1].append(pair)
    for bound in (bound for bound in order.bounds if bound[0] not in points):
        part_of[bound[0]][2].append(bound)
    return [
        (Plan(is_reversed, listed, [root]), Constraints(tuple(pairs), (), tuple(bounds)))
        for root, (listed, pairs, bounds) in own.items()
        if pairs or bounds
    ]


def _mirrored(interval: Interval, is_reversed: bool) -> Interval:
    return (-interval[1], -interval[0]) if is_reversed else interval


class _Search:
    """The search for the plan of the event that some order holds, or that none does.

    Each inequality has a bit. A *state* is a set of bit masks: for each order that can still hold,
    the inequalities that it has yet to meet. `under[i]` and `over[i]` have the pairs in which i is
    the lower and the higher. `numbers[i]` lists its bounds, as (number, whether i is above it,
    bit).
    """

    def __init__(self, orders: Sequence[Constraints], is_reversed: bool) -> None:
        bits: dict[tuple, int] = collections.defaultdict(lambda: 1 << len(bits))
        self.is_reversed, masks = is_reversed, []
        for pairs, _, bounds in orders:
            inequalities = [("pair", *(pair[::-1] if is_reversed else pair)) for pair in pairs]
            for i, *interval in bounds:
                ends = zip(("above", "below"), _mirrored(interval, is_reversed), strict=True)  # type: ignore[arg-type]
                inequalities += [(side, i, end) for side, end in ends if math.isfinite(end)]  # type: ignore[misc]
            masks.append(sum(bits[inequality] for inequality in inequalities))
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
        """The bits of the bounds that are broken, and of those met, if all lie below `ceiling`."""
        high = [bound for own in self.numbers.values() for bound in own if bound[0] >= ceiling]
        return sum(bit for _, above, bit in high if above), sum(b for _, a, b in high if not a)

    def involved(self, state: frozenset[int], among: Sequence[int]) -> list[int]:
        """The coordinates of `among` that are in one of the state's inequalities."""
        unmet = functools.reduce(operator.or_, state, 0)
        return [i for i in among if self.touching[i] & unmet]

    def moves(self, state: frozenset[int], top: int) -> Iterator[tuple[Site, frozenset[int]]]:
        """Each interval that `top` may lie in as the largest, as a site, with the state after."""
        unmet = functools.reduce(operator.or_, state)
        own = [bound for bound in self.numbers[top] if bound[2] & unmet]
        for low, high in itertools.pairwise(sorted({*WHOLE_LINE, *(bound[0] for bound in own)})):
            broken, met = self.at_least(high)
            broken |= self.under[top] | sum(bit for x, above, bit in own if x <= low and not above)
            met |= self.over[top] | sum(bit for x, above, bit in own if x <= low and above)
            after = frozenset(mask & ~met for mask in state if not mask & broken)
            yield Site((top,), _mirrored((low, high), self.is_reversed)), after

    def event(self, holds: bool, limit: int) -> Plan | None:
        """The plan that some order `holds`, or else that none does; None past `limit` terms.

        A state's key is the number at which it was found. A free coordinate i has the key ~i.
        """
        numbers, rows, count = {self.start: 0}, dict[int, tuple[int, list]](), 0
        pending = [(self.start, list(self.touching))]
        while pending:
            state, left = pending.pop()
            terms = list[tuple[Site, list[int]]]()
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
        return Plan(self.is_reversed, {key: rows[key][1] for key in ranked}, [0])


@functools.lru_cache(maxsize=64)
def whether_any(orders: tuple[Constraints, ...], holds: bool) -> Plan | None:
    """The plan of the event that some order `holds`, or else that none does.

    It is None if it has too many terms from either end. Each order has inequalities, and no
    equalities.
    """
    found, limit = None, MAX_TERMS
    for is_reversed in (False, True):
        if event := _Search(orders, is_reversed).event(holds, limit):
            found, limit = event, sum(map(len, event.terms.values())) // 2
    return found


def gather(
    events: Sequence[Plan], supports: Sequence[Sequence[Interval]], dtype: Any = float
) -> tuple[list[Site], Steps, list[int | None]]:
    """The sites and steps that compute the events, and each one's slot, or None if impossible.

    The events must all run from the same end. `supports` has each coordinate's intervals of mass.
    Terms that the supports rule out are left out.
    """
    is_reversed, writer, sites = events[0].is_reversed, StepWriter(), dict[Site, int]()
    least = {0: -math.inf}  # For each slot, the x above which its function is positive.

    @functools.cache
    def room(site: Site) -> list[Interval]:
        """The intervals in which the site has mass, sorted in the recursion's direction."""
        left = [np.array(site.interval, dtype).tolist()]
        for i in site.members:
            both = ((max(a, c), min(b, d)) for a, b in left for c, d in supports[i])
            left = [(low, high) for low, high in both if low < high]
        return sorted(_mirrored(interval, is_reversed) for interval in left)

    def slot_of(event: Plan) -> int | None:
        slots = dict[int, int]()
        for number, terms in event.terms.items():
            kept, floors = [], []
            for site, parts in terms:
                if all(part in slots for part in parts):
                    own = [slots[part] for part in parts]
                    below = max(map(least.__getitem__, [0, *own]))
                    if starts := [max(low, below) for low, high in room(site) if high > below]:
                        kept.append((sites.setdefault(site, len(sites)), own))
                        floors.append(starts[0])
            if kept:
                slots[number] = writer.integral(kept)
                least[slots[number]] = min(floors)
        return slots.get(event.roots[0])

    slots = list(map(slot_of, events))
    return list(sites), writer.steps(filter(None, slots), is_reversed), slots
