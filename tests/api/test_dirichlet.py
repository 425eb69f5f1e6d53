"""Ordered Dirichlet vectors, against plain rejection and closed forms."""

import jax
import numpy as np
import numpyro.distributions as nd
import pytest
from laws import ALPHA, DRAWS, assert_same_law
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

ALPHAS = np.array([3.0, 1.5, 2])


def rejection(alphas):
    free = np.random.default_rng(0).dirichlet(alphas, 10**6)
    return free[(np.diff(free) > 0).all(1)]


@pytest.mark.extended
def test_draws_from_each_library(key):
    first, *others = (
        np.asarray(oc.sample(key, build(ALPHAS), DRAWS))
        for build in (tfd.Dirichlet, stats.dirichlet, nd.Dirichlet)
    )
    assert_array_equal(others, [first] * 2)
    assert_allclose(first.sum(1), 1)
    assert_same_law(first, rejection(ALPHAS))


@pytest.mark.slow
def test_a_tie(key):
    """With a = b < c, 2a is a beta variable below 2/3."""
    law, exact = (
        oc.Ordered(stats.dirichlet(ALPHAS), order=oc.Order([(1, 2)], 3, equal=[(0, 1)])),
        stats.beta(3.5, 2),
    )
    x = np.asarray(law.sample(DRAWS, seed=key))
    assert_array_equal(x[:, 0], x[:, 1])
    assert stats.kstest(exact.cdf(2 * x[:, 0]) / exact.cdf(2 / 3), "uniform").pvalue > ALPHA
    mean, square = (
        exact.expect(lambda y, k=k: (y / 2) ** k, ub=2 / 3, conditional=True) for k in (1, 2)
    )
    assert_allclose(law.mean(), [mean, mean, 1 - 2 * mean], rtol=1e-6)
    assert_allclose(law.stddev(), np.array([1, 1, 2]) * (square - mean**2) ** 0.5, rtol=1e-5)


@pytest.mark.slow
def test_as_a_distribution(key):
    law, x = oc.Ordered(tfd.Dirichlet(np.stack([np.ones(3), ALPHAS]))), np.array([0.2, 0.3, 0.5])
    assert_allclose(law[0].mean(), np.array([2, 5, 11]) / 18, rtol=1e-6)
    assert_allclose(law[0].log_prob([x, x[::-1], 2 * x]), [np.log(12), -np.inf, -np.inf], rtol=1e-6)
    assert_same_law(
        np.asarray(jax.jit(lambda law: law.sample(DRAWS, key))(law))[:, 1], rejection(ALPHAS)
    )


@pytest.mark.slow
def test_gradients_of_draws(key):
    def exact(a):
        return stats.beta(a, 2).expect(ub=0.5, conditional=True)

    def smaller(a):
        return oc.sample(key, tfd.Dirichlet(jax.numpy.stack([a, 2.0])), DRAWS, method="direct")[
            :, 0
        ]

    slopes = np.asarray(jax.jvp(smaller, [3.0], [1.0])[1])
    assert stats.ttest_1samp(slopes, (exact(3.001) - exact(2.999)) / 0.002).pvalue > ALPHA


@pytest.mark.extended
def test_a_vague_one_whose_gammas_underflow(key):
    x = np.asarray(oc.sample(key, stats.dirichlet([0.002, 0.001]), DRAWS))
    assert (x[:, 0] > 0).all() and (x[:, 0] < x[:, 1]).all()
    chance = np.divide(*stats.beta.cdf([1e-100, 0.5], 0.002, 0.001))
    assert stats.binomtest(int((x[:, 0] < 1e-100).sum()), DRAWS, chance).pvalue > ALPHA


def test_what_is_refused(key):
    law = tfd.Dirichlet(ALPHAS)
    for call in (lambda: oc.cftp(key, law), lambda: oc.sample(key, [law, law])):
        with pytest.raises(ValueError, match=r"By itself it goes to oc\.sample"):
            call()
    with pytest.raises(ValueError, match=r"Dirichlet cannot have numbers.*Beta"):
        oc.sample(key, law, order=oc.Order.parse("a > 0.5", [*"abc"]))
