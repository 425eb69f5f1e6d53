"""`python -m sweep`: print the counts, and a line that repeats each wrong answer."""

import argparse
import collections
import multiprocessing
import sys
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor

from .families import REGIMES
from .modes import MODES
from .report import report
from .run import NAMES, ROUTES, Tally, Task, in_mode, own_routes, run_and_tell
from .verdicts import REFUSED, UNJUDGED, WRONG

_DTYPES = ("float64", "float32")
_PART = [
    Task("normals", "float64", size=0.25, routes=("batch", "adaptive", "numba", "gradient")),
    Task("lifetimes", "float64", routes=("concrete", "direct", "numba")),
    Task("normals", "float64", size=0.4, routes=("coarse",)),
    Task("normals", "float32", size=0.3, routes=("coarse",), regimes=REGIMES[:1]),
    Task("diamond", "float64", size=0.3, routes=("coarse",), regimes=REGIMES[:1]),
    Task("gumbels", "float32", size=0.25, routes=("batch", "adaptive")),
    Task("zigzag", "float64", size=0.5, routes=("direct", "moments")),
    Task("rankings", "float64", size=0.25, routes=("concrete", "numba")),
    Task("luce-judges", "float64", size=0.1, routes=("rows", "rows-batches", "rows-pymc")),
    Task("weak-atoms", "float64", size=0.3, routes=("atoms", "atoms-direct"), regimes=REGIMES[:1]),
    Task("far-truncated", "float64", routes=("direct", "cftp")),
    Task("narrow-lifetimes", "float32", size=0.1, routes=("batch",), regimes=REGIMES[2:]),
    Task("zigzag", "float64", size=0.2, routes=("tail-cdf", "tail-pdf", "ranks")),
    Task("shared-against", "float64", size=0.1, routes=("concrete", "direct", "quantile")),
    Task("gammas", "float64", size=0.2, routes=("quantile", "tail-quantile")),
    Task("normal-pairs", "float64", size=0.3, routes=("hessian",)),
    Task("dirichlet", "float32", routes=("bayes",)),
    Task("normal-tables", "float64", size=0.2),
    Task(
        "smooth-models", "float64", size=0.2, routes=("do", "observe", "set_data", "dlogp-python")
    ),
    Task("change-points", "float64", size=0.1),
    Task("normals", "float32", size=0.1, routes=("batch", "batched", "cdf"), mode="accelerator"),
    Task("zigzag", "float64", size=0.2, routes=("direct", "cftp"), mode="accelerator"),
    Task("rankings", "float64", size=0.2, routes=("gradient",), mode="accelerator"),
    Task(
        "listed-atoms",
        "float32",
        size=0.2,
        routes=("atoms-direct", "atoms-cftp"),
        mode="accelerator",
    ),
    Task("lifetimes", "float64", size=0.3, routes=("concrete", "direct"), mode="compiled"),
    Task("dates", "float64", size=0.3, routes=("concrete", "direct", "cdf"), mode="x64-off"),
    Task("scipy-methods", "float64", size=0.2, routes=("concrete", "direct"), mode="x64-off"),
]
"""What CI runs: something of each shortcut."""


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m sweep", description=__doc__)
    parser.add_argument("kinds", nargs="*", help=f"by default all of {', '.join(NAMES)}")
    parser.add_argument("--part", action="store_true", help="run only the part that CI does")
    parser.add_argument(
        "--mode", nargs="+", choices=("default", *MODES), help="take only these settings"
    )
    parser.add_argument("--dtype", nargs="+", choices=_DTYPES, default=_DTYPES)
    parser.add_argument("--regime", nargs="+", choices=REGIMES, default=REGIMES)
    parser.add_argument("--route", nargs="+", choices=(*ROUTES, "all"), default=())
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--size", type=float, default=1, help="a factor on the number of problems")
    parser.add_argument("--problem", type=int, help="run just this one, and show its parameters")
    parser.add_argument("--show", nargs="+", choices=(REFUSED, UNJUDGED), default=())
    parser.add_argument("--workers", type=int, help="by default one for each core")
    return parser


def main() -> int:
    parser = _parser()
    given = parser.parse_args()
    if unknown := set(given.kinds) - set(NAMES):
        parser.error(f"no kind is named {unknown.pop()}")
    routes = ROUTES if "all" in given.route else given.route

    def tasks_of(kinds: Iterable[str], dtypes: Iterable[str] = _DTYPES) -> list[Task]:
        return [
            Task(kind, dtype, given.seed, given.size, routes, given.regime, given.problem)
            for kind in kinds
            for dtype in given.dtype
            if dtype in dtypes
        ]

    modes = given.mode or ("default", *(() if given.kinds else MODES))
    tasks = tasks_of(given.kinds or NAMES) if "default" in modes else []
    for name, mode in MODES.items():
        own = tasks_of(given.kinds or mode.shares, mode.dtypes) if name in modes else []
        tasks += (in_mode(task, name) for task in own)
    tasks = [task for task in tasks if task.routes or own_routes(task.kind, task.dtype)]
    if given.part:
        tasks = [task._replace(seed=given.seed) for task in _PART]
    tallies = collections.defaultdict[str, Tally](Tally)
    with ProcessPoolExecutor(given.workers, multiprocessing.get_context("spawn")) as pool:
        found = pool.map(run_and_tell, tasks, [(WRONG, *given.show)] * len(tasks))
        for task, tally in zip(tasks, found, strict=True):
            tallies[task.mode] += tally
    if not any(tallies.values()):
        parser.error("none of these routes can take these kinds")
    print(report(tallies))
    return int(any(key[-1] == WRONG for tally in tallies.values() for key in tally))


if __name__ == "__main__":
    sys.exit(main())
