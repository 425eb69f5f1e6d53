"""Where each element of the logp jumps, as a change point moves past its observation.

If every element of the logp jumps at most once on a change point's way across its range, then its
two ends give that change point's whole term: Chib's (1998) sampler, whatever the model's code.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

Reader = Callable[[np.ndarray], np.ndarray]
"""From values of one coordinate [n] to the logp's elements [n, elements]."""

_HALVINGS = 60
_ROUNDING = 1e-11


def differ(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Whether they differ by more than rounding."""
    return ~((a == b) | (abs(a - b) <= _ROUNDING * np.minimum(abs(a), abs(b))))


def _bisected(read: Reader, elements: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Each element's jump, as the first value past it."""

    def values(x: np.ndarray) -> np.ndarray:
        distinct, which = np.unique(x, return_inverse=True)
        return read(distinct)[which, elements]

    before = values(low)
    for _ in range(_HALVINGS):
        middle = low + (high - low) / 2
        is_past = differ(values(middle), before)
        low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
    return high


def find_jumps(
    read: Reader, points: np.ndarray, chunks: Callable[[int], Iterable[slice]], is_discrete: bool
) -> np.ndarray:
    """For each element: where it jumps; NaN if it never changes, and inf if it does so again."""
    counts, last = (np.zeros(read(points[:1]).shape[1], int) for _ in range(2))
    for chunk in chunks(len(points) - 1):
        values = read(points[chunk.start : chunk.stop + 1])
        changes = differ(values[1:], values[:-1])
        counts += changes.sum(0)
        last = np.where(changes.any(0), chunk.start + changes.argmax(0), last)
    jumps, once = np.where(counts > 1, np.inf, np.nan), np.flatnonzero(counts == 1)
    for own in (once[chunk] for chunk in chunks(len(once))):
        low, high = points[last[own]], points[last[own] + 1]
        is_known = is_discrete and np.all(high - low == 1)
        whole: Reader = (lambda x: read(np.floor(x))) if is_discrete else read
        jumps[own] = high if is_known else _bisected(whole, own, low, high)
    return np.round(jumps) - 0.5 if is_discrete else jumps


def common_jumps(trials: Sequence[np.ndarray]) -> np.ndarray:
    """The jumps that all trials of `find_jumps` agree on; inf for one that moves between them."""
    first, last = np.fmin.reduce(trials), np.fmax.reduce(trials)
    return np.where(last - first > _ROUNDING * abs(first), np.inf, last)


def step_function(
    jumps: np.ndarray, before: np.ndarray, after: np.ndarray, x: np.ndarray
) -> np.ndarray | None:
    """The term at rising points x, from the elements at the two ends; None if those do not tell."""
    moving = differ(before, after)
    rises, at = (after - before)[moving], jumps[moving]
    if not (np.isfinite(at).all() and np.isfinite(rises).all()):
        return None
    return np.bincount(np.searchsorted(x, at), rises, len(x) + 1)[:-1].cumsum()
