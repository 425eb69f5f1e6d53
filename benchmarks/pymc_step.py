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


def _run(m: int, known_noise: bool, exact: bool) -> tuple[float, float]:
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
        pm.Normal("y", x[group], 1 if known_noise else pm.HalfNormal("sigma", 2), observed=y)
        trace = pm.sample(
            1000,
            tune=1000,
            chains=2,
            cores=1,
            step=OrderedStep([x]) if exact else None,
            random_seed=0,
            progressbar=False,
            compute_convergence_checks=False,
            callback=lambda **_: stamps.append(time.perf_counter()),
        )
    wall = time.perf_counter() - begun
    columns = np.dstack([np.atleast_3d(v.values) for v in trace.posterior.data_vars.values()])
    least = min(float(az.ess(column)) for column in np.moveaxis(columns, 2, 0))
    # The first iterations compile, for either sampler.
    return least / (stamps[-1] - stamps[2]), wall


def _row(m: int, known_noise: bool) -> list[Any]:
    (ours, our_wall), (nuts, nuts_wall) = (_run(m, known_noise, exact) for exact in (True, False))
    return ["known" if known_noise else "unknown", m, ours, nuts, ours / nuts, our_wall, nuts_wall]


def main() -> None:
    logging.getLogger("pymc").setLevel(logging.CRITICAL)
    print("## PyMC\n")
    print(
        f"Isotonic means 0.25 apart with {_REPLICATES} observations each and unit noise; two "
        "chains of 1,000\ntuning and 1,000 kept draws, in one process. ESS is the least bulk "
        "effective sample size over\nall variables, per second of iterations, tuning included. "
        "Wall time adds model building and\nall compilation that earlier rows have not done.\n"
    )
    header = ["noise", "m", "step, ESS/s", "NUTS, ESS/s", "ratio", "step, wall s", "NUTS, wall s"]
    table(header, (_row(m, known) for known in (True, False) for m in (12, 50)))
