"""The routes to log Z, and to the log probability of a ranking. Each takes many problems."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any
from unittest import mock

import jax
import numpy as np

import ocnid_jax as oc

from . import rank_data
from .problems import Kind, Parameters, Problem, stacked
from .verdicts import AGREED, Verdict, attempt, compare, tolerance

_CHUNK = 100

Route = Callable[[Sequence[Problem]], np.ndarray]


def log_z(kind: Kind, parameters: Parameters, ranking: Any, present: Any, **options: Any) -> Any:
    if kind.is_ranking:
        return oc.Ranking(kind.components(parameters), present=present).log_prob(ranking)
    return oc.log_normalizer(kind.components(parameters), **kind.options, **options)


def _inputs(problems: Sequence[Problem]) -> tuple[Any, ...]:
    seen = (np.stack([getattr(p, name) for p in problems]) for name in ("ranking", "present"))
    return stacked(problems), *seen


def _in_chunks(function: Callable[..., Any], size: int = _CHUNK) -> Route:
    """All chunks have one size, and so one program."""

    def route(problems: Sequence[Problem]) -> np.ndarray:
        padded = [*problems, *problems[-1:] * (-len(problems) % size)]
        chunks = (padded[start : start + size] for start in range(0, len(padded), size))
        return np.concatenate([function(*_inputs(chunk)) for chunk in chunks])[: len(problems)]

    return route


def _one_by_one(answer: Callable[[Problem], Any]) -> Route:
    return lambda problems: np.array([attempt(functools.partial(answer, p)) for p in problems])


def _concrete(kind: Kind) -> Route:
    def answer(problem: Problem) -> Any:
        # Under the mask lies the rest of a valid ranking, which must not be read.
        is_unseen, whole = problem.ranking < 0, problem.ranking.copy()
        whole[is_unseen] = np.setdiff1d(np.arange(kind.size), problem.ranking)
        ranking = np.ma.masked_array(whole, is_unseen)
        return log_z(kind, problem.parameters, ranking, problem.present)

    return _one_by_one(answer)


def _jit(kind: Kind) -> Route:
    function = jax.jit(functools.partial(log_z, kind))
    return _one_by_one(lambda p: function(p.parameters, p.ranking, p.present))


def _vmap(kind: Kind) -> Route:
    return _in_chunks(jax.jit(jax.vmap(functools.partial(log_z, kind), (1, 0, 0))), 10)


def _batch(kind: Kind, **options: Any) -> Route:
    function = functools.partial(log_z, kind, throw=False, **options)
    can_trace = all(source.can_trace for source in kind.sources)
    return _in_chunks(jax.jit(function) if can_trace else function)


def _adaptive(kind: Kind) -> Route:
    return _batch(kind, panels=64 + 4 * max(kind.size, 12))


def _pymc(kind: Kind) -> Route:
    """Through the logp, and so through Numba's rule and the server that stands behind it."""
    import ocnid_pymc
    import pymc as pm
    import pytensor.tensor as pt

    blocks = [pt.tensor(shape=(None, _CHUNK, n)) for n in kind.blocks.values()]
    ranking, present = (pt.tensor(dtype=t, shape=(_CHUNK, kind.size)) for t in ("int64", "bool"))
    widths = (len(block) for block in Problem.example(kind).parameters)
    laws = [
        source.pymc(pm, *(block[row] for row in range(width)))
        for source, block, width in zip(kind.sources, blocks, widths, strict=True)
    ]
    if kind.is_ranking:
        logp = pm.logp(ocnid_pymc.Ranking.dist(laws, present=present), ranking)
    elif kind.pairs is None:
        chain = np.arange(kind.size)[:: 1 if kind.decreasing else -1]
        logp = pm.logp(ocnid_pymc.Ranking.dist(laws), chain)
    else:
        # Pairs are numbered from below, and one block serves all the coordinates.
        x = np.linspace(0.4, 0.6, kind.size)[:: -1 if kind.decreasing else 1]
        whole = pm.logp(ocnid_pymc.Ordered.dist(laws, **kind.options), x)
        logp = pm.logp(laws[0], x).sum(-1) - whole
    inputs = [*blocks, ranking, present]
    function = pm.compile(inputs, logp, mode="FAST_COMPILE", on_unused_input="ignore")
    return _in_chunks(lambda parameters, *seen: function(*parameters, *seen))


def _numba(kind: Kind) -> Route:
    """The same with no server, which is slow: NaN where Numba's rule declines."""
    route = _pymc(kind)

    def alone(problems: Sequence[Problem]) -> np.ndarray:
        with mock.patch("ocnid_pymc._log_z.integral._by_jax", return_value=(np.nan, np.nan)):
            return route(problems)

    return alone


ROUTES: dict[str, Callable[[Kind], Route]] = {
    "concrete": _concrete,
    "jit": _jit,
    "vmap": _vmap,
    "batch": _batch,
    "adaptive": _adaptive,
    "pymc": _pymc,
    "numba": _numba,
    "rows": functools.partial(rank_data.values, "jax"),
    "rows-batches": functools.partial(rank_data.values, "batches"),
    "rows-pymc": functools.partial(rank_data.values, "pymc"),
}


def judge_value(problem: Problem, found: float) -> Verdict:
    truth = problem.judge.log_z
    return compare(found, truth, tolerance(problem.dtype) * max(1, abs(truth.value)))


def judge_values(
    problem: Problem, found: dict[str, float], must_judge: bool
) -> Iterator[tuple[str, Verdict]]:
    """The judge is spared if the adaptive rule, which has no shortcut, confirms all routes."""
    witness = found.get("adaptive", np.nan)
    margin = tolerance(problem.dtype) / 2 * max(1, abs(witness))
    is_confirmed = all(abs(value - witness) <= margin for value in found.values())
    for route, value in found.items():
        spared = is_confirmed and not must_judge
        yield route, Verdict(AGREED) if spared else judge_value(problem, value)
