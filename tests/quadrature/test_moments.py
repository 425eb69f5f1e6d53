"""Moments at the edge of existing, and at the ends of the floats. All are of two components."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

pytestmark = pytest.mark.extended
TOLERANCE = {np.float64: 1e-6, np.float32: 1e-3}
both_dtypes = pytest.mark.parametrize("dtype", TOLERANCE)


def moments(family, dtype, *parameters):
    law = oc.Ordered(family(*(np.full(2, p, dtype) for p in parameters)))
    return np.array([law.mean(), law.stddev()], np.float64)


def gamma_pair(shape, sign):
    """For the sorted x = g^sign of two gamma variables g. Their ratio gives a beta probability."""

    def raw(power):
        if (tilted := shape + sign * power) <= 0:
            return np.full(2, np.nan)
        below = special.betainc([tilted, shape], [shape, tilted], 0.5)[::sign]
        return 2 * special.poch(shape, sign * power) * below

    return np.array([raw(1), np.sqrt(raw(2) - raw(1) ** 2)])


@both_dtypes
@pytest.mark.parametrize("shape", [1.05, 1.1, 1.5, 2.05, 2.1, 3])
def test_heavy_tails_of_inverse_gammas(shape, dtype):
    shape = float(dtype(shape))
    found, exact = moments(tfd.InverseGamma, dtype, shape, 1), gamma_pair(shape, -1)
    assert_allclose(found[0], exact[0], 2 * TOLERANCE[dtype])
    assert_allclose(found[1, 1], exact[1, 1], 2 * TOLERANCE[dtype])
    # The smaller has twice the tail index, and so has both moments.
    assert np.isfinite(found[:, 0]).all()


@both_dtypes
@pytest.mark.parametrize(("shape", "finite"), [(0.5, 0), (1, 1), (2, 3)])
def test_a_moment_that_only_just_diverges_is_nan(shape, finite, dtype):
    """In turn: the smaller's mean and the larger's, then their standard deviations."""
    found = moments(tfd.InverseGamma, dtype, shape, 100).ravel()
    assert np.isfinite(found).tolist() == [True] * finite + [False] * (4 - finite)


@both_dtypes
@pytest.mark.parametrize(("shape", "rate"), [(0.001, 0.001), (2, 1e35), (2, 1e-35), (1e6, 1)])
def test_vague_gammas_and_far_units(shape, rate, dtype):
    exact = gamma_pair(float(dtype(shape)), 1) / float(dtype(rate))
    # At the large shape, the reference's own variance cancels to three digits.
    allowed = [[2 * TOLERANCE[dtype]], [2e-3 if shape > 1e5 else 2 * TOLERANCE[dtype]]]
    assert np.all(abs(moments(tfd.Gamma, dtype, shape, rate) / exact - 1) <= allowed)


def test_a_spread_of_less_than_one_float():
    """1 - x is nearly exponential, so the two have the spreads of sorted exponentials."""
    assert_allclose(moments(tfd.Beta, np.float32, 1e7, 1)[1], [5**0.5 / 2e7, 1 / 2e7], 1e-3)


def test_a_heavy_tail_that_float32_cuts_short_is_not_passed_off():
    exact = 2 * 1.05 / 0.05 - 2.1 / 1.1
    found = jax.jit(lambda k: oc.Ordered(tfd.Pareto(k, 1)).mean())(np.float32([1.05, 1.05]))
    assert found[0] == pytest.approx(2.1 / 1.1, rel=1e-3)
    assert np.isnan(found[1])
    assert moments(tfd.Pareto, np.float64, 1.05, 1)[0, 1] == pytest.approx(exact, rel=2e-6)


def test_means_of_normals_that_contradict_their_order_by_a_hundred_standard_errors():
    t = 150 / 2**0.5
    gap = (np.exp(stats.norm.logpdf(t) - stats.norm.logsf(t)) - t) / 2**0.5
    found = oc.Ordered(stats.norm([0, 300, 150, 600, 900])).mean()
    assert_allclose(found, [0, 225 - gap, 225 + gap, 600, 900], atol=1e-6)
