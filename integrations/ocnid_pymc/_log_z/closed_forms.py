"""The library's closed forms in Numba. A table has a row of locs and one of scales."""

import math
from typing import Any

import numpy as np

from .mesh import compiled
from .steps import steps_in

_WIDEST = 1e6
"""Locs that are more scales apart would lose digits here, and are left to JAX."""
_FAR = -30.0
"""Where erfc is about to underflow."""


@compiled
def _normal_pair(low: int, high: int, table: Any, gradient: Any) -> float:
    """The log probability that normal `low` is below normal `high`. It fills `gradient`."""
    width = math.hypot(table[1, low], table[1, high])
    z = (table[0, high] - table[0, low]) / width
    log_pdf = -z * z / 2 - math.log(2 * math.pi) / 2
    if z < _FAR:
        r = 1 / (z * z)
        slope = -z * np.exp(-r * (-1 + r * (5 / 2 - r * 37 / 3)))
        value = log_pdf - np.log(slope)
    else:
        value = np.log(math.erfc(-z / 2**0.5) / 2)
        slope = np.exp(log_pdf - value)
    for item, sign in ((low, -1), (high, 1)):
        gradient[0, item] = sign * slope / width
        gradient[1, item] = -slope * z / width * (table[1, item] / width)
    return value


@compiled
def _plackett_luce(steps: Any, table: Any, gradient: Any) -> float:
    """The log probability of an order, whose steps run from below. It adds to `gradient`.

    The one scale has its whole gradient in the first column.
    """
    slots, scale, origin = steps[-1, 3] + 1, table[1, 0], table[0, steps[0, 0]]
    if np.ptp(table[0]) > _WIDEST * scale:
        return np.nan
    # Of each slot's set: the logs of its worth and of its chance of being in order.
    worth, chance, terms = np.full(slots, -np.inf), np.full(slots, -np.inf), np.empty(len(steps))
    chance[0] = 0
    for number in range(len(steps)):
        site, left, right, target = steps[number]
        worth[target] = np.logaddexp(worth[left], worth[right]) if right else worth[left]
        terms[number] = chance[left] + chance[right]
        if site >= 0:
            own = (table[0, site] - origin) / scale
            worth[target] = np.logaddexp(worth[target], own)
            terms[number] += own - worth[target]
        chance[target] = np.logaddexp(chance[target], terms[number])
    # The cotangents of those two. A slot that no step reads is a root.
    by_worth, by_chance, is_part = np.zeros(slots), np.zeros(slots), np.zeros(slots, np.bool_)
    value = 0.0
    for number in range(len(steps) - 1, -1, -1):
        site, left, right, target = steps[number]
        if number == len(steps) - 1 or steps[number + 1, 3] != target:
            if not is_part[target]:
                by_chance[target], value = 1, value + chance[target]
            cotangent = by_worth[target] - by_chance[target] * (site >= 0)
        else:
            cotangent = 0.0  # Any one term may pass on what the slot's worth does.
        share = by_chance[target] * np.exp(terms[number] - chance[target])
        for part in (left, right):
            is_part[part] = True
            by_chance[part] += share
            by_worth[part] += cotangent * np.exp(worth[part] - worth[target])
        if site >= 0:
            own = (table[0, site] - origin) / scale
            slope = (share + cotangent * np.exp(own - worth[target])) / scale
            gradient[0, site] += slope
            gradient[1, 0] -= slope * own
    return value


@compiled
def fill(
    is_luce: bool,
    is_encoded: bool,
    table: Any,
    orders: Any,
    present: Any,
    log_z: Any,
    gradient: Any,
) -> None:
    """Fill in `log_z` and `gradient`: by Plackett-Luce if `is_luce`, else for pairs of normals."""
    is_valid = False
    for k in range(len(log_z)):
        own, there = table[k % len(table)], present[k % len(present)]
        if k < len(table):
            is_valid = np.isfinite(own).all() and own[1].min() > 0
        steps, _ = steps_in(orders[k % len(orders)], is_encoded, there, own.shape[1])
        if not (is_valid and len(steps)):
            log_z[k] = -np.inf
        elif is_luce:
            log_z[k] = _plackett_luce(steps, own, gradient[k])
        elif len(steps) == 2 and steps[1, 1] == 1:
            log_z[k] = _normal_pair(steps[0, 0], steps[1, 0], own, gradient[k])
