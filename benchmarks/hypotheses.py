"""Tables of hypotheses: what the first one costs a new process, and what the next ones do."""

import time
from typing import Any

import jax
import numpy as np
from scipy import stats

import ocnid_jax as oc

from .timing import counting_compilations, in_fresh_process, measure, once, table

NAMES = list("abcdef")
_TABLES = 10
_LAWS = {
    "Normal": lambda x, n: stats.norm(x, (1 + n) ** -0.5),
    "Beta": lambda x, n: stats.beta(1 + n * stats.norm.cdf(x), 1 + n * stats.norm.sf(x)),
    "Student": lambda x, n: stats.t(3 + n, x, (1 + n) ** -0.5),
}


def _hypothesis(rng: np.random.Generator) -> str:
    first, *rest = rng.permutation(NAMES)[: rng.integers(2, 7)]
    text = first + "".join(rng.choice(["<", "="], p=[0.85, 0.15]) + name for name in rest)
    return text + rng.choice(["", "", "< 0.5", "< 0.8"])


def tables(family: str) -> dict[str, float]:
    rng, law = np.random.default_rng(0), _LAWS[family]

    def seconds() -> float:
        listed = [_hypothesis(rng) for _ in range(10)]
        laws = law(np.zeros(6), 0), law(rng.normal(0, 0.7, 6), 10)
        return once(lambda: oc.compare(listed, *laws, NAMES).probabilities)

    first = seconds()
    with counting_compilations() as seen:
        later = [seconds() for _ in range(_TABLES)]
    return {"first": first, "median": np.median(later), "most": max(later), "compiled": len(seen)}


def _row(family: str) -> list[Any]:
    found = in_fresh_process(
        f"from benchmarks.hypotheses import tables\nfound = tables({family!r})"
    )
    return [family, *(found[name] for name in ("first", "median", "most", "compiled"))]


def _refusal() -> float:
    names, law = [f"x{i}" for i in range(40)], stats.norm(np.zeros(40), 1)
    start = time.perf_counter()
    try:
        oc.compare([f"x{i} < x{i + 1}" for i in range(0, 40, 2)], law, law, names)
    except ValueError:
        return time.perf_counter() - start
    raise AssertionError("These overlaps are past the limit.")


def _tie(family: str) -> list[Any]:
    law, order = _LAWS[family](np.arange(3.0), 10), oc.Order.parse("a = b < c", NAMES[:3])
    found = measure(lambda: oc.sample(jax.random.key(0), law, 10_000, order=order), 2)
    return [family, found.seconds, found.compile_seconds]


def main() -> None:
    print("## Tables of hypotheses\n")
    print(
        "`oc.compare` on 10 random hypotheses about 6 components, with ties, numbers and the row "
        f"for none of them. A new\nprocess makes one table, then {_TABLES} with new hypotheses "
        "and data.\n"
    )
    header = ["family", "first, s", "later: median, s", "slowest, s", "programs compiled"]
    table(header, map(_row, _LAWS))
    print(f"With 20 hypotheses on separate pairs, that row is refused in {_refusal():.2f} s.\n")
    print("10,000 draws under `a = b < c`. The Students' product has no closed form.\n")
    table(["family", "seconds", "compile, s"], map(_tie, ("Normal", "Student")))
