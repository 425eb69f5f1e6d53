"""`Order`: which coordinates lie below which, and which are equal."""

import bisect
import dataclasses
import functools
import itertools
import math
import operator
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from . import text as _text
from .graph import Graph, Pairs, a_cycle, covers, from_below

MAX_SIZE = 10_000
MAX_PAIRS = 1_000_000


class Layout(NamedTuple):
    """How an order's coordinates map onto the engines' sites, which are numbered from below."""

    members: tuple[tuple[int, ...], ...]
    """The coordinates that each site stands for: several, if they are equal."""
    site_of: tuple[int, ...]
    graph: Graph | None
    """None if the sites form one chain."""


def _whole(name: str, value: Any) -> int:
    try:
        return operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be a concrete integer, not {value!r}.") from None


def _require_size(size: int) -> int:
    if not 1 <= size <= MAX_SIZE:
        raise ValueError(f"An order has from 1 to {MAX_SIZE:,} coordinates, not {size:,}.")
    return size


def _read_pairs(name: str, pairs: Iterable[Any], size: int) -> list[tuple[int, int]]:
    found: list[tuple[int, int]] = []
    for pair in pairs:
        if len(found) == MAX_PAIRS:
            raise ValueError(f"An order has at most {MAX_PAIRS:,} pairs.")
        indices = [_whole("An index", i) for i in (pair if isinstance(pair, Iterable) else [pair])]
        if len(indices) != 2 or not all(0 <= index < size for index in indices):
            raise ValueError(f"{name} holds {pair!r}; each must be two indices below {size}.")
        found.append((indices[0], indices[1]))
    return found


def _leaders(equal: Sequence[tuple[int, int]], size: int) -> list[int]:
    """For each coordinate, the first of those that it equals."""
    leader = list(range(size))

    def find(i: int) -> int:
        while leader[i] != i:
            leader[i] = leader[leader[i]]
            i = leader[i]
        return i

    for pair in equal:
        first, second = sorted(map(find, pair))
        leader[second] = first
    for i in range(size):
        leader[i] = leader[leader[i]]
    return leader


def _contradiction(pairs: Any, equal: Any, names: Sequence[str]) -> str:
    """A cycle, in words; empty if there is none."""
    leader = _leaders(equal, len(names))
    written = {(leader[low], leader[high]): (low, high) for low, high in pairs}
    cycle = a_cycle(list(written), len(names))
    if not cycle:
        return ""
    steps = [written[step] for step in itertools.pairwise(cycle)]
    words = names[steps[0][0]]
    for (_, high), (low, _) in zip(steps, steps[1:] + steps[:1], strict=True):
        words += f" < {names[high]}" + (f" = {names[low]}" if low != high else "")
    return f"The order contradicts itself, in the cycle {words}"


@dataclasses.dataclass(frozen=True, init=False, repr=False)
class Order:
    """A partial order on `size` coordinates, with any equalities. It is static and hashable.

    Attributes named as the parameters hold the same order, with nothing that the rest implies.

    Parameters
    ----------
    pairs
        (i, j) means x_i < x_j. A coordinate in no pair is free.
    size
        The number of coordinates.
    equal
        (i, j) means x_i = x_j.
    names
        For printing and plotting. They do not count when orders are compared.
    """

    pairs: Pairs
    size: int
    equal: Pairs
    names: tuple[str, ...] = dataclasses.field(compare=False)

    def __init__(
        self,
        pairs: Iterable[Sequence[int]],
        size: int,
        *,
        equal: Iterable[Sequence[int]] = (),
        names: Sequence[str] | None = None,
    ) -> None:
        size = _require_size(_whole("size", size))
        names = tuple(f"x{i}" for i in range(size)) if names is None else _text.read_names(names)
        if len(names) != size:
            raise ValueError(f"There are {len(names)} names for {size} coordinates.")
        less, same = _read_pairs("pairs", pairs, size), _read_pairs("equal", equal, size)
        if complaint := _contradiction(less, same, names):
            raise ValueError(f"{complaint}.")
        leader = _leaders(same, size)
        vars(self).update(
            pairs=covers([(leader[low], leader[high]) for low, high in less], size),
            size=size,
            equal=tuple((first, i) for i, first in enumerate(leader) if first != i),
            names=names,
        )

    @classmethod
    def parse(cls, text: str, names: Sequence[str]) -> "Order":
        """Read a hypothesis such as ``"a < (b, c) < d & e > d"`` or ``"a > b = c > d"``.

        `names` lists all the coordinates; those that the text leaves out are free. ``==``, ``<=``,
        ``>=``, ``≤`` and ``≥`` mean what ``=``, ``<`` and ``>`` do.
        """
        names = _text.read_names(names)
        _require_size(len(names))
        links = _text.read_links(text, names)

        def upto(count: int) -> tuple[Iterable[Any], Iterable[Any]]:
            less, same = (
                [itertools.product(k.low, k.high) for k in links[:count] if k.is_equal == kind]
                for kind in (False, True)
            )
            return itertools.chain(*less), itertools.chain(*same)

        def complaint(count: int) -> str:
            less, same = (_read_pairs("text", pairs, len(names)) for pairs in upto(count))
            return _contradiction(less, same, names)

        if complaint(len(links)):
            count = bisect.bisect(range(len(links)), False, key=lambda n: bool(complaint(n)))
            raise _text.error_at(text, links[count - 1].place, complaint(count))
        less, same = upto(len(links))
        return cls(less, len(names), equal=same, names=names)

    @classmethod
    def from_ranks(cls, ranks: Sequence[float]) -> "Order":
        """Each coordinate lies below all those of higher rank. Equal ranks are not compared."""
        layers: dict[float, list[int]] = {}
        for i, rank in enumerate(map(float, ranks)):
            if math.isnan(rank):
                raise ValueError(f"The rank of coordinate {i} is NaN.")
            layers.setdefault(rank, []).append(i)
        steps = itertools.pairwise(layers[rank] for rank in sorted(layers))
        return cls((pair for step in steps for pair in itertools.product(*step)), len(ranks))

    @classmethod
    def grid(cls, shape: int | Sequence[int]) -> "Order":
        """Increasing along every axis of an array whose entries are listed in row-major order."""
        sides = [_whole("A side", n) for n in (shape if isinstance(shape, Iterable) else [shape])]
        if min(sides, default=0) < 1:
            raise ValueError(f"A grid needs at least one side, and none below 1; got {shape!r}.")
        size = _require_size(math.prod(sides))
        strides = [math.prod(sides[axis + 1 :]) for axis in range(len(sides))]
        pairs = (
            (i, i + stride)
            for side, stride in zip(sides, strides, strict=True)
            for i in range(size)
            if i // stride % side < side - 1
        )
        places = itertools.product(*map(range, sides))
        return cls(pairs, size, names=["x" + "_".join(map(str, place)) for place in places])

    def __str__(self) -> str:
        return _text.write(self.pairs, self.equal, self.names)

    def __repr__(self) -> str:
        words = str(self)
        return f"Order({words if len(words) <= 200 else words[:200] + '…'!r}, size={self.size})"


@functools.lru_cache(maxsize=64)
def lay_out(order: Order, decreasing: bool) -> Layout:
    pairs = [pair[::-1] if decreasing else pair for pair in order.pairs]
    groups = {i: [i] for i in range(order.size)}
    for first, other in order.equal:
        groups[first] += groups.pop(other)
    leaders = [i for i in from_below(pairs, order.size) if i in groups]
    site_of = {i: site for site, leader in enumerate(leaders) for i in groups[leader]}
    between = tuple(sorted((site_of[low], site_of[high]) for low, high in pairs))
    is_chain = between == tuple(itertools.pairwise(range(len(leaders))))
    return Layout(
        tuple(tuple(groups[leader]) for leader in leaders),
        tuple(site_of[i] for i in range(order.size)),
        None if is_chain else Graph(len(leaders), between),
    )
