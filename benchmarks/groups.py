"""From a data frame to the tables, in a new process; and the same posterior by nutpie."""

from typing import Any

import numpy as np
import pandas as pd

import ocnid_jax as oc

from .timing import seconds_in_new_process, table

DRAWS = 4000
_IMPORTS = "from scipy import stats\nfrom benchmarks.groups import *\n"


def simulated(groups: int, rows: int, gap: float) -> pd.DataFrame:
    """Unit noise about means that are `gap` apart."""
    group = np.arange(rows) % groups
    y = gap * group + np.random.default_rng(0).normal(size=rows)
    return pd.DataFrame({"y": y, "g": np.array([f"g{i:02}" for i in range(groups)])[group]})


def rising(frame: pd.DataFrame) -> tuple[oc.groups.Study, str]:
    study = oc.groups.means(frame, outcome="y", group="g")
    return study, " < ".join(study.names)


def analysis(frame: pd.DataFrame) -> None:
    study, chain = rising(frame)
    others = "g00 = g01 < g02 < g03 = g04", "g00 < (g01, g02, g03, g04)", chain.replace("<", "=")
    study.compare([chain, *others])
    study.summary(chain)
    study.sample(0, chain, DRAWS)


def by_nutpie(frame: pd.DataFrame) -> None:
    """Sample the model of `oc.groups.means`, with enough draws for an effective `DRAWS`."""
    import arviz as az
    import nutpie
    import pymc as pm

    group, names = pd.factorize(frame.g)
    with pm.Model() as model:
        ordered, start = pm.distributions.transforms.ordered, np.arange(len(names), dtype=float)
        means = pm.Flat("means", shape=len(names), transform=ordered, initval=start)
        pm.Normal("y", means[group], pm.math.exp(pm.Flat("log_sd")), observed=frame.y)
    compiled = nutpie.compile_pymc_model(model)
    for draws in (DRAWS // 2 * 2**k for k in range(6)):
        trace = nutpie.sample(compiled, draws=draws, chains=2, seed=0, progress_bar=False)
        if az.ess(trace, var_names=["means"])["means"].min() >= DRAWS:
            return
    raise RuntimeError("nutpie did not reach that many effective draws.")


def _seconds(data: tuple[Any, ...], statement: str, imports: str = "") -> float:
    return seconds_in_new_process(f"{_IMPORTS}{imports}frame = simulated{data}", statement)


def main() -> None:
    print(
        "## Groups\n\n`oc.groups.means` from a pandas frame, in a new process, imports apart. The "
        "analysis is a table of\nfour hypotheses, two with ties, then a summary and "
        f"{DRAWS:,} draws. The noise has an sd of 1.\n"
    )
    tasks = {"analysis": "analysis(frame)", "summary": "oc.groups.Study.summary(*rising(frame))"}
    cases = [
        ("analysis", 5, 100, 0.3),
        ("analysis", 5, 10**6, 0.3),
        ("analysis", 5, 10**6, 1),
        ("summary", 50, 250, 0.1),
    ]
    rows = (
        [task, *map("{:,}".format, data), _seconds(tuple(data), tasks[task])]
        for task, *data in cases
    )
    table(["task", "groups", "rows", "means apart", "seconds"], rows)
    print(
        f"Seconds from a cold start to {DRAWS:,} effective draws of 12 rising means, 0.25 apart "
        "with 5 observations\neach and unknown noise. nutpie has the same model, two chains and "
        "warm caches on disk;\nit starts again with twice the draws until it has enough.\n"
    )
    data = 12, 60, 0.25
    ours = _seconds(data, "study, chain = rising(frame)\nstudy.sample(0, chain, DRAWS)")
    theirs = _seconds(data, "by_nutpie(frame)", "import arviz, nutpie, pymc\n")
    table(["`study.sample`", "nutpie", "ratio"], [[ours, theirs, theirs / ours]])
