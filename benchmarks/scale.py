"""Many components, many draws and uneven batches."""

from typing import Any

import jax
import jax.numpy as jnp
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

from . import problems
from .timing import in_fresh_process, measure, table

KEY = jax.random.key(0)

_LONG = """
from scipy import stats
import numpy as np
from benchmarks.timing import slowdown
m, n = {m}, {n}
law = tfd.Normal({spacing} * jnp.arange(m, dtype=float), 1)
found['seconds'], found['compile'] = measure(lambda: found.update(x=oc.sample(key, law, n)), 3)
found['slowdown'] = slowdown(found['seconds'], (n, m))
gaps = np.diff(-stats.norm.logsf(found.pop('x')), prepend=0) * np.arange(m, 0, -1)
found['p'] = stats.kstest(gaps.ravel(), 'expon').pvalue
"""
# The spacing of the means, m and the number of draws.
_CHAINS = [
    ("identical", 0, 200, 1000),
    ("1e-12 apart", 1e-12, 1000, 1000),
    ("1e-12 apart", 1e-12, 2000, 1000),
    ("identical", 0, 10_000, 1000),
]


def _long(name: str, spacing: float, m: int, n: int) -> list[Any]:
    found = in_fresh_process(_LONG.format(spacing=spacing, m=m, n=n))
    figures = (found[key] for key in ("seconds", "slowdown", "compile", "megabytes", "p"))
    return [name, f"{m:,}", f"{n:,}", *figures]


def _uneven_batch() -> list[float]:
    """The hard problem has means 4 apart against the order, so it rejects far more often."""
    easy = jnp.tile(0.5 * jnp.arange(12.0), (255, 1))
    hard = -4 * jnp.arange(12.0)[None]

    def cost(loc: jax.Array) -> float:
        return measure(lambda: oc.sample(KEY, tfd.Normal(loc, 1), 1000, cells=624), 2).seconds

    def draw(loc: jax.Array) -> jax.Array:
        return oc.sample(KEY, tfd.Normal(loc, 1), 1000, cells=624, method="direct")

    both, mapped = jnp.concatenate([easy, hard]), jax.jit(jax.vmap(draw))
    apart = cost(easy) + cost(hard)
    return [apart, cost(both) / apart, measure(lambda: mapped(both), 1).seconds / apart]


def main() -> None:
    print("## Scale\n")
    print(
        "Long chains of unit normals, each in a new process. Means 1e-12 apart are as crowded as "
        "identical\nones, but cannot just be sorted. The p-value is a Kolmogorov–Smirnov test of "
        "all the gaps against\ntheir exact law.\n"
    )
    header = ["means", "m", "draws", "seconds", "slowdown", "compile, s", "peak MB", "p"]
    table(header, (_long(*chain) for chain in _CHAINS))
    law = problems.normals(4).components()
    few, many = (measure(lambda n=n: oc.sample(KEY, law, n), 2).seconds for n in (10**6, 10**7))
    print(f"Ten million draws of 4 normals take {many / few:.1f} times as long as a million.\n")
    print("255 easy problems and a hard one at m = 12, 1,000 draws each:\n")
    header = [
        "in two calls, s",
        "as a batch axis of the components, ratio",
        "under `jax.vmap`, ratio",
    ]
    table(header, [_uneven_batch()])
