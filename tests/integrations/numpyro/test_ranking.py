"""`ocnid_numpyro.Ranking` through NumPyro's own entry points. The docs run it under NUTS."""

import contextlib

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as nd
import pytest
from laws import ALPHA, LOG_WORTH, shown_data, shown_terms
from numpy.testing import assert_allclose
from numpyro.contrib.control_flow import scan
from numpyro.infer import Predictive, log_likelihood
from numpyro.infer.util import log_density
from ocnid_numpyro import Ranking
from scipy import special, stats

SKILLS = jnp.array([0.0, 1, -1])


def model(winners=None):
    skill = numpyro.sample("skill", nd.Delta(SKILLS, event_dim=1))
    with numpyro.plate("races", 4):
        numpyro.sample("ranking", Ranking(nd.Gumbel(skill, 1)), obs=winners)


def test_predictive_draws_and_pointwise_log_likelihood(key):
    draws = Predictive(model, num_samples=2000)(key)["ranking"]
    assert draws.shape == (2000, 4, 3)
    counts = np.bincount(draws[..., 0].ravel())
    assert stats.chisquare(counts, 8000 * special.softmax(SKILLS)).pvalue > ALPHA
    winners = np.array([[1, -1, -1], [0, -1, -1], [2, -1, -1], [1, -1, -1]])
    found = log_likelihood(model, {"skill": jnp.stack([SKILLS, -SKILLS])}, winners)["ranking"]
    assert_allclose(found, special.log_softmax([SKILLS, -SKILLS], 1)[:, winners[:, 0]], atol=1e-7)


def test_scan():
    def step(_, inputs):
        return None, numpyro.sample("r", Ranking(nd.Normal(SKILLS[:2], inputs[0])), obs=inputs[1])

    scales, rankings = np.array([0.5, 2]), np.array([[1, 0], [0, 1]])
    found, _ = log_density(lambda: scan(step, None, (scales, rankings)), (), {}, {})
    assert_allclose(found, special.log_ndtr(np.array([1, -1]) / scales / 2**0.5).sum(), atol=1e-7)


@pytest.mark.parametrize("in_plate", [False, True])
def test_rank_data_has_a_term_for_each_row(in_plate):
    def model(data):
        skill = numpyro.sample("skill", nd.Delta(LOG_WORTH, event_dim=1))
        with numpyro.plate("judges", len(data)) if in_plate else contextlib.nullcontext():
            numpyro.sample("r", Ranking(nd.Gumbel(skill, 1), validate_args=True), obs=data)

    found = log_likelihood(model, {"skill": np.stack([LOG_WORTH, -LOG_WORTH])}, shown_data())
    assert_allclose(found["r"], [shown_terms(LOG_WORTH), shown_terms(-LOG_WORTH)])
    total, _ = log_density(model, (shown_data(),), {}, {"skill": LOG_WORTH})
    assert_allclose(total, shown_terms(LOG_WORTH).sum())
