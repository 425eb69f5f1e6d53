"""The routes to marginals, moments, Bayes factors and rank probabilities."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
from scipy.special import gammaln

import ocnid_jax as oc

from .judge import Estimate, Judge
from .kinds import Kind, Problem
from .verdicts import RIGHT, Verdict, attempt, compare, tolerance

Check = Callable[[Problem], Verdict]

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


def _at_leaders(problem: Problem, function: Callable[..., np.ndarray], x: np.ndarray) -> np.ndarray:
    points = np.zeros((len(x), problem.kind.size), problem.dtype)
    points[:, problem.leaders] = x
    found = attempt(lambda: function(problem.components, points, **problem.kind.options))
    return np.broadcast_to(found, points.shape)[:, problem.leaders]


def _cdf(problem: Problem) -> Verdict:
    x = cut_points(problem)
    found = _at_leaders(problem, oc.marginal_cdf, x)
    return compare(found, problem.judge.cdf(x), tolerance(problem.dtype))


def _pdf(problem: Problem) -> Verdict:
    """The tolerance is for intervals. At a point in the bulk, ask for half as many digits."""
    x = cut_points(problem)[2:-2]
    truth = problem.judge.pdf(x)
    is_bulk = abs(problem.judge.cdf(x).value - 0.5) < 0.45
    allowed = np.where(is_bulk, tolerance(problem.dtype) ** 0.5 * truth.value, np.inf)
    return compare(_at_leaders(problem, oc.marginal_pdf, x), truth, allowed)


def _moment(judge: Judge, function: Callable[[np.ndarray], np.ndarray]) -> Estimate:
    """Infinite if it grows by half between two far cut-offs, as the slowest divergence doubles."""
    near, far = (judge.mean(lambda x, c=c: function(np.clip(x, -c, c))) for c in (1e50, 1e100))
    growth = abs(far.value - near.value)
    exists = growth <= abs(near.value) / 2
    return Estimate(np.where(exists, far.value, np.inf), np.where(exists, far.error + growth, 0))


@np.errstate(all="ignore")
def _moments(problem: Problem) -> Verdict:
    law, judge = oc.Ordered(problem.components, **problem.kind.options), problem.judge
    found = np.broadcast_to(attempt(lambda: [law.mean(), law.stddev()]), (2, problem.kind.size))
    mean = _moment(judge, lambda x: x)
    variance = _moment(judge, lambda x: (x - mean.value[:, None]) ** 2)
    sd = np.sqrt(variance.value)
    deviation = _moment(judge, lambda x: abs(x - mean.value[:, None])).value
    limits = np.finfo(problem.dtype)
    rounding = 4 * limits.eps * abs(mean.value) + limits.tiny**0.5
    allowed = tolerance(problem.dtype) * np.stack([deviation, sd]) + rounding
    errors = np.stack([mean.error, np.where(sd < np.inf, variance.error / (2 * sd), 0)])
    truth = Estimate(np.stack([mean.value, sd]), errors)
    exists = abs(truth.value) < limits.max
    found = found[:, problem.leaders]
    if not (asked := exists | ~np.isnan(found)).any():
        return Verdict(RIGHT)
    return compare(found[asked], Estimate(*(part[asked] for part in truth)), allowed[asked])


def _log_weight(problem: Problem) -> Estimate:
    value, error = problem.judge.log_z
    if "Dirichlet" in problem.kind.blocks:
        total = problem.parameters[0].astype(float).sum()
        value += gammaln(total) - gammaln(total - len(problem.kind.equal))
    return Estimate(value, error)


def _bayes(example: Problem, posterior: Problem) -> Verdict:
    parameters = [block.astype(posterior.dtype) for block in example.parameters]
    prior = dataclasses.replace(example, parameters=parameters)
    laws = prior.components, posterior.components
    found = attempt(lambda: oc.log_bayes_factor(*laws, **posterior.kind.options))
    before, after = _log_weight(example), _log_weight(posterior)
    allowed = tolerance(prior.dtype) * (max(1, abs(before.value)) + max(1, abs(after.value)))
    return compare(found, Estimate(after.value - before.value, before.error + after.error), allowed)


def _ranks(problem: Problem) -> Verdict:
    """The chances that one item is the smallest and the largest."""
    m, laws = problem.kind.size, problem.laws()
    item = problem.rng("item").integers(m)
    under = [(int(item), other) for other in range(m) if other != item]
    ends = [Judge(laws, pairs).log_z for pairs in (under, [pair[::-1] for pair in under])]
    chances, errors = np.exp([end.value for end in ends]), np.array([end.error for end in ends])
    found = attempt(lambda: oc.rank_probabilities(problem.components)[item, :: m - 1])
    return compare(found, Estimate(chances, chances * errors), tolerance(problem.dtype))


ROUTES: dict[str, Callable[[Kind], Check]] = {
    "cdf": lambda _: _cdf,
    "pdf": lambda _: _pdf,
    "moments": lambda _: _moments,
    "bayes": lambda kind: functools.partial(_bayes, Problem.example(kind, np.float32)),
    "ranks": lambda _: _ranks,
}
