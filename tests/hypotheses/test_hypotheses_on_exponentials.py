"""Orders with and without equalities, against sums over the chains that they allow."""

import itertools

import numpy as np
from laws import exponential_log_z
from numpy.testing import assert_allclose
from scipy import special
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc


def share_in_order(order, rates):
    """Of exponentials: the sum over the chains that the order allows, with equal ones as one."""
    rates, leaders = np.array(rates, float), list(range(order.size))
    log_mass = np.log(rates).sum()
    for first, other in order.equal:
        rates[first] += rates[other]
        leaders.remove(other)
    chains = (
        chain
        for chain in itertools.permutations(leaders)
        if all(chain.index(low) < chain.index(high) for low, high in order.pairs)
    )
    log_z = special.logsumexp([exponential_log_z(rates[list(chain)]) for chain in chains])
    return log_z + log_mass - np.log(rates[leaders]).sum()


HYPOTHESES = [
    *("a < b < c < d < e", "a < (b, c)", "a = b < c", "e < d < c < b < a", "(a, b, c, d) < e"),
    *("a < (b, c, d, e)", "a < b & c < d", "a = b = c = d = e", "a = b & c = d", "a > b", "c = d"),
    *("(a, b) < (c, d, e)", "a < b > c < d > e", "a < (b, c, d) < e", "a = e < (b, c)"),
    *("b < a = c < d = e", "(a, b, c) < (d, e)", "a < c > b < d", "(d, e) < a = b"),
    "a < b < e & a < c < d < e",
]


def test_twenty_hypotheses():
    before, after = np.ones(5), np.array([3.0, 1, 4, 1.5, 9])
    orders = [oc.Order.parse(text, list("abcde")) for text in HYPOTHESES]
    laws = tfd.Exponential(before), tfd.Exponential(after)
    found = [float(oc.log_bayes_factor(*laws, order)) for order in orders]
    exact = [share_in_order(order, after) - share_in_order(order, before) for order in orders]
    assert_allclose(found, exact, atol=1e-5)
