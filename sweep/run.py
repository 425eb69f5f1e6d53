"""Send the problems of one kind and dtype down their routes."""

import collections
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from . import draws, gradients, log_z, quantiles, summaries, tables, tails
from .discrete import kinds as atoms
from .discrete.routes import ROUTES as ATOM_ROUTES
from .families import REGIMES
from .kinds import KINDS, roll
from .models import change_points, checks, recipes
from .modes import MODES, settings
from .problems import Kind, Problem
from .verdicts import WRONG, Verdict, verdict_of


class _Models(NamedTuple):
    count: int
    draw: Callable[[str, int, int], Any]
    routes: dict[str, Callable[[Any], Verdict]]


_MODELS = {
    name: _Models(len(own), recipes.Recipe.draw, checks.ROUTES)
    for name, own in recipes.KINDS.items()
} | {
    "change-points": _Models(
        len(change_points.CASES), change_points.Series.draw, change_points.ROUTES
    )
}
_MODEL_ROUTES = checks.ROUTES | change_points.ROUTES
_CHECKS = summaries.ROUTES | draws.ROUTES | gradients.ROUTES | tables.ROUTES | tails.ROUTES
_CHECKS |= quantiles.ROUTES
ROUTES = (*log_z.ROUTES, *_CHECKS, *ATOM_ROUTES, *_MODEL_ROUTES)
_OF_LOG_Z = (*log_z.ROUTES, "gradient", "hessian", "hessian-in-scan")
_WITH_A_SHARED_SCALE = (
    "concrete",
    "direct",
    "compare",
    *summaries.ROUTES,
    *tails.ROUTES,
    *quantiles.ROUTES,
)
NAMES = (*KINDS, *atoms.KINDS, *_MODELS)

_COUNTS = {
    **{"concrete": 60, "jit": 500, "vmap": 100, "batch": 100, "adaptive": 100, "numba": 100},
    "pymc": 1000,
    **{"rows": 100, "rows-pymc": 100, "rows-gradient": 50, "rows-pymc-gradient": 50},
    **{"direct": 40, "cftp": 6, "traced": 15, "batched": 10, "gradient": 60, "pathwise": 20},
    **{"cdf": 20, "pdf": 20, "moments": 60, "bayes": 60, "ranks": 20, "compare": 30},
    **{"jit-cdf": 20, "jit-moments": 60, "tail-cdf": 20, "tail-pdf": 20},
    **{"hessian": 20, "hessian-in-scan": 20, "coarse": 15, "paper": 6, "rows-batches": 100},
    **{"quantile": 20, "jit-quantile": 20, "tail-quantile": 20},
}
"""Problems in the ordinary regime. The others, which cost more, get their `_SHARES` of that."""
_SHARES = {"ordinary": 1.0, "wild": 0.6, "extreme": 0.4}
_IN_BULK = ("batch", "adaptive", "numba", "rows", "rows-batches", "rows-pymc")
"""These grow with a kind's volume."""
_ALWAYS_JUDGED = 2000

Tally = collections.Counter[tuple[str, str, str, str, str]]
"""By kind, dtype, regime, route and verdict."""


class Task(NamedTuple):
    kind: str
    dtype: str
    seed: int = 0
    size: float = 1.0
    """A factor on the number of problems."""
    routes: Sequence[str] = ()
    """By default, the kind's own."""
    regimes: Sequence[str] = REGIMES
    problem: int | None = None
    mode: str = ""
    """One of `MODES`; by default, the settings that users have."""


def own_routes(name: str, dtype: str) -> Sequence[str]:
    if name in _MODELS:
        return list(_MODELS[name].routes) if dtype == "float64" else []
    return getattr((KINDS | atoms.KINDS)[name], dtype).split()


def in_mode(task: Task, mode: str) -> Task:
    """The task in that mode. Unless it names routes, it takes the kind's share."""
    if task.routes or task.kind not in MODES[mode].shares:
        return task._replace(mode=mode)
    routes, size = MODES[mode].shares[task.kind]
    return task._replace(routes=routes.split(), size=size * task.size, mode=mode)


def can_take(route: str, kind: Kind, dtype: str) -> bool:
    if route in _MODEL_ROUTES | ATOM_ROUTES or route.startswith("rows") != kind.is_rank_data:
        return False
    if "pymc" in route or route == "numba":
        is_one_block = kind.pairs is None or len(kind.blocks) == 1
        suits = all(source.pymc for source in kind.sources) and is_one_block
        return suits and dtype == "float64" and not (kind.equal or kind.bounds)
    is_traced = route.startswith(
        ("jit", "vmap", "gradient", "hessian", "traced", "batched", "pathwise")
    )
    if is_traced and not all(source.can_trace for source in kind.sources):
        return False
    if kind.shares_scale and (route not in _WITH_A_SHARED_SCALE or dtype != "float64"):
        return False
    if route.startswith("tail") and dtype != "float64":
        return False
    if route == "compare":
        return kind.size <= 4 and not (kind.is_ranking or kind.decreasing)
    if kind.is_dirichlet and route not in ("bayes", "concrete", *draws.ROUTES):
        return False
    if kind.is_ranking:
        return route in _OF_LOG_Z and route != "adaptive"
    return not ((kind.equal or kind.points) and route in (*_OF_LOG_Z, "ranks"))


def _numbers(task: Task, regime: str, route: str) -> range:
    if task.problem is not None:
        return range(task.problem, task.problem + 1)
    if route == "pathwise" and KINDS[task.kind].branches and regime != "ordinary":
        return range(0)  # There it follows Gibbs chains, for minutes a problem.
    kind = KINDS[task.kind]
    volume = kind.volume if route in _IN_BULK else kind.share
    return range(int(np.ceil(task.size * _SHARES[regime] * _COUNTS[route] * volume)))


def _verdicts(task: Task) -> Iterator[tuple[str, str, Problem, Verdict]]:
    kind = KINDS[task.kind]
    wanted = task.routes or own_routes(task.kind, task.dtype)
    names = [name for name in wanted if can_take(name, kind, task.dtype)]
    routes = {name: (log_z.ROUTES | _CHECKS)[name](kind) for name in names}
    for regime in task.regimes:
        numbers = {name: _numbers(task, regime, name) for name in names}
        problems = [
            roll(task.kind, task.dtype, regime, task.seed, number)
            for number in max(numbers.values(), key=len, default=())
        ]
        values = {}
        for name in (name for name in names if name in log_z.ROUTES):
            found = verdict_of(routes[name], problems[: len(numbers[name])])
            if isinstance(found, Verdict):
                yield regime, name, problems[0], found
            else:
                values[name] = found
        for place, problem in enumerate(problems):
            found = {name: own[place] for name, own in values.items() if place < len(own)}
            if np.isnan(found.get("numba", 0)):  # It gave no answer, and left the problem to JAX.
                del found["numba"]
            for name, verdict in log_z.judge_values(problem, found, place < _ALWAYS_JUDGED):
                yield regime, name, problem, verdict
            for name in names:
                is_due = name in _CHECKS and place < len(numbers[name])
                # An impossible order has a log Z, and nothing else.
                if is_due and problem.judge.log_z.value > -np.inf:
                    yield regime, name, problem, verdict_of(routes[name], problem)
            vars(problem).pop("judge", None)


def _atom_verdicts(task: Task) -> Iterator[tuple[str, str, Any, Verdict]]:
    own = own_routes(task.kind, "float64")
    wanted = [name for name in task.routes or own_routes(task.kind, task.dtype) if name in own]
    routes = {name: ATOM_ROUTES[name][0](atoms.KINDS[task.kind]) for name in wanted}
    for regime in task.regimes if routes else ():
        counts = {name: task.size * _SHARES[regime] * ATOM_ROUTES[name][1] for name in routes}
        numbers = range(int(np.ceil(max(counts.values()))))
        for number in numbers if task.problem is None else [task.problem]:
            problem = atoms.Problem.roll(task.kind, task.dtype, regime, task.seed, number)
            for name, route in routes.items():
                is_due = task.problem is not None or number < counts[name]
                if is_due and (name == "atoms" or problem.log_z > -np.inf):
                    yield regime, name, problem, verdict_of(route, problem)


def _model_verdicts(task: Task) -> Iterator[tuple[str, str, Problem, Verdict]]:
    """Models are ordinary. A back end compiles for long, so by default they take those in turn."""
    count, draw, routes = _MODELS[task.kind]
    numbers = range(int(np.ceil(task.size * count)))
    for number in numbers if task.problem is None else [task.problem]:
        recipe, turn = draw(task.kind, task.seed, number), number + task.seed
        idle = set(checks.COMPILED) - {checks.COMPILED[turn % len(checks.COMPILED)]}
        for name in own_routes(task.kind, task.dtype) if REGIMES[0] in task.regimes else ():
            if name in task.routes if task.routes else name not in idle:
                yield REGIMES[0], name, recipe, verdict_of(routes[name], recipe)


def run(task: Task, shown: Sequence[str] = (WRONG,)) -> tuple[Tally, list[str]]:
    """The counts, and a line that repeats each verdict of the kinds `shown`."""
    tally, lines = Tally(), []
    verdicts = _model_verdicts if task.kind in _MODELS else _verdicts
    verdicts = _atom_verdicts if task.kind in atoms.KINDS else verdicts
    mode = f" --mode {task.mode}" * bool(task.mode)
    with settings(task.mode, task.dtype), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # A warning does not excuse a wrong answer.
        for regime, route, problem, (word, detail) in verdicts(task):
            tally[task.kind, task.dtype, regime, route, word] += 1
            if word in shown:
                lines.append(
                    f"python -m sweep {task.kind} --dtype {task.dtype} --regime {regime} --route "
                    f"{route} --seed {task.seed} --problem {problem.number}{mode}"
                    f"  # {word}: {detail}"
                )
    return tally, lines


def run_and_tell(task: Task, shown: tuple[str, ...]) -> Tally:
    """`run`, for a worker: its lines go to stderr at once."""
    start = time.perf_counter()
    tally, lines = run(task, shown)
    jax.clear_caches()
    if task.problem is not None and task.kind in _MODELS:
        lines.insert(0, str(_MODELS[task.kind].draw(task.kind, task.seed, task.problem)))
    elif task.problem is not None:
        for regime in task.regimes:
            own = atoms.Problem.roll if task.kind in atoms.KINDS else roll
            problem = own(task.kind, task.dtype, regime, task.seed, task.problem)
            lines.insert(0, str(problem))
    name = ", ".join(filter(None, (task.kind, task.dtype, task.mode)))
    done = f"{name}: {tally.total():,} in {time.perf_counter() - start:.0f} s"
    print(*lines, done, sep="\n", file=sys.stderr, flush=True)
    return tally
