"""Three change points in a Poisson series: `OrderedStep` beside models in plain PyMC."""

import time
from collections.abc import Callable
from typing import Any

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from ocnid_pymc import Ordered, OrderedStep
from scipy import stats

from .timing import measure, table

COAL = np.array([int(count) for count in (
    "4540143406334026335453144155342522342132211113001011003103220111010100021000110233112111124200"
    "14000100000100101"
)])  # fmt: skip
"""Disasters in British coal mines, 1851 to 1961: Jarrett (1979), as PyMC's examples have them."""
_SHARP = np.random.default_rng(0).poisson(np.repeat([2, 7, 1, 5], [20, 45, 25, 21]))
_SEEDS = range(5)
_OURS = "`Ordered`, by plain `pm.sample()`"
_MARGINAL = "change points summed out by hand, NUTS; rates only"


def _in_order(tau: Any) -> Any:
    pm.Potential("order", pt.where((tau[1:] > tau[:-1]).all(), 0, -np.inf))
    return tau


def _sorted(raw: Any) -> Any:
    return _in_order(pm.Deterministic("tau", pt.sort(raw)))


_MODELS: dict[str, Callable[[int, np.ndarray], Any]] = {
    _OURS: lambda n, _: Ordered("tau", pm.DiscreteUniform.dist(1, n - 1), shape=3),
    "an order potential, Metropolis": lambda n, x: _in_order(
        pm.DiscreteUniform("tau", 1, n - 1, initval=x, shape=3)
    ),
    "sorted, Metropolis": lambda n, x: _sorted(
        pm.DiscreteUniform("raw", 1, n - 1, initval=x, shape=3)
    ),
    "sorted categoricals, their Gibbs-Metropolis": lambda n, x: _sorted(
        pm.Categorical("raw", np.full(n - 1, 1 / (n - 1)), initval=x, shape=3) + 1
    ),
    "sorted and rounded uniforms, Slice": lambda n, x: _sorted(
        pt.ceil(pm.Uniform("real", 0, n - 1, initval=x - 0.5, shape=3))
    ),
}


def _summed_out(y: np.ndarray, rate: Any) -> None:
    sums = pt.cumsum(y * pt.log(rate)[:, None] - rate[:, None], 1)
    gains, earlier = sums[:-1, :-1] - sums[1:, :-1], np.tri(len(y) - 1, k=-1, dtype=bool)
    total = gains[0]
    for gain in (gains[1], gains[2]):
        total = gain + pt.logsumexp(pt.where(earlier, total, -1e4), 1)
    pm.Potential("y", pt.logsumexp(total) + sums[-1, -1])


def _run(y: np.ndarray, name: str, seed: int) -> tuple[float, float, float]:
    """The least ESS for each draw and for each second, and the largest r̂."""
    n, stamps, draws = len(y), [], 250 if name == _MARGINAL else 2000
    with pm.Model() as model:
        rate = pm.Gamma("rate", 2, 1, shape=4)
        if name == _MARGINAL:
            _summed_out(y, rate)
        else:
            tau = _MODELS[name](n, np.array([1, 3, 5]) * n // 6)
            pm.Poisson("y", rate[(np.arange(n)[:, None] >= tau).sum(1)], observed=y)
        trace = pm.sample(
            draws, tune=draws // 2, chains=4, cores=1, random_seed=seed, quiet=True,
            step=pm.Slice([model["real"]]) if "real" in model.named_vars else None,
            compute_convergence_checks=False,
            callback=lambda **_: stamps.append(time.thread_time()),
        )  # fmt: skip
    values = [trace.posterior[own].values for own in ("rate", "tau") if own in trace.posterior]
    columns = [x for x in np.moveaxis(np.dstack(values), 2, 0) if np.ptp(x)]
    ess = min(float(az.ess(x)) for x in columns)
    return ess / (4 * draws), ess / (stamps[-1] - stamps[0]), max(map(az.rhat, columns))


def _compare(title: str, y: np.ndarray) -> np.ndarray:
    """The step's two speeds over those of each other model that samples the change points."""
    rows = {}
    for name in (*_MODELS, _MARGINAL):
        runs = np.array([_run(y, name, seed) for seed in _SEEDS])
        rows[name] = [*stats.gmean(runs[:, :2]), f"{runs[:, 2].max():.3f}"]
    table([title, "ESS a draw", "ESS a second", "largest r̂"], ([k, *v] for k, v in rows.items()))
    return np.divide(rows[_OURS][:2], [rows[name][:2] for name in _MODELS if name != _OURS])


def _step_milliseconds(n: int, m: int, is_summed: bool = False, tune: int = 0) -> float:
    rng = np.random.default_rng(0)
    t, y = np.arange(n), rng.poisson(3, n)
    with pm.Model() as model:
        tau, rate = (
            Ordered("tau", pm.DiscreteUniform.dist(1, n - 1), shape=m),
            pm.Gamma("rate", 3, 1, shape=m + 1),
        )
        terms = pm.logp(pm.Poisson.dist(rate[pt.searchsorted(tau, t, side="right")]), y)
        pm.Potential("y", terms.sum() if is_summed else terms)
    step, point = OrderedStep([tau], model=model, rng=0), model.initial_point()

    def take_step() -> None:
        step.step(point | {"rate_log__": rng.normal(np.log(3), 0.1, m + 1)})

    for _ in range(tune):
        take_step()
    step.tune, count = False, 3 if is_summed else 300
    return 1e3 * measure(lambda: [take_step() for _ in range(count)], 2).seconds / count


def main() -> None:
    print(
        "## Change points\n\nThree change points in 111 Poisson counts, with Gamma(2, 1) rates "
        "that NUTS moves. Each run has four chains of 1,000 tuning\nand 2,000 kept draws (the last "
        "row, 125 and 250). ESS is the least bulk effective sample size over all variables;\n"
        "seconds are CPU time of the iterations, tuning included. Both are geometric means over "
        "five seeds.\n"
    )
    ratios = [
        _compare("sharp changes, simulated", _SHARP),
        _compare("weak changes, coal mines", COAL),
    ]
    print(
        "`Ordered` over the best other model that samples the change points, in geometric mean:\n"
    )
    best = {
        "one model for both problems": stats.gmean(ratios).min(0),
        "chosen for each problem": stats.gmean(np.min(ratios, 1)),
    }
    table(["the best", "ESS a draw", "ESS a second"], ([k, *v] for k, v in best.items()))
    print(
        "Milliseconds for one step, with m change points in n counts. When the model gives a "
        "log-likelihood for each count, the\nwork is of order m n, whether or not the step moves "
        "the rates too. When it gives only their sum, it is of order m n².\n"
    )
    ways = {"each count": {}, "moving the rates": {"tune": 20}, "only the sum": {"is_summed": True}}
    sizes = (100, 3), (1000, 3), (1000, 12), (4000, 3)
    rows = ([n, m, *(_step_milliseconds(n, m, **way) for way in ways.values())] for n, m in sizes)
    table(["n", "m", *ways], rows)
