"""`ocnid_numpyro.Ordered` under Predictive and NUTS."""

import contextlib

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as nd
import pytest
from laws import ANSWERS, THETA, Z_LIMIT, exponential_gaps, exponential_log_z
from numpy.testing import assert_allclose
from numpyro.contrib.control_flow import scan
from numpyro.diagnostics import effective_sample_size
from numpyro.distributions.transforms import IdentityTransform
from numpyro.handlers import reparam
from numpyro.infer import MCMC, NUTS, SVI, Predictive, Trace_ELBO
from numpyro.infer.autoguide import AutoDelta, AutoDiagonalNormal, AutoNormal
from numpyro.infer.reparam import UnitJacobianReparam
from numpyro.infer.util import initialize_model, log_density
from numpyro.optim import Adam
from ocnid_numpyro import Ordered
from scipy import stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc


def test_an_unknown_family_is_refused():
    with pytest.raises(TypeError, match="Levy cannot be a component"):
        Ordered(nd.Levy(0, jnp.ones(2)))


def test_predictive_draws_and_density(key):
    law = Ordered([nd.Exponential(THETA[:3]), tfd.Exponential(THETA[3])])
    draws = Predictive(lambda: numpyro.sample("x", law), num_samples=2000)(key)["x"]
    exponential_gaps(THETA)(np.asarray(draws))
    exact = np.sum(np.log(THETA) - THETA * draws, axis=1) - exponential_log_z(THETA)
    assert_allclose(jax.jit(lambda law: law.log_prob(draws))(law), exact, atol=1e-8)
    assert law.support(jnp.stack([draws[0], draws[0, ::-1], draws[0] - 9])).tolist() == [
        True,
        False,
        False,
    ]
    assert Ordered(nd.Exponential(1.0).expand([2, 3])).shape() == (2, 3)


@pytest.mark.optimised
@pytest.mark.slow
def test_nuts_with_a_hyperparameter(key):
    """With no data the rate keeps its prior. Without log Z the mean of its log would be 0.41."""

    def model():
        rate = numpyro.sample("rate", nd.LogNormal())
        numpyro.sample("x", Ordered(nd.Exponential(jnp.stack([1.0, rate])), decreasing=True))

    mcmc = MCMC(NUTS(model), num_warmup=200, num_samples=1500, progress_bar=False)
    mcmc.run(key)
    draws = mcmc.get_samples()
    # The smaller coordinate is exponential with the sum of the rates.
    for unit in (np.log(draws["rate"]), draws["x"][:, 1] * (1 + draws["rate"]) - 1):
        assert (
            abs(unit.mean())
            < Z_LIMIT / np.sqrt(effective_sample_size(np.asarray(unit)[None]))
            < 0.41
        )


def under_a_latent_top(wrap=lambda law: law):
    top = numpyro.sample("top", nd.LogNormal())
    numpyro.sample("x", wrap(Ordered(nd.Uniform(jnp.zeros(3), top))))


@pytest.mark.optimised
@pytest.mark.slow
def test_nuts_with_a_support_that_depends_on_a_latent(key):
    mcmc = MCMC(NUTS(under_a_latent_top), num_warmup=200, num_samples=2000, progress_bar=False)
    mcmc.run(key)
    x, top = (np.asarray(mcmc.get_samples()[name]) for name in ("x", "top"))
    assert np.all(x[:, -1] < top)
    error = x.std(0) / np.sqrt(effective_sample_size(x[None]))
    assert np.all(np.abs(x.mean(0) - np.exp(0.5) * np.arange(1, 4) / 4) < Z_LIMIT * error)


@pytest.mark.extended
@pytest.mark.parametrize(
    "wrap",
    [
        lambda law: law.expand([2]),
        lambda law: law.expand([2]).to_event(1),
        lambda law: law.expand([2]).mask(np.array([True, False])).to_event().expand([4]),
    ],
    ids=["expanded", "as_one_event", "masked"],
)
def test_a_wrapped_support_follows_the_latent_too(key, wrap):
    info = initialize_model(key, lambda: under_a_latent_top(wrap))
    point = jax.tree.map(jnp.zeros_like, info.param_info.z) | {"top": jnp.log(8.0)}
    assert np.allclose(info.postprocess_fn(point)["x"], [4, 6, 7])


@pytest.mark.extended
@pytest.mark.parametrize("guide", [AutoNormal, AutoDiagonalNormal, AutoDelta])
def test_a_guide_that_would_keep_an_old_support_is_refused(key, guide):
    svi = SVI(under_a_latent_top, guide(under_a_latent_top), Adam(0.01), Trace_ELBO())
    with pytest.raises(ValueError, match=r"automatic guide keeps.*UnitJacobianReparam"):
        svi.run(key, 2, progress_bar=False)


def above_an_end_that_starts_at_zero():
    x = numpyro.sample("x", Ordered(nd.TruncatedNormal(jnp.zeros(2), low=numpyro.param("a", 0.0))))
    numpyro.sample("y", nd.Normal(x, 0.1), obs=jnp.array([-2.0, -1]))


def under_the_tops_of_a_subsample():
    with numpyro.plate("rows", 6, subsample_size=2) as rows:
        numpyro.sample("x", Ordered(nd.Uniform(jnp.zeros(2), 1.0 + rows[:, None])))


@pytest.mark.extended
@pytest.mark.parametrize(
    ("model", "wrap"),
    [
        (above_an_end_that_starts_at_zero, lambda fit: fit),
        (under_the_tops_of_a_subsample, lambda fit: fit),
        (under_a_latent_top, jax.jit),
    ],
)
def test_an_old_support_that_shows_only_in_the_values_gives_nan(key, model, wrap):
    svi = SVI(model, AutoNormal(model), Adam(0.05), Trace_ELBO())
    fit = wrap(lambda key: svi.run(key, 10, progress_bar=False).params)(key)
    assert np.isnan(fit["x_auto_loc"]).any()


@pytest.mark.extended
def test_a_guide_takes_an_end_at_zero_that_is_only_scaled(key):
    def model():
        numpyro.sample(
            "x", Ordered(nd.HalfNormal(numpyro.sample("s", nd.LogNormal()) * np.ones(2)))
        )

    svi = SVI(model, AutoNormal(model), Adam(0.05), Trace_ELBO())
    assert np.isfinite(svi.run(key, 5, progress_bar=False).losses).all()


@pytest.mark.slow
def test_a_guide_takes_a_support_that_stays(key):
    def model():
        centre = numpyro.sample("centre", nd.Normal())
        numpyro.sample("x", Ordered(nd.TruncatedNormal(centre + jnp.zeros(2), low=1.0)))

    svi = SVI(model, AutoNormal(model), Adam(0.01), Trace_ELBO())
    assert np.isfinite(svi.run(key, 2, progress_bar=False).losses).all()


@pytest.mark.optimised
@pytest.mark.slow
def test_svi_on_the_unconstrained_site(key):
    """Each coordinate is a beta share of the room left, so a logit-normal guide fits closely."""
    model = reparam(under_a_latent_top, {"x": UnitJacobianReparam(IdentityTransform())})
    guide = AutoNormal(model)
    fit = SVI(model, guide, Adam(lambda t: 0.05 / (1 + t / 50)), Trace_ELBO(16)).run(
        key, 1500, progress_bar=False
    )
    x = guide.sample_posterior(key, fit.params, sample_shape=(40_000,))["x"]
    assert_allclose(x.mean(0), [0.412, 0.824, 1.237], rtol=0.1)


@pytest.mark.parametrize("library", [tfd, nd], ids=["tfp", "numpyro"])
@pytest.mark.parametrize("plate", [1, 2])
def test_scan(library, plate):
    scales, x = np.array([0.5, 1, 3]), np.array([[0.0, 1, 2], [-1, 0, 1.5], [-3, 2, 5]])

    def step(_, inputs):
        law = Ordered(library.Normal(jnp.arange(3.0), inputs[0]))
        with numpyro.plate("copies", plate) if plate > 1 else contextlib.nullcontext():
            return None, numpyro.sample("x", law, obs=inputs[1])

    found, _ = log_density(lambda: scan(step, None, (scales, x)), (), {}, {})
    assert found / plate == pytest.approx(-9.581, abs=5e-4)


@pytest.mark.optimised
@pytest.mark.slow
def test_nuts_on_a_partial_order(key):
    answer = ANSWERS["diamond"]
    components = nd.Normal(jnp.array([1.0, 0, 2, -1]), jnp.array([1, 0.5, 2, 1]))
    law = Ordered(components, order=oc.Order(answer["pairs"], 4))
    mcmc = MCMC(
        NUTS(lambda: numpyro.sample("x", law)), num_warmup=300, num_samples=2000, progress_bar=False
    )
    mcmc.run(key)
    x = np.asarray(mcmc.get_samples()["x"])
    error = x.std(0) / np.sqrt(effective_sample_size(x[None]))
    assert np.all(np.abs(x.mean(0) - answer["mean"]) < Z_LIMIT * error)


@pytest.mark.slow
def test_nuts_with_numbers(key):
    law = Ordered(nd.Exponential(THETA), order=oc.Order.parse("3 < a < b < c < d", [*"abcd"]))
    mcmc = MCMC(
        NUTS(lambda: numpyro.sample("x", law)), num_warmup=300, num_samples=2000, progress_bar=False
    )
    mcmc.run(key)
    gaps = np.diff(mcmc.get_samples()["x"], prepend=3) * np.cumsum(THETA[::-1])[::-1]
    assert np.all(abs(gaps.mean(0) - 1) < Z_LIMIT / effective_sample_size(gaps[None]) ** 0.5)


@pytest.mark.slow
def test_discrete_components(key):
    def model(x=None):
        rate = numpyro.sample("rate", nd.LogNormal(1, 0.5))
        numpyro.sample("x", Ordered(nd.Poisson(rate * jnp.ones(2)), validate_args=True), obs=x)

    draws = Predictive(model, num_samples=100)(key)["x"]
    assert np.all(draws % 1 == 0) and np.all(np.diff(draws) >= 1)
    mcmc = MCMC(NUTS(model), num_warmup=200, num_samples=1000, progress_bar=False)
    mcmc.run(key, np.array([0, 1]))
    found, r = np.asarray(mcmc.get_samples()["rate"]), np.linspace(0.01, 15, 3000)
    weights = stats.lognorm.pdf(r, 0.5, scale=np.e) * r * np.exp(-2 * r) / stats.skellam.sf(0, r, r)
    error = found.std() / effective_sample_size(found[None]) ** 0.5
    assert abs(found.mean() - weights @ r / weights.sum()) < Z_LIMIT * error
