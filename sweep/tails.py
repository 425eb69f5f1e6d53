"""The routes to marginals far in their tails, where they must be right to a share of themselves."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

import ocnid_jax as oc

from .densities import box
from .judge import Estimate
from .problems import Kind, Problem
from .summaries import SMALLEST, Check, cut_points
from .verdicts import REFUSED, Verdict, attempt, compare

_POINTS = 24


def _outwards(problem: Problem, site: int, side: int) -> np.ndarray:
    """Points from the bulk of a site's law towards the next break, or far along an open tail."""
    cuts = cut_points(problem)[::side, site]
    middle, edge = cuts[len(cuts) // 2], cuts[-1]
    ahead = [x for law in problem.judge.laws for x in law.breaks if 0 <= side * (x - edge) < np.inf]
    jitter = problem.rng("jitter").uniform(0.8, 1)
    if not ahead:
        reach = np.append(np.geomspace(1, 16, _POINTS - 8), np.geomspace(30, 1e12, 8))
        return middle + (edge - middle) * reach * jitter
    end = side * min(side * x for x in ahead)
    distances = abs(end - edge) * np.geomspace(1, 1e-20, _POINTS) * jitter
    return end - side * np.maximum(distances, 1e-9 * abs(end) + 1e-250)


def log_chance(problem: Problem, site: int, low: float, high: float) -> Estimate:
    """That the site lies in this interval. It has a grid of its own, which resolves that event."""
    part, whole = problem.judge.with_factor(site, box(low, high)).log_z, problem.judge.log_z
    return Estimate(part.value - whole.value, part.error + whole.error)


def _log_density(problem: Problem, site: int, x: float) -> Estimate:
    """From the chance of an interval that is short beside the law's width and the next break."""
    breaks = np.array([at for law in problem.judge.laws for at in law.breaks], float)
    cuts = cut_points(problem)[:, site]
    room = min(abs(breaks - x).min(initial=np.inf), abs(x - cuts[4]) + cuts[5] - cuts[3])
    low, high = x - room / 2000, x + room / 2000
    value, error = log_chance(problem, site, low, high)
    return Estimate(value - np.log(high - low), error + 1e-3)


@np.errstate(all="ignore")
def _check(function: Callable[..., Any], problem: Problem) -> Verdict:
    """At one small value, and at the first that the library takes to be negligible."""
    rng, is_cdf = problem.rng("tail"), function is oc.marginal_cdf
    site = int(rng.integers(len(problem.leaders)))
    x = _outwards(problem, site, -1 if is_cdf else int(rng.choice([-1, 1])))
    found = attempt(lambda: function(problem.components, x[:, None], **problem.kind.options))
    if np.isnan(found).any():
        return Verdict(REFUSED)
    found = found[:, problem.leaders[site]]
    last = int(np.append(found < SMALLEST, True).argmax())
    chosen = np.unique(np.clip([rng.integers(last + 1), last - 1, last], 0, len(x) - 1))
    logs = np.array([
        log_chance(problem, site, -np.inf, at) if is_cdf else _log_density(problem, site, at)
        for at in x[chosen]
    ])  # fmt: skip
    truth = np.exp(logs[:, 0])
    error = np.where(truth > SMALLEST / 1e3, truth * logs[:, 1], 0)
    allowed = np.where(truth < SMALLEST, SMALLEST, truth / 100)
    return compare(found[chosen], Estimate(truth, error), allowed)


ROUTES: dict[str, Callable[[Kind], Check]] = {
    "tail-cdf": lambda _: functools.partial(_check, oc.marginal_cdf),
    "tail-pdf": lambda _: functools.partial(_check, oc.marginal_pdf),
}
