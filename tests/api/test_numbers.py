"""Numbers in an order. Ordered exponentials start afresh above one, which gives exact laws."""

import jax
import numpy as np
import pytest
from laws import DRAWS, THETA, assert_same_law, exponential_gaps, exponential_log_z
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

NAMES = list("abcd")
ABOVE, POINT = (oc.Order.parse(text, NAMES) for text in ("40 < a < b < c < d", "a = 2 < b < c < d"))
LAW, TOTALS = tfd.Exponential(THETA), np.cumsum(THETA[::-1])[::-1]


@pytest.mark.parametrize("method", ["direct", pytest.param("cftp", marks=pytest.mark.extended)])
def test_draws_far_above_the_bulk(key, method):
    exponential_gaps(THETA)(np.asarray(oc.sample(key, LAW, DRAWS, order=ABOVE, method=method)) - 40)


@pytest.mark.extended
def test_z_the_density_and_the_bijector():
    log_z, x = exponential_log_z(THETA) - 40 * THETA.sum(), 40 + np.array([0.1, 0.2, 0.3, 0.4])
    assert oc.log_normalizer(LAW, order=ABOVE) == pytest.approx(log_z, rel=1e-6)
    found = oc.log_prob(LAW, [x, x - [0.1, 0, 0, 0], x - 1], order=ABOVE)
    assert_allclose(found, [np.sum(np.log(THETA) - THETA * x) - log_z, -np.inf, -np.inf], atol=1e-3)
    bijector = oc.Ordered(LAW, order=ABOVE).experimental_default_event_space_bijector()
    assert_allclose(bijector.forward(np.zeros(4)), [41, 42, 43, 44])


@pytest.mark.extended
def test_a_point_is_repeated_and_bounds_its_neighbours(key):
    x = np.asarray(oc.sample(key, LAW, DRAWS, order=POINT))
    assert_array_equal(x[:, 0], 2)
    exponential_gaps(THETA[1:])(x[:, 1:] - 2)
    found = oc.marginal_cdf(LAW, [[1.9], [2.0], [2.1]], order=POINT)[:, :2]
    assert_allclose(found, [[0, 0], [1, 0], [1, -np.expm1(-0.1 * TOTALS[1])]], atol=1e-6)
    with pytest.raises(ValueError, match=r"equalities.*oc\.log_bayes_factor"):
        oc.log_normalizer(LAW, order=POINT)


@pytest.mark.slow
def test_moments_sweeps_and_gradients_with_a_point(key):
    law, gaps = oc.Ordered(LAW, order=POINT), np.append(0, 1 / TOTALS[1:])
    assert_allclose(
        [law.mean(), law.stddev()], [2 + gaps.cumsum(), (gaps**2).cumsum() ** 0.5], 1e-6
    )
    moved = oc.gibbs_sweep(key, LAW, [[2.0, 3, 4, 5], [1, 3, 4, 5]], order=POINT, throw=False)
    assert moved[0, 0] == 2 < moved[0, 1] and np.isnan(moved[1]).all()
    assert_array_equal(oc.cftp(key, LAW, 3, order=POINT).lower[:, 0], 2)
    slope = jax.jit(jax.grad(lambda r: oc.log_bayes_factor(LAW, tfd.Exponential(r), POINT)))(THETA)
    assert_allclose(slope, 1 / THETA - 2 - gaps.cumsum(), rtol=1e-5)
    x, change = jax.jvp(
        lambda r: oc.sample(key, tfd.Exponential(r), 20, order=POINT), [THETA], [THETA]
    )
    assert_allclose(change, 2 - x, atol=1e-4)


@pytest.mark.slow
def test_vague_betas_between_numbers(key):
    law, order = stats.beta([0.05, 0.05], 3), oc.Order.parse("a < b < 1e-10", NAMES[:2])
    exact = 2 * law.logcdf(1e-10)[0] - np.log(2)
    assert oc.log_normalizer(law, order=order) == pytest.approx(exact, rel=1e-6)
    u = stats.beta.cdf(oc.sample(key, law, DRAWS, order=order), 0.05, 3) / law.cdf(1e-10)
    assert_same_law(u, np.sort(np.random.default_rng(0).random((DRAWS, 2))))


@pytest.mark.extended
def test_a_narrow_window_is_refused_until_the_origin_moves():
    def near(origin):
        order = oc.Order([], 1, bounds=[(0, origin, origin + 0.001)])
        return {"components": tfd.Normal(np.float32([origin]), 1), "order": order}

    with pytest.raises(ValueError, match=r"float32 cannot hold.*Change the origin.*float64"):
        oc.sample(0, **near(100))
    assert stats.kstest(oc.sample(0, shape=2000, **near(0))[:, 0] * 1000, "uniform").pvalue > 1e-7
    exact = np.log(special.ndtr(0.001) - 0.5)
    assert oc.log_normalizer(**near(100)) == pytest.approx(exact, abs=1e-5)


def test_numbers_that_cannot_be_met(key):
    for text in ("a < 0", "a = -1"):
        with pytest.raises(ValueError, match=r"component 0.*order's numbers count too"):
            oc.sample(key, LAW, order=oc.Order.parse(text, NAMES))
    with pytest.raises(ValueError, match="Leave out decreasing=True"):
        oc.sample(key, LAW, order=ABOVE, decreasing=True)


@pytest.mark.slow
def test_a_point_on_a_pole_is_refused_and_an_interval_is_not():
    prior, posterior = stats.beta([0.5], 0.5), stats.beta([0.5], 8.5)
    with pytest.raises(ValueError, match=r"infinite at the number.*narrow interval"):
        oc.log_bayes_factor(prior, posterior, oc.Order.parse("a = 0", ["a"]))
    found = oc.log_bayes_factor(prior, posterior, oc.Order.parse("a < 1e-6", ["a"]))
    assert_allclose(found, posterior.logcdf(1e-6) - prior.logcdf(1e-6), atol=1e-5)
    assert oc.log_normalizer(prior, order=oc.Order.parse("a > 1", ["a"])) == -np.inf
