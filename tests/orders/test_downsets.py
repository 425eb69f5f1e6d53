"""Plans against counts of linear extensions, and the refusal of wide orders."""

import itertools
import math

import numpy as np
import pytest
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc
from ocnid_jax._orders.downsets import connected_parts
from ocnid_jax._orders.graph import covers
from ocnid_jax._orders.poset import Poset
from ocnid_jax._recursion import log_z_of_one_law


@pytest.mark.parametrize("seed", range(30))
def test_a_plan_counts_the_linear_extensions(seed):
    rng, m = np.random.default_rng(seed), 7
    pairs = [pair for pair in itertools.combinations(range(m), 2) if rng.random() < 0.3]
    steps = Poset.of_pairs(m, covers(pairs, m)).steps
    places = np.array(list(itertools.permutations(range(m))))
    exact = np.all([places[:, low] < places[:, high] for low, high in pairs], 0).mean()
    assert math.exp(log_z_of_one_law(steps)) == pytest.approx(exact)


@pytest.mark.parametrize("shape", [(100, 100), (90, 90), (2, 2000), (2,) * 12])
def test_a_wide_order_of_any_size_is_refused(shape):
    order = oc.Order.grid(shape)
    with pytest.raises(ValueError, match="too many down-sets"):
        oc.log_normalizer(tfd.Normal(np.zeros(order.size), 1), order=order)


def test_the_largest_part_is_not_walked():
    """Otherwise a long spine with leaves would take quadratic time to refuse."""
    n, looked_up = 500, []

    class Neighbours(list):
        def __getitem__(self, site):
            looked_up.append(site)
            return super().__getitem__(site)

    spine = Neighbours([*((0b101 << i >> 1) & ((1 << n) - 1) for i in range(n)), 0])
    assert set(connected_parts((2 << n) - 1, 1 | 1 << n, spine)) == {(1 << n) - 1, 1 << n}
    assert len(looked_up) == 2
