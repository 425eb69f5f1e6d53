"""Pools of values for each segment's parameters, and a joint draw of one each and of change points.

This is the embedded hidden Markov model of Neal (2003). A segment's pool holds its present value,
at a random place, among independent draws from a fixed density. Given the pools, a choice from each
has the model's density over those of the chosen values, so any valid move among them is valid.
"""

import numpy as np

SIZE = 32
_DEGREES = 4
"""The degrees of freedom of Student's t, whose tails reach values that tuning did not see."""


@np.errstate(divide="ignore")
def _logsumexp(logs: np.ndarray) -> np.ndarray:
    """`logsumexp` over the first axis, without SciPy's checks, which take longer than the sum."""
    top = np.maximum(logs.max(0), np.finfo(float).min)
    return top + np.log(np.exp(logs - top).sum(0))


def fill(
    present: np.ndarray, is_used: np.ndarray, fit: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pools [segments, SIZE, parameters], their log densities, and where `present` is in them.

    `fit` has the means and the spreads, and `is_used` says which parameters are not padding. Half
    of a pool is like the neighbours' values, which a segment takes on when a change point goes from
    one change to another.
    """
    own = np.arange(len(present))
    like = (own + np.array([[-1], [0], [0], [1]])).clip(0, own[-1])
    like = np.where((is_used[like] == is_used).all(-1), like, own)
    means, spreads = fit[:, like[rng.integers(len(like), size=(SIZE, len(own))), own].T]
    pools = means + spreads * rng.standard_t(_DEGREES, means.shape)
    pools[own, places := rng.integers(SIZE, size=len(own))] = present
    means, spreads = fit[:, like, None]
    logs = -(_DEGREES + 1) / 2 * np.log1p(((pools - means) / spreads) ** 2 / _DEGREES)
    logs = np.where(is_used[:, None], logs - np.log(spreads), 0)
    return pools, _logsumexp(logs.sum(-1)), places


def draw(
    masses: np.ndarray,
    gaps: np.ndarray,
    base: np.ndarray,
    sums: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray] | None:
    """The cell in which each segment ends, and its place in its pool; None if nothing has mass.

    The first segment starts in cell 0. With value j, from cell a to cell b ≥ a + gaps[s], segment s
    has the log weight base[s, j] + sums[s, j, b] - sums[s, j, a] + masses[s, b].
    """
    ended, stages = np.append(0, np.full(masses.shape[1] - 1, -np.inf)), []
    for mass, gap, constant, total in zip(masses, gaps, base, sums, strict=True):
        started = np.full(total.shape, -np.inf)
        np.logaddexp.accumulate((ended - total)[:, : len(mass) - gap], 1, out=started[:, gap:])
        weights = started + total + constant[:, None]
        ended = mass + _logsumexp(weights)
        stages.append((started, weights, gap))
    if not np.isfinite(ended[cell := len(ended) - 1]):
        return None
    found = []
    for started, weights, gap in reversed(stages):
        place = (weights[:, cell] + rng.gumbel(size=len(weights))).argmax()
        found.append((cell, place))
        cell = np.searchsorted(started[place], started[place, cell] - rng.exponential()) - gap
    cells, places = np.transpose(found[::-1])
    return cells, places
