"""The cost of one draw, of families with an iterative cdf, and of log Z."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from scipy import special

import ocnid_jax as oc
from ocnid_jax._problem.reading import read_problem

from . import problems
from .problems import Problem
from .timing import measure, rate, table

KEY = jax.random.key(0)


def _latency(problem: Problem) -> list[Any]:
    def cost(method: Any) -> float:
        draw = jax.jit(
            lambda p: oc.sample(KEY, problem._replace(parameters=p).components(), method=method)
        )
        return 1e3 * measure(lambda: draw(problem.parameters), 20).seconds

    return [problem.m, cost("direct"), cost("cftp")]


def _families() -> Iterator[list[Any]]:
    normal = rate(lambda n: oc.sample(KEY, problems.normals(12).components(), n), 400_000)
    level = jax.random.laplace(KEY, (100, 12, 256))
    u = np.random.default_rng(0).random((25_600, 12))
    scipy_quantiles = {
        "Gamma": lambda a, _: special.gammaincinv(a, u),
        "InverseGamma": lambda a, b: b / special.gammainccinv(a, u),
        "Beta": lambda a, b: special.betaincinv(a, b, u),
    }
    for family, theirs in scipy_quantiles.items():
        problem = problems.shaped(family)
        law = problem.components()
        ours = rate(lambda n, law=law: oc.sample(KEY, law, n), 100_000, 2)
        quantile = jax.jit(lambda chain: jax.lax.map(chain.from_level, level))
        parsed = read_problem(law, False).unbatched()
        parameters = tuple(map(np.asarray, problem.parameters))
        calls = (lambda f=quantile, p=parsed: f(p), lambda f=theirs, p=parameters: f(*p))
        yield [family, normal / ours, *(1e9 * measure(call).seconds / u.size for call in calls)]


def _quadrature() -> Iterator[list[Any]]:
    for m in (12, 50):
        loc, scale = problems.normals(m).parameters

        def log_z(loc: jax.Array, scale: jax.Array = scale) -> jax.Array:
            return oc.log_normalizer(Problem("Normal", (loc, scale)).components())

        function = jax.jit(jax.value_and_grad(log_z))
        timing = measure(lambda function=function, loc=loc: function(loc), 50)
        yield [m, 1e3 * timing.seconds, timing.compile_seconds]


def main() -> None:
    print("## Single draws, other families and log Z\n")
    print(
        "Milliseconds for one draw with new parameters, under `jit`, on the normals (best of 20):\n"
    )
    table(["m", "direct", "CFTP"], (_latency(problems.normals(m)) for m in (4, 12, 50)))
    print("Families with an iterative cdf, at m = 12 and shapes from 5 to 40:\n")
    table(
        ["family", "time for a draw, over that for normals", "quantile, ns", "SciPy's, ns"],
        _families(),
    )
    print("log Z with its gradient in the means of the normals (best of 50):\n")
    table(["m", "ms", "compile, s"], _quadrature())
