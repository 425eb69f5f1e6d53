"""One row of ranking data in words, so that a misreading shows."""

import collections
import itertools
from collections.abc import Sequence

from .._orders.poset import Poset
from .._tables.cells import listed
from .._tables.labels import Label

_MOST_SHOWN = 5


def depths(poset: Poset) -> list[int]:
    """For each site, the length of the longest chain above it."""
    found = [0] * poset.size
    for low, high in reversed(poset.pairs):
        found[low] = max(found[low], found[high] + 1)
    return found


def in_words(labels: Sequence[Label], poset: Poset) -> str:
    """A clause that says who beat whom in a row. `labels` are those of its sites."""
    layers = collections.defaultdict[int, list[Label]](list)
    for label, depth in zip(labels, depths(poset), strict=True):
        layers[depth].append(label)
    ties = [layers[depth] for depth in range(len(layers))]
    if len(ties) < 2:
        return "no item beat another"
    if len(poset.pairs) < sum(len(a) * len(b) for a, b in itertools.pairwise(ties)):
        pairs = [f"{labels[high]!r} beat {labels[low]!r}" for low, high in reversed(poset.pairs)]
        more = f", and {len(pairs) - _MOST_SHOWN} more" * (len(pairs) > _MOST_SHOWN)
        return f"nothing beat {listed(ties[0])}: {', '.join(pairs[:_MOST_SHOWN])}{more}"
    first, *middle, last = ties
    words = [f"{listed(first)} {'won' if len(first) == 1 else 'tied for the win'}"]
    words += [f"then {listed(tie)}{' (tied)' * (len(tie) > 1)}" for tie in middle]
    if len(words) > _MOST_SHOWN:
        words[_MOST_SHOWN - 1 :] = [f"then {sum(map(len, middle[_MOST_SHOWN - 2 :]))} more"]
    return f"{', '.join(words)}, and {listed(last)} {'came' if len(last) == 1 else 'tied for'} last"
