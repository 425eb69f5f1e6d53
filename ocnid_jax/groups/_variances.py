"""Variances of normal groups, under the fractional prior of Böing-Messing and Mulder (2018).

Equal variances are the limit of a ratio near 1, so they are tied on the log scale. There a tie adds
up its groups' degrees of freedom and sums of squares.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import gammaln

from .._api.comparison import Comparison, posterior_probabilities
from .._api.density import log_normalizer
from .._orders.order import Order
from .._orders.poset import poset_of
from .._tables.cells import listed
from ._data import ByGroup, read_observations
from ._fractions import in_words, prior_size, refuse_no_spread
from ._study import Computed, Study


def _law(df: ByGroup, squares: ByGroup) -> Any:
    """The law of squares / χ²."""
    from scipy import stats  # Late, since it would slow every import of the library.

    return stats.invgamma(df / 2, scale=squares / 2)


def _merged(order: Order) -> tuple[Order, np.ndarray]:
    """The order among the sets of equal groups, and each group's set."""
    poset = poset_of(order, False)
    bounds = [(i, *own) for i, own in enumerate(poset.bounds or ()) if np.isfinite(own).any()]
    return Order(poset.pairs, poset.size, bounds=bounds), poset.site_of


def _log_mass(order: Order, df: ByGroup, squares: ByGroup, for_order: ByGroup) -> float:
    """The log density of the order's ties, plus the log probability of its inequalities.

    The second takes `for_order` as its sums of squares.
    """
    merged, sets = _merged(order)
    tied_df, tied_squares, tied_for_order = (np.bincount(sets, x) for x in (df, squares, for_order))
    # Each sum of squares is taken relative to its set's, so that the units cancel exactly.
    log_shares = np.log(squares / tied_squares[sets])
    height = gammaln(tied_df / 2).sum() - gammaln(df / 2).sum() + df @ log_shares / 2
    return height + float(log_normalizer(_law(tied_df, tied_for_order), order=merged))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class _Variances(Study):
    _df: ByGroup
    _squares: ByGroup
    _prior_df: ByGroup
    _prior_squares: ByGroup

    def _centred(self, numbers: list[float], centre: float | None) -> Study:
        if numbers:
            raise ValueError(
                f"The default prior on variances only compares groups, and takes no numbers such "
                f"as {listed(numbers)}. Give oc.compare a prior of your own, and study.posterior."
            )
        return super()._centred(numbers, centre)

    def _under(self, order: Order) -> Computed:
        merged, sets = _merged(order)
        law = _law(np.bincount(sets, self._df), np.bincount(sets, self._squares))
        return Computed(law, merged, sets)

    def _adjusted(self, found: Comparison) -> Comparison:
        before, after = found.log_prior_masses.copy(), found.log_posterior_masses.copy()
        against_rest = found.log_complement_factors.copy()
        for row, order in enumerate(found.orders):
            if order.equal:
                before[row] = _log_mass(order, self._prior_df, self._prior_squares, self._prior_df)
                after[row] = _log_mass(order, self._df, self._squares, self._squares)
                against_rest[row] = after[row] - before[row]
        return dataclasses.replace(
            found,
            log_prior_masses=before,
            log_posterior_masses=after,
            log_bayes_factors=after - before,
            log_complement_factors=against_rest,
            probabilities=posterior_probabilities(after - before, found.weights),
        )


def variances(
    frame: Any,
    outcome: Any,
    group: Any,
    *,
    fraction: float = 1,
    names: Sequence[Any] | None = None,
    exact_labels: bool = False,
) -> Study:
    """A `Study` of the groups' variances, from a table with a row for each observation.

    The outcome is taken as normal within each group, about a mean of its own. The study's `prior`
    and `posterior` give the Bayes factors of orders; those of equalities need its own `compare`.
    The arguments are as for `means`.
    """
    data = read_observations(frame, group, names, exact_labels, outcome=outcome)
    n, (_, squares) = data.totals(), data.means_and_squares()
    size = prior_size(data.names, n, 2, fraction)
    refuse_no_spread(data.names, squares, False)
    prior_df, pooled = np.full_like(n, size - 1), squares.sum() / (n - 1).sum()
    return _Variances(
        data.names,
        _law(prior_df, prior_df * pooled),
        _law(n - 1, squares),
        "variance",
        f"Variances of {data.source}",
        {"n": n, "variance": squares / (n - 1)},
        f"inverse χ², df {size - 1:g} (adjusted fractional, fraction {fraction:g})",
        f"inverse χ², df {in_words(n - 1)} (flat prior on the means and log variances)",
        n - 1,
        squares,
        prior_df,
        squares * size / n,
    )
