"""Partial orders: their draws and log Z."""

import functools
from typing import Any

import jax
import numpy as np
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

from .timing import measure, slowdown, table

KEY = jax.random.key(0)


def _tree(size: int) -> oc.Order:
    parents = np.random.default_rng(0).integers(np.arange(1, size))
    return oc.Order(zip(parents, range(1, size), strict=True), size)


def _row(name: str, order: oc.Order, n: int) -> list[Any]:
    height = np.zeros(order.size)
    for low, high in order.pairs:
        height[high] = max(height[high], height[low] + 1)
    law = tfd.Normal(0.5 * height, 1)
    draws = measure(lambda: oc.sample(KEY, law, n, order=order), 2)
    ratio = slowdown(draws.seconds, (n, order.size))
    try:
        log_z: Any = measure(functools.partial(oc.log_normalizer, law, order=order), 2).seconds
    except ValueError:
        log_z = "refused"
    return [name, f"{n:,}", n / draws.seconds, ratio, draws.compile_seconds, log_z]


def main() -> None:
    print("## Partial orders\n")
    print("Unit normals whose means rise by 0.5 with each level. CFTP draws the last row.\n")
    cases = [
        ("one control below 20 treatments", oc.Order.from_ranks([0] + [1] * 20), 200_000),
        ("4 × 4 grid", oc.Order.grid((4, 4)), 200_000),
        ("5 × 5 grid", oc.Order.grid((5, 5)), 100_000),
        ("random tree of 200", _tree(200), 10_000),
        ("10 × 12 grid", oc.Order.grid((10, 12)), 200),
    ]
    header = ["order", "draws", "a second", "slowdown", "compile, s", "log Z, s"]
    table(header, (_row(*case) for case in cases))
