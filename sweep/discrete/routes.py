"""The routes that discrete components take."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from scipy import stats

import ocnid_jax as oc

from ..draws import ALPHA, DRAWS
from ..judge import Estimate
from ..verdicts import REFUSED, RIGHT, WRONG, Verdict, attempt, compare, tolerance
from .judge import holds, log_total
from .kinds import SOURCES, Kind, Problem, components_of, order_of

Check = Callable[[Problem], Verdict]


def _judge_log_z(problem: Problem, found: Any) -> Verdict:
    allowed = tolerance(problem.dtype) * max(1, abs(problem.log_z))
    return compare(found, Estimate(problem.log_z, 0), allowed)


def _log_z(kind: Kind) -> Check:
    return lambda p: _judge_log_z(
        p, attempt(lambda: oc.log_normalizer(p.components, order=order_of(kind)))
    )


def _gradient(kind: Kind) -> Check:
    """In the last parameter of the first component, under jit."""
    function = jax.jit(
        jax.value_and_grad(
            lambda p: oc.log_normalizer(components_of(kind, p), order=order_of(kind))
        )
    )

    def check(problem: Problem) -> Verdict:
        value, slopes = function(problem.parameters)
        if (verdict := _judge_log_z(problem, value)).word != RIGHT:
            return verdict
        first, *rest = (block.astype(float) for block in problem.parameters)
        step = np.zeros_like(first)
        step[-1, 0] = 1e-5 * first[-1, 0]
        high, low = (
            dataclasses.replace(problem, parameters=[first + s, *rest]).log_z for s in (step, -step)
        )
        truth, share = (high - low) / 2e-5, 1e-3 if problem.dtype == np.float64 else 3e-2
        return compare(
            slopes[0][-1, 0] * first[-1, 0], Estimate(truth, 1e-4), share * (abs(truth) + 1)
        )

    return check


def _marginals(kind: Kind) -> Check:
    def check(problem: Problem) -> Verdict:
        x, points, calls = problem.masses[0], problem.points(), (oc.marginal_pdf, oc.marginal_cdf)
        found = attempt(
            lambda: [f(problem.components, points, order=order_of(kind)) for f in calls]
        )
        truth = [
            [[problem.mean_of({i: sign(x, at)}) for i, at in enumerate(row)] for row in points]
            for sign in (np.equal, np.less_equal)
        ]
        return compare(found, Estimate(np.array(truth), 0), tolerance(problem.dtype))

    return check


def _quantiles(kind: Kind) -> Check:
    """The cdf must reach p at each quantile, and not before it."""

    def check(problem: Problem) -> Verdict:
        x, p = problem.masses[0], np.array([[1e-4], [0.3], [0.975]])
        found = attempt(lambda: oc.marginal_quantile(problem.components, p, order=order_of(kind)))
        if np.isnan(found).any():
            return Verdict(REFUSED)
        # A float32 atom stands for the judge's nearest.
        found = x[abs(x - found[..., None]).argmin(-1)]
        cdfs = [
            [[problem.mean_of({i: sign(x, at)}) for i, at in enumerate(row)] for row in found]
            for sign in (np.less, np.less_equal)
        ]
        return compare(p, Estimate(np.clip(p, *cdfs), 0), tolerance(problem.dtype))

    return check


def _moments(kind: Kind) -> Check:
    def check(problem: Problem) -> Verdict:
        law, truth = oc.Ordered(problem.components, order=order_of(kind)), problem.moments
        allowed = tolerance(problem.dtype) * truth[1] + 4 * np.finfo(problem.dtype).eps * abs(truth)
        found = attempt(lambda: [law.mean(), law.stddev()])
        # The judge's mean has no more digits than its logs.
        return compare(
            found,
            Estimate(truth, 1e-11 * (3 + abs(truth[0])) * (1 - problem.log_z)),
            allowed + 1e-7,
        )

    return check


def _events(problem: Problem, draws: np.ndarray) -> Iterator[tuple[str, np.ndarray, float]]:
    """Corners, ties and gaps of at most one atom: each with the draws in it, and its chance."""
    (x, logs), m, text = problem.masses, draws.shape[1], problem.kind.text
    corners = [*itertools.combinations(range(m), 1), *itertools.combinations(range(m), 2), range(m)]
    for row, own in itertools.product(problem.points(), map(list, corners)):
        chance = problem.mean_of({i: x <= row[i] for i in own})
        yield f"below {row} in {own}", (draws[:, own] <= row[own]).all(1), chance
    is_atom = logs.max(0) > -np.inf
    x, logs = x[is_atom], logs[:, is_atom]
    numbers = np.searchsorted(x, draws.T)
    for i, j in itertools.permutations(range(m), 2):
        low, high = "abcd"[i], "abcd"[j]
        if i < j:
            chance = np.exp(log_total(f"{text} & {low} = {high}", x, logs) - problem.log_z)
            yield f"that {low} = {high}", numbers[i] == numbers[j], chance
        if f"{low} < {high}" in text or f"{low} <= {high}" in text:
            chance = np.exp(log_total(text, x, logs, (i, j)) - problem.log_z)
            yield f"that {high} is within an atom of {low}", numbers[j] <= numbers[i] + 1, chance


def judge_draws(problem: Problem, draws: np.ndarray) -> Verdict:
    if np.isnan(draws).any():
        return Verdict(REFUSED)
    if not holds(problem.kind.text, draws.T).all():
        return Verdict(WRONG, "out of order")
    for event, is_in, chance in _events(problem, draws):
        if stats.binomtest(int(is_in.sum()), len(draws), min(chance, 1)).pvalue < ALPHA:
            return Verdict(WRONG, f"{is_in.mean():.4f} for {chance:.4f} {event}")
    return Verdict(RIGHT)


def _key(problem: Problem) -> Any:
    return jax.random.key(np.random.default_rng(problem.entropy).integers(2**31))


def _direct(kind: Kind) -> Check:
    def draw(p: Problem) -> Any:
        return oc.sample(_key(p), p.components, DRAWS, order=order_of(kind))

    return lambda p: judge_draws(p, attempt(lambda: draw(p)))


def _cftp(kind: Kind) -> Check:
    def draw(p: Problem) -> Any:
        return oc.cftp(_key(p), p.components, 2000, order=order_of(kind), max_sweeps=512).value

    return lambda p: judge_draws(p, attempt(lambda: draw(p)))


def _pymc(kind: Kind) -> Check:
    """The logp; and the step, whose draws are independent when nothing else moves."""
    import ocnid_pymc
    import pymc as pm
    import pytensor

    def answer(problem: Problem) -> Any:
        blocks = zip(kind.blocks, problem.parameters, strict=True)
        with pm.Model() as model, pytensor.config.change_flags(mode="FAST_COMPILE"):
            laws = [SOURCES[name].pymc(pm, *p) for name, p in blocks]
            step = ocnid_pymc.OrderedStep(
                [ocnid_pymc.Ordered("x", laws, order=order_of(kind))], rng=problem.entropy
            )
            point, logp = model.initial_point(), model.compile_logp()
        draws = [(point := step.step(point)[0])["x"] for _ in range(1200)][200:]
        x, logs = problem.masses
        log_z = logs[range(len(logs)), np.searchsorted(x, point["x"])].sum() - logp(point)
        return np.append(log_z, draws)

    def check(problem: Problem) -> Verdict:
        log_z, *draws = np.atleast_1d(attempt(lambda: answer(problem)))
        if (verdict := _judge_log_z(problem, log_z)).word != RIGHT:
            return verdict
        return judge_draws(problem, np.reshape(draws, (1000, -1)))

    return check


ROUTES: dict[str, tuple[Callable[[Kind], Check], int]] = {
    "atoms": (_log_z, 60),
    "atoms-gradient": (_gradient, 30),
    "atoms-marginals": (_marginals, 15),
    "atoms-quantiles": (_quantiles, 10),
    "atoms-moments": (_moments, 20),
    "atoms-direct": (_direct, 15),
    "atoms-cftp": (_cftp, 6),
    "atoms-pymc": (_pymc, 3),
}
"""Each with its number of ordinary problems."""
