"""An ordinary analysis, as a user's first minute has it."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

_HYPOTHESES = {
    4: ["a < b < c < d", "a < (b, c) < d", "a = b < c < d", "a < b & c < d"],
    5: ["e < d < c < b < a", "a < (b, c, d) < e", "a < b = c < d = e", "(a, b) < c & d < e"],
}


def law(family: str, m: int) -> Any:
    r = np.linspace(5, 30, m)
    parameters = {"Normal": (np.arange(m) / 2, 1), "Gamma": (r, 20), "Beta": (r, 45 - r)}
    return getattr(tfd, family)(*parameters[family])


def _calls(family: str, m: int) -> Iterator[tuple[str, Callable[[], Any]]]:
    """Summaries of m components, then hypotheses on one fewer rates."""
    components, grid = law(family, m), np.linspace(0, 1, 20 * m)[:, None]
    yield "draws", lambda: oc.sample(jax.random.key(m), components, 1000 * m)
    yield "means", lambda: oc.Ordered(components).mean()
    yield "densities", lambda: oc.marginal_pdf(components, grid)
    yield "cdfs", lambda: oc.marginal_cdf(components, grid)
    yield "ranks", lambda: oc.rank_probabilities(components)
    prior, posterior = tfd.Beta(np.ones(m - 1), 1), law("Beta", m - 1)
    for text in _HYPOTHESES[m - 1]:
        order = oc.Order.parse(text, list("abcde")[: m - 1])
        yield text, lambda order=order: oc.log_bayes_factor(prior, posterior, order)


def seconds(family: str, m: int) -> dict[str, float]:
    found = {}
    for name, call in _calls(family, m):
        start = time.perf_counter()
        jax.block_until_ready(call())
        found[name] = time.perf_counter() - start
    return found
