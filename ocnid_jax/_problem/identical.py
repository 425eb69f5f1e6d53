"""Whether all the components have one law, so that Z is known and draws need only sorting."""

from typing import Any

import jax
import numpy as np

from .._backend import using_numpy
from .._pytrees import is_concrete
from .._uniformity import is_uniform_along_last_axis
from .problem import Problem


def is_chain_of_one_law(problem: Problem) -> bool:
    """Whether the components of each problem are known to have one law, in one chain."""
    return problem.partial_order is None and has_one_law(problem)


def has_one_law(problem: Problem) -> bool:
    """Whether the sites of each problem are known to have one law, whatever is traced."""
    if problem.site_count < problem.size or problem.has_numbers or problem.orders_are_data:
        return False
    if len(problem.blocks) == 1 and problem.blocks[0].batch_shape[-1:] in ((), (1,)):
        return True
    if is_concrete(problem):
        with jax.ensure_compile_time_eval(), using_numpy():
            groups = jax.tree.map(np.asarray, problem).stacked().groups
        return len(groups) == 1 and all(np.all(x == x[:, :1]) for x in jax.tree.leaves(groups))
    flattened: list[Any] = list(map(jax.tree.flatten, problem.blocks))
    (leaves, structure), *others = flattened
    return (
        problem.blocks[0].broadcasts
        and all(map(is_uniform_along_last_axis, leaves))
        and all(kind == structure and all(map(_is_same, own, leaves)) for own, kind in others)
    )


def _is_same(a: Any, b: Any) -> bool:
    return a is b or (is_concrete((a, b)) and np.array_equal(a, b))
