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
from .rules import TOLERANCE, Nodes, gauss_rule, log_gamma_density, trapezoid_step

LogMass = Callable[[Problem, bool], Any]
"""Gives an event's log mass under independent normals. Its second argument is `throw`."""

DEPTH = -math.log(TOLERANCE)
"""The nodes leave out e^-DEPTH of the weight, unless a small result needs more of it."""
_LEAST_DECAY = 0.1
"""The least power of 1 / scale by which weights may fall. A slower fall would leave the floats."""
_MOST_NODES, _LEAST_V, _MOST_TRIES = 2**13, -1200, 24
_LOG_THINNEST = -300
"""No part of an event that lies near the components is taken to be less likely than this."""


class Mixture:
    """The scale's law given an event, as weights on nodes. A *node* is a log precision v.

    The event is the problem's order, or else one that is made of the orders `posets`. If anything
    fails, the results are NaN, or with `throw` the engine's error is raised.
    """

    def __init__(
        self, problem: Problem, log_mass: LogMass, throw: bool, posets: Sequence[Poset] = ()
    ) -> None:
        if throw:
            refuse_invalid(problem.given_scale(1))
        law: Any = problem.filled()[0]
        self._problem, self._throw, self._df = problem, throw, float(law.df[0])
        self._is_convex, self._compute = not posets, log_mass
        self._step = trapezoid_step((self._df + problem.size) / 2)
        self._evaluate = functools.cache(lambda v: float(log_mass(self._given(v), False)))
        bounds = [own.bounds or () for own in posets or filter(None, [problem.poset])]
        numbers = [x for own in bounds for interval in own for x in interval if math.isfinite(x)]
        self._is_centred = np.ptp([*np.asarray(law.loc), *numbers]) == 0

    def _given(self, v: float) -> Problem:
        return self._problem.given_scale(math.exp(-v / 2))

    def _log_term(self, v: float) -> float:
        """The log of the scale's density at v, times the event's mass there."""
        if self._is_centred:  # Then the scale only stretches the event, as under a default prior.
            log_mass = self._evaluate(0.0) + v / 2 * self._problem.equality_count
        else:
            log_mass = self._evaluate(v)
        return float(log_gamma_density(self._df / 2, v)) + log_mass

    @functools.cached_property
    def _peak(self) -> float:
        """A v near the largest term, by the EM algorithm.

        One step from any narrower scale comes close enough. If the order lies too far out to be
        integrated at the scale 1, wider ones are tried.
        """
        v, h, a, has_worked = 0.0, self._step, (self._df + self._problem.size) / 2, False
        for _ in range(_MOST_TRIES):
            rise = self._log_term(v + h) - self._log_term(v)
            if rise < a * h:
                move, has_worked = -math.log((h - rise / a) / math.expm1(h)), True
                v += move
                if move < 0.4:
                    return v
            elif has_worked or self._log_term(v) == -math.inf:
                return v
            else:
                v -= 2
        return 0.0

    def _walk(self, depth: float, power: int) -> Nodes:
        """The trapezoid rule's nodes, from the peak outwards until what is left is negligible."""
        h, first = self._step, round(self._peak / self._step)
        slowest = -h / 2 * (self.tail_index - power if power else self._df)

        def log_term(j: int) -> float:
            return self._log_term(j * h) - power * j * h / 2

        terms, total = {first: log_term(first)}, log_term(first)
        for direction in (-1, 1):
            j = first
            while math.isfinite(total):
                j += direction
                if len(terms) == _MOST_NODES or j * h < _LEAST_V:
                    raise ValueError(
                        f"With {self._df:g} degrees of freedom the scale has tails too heavy for "
                        "floats to follow."
                    )
                terms[j] = log_term(j)
                total = logsumexp([total, terms[j]])
                fall = terms[j] - terms[j - direction]
                fall = max(fall, slowest) if direction < 0 else fall
                # A convex event has one peak. Any other may have a second, at a wider scale.
                floor = max(total - depth, _LOG_THINNEST) if not self._is_convex else math.inf
                may_rise = direction < 0 and log_gamma_density(self._df / 2, j * h) > floor
                is_small = (
                    fall < 0 and terms[j] + fall - math.log(-math.expm1(fall)) < total - depth
                )
                if is_small and not may_rise:
                    break
        return np.array([j * h for j in sorted(terms)])

    def _rule(self, depth: float, power: int) -> tuple[Nodes, Nodes]:
        """The nodes, and the log of each one's part of the event's mass."""
        if rule := gauss_rule(self._df, self._problem.size, depth):
            nodes, log_widths = self._peak + rule[0], rule[1]
        else:
            nodes = self._walk(depth, power)
            log_widths = np.log(np.full_like(nodes, self._step))
        logs = log_widths + list(map(self._log_term, nodes.tolist()))
        if self._throw and np.isnan(logs).any():
            self._compute(self._given(nodes[np.isnan(logs)][0]), True)
        return nodes, logs

    @property
    def tail_index(self) -> float:
        """The order of the lowest moment that an unbounded coordinate lacks."""
        bounds = self._problem.poset and self._problem.poset.bounds
        bounded = sum(math.isfinite(high - low) for low, high in bounds or ())
        return self._df + self._problem.size - self._problem.sites + bounded

    def has_moment(self, power: int) -> bool:
        """Whether the unbounded coordinates have this moment, and the nodes can reach it."""
        return self.tail_index - power >= _LEAST_DECAY

    def log_mass(self) -> float:
        """The event's log probability; or, with equalities, its log density."""
        return float(logsumexp(self._rule(DEPTH, 0)[1]))

    @np.errstate(invalid="ignore")
    def parts(self, depth: float = DEPTH, power: int = 0) -> list[tuple[float, float, Problem]]:
        """Each node, with its weight and its problem of independent normals.

        They hold all but e^-`depth` of the scale's moment of order `power`.
        """
        nodes, logs = self._rule(depth, power)
        return list(zip(nodes.tolist(), softmax(logs), map(self._given, nodes), strict=True))

    def mean_of(self, function: Callable[[Problem], Any], unit: Any = 1) -> np.ndarray:
        """The weighted mean of probabilities or densities, with small ones right to 1%.

        `unit` is the most that one of them can reach at any node, give or take a factor of 100.
        """
        found: dict[float, np.ndarray] = {}

        def mean(depth: float) -> np.ndarray:
            parts = self.parts(depth)
            found.update((v, np.asarray(function(own))) for v, _, own in parts if v not in found)
            return sum(weight * found[v] for v, weight, _ in parts)  # type: ignore[return-value]

        first = mean(DEPTH)
        least = np.min(np.fmax(first, 1e-20) / unit, initial=1, where=~np.isnan(first))
        return mean(depth) if (depth := depth_for(least)) > DEPTH else first


def depth_for(probability: float) -> float:
    """The depth at which a result as small as this keeps its leading digits."""
    return max(DEPTH, math.log(1e5 / probability))
