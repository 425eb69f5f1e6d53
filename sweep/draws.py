"""The routes to draws, whose counts below the judge's cuts must be binomial."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy import stats

import ocnid_jax as oc

from .kinds import Kind, Problem, stacked
from .summaries import Check, cut_points
from .verdicts import REFUSED, RIGHT, UNJUDGED, WRONG, Verdict, attempt

ALPHA = 1e-9
"""For each count. A whole sweep tests under a million."""
DRAWS = 20_000
_CFTP_DRAWS, _CFTP_SWEEPS = 1000, 2048
_CORNERS = 4
_FLOATS = 16
"""How far rounding may move a draw."""


def key_of(problem: Problem) -> jax.Array:
    return jax.random.key(problem.rng("key").integers(2**31))


def _is_in_order(problem: Problem, x: np.ndarray) -> bool:
    less = (x[:, low] < x[:, high] for low, high in problem.pairs)
    same = (x[:, first] == x[:, other] for first, other in problem.kind.equal)
    within = (
        x[:, i] == low if low == high else (low < x[:, i]) & (x[:, i] < high)
        for i, low, high in (
            (i, *map(problem.dtype.type, ends)) for i, *ends in problem.kind.bounds
        )
    )
    return all(map(np.all, (*less, *same, *within))) and bool(np.isfinite(x).all())


def judge_draws(problem: Problem, x: np.ndarray) -> Verdict:
    """Each marginal at nine cuts, and the joint law at corners in two or three coordinates."""
    if np.isnan(x).any():
        return Verdict(REFUSED)
    if not _is_in_order(problem, x):
        return Verdict(WRONG, "a draw is out of order")
    if problem.kind.is_dirichlet:  # Times an independent sum, they must be the ordered gammas.
        if abs(x.sum(1) - 1).max() > _FLOATS * np.finfo(problem.dtype).eps:
            return Verdict(WRONG, "a draw does not sum to 1")
        total = problem.parameters[0].astype(float).sum() - len(problem.kind.equal)
        x = x * problem.rng("sum").gamma(max(total, 0), size=(len(x), 1))
    x, cuts, rng = x[:, problem.leaders], cut_points(problem), problem.rng("corners")
    n, m = x.shape
    corners = np.full((_CORNERS, m), np.finfo(float).max)
    for corner in corners:
        sites = rng.permutation(m)[: rng.integers(2, 4)]
        corner[sites] = cuts[rng.integers(3, 6, len(sites)), sites]
    parts = problem.judge.cdf(cuts), problem.judge.joint_cdf(corners)
    chance, error = (np.append(*both) for both in zip(*parts, strict=True))
    if not error.max() < 1e-4:
        return Verdict(UNJUDGED)
    limits = np.finfo(problem.dtype)

    def counts(sign: int) -> np.ndarray:
        moved = (x + sign * _FLOATS * (limits.eps * abs(x) + limits.tiny))[:, None]
        return np.append((moved <= cuts).sum(0), (moved <= corners).all(2).sum(0))

    fewest, most = counts(1), counts(-1)
    too_few = stats.binom.cdf(most, n, np.clip(chance - error, 0, 1))
    too_many = stats.binom.sf(fewest - 1, n, np.clip(chance + error + 1e-9, 0, 1))
    worst = np.minimum(too_few, too_many).argmin()
    if min(too_few[worst], too_many[worst]) > ALPHA / 2:
        return Verdict(RIGHT)
    where = f"cut {worst // m} of site {worst % m}" if worst < cuts.size else "a corner"
    return Verdict(WRONG, f"{most[worst] / n:.4f} for {chance[worst]:.4f} below {where}")


def _checking(draw: Callable[[Problem], Any]) -> Check:
    return lambda problem: judge_draws(problem, attempt(lambda: draw(problem)))


def _direct(kind: Kind) -> Check:
    options = kind.options | {"method": "direct"}
    return _checking(lambda p: oc.sample(key_of(p), p.components, DRAWS, **options))


def _cftp(kind: Kind) -> Check:
    if kind.is_dirichlet:
        options = kind.options | {"method": "cftp"}
        return _checking(lambda p: oc.sample(key_of(p), p.components, _CFTP_DRAWS, **options))
    options = kind.options | {"max_sweeps": _CFTP_SWEEPS}
    return _checking(lambda p: oc.cftp(key_of(p), p.components, _CFTP_DRAWS, **options).value)


def _traced(kind: Kind) -> Check:
    options = kind.options | {"method": "direct"}
    draw = jax.jit(lambda key, given: oc.sample(key, kind.components(given), DRAWS, **options))
    return _checking(lambda p: draw(key_of(p), p.parameters))


def _batched(kind: Kind) -> Check:
    """As the middle entry of a batch, whose neighbours finish at other times."""
    options = kind.options | {"method": "direct", "throw": False}
    example = functools.cache(functools.partial(Problem.example, kind))

    def draw(problem: Problem) -> Any:
        batch = stacked([example(problem.dtype), problem, example(problem.dtype)])
        return oc.sample(key_of(problem), kind.components(batch), DRAWS, **options)[:, 1]

    return _checking(draw)


ROUTES: dict[str, Callable[[Kind], Check]] = {
    "direct": _direct,
    "cftp": _cftp,
    "traced": _traced,
    "batched": _batched,
}
