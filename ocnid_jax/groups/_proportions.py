"""Proportions of binomial groups, under uniform priors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from ._data import ByGroup, is_count, read_figures, read_observations, refuse_groups
from ._study import Study


def proportions(
    frame: Any,
    outcome: Any,
    group: Any,
    *,
    trials: Any = None,
    names: Sequence[Any] | None = None,
    exact_labels: bool = False,
) -> Study:
    """A `Study` of the groups' chances of success, from a table.

    The outcome is a boolean, or 0 and 1. If `trials` names a column, the outcome is instead the
    number of successes among that many. The other arguments are as for `means`.
    """
    columns = {"outcome": outcome} | ({} if trials is None else {"trials": trials})
    data = read_observations(frame, group, names, exact_labels, **columns)
    successes = data.columns[0]
    attempts = np.ones_like(successes) if trials is None else data.columns[1]
    if (is_bad := _is_impossible(successes, attempts)).any():
        i = is_bad.argmax()
        needs = (
            "It must be a boolean, or 0 and 1. For counts, pass trials= with the name of the "
            "column that has each row's total."
            if trials is None
            else f"It must be a whole number up to {trials!r}, which must be one too and is "
            f"{attempts[i]:g}."
        )
        raise ValueError(
            f"The outcome {outcome!r} is {successes[i]:g} in row {data.rows[i]}. {needs}"
        )
    return _study(data.names, data.totals(successes), data.totals(attempts), data.source)


def proportions_from_summary(
    names: Sequence[Any],
    *,
    successes: ArrayLike | Sequence[float],
    trials: ArrayLike | Sequence[float],
    exact_labels: bool = False,
) -> Study:
    """A `Study` of the groups' chances of success, from each one's two counts."""
    listed, counts = read_figures(names, exact_labels, successes=successes, trials=trials)
    refuse_groups(
        listed,
        _is_impossible(*counts),
        "successes and trials must be counts, and the first at most the second, but "
        "are not for {}.",
    )
    return _study(
        listed, counts[0], counts[1], f"{counts[1].sum():,.0f} trials, from their summary"
    )


def _is_impossible(successes: np.ndarray, trials: np.ndarray) -> np.ndarray:
    return ~(is_count(successes) & is_count(trials) & (successes <= trials))


def _study(names: tuple[str, ...], successes: ByGroup, trials: ByGroup, source: str) -> Study:
    from scipy import stats  # Late, since it would slow every import of the library.

    refuse_groups(names, trials == 0, "There is no observation in {}.")
    return Study(
        names,
        stats.beta(np.ones(len(names)), 1),
        stats.beta(1 + successes, 1 + trials - successes),
        "proportion",
        f"Proportions of {source}",
        {"trials": trials, "successes": successes, "proportion": successes / trials},
        "uniform for each group",
        "Beta(1 + successes, 1 + failures) for each group (uniform prior)",
    )
