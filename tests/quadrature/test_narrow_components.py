"""Float32 derivatives in a narrow component beside a wide one are right, or NaN."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import log_ndtr, ndtr
from jax.scipy.stats import norm
from numpy.testing import assert_allclose
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc


def uniforms(p):
    """The wide one's median is on the narrow one's lower end."""
    return tfd.Uniform(jnp.stack([p[0] + 0.6, 0]), jnp.stack([p[0] + 0.6 + p[1], 2]))


def normals(p):
    return tfd.Normal(jnp.stack([p[0], 0]), jnp.stack([p[1], 1]))


def score(p):
    return -p[0] / jnp.hypot(1, p[1])


CASES = {
    "uniform_log_z": (
        lambda p: oc.log_normalizer(uniforms(p)),
        lambda p: jnp.log(0.7 - p[0] / 2 - p[1] / 4),
    ),
    "normal_log_z": (  # The far one rules out the closed form for a pair.
        lambda p: oc.log_normalizer([tfd.Normal(np.float32(-50), 1), normals(p)]),
        lambda p: log_ndtr(score(p)),
    ),
    "ranks": (lambda p: oc.rank_probabilities(normals(p))[0, 0], lambda p: ndtr(score(p))),
    "mean": (
        lambda p: oc.Ordered(normals(p)).mean()[1],
        lambda p: norm.pdf(score(p)) / ndtr(score(p)) / jnp.hypot(1, p[1]),
    ),
    "cdf": (
        lambda p: oc.marginal_cdf(normals(p), 3.0)[1],
        lambda p: 1 - ndtr(-3.0) / ndtr(score(p)),
    ),
}


def derivatives(function):
    def twice(p):
        return (jax.grad(function)(p),) * 2

    return jax.jit(lambda p: jnp.append(*jax.jacfwd(twice, has_aux=True)(p)[::-1]))


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_derivatives_are_right_until_rounding_makes_them_nan(case):
    found, exact = map(derivatives, CASES[case])
    for width in (0.3, 0.1, 0.03, 0.01, 1e-3, 1e-4, 2e-5):
        p = np.float32([0.4, width])
        with jax.enable_x64(False):
            values = np.asarray(found(p))
        is_kept = ~np.isnan(values)
        assert is_kept[:2].all() or width < 0.01
        assert is_kept.all() or width < 0.1
        assert_allclose(values[is_kept], exact(p.astype(float))[is_kept], atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["uniform_log_z", "ranks"])
def test_float64_has_them(case):
    found, exact = map(derivatives, CASES[case])
    p = np.array([0.4, 1e-3])
    assert_allclose(found(p), exact(p), atol=1e-4)


@pytest.mark.slow
def test_the_wide_component_keeps_its_derivatives():
    def first(loc):
        law = tfd.Normal(jnp.stack([0.4, loc[0]]), np.float32([2e-5, 1]))
        return oc.rank_probabilities(law)[0, 0]

    with jax.enable_x64(False):
        values = derivatives(first)(np.float32([0]))
    assert_allclose(values, norm.pdf(0.4) * np.array([1, 0.4]), rtol=1e-2)


@pytest.mark.slow
def test_a_tie_that_has_no_closed_form():
    def log_factor(loc, width):
        tied = [tfd.Normal(loc, width), tfd.Logistic(np.float32(0), 1)]
        wide = tfd.Logistic(np.zeros(2, np.float32), 1)
        return oc.log_bayes_factor(wide, tied, order=oc.Order.parse("a = b", ["a", "b"]))

    with jax.enable_x64(False):
        slope = jax.jit(jax.grad(log_factor))
        assert_allclose(slope(0.4, 0.02), -np.tanh(0.2), atol=1e-3)
        assert np.isnan(slope(0.4, 2e-5))
