"""Identical components need no table and no quadrature."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as nd
import pytest
from laws import sorted_sample
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc


@pytest.mark.optimised
def test_ten_thousand_identical_components(key):
    law = tfd.Exponential(np.ones(10_000))
    draws = np.asarray(oc.sample(key, law, 200))
    gaps = np.diff(draws, prepend=0) * np.arange(10_000, 0, -1)
    for part in (gaps.ravel(), gaps[:, 0], gaps[:, -1]):
        assert stats.kstest(part, "expon").pvalue > 1e-7
    assert abs(np.corrcoef(gaps[:, 1:].ravel(), gaps[:, :-1].ravel())[0, 1]) < 5.4 / gaps.size**0.5
    assert_array_equal(oc.DirectSampler(law).sample(key, 30), draws[:30])


@pytest.mark.optimised
@pytest.mark.slow
def test_identical_components_past_the_limit_under_jit(key):
    draws = jax.jit(lambda loc: oc.sample(key, tfd.Laplace(loc, 1), 1000))(np.zeros(2100))
    sorted_sample(stats.laplace())(np.asarray(draws))


def test_z_of_identical_components_at_any_m():
    assert oc.log_normalizer(tfd.Gamma(np.ones(100_000), 2)) == -math.lgamma(100_001)

    def log_z(scale):
        return oc.log_normalizer(tfd.BatchBroadcast(tfd.Normal(0, scale), [5000]))

    assert jax.jit(jax.value_and_grad(log_z))(np.float64(2)) == (-math.lgamma(5001), 0)
    with pytest.raises(ValueError, match="invalid parameters"):
        log_z(np.float64(-1))


@pytest.mark.parametrize(
    "build",
    [
        lambda p: nd.Normal(p[0], p[1]).expand([4]),
        lambda p: nd.Normal(jnp.full(4, p[0]), p[1]),
        lambda p: nd.Normal(jnp.zeros(4), p[1]),
        lambda p: nd.Normal(p[0] + np.zeros(4), jnp.exp(p[1] * jnp.ones(4))),
        lambda p: tfd.Gamma(p[0] * jnp.ones(4), p[1]),
        lambda p: [nd.Normal(*p)] * 4,
    ],
)
@pytest.mark.parametrize(("order", "z"), [(None, 1 / 24), (oc.Order.grid((2, 2)), 1 / 12)])
def test_traced_parameters_that_are_alike_give_a_constant(build, order, z):
    def log_z(p):
        return oc.log_normalizer(build(p), order=order)

    p = jnp.array([1.5, 2])
    for function in (jax.value_and_grad(log_z), lambda p: jax.vmap(log_z)(p[None])):
        assert "while" not in str(jax.make_jaxpr(function)(p))
    value, slopes = jax.jit(jax.value_and_grad(log_z))(p)
    assert value == pytest.approx(math.log(z)) and not slopes.any()


@pytest.mark.parametrize(
    "slopes_of",
    [
        lambda f: jax.jit(lambda: jax.grad(f)(jnp.zeros(2)))(),
        pytest.param(lambda f: jax.jacfwd(f)(jnp.zeros(2)), marks=pytest.mark.extended),
        pytest.param(
            lambda f: jax.jit(jax.grad(lambda d: f(jnp.ones(2) * d + 3)))(jnp.zeros(2)),
            marks=pytest.mark.extended,
        ),
    ],
)
def test_parameters_that_only_happen_to_be_equal_keep_their_gradients(slopes_of):
    slopes = slopes_of(lambda loc: oc.log_normalizer(nd.Normal(loc, 1)))
    assert_allclose(slopes, np.array([-1, 1]) / math.pi**0.5, atol=1e-5)


@pytest.mark.extended
def test_a_broadcast_that_transposes_alike_parameters_makes_them_differ():
    def log_z(means):
        rows = jax.lax.broadcast_in_dim(means, (2, 3), (0,))
        return oc.log_normalizer(nd.Normal(jax.lax.broadcast_in_dim(rows, (3, 2), (1, 0)), 1))

    assert_allclose(jax.jit(log_z)(jnp.array([0.0, 1])), stats.norm.logcdf(0.5**0.5), rtol=1e-6)
