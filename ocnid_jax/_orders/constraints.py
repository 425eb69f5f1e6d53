"""`Constraints`: an order's pairs, equalities and bounds, and how to check and simplify them.

That is done on a graph whose nodes are the coordinates and the numbers, each number below the next.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from .graph import a_cycle, covers, cycles_of
from .names import names_by_number

Bound = tuple[int, float, float]
"""A coordinate and the two numbers that it lies between; or that it equals, if they are one."""


def _leaders(equal: Sequence[tuple[int, int]], size: int) -> list[int]:
    """For each node, the first of those that it equals."""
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


class Nodes(NamedTuple):
    """Constraints as a graph. Its nodes are the numbers, ascending, and then the coordinates."""

    numbers: list[float]
    less: list[tuple[int, int]]
    same: list[tuple[int, int]]

    def spelled(self, names: Sequence[str]) -> list[str]:
        """Each node as text. A number that could be taken for a name is written as float(0)."""
        taken = names_by_number(names)
        words = ((x, repr(x).removesuffix(".0")) for x in self.numbers)
        return [*(f"float({word})" if x in taken else word for x, word in words), *names]

    def all_less(self) -> list[tuple[int, int]]:
        """The pairs of `less`, and those that put each number below the next."""
        return [*itertools.pairwise(range(len(self.numbers))), *self.less]


class Constraints(NamedTuple):
    """The pairs, equalities and bounds of an `Order`, not yet checked or simplified."""

    pairs: Sequence[tuple[int, int]]
    equal: Sequence[tuple[int, int]]
    bounds: Sequence[Bound]

    def joined(self, other: "Constraints") -> "Constraints":
        return Constraints(
            [*self.pairs, *other.pairs], [*self.equal, *other.equal], [*self.bounds, *other.bounds]
        )

    def equalities(self) -> "Constraints":
        """Only the equalities: between coordinates, and between a coordinate and a number."""
        return Constraints((), self.equal, tuple(b for b in self.bounds if b[1] == b[2]))

    def nodes(self, more: Sequence[float] = ()) -> Nodes:
        """The constraints as a graph, with nodes for `more` numbers besides their own."""
        numbers = sorted(
            {*more, *(x for _, *ends in self.bounds for x in ends if math.isfinite(x))}
        )
        node, k = {number: i for i, number in enumerate(numbers)}, len(numbers)
        less, same = ([(i + k, j + k) for i, j in pairs] for pairs in self[:2])
        for i, low, high in self.bounds:
            if low == high:
                same.append((node[low], i + k))
            else:
                less += [(node[low], i + k)] if low in node else []
                less += [(i + k, node[high])] if high in node else []
        return Nodes(numbers, less, same)

    def with_cycles_equal(self, size: int) -> "Constraints":
        """These constraints, all taken as weak, with cycles made equal: a <= b <= a is a = b."""
        nodes = self.nodes()
        k, backwards = len(nodes.numbers), [pair[::-1] for pair in nodes.same]
        cycle = cycles_of([*nodes.less, *nodes.same, *backwards], k + size)
        of_number, cycle = dict(zip(nodes.numbers, cycle, strict=False)), cycle[k:]
        pairs, equal, bounds = list[tuple[int, int]](), [*self.equal], list[Bound]()
        for i, j in self.pairs:
            (equal if cycle[i] == cycle[j] else pairs).append((i, j))
        for i, low, high in self.bounds:
            for end, side in ((low, (low, math.inf)), (high, (-math.inf, high))):
                bounds.append((i, end, end) if of_number.get(end) == cycle[i] else (i, *side))
        return Constraints(pairs, equal, bounds)

    def contradiction(self, names: Sequence[str], strict: "Constraints") -> str:
        """A message that shows a cycle, or "" if none. What is not in `strict` is written as <=."""
        nodes = self.nodes()
        names = nodes.spelled(names)
        leader = _leaders(nodes.same, len(names))
        for i in range(len(nodes.numbers)):
            if leader[i] != i:
                return f"The order contradicts itself: it sets {names[leader[i]]} = {names[i]}"
        written = {(leader[low], leader[high]): (low, high) for low, high in nodes.all_less()}
        cycle = a_cycle(list(written), len(names))
        if not cycle:
            return ""
        steps = [written[step] for step in itertools.pairwise(cycle)]
        words = names[steps[0][0]]
        weak = set(nodes.less) - set(strict.nodes(nodes.numbers).less)
        for step, (low, _) in zip(steps, steps[1:] + steps[:1], strict=True):
            words += f" {'<=' if step in weak else '<'} {names[step[1]]}"
            words += f" = {names[low]}" if low != step[1] else ""
        return f"The order contradicts itself, in the cycle {words}"

    def reduced(self, size: int) -> "Constraints":
        """These constraints, less any that the rest imply.

        The first of equal coordinates stands for all of them.
        """
        nodes = self.nodes()
        numbers, k = nodes.numbers, len(nodes.numbers)
        leader = _leaders(nodes.same, k + size)
        less = covers([(leader[low], leader[high]) for low, high in nodes.all_less()], k + size)
        lows = {high - k: numbers[low] for low, high in less if low < k <= high}
        highs = {low - k: numbers[high] for low, high in less if high < k <= low}
        points = {i: numbers[first] for i, first in enumerate(leader[k:]) if first < k}
        lows, highs = lows | points, highs | points
        return Constraints(
            tuple((low - k, high - k) for low, high in less if min(low, high) >= k),
            tuple((first - k, i) for i, first in enumerate(leader[k:]) if k <= first != i + k),
            tuple(
                (i, lows.get(i, -math.inf), highs.get(i, math.inf)) for i in sorted(lows | highs)
            ),
        )
