"""Every way of passing a component gives its source's law, and its source's gradients."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as nd
import pytest
from laws import rejection
from numpy.testing import assert_allclose
from scipy import special, stats
from tensorflow_probability.substrates.jax import bijectors as tfb
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc
from ocnid_jax._components.readers.from_scipy import _BUILDERS
from ocnid_jax._components.readers.read import as_family
from ocnid_jax._special import levels

P = np.array([1e-6, 0.2, 0.7, 1 - 1e-6])


@jax.jit
def evaluate(family, x):
    family = family.astype(float)
    level = family.to_level(x)
    return family.log_pdf(x), jnp.exp(levels.log_cdf(level)), family.from_level(level)


def assert_reads_as(source, x, log_pdf):
    found = evaluate(as_family(source), x)
    for mine, theirs in zip(found, (log_pdf, P, x), strict=True):
        assert_allclose(mine, theirs, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("name", _BUILDERS)
def test_scipys_frozen_distributions(name):
    family = getattr(stats, name)
    shapes = [2, 3.5][: family.numargs]
    for law in (family(*shapes, 0.5, scale=3), family(*shapes, scale=2)):
        assert_reads_as(law, law.ppf(P), law.logpdf(law.ppf(P)))


@pytest.mark.parametrize(
    "law",
    [
        stats.Normal(),
        1 - 2 * stats.Normal(mu=3, sigma=2),
        stats.Uniform(a=1, b=4),
        3 * stats.make_distribution(stats.weibull_min)(c=2.5),
        stats.truncate(stats.Logistic() + 1, lb=2, ub=5),
    ],
    ids=["standard", "mirrored", "uniform", "made", "truncated"],
)
def test_scipys_distribution_objects(law):
    assert_reads_as(law, law.icdf(P), law.logpdf(law.icdf(P)))


def test_a_subclass_that_borrows_a_name_has_its_own_law():
    class Other(type(stats.logistic)):
        pass

    found = oc.marginal_cdf(Other(name="norm")(), [[2.0]])
    assert_allclose(found, [[stats.logistic.cdf(2)]], atol=1e-6)


@pytest.mark.parametrize(
    "law",
    [
        *(kind(0.2, 3) for kind in (nd.Normal, nd.LogNormal, nd.Cauchy, nd.Gumbel, nd.Logistic)),
        *(kind(0.2, 3) for kind in (nd.Laplace, nd.Weibull, nd.Pareto, nd.Uniform, nd.Gamma)),
        *(kind(0.2, 3) for kind in (nd.InverseGamma, nd.Beta, nd.BetaProportion)),
        *(kind(3.0) for kind in (nd.Exponential, nd.HalfNormal, nd.HalfCauchy, nd.Chi2)),
        nd.StudentT(3, 1, 2),
        nd.TruncatedNormal(1, 2, low=0),
        nd.TruncatedNormal(1, 2, low=0, high=2),
        nd.TruncatedCauchy(1, 2, high=2),
        nd.TruncatedDistribution(nd.Laplace(1, 2), low=0, high=2),
        nd.TruncatedGamma(2, 3, low=0.1),
        nd.TruncatedGamma(2, 3, low=0.1, high=1),
        nd.FoldedDistribution(nd.StudentT(3, 0, 2)),
        nd.TransformedDistribution(nd.Exponential(2.0), nd.transforms.AffineTransform(1, -3)),
    ],
    ids=lambda law: type(law).__name__,
)
def test_numpyros_distributions(law):
    x = jnp.array([0.3, 0.8])
    assert_allclose(jax.jit(lambda f: f.log_pdf(x))(as_family(law)), law.log_prob(x), rtol=1e-6)


@pytest.mark.parametrize("method", ["direct", pytest.param("cftp", marks=pytest.mark.slow)])
def test_draws_from_three_libraries(key, method):
    components = [
        stats.expon(-1, 2),
        nd.TruncatedCauchy(np.float64(0), 1, low=-2, high=3),
        tfd.Laplace(np.float64(1), 1),
    ]

    class Cut:
        def rvs(self, n, random_state):
            return np.tan(random_state.uniform(*np.arctan([-2, 3]), n))

    check = rejection(components[0], Cut(), stats.laplace(1))
    check(np.asarray(oc.sample(key, components, 20_000, method=method)))


@pytest.mark.extended
def test_a_truncation_far_in_a_tail():
    laws = nd.TruncatedDistribution(nd.Laplace(0, np.array([0.5, 1])), low=900.0)
    assert_allclose(oc.log_normalizer(laws), np.log(2 / 3), atol=1e-6)


def mixture(loc):
    weights = tfd.Categorical(jnp.zeros(2))
    return tfd.MixtureSameFamily(weights, tfd.Normal(loc[:, None] + jnp.array([-1, 1]), 1))


@pytest.mark.slow
def test_tfp_laws_whose_support_is_hard_to_find():
    first, second = stats.invgauss(1 / 2, 0, 2), stats.invgauss(2 / 3, 0, 3)
    found = oc.log_normalizer(tfd.InverseGaussian(np.array([1.0, 2]), np.array([2.0, 3])))
    assert_allclose(np.exp(found), second.expect(first.cdf), rtol=1e-6)
    found = oc.log_normalizer(tfb.Exp()(mixture(jnp.array([0.0, 1]))))
    assert_allclose(np.exp(found), special.ndtr(np.array([-1, 1, 1, 3]) / 2**0.5).mean(), rtol=1e-6)


class Own(NamedTuple):
    loc: Any

    def cdf(self, x):
        return jax.nn.sigmoid(x - self.loc)


ONES, GRID = jnp.ones(2), jnp.linspace(-3, 4, 30)
WAYS = {
    "family": lambda p: tfd.Normal(p, 1),
    "unlisted_parameter": lambda p: tfd.SinhArcsinh(p, ONES, 0 * ONES, ONES),
    "whole_batch": lambda p: tfd.BatchReshape(tfd.Normal(p[None], 1), [2]),
    "own": Own,
    "tabulated": lambda p: oc.Tabulated(GRID, jnp.exp(-((GRID - p[:, None]) ** 2))),
    "truncated": lambda p: nd.TruncatedCauchy(p, 1, low=p - 2),
    "moving_grid": lambda p: oc.Tabulated(GRID[::6] + p[:, None], jnp.arange(1.0, 6)),
    "broadcast": lambda p: [tfd.BatchBroadcast(tfd.Laplace(p[0], 1), [2]), tfd.Normal(p[1], 1)],
    "bijector": lambda p: tfb.RayleighCDF(jnp.exp(p)),
    "image": lambda p: tfb.Exp()(tfb.Shift(p)(tfd.Normal(0 * ONES, 1))),
    "mixture": mixture,
    "inner_law": lambda p: tfd.SinhArcsinh(0 * ONES, 1, distribution=tfd.Logistic(p, 1)),
    "log_rate": lambda p: tfd.Gamma(2 * ONES, log_rate=p),
    "numpyro": lambda p: nd.Beta(jnp.exp(p), 2),
    "folded": lambda p: nd.FoldedDistribution(nd.StudentT(3 + p, 0, jnp.exp(p))),
    "affine": lambda p: nd.TransformedDistribution(
        nd.Exponential(ONES), nd.transforms.AffineTransform(p, -jnp.exp(p))
    ),
    "beside_scipy": lambda p: [tfd.Normal(p, 1), stats.gumbel_l(1, 2)],
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    WAYS,
)
def test_gradients_match_finite_differences(name):
    function = jax.jit(jax.value_and_grad(lambda p: oc.log_normalizer(WAYS[name](p))))
    for p in np.random.default_rng(0).normal(0, 0.5, (3, 2)):
        # The fourth-order rule allows steps large enough to swamp the quadrature's own error.
        values = [[function(p + k * d)[0] for k in (-2, -1, 1, 2)] for d in 0.01 * np.eye(2)]
        assert_allclose(function(p)[1], np.dot(values, [1, -8, 8, -1]) / 0.12, atol=1e-4)
    if name == "unlisted_parameter":
        assert_allclose(function(np.array([0.0, 1]))[1], [-0.289, 0.289], atol=5e-4)


def closed_over(p):
    class Hiding(NamedTuple):
        unused: Any

        def cdf(self, x):
            return jax.nn.sigmoid(x - p[0])

    return [Hiding(ONES[0]), tfd.Normal(ONES[0], 1)]


def inline(p):
    shift = tfb.Inline(
        lambda x: x + p,
        lambda y: y - p,
        inverse_log_det_jacobian_fn=jnp.zeros_like,
        is_increasing=True,
        forward_min_event_ndims=0,
    )
    return shift(tfd.Normal(ONES, 1))


@pytest.mark.parametrize("build", [closed_over, inline])
@pytest.mark.parametrize("outer", [jax.grad, lambda f: jax.grad(jax.jit(f))], ids=["grad", "jit"])
def test_a_gradient_in_a_hidden_value_is_refused(build, outer):
    with pytest.raises(TypeError, match="not among its pytree's leaves"):
        jax.eval_shape(outer(lambda p: oc.log_normalizer(build(p))), ONES)
