"""An order as text that reads back as the same order."""

import itertools
from collections.abc import Sequence

from .constraints import Constraints
from .graph import from_below, successors

NO_CONSTRAINT = "no constraint"


def write(constraints: Constraints, strict: Constraints, names: Sequence[str]) -> str:
    """The constraints as text. An inequality that is not also in `strict` is written as <=."""
    nodes = constraints.joined(strict).nodes()
    strict_pairs = set(constraints.equalities().joined(strict).nodes(nodes.numbers).less)
    nodes = nodes._replace(less=[*dict.fromkeys(nodes.less)], same=[*dict.fromkeys(nodes.same)])
    names, numbers = nodes.spelled(names), len(nodes.numbers)
    pairs, size = nodes.less, len(names)
    above, below = successors(pairs, size), successors((pair[::-1] for pair in pairs), size)
    # Coordinates with the same neighbours make one group.
    twins: dict[object, list[int]] = {}
    for i in from_below(nodes.all_less(), size):
        neighbours = (
            frozenset((low, (low, i) in strict_pairs) for low in below[i]),
            frozenset((high, (i, high) in strict_pairs) for high in above[i]),
        )
        twins.setdefault(i if i < numbers else neighbours, []).append(i)
    groups = {members[0]: members for members in twins.values()}
    unwritten = {i: [high for high in above[i] if high in groups] for i in groups}
    ties = {first: others for first, others in enumerate(successors(nodes.same, size)) if others}

    def with_ties(i: int) -> str:
        members = [*ties.pop(i, ()), i] if i < numbers else [i, *ties.pop(i, ())]
        return " = ".join(names[member] for member in members)

    def spell(i: int) -> str:
        if len(groups[i]) > 1:
            return f"({', '.join(names[member] for member in groups[i])})"
        return with_ties(i)

    written = []
    for start in groups:
        while unwritten[start]:
            path = [start]
            while unwritten[path[-1]]:
                path.append(unwritten[path[-1]].pop(0))
            signs = (" < " if pair in strict_pairs else " <= " for pair in itertools.pairwise(path))
            written.append("".join(map(str.__add__, map(spell, path), [*signs, ""])))
    return " & ".join([*written, *map(with_ties, list(ties))]) or NO_CONSTRAINT
