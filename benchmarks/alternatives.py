"""The library beside plain rejection and NumPyro's NUTS with an ordered transform."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as nd
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import NUTS, init_to_value

import ocnid_jax as oc

from . import problems
from .nuts import warmed_up
from .problems import Problem
from .timing import measure, rate, slowdown, table

KEY = jax.random.key(0)
_NUTS_DRAWS = 2000


def _rejection(problem: Problem) -> float:
    """Proposals a second times Z, since most of these would never give a draw to count."""
    law = getattr(nd, problem.family)(*problem.parameters)
    in_order = jax.jit(
        lambda key, n: (jnp.diff(law.sample(key, (n,))) > 0).all(1), static_argnums=1
    )
    speed = rate(lambda n: in_order(KEY, n), 200_000 // problem.m, 1)
    return speed * float(jnp.exp(oc.log_normalizer(problem.components())))


def _nuts(problem: Problem, start: jax.Array) -> float:
    """The least effective sample size a second of one chain after its warm-up."""
    law = getattr(nd, problem.family)(*problem.parameters)
    real = problem.family == "Normal"
    support = nd.constraints.ordered_vector if real else nd.constraints.positive_ordered_vector

    def model() -> None:
        x = numpyro.sample("x", nd.ImproperUniform(support, (), (problem.m,)))
        numpyro.factor("components", law.log_prob(x).sum())

    kernel = NUTS(model, init_strategy=init_to_value(values={"x": start}))
    chain = warmed_up(KEY, kernel, "x", 500, _NUTS_DRAWS)
    seconds = measure(chain, 2).seconds
    draws = np.asarray(nd.biject_to(support)(chain()))
    return float(effective_sample_size(draws[None]).min()) / seconds


def _about_a_second(draw: Callable[[int], Any], trial: int, most: int) -> float:
    """Draws a second. A slow trial stands; a quick one sets the size of the run that counts."""
    found = rate(draw, trial, 1)
    return found if found < 2 * trial else rate(draw, min(round(found), most), 2)


def _row(name: str, problem: Problem) -> list[Any]:
    law, m = problem.components(), problem.m
    ours = _about_a_second(lambda n: oc.sample(KEY, law, n), 2_000_000 // m, 20_000_000 // m)
    count = 2_000_000 // m
    own = [name, m, ours, slowdown(count / ours, (count, m))]
    if m > 50:
        return [*own, "not run", "not run", "not run", ""]
    try:
        coupled: Any = rate(lambda n: oc.sample(KEY, law, n, method="cftp"), 200_000 // m**2, 1)
    except RuntimeError:
        coupled = "no coupling"
    nuts = _nuts(problem, oc.sample(KEY, law, count)[0])
    return [*own, coupled, _rejection(problem), nuts, ours / nuts]


def main() -> None:
    print("## Draws beside other methods\n")
    print(
        "Independent draws a second, over about a second's worth for `oc.sample`. The normals have "
        "unit scale\nand means 0.5 apart. CFTP has its default tolerance. Rejection's figure is "
        "its rate of proposals times Z.\nNUTS is NumPyro's, started at an exact draw; its figure "
        f"is the least effective sample size a second\nover {_NUTS_DRAWS:,} draws, with warm-up "
        "and compilation left out.\n"
    )
    cases = [
        *(("normals", problems.normals(m)) for m in (4, 12, 50, 200, 1000)),
        *(("reversed normals", problems.normals(m, -0.5)) for m in (4, 12, 50)),
        *(("exponentials", problems.exponentials(m)) for m in (4, 12, 50, 200)),
        ("life stresses", problems.life_stresses()),
        ("PCA", problems.pca()),
    ]
    table(
        ["problem", "m", "`oc.sample`", "slowdown", "CFTP", "rejection", "NUTS", "ratio to NUTS"],
        (_row(*case) for case in cases),
    )
