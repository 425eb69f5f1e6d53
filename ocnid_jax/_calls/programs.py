"""Run a function of one chain on each problem of a batch.

A concrete call on CPU does so from Python, on chains padded so that many sizes and orders share
one program, and gives NumPy arrays. Any other call is one program for the whole batch.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax
from jaxtyping import Array

from .._components.chain import Chain
from .._components.families.family import Shape
from .._platform import on_cpu
from .._pytrees import is_concrete, library_of, runs_now
from .batches import over_batch
from .problem import Problem

_MOST_ON_HOST = 16
_SMALL = 2**15
"""Rows times width. Unoptimised code compiles in a quarter of the time, and runs in four times."""
_UNOPTIMISED: dict[str, Any] = {"xla_backend_optimization_level": 0}
if jax.__version_info__ < (0, 11):
    _UNOPTIMISED["xla_cpu_use_fusion_emitters"] = False


def runs_on_host(tree: Any) -> bool:
    """Whether it also runs where NumPy can see its arrays for nothing."""
    if not on_cpu() or not runs_now(tree):
        return False
    placed = (getattr(leaf, "committed", False) for leaf in jax.tree.leaves(tree))
    return jax.device_count() == 1 or not any(placed)


def suits_host(problem: Problem, *inputs: Any) -> bool:
    is_few = problem.may_be_padded and 0 < problem.count <= _MOST_ON_HOST
    return is_few and runs_on_host((problem, inputs))


def stop_gradient(tree: Any) -> Any:
    """`lax.stop_gradient`, without its cost on concrete values."""
    return tree if is_concrete(tree) else lax.stop_gradient(tree)


def as_jax(x: Any) -> Array:
    return jax.device_put(x) if library_of(x) is np else x


def entry(tree: Any, number: int) -> Any:
    """Of concrete arrays that lead with the flat batch."""
    return jax.tree.map(lambda leaf: np.asarray(leaf)[number], tree)


def host_chains(problem: Problem) -> list[Chain]:
    chains = jax.tree.map(np.asarray, problem).chains()
    return [entry(chains, number) for number in range(problem.count)]


def solve(problem: Problem, engine: Callable[..., Any], *inputs: Any, shape: Shape) -> Any:
    """`engine(chain, *inputs)` on each problem, with its first axis as [*shape, *batch]."""
    return problem.unflatten(over_batch(engine, problem.chains(), *inputs), shape)


class Effort(NamedTuple):
    """How a call from Python is compiled."""

    width: float = 0
    """Its work for each site or term, in cells of a table."""
    pad: bool = True


class BySite(NamedTuple):
    """An input that is padded along its first axis, as the chain is."""

    values: Any


class Program:
    """`function(chain, *inputs, **options)`, where the options are static."""

    def __init__(self, function: Callable[..., Any], *options: str) -> None:
        def on_batch(problem: Problem, *inputs: Any, **given: Any) -> Any:
            return over_batch(functools.partial(function, **given), problem.chains(), *inputs)

        jit = functools.partial(jax.jit, static_argnames=options)
        self._on_batch, self._optimised = jit(on_batch), jit(function)
        self._unoptimised = jit(function, compiler_options=_UNOPTIMISED)

    def __call__(self, problem: Problem, effort: Effort, *inputs: Any, **options: Any) -> Any:
        """Inputs and outputs lead with the flat batch. An output's sites may be padded."""
        if not suits_host(problem, inputs):
            return self._on_batch(problem, *inputs, **options)
        found = [
            self.on_host(chain, effort, *entry(inputs, number), **options)
            for number, chain in enumerate(host_chains(problem))
        ]
        return jax.tree.map(lambda *leaves: np.stack(leaves), *found)

    def on_host(self, chain: Chain, effort: Effort, *inputs: Any, **options: Any) -> Any:
        def padded(x: Any) -> Any:
            if isinstance(x, BySite):
                return BySite(x.values.take(np.arange(chain.size), 0, mode="clip"))
            return x.padded() if isinstance(x, Chain) else x

        if effort.pad:
            chain = chain.padded()
            inputs = tuple(map(padded, inputs))
        is_small = effort.width * chain.terms < _SMALL
        return (self._unoptimised if is_small else self._optimised)(chain, *inputs, **options)


def program(*options: str) -> Callable[[Callable[..., Any]], Program]:
    return lambda function: Program(function, *options)
