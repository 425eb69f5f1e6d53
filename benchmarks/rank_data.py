"""The likelihood of `RankData`, beside closed forms written by hand."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

from .timing import Timing, counting_compilations, in_fresh_process, measure, once, table


def _finishes(count: int, field: int, items: int) -> tuple[np.ndarray, np.ndarray]:
    """Skills, and each race's runners from the first."""
    rng = np.random.default_rng(0)
    skill = rng.normal(size=items)
    fields = np.argsort(rng.random((count, items)))[:, :field]
    order = np.argsort(-(skill[fields] + rng.normal(size=fields.shape)))
    return skill, np.take_along_axis(fields, order, 1)


def _races(count: int, field: int, items: int, finishers: int = 0) -> tuple[Any, oc.RankData]:
    skill, rows = _finishes(count, field, items)
    rows = [[*row[:finishers], row[finishers:]] if finishers else row for row in rows.tolist()]
    return skill, oc.RankData.from_orderings(rows, items=range(items))


def _ties(count: int) -> tuple[np.ndarray, oc.RankData]:
    rng = np.random.default_rng(0)
    skill = rng.normal(size=10)
    marks = np.round(2 * (skill + rng.normal(size=(count, 10))))
    return skill, oc.RankData.from_places(marks, larger_is_better=True, zero="place")


def _judges(count: int) -> tuple[np.ndarray, oc.RankData]:
    """Each compares 20 of the pairs of 15 items."""
    rng = np.random.default_rng(0)
    skill, every = rng.normal(size=15), np.column_stack(np.triu_indices(15, 1))
    seen = skill + rng.normal(size=(count, 15))
    pairs = np.concatenate([np.argsort(-own)[rng.permutation(every)[:20]] for own in seen])
    return skill, oc.RankData.from_pairs(*pairs.T, event=np.repeat(range(count), 20))


def _time(log_prob: Callable[[Any], Any], skill: np.ndarray, repeats: int = 5) -> Timing:
    function, at = jax.jit(jax.value_and_grad(lambda s: log_prob(s).sum())), jnp.asarray(skill)
    timing = measure(lambda: function(at), repeats)
    assert all(np.isfinite(x).all() for x in function(at))
    return timing


def _ours(noise: Any, skill: np.ndarray, data: Any, repeats: int = 5) -> Timing:
    return _time(lambda s: oc.Ranking(noise(s, 1)).log_prob(data), skill, repeats)


def _luce(skill: Any, rows: np.ndarray) -> Any:
    worth = jnp.exp(skill)[rows[:, ::-1]]
    return skill[rows] - jnp.log(jnp.cumsum(worth, 1))


def _closed_forms() -> Iterator[list[Any]]:
    (skill, rows), (strength, pairs) = _finishes(5000, 10, 10), _finishes(5000, 2, 200)
    luce = _time(lambda s: _luce(s, rows), skill, 50)
    probit = _time(lambda s: log_ndtr((s[pairs[:, 0]] - s[pairs[:, 1]]) / 2**0.5), strength, 50)
    for name, by_hand, case in [
        ("rankings of 10, Gumbel", luce, (tfd.Gumbel, skill, oc.RankData.from_orderings(rows))),
        ("the same as an array", luce, (tfd.Gumbel, skill, rows)),
        ("pairs of 200, normal", probit, (tfd.Normal, strength, oc.RankData.from_pairs(*pairs.T))),
    ]:
        ours = _ours(*case, 50).seconds
        yield [name, 1e3 * ours, 1e3 * by_hand.seconds, ours / by_hand.seconds]


def _noises() -> Iterator[list[Any]]:
    for name, case in {
        "500 rankings of 10": _races(500, 10, 10),
        "200 with ties": _ties(200),
        "60 judges' partial orders of 15": _judges(60),
        "40 races of 40 from 90": _races(40, 40, 90),
        "the same, 20 tied for last": _races(40, 40, 90, 20),
    }.items():
        laplace, gumbel = (_ours(noise, *case, 3).seconds for noise in (tfd.Laplace, tfd.Gumbel))
        with counting_compilations() as compiled:
            normal = _ours(tfd.Normal, *case, 3)
        times = 1e3 * gumbel, 1e3 * normal.seconds, 1e3 * laplace, laplace / normal.seconds
        yield [name, *times, len(compiled), normal.compile_seconds]


def _growth() -> list[float]:
    cases = [
        (tfd.Gumbel, lambda n: _races(5000 * n, 10, 10)),
        (tfd.Normal, lambda n: _races(500 * n, 10, 10)),
        (tfd.Normal, lambda n: _ties(200 * n)),
        (tfd.Normal, lambda n: _judges(60 * n)),
    ]
    times = ([_ours(noise, *make(n), 50 // n).seconds for n in (1, 10)] for noise, make in cases)
    return [more / fewer for fewer, more in times]


def _minibatches() -> Iterator[list[Any]]:
    skill, rows = _finishes(2000, 8, 50)
    rng = np.random.default_rng(1)
    sizes, has_tie = rng.integers(3, 9, 2000), rng.random(2000) < 0.2
    orderings = [row[:size] for row, size in zip(rows.tolist(), sizes, strict=True)]
    for row in itertools.compress(orderings, has_tie):
        place = rng.integers(len(row) - 1)
        row[place : place + 2] = [set(row[place : place + 2])]
    data, present = oc.RankData.from_orderings(orderings), np.arange(8) < sizes[:, None]
    arrays = rows, present, np.where(present, np.arange(8), -1)
    untied = [[x[start : start + 64] for x in arrays] for start in range(0, 1984, 64)]
    for noise in (tfd.Normal, tfd.Gumbel):

        def of_batch(skill: Any, batch: oc.RankBatch, noise: Any = noise) -> Any:
            return oc.Ranking(noise(skill, 1)).log_prob(batch).sum()

        def of_arrays(skill: Any, batch: Any, noise: Any = noise) -> Any:
            return oc.Ranking(noise(skill[batch[0]], 1), present=batch[1]).log_prob(batch[2]).sum()

        ours, theirs = (jax.jit(jax.value_and_grad(loss)) for loss in (of_batch, of_arrays))
        with counting_compilations() as compiled:
            total = sum(float(ours(skill, batch)[0]) for batch in data.batches(64, 0))
        np.testing.assert_allclose(total, jax.jit(of_batch)(skill, data), 1e-7)
        own = min(once(lambda f=ours: [f(skill, b) for b in data.batches(64, 1)]) for _ in range(3))
        other = measure(lambda f=theirs: [f(skill, batch) for batch in untied]).seconds
        own, other = 1e3 * own / 32, 1e3 * other / len(untied)
        yield [noise.__name__, own, other, own / other, len(compiled)]


_READING = """
import numpy as np, pandas as pd
places = np.argsort(np.random.default_rng(0).random((10**6, 5), np.float32)).astype(np.int8) + 1
source = {source}
found["seconds"] = once(lambda: oc.RankData.{call})
"""
_SOURCES = {
    "a frame of places": ("pd.DataFrame(places, columns=list('abcde'))", "from_places(source)"),
    "lists of names": (
        "np.array(list('-abcde'), object)[places].tolist()",
        "from_orderings(source)",
    ),
    "a line for each result": (
        "pd.DataFrame(places, columns=list('abcde')).reset_index().melt('index')",
        "from_results(source, event='index', item='variable', place='value')",
    ),
}


def _reading() -> Iterator[list[Any]]:
    for name, (source, call) in _SOURCES.items():
        found = in_fresh_process(_READING.format(source=source, call=call))
        yield [name, found["seconds"], found["megabytes"]]


def main() -> None:
    print("## Ranking data\n")
    print(
        "Milliseconds for `jit(value_and_grad)` of the log-likelihood of `RankData`, with one "
        "skill for each item.\nFirst 5,000 rows, beside a closed form by hand, with no checks.\n"
    )
    table(["data", "`oc.Ranking`", "by hand", "ratio"], _closed_forms())
    print(
        "Then by noise. The last two columns count the programs and time them, for normal noise.\n"
    )
    header = [
        "data",
        "Gumbel",
        "normal",
        "Laplace",
        "Laplace over normal",
        "programs",
        "compile, s",
    ]
    table(header, _noises())
    print("The time for ten times the rows, as a ratio.\n")
    table(["rankings, Gumbel", "rankings, normal", "ties", "partial orders"], [_growth()])
    print(
        "Milliseconds for a step on 64 of 2,000 races of 3 to 8 runners out of 50, a fifth with a "
        "tie. The batches' time\nincludes making them. The index arrays have the same races, "
        "without the ties.\n"
    )
    table(["noise", "`batches`", "index arrays", "ratio", "programs in an epoch"], _minibatches())
    print("Reading a million rows of 5 items. The memory is the whole process's peak.\n")
    table(["from", "seconds", "MB"], _reading())
