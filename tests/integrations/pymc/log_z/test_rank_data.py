"""`RankData` in PyMC, against Plackett-Luce over linear extensions and SciPy."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from laws import LOG_WORTH, SHOWN, differences, shown_data, shown_terms
from numpy.testing import assert_allclose
from ocnid_pymc import Ranking
from scipy import special

import ocnid_jax as oc

pytestmark = pytest.mark.usefixtures("python_operators")
SHIFTS = np.random.default_rng(0).normal(size=(len(SHOWN), 6))


def gumbels(shift, has_one_scale):
    with pm.Model() as model:
        p = pm.Flat("p", shape=7)
        scale = p[6] if has_one_scale else p[[6] * 6]
        Ranking("r", pm.Gumbel.dist(p[:6] + shift, scale), observed=shown_data())
    return model


@pytest.mark.parametrize("has_one_scale", [True, False], ids=["closed form", "quadrature"])
@pytest.mark.parametrize("shift", [0, SHIFTS], ids=["shared", "by row"])
@pytest.mark.parametrize(
    "mode", [None, *(pytest.param(mode, marks=pytest.mark.slow) for mode in ("NUMBA", "JAX"))]
)
def test_gumbel_noise_with_its_gradient(has_one_scale, shift, mode):
    def exact(p):
        return shown_terms((p[:6] + shift) / p[6])

    model, p = gumbels(shift, has_one_scale), np.append(LOG_WORTH, 0.8)
    outputs = [*model.logp([model["r"]], sum=False), model.dlogp()]
    terms, gradient = pm.compile(model.value_vars, outputs, mode=mode)(p)
    assert_allclose(terms, exact(p), atol=1e-6)
    assert_allclose(gradient, differences(lambda p: exact(p).sum(), p), atol=1e-5)


def test_normal_pairs_of_many_items():
    winners, losers = np.array([[0, 7, 3, 0], [5, 2, 7, 5]])

    def exact(p):
        width = np.hypot(np.exp(p[winners] / 99), np.exp(p[losers] / 99))
        return special.log_ndtr((p[winners] - p[losers]) / width).sum()

    with pm.Model() as model:
        p = pm.Flat("p", shape=8)
        data = oc.RankData.from_pairs(winners, losers, items=range(8))
        Ranking("r", pm.Normal.dist(p, pt.exp(p / 99)), observed=data)
    at = np.array([0.3, 0, 70, 1, 0, -1, 0, 0.2])
    assert_allclose(model.compile_logp()({"p": at}), exact(at))
    assert_allclose(model.compile_dlogp()({"p": at}), differences(exact, at), atol=1e-6)


@pytest.mark.extended
def test_the_pointwise_log_likelihood_and_predictive_draws():
    data = shown_data()[1:4]
    with pm.Model(coords={"item": data.items, "judge": data.events}):
        skill = pm.Normal("skill", LOG_WORTH, 1e-9, dims="item")
        Ranking("r", pm.Gumbel.dist(skill, 1), observed=data, dims=("judge", "item"))
        trace = pm.sample(5, tune=0, chains=1, step=pm.Metropolis(), random_seed=0)
        pm.compute_log_likelihood(trace, progressbar=False)
        draws = pm.sample_posterior_predictive(trace, random_seed=0).posterior_predictive["r"]
    assert_allclose(trace.log_likelihood["r"][0, 0], shown_terms(LOG_WORTH)[1:4], atol=1e-6)
    assert sorted(draws.values[0, 0, 0]) == [-1, -1, 0, 1, 2, 4]


def test_bad_input():
    with pm.Model(), pytest.raises(ValueError, match="6 items, but there are 5 components"):
        Ranking("r", pm.Normal.dist(np.zeros(5)), observed=shown_data())
    with pytest.raises(ValueError, match="only at those data"):
        pm.logp(gumbels(0, True)["r"], np.tile(range(6), (len(SHOWN), 1)))
