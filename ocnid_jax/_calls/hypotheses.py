"""The mass of each of several hypotheses under one law, and the mass outside it.

1 - p has all the digits of p while p is at most a half. Past that, the outside is weighed itself.
"""

import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from .._orders.constraints import Constraints
from .._orders.downsets import MAX_TERMS
from .._orders.events import parts_of, whether_any
from .._orders.layout import lay_out
from .._orders.order import Order
from .chances import FACTORS, log_chances
from .equalities import log_height
from .problem import Problem

_LOG_HALF = math.log(0.5)


def has_volume(order: Order) -> bool:
    return not order.equal and all(low < high for _, low, high in order.bounds)


def _too_many(count: int) -> ValueError:
    return ValueError(
        f'The chance of "none of these" is too much work for these {count:,} hypotheses: their '
        f"overlaps take more than the limit of {MAX_TERMS:,} terms. Pass complement=False to leave "
        "that row out."
    )


def _log_rest(log_p: float) -> float:
    return math.log1p(-math.exp(log_p)) if log_p <= _LOG_HALF else math.nan


class Hypotheses:
    """All that does not depend on the law."""

    def __init__(self, orders: Sequence[Order], complement: bool) -> None:
        self._orders, self._parts = orders, list(map(parts_of, orders))
        self._complement = complement
        self._open = list(dict.fromkeys(filter(has_volume, orders))) if complement else []
        self._union = tuple(Constraints(order.pairs, (), order.bounds) for order in self._open)
        self._covers = any(not (order.pairs or order.bounds) for order in self._open)
        self._needs_union = len(self._open) > 1 and not self._covers
        self._any = whether_any(self._union, True) if self._needs_union else None
        if self._needs_union and not (self._any or whether_any(self._union, False)):
            raise _too_many(len(self._open))

    def log_masses(self, given: Problem) -> Float[np.ndarray, "rows 2"]:
        """Inside and outside each; then, if asked for, the same for "none of these".

        With an equality, the first is a density and the second is 1. Outside is NaN if it is needed
        as an event and has too many terms.
        """
        laid_out = (given.laid_out(lay_out(order, False), FACTORS) for order in self._orders)
        heights = [float(log_height(each, True)) for each in laid_out]
        problem, events = given.as_gammas(), [event for own in self._parts for event, _ in own]
        *chances, in_any = log_chances(problem, [*events, self._any])
        by_part = np.split(chances, np.cumsum(list(map(len, self._parts))))[:-1]

        likely = [
            has_volume(o) and z.sum() > _LOG_HALF
            for o, z in zip(self._orders, by_part, strict=True)
        ]
        broken = [
            whether_any((constraints,), False)
            for own, is_likely in zip(self._parts, likely, strict=True)
            for _, constraints in own * bool(is_likely)
        ]
        needs_none = self._needs_union and not in_any <= _LOG_HALF
        *chances, in_none = log_chances(
            problem, [*broken, whether_any(self._union, False) if needs_none else None]
        )

        rows, fails = [], iter(chances)
        for order, holds, height, is_likely in zip(
            self._orders, by_part, heights, likely, strict=True
        ):
            if not has_volume(order):
                rows.append((holds.sum() + height, 0.0))
            elif is_likely:  # Some part is the first to fail.
                firsts = [holds[:k].sum() + next(fails) for k in range(len(holds))]
                rows.append((holds.sum(), np.logaddexp.reduce([-np.inf, *firsts])))
            else:
                rows.append((holds.sum(), _log_rest(holds.sum())))
        if self._complement:
            rows.append(self._last_row(rows, in_any, in_none))
        return np.array(rows)

    def _last_row(
        self, rows: list[tuple[float, float]], in_any: float, in_none: float
    ) -> tuple[float, float]:
        if self._covers or not self._open:
            return (-math.inf, 0.0) if self._covers else (0.0, -math.inf)
        if not self._needs_union:
            in_any, in_none = rows[self._orders.index(self._open[0])]
        in_none = _log_rest(in_any) if math.isnan(in_none) else in_none
        if math.isnan(in_none):
            raise _too_many(len(self._open))
        return in_none, _log_rest(in_none) if math.isnan(in_any) else in_any
