"""The routes to quantiles. At each one, the judge's cdf must be the probability asked for."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import ocnid_jax as oc

from .judge import Estimate
from .problems import Kind, Problem
from .summaries import Check
from .tails import log_chance
from .verdicts import REFUSED, Verdict, attempt, compare, tolerance

_SHARES = np.array([0.025, 0.3, 0.5, 0.975])[:, None]
_FLOATS = 16


@np.errstate(all="ignore")
def _around(x: np.ndarray, dtype: Any) -> np.ndarray:
    """The points a few floats below and above x. Where floats are coarse the cdf may jump."""
    limits = np.finfo(dtype)
    x = np.clip(x, -limits.max, limits.max)
    margin = _FLOATS * (limits.eps * abs(x) + limits.tiny)
    return np.stack([x - margin, x + margin])


def _function(kind: Kind) -> Callable[..., Any]:
    return lambda parameters, p: oc.marginal_quantile(
        kind.components(parameters), p, **kind.options
    )


def _bulk(function: Callable[..., Any], problem: Problem) -> Verdict:
    p = _SHARES.astype(problem.dtype)
    found = attempt(lambda: function(problem.parameters, p))
    if np.isnan(found).any():
        return Verdict(REFUSED)
    x = _around(found[:, problem.leaders], problem.dtype)
    value, error = (y.reshape(x.shape) for y in problem.judge.cdf(x.reshape(-1, x.shape[-1])))
    return compare(p, Estimate(np.clip(p, *value), error.max(0)), tolerance(problem.dtype))


@np.errstate(all="ignore")
def _tail(function: Callable[..., Any], problem: Problem) -> Verdict:
    """One site's quantile far in either tail, whose probability must be right to 1%."""
    rng = problem.rng("tail")
    site, is_upper = int(rng.integers(len(problem.leaders))), rng.random() < 0.5
    p = 1 - 10 ** -rng.uniform(3, 15) if is_upper else 10 ** -rng.uniform(3, 20)
    found = attempt(lambda: function(problem.parameters, p))
    if np.isnan(found).any():
        return Verdict(REFUSED)
    ends = _around(found[problem.leaders[site]], problem.dtype)
    stretches = [(x, np.inf) for x in ends[::-1]] if is_upper else [(-np.inf, x) for x in ends]
    logs, errors = np.array([log_chance(problem, site, *own) for own in stretches]).T
    log_tail = np.log(1 - p if is_upper else p)
    return compare(log_tail, Estimate(np.clip(log_tail, *logs), errors.max()), 0.01)


ROUTES: dict[str, Callable[[Kind], Check]] = {
    "quantile": lambda kind: functools.partial(_bulk, _function(kind)),
    "jit-quantile": lambda kind: functools.partial(_bulk, jax.jit(_function(kind))),
    "tail-quantile": lambda kind: functools.partial(_tail, _function(kind)),
}
