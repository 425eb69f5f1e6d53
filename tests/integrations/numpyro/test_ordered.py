"""`ocnid_numpyro.Ordered` under Predictive and NUTS."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as nd
import pytest
from laws import THETA, Z_LIMIT, exponential_gaps, exponential_log_z
from numpy.testing import assert_allclose
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS, Predictive
from ocnid_numpyro import Ordered
from ocnid_numpyro._components import convert
from tensorflow_probability.substrates.jax import distributions as tfd


@pytest.mark.parametrize(
    "law",
    [
        *(kind(0.2, 3) for kind in (nd.Normal, nd.LogNormal, nd.Cauchy, nd.Gumbel, nd.Logistic)),
        *(kind(0.2, 3) for kind in (nd.Laplace, nd.Weibull, nd.Pareto, nd.Uniform, nd.Gamma)),
        *(kind(0.2, 3) for kind in (nd.InverseGamma, nd.Beta)),
        *(kind(3.0) for kind in (nd.Exponential, nd.HalfNormal, nd.HalfCauchy, nd.Chi2)),
        nd.StudentT(3, 1, 2),
        nd.TruncatedNormal(1, 2, low=0),
        nd.TruncatedNormal(1, 2, low=0, high=2),
    ],
    ids=lambda law: type(law).__name__,
)
def test_each_family_is_read_rightly(law):
    x = jnp.array([0.3, 0.8])
    assert_allclose(convert(law).log_pdf(x), law.log_prob(x), rtol=1e-6)


def test_an_unknown_family_is_refused():
    with pytest.raises(TypeError, match="Poisson cannot be a component"):
        Ordered(nd.Poisson(jnp.ones(2)))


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
