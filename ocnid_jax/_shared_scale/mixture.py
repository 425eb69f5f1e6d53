"""`Mixture`: the law of the shared scale given an event, on a few nodes."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from .._orders.poset import Poset
from .._problem.errors import refuse_invalid
from .._problem.problem import Problem
from .rules import TOLERANCE, PerNode, gauss_rule, log_density_of_log_gamma, trapezoid_step

LogMass = Callable[[Problem, bool], Any]
"""Gives an event's log mass under independent normals. Its second argument is `throw`."""

CUTOFF = -math.log(TOLERANCE)
"""The nodes leave out e^-CUTOFF of the weight, unless a small result needs more of it."""
_LEAST_MOMENT_MARGIN = 0.1
"""A moment whose order is nearer to the tail index would need scales past the range of floats."""
_MOST_NODES, _LEAST_V, _MOST_TRIES = 2**13, -1200, 24
_LOG_END_OF_SEARCH = -300
"""No second peak is sought where the log density of v is below this."""


class Mixture:
    """The law of the shared scale given an event, as weights on nodes. A *node* is a value of v.

    `log_mass_given_scale` defines the event. By default that must be the problem's order; if it is
    instead a union or a complement, `posets` lists the orders that it is made of. If a node fails,
    the results are NaN, or with `throw` its error is raised. Too small a df is always an error.
    """

    def __init__(
        self,
        problem: Problem,
        log_mass_given_scale: LogMass,
        throw: bool,
        posets: Sequence[Poset] = (),
    ) -> None:
        if throw:
            refuse_invalid(problem.given_scale(1))
        law: Any = problem.filled()[0]
        self._problem, self._throw, self._df = problem, throw, float(law.df[0])
        self._is_one_order, self._log_mass_given_scale = not posets, log_mass_given_scale
        self._step = trapezoid_step((self._df + problem.size) / 2)
        self._log_mass_at = functools.cache(
            lambda v: float(log_mass_given_scale(self._given(v), False))
        )
        bounds = [own.bounds or () for own in posets or filter(None, [problem.poset])]
        numbers = [x for own in bounds for interval in own for x in interval if math.isfinite(x)]
        self._is_centred = np.ptp([*np.asarray(law.loc), *numbers]) == 0

    def _given(self, v: float) -> Problem:
        return self._problem.given_scale(math.exp(-v / 2))

    def _log_prior(self, v: float) -> float:
        return float(log_density_of_log_gamma(self._df / 2, v))

    def _log_term(self, v: float) -> float:
        """The log of the density of v, times the event's mass at v."""
        if not self._is_centred:
            return self._log_prior(v) + self._log_mass_at(v)
        # All the locations and numbers coincide, so the scale changes only a density's units.
        return self._log_prior(v) + self._log_mass_at(0.0) + v / 2 * self._problem.equality_count

    @functools.cached_property
    def _peak(self) -> float:
        """A v near the largest term, by the EM algorithm.

        The log term's slope is a - e^v (df + E Q) / 2. So two terms give E Q, and the next v is
        where that slope would vanish.
        """
        v, h, a, has_worked = 0.0, self._step, (self._df + self._problem.size) / 2, False
        for _ in range(_MOST_TRIES):
            rise = self._log_term(v + h) - self._log_term(v)
            if rise < a * h:
                move, has_worked = -math.log((h - rise / a) / math.expm1(h)), True
                v += move
                if (
                    move < 0.4
                ):  # E Q changes little, unless the scale has just become much narrower.
                    return v
            elif has_worked or self._log_term(v) == -math.inf:
                return v
            else:  # The order lies too far out to be integrated at this scale, so try a wider one.
                v -= 2
        return 0.0

    @np.errstate(over="ignore")
    def _walk(self, cutoff: float, moment: int) -> PerNode:
        """The trapezoid rule's nodes, from the peak outwards until what is left is negligible.

        Each term is multiplied by the scale to the power `moment`.
        """
        h, first = self._step, round(self._peak / self._step)
        slowest_log_ratio = -h / 2 * (self.tail_index - moment if moment else self._df)

        def log_term(j: int) -> float:
            return self._log_term(j * h) - moment * j * h / 2

        def is_last(j: int, direction: int) -> bool:
            log_ratio = terms[j] - terms[j - direction]
            if direction < 0:  # Towards wide scales, the terms may come to fall more slowly.
                log_ratio = max(log_ratio, slowest_log_ratio)
                may_have_second_peak = not self._is_one_order and (
                    self._log_prior(j * h) > max(total - cutoff, _LOG_END_OF_SEARCH)
                )
                if may_have_second_peak:
                    return False
            # A geometric series bounds the terms that are left.
            return log_ratio < 0 and terms[j] - np.log(np.expm1(-log_ratio)) < total - cutoff

        terms, total = {first: log_term(first)}, log_term(first)
        for direction in (-1, 1):
            j = first
            while math.isfinite(total) and (j == first or not is_last(j, direction)):
                j += direction
                if len(terms) == _MOST_NODES or j * h < _LEAST_V:
                    raise ValueError(
                        f"With {self._df:g} degrees of freedom the scale has tails too heavy for "
                        "floats to follow."
                    )
                terms[j] = log_term(j)
                total = logsumexp([total, terms[j]])
        return np.array([j * h for j in sorted(terms)])

    def _rule(self, cutoff: float, moment: int) -> tuple[PerNode, PerNode]:
        """The nodes, and the log of each one's part of the event's mass."""
        if rule := gauss_rule(self._df, self._problem.size, cutoff):
            nodes, log_widths = self._peak + rule[0], rule[1]
        else:
            nodes = self._walk(cutoff, moment)
            log_widths = np.log(np.full_like(nodes, self._step))
        logs = log_widths + list(map(self._log_term, nodes.tolist()))
        if self._throw and np.isnan(logs).any():
            self._log_mass_given_scale(self._given(nodes[np.isnan(logs)][0]), True)
        return nodes, logs

    @property
    def tail_index(self) -> float:
        """The order below which an unbounded coordinate's moments exist.

        Each dimension that an equality or two bounds hold fast adds 1 to the degrees of freedom.
        """
        bounds = self._problem.poset and self._problem.poset.bounds
        bounded = sum(math.isfinite(high - low) for low, high in bounds or ())
        return self._df + self._problem.size - self._problem.site_count + bounded

    def has_moment(self, moment: int) -> bool:
        """Whether the unbounded coordinates have this moment, and the nodes can reach it."""
        return self.tail_index - moment >= _LEAST_MOMENT_MARGIN

    def log_mass(self) -> float:
        """The event's log probability; or, with equalities, its log density."""
        return float(logsumexp(self._rule(CUTOFF, 0)[1]))

    @np.errstate(invalid="ignore")
    def parts(self, cutoff: float = CUTOFF, moment: int = 0) -> list[tuple[float, float, Problem]]:
        """Each node, with its weight and its problem of independent normals.

        They hold all but e^-`cutoff` of the scale's moment of this order.
        """
        nodes, logs = self._rule(cutoff, moment)
        return list(zip(nodes.tolist(), softmax(logs), map(self._given, nodes), strict=True))

    def mean_of(self, function: Callable[[Problem], Any], rough_max: Any = 1) -> np.ndarray:
        """The weighted mean of probabilities or densities, with small ones right to 1%.

        `rough_max` is the most that one can reach at any node, to within a factor of 100.
        """
        found: dict[float, np.ndarray] = {}

        def mean(cutoff: float) -> np.ndarray:
            parts = self.parts(cutoff)
            found.update((v, np.asarray(function(own))) for v, _, own in parts if v not in found)
            return sum(weight * found[v] for v, weight, _ in parts)  # type: ignore[return-value]

        first = mean(CUTOFF)
        least = np.min(np.fmax(first, 1e-20) / rough_max, initial=1, where=~np.isnan(first))
        return mean(cutoff) if (cutoff := cutoff_for(least)) > CUTOFF else first


def cutoff_for(probability: float) -> float:
    """The cutoff at which the weight left out is at most 1e-5 of this probability."""
    return max(CUTOFF, math.log(1e5 / probability))
