"""CFTP beside a plain vmap and the printed algorithm; its compile time and memory."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

from .cftp_baselines import as_printed, plain_vmap
from .problems import paper_rates
from .timing import in_fresh_process, measure, table

EPS = 1e-4
# m: draws for the library, the plain vmap and the printed algorithm.
DRAWS = {4: (400_000, 50_000, 40_000), 12: (30_000, 4_000, 600), 50: (1_000, 200, 0)}


def _speed(m: int) -> list[Any]:
    key, rates = jax.random.key(0), paper_rates(m)
    ours, plain, printed = DRAWS[m]
    rate = ours / measure(lambda: oc.cftp(key, tfd.Exponential(rates), ours, eps=EPS)).seconds
    keys = jax.random.split(key, plain)
    plain_rate = plain / measure(lambda: plain_vmap(keys, rates, EPS)).seconds
    if not printed:
        return [m, rate, plain_rate, rate / plain_rate, "not run", ""]
    printed_rate = printed / measure(lambda: as_printed(np.asarray(rates), printed, EPS)).seconds
    return [m, rate, plain_rate, rate / plain_rate, printed_rate, rate / printed_rate]


def _compile_times() -> Iterator[list[Any]]:
    for law in ("Exponential(p)", "Normal(p, 0.1)", "Gamma(p**2, p / 2)", "Beta(p**3, 1e3)"):
        code = (
            "p = jnp.arange(1.0, {m} + 1)\n"
            f"draw = jax.jit(lambda key, p: oc.cftp(key, tfd.{law}, 1000))\n"
            "found['seconds'] = once(lambda: draw.lower(key, p).compile())"
        )
        times = (in_fresh_process(code.format(m=m))["seconds"] for m in (4, 50))
        yield [law.partition("(")[0], *times]


def _memory() -> Iterator[list[Any]]:
    for eps in (1e-2, EPS):
        found = in_fresh_process(
            "from benchmarks.problems import paper_rates\n"
            f"result = oc.cftp(key, tfd.Exponential(paper_rates(12)), 10**6, eps={eps})\n"
            "found['start'] = float(result.coupling_time.mean())"
        )
        yield [f"{eps:g}", found["start"], found["megabytes"]]


def main() -> None:
    print("## CFTP\n")
    print(
        "Draws a second on exponentials with ε = 1e-4: the paper's rates at m = 4 and 12, and\n"
        "50, 49, …, 1 at m = 50. The plain vmap doubles each draw's start from 1, with\n"
        "`jax.random` uniforms. The printed algorithm is scalar Numba code on one core.\n"
    )
    header = ["m", "`oc.cftp`", "plain vmap", "ratio", "Algorithm 3 as printed", "ratio"]
    table(header, map(_speed, DRAWS))
    print("Seconds to trace and compile `oc.cftp` in a new process:\n")
    table(["family", "m = 4", "m = 50"], _compile_times())
    print("Peak memory of a process that takes a million draws at m = 12:\n")
    table(["ε", "mean start, in sweeps", "MB"], _memory())
