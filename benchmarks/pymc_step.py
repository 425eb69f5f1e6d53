"""`OrderedStep` beside PyMC's NUTS with the ordered transform, on isotonic means."""

import time
from typing import Any

import arviz as az
import numpy as np
import nutpie
import pymc as pm
from ocnid_pymc import Ordered, OrderedStep

from .timing import seconds_in_new_process, table

_REPLICATES = 5
_BY_NUTS = "unknown, moved by NUTS"


def build(m: int, noise: str, exact: bool) -> dict[str, Any]:
    """The arguments for `pm.sample`."""
    group = np.repeat(np.arange(m), _REPLICATES)
    y = 0.25 * (group - m / 2) + np.random.default_rng(0).normal(size=len(group))
    with pm.Model() as model:
        if exact:
            x = Ordered("x", pm.Normal.dist(0, 5), shape=m)
        else:
            ordered = pm.distributions.transforms.ordered
            x = pm.Normal("x", 0, 5, shape=m, transform=ordered, initval=np.linspace(-1, 1, m))
        sigma = 1 if noise == "known" else pm.HalfNormal("sigma", 2)
        pm.Normal("y", x[group], sigma, observed=y)
        steps = [OrderedStep([x])] if exact else []
        if exact and noise == "unknown":
            steps.append(pm.Slice([sigma]))
    quiet = {"quiet": True, "compute_convergence_checks": False}
    return {"model": model, "step": steps or None, "chains": 2, "random_seed": 0} | quiet


def _speed(m: int, noise: str, exact: bool) -> float:
    """The least bulk ESS a second of sampling."""
    stamps = []
    trace = pm.sample(
        cores=1,
        tune=1000,
        callback=lambda **_: stamps.append(time.perf_counter()),
        **build(m, noise, exact),
    )
    return _least_ess(trace) / (stamps[-1] - stamps[0])


def _least_ess(trace: Any) -> float:
    values = (trace.posterior[name].values for name in ("x", "sigma") if name in trace.posterior)
    columns = np.moveaxis(np.dstack([np.atleast_3d(value) for value in values]), 2, 0)
    return min(float(az.ess(column)) for column in columns)


def _nutpie(m: int, noise: str) -> float:
    compiled = nutpie.compile_pymc_model(build(m, noise, False)["model"])
    begun = time.perf_counter()
    trace = nutpie.sample(compiled, tune=1000, chains=2, cores=1, seed=0, progress_bar=False)
    seconds = time.perf_counter() - begun
    return _least_ess(trace) / seconds


def _row(m: int, noise: str) -> list[Any]:
    ours, nuts = (max(_speed(m, noise, exact) for _ in range(2)) for exact in (True, False))
    return [noise, m, ours, nuts, ours / nuts, ours / _nutpie(m, noise)]


def _walls() -> list[float]:
    setup = "import pymc as pm\nfrom benchmarks.pymc_step import build"
    one, two = (
        seconds_in_new_process(setup, f"pm.sample(cores={cores}, **build(12, 'unknown', True))")
        for cores in (1, 2)
    )
    return [one, two, two / one]


def main() -> None:
    print(
        f"`OrderedStep` on rising means 0.25 apart, with {_REPLICATES} observations each and unit "
        "noise; two chains of 1,000\ntuning and 1,000 kept draws, in one process. ESS is the least "
        "bulk effective sample size over all\nvariables, per second of iterations, tuning "
        "included, once everything is compiled. `pm.Slice` moves the\nnoise unless a row says "
        "otherwise.\n"
    )
    cases = [(12, "known"), (12, "unknown"), (50, "unknown"), (12, _BY_NUTS)]
    table(
        ["noise", "m", "step, ESS/s", "PyMC's NUTS", "ratio", "ratio to nutpie"],
        (_row(*case) for case in cases),
    )
    print("Seconds for the second row's step in a new process, with model building:\n")
    table(["`cores=1`", "`cores=2`", "ratio"], [_walls()])
