"""Orders, rankings and missing values once PyTensor has converted them to Numba or JAX."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from laws import ALPHA, ANSWERS, THETA, Z_LIMIT, exponential_gaps
from numpy.testing import assert_allclose
from ocnid_pymc import Ordered, Ranking
from scipy import special, stats

import ocnid_jax as oc

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("python_operators")]


@pytest.mark.parametrize("mode", ["NUMBA", "JAX"])
def test_forward_draws(mode):
    skill, n = np.array([0.3, -0.5, 1]), 20_000
    ordered = Ordered.dist(pm.Exponential.dist(THETA), size=n)
    ranking = Ranking.dist(pm.Gumbel.dist(skill, 1), shape=(n, 1))
    x, winners = pm.draw([ordered, ranking], random_seed=0, mode=mode)
    exponential_gaps(THETA)(np.asarray(x))
    assert stats.chisquare(np.bincount(winners[:, 0]), n * special.softmax(skill)).pvalue > ALPHA


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
@pytest.mark.parametrize("sampler", ["nutpie", "numpyro"])
def test_three_independent_parts_of_one_model(sampler):
    grid = ANSWERS["dose_grid"]
    with pm.Model():
        risk = Ordered("risk", pm.Beta.dist(1, 1), order=oc.Order.grid((3, 3)))
        pm.Binomial("toxic", grid["treated"], risk, observed=grid["toxic"])
        Ordered("y", pm.Normal.dist(), observed=np.array([2, np.nan, 3]))
        lead = pm.Normal("lead")
        Ranking("r", pm.Normal.dist(lead * np.array([1, 0]), 1), observed=[[0, 1]])
        trace = pm.sample(tune=500, cores=1, chains=2, nuts_sampler=sampler, random_seed=0)
    assert not trace.sample_stats["diverging"].any()
    for name, exact in [
        ("risk", grid["mean"]),
        ("y_unobserved", stats.truncnorm.mean(2, 3)),
        ("lead", stats.skewnorm.mean(0.5**0.5)),
    ]:
        x = np.atleast_3d(trace.posterior[name].values)
        errors = [c.std() / np.sqrt(az.ess(c, method="mean")) for c in np.moveaxis(x, 2, 0)]
        assert_allclose((x.mean((0, 1)) - exact) / errors, 0, atol=Z_LIMIT)
