"""A user's components and order, read into a `Problem` or refused."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from .._components.families.family import Family
from .._components.readers.blocks import is_list, read_blocks
from .._orders.names import Labels, read_names
from .._orders.order import Order, read_order
from .._orders.poset import poset_of
from .problem import Components, Problem

ANY_KIND: dict[str, Any] = {"dirichlet": True, "discrete": True, "shared_scale": True}
"""The options of `read_problem` for a call that takes all kinds of component."""


def read_unchecked(
    components: Components, decreasing: bool, what: str = "components", repeats: int = 1
) -> Problem:
    """The components as a `Problem`, with no check that a call can take them."""
    *fields, dtype, labels = read_blocks(components, what, repeats)
    working = jax.dtypes.canonicalize_dtype(dtype)
    return Problem(*fields, working, dtype, decreasing, labels=labels)  # type: ignore[arg-type, call-arg, misc]


def read_problem(
    components: Components,
    decreasing: bool,
    order: Order | str | None = None,
    names: Sequence[str] | None = None,
    *,
    dirichlet: bool = False,
    discrete: bool = False,
    shared_scale: bool = False,
    what: str = "components",
    repeats: int = 1,
) -> Problem:
    """The components and the order as a `Problem`.

    `dirichlet`, `discrete` and `shared_scale` say whether the caller can take such components.
    `what` names them in errors. One scalar law stands for `repeats` components.
    """
    if not isinstance(decreasing, bool | np.bool_):
        raise TypeError(f"decreasing must be a Python bool, not {decreasing!r}.")
    is_read = isinstance(components, Problem)
    problem = components if is_read else read_unchecked(components, bool(decreasing), what, repeats)
    if order is None and problem.size == 1 < problem.count and _is_users(components):
        raise ValueError(
            f"The parameters of {what} have the shape {(*problem.batch_shape, 1)}, which "
            f"makes {problem.count:,} problems of one component each. Was a row meant? "
            "Components lie along the last axis, so drop that axis of length 1, as with "
            "x[..., 0]. For separate problems, pass order=oc.Order([], 1), or use jax.vmap."
        )
    if problem.is_dirichlet and not (dirichlet and len(problem.blocks) == 1):
        raise ValueError(
            "A Dirichlet is multivariate, and cannot be taken here or in a list. By itself it "
            "goes to oc.sample, oc.Ordered, oc.log_normalizer, oc.log_prob, "
            "oc.log_bayes_factor and oc.compare. For its quantiles, take those of its draws."
        )
    if problem.is_discrete and not discrete:
        raise ValueError(
            f"The components are discrete ({problem.block_names[0]}), and cannot be taken here. "
            "They go to oc.sample, oc.cftp, oc.Ordered, oc.log_normalizer, oc.log_prob, the "
            "marginals, oc.summary and oc.log_bayes_factor."
        )
    if problem.has_shared_scale and not (
        shared_scale and len(problem.blocks) == 1 and not problem.batch_shape
    ):
        raise ValueError(
            "A multivariate_t has a shared scale, and cannot be taken here, in a list or in a "
            "batch. By itself it goes to oc.sample, oc.summary, oc.Ordered, oc.log_normalizer, "
            "oc.log_prob, the marginals, oc.rank_probabilities, oc.log_bayes_factor and oc.compare."
        )
    if is_read:
        return problem
    problem = problem if names is None else with_names(problem, names)
    order = read_order(order, names, decreasing)
    return problem if order is None else _with_order(problem, order)


def with_names(problem: Problem, names: Sequence[str]) -> Problem:
    """The problem with these names among its labels, once they are checked against those."""
    if len(listed := read_names(names)) != problem.size:
        raise ValueError(f"There are {len(listed)} names, but {problem.size} components.")
    given = Labels.named("names", listed), Labels.along("the index of names", names)
    return dataclasses.replace(problem, labels=problem.labels.joined(*given))


def _with_order(problem: Problem, order: Order) -> Problem:
    """The problem under the user's order, once the order's size and labels are checked."""
    if order.size != problem.size:
        raise ValueError(
            f"The order has {order.size} coordinates, but there are {problem.size} components. "
            "They lie along the last batch axis; flatten a grid's row by row."
        )
    named = dataclasses.replace(problem, labels=problem.labels.joined(order._labels))
    return named.under(poset_of(order, problem.decreasing))


def _is_users(components: Components) -> bool:
    """Whether the user gave these. The library passes itself families and problems."""
    sources = components if is_list(components) else [components]
    return not all(isinstance(source, Family | Problem) for source in sources)
