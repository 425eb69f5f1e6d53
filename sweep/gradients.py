"""The routes to gradients, in one parameter of each problem, against the judge's differences."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy import stats

import ocnid_jax as oc

from . import rank_data
from .draws import ALPHA, DRAWS, key_of
from .judge import Estimate, Judge
from .log_z import judge_value, log_z
from .problems import Kind, Parameters, Problem
from .summaries import Check
from .verdicts import RIGHT, Verdict, compare

_STEP = 3e-4


def _direction(problem: Problem, purpose: str = "direction") -> Parameters:
    """A change in one parameter that moves its law by about its own width, or less."""
    rng, change = problem.rng(purpose), [np.zeros(p.shape) for p in problem.parameters]
    block = rng.integers(len(change))
    row, column = map(rng.integers, change[block].shape)
    own = abs(problem.parameters[block][:, column]).astype(float)
    change[block][row, column] = max(own[row], 0.001) / max(own.max(), 1) ** 0.5
    return change


def _slope(problem: Problem, measure: Callable[[Judge], Estimate]) -> Estimate:
    def at(step: float) -> Estimate:
        pairs = zip(problem.parameters, _direction(problem), strict=True)
        moved = [value + step * change for value, change in pairs]
        return measure(dataclasses.replace(problem, parameters=moved).judge)

    (high, high_error), (low, low_error) = at(_STEP), at(-_STEP)
    bend = abs(high + low - 2 * measure(problem.judge).value)
    return Estimate((high - low) / (2 * _STEP), (high_error + low_error + bend / 100) / _STEP)


def _of_log_z(kind: Kind) -> Check:
    function = jax.jit(jax.value_and_grad(functools.partial(log_z, kind)))
    return _checking(lambda p: function(p.parameters, p.ranking, p.present))


def _checking(value_and_gradient: Callable[[Problem], Any]) -> Check:
    def check(problem: Problem) -> Verdict:
        value, gradient = value_and_gradient(problem)
        if (verdict := judge_value(problem, float(value))).word != RIGHT or value == -np.inf:
            return verdict
        changes = zip(map(np.asarray, gradient), _direction(problem), strict=True)
        found = sum((slopes * change)[change != 0].sum() for slopes, change in changes)
        truth = _slope(problem, lambda judge: judge.log_z)
        share = 1e-3 if problem.dtype == np.float64 else 3e-2
        return compare(found, truth, share * (abs(truth.value) + 1))

    return check


def _second_slope(problem: Problem, direction: Parameters) -> Estimate:
    """Of log Z, from second differences at two steps."""

    def at(step: float) -> Estimate:
        pairs = zip(problem.parameters, direction, strict=True)
        moved = [value + step * change for value, change in pairs]
        return dataclasses.replace(problem, parameters=moved).judge.log_z

    def with_step(step: float) -> Estimate:
        values, errors = np.array([at(k * step) for k in (-2, -1, 0, 1, 2)]).T
        near, far = (np.diff(own, 2)[0] / step**2 for own in (values[1:4], values[::2] / 4))
        return Estimate((4 * near - far) / 3, abs(near - far) + errors.sum() / step**2)

    # A short step magnifies the judge's error, and a long one may cross a kink.
    return min(with_step(10 * _STEP), with_step(70 * _STEP), key=lambda found: found.error)


def _twice(kind: Kind, in_scan: bool) -> Check:
    """The second derivative of log Z along a change in two parameters."""

    def along(step: Any, parameters: Parameters, direction: Parameters, *seen: Any) -> Any:
        def at(step: Any) -> Any:
            moved = [x + step * change for x, change in zip(parameters, direction, strict=True)]
            return log_z(kind, moved, *seen)

        return jax.lax.map(at, step[None])[0] if in_scan else at(step)

    function = jax.jit(jax.grad(jax.grad(along)) if in_scan else jax.hessian(along))

    @np.errstate(all="ignore")
    def check(problem: Problem) -> Verdict:
        both = zip(_direction(problem), _direction(problem, "second"), strict=True)
        direction = [(first - second / 2).astype(problem.dtype) for first, second in both]
        given = problem.parameters, direction, problem.ranking, problem.present
        found = function(problem.dtype.type(0), *given)
        truth = _second_slope(problem, [change.astype(float) for change in direction])
        share = 1e-3 if problem.dtype == np.float64 else 3e-2
        return compare(float(found), truth, share * (abs(truth.value) + 1))

    return check


def _of_draws(kind: Kind) -> Check:
    """The mean of a bounded function of each coordinate, within its standard errors."""

    @jax.jit
    def function(key: Any, parameters: Parameters, change: Parameters) -> Any:
        def draw(given: Parameters) -> Any:
            return oc.sample(key, kind.components(given), DRAWS, method="direct", **kind.options)

        return jax.jvp(draw, (parameters,), (change,))

    @np.errstate(all="ignore")
    def check(problem: Problem) -> Verdict:
        change = [each.astype(problem.dtype) for each in _direction(problem)]
        found = function(key_of(problem), problem.parameters, change)
        x, moved = (np.asarray(each, float)[:, problem.leaders] for each in found)
        low, centre, high = problem.judge.quantiles([0.1, 0.5, 0.9])
        width = high - low + 1e3 * np.finfo(problem.dtype).eps * (abs(centre) + 1e-20)
        terms = moved / width / (1 + ((x - centre) / width) ** 2)
        truth = _slope(
            problem, lambda judge: judge.mean(lambda x: np.arctan((x[:, None] - centre) / width).T)
        )
        noise = stats.norm.isf(ALPHA / 2) * terms.std(0) / DRAWS**0.5
        return compare(terms.mean(0), truth, np.nan_to_num(noise) + 0.01 * (abs(truth.value) + 1))

    return check


ROUTES: dict[str, Callable[[Kind], Check]] = {
    "gradient": _of_log_z,
    "hessian": functools.partial(_twice, in_scan=False),
    "hessian-in-scan": functools.partial(_twice, in_scan=True),
    "pathwise": _of_draws,
    "rows-gradient": lambda kind: _checking(rank_data.value_and_gradient("jax", kind)),
    "rows-pymc-gradient": lambda kind: _checking(rank_data.value_and_gradient("pymc", kind)),
}
