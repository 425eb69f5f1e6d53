"""The routes to draws, whose counts below cuts, and of small gaps, must be binomial."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import stats

import ocnid_jax as oc

from .judge import Estimate
from .problems import Kind, Problem, stacked
from .summaries import Check, cut_points
from .verdicts import REFUSED, RIGHT, UNJUDGED, WRONG, Verdict, attempt

ALPHA = 1e-9
"""For each count. A whole sweep tests under a million."""
DRAWS = 20_000
_CFTP_DRAWS, _CFTP_SWEEPS = 1000, 2048
_PAPER_SWEEPS = 256
"""That schedule costs the square of this."""
_CORNERS = 4
_GAP_SHARES = (1e-4, 1e-3, 0.003, 0.01, 0.03, 0.1, 0.25, 0.5, 0.9, 0.999)
_LONGEST_SPAN = 3
"""The gaps within the direct sampler's longest run."""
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


class Counts(NamedTuple):
    """How many of `trials` had each event. Rounding leaves that between two numbers."""

    events: list[str]
    fewest: np.ndarray
    most: np.ndarray
    trials: int
    chance: Estimate

    def verdict(self) -> Verdict:
        chance, error = self.chance
        if not np.max(error) < 1e-4:
            return Verdict(UNJUDGED)
        too_few = stats.binom.cdf(self.most, self.trials, np.clip(chance - error, 0, 1))
        too_many = stats.binom.sf(
            self.fewest - 1, self.trials, np.clip(chance + error + 1e-9, 0, 1)
        )
        at = np.minimum(too_few, too_many).argmin()
        if min(too_few[at], too_many[at]) > ALPHA / 2:
            return Verdict(RIGHT)
        count = self.most[at] if too_few[at] < too_many[at] else self.fewest[at]
        return Verdict(WRONG, f"{count / self.trials:.4g} for {chance[at]:.4g} {self.events[at]}")


def _below_cuts(problem: Problem, low: np.ndarray, high: np.ndarray) -> Counts:
    """Each marginal at nine cuts, and the joint law at corners in two or three coordinates."""
    (n, m), cuts, rng = low.shape, cut_points(problem), problem.rng("corners")
    corners = np.full((_CORNERS, m), np.finfo(float).max)
    for corner in corners:
        sites = rng.permutation(m)[: rng.integers(2, 4)]
        corner[sites] = cuts[rng.integers(3, 6, len(sites)), sites]
    parts = problem.judge.cdf(cuts), problem.judge.joint_cdf(corners)
    fewest, most = (
        np.append((x <= cuts).sum(0), (x <= corners).all(2).sum(0))
        for x in (high[:, None], low[:, None])
    )
    events = [f"below cut {cut} of site {site}" for cut, site in np.ndindex(cuts.shape)]
    chance = Estimate(*(np.append(*both) for both in zip(*parts, strict=True)))
    return Counts(events + ["below a corner"] * _CORNERS, fewest, most, n, chance)


def _of_gaps(problem: Problem, low: np.ndarray, high: np.ndarray) -> Iterator[Counts]:
    """The rescaled gaps, and sums of successive ones, at the quantiles of their gamma laws.

    They are independent, so those that do not overlap are also counted together.
    """
    gaps, shares = problem.judge.gaps(low, high), np.array(_GAP_SHARES)
    sums, n = np.moveaxis(gaps, -1, 0).copy(), len(low)
    for span in range(1, min(low.shape[1], _LONGEST_SPAN + 1)):
        sums = sums if span == 1 else sums[:-1] + np.moveaxis(gaps, -1, 0)[span - 1 :]
        cuts = stats.gamma.ppf(shares, span)
        counts = np.stack([np.count_nonzero(sums <= cut, axis=-1) for cut in cuts], -1)
        groups = {f"from value {k}": counts[k : k + 1] for k in range(len(counts))}
        for name, own in ({"anywhere": counts[::span]} | groups).items():
            most, fewest = np.moveaxis(own.sum(0), 1, 0)
            events = [f"below a quantile of {span} gap(s) {name}"] * len(cuts)
            yield Counts(events, fewest.min(0), most.max(0), n * len(own), Estimate(shares, 0))


def judge_draws(problem: Problem, x: np.ndarray) -> Verdict:
    """The first verdict that is not right: on the order, the marginals and corners, or the gaps."""
    if np.isnan(x).any():
        return Verdict(REFUSED)
    if not _is_in_order(problem, x):
        return Verdict(WRONG, "a draw is out of order")
    limits, scale = np.finfo(problem.dtype), np.ones(1)
    if problem.kind.is_dirichlet:  # Times an independent sum, they must be the ordered gammas.
        if abs(x.sum(1) - 1).max() > _FLOATS * limits.eps:
            return Verdict(WRONG, "a draw does not sum to 1")
        total = problem.parameters[0].astype(float).sum() - len(problem.kind.equal)
        scale = problem.rng("sum").gamma(max(total, 0), size=(len(x), 1))
    x = scale * x[:, problem.leaders]
    rounding = _FLOATS * (limits.eps * abs(x) + limits.tiny * np.maximum(scale, 1))
    low, high = x - rounding, x + rounding
    gaps = () if problem.kind.shares_scale else _of_gaps(problem, low, high)
    counts = itertools.chain([_below_cuts(problem, low, high)], gaps)
    return next((v for v in map(Counts.verdict, counts) if v.word != RIGHT), Verdict(RIGHT))


def _checking(draw: Callable[[Problem], Any]) -> Check:
    return lambda problem: judge_draws(problem, attempt(lambda: draw(problem)))


def _direct(kind: Kind) -> Check:
    options = kind.options | {"method": "direct"}
    return _checking(lambda p: oc.sample(key_of(p), p.components, DRAWS, **options))


def _coarse(kind: Kind) -> Check:
    """On so few cells that neighbours often share one. An unlikely order needs more of them."""

    def draw(problem: Problem) -> Any:
        depth = np.clip(-problem.judge.log_z.value / (2 * kind.size), 1, 128)
        options = kind.options | {"cells": 6 * kind.size << int(np.log2(depth))}
        return oc.sample(key_of(problem), problem.components, DRAWS, method="direct", **options)

    return _checking(draw)


def _cftp(kind: Kind) -> Check:
    if kind.is_dirichlet:
        options = kind.options | {"method": "cftp"}
        return _checking(lambda p: oc.sample(key_of(p), p.components, _CFTP_DRAWS, **options))
    options = kind.options | {"max_sweeps": _CFTP_SWEEPS}
    return _checking(lambda p: oc.cftp(key_of(p), p.components, _CFTP_DRAWS, **options).value)


def _paper(kind: Kind) -> Check:
    options = kind.options | {"schedule": "paper", "max_sweeps": _PAPER_SWEEPS}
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
    "coarse": _coarse,
    "cftp": _cftp,
    "paper": _paper,
    "traced": _traced,
    "batched": _batched,
}
