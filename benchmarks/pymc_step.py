"""`OrderedStep` beside PyMC's NUTS with the ordered transform, on isotonic means."""

import logging
import time
from typing import Any

import arviz as az
import numpy as np
import pymc as pm
from ocnid_pymc import Ordered, OrderedStep

from .timing import table

_REPLICATES = 5
_SLICED = "unknown, moved by `pm.Slice`"


def _run(m: int, noise: str, exact: bool) -> tuple[float, float]:
    """The least bulk ESS a second of sampling, and the seconds from no model to the result."""
    group = np.repeat(np.arange(m), _REPLICATES)
    y = 0.25 * (group - m / 2) + np.random.default_rng(0).normal(size=len(group))
    begun, stamps = time.perf_counter(), []
    with pm.Model():
        if exact:
            x = Ordered("x", pm.Normal.dist(0, 5), shape=m)
        else:
            ordered = pm.distributions.transforms.ordered
            x = pm.Normal("x", 0, 5, shape=m, transform=ordered, initval=np.linspace(-1, 1, m))
        sigma = 1 if noise == "known" else pm.HalfNormal("sigma", 2)
        pm.Normal("y", x[group], sigma, observed=y)
        steps = [OrderedStep([x])] if exact else []
        if exact and noise == _SLICED:
            steps.append(pm.Slice([sigma]))
        trace = pm.sample(
            1000,
            tune=1000,
            chains=2,
            cores=1,
            step=steps or None,
            random_seed=0,
            progressbar=False,
            compute_convergence_checks=False,
            callback=lambda **_: stamps.append(time.perf_counter()),
        )
    wall = time.perf_counter() - begun
    columns = np.dstack([np.atleast_3d(v.values) for v in trace.posterior.data_vars.values()])
    least = min(float(az.ess(column)) for column in np.moveaxis(columns, 2, 0))
    return least / (stamps[-1] - stamps[0]), wall


def _row(m: int, noise: str) -> list[Any]:
    walls = [_run(m, noise, exact)[1] for exact in (True, False)]
    ours, nuts = (max(_run(m, noise, exact)[0] for _ in range(2)) for exact in (True, False))
    return [noise, m, ours, nuts, ours / nuts, *walls]


def main() -> None:
    logging.getLogger("pymc").setLevel(logging.CRITICAL)
    print("## PyMC\n")
    print(
        f"Isotonic means 0.25 apart with {_REPLICATES} observations each and unit noise; two "
        "chains of 1,000\ntuning and 1,000 kept draws, in one process. ESS is the least bulk "
        "effective sample size over\nall variables, per second of iterations, tuning included, "
        "once everything is compiled. Beside the\nstep, NUTS moves the noise unless a row says "
        "otherwise. Wall time is that of the first run, with\nmodel building and all "
        "compilation that earlier rows have not done.\n"
    )
    header = ["noise", "m", "step, ESS/s", "NUTS, ESS/s", "ratio", "step, wall s", "NUTS, wall s"]
    table(header, (_row(m, noise) for noise in ("known", "unknown", _SLICED) for m in (12, 50)))
