"""Concrete calls share their programs, and give what one traced program gives."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from laws import exponential_gaps, exponential_log_z, sorted_sample
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc


def test_a_new_n_or_a_nearby_m_compiles_nothing(key, caplog):
    laws = {m: tfd.Exponential(np.arange(1.0, m + 1)) for m in (1, 3, 11, 12, 16)}
    oc.sample(key, laws[12], 1000), oc.log_normalizer(laws[12])
    with jax.log_compiles():
        for (m, law), n in zip(laws.items(), (50, 20_000, 3000, 5000, 7000), strict=True):
            exponential_gaps(np.arange(1.0, m + 1))(np.asarray(oc.sample(key, law, max(n, 3000))))
            assert oc.sample(key, law, (n, 2), decreasing=True).shape == (n, 2, m)
            assert_allclose(oc.log_normalizer(law), exponential_log_z(range(1, m + 1)), atol=1e-6)
    assert "Compiling" not in caplog.text


@pytest.mark.parametrize(
    "build",
    [
        lambda p: tfd.Normal(p[:5] * 0, 1),
        pytest.param(lambda p: tfd.Normal(-p, 1), marks=pytest.mark.slow),
        pytest.param(
            lambda p: [tfd.Laplace(p[:3], 1), tfd.Moyal(p[:2], 2)], marks=pytest.mark.slow
        ),
    ],
    ids=["symmetric", "reversed", "mixed"],
)
def test_padding_and_threads_change_no_draw(key, build):
    def draw(p):
        return oc.sample(key, build(p), 10_000, method="direct")

    p = jnp.arange(20.0) / 2
    assert_allclose(draw(p), jax.jit(draw)(p), atol=1e-9)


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


@pytest.mark.optimised
@pytest.mark.slow
def test_hopeless_work_is_refused(key):
    with pytest.raises(RuntimeError, match="Neither engine suits"):
        oc.sample(key, tfd.Normal(np.linspace(0, 1, 10_000), 1), 1000)
