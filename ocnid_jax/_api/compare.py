"""`compare`: several hypotheses at once."""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from .._entry import computing
from .._hypotheses.masses import Hypotheses
from .._masks import unmasked
from .._orders.names import Labels, refuse_unordered
from .._orders.order import Order, read_orders
from .._problem.errors import refuse_invalid
from .._problem.problem import Components, Problem
from .._pytrees import runs_now
from .bayes_factor import read_laws
from .comparison import NONE_OF_THESE, Comparison, posterior_probabilities

MAX_HYPOTHESES = 1000


def compare(
    hypotheses: str | Order | Iterable[str | Order],
    prior: Components,
    posterior: Components,
    names: Sequence[str] | None = None,
    *,
    weights: ArrayLike | Sequence[float] | None = None,
    complement: bool = True,
) -> Comparison:
    """Bayes factors and posterior probabilities of several hypotheses, and of "none of these".

    Each mass is as accurate as `log_normalizer`. The call must be concrete, with no batch axes.

    Parameters
    ----------
    hypotheses
        One text with ``;`` between them or one on each line, or a list of texts and `Order`s. See
        `Order.parse`.
    prior, posterior
        As for `log_bayes_factor`.
    names
        The components' names, in their order, if any hypothesis is text.
    weights
        The prior probabilities, up to a factor: one for each hypothesis, then one for "none of
        these" if it can hold. By default they are equal.
    complement
        Whether to add "none of these": all that no hypothesis covers. One with an equality covers
        nothing. The row is absent if the prior leaves no room for it.
    """
    orders, labels = map(list, zip(*read_hypotheses(hypotheses, names), strict=True))
    problems = read_laws(prior, posterior, False, None, names)
    if not runs_now(problems) or any(problem.batch_shape for problem in problems):
        raise ValueError(
            "oc.compare takes one concrete problem, with no batch axes. For a batch, or under jit, "
            "vmap or grad, use oc.log_bayes_factor."
        )
    if wrong := [order.size for order in orders if order.size != problems[0].size]:
        raise ValueError(f"There are {wrong[0]} names, but {problems[0].size} components.")
    problems[1].labels.joined(
        *(Labels.named(repr(row), order.names) for order, row in zip(orders, labels, strict=True))
    )
    weights = None if weights is None else _read_weights(weights, labels, complement)
    table = Hypotheses(orders, labels, complement)

    def log_masses(given: Problem, law: str) -> np.ndarray:
        with computing(given, widens=True) as problem:
            refuse_invalid(problem.as_gammas().given_scale(1))
            dtypes.append(problem.dtype)
            return table.log_masses(problem, law)

    dtypes: list[np.dtype] = []
    before, after = map(log_masses, problems, ("prior", "posterior"))
    if complement and before[-1, 0] > -np.inf:
        labels.append(NONE_OF_THESE)
    before, after = before[: len(labels)], after[: len(labels)]
    if (impossible := before[:, 0] == -np.inf).any():
        label = labels[impossible.argmax()]
        raise ValueError(f"The prior gives {label!r} no probability, so it has no Bayes factor.")
    if weights is not None and len(weights) < len(labels):
        raise ValueError(
            f'"None of these" can hold, so weights needs {len(labels)} entries, with its weight '
            "last. Or pass complement=False to leave that row out."
        )
    weights = np.ones(len(labels)) if weights is None else weights[: len(labels)]
    with np.errstate(all="ignore"):
        inside, outside = (after - before).T
        columns = [inside, inside - outside, before[:, 0], after[:, 0], weights / weights.sum()]
    columns.append(posterior_probabilities(inside, weights))
    dtype = np.float32 if np.float32 in dtypes else np.float64  # It sets the digits that print.
    rounded: list[Any] = [column.astype(dtype) for column in columns]
    return Comparison(tuple(labels), tuple(orders), *rounded)


def read_hypotheses(hypotheses: object, names: Sequence[str] | None) -> list[tuple[Order, str]]:
    """Each hypothesis as an `Order`, with the label of its row."""

    def read(each: object, most: int) -> list[tuple[Order, str]]:
        if isinstance(each, Order):
            return [(each, str(each))]
        if not isinstance(each, str):
            raise TypeError(f"A hypothesis is a text or an oc.Order, not {type(each).__name__}.")
        return read_orders(each, names, most)

    if isinstance(hypotheses, str) or not isinstance(hypotheses, Iterable):
        return read(hypotheses, MAX_HYPOTHESES)
    refuse_unordered("hypotheses", hypotheses)
    listed = list(islice(hypotheses, MAX_HYPOTHESES + 1))
    if not 0 < len(listed) <= MAX_HYPOTHESES:
        raise ValueError(f"There must be from 1 to {MAX_HYPOTHESES:,} hypotheses.")
    return [found for each in listed for found in read(each, 1)]


def _read_weights(given: object, labels: list[str], complement: bool) -> np.ndarray:
    """The prior weights, checked, and scaled so that the largest is 1."""
    refuse_unordered("weights", given)
    weights, count = np.asarray(unmasked("weights", given), float), len(labels)
    if weights.shape not in ((count,), (count + complement,)):
        last = ', then one for "none of these"' * complement
        raise ValueError(f"weights needs an entry for each of the {count} hypotheses{last}.")
    rows = Labels.named("the hypotheses", [*labels, NONE_OF_THESE][: len(weights)])
    rows.joined(Labels.along("weights", given))
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.max() > 0):
        raise ValueError("weights must be finite, not negative, and not all zero.")
    return weights / weights.max()
