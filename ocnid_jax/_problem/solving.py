"""Run a function of one problem's `OrderedComponents` on each problem of a batch."""

import functools
from collections.abc import Callable
from typing import Any

from .._backend import program
from .._components.families.family import Shape
from .batches import over_batch
from .problem import Problem


def map_problems(problem: Problem, function: Callable[..., Any], *inputs: Any, shape: Shape) -> Any:
    """`function(components, *inputs)` of each problem, with its first axis as [*shape, *batch]."""
    return problem.unflatten(over_batch(function, problem.stacked(), *inputs), shape)


def for_each_problem(
    *static: str, compile_cost: float = 1
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """A decorator like `program`, after which a function of `OrderedComponents` takes a `Problem`.

    Inputs and outputs lead with the flat batch. The static arguments come last.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def on_batch(problem: Problem, *arguments: Any) -> Any:
            count = len(arguments) - len(static)
            inputs, options = arguments[:count], arguments[count:]
            return over_batch(lambda *own: function(*own, *options), problem.stacked(), *inputs)

        return program(*static, compile_cost=compile_cost)(on_batch)

    return decorate
