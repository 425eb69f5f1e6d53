"""One row of ranking data in words, so that a misreading shows."""

import collections
import itertools
from collections.abc import Sequence

from .._orders.poset import Poset
from .._tables.cells import listed
from .._tables.labels import Label


def depths(poset: Poset) -> list[int]:
    """For each site, the length of the longest chain above it."""
    found = [0] * poset.size
    for low, high in reversed(poset.pairs):
        found[low] = max(found[low], found[high] + 1)
    return found


def in_words(labels: Sequence[Label], poset: Poset, most: int) -> str:
    """A clause that says who beat whom in a row. `labels` are those of its sites.

    A list of more than `most` names, places or pairs is cut short.
    """
    layers = collections.defaultdict[int, list[Label]](list)
    for label, depth in zip(labels, depths(poset), strict=True):
        layers[depth].append(label)
    ties = [layers[depth] for depth in range(len(layers))]
    if len(ties) < 2:
        return "no item beat another"
    named = [listed(tie, most) for tie in ties]
    if len(poset.pairs) < sum(len(a) * len(b) for a, b in itertools.pairwise(ties)):
        pairs = [f"{labels[high]!r} beat {labels[low]!r}" for low, high in reversed(poset.pairs)]
        more = f", and {len(pairs) - most} more" * (len(pairs) > most)
        return f"nothing beat {named[0]}: {', '.join(pairs[:most])}{more}"
    first, *middle, last = ties
    words = [f"{named[0]} {'won' if len(first) == 1 else 'tied for the win'}"]
    words += [f"then {named[i]}{' (tied)' * (len(tie) > 1)}" for i, tie in enumerate(middle, 1)]
    if len(words) > most:
        words[most - 1 :] = [f"then {sum(map(len, middle[most - 2 :]))} more"]
    return f"{', '.join(words)}, and {named[-1]} {'came' if len(last) == 1 else 'tied for'} last"
