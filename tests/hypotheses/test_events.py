"""Events' steps against counts of the ways that coordinates and numbers can line up."""

import itertools
import math

import numpy as np
import pytest

from ocnid_jax import Order
from ocnid_jax._hypotheses.events import gather, parts_of, whether_any
from ocnid_jax._orders.constraints import Constraints

M, NUMBERS = 4, ("1", "2")
NAMES = list("abcd")
# Uniform on (0, 3): a stretch for each coordinate, and then any order among those that share one.
POINTS = np.array(list(itertools.product(range(3), repeat=M)))[:, None] + (
    np.array(list(itertools.permutations(range(1, M + 1)))) / (M + 1)
)


def holds(order):
    checks = [POINTS[..., low] < POINTS[..., high] for low, high in order.pairs]
    checks += [(low < POINTS[..., i]) & (POINTS[..., i] < high) for i, low, high in order.bounds]
    return np.all(checks, 0)


def chance(event):
    """Each function is a polynomial on each stretch."""
    sites, steps, [root] = gather([event], [[(0, 3)]] * M)
    one, slots = np.polynomial.Polynomial([1]), {}
    integrand, stretches = [0 * one] * 3, range(3)[:: -1 if steps.is_reversed else 1]
    for site, left, right, target, is_last, _ in steps.table.reshape(-1, 6):
        product = [
            a * b for a, b in zip(*(slots.get(s, [one] * 3) for s in (left, right)), strict=True)
        ]
        if site < 0:
            slots[target] = product
            continue
        low, high = sites[site].interval
        for k, stretch in enumerate(stretches):
            integrand[k] = integrand[k] + product[k] * ((low <= stretch < high) / 3)
        if is_last:
            slots[target] = []
            for piece in integrand:
                slots[target].append(piece.integ(k=slots[target][-1](1) if slots[target] else 0))
            integrand = [0 * one] * 3
    return slots[root][-1](1) if root else 0


@pytest.mark.parametrize("seed", range(40))
def test_any_none_and_each(seed):
    rng, orders = np.random.default_rng(seed), []
    for _ in range(rng.integers(1, 5)):
        words = NAMES + list(NUMBERS)
        numbers = iter(NUMBERS)
        words = [next(numbers) if word in NUMBERS else word for word in rng.permutation(words)]
        true = [" < ".join(pair) for pair in itertools.combinations(words, 2) if pair != NUMBERS]
        orders.append(Order.parse(" & ".join(rng.choice(true, rng.integers(1, 5))), NAMES))
    union = tuple(Constraints(order.pairs, (), order.bounds) for order in orders)
    covered = np.any(list(map(holds, orders)), 0).mean()
    assert chance(whether_any(union, True)) == pytest.approx(covered, abs=1e-12)
    assert chance(whether_any(union, False)) == pytest.approx(1 - covered, abs=1e-12)
    parts = math.prod(chance(event) for event, _ in parts_of(orders[0]))
    assert parts == pytest.approx(holds(orders[0]).mean(), abs=1e-12)
