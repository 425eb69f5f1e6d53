"""What `sample` and `DirectSampler` promise beyond their law."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from laws import (
    ALPHA,
    CASES,
    THETA,
    assert_same_law,
    exponential_gaps,
    sorted_sample,
    two_unit_normals,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

PAPER = tfd.Exponential(jnp.array(THETA))
N = 2000


def test_a_draw_depends_on_its_key_alone(key):
    whole = oc.sample(key, PAPER, N)
    assert_array_equal(oc.sample(key, PAPER, (4, 100), chunk_size=7).reshape(-1, 4), whole[:400])
    mapped = jax.vmap(lambda key: oc.sample(key, PAPER, method="direct"))(jax.random.split(key, N))
    assert_allclose(mapped, whole, rtol=1e-13)


def test_draw_j_folds_j_into_the_key_under_any_setting(key):
    whole = oc.sample(key, PAPER, 8)
    with jax.threefry_partitionable(False):
        assert_array_equal(oc.sample(jax.random.fold_in(key, 7), PAPER), whole[7])
    with jax.default_prng_impl("rbg"):
        assert_array_equal(oc.sample(np.zeros(2, np.uint32), PAPER, 8), whole)


@pytest.mark.extended
def test_traced_parameters_under_vmap_and_scan(key):
    def draw(key, rates):
        return oc.sample(key, tfd.Exponential(rates), N, method="direct")

    keys, rates = jax.random.split(key, 3), jnp.array([THETA, THETA[::-1], -THETA])
    mapped = jax.jit(jax.vmap(draw))(keys, rates)
    for x, theta in zip(mapped[:2], rates[:2], strict=True):
        exponential_gaps(theta)(np.asarray(x))
    assert np.isnan(mapped[2]).all()
    scanned = jax.lax.scan(lambda _, inputs: (None, draw(*inputs)), None, (keys, rates))[1]
    assert_allclose(scanned, mapped, rtol=1e-9)


def test_a_prepared_sampler_gives_the_same_draws(key):
    components = tfd.Exponential(jnp.array([THETA, THETA[::-1]]))
    sampler = oc.DirectSampler(components, decreasing=True)
    draws = jax.jit(lambda sampler, key: sampler.sample(key, N))(sampler, key)
    assert_allclose(draws, oc.sample(key, components, N, decreasing=True), rtol=1e-12)
    exponential_gaps(THETA)(np.asarray(draws[:, 1, ::-1]))


@pytest.mark.slow
def test_a_concrete_call_refines_its_table(key):
    components = tfd.Normal(np.array([300.0, 0]), 1)
    two_unit_normals(300, 0)(np.asarray(oc.sample(key, components, N, method="direct")))
    two_unit_normals(300, 0)(np.asarray(oc.DirectSampler(components).sample(key, N)))


@pytest.mark.extended
def test_auto_falls_back_on_cftp_where_the_direct_sampler_gives_up(key):
    def draw(loc, **options):
        return oc.sample(key, tfd.Normal(loc, 1), N, cells=1, **options)

    loc = np.array([[8.0, 0], [0, 0]])
    with pytest.raises(RuntimeError, match=r"almost never in order.*Raise `cells`"):
        draw(loc, method="direct")
    direct = draw(loc, method="direct", throw=False)
    assert np.isnan(direct[:, 0]).all()
    for draws in (draw(loc), jax.jit(draw)(loc)):
        two_unit_normals(8, 0)(np.asarray(draws[:, 0]))
        assert_allclose(draws[:, 1], direct[:, 1], rtol=1e-12)


@pytest.mark.slow
def test_auto_takes_cftp_past_the_direct_samplers_limit(key):
    loc = 10.0 * np.arange(3000)
    with pytest.raises(ValueError, match="past the direct sampler's limit"):
        oc.sample(key, tfd.Normal(loc, 1), method="direct")
    assert stats.kstest(oc.sample(key, tfd.Normal(loc, 1)) - loc, "norm").pvalue > ALPHA


@pytest.mark.slow
def test_overflow_fails_only_the_draws_that_overflow(key):
    components = CASES["lomax_heavy"].components(np.float32)
    with pytest.raises(ValueError, match=r"component \d .* overflows float32"):
        oc.sample(key, components, N)
    assert 0.001 < np.isnan(oc.sample(key, components, N, throw=False)).any(1).mean() < 0.03


def test_a_tail_too_deep_for_float32_is_refused(key):
    wall = tfd.Uniform(np.float32(1e5), np.float32(1e5 + 100))
    with pytest.raises(ValueError, match=r"so far into its tail that float32"):
        oc.sample(key, [wall, tfd.Laplace(np.float32(0), 1)], method="direct")


@pytest.mark.slow
def test_strict_promotion(key):
    components = tfd.Normal(jnp.arange(3, dtype=jnp.float32), 1)
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        assert oc.sample(key, components, 5).dtype == jnp.float32
        assert oc.log_prob(components, components.loc).dtype == jnp.float32


@pytest.mark.slow
@pytest.mark.optimised
def test_a_thousand_identical_components(key):
    """With `cells` they go through a table, as components that differ would."""
    draws = oc.sample(key, tfd.Normal(np.zeros(1000), 1), 1000, method="direct", cells=8000)
    sorted_sample(stats.norm())(np.asarray(draws))


def random_block(rng, size):
    def near(centre):
        return centre * np.exp(rng.normal(0, 0.6, size))

    builders = [
        lambda: tfd.Exponential(near(1)),
        lambda: tfd.Weibull(near(1.5), near(1)),
        lambda: tfd.Normal(rng.normal(1, 1.5, size), near(1)),
        lambda: tfd.LogNormal(rng.normal(0, 1, size), near(1)),
        lambda: tfd.Cauchy(rng.normal(1, 1, size), near(1)),
        lambda: tfd.Laplace(rng.normal(1, 1, size), near(1)),
        lambda: tfd.Gumbel(rng.normal(1, 1, size), near(1)),
        lambda: tfd.Uniform(0.5 - near(1), 0.6 + near(2)),
        lambda: tfd.Gamma(near(2), near(2)),
        lambda: tfd.HalfNormal(near(1)),
        lambda: tfd.Logistic(rng.normal(1, 1, size), near(1)),
        lambda: tfd.GeneralizedPareto(0, near(1), rng.uniform(-0.2, 1, size)),
    ]
    return builders[rng.integers(len(builders))]


@pytest.mark.extended
@pytest.mark.parametrize("seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in (1, 2))])
def test_the_samplers_agree_on_random_problems(key, seed):
    """The families and m are drawn once for each seed, and the parameters five times."""
    rng = np.random.default_rng(seed)
    blocks = [random_block(rng, rng.integers(1, 4)) for _ in range(2)]
    for problem_key in jax.random.split(key, 5):
        components = [block() for block in blocks]
        direct, coupled = (
            np.asarray(oc.sample(k, components, N, method=method))
            for k, method in zip(jax.random.split(problem_key), ("direct", "cftp"), strict=True)
        )
        assert_same_law(direct, coupled)
        for u in oc.marginal_cdf(components, np.concatenate([direct, coupled])).T:
            assert stats.kstest(u, "uniform").pvalue > ALPHA
