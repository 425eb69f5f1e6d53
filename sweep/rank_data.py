"""The routes through `RankData`, whose rows each have an order of their own."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

import ocnid_jax as oc

from .problems import SHOWN, Kind, Parameters, Problem, shown_orders, stacked

Terms = Callable[[Parameters], Any]


def _data(kind: Kind, seed: tuple[int, ...]) -> oc.RankData:
    orders = enumerate(shown_orders(kind.size, seed))
    rows, losers, winners = np.array([(row, *pair) for row, own in orders for pair in own]).T
    return oc.RankData.from_pairs(winners, losers, event=rows, items=range(kind.size))


def _in_jax(kind: Kind, data: oc.RankData, is_shared: bool) -> Callable[..., Any]:
    def terms(parameters: Parameters) -> Any:
        return oc.Ranking(kind.components(parameters)).log_prob(data)

    return jax.jit(jax.value_and_grad(lambda p, row: terms(p)[row]) if is_shared else terms)


def _in_batches(kind: Kind, data: oc.RankData, is_shared: bool) -> Callable[..., Any]:
    @jax.jit
    def of_batch(parameters: Parameters, batch: oc.RankBatch) -> Any:
        own = [block[:, batch.rows] for block in parameters]
        return oc.Ranking(kind.components(own)).log_prob(batch)

    def terms(parameters: Parameters) -> np.ndarray:
        found = np.zeros(len(data))
        for batch in data.batches(7, 0):
            np.add.at(found, batch.rows, np.asarray(of_batch(parameters, batch)))
        return found

    return terms


def _in_pymc(kind: Kind, data: oc.RankData, is_shared: bool) -> Callable[..., Any]:
    import ocnid_pymc
    import pymc as pm
    import pytensor.tensor as pt

    batch = () if is_shared else (SHOWN,)
    blocks = [
        pt.tensor(shape=(len(p), *batch, p.shape[1])) for p in Problem.example(kind).parameters
    ]
    with pm.Model() as model:
        laws = zip(kind.sources, blocks, strict=True)
        ocnid_pymc.Ranking(
            "x",
            [source.pymc(pm, *(p[i] for i in range(p.type.shape[0]))) for source, p in laws],
            observed=data,
        )
    [terms], row = model.logp(sum=False), pt.lscalar()
    if not is_shared:
        function = pm.compile(blocks, terms, mode="FAST_COMPILE")
        return lambda parameters: function(*parameters)
    outputs = [terms[row], *pt.grad(terms[row], blocks)]
    function = pm.compile([*blocks, row], outputs, mode="FAST_COMPILE")
    return lambda parameters, row: ((found := function(*parameters, row))[0], found[1:])


_BUILDERS = {"jax": _in_jax, "batches": _in_batches, "pymc": _in_pymc}


def _by_seed(library: str, kind: Kind, is_shared: bool) -> Callable[..., Any]:
    return functools.cache(lambda seed: _BUILDERS[library](kind, _data(kind, seed), is_shared))


def values(library: str, kind: Kind) -> Callable[[Sequence[Problem]], np.ndarray]:
    """Each row has its own components: those of the problem that has its order."""
    function = _by_seed(library, kind, False)

    def route(problems: Sequence[Problem]) -> np.ndarray:
        found = []
        for start in range(0, len(problems), SHOWN):
            own = {p.number % SHOWN: p for p in problems[start : start + SHOWN]}
            rows = stacked([own.get(row, problems[start]) for row in range(SHOWN)])
            found += list(np.asarray(function(problems[0].seed[1:-1])(rows))[list(own)])
        return np.array(found)

    return route


def value_and_gradient(library: str, kind: Kind) -> Callable[[Problem], Any]:
    """All rows share the problem's components, and its own is read."""
    function = _by_seed(library, kind, True)
    return lambda p: function(p.seed[1:-1])(p.parameters, p.number % SHOWN)
