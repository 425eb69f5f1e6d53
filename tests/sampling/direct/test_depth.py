"""Tails at the depth where float32's table fails, and the call turns to CFTP."""

import numpy as np
import pytest
from laws import assert_independent_uniforms
from numpy.testing import assert_array_equal
from scipy import stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc


def test_the_deepest_draws_fail_and_are_not_drawn_again(key):
    """To replace a lone draw whenever it is too deep for the table would make such draws rare."""
    components = tfd.Normal(np.float32([0.12948, 0]), np.float32([1e-3, 1e-7]))
    direct = np.asarray(oc.sample(key, components, 200, method="direct", throw=False))
    assert 0 < np.isnan(direct).mean() < 1
    assert_array_equal(oc.sample(key, components, 200, throw=False), direct)
    with pytest.raises(ValueError, match="so far into its tail that float32"):
        oc.sample(key, components, 20_000)


@pytest.mark.parametrize(
    "pairs", [[(0, 1), (1, 2)], [(0, 1), (1, 2), (1, 3)]], ids=["chain", "fork"]
)
def test_sites_that_are_too_deep_only_together_are_left_to_cftp(key, pairs):
    free = [tfd.Normal(np.float32(1), 1e-3)] * (len(pairs) - 2)
    pushed = [tfd.Normal(np.float32([0.1, 0.1]), 1e-3), tfd.Uniform(np.float32(-1e-7), 0)]
    components, order = pushed + free, oc.Order(pairs, len(pairs) + 1)
    with pytest.raises(ValueError, match="so far into its tail that float32"):
        oc.sample(key, components, order=order, method="direct")
    x = np.asarray(oc.sample(key, components, 1000, order=order), float)
    log_cdf = stats.norm(0.1, 1e-3).logcdf(x[:, :3])
    assert_independent_uniforms(np.exp(-np.diff(log_cdf) * [1, 2]))
