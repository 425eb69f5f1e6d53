"""The likelihood of many small rankings, beside a bare Gauss rule."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.polynomial import legendre
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

from .timing import measure, table


def _bare_rule(means: Array, rankings: np.ndarray) -> Array:
    """8 panels of 12 nodes, with no check of any kind."""
    roots, weights = legendre.leggauss(12)
    series = legendre.legint(np.linalg.inv(legendre.legvander(roots, 11)), lbnd=-1)
    partial = legendre.legvander(roots, 12) @ series
    low, high = jax.lax.stop_gradient((means.min(1) - 7, means.max(1) + 7))
    half = ((high - low) / 16)[:, None, None]
    x, below = low[:, None, None] + half * (2 * np.arange(8)[:, None] + 1 + roots), 1
    for mean in jnp.take_along_axis(means, rankings[:, ::-1], axis=1).T:
        integrand = below * half * jax.scipy.stats.norm.pdf(x - mean[:, None, None])
        gains = integrand @ weights
        below = (jnp.cumsum(gains, 1) - gains)[..., None] + integrand @ partial.T
    return jnp.log(gains.sum(1))


def _time(log_likelihood: Any, count: int, repeats: int = 20) -> Any:
    rng = np.random.default_rng(0)
    means = rng.normal(size=(count, 5))
    rankings = np.argsort(-(means + rng.normal(size=means.shape)), axis=1)
    function = jax.jit(jax.value_and_grad(lambda m: log_likelihood(m, rankings).sum()))
    return measure(lambda: function(means), repeats)


def _ours(law: Any, places: int = 5) -> Any:
    return lambda means, rankings: oc.Ranking(law(means)).log_prob(rankings[:, :places])


def main() -> None:
    print("## Rankings\n")
    print(
        "Milliseconds for `jit(value_and_grad)` of the log-likelihood of 1,000 rankings of 5 unit "
        "normals, each\nwith its own means (best of 20). The baseline is a Gauss rule with 8 "
        "panels of 12 nodes, which checks nothing.\n"
    )
    normal = _ours(lambda means: tfd.Normal(means, 1))
    ours, bare, more = _time(normal, 1000), _time(_bare_rule, 1000), _time(normal, 10_000)
    header = ["`oc.Ranking`", "compile, s", "Gauss rule", "ratio"]
    row = [1e3 * ours.seconds, ours.compile_seconds, 1e3 * bare.seconds]
    table(
        [*header, "10,000 rankings, ratio"],
        [[*row, ours.seconds / bare.seconds, more.seconds / ours.seconds]],
    )
    print("The same for other likelihoods.\n")
    others = {
        "normal, top 2": _ours(lambda means: tfd.Normal(means, 1), 2),
        "Gumbel": _ours(lambda means: tfd.Gumbel(means, 1)),
        "Student, 5 degrees": _ours(lambda means: tfd.StudentT(5, means, 1)),
        "Laplace": _ours(lambda means: tfd.Laplace(means, 1)),
    }
    table(list(others), [[1e3 * _time(law, 1000, 3).seconds for law in others.values()]])
