"""What the special loops for chains earn, beside the loop that takes any order."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc
from ocnid_jax._problem.reading import read_problem

from .timing import measure, table


def _ratio(own: Callable[[], Any], general: Callable[[], Any]) -> float:
    return measure(general, 5).seconds / measure(own, 5).seconds


def _rows() -> Iterator[list[Any]]:
    chain = read_problem(tfd.Normal(np.arange(50) / 2, 1), False, oc.Order.grid(50))
    laws = tfd.Cauchy(np.random.default_rng(0).normal(size=(100, 8)), 1)
    batch = read_problem(laws, False, oc.Order.grid(8))
    for name, problem, call in [
        ("20,000 draws of 50 normals", chain, lambda p: oc.sample(jax.random.key(0), p, 20_000)),
        ("their log Z", chain, oc.log_normalizer),
        ("log Z of 100 chains of 8 Cauchy components", batch, oc.log_normalizer),
    ]:
        poset = dataclasses.replace(problem.poset, forces_steps=True)
        by_steps = dataclasses.replace(problem, poset=poset)
        yield [name, _ratio(*(functools.partial(call, own) for own in (problem, by_steps)))]


def main() -> None:
    print("## The loop for chains\n")
    print("The time that a chain takes in the loop for any order, over that in its own loop.\n")
    table(["task", "ratio"], _rows())
