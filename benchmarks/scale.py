"""Many components, many draws and uneven batches."""

import jax
import jax.numpy as jnp
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

from . import problems
from .timing import in_fresh_process, measure, table

KEY = jax.random.key(0)

_CROWDED = """
from scipy import stats
import numpy as np
law = tfd.Normal(jnp.zeros({m}), 1)
found['seconds'], found['compile'] = measure(lambda: found.update(x=oc.sample(key, law, 1000)), 1)
gaps = np.diff(-stats.norm.logsf(found.pop('x')), prepend=0) * np.arange({m}, 0, -1)
found['p'] = stats.kstest(gaps.ravel(), 'expon').pvalue
"""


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
        "1,000 draws of m identical normals, the crowded case, in a new process. The p-value is a\n"
        "Kolmogorov–Smirnov test of all the gaps against their exact law.\n"
    )
    found = ((m, in_fresh_process(_CROWDED.format(m=m))) for m in (200, 1000))
    rows = (
        [m, *(row[name] for name in ("seconds", "compile", "megabytes", "p"))] for m, row in found
    )
    table(["m", "seconds", "compile, s", "peak MB", "p"], rows)
    law = problems.normals(4).components()
    print("Seconds for many draws of the normals at m = 4:\n")
    seconds = [measure(lambda n=n: oc.sample(KEY, law, n), 2).seconds for n in (10**6, 10**7)]
    table(["1e6 draws", "1e7 draws", "ratio"], [[*seconds, seconds[1] / seconds[0]]])
    print("255 easy problems and a hard one at m = 12, 1,000 draws each:\n")
    header = ["apart, s", "as a batch axis of the components, ratio", "under `jax.vmap`, ratio"]
    table(header, [_uneven_batch()])
