"""What the special loops for chains and rankings earn, beside the loop that takes any order."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc
from ocnid_jax._calls.problem import Problem

from .timing import measure, table


def _ratio(own: Callable[[], Any], general: Callable[[], Any]) -> list[float]:
    fast, slow = (1e3 * measure(call, 5).seconds for call in (own, general))
    return [fast, slow, slow / fast]


def _rows() -> Iterator[list[Any]]:
    chain = Problem.read(tfd.Normal(np.arange(50) / 2, 1), False, oc.Order.grid(50))
    for name, call in [
        ("20,000 draws of 50 normals", lambda p: oc.sample(jax.random.key(0), p, 20_000)),
        ("their log Z", oc.log_normalizer),
    ]:
        yield [name, *_ratio(lambda f=call: f(chain), lambda f=call: f(chain.as_graph()))]
    # Rankings that are all alike have one `Order`, which others could not be given under jit.
    law = tfd.Laplace(np.random.default_rng(0).normal(size=(100, 8)), 1)
    top_two, order = np.tile([0, 1], (100, 1)), oc.Order.from_ranks([2, 1] + [0] * 6)
    calls = lambda: oc.Ranking(law).log_prob(top_two), lambda: oc.log_normalizer(law, order=order)
    yield ["100 rankings of the top 2 of 8, Laplace noise", *_ratio(*calls)]


def main() -> None:
    print("## Special loops\n")
    print("Milliseconds in a chain's or a ranking's own loop, and in the one for any order.\n")
    table(["task", "its own", "any order's", "ratio"], _rows())
