"""`Ordered` beside PyMC's ordered transform under NUTS: gradients, and whole runs."""

import timeit
from importlib import metadata
from typing import Any

import numpy as np
import pymc as pm
from ocnid_pymc import Ordered

from .timing import seconds_in_new_process, table


def _normals() -> tuple[Any, tuple[Any, ...], int]:
    return pm.Normal, (pm.Normal("loc", 0, 1), pm.HalfNormal("tau", 1)), 4


def _betas() -> tuple[Any, tuple[Any, ...], int]:
    return pm.Beta, (pm.Gamma("a", 4, 1), pm.Gamma("b", 4, 1)), 5


def _means() -> tuple[Any, tuple[Any, ...], int]:
    return pm.Normal, (pm.Normal("means", 0.5 * np.arange(6), 1), 1), 6


MODELS = {
    "4 identical normals": _normals,
    "5 identical betas": _betas,
    "6 normals with their own means": _means,
}


def build(name: str, ours: bool) -> pm.Model:
    with pm.Model() as model:
        family, parameters, m = MODELS[name]()
        values = np.linspace(0.2, 0.8, m)
        if ours:
            x = Ordered("x", family.dist(*parameters), shape=m)
        else:
            transforms = pm.distributions.transforms
            x = family("x", *parameters, shape=m, transform=transforms.ordered, initval=values)
        pm.Normal("y", x, 0.2, observed=values)
    return model


def _gradient(name: str, ours: bool) -> float:
    """Microseconds, through the function that PyMC's NUTS calls."""
    model = build(name, ours)
    function = model.logp_dlogp_function(ravel_inputs=True)._pytensor_function
    start = np.concatenate([np.ravel(value) for value in model.initial_point(0).values()])
    points = start + np.random.default_rng(0).normal(0, 0.3, (500, len(start)))
    return 2000 * min(timeit.repeat(lambda: [function(x) for x in points], number=1, repeat=9))


def _wall(name: str, ours: bool) -> float:
    setup = "import pymc as pm\nfrom benchmarks.pymc_nuts import build"
    return seconds_in_new_process(setup, f"pm.sample(model=build({name!r}, {ours}), random_seed=0)")


def _row(name: str) -> list[Any]:
    figures: list[Any] = [name]
    for cost in (_gradient, _wall):
        ours, theirs = cost(name, True), cost(name, False)
        figures += [ours, theirs, ours / theirs]
    return figures


def main() -> None:
    print(f"## PyMC {metadata.version('pymc').partition('.')[0]}\n")
    print(
        f"`Ordered` with sampled parameters beside PyMC's ordered transform, on PyMC "
        f"{metadata.version('pymc')}. `pm.sample()` has\nits defaults and a new process, imports "
        "apart; an earlier run has filled PyTensor's and Numba's caches.\n"
    )
    baseline = ["the transform's", "ratio"]
    table(
        ["components", "gradient, µs", *baseline, "`pm.sample()`, s", *baseline], map(_row, MODELS)
    )
