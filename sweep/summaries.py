"""The routes to marginals, moments, Bayes factors and rank probabilities."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy.special import gammaln

import ocnid_jax as oc

from .judge import Estimate
from .problems import Kind, Problem
from .verdicts import WRONG, Verdict, attempt, compare, tolerance

Check = Callable[[Problem], Verdict]

SMALLEST = 1e-20
"""In float64, larger marginals and rank probabilities must be right to 1% of themselves."""
_SHARES = (0.002, 0.03, 0.15, 0.3, 0.5, 0.7, 0.85, 0.97, 0.998)


def cut_points(problem: Problem) -> np.ndarray:
    """Near each site's quantiles, [shares, sites]; held off the ends that floats crowd onto."""
    limits = np.finfo(problem.dtype)
    x = np.clip(problem.judge.quantiles(_SHARES), -limits.max / 2, limits.max / 2)
    inward = np.sign(0.55 - np.array(_SHARES))[:, None]
    for end in {end for law in problem.laws() for end in law.breaks if np.isfinite(end)}:
        margin = 256 * max(limits.eps * abs(end), limits.tiny)
        x = np.where(
            abs(x - end) < margin, end + margin * np.where(x == end, inward, np.sign(x - end)), x
        )
    return x.astype(problem.dtype).astype(float)


def _at_leaders(problem: Problem, function: Callable[..., Any], x: np.ndarray) -> np.ndarray:
    points = np.zeros((len(x), problem.kind.size), problem.dtype)
    points[:, problem.leaders] = x
    found = attempt(lambda: function(problem.parameters, points))
    return np.broadcast_to(found, points.shape)[:, problem.leaders]


def _of_parameters(function: Callable[..., Any], kind: Kind) -> Callable[..., Any]:
    return lambda parameters, *x: function(kind.components(parameters), *x, **kind.options)


def _cdf(function: Callable[..., Any], problem: Problem) -> Verdict:
    x = cut_points(problem)
    return compare(
        _at_leaders(problem, function, x), problem.judge.cdf(x), tolerance(problem.dtype)
    )


def _pdf(problem: Problem) -> Verdict:
    """The tolerance is for intervals. At a point in the bulk, ask for half as many digits."""
    x = cut_points(problem)[2:-2]
    truth = problem.judge.pdf(x)
    is_bulk = abs(problem.judge.cdf(x).value - 0.5) < 0.45
    allowed = np.where(is_bulk, tolerance(problem.dtype) ** 0.5 * truth.value, np.inf)
    return compare(
        _at_leaders(problem, _of_parameters(oc.marginal_pdf, problem.kind), x), truth, allowed
    )


def _mean_and_stddev(components: Any, **options: Any) -> list[Any]:
    law = oc.Ordered(components, **options)
    return [law.mean(), law.stddev()]


@np.errstate(all="ignore")
def _moments(function: Callable[..., Any], problem: Problem) -> Verdict:
    found, judge = attempt(lambda: function(problem.parameters)), problem.judge
    found = np.broadcast_to(found, (2, problem.kind.size))
    centre = cut_points(problem)[len(_SHARES) // 2]
    first, second = (judge.log_partial_moments(centre, power) for power in (1, 2))
    log_unit = np.logaddexp(*second.value) / 2
    parts, squares = np.exp(first.value), np.exp(second.value - 2 * log_unit)
    shift = np.subtract(*np.exp(first.value - log_unit))
    sd = np.exp(log_unit) * np.sqrt(1 - shift**2)
    truth = Estimate(
        np.stack([centre + parts[0] - parts[1], sd]),
        np.stack([(parts * first.error).sum(0), 2 * sd * (squares * second.error).sum(0)]),
    )
    limits = np.finfo(problem.dtype)
    allowed = tolerance(problem.dtype) * np.stack([parts.sum(0), sd])
    allowed += 4 * limits.eps * abs(truth.value[0]) + 512 * limits.tiny
    # A moment that does not exist shows as one that the far end of the grid makes vast.
    exists, found = abs(truth.value) < np.finfo(float).max, found[:, problem.leaders]
    if np.isfinite(found[~exists]).any():
        return Verdict(WRONG, f"{found[~exists]} for moments that are infinite")
    return compare(found[exists], Estimate(*(part[exists] for part in truth)), allowed[exists])


@np.errstate(all="ignore")
def log_weight(problem: Problem) -> Estimate:
    value, error = problem.judge.log_z
    if not problem.kind.shares_scale:  # That judge has counted them.
        value += problem.log_density_of_points()
    if problem.kind.is_dirichlet:
        total = problem.parameters[0].astype(float).sum()
        value += gammaln(total) - gammaln(total - len(problem.kind.equal))
    return Estimate(value, error)


def _bayes(example: Problem, posterior: Problem) -> Verdict:
    parameters = [block.astype(posterior.dtype) for block in example.parameters]
    prior = dataclasses.replace(example, parameters=parameters)
    laws = prior.components, posterior.components
    found = attempt(lambda: oc.log_bayes_factor(*laws, **posterior.kind.options))
    before, after = log_weight(example), log_weight(posterior)
    allowed = tolerance(prior.dtype) * (max(1, abs(before.value)) + max(1, abs(after.value)))
    return compare(found, Estimate(after.value - before.value, before.error + after.error), allowed)


def _ranks(problem: Problem) -> Verdict:
    """The chances that one item is the smallest and the largest."""
    m = problem.kind.size
    item = problem.rng("item").integers(m)
    under = [(int(item), other) for other in range(m) if other != item]
    kinds = (
        problem.kind._replace(pairs=tuple(under), equal=(), bounds=(), decreasing=is_last)
        for is_last in (False, True)
    )
    ends = [dataclasses.replace(problem, kind=kind).judge.log_z for kind in kinds]
    chances, errors = np.exp([end.value for end in ends]), np.array([end.error for end in ends])
    found = attempt(lambda: oc.rank_probabilities(problem.components)[item, :: m - 1])
    allowed = np.full(2, tolerance(problem.dtype))
    if problem.dtype == np.float64:
        allowed = np.where(chances < SMALLEST, SMALLEST, np.minimum(allowed, chances / 100))
    return compare(found, Estimate(chances, chances * errors), allowed)


ROUTES: dict[str, Callable[[Kind], Check]] = {
    "cdf": lambda kind: functools.partial(_cdf, _of_parameters(oc.marginal_cdf, kind)),
    # A concrete call computes in float64, so only these two try the quadrature in float32.
    "jit-cdf": lambda kind: functools.partial(_cdf, jax.jit(_of_parameters(oc.marginal_cdf, kind))),
    "jit-moments": lambda kind: functools.partial(
        _moments, jax.jit(_of_parameters(_mean_and_stddev, kind))
    ),
    "pdf": lambda _: _pdf,
    "moments": lambda kind: functools.partial(_moments, _of_parameters(_mean_and_stddev, kind)),
    "bayes": lambda kind: functools.partial(_bayes, Problem.example(kind, np.float32)),
    "ranks": lambda _: _ranks,
}
