"""`Poset`: an order as the algorithms need it.

A *coordinate* is an entry of the user's vector. A *site* is a set of coordinates that the order
makes equal, usually just one. Sites are numbered from below, so every pair runs upwards.
"""

import dataclasses
import functools
import itertools
import math
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from .discrete_steps import Relation, discrete_steps_for
from .downsets import Plan, require_plan
from .graph import Pairs, from_below, padded_rows, successors
from .order import Order
from .steps import Steps, steps_for, steps_of

Interval = tuple[float, float]
"""The numbers that a site lies between. If they are one number, the site equals it."""
WHOLE_LINE: Interval = (-math.inf, math.inf)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Poset:
    """A partial order on sites, with any numbers that bound them. To JAX it is a constant."""

    members: tuple[tuple[int, ...], ...]
    """The coordinates of each site."""
    pairs: Pairs
    """The pairs (low, high) that no others imply, sorted."""
    bounds: tuple[Interval, ...] | None = None
    """For each site, all that the order's numbers imply; None if it has no numbers."""
    strict_pairs: Pairs = ()
    """The pairs that rule out equality, which matters only to discrete components."""
    strict_bounds: tuple[Interval, ...] | None = None
    """For each site, the numbers that it may not equal either."""
    forces_steps: bool = False
    """Whether even a chain takes the loops for any order, as benchmarks of those loops need."""

    @classmethod
    def of_pairs(cls, size: int, pairs: Pairs) -> "Poset":
        """The order in which each coordinate is the site of its own number."""
        return cls(tuple(zip(range(size))), pairs)

    @property
    def size(self) -> int:
        return len(self.members)

    @functools.cached_property
    def is_chain(self) -> bool:
        return not self.forces_steps and self.pairs == tuple(itertools.pairwise(range(self.size)))

    @functools.cached_property
    def site_of(self) -> Int[np.ndarray, " coordinates"]:
        """Each coordinate's site."""
        found = sorted((i, site) for site, own in enumerate(self.members) for i in own)
        return np.array([site for _, site in found], np.int32)

    @functools.cached_property
    def leaders(self) -> Int[np.ndarray, " sites"]:
        """Each site's first coordinate, which stands for all of them."""
        return np.array([own[0] for own in self.members], np.int32)

    @property
    def points(self) -> dict[int, float]:
        """From each coordinate that equals a number to that number."""
        sites = zip(self.members, self.bounds or (), strict=False)
        return {own[0]: low for own, (low, high) in sites if low == high}

    @functools.cached_property
    def above(self) -> Int[np.ndarray, "sites width"]:
        """Each site's neighbours above, padded with -1."""
        return padded_rows(successors(self.pairs, self.size))

    @functools.cached_property
    def below(self) -> Int[np.ndarray, "sites width"]:
        """Each site's neighbours below, padded with -1."""
        return padded_rows(successors((pair[::-1] for pair in self.pairs), self.size))

    @functools.cached_property
    def colours(self) -> Bool[np.ndarray, "colours sites"]:
        """Sets of sites with no two neighbours in one: two sets if that can be, else greedily."""
        beside = successors((*self.pairs, *(pair[::-1] for pair in self.pairs)), self.size)
        colour: dict[int, int] = {}
        for start in range(self.size):
            queue = [start]
            for site in queue:
                if site not in colour:
                    taken = {colour.get(other) for other in beside[site]}
                    colour[site] = min(set(range(len(taken) + 1)) - taken)
                    queue += beside[site]
        numbers = np.array([colour[site] for site in range(self.size)])
        return numbers == np.arange(max(numbers.max() + 1, 2))[:, None]

    @functools.cached_property
    def unseen(self) -> int:
        """How many sites lie in any order below a chain of all the rest; -1 for any other order.

        That is the order which the top places of a ranking show.
        """
        if not self.pairs:
            return self.size
        count = self.pairs[0][1]
        is_top = self.pairs == tuple((low, max(low + 1, count)) for low in range(self.size - 1))
        return count if is_top else -1

    @functools.cached_property
    def steps(self) -> Steps | None:
        """The recursion for continuous components, from the cheaper end; None if it is too long."""
        return steps_for(self.pairs, self.size)

    @property
    def plan(self) -> Plan:
        """The recursion that `steps` come from. It is an error if that is too long."""
        return require_plan(self.pairs, self.size)

    def require_steps(self) -> Steps:
        """The `steps`. It is an error if they are too many."""
        return self.steps or steps_of(self.plan)

    @functools.cached_property
    def discrete_steps(self) -> Steps | None:
        """The recursion for discrete components; None if it is too long."""
        return discrete_steps_for(self.relations, self.size)

    @functools.cached_property
    def upright_steps(self) -> Steps | None:
        """The `steps`, but always from below."""
        is_reversed = self.steps is not None and self.steps.is_reversed
        return steps_for(self.pairs, self.size, upright=True) if is_reversed else self.steps

    @functools.cached_property
    def relations(self) -> tuple[Relation, ...]:
        """The pairs, sorted, each with 1 if it is strict and 0 if not."""
        gaps = dict.fromkeys(self.pairs, 0) | dict.fromkeys(self.strict_pairs, 1)
        return tuple(sorted((*pair, gap) for pair, gap in gaps.items()))

    def bounds_as_array(self, dtype: Any) -> Float[np.ndarray, "2 2 sites"]:
        """The bounds and then the strict ones, each as lower and upper ends."""
        both = (own or (WHOLE_LINE,) * self.size for own in (self.bounds, self.strict_bounds))
        return np.array(list(both), dtype).swapaxes(1, 2)

    def holds(self, x: Any) -> Any:
        """Whether the sites' values, along the last axis, keep to the `relations`."""
        low, high, gap = np.array(self.relations, int).reshape(-1, 3).T
        a, b = x[..., low], x[..., high]
        is_strict = np.broadcast_to(gap == 1, a.shape)
        return ((a < b) | ((a == b) & ~is_strict)).all(-1)


@functools.lru_cache(maxsize=64)
def chain_of(size: int, decreasing: bool) -> Poset:
    """The strict chain, which is the order when the user gives none."""
    pairs, members = tuple(itertools.pairwise(range(size))), tuple(zip(range(size)))
    return Poset(members[::-1] if decreasing else members, pairs, strict_pairs=pairs)


@functools.lru_cache(maxsize=64)
def poset_of(order: Order, decreasing: bool) -> Poset:
    """The user's order on sites, turned upside down if `decreasing`."""
    if decreasing and order.bounds:
        raise ValueError(
            "An order with numbers cannot be turned upside down. Leave out decreasing=True, and "
            "write the order the way that you mean it."
        )
    groups = {i: [i] for i in range(order.size)}
    for first, other in order.equal:
        groups[first] += groups.pop(other)
    weak, strict = (
        [pair[::-1] if decreasing else pair for pair in own.pairs]
        for own in (order, order._strict_part)
    )
    # Numbers can make a strict pair needless as a weak one, and it must still run upwards.
    leaders = [i for i in from_below(weak + strict, order.size) if i in groups]
    site_of = {i: site for site, leader in enumerate(leaders) for i in groups[leader]}
    pairs, strict_pairs = (
        tuple(sorted((site_of[low], site_of[high]) for low, high in own)) for own in (weak, strict)
    )
    lows, highs = ([end] * len(leaders) for end in WHOLE_LINE)
    for i, low, high in order.bounds:
        lows[site_of[i]], highs[site_of[i]] = low, high
    for low, high in pairs:
        lows[high] = max(lows[high], lows[low])
    for low, high in reversed(pairs):
        highs[low] = min(highs[low], highs[high])
    open_ends = {
        site_of[i]: (low, high) for i, low, high in order._strict_part.bounds if low < high
    }
    return Poset(
        tuple(tuple(groups[leader]) for leader in leaders),
        pairs,
        tuple(zip(lows, highs, strict=True)) if order.bounds else None,
        strict_pairs,
        tuple(open_ends.get(site, WHOLE_LINE) for site in range(len(leaders)))
        if open_ends
        else None,
    )
