"""The mass of each of several hypotheses under one law, and the mass outside it.

1 - p keeps its digits while p is at most a half. Past that, the outside is computed as an event.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._orders.constraints import Constraints
from .._orders.downsets import MAX_TERMS, Plan
from .._orders.order import Order
from .._orders.poset import poset_of
from .._problem.precision import refuse_rounding
from .._problem.problem import Problem
from .._shared_scale.mixture import Mixture
from .equalities import log_height
from .events import parts_of, whether_any
from .probabilities import Meshes, log_probabilities

_LOG_HALF = math.log(0.5)
_REMEDY = "Pass complement=False to leave that row out."


def has_volume(order: Order) -> bool:
    """Whether the order has no equalities, and so has a probability rather than a density."""
    return not order.equal and all(low < high for _, low, high in order.bounds)


def _log_complement(log_p: float) -> float:
    """log(1 - p); NaN if p is above a half, where that would lose digits."""
    return math.log1p(-math.exp(log_p)) if log_p <= _LOG_HALF else math.nan


class _Mass(NamedTuple):
    """A mass that follows from the probabilities of some events of independent components."""

    events: list[Plan | None]
    combine: Callable[[list[float]], float] = sum
    """Gives its log from theirs."""
    orders: Sequence[Order] = ()
    """The orders that the events come from."""
    label: str | None = None
    """Its row's label, if it is the mass inside one order. Then any equalities count too."""


def _first_to_fail(logs: list[float]) -> float:
    """The log probability that some part of an order fails, as a sum over which is the first.

    `logs` has each part's log probability of failing, and then all but the last one's of holding.
    """
    fails, holds = np.split(logs, [(len(logs) + 1) // 2])
    with np.errstate(invalid="ignore"):
        return np.logaddexp.reduce(np.cumsum([0, *holds]) + fails, initial=-np.inf)


def _outside(order: Order, parts: list[tuple[Plan, Constraints]]) -> _Mass:
    """The mass outside an order that has no equalities."""
    fails = [whether_any((constraints,), False) for _, constraints in parts]
    return _Mass([*fails, *(event for event, _ in parts[:-1])], _first_to_fail, [order])


def _log_height(given: Problem, mass: _Mass, law: str) -> float:
    if mass.label is None:
        return 0
    try:
        each = given.under(poset_of(mass.orders[0], False))
        refuse_rounding(each, each.dtype)
        return float(log_height(each.with_products(), True))
    except ValueError as error:
        raise ValueError(f"{mass.label!r} cannot be evaluated under the {law}. {error}") from None


def _logs(
    given: Problem, masses: Sequence[_Mass], law: str, throw: bool, meshes: Meshes | None = None
) -> list[float]:
    """The logs of the masses. Without `throw`, one that misses its accuracy is NaN."""
    if given.has_shared_scale:
        return [_log_of_mixture(given, mass, law, throw) for mass in masses]
    heights = [_log_height(given, mass, law) for mass in masses]
    groups = [
        own.events if height > -math.inf else []
        for own, height in zip(masses, heights, strict=True)
    ]
    events, meshes = list(itertools.chain(*groups)), {} if meshes is None else meshes
    found = iter(log_probabilities(given.as_gammas(), events, throw, meshes))
    return [
        height + mass.combine([next(found) for _ in group])
        for mass, height, group in zip(masses, heights, groups, strict=True)
    ]


def _log_of_mixture(given: Problem, mass: _Mass, law: str, throw: bool) -> float:
    """The log of one mass under a shared scale. Each has its own nodes, as each moves the scale."""
    if None in mass.events:
        return math.nan

    def at_node(problem: Problem, throw: bool) -> float:
        return _logs(dataclasses.replace(problem, poset=None), [mass], law, throw, meshes)[0]

    meshes: Meshes = {}
    posets = [poset_of(order, False) for order in mass.orders]
    if mass.label is None:
        return min(Mixture(given, at_node, throw, posets).log_mass(), 0)
    found = Mixture(given.under(posets[0]), at_node, throw).log_mass()
    return min(found, 0) if has_volume(mass.orders[0]) else found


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
        rows = list(zip(self._orders, self._parts, self._labels, strict=True))
        masses = [
            _Mass([event for event, _ in parts], sum, [order], label)
            for order, parts, label in rows
        ]
        union = _Mass([self._any], sum, self._with_volume)
        *inside, in_any = _logs(given, [*masses, union], law, True)
        likely = [i for i, own in enumerate(inside) if own > _LOG_HALF and has_volume(rows[i][0])]
        masses = [_outside(*rows[i][:2]) for i in likely]
        needs_none = self._needs_union and not in_any <= _LOG_HALF
        none = union._replace(events=[whether_any(self._union, False) if needs_none else None])
        *outside, in_none = _logs(given, [*masses, none], law, False)
        found = [
            (own, _log_complement(own) if has_volume(order) else 0.0)
            for own, order in zip(inside, self._orders, strict=True)
        ]
        for i, own in zip(likely, outside, strict=True):
            found[i] = inside[i], own
        return np.array(
            [*found, self._last_row(found, in_any, in_none)] if self._complement else found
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
