"""The recursion over an order's down-sets.

Let G_S(x) be the probability that a down-set S is in order and lies below x. Its largest
coordinate is one of its maximal sites i, and what is left falls into connected parts, so

    G_S(x) = Σ_i ∫^x f_i ∏ G_part.

Each summand is a *term*. A chain has one down-set and one term for each site.
"""

import collections
import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from .graph import Pairs

MAX_TERMS = 8192

Terms = dict[int, list[tuple[Any, Sequence[int]]]]
"""From the key of each G to its terms, each of which is a site and the keys of its parts."""


class Plan(NamedTuple):
    """A recursion in symbols. Here a key is a down-set, as a bit mask."""

    is_reversed: bool
    """Whether these are the up-sets, so that it runs from above."""
    terms: Terms
    """Each G comes after its parts."""
    roots: list[int]
    """The keys whose product is the whole probability."""

    @property
    def padded_size(self) -> int:
        """The number of terms if each G had as many as the longest."""
        return len(self.terms) * max(map(len, self.terms.values()))


def _bits(mask: int) -> Iterator[int]:
    while mask:
        yield (mask & -mask).bit_length() - 1
        mask &= mask - 1


def connected_parts(mask: int, seeds: int, beside: list[int]) -> Iterator[int]:
    """The connected parts of the set `mask`, as bit masks. `beside` has each site's neighbours.

    Every part must hold one of the `seeds`. They grow in turn, so that the last part need not be
    searched: it is all that is left.
    """
    growing = collections.deque((1 << i,) * 3 for i in _bits(seeds))
    while seeds.bit_count() > 1:
        seed, part, new = growing.popleft()
        if seed & seeds:
            new = functools.reduce(int.__or__, (beside[i] for i in _bits(new))) & mask & ~part
            seeds &= ~(part | new)
            if new:
                seeds |= seed
                growing.append((seed, part | new, new))
            else:
                mask &= ~part
                yield part
    if mask:
        yield mask


def _explore(pairs: Pairs, size: int, is_reversed: bool, limit: int) -> Plan | None:
    """The plan from one end, or None as soon as it has more than `limit` terms."""
    above, beside = [0] * size, [0] * size
    for pair in pairs:
        low, high = pair[::-1] if is_reversed else pair
        above[low] |= 1 << high
        beside[low] |= 1 << high
        beside[high] |= 1 << low
    found, pending, count = dict[int, list](), [], 0

    def split(mask: int, seeds: int, tops: int) -> list[int]:
        """The parts of a down-set, with new ones queued. `tops` has the known maximal sites.

        A part's terms count as soon as it is seen, so that a wide order is found out early.
        """
        nonlocal count
        tops |= sum(1 << i for i in _bits(seeds) if not above[i] & mask)
        parts = list(connected_parts(mask, seeds, beside))
        for part in (part for part in parts if part not in found):
            found[part], count = [], count + (tops & part).bit_count()
            pending.append((part, tops & part))
        return parts

    roots = split((1 << size) - 1, (1 << size) - 1, 0)
    while pending:
        whole, tops = pending.pop()
        for site in _bits(tops):
            if count > limit:
                return None
            rest = whole & ~(1 << site)
            found[whole].append((site, split(rest, beside[site] & rest, tops)))
    return Plan(is_reversed, {key: found[key] for key in sorted(found, key=int.bit_count)}, roots)


@functools.lru_cache(maxsize=64)
def plan_for(pairs: Pairs, size: int, upright: bool = False) -> Plan | None:
    """The plan from the cheaper end, or from below if `upright`; None past `MAX_TERMS` terms."""
    best, limit = None, MAX_TERMS
    for is_reversed in (False,) if upright else (False, True):
        if limit >= size and (plan := _explore(pairs, size, is_reversed, limit)):
            best, limit = plan, sum(map(len, plan.terms.values())) - 1
    return best


def require_plan(pairs: Pairs, size: int) -> Plan:
    """The plan from the cheaper end. It is an error if there is none."""
    if (plan := plan_for(pairs, size, False)) is None:
        raise ValueError(
            "This order has too many down-sets for a table or a quadrature: the count of their "
            f"terms had reached {MAX_TERMS + 1:,} from either end, and the limit is {MAX_TERMS:,}. "
            "CFTP can still draw from it, as oc.sample does by default."
        )
    return plan
