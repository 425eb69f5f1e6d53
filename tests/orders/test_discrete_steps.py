"""Weak and strict orders: their text, and their steps against enumeration."""

import itertools

import numpy as np
import pytest

from ocnid_jax import Order
from ocnid_jax._orders.discrete_steps import CUMULATE, SHIFT, atom_steps, site_order

NAMES = list("abcde")
SIGNS = {"<": np.less, "<=": np.less_equal, "=": np.equal}


def random_links(rng):
    words = [*rng.permutation(NAMES)]
    words.insert(rng.integers(6), "1")
    pairs = rng.permutation(list(itertools.combinations(words, 2)))[: rng.integers(1, 8)]
    return [(a, rng.choice(list(SIGNS), p=[0.45, 0.45, 0.1]), b) for a, b in pairs]


def total(order, masses):
    sites, x = site_order(order, False, 5), np.arange(masses.shape[1])
    own = [masses[np.equal(sites.site_of, site)].prod(0) for site in range(sites.size)]
    own = np.array(
        [
            f * (a <= x) * (x <= b) * (c < x) * (x < d)
            for f, (a, b, c, d) in zip(own, sites.fences, strict=True)
        ]
    )
    steps = atom_steps(sites.relations, sites.size)
    slots = [x * 0 + 1, x * 0, *(np.flip(own) if steps.is_reversed else own)]
    for a, b, c, finish in steps.table:
        value = slots[a] + slots[b] * slots[c]
        slots.append({CUMULATE: value.cumsum(), SHIFT: np.append(0, value[:-1])}.get(finish, value))
    return slots[-1][-1]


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
    assert len(atom_steps(site_order(None, False, 2000).relations, 2000).table) == 3999
