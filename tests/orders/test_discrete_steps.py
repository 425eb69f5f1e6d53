"""Weak and strict orders: their text, and their steps against enumeration."""

import itertools

import numpy as np
import pytest

from ocnid_jax import Order
from ocnid_jax._orders.poset import chain_of, poset_of
from ocnid_jax._orders.steps import INTEGRATE, SHIFT

NAMES = list("abcde")
SIGNS = {"<": np.less, "<=": np.less_equal, "=": np.equal}


def random_links(rng):
    words = [*rng.permutation(NAMES)]
    words.insert(rng.integers(6), "1")
    pairs = rng.permutation(list(itertools.combinations(words, 2)))[: rng.integers(1, 8)]
    return [(a, rng.choice(list(SIGNS), p=[0.45, 0.45, 0.1]), b) for a, b in pairs]


def total(order, masses):
    poset, x = poset_of(order, False), np.arange(masses.shape[1])
    (a, b), (c, d) = poset.bounds_as_array(float)[..., None]
    f = np.array([masses[list(own)].prod(0) for own in poset.members])
    f *= (a <= x) & (x <= b) & (c < x) & (x < d)
    steps = poset.discrete_steps
    f, g = [*(f[:, ::-1] if steps.is_reversed else f), 1], {0: np.ones(len(x)), -1: 0}
    for site, left, right, target, finish, carry in steps.table:
        value = g[carry] + f[site] * g[left] * g[right]
        g[target] = {INTEGRATE: value.cumsum(), SHIFT: np.append(0, value[:-1])}.get(finish, value)
    return np.prod([g[root][-1] for root in np.flatnonzero(steps.is_root)])


def test_random_orders_match_enumeration_and_read_back():
    rng, checked = np.random.default_rng(0), 0
    values = dict(zip(NAMES, np.ix_(*[np.arange(-0, 4)] * 5), strict=True)) | {"1": 1}
    for _ in range(400):
        links, masses = random_links(rng), rng.random((5, 4))
        try:
            order = Order.parse(" & ".join(map(" ".join, links)), NAMES)
        except ValueError as error:
            assert "contradicts itself" in str(error)
            continue
        holds = np.prod(
            np.broadcast_arrays(*(SIGNS[s](values[a], values[b]) for a, s, b in links)), 0
        )
        exact = (np.einsum("a,b,c,d,e", *masses) * holds).sum()
        assert total(order, masses) == pytest.approx(exact), order
        assert Order.parse(str(order), NAMES) == order
        assert (
            Order(order.pairs, 5, equal=order.equal, bounds=order.bounds, strict=order.strict)
            == order
        )
        checked += 1
    assert checked > 300


def test_weak_orders_have_the_pairs_of_strict_ones():
    weak, strict = Order.parse("a ≤ (b, c) <= d", NAMES[:4]), Order.grid((2, 2))
    assert weak == Order.grid((2, 2), strict=False) == Order.from_ranks([0, 1, 1, 2], strict=False)
    assert weak != strict and weak.pairs == strict.pairs
    assert str(Order.parse("c > b >= a >= 0", NAMES)) == "0 <= a <= b < c"
    with pytest.raises(TypeError, match="strict must be a bool"):
        Order([], 2, strict="no")


def test_a_long_chain_needs_no_recursion():
    assert len(chain_of(2000, False).discrete_steps.table) == 3999
