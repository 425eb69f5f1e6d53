"""The judge goes up the atoms. At each, any set of sites may join those below, if the order allows.

Orders are text: signs between the names a, b, c and d and numbers, joined by &.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

_SIGNS = {"<": np.less, "<=": np.less_equal, "=": np.equal}


def holds(text: str, values: Any) -> Any:
    """For a value, or an array of them, for each coordinate."""

    def side(word: str) -> Any:
        return values["abcd".index(word)] if word.isalpha() else float(word)

    links = (link.split() for link in text.split("&"))
    return functools.reduce(np.logical_and, (_SIGNS[s](side(a), side(b)) for a, s, b in links))


def log_total(text: str, x: np.ndarray, logs: np.ndarray, near: Sequence[int] = ()) -> float:
    """The log mass of the order. If `near` is (i, j), j is also at most one atom above i."""
    m, logs, links = len(logs), logs.copy(), []
    for link in text.split("&"):
        names = [word for word in link.split() if word.isalpha()]
        if len(names) == 1:
            logs["abcd".index(names[0]), ~holds(link, [x] * m)] = -np.inf
        else:
            links.append((link, ["abcd".index(name) for name in names]))
    totals = {(False,) * m: np.zeros(len(x) + 1)}
    # Each site lies below an atom (0), on it (1) or above it (2).
    for places in sorted(itertools.product(range(3), repeat=m), key=lambda own: -own.count(2)):
        is_open = (places[i] == places[j] != 1 or holds(link, places) for link, (i, j) in links)
        below, through = (tuple(place < level for place in places) for level in (1, 2))
        pair = [places[site] for site in near]
        if 1 in places and all(is_open) and below in totals and pair != [0, 2]:
            term = totals[below][:-1] + logs[np.equal(places, 1)].sum(0)
            # While j is due at the next atom, none may be passed over.
            term = np.append(-np.inf, term if pair == [1, 2] else np.logaddexp.accumulate(term))
            totals[through] = np.logaddexp(totals.get(through, -np.inf), term)
    return float(totals.get((True,) * m, [-np.inf])[-1])
