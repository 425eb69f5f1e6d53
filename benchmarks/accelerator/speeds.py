"""Times on this device, beside unconstrained normals and plain rejection."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

import ocnid_jax as oc

from .. import problems
from ..timing import measure, slowdown, table
from . import counts

KEY = jax.random.key(0)


def _rejection(m: int, n: int) -> float:
    """Draws a second: proposals a second times Z, since few would give a draw to count."""
    problem = problems.normals(m)

    @jax.jit
    def propose(key: jax.Array) -> tuple[jax.Array, jax.Array]:
        x = problem.parameters[0] + jax.random.normal(key, (n, m))
        return x, (jnp.diff(x) > 0).all(1)

    return n / measure(lambda: propose(KEY)).seconds * np.exp(_log_z(problem.parameters[0]))


def _log_z(means: Any) -> float:
    """On a fine grid in NumPy, which spares a compilation."""
    x, log_g = np.linspace(-8, float(means[-1]) + 8, 20_000), 0.0
    for mean in np.asarray(means):
        log_g = np.logaddexp.accumulate(log_g + special.log_softmax(-((x - mean) ** 2) / 2))
    return np.asarray(log_g)[-1]


def _direct(m: int, values: int) -> list[Any]:
    law, n = problems.normals(m).components(), values // m
    whole = measure(lambda: oc.sample(KEY, law, n))
    build = jax.jit(lambda law: oc.DirectSampler(law))
    set_up = measure(lambda: build(law)).seconds
    times = [whole.compile_seconds, 1e3 * set_up, 1e3 * whole.seconds]
    speeds = [slowdown(whole.seconds, (n, m)), n / whole.seconds, _rejection(m, n)]
    return [m, f"{n:,}", *times, *speeds]


def _cftp(m: int, values: int) -> list[Any]:
    law, n = problems.normals(m).components(), values // m
    whole = measure(lambda: oc.cftp(KEY, law, n), 2)
    times = [whole.compile_seconds, 1e3 * whole.seconds]
    return [m, f"{n:,}", *times, slowdown(whole.seconds, (n, m)), n / whole.seconds]


def _batch(name: str, share: int) -> list[Any]:
    function, (count, m), dtypes = counts.BATCHES[name]
    noise = np.random.default_rng(0).normal(size=(2, count // share, m))
    means = 0.5 * np.arange(m) + 0.3 * noise[0]
    given = zip((means, np.argsort(-means - noise[1])), dtypes, strict=False)
    arguments, compiled = [jnp.asarray(x, dtype) for x, dtype in given], jax.jit(function)
    whole = measure(lambda: compiled(*arguments))
    times = [whole.compile_seconds, 1e3 * whole.seconds]
    return [name, f"{len(means):,} × {m}", *times, slowdown(whole.seconds, means.shape)]


def main(is_small: bool) -> None:
    share = 100 if is_small else 1
    print("`oc.sample` on unit normals with means 0.5 apart. The whole call includes its set-up.\n")
    size = ["m", "draws", "compile, s"]
    header = [*size, "set-up, ms", "whole, ms", "slowdown", "draws a second", "by plain rejection"]
    table(header, (_direct(m, 10**8 // share) for m in (4, 12, 50)))
    print("`oc.cftp` on the same:\n")
    header = [*size, "whole, ms", "slowdown", "draws a second"]
    table(header, (_cftp(m, 4 * 10**6 // share) for m in (4, 12)))
    print("Batches under `jit`:\n")
    header = ["call", "batch × m", "compile, s", "ms", "slowdown"]
    table(header, (_batch(name, share) for name in ("log Z", "the gradient of rankings")))
