"""The mass of each of several hypotheses under one law, and the mass outside it.

1 - p keeps its digits while p is at most a half. Past that, the outside is computed as an event.
"""

import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from .._orders.constraints import Constraints
from .._orders.downsets import MAX_TERMS, Plan
from .._orders.order import Order
from .._orders.poset import poset_of
from .._problem.precision import refuse_rounding
from .._problem.problem import Problem
from .equalities import log_height
from .events import parts_of, whether_any
from .probabilities import log_probabilities

_LOG_HALF = math.log(0.5)
_REMEDY = "Pass complement=False to leave that row out."


def has_volume(order: Order) -> bool:
    """Whether the order has no equalities, and so has a probability rather than a density."""
    return not order.equal and all(low < high for _, low, high in order.bounds)


def _log_complement(log_p: float) -> float:
    """log(1 - p); NaN if p is above a half, where that would lose digits."""
    return math.log1p(-math.exp(log_p)) if log_p <= _LOG_HALF else math.nan


def _log_outside(holds: list[float], fails: list[float]) -> float:
    """The log probability that an order fails, given each part's of holding and of failing.

    For a likely order it is a sum, over which part is the first to fail.
    """
    if sum(holds) <= _LOG_HALF:
        return _log_complement(sum(holds))
    with np.errstate(invalid="ignore"):
        return np.logaddexp.reduce(np.cumsum([0, *holds])[:-1] + fails, initial=-np.inf)


def _grouped_log_probabilities(
    problem: Problem, groups: Sequence[Sequence[Plan | None]], throw: bool
) -> list[list[float]]:
    """The `log_probabilities` of all the events in one call, grouped as they came."""
    found = iter(log_probabilities(problem, [event for group in groups for event in group], throw))
    return [[next(found) for _ in group] for group in groups]


class Hypotheses:
    """Several hypotheses and their events: the work that the prior and the posterior share."""

    def __init__(self, orders: Sequence[Order], labels: Sequence[str], complement: bool) -> None:
        self._orders, self._parts = orders, list(map(parts_of, orders))
        self._labels, self._complement = labels, complement
        self._with_volume = list(dict.fromkeys(filter(has_volume, orders))) if complement else []
        self._union = tuple(
            Constraints(order.pairs, (), order.bounds) for order in self._with_volume
        )
        self._covers_all = any(not (order.pairs or order.bounds) for order in self._with_volume)
        self._needs_union = len(self._with_volume) > 1 and not self._covers_all
        self._any = whether_any(self._union, True) if self._needs_union else None
        if self._needs_union and not (self._any or whether_any(self._union, False)):
            raise ValueError(
                f'These {len(self._with_volume):,} hypotheses are too many for "none of these": '
                f"their overlaps take more than the limit of {MAX_TERMS:,} terms. {_REMEDY}"
            )

    def log_masses(self, given: Problem, law: str) -> Float[np.ndarray, "rows 2"]:
        """The log mass inside and outside each hypothesis; then any row for "none of these".

        With an equality, the first is a density and the second is 1. Outside is NaN if it is needed
        as an event, and has too many terms or misses its accuracy.
        """
        heights, problem = list[float](), given.as_gammas()
        for order, label in zip(self._orders, self._labels, strict=True):
            try:
                each = given.under(poset_of(order, False))
                refuse_rounding(each, each.dtype)
                heights.append(float(log_height(each.with_products(), True)))
            except ValueError as error:
                raise ValueError(
                    f"{label!r} cannot be evaluated under the {law}. {error}"
                ) from None
        events = [
            [event for event, _ in parts if height > -math.inf]
            for parts, height in zip(self._parts, heights, strict=True)
        ]
        *holds, [in_any] = _grouped_log_probabilities(problem, [*events, [self._any]], True)
        broken = [
            [whether_any((constraints,), False) for _, constraints in parts]
            if has_volume(order) and sum(own) > _LOG_HALF
            else []
            for order, parts, own in zip(self._orders, self._parts, holds, strict=True)
        ]
        needs_none = self._needs_union and not in_any <= _LOG_HALF
        none = whether_any(self._union, False) if needs_none else None
        *fails, [in_none] = _grouped_log_probabilities(problem, [*broken, [none]], False)
        rows = [
            (sum(own), _log_outside(own, failures))
            if has_volume(order)
            else (sum(own) + height, 0.0)
            for order, own, failures, height in zip(
                self._orders, holds, fails, heights, strict=True
            )
        ]
        return np.array(
            [*rows, self._last_row(rows, in_any, in_none)] if self._complement else rows
        )

    def _last_row(
        self, rows: list[tuple[float, float]], in_any: float, in_none: float
    ) -> tuple[float, float]:
        """The log mass inside and outside "none of these". An input that is unknown is NaN."""
        if self._covers_all or not self._with_volume:
            return (-math.inf, 0.0) if self._covers_all else (0.0, -math.inf)
        if not self._needs_union:
            in_any, in_none = rows[self._orders.index(self._with_volume[0])]
        in_none = _log_complement(in_any) if math.isnan(in_none) else in_none
        if math.isnan(in_none):
            raise ValueError(
                f'The chance of "none of these" takes more than the limit of {MAX_TERMS:,} terms, '
                f"or lies too far in a tail for the dtype. {_REMEDY}"
            )
        return in_none, _log_complement(in_none) if math.isnan(in_any) else in_any
