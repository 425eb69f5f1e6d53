"""`OrderedStep` beside PyMC's NUTS with the ordered transform, on isotonic means."""

import logging
import time
from typing import Any

import arviz as az
import numpy as np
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
    quiet = {"progressbar": False, "compute_convergence_checks": False}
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
    columns = np.dstack([np.atleast_3d(v.values) for v in trace.posterior.data_vars.values()])
    least = min(float(az.ess(column)) for column in np.moveaxis(columns, 2, 0))
    return least / (stamps[-1] - stamps[0])


def _row(m: int, noise: str) -> list[Any]:
    ours, nuts = (max(_speed(m, noise, exact) for _ in range(2)) for exact in (True, False))
    return [noise, m, ours, nuts, ours / nuts]


def _walls() -> list[float]:
    setup = "import pymc as pm\nfrom benchmarks.pymc_step import build"
    one, two = (
        seconds_in_new_process(setup, f"pm.sample(cores={cores}, **build(12, 'unknown', True))")
        for cores in (1, 2)
    )
    return [one, two, two / one]


def main() -> None:
    logging.getLogger("pymc").setLevel(logging.CRITICAL)
    print(
        f"The step on isotonic means 0.25 apart, with {_REPLICATES} observations each and unit "
        "noise; two chains of 1,000\ntuning and 1,000 kept draws, in one process. ESS is the least "
        "bulk effective sample size over all\nvariables, per second of iterations, tuning "
        "included, once everything is compiled. `pm.Slice` moves the\nnoise unless a row says "
        "otherwise. NUTS is PyMC's own.\n"
    )
    cases = [(12, "known"), (12, "unknown"), (50, "unknown"), (12, _BY_NUTS)]
    table(["noise", "m", "step, ESS/s", "NUTS, ESS/s", "ratio"], (_row(*case) for case in cases))
    print("Seconds for the second row's step in a new process, with model building:\n")
    table(["`cores=1`", "`cores=2`", "ratio"], [_walls()])
