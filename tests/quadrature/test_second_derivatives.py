"""Second derivatives are right, or NaN."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import log_ndtr, ndtr
from numpy.testing import assert_allclose
from scipy import stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc


def in_scan(function):
    return lambda x: jax.lax.scan(lambda total, k: (total + function(k * x), None), 0.0, ONE)[0]


ONE = np.ones(1)
WAYS = {"hessian": jax.hessian, "in_scan": lambda f: jax.grad(jax.grad(in_scan(f)))}


def uniforms(d):
    return tfd.Uniform(jnp.stack([0, d]), jnp.stack([1, d + 1]))


def uniform_log_z(d):
    return jnp.log(1 - (1 - d) ** 2 / 2)


def shifted_exponentials(d):
    return tfd.GeneralizedPareto(jnp.stack([0, d]), 1, 0)


def normal_score(p):
    return (p[1] - p[0]) / jnp.sqrt(p[2] ** 2 + p[3] ** 2)


@pytest.mark.parametrize(
    ("law", "exact", "way"),
    [
        pytest.param(uniforms, uniform_log_z, "in_scan", marks=pytest.mark.extended),
        pytest.param(uniforms, uniform_log_z, "hessian", marks=pytest.mark.slow),
        pytest.param(
            shifted_exponentials,
            lambda d: jnp.log(1 - jnp.exp(-d) / 2),
            "hessian",
            marks=pytest.mark.extended,
        ),
    ],
)
def test_log_z_where_the_ends_of_supports_move(law, exact, way):
    found = jax.jit(WAYS[way](lambda d: oc.log_normalizer(law(d))))
    for d in (0.7, 0.3, 0.002):
        assert_allclose(found(d), jax.hessian(exact)(d), rtol=1e-6)
    # It jumps where the two ends meet.
    assert np.isnan(found(0.0))


@pytest.mark.slow
def test_log_z_of_normals_however_far_they_are_out_of_order():
    found = jax.jit(jax.jacrev(jax.grad(lambda p: oc.log_normalizer(tfd.Normal(p[:2], p[2:])))))
    for p in np.array([[1.5, 0, 2, 0.7], [0, 0.3, 0.01, 1], [7, 0, 1, 1], [20, 0, 1, 1]]):
        exact = jax.hessian(lambda p: log_ndtr(normal_score(p)))(p)
        assert_allclose(found(p), exact, rtol=1e-4, atol=1e-4)


@pytest.mark.slow
def test_log_z_of_a_wide_uniform_beside_a_narrow_one_in_float32():
    def log_z(low):
        return oc.log_normalizer(tfd.Uniform(jnp.stack([low, 0.5]), np.float32([1, 0.501])))

    with jax.enable_x64(False):
        found = jax.jit(jax.hessian(log_z))
        for low in np.float32([0, 0.01, -0.3]):
            exact = (1 - low) ** -2 - (0.5005 - low) ** -2
            assert_allclose(found(low), exact, rtol=3e-2)


@pytest.mark.slow
def test_a_mean_when_a_bound_is_at_the_median():
    def mean(loc):
        order = oc.Order.parse("0 < a", ["a"])
        return oc.Ordered(tfd.StudentT(np.float64(5), loc[None], 1), order=order).mean()[0]

    def exact(loc):
        return loc + (5 + loc**2) / 4 * stats.t.pdf(loc, 5) / stats.t.cdf(loc, 5)

    bend = (exact(1e-3) - 2 * exact(0) + exact(-1e-3)) / 1e-6
    assert_allclose(jax.jit(jax.hessian(mean))(0.0), bend, rtol=1e-3)


def test_the_bijector_where_the_ends_of_supports_move():
    def top(d):
        return oc.Ordered(uniforms(d)).experimental_default_event_space_bijector()(np.zeros(2))[1]

    assert_allclose(jax.jit(jax.hessian(lambda d: top(d) ** 2))(0.7), 2)


def test_a_pair_of_normals_of_equal_scales():
    def log_prob(p):
        return oc.Ranking(tfd.Normal(p[:2], p[2:])).log_prob([1, 0])

    p = np.array([0.5, 0, 1, 1])
    exact = jax.hessian(lambda p: log_ndtr(normal_score(p)))(p)
    assert_allclose(jax.jit(jax.hessian(log_prob))(p), exact, atol=1e-9)


@pytest.mark.slow
def test_a_jump_that_its_family_does_not_declare():
    def log_z(d):
        parts = tfd.Uniform(jnp.stack([-1, d]), jnp.array([2.0, 1]))
        mixture = tfd.MixtureSameFamily(tfd.Categorical(probs=np.array([0.5, 0.5])), parts)
        return oc.log_normalizer([mixture, tfd.Normal(np.float64(0), 1)])

    def exact(d):
        def area(x):  # Of the normal's survival function.
            return x * ndtr(-x) - jax.scipy.stats.norm.pdf(x)

        return jnp.log((area(2.0) - area(-1.0)) / 6 + (area(1.0) - area(d)) / (2 - 2 * d))

    found = jax.jit(jax.hessian(log_z))
    for d in (0.1, 0.4, -0.63):
        assert np.isnan(found(d)) or np.isclose(found(d), jax.hessian(exact)(d), atol=1e-3)


@pytest.mark.slow
def test_marginals_and_rank_probabilities_of_smooth_components():
    def found(p):
        law = tfd.Normal(p[:2], p[2:4])
        return jnp.stack([oc.marginal_pdf(law, p[4])[0], oc.rank_probabilities(law)[0, 0]])

    def exact(p):
        density = jax.scipy.stats.norm.pdf(p[4], p[0], p[2]) * ndtr((p[1] - p[4]) / p[3])
        return jnp.stack([density / ndtr(normal_score(p)), ndtr(normal_score(p))])

    p = np.array([1.5, 0, 2, 0.7, -0.77])
    assert_allclose(jax.jit(jax.hessian(found))(p), jax.hessian(exact)(p), atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "function",
    [
        lambda d: oc.marginal_cdf(uniforms(d), 0.8)[0],
        lambda d: oc.Ordered(uniforms(d)).mean()[0],
        lambda d: oc.rank_probabilities(uniforms(d))[0, 0],
        lambda d: oc.sample(0, uniforms(d), 10, method="direct").mean(),
        lambda d: oc.log_normalizer(oc.Tabulated(jnp.stack([0, d])[:, None] + np.r_[0, 1], [1, 2])),
        jax.grad(lambda d: oc.log_normalizer(uniforms(d))),
    ],
    ids=["marginal", "mean", "ranks", "draws", "table", "third_derivative"],
)
def test_those_that_cannot_be_checked_are_nan(function):
    first, second = jax.jit(lambda d: jax.jvp(jax.jacfwd(function), (d,), (1.0,)))(0.7)
    assert np.isfinite(first)
    assert np.isnan(second)
