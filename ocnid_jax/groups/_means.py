"""Means of normal groups, under the adjusted fractional prior of Mulder (2014)."""

import dataclasses
import functools
import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from jaxtyping import ArrayLike

from .._orders.order import Order
from .._problem.arguments import one_of
from .._tables.cells import listed
from ._data import ByGroup, is_count, read_figures, read_observations, refuse_groups
from ._fractions import in_words, prior_size, refuse_no_spread
from ._study import Computed, Study

Variance = Literal["common", "separate"]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class _Means(Study):
    _centre: float | None
    """The centre that the user gave, if any."""
    _at_centre: Callable[[float], Study]
    _origin: float
    _about_origin: tuple[Any, Any]
    """The prior and the posterior less `_origin`, so that dates and such keep their digits."""

    def _centred(self, numbers: list[float], centre: float | None) -> Study:
        centre = self._centre if centre is None else centre
        if centre is None and len(numbers) > 1:
            raise ValueError(
                f"The hypotheses have several numbers ({listed(numbers)}), so the prior has no "
                "default centre. Pass centre=, with the value that you would expect of a mean if "
                "there were no effect."
            )
        if numbers:
            return self._at_centre(numbers[0] if centre is None else centre)
        prior, posterior = self._about_origin
        return dataclasses.replace(self, prior=prior, posterior=posterior)

    def _under(self, order: Order) -> Computed:
        found = super()._under(order)
        return (
            found
            if order.bounds
            else found._replace(law=self._about_origin[1], origin=self._origin)
        )


def means(
    frame: Any,
    outcome: Any,
    group: Any,
    *,
    variance: Variance = "common",
    fraction: float = 1,
    centre: float | None = None,
    names: Sequence[Any] | None = None,
    exact_labels: bool = False,
) -> Study:
    """A `Study` of the groups' means, from a table with a row for each observation.

    The outcome is taken as normal within each group. Rows with a missing value are left out.

    Parameters
    ----------
    frame
        A pandas or Polars frame, or a dict of columns.
    outcome, group
        The names of two of its columns.
    variance
        Whether the groups have one unknown variance, as in an ANOVA, or each its own.
    fraction
        A factor on the share of the data that makes the prior. Try 2 and 3 to see how much the
        Bayes factors depend on it.
    centre
        The prior's centre, which matters only to a hypothesis with a number. By default it is that
        number.
    names
        The groups, in the order for tables. By default they are sorted, or follow an ordered
        categorical.
    exact_labels
        Whether to take each label as a group: also "Low" beside "low", "Total" and "NA".
    """
    data = read_observations(frame, group, names, exact_labels, outcome=outcome)
    figures = data.totals(), *data.means_and_squares()
    return _study(data.names, *figures, data.source, variance, fraction, centre)


def means_from_summary(
    names: Sequence[Any],
    *,
    n: ArrayLike | Sequence[float],
    mean: ArrayLike | Sequence[float],
    sd: ArrayLike | Sequence[float],
    variance: Variance = "common",
    fraction: float = 1,
    centre: float | None = None,
    exact_labels: bool = False,
) -> Study:
    """A `Study` of the groups' means, from each one's size, mean and standard deviation.

    `sd` is that of the observations, with the divisor n - 1, and not the standard error. The other
    arguments are as for `means`.
    """
    listed_names, (n, mean, sd) = read_figures(names, exact_labels, n=n, mean=mean, sd=sd)
    refuse_groups(listed_names, ~is_count(n), "n is not a count for {}.")
    refuse_groups(listed_names, sd < 0, "sd is negative for {}.")
    with np.errstate(over="ignore"):
        squares = (n - 1) * sd**2
    source = f"{n.sum():,.0f} observations, from their summary"
    return _study(listed_names, n, mean, squares, source, variance, fraction, centre)


def _study(
    names: tuple[str, ...],
    n: ByGroup,
    mean: ByGroup,
    squares: ByGroup,
    source: str,
    variance: str,
    fraction: float,
    centre: float | None,
) -> Study:
    from scipy import stats  # Late, since it would slow every import of the library.

    one_of("variance", variance, ("common", "separate"))
    if not (centre is None or (isinstance(centre, numbers.Real) and math.isfinite(centre))):
        raise ValueError(f"centre must be a finite number, not {centre!r}.")
    is_common, count = variance == "common", len(names)
    size = prior_size(names, n, (count + 1) / count if is_common else 2, fraction)
    refuse_no_spread(names, squares, is_common)
    origin, sizes = float(np.average(mean, weights=n)), np.full(count, size)
    middle = np.full(count, origin if centre is None else centre, float)

    def law(loc: ByGroup, sizes: ByGroup) -> tuple[Any, str]:
        """The means' law after `sizes` of each group's observations, and words for it."""
        df, total = sizes - 1, squares * (sizes / n)
        if is_common:
            df, total = round(df.sum(), 12), total.sum()
        scale = np.sqrt(total / df / sizes)
        words = (
            f"{'multivariate t' if is_common else 't'}, df {in_words(df)}, scale {in_words(scale)}"
        )
        if is_common:
            return stats.multivariate_t(loc, np.diag(scale**2), df, allow_singular=True), words
        return stats.t(df, loc, scale), words

    (prior, before), (posterior, after) = law(middle, sizes), law(mean, n)
    given = names, n, mean, squares, source, variance, fraction
    return _Means(
        names,
        prior,
        posterior,
        "mean",
        f"Means of {source}; {'one common variance' if is_common else 'separate variances'}",
        {"n": n, "mean": mean, "sd": np.sqrt(squares / (n - 1))},
        f"{before}, centre {middle[0]:.6g} (adjusted fractional, fraction {fraction:g})",
        f"{after} (flat prior on the means and log variance{'s' * (not is_common)})",
        centre,
        functools.partial(_study, *given),
        origin,
        (law(0 * middle, sizes)[0], law(mean - origin, n)[0]),
    )
