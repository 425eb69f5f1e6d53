"""Simulation-based calibration of the step on isotonic means."""

import numpy as np
import pymc as pm
import pytest
from calibration import assert_calibrated
from ocnid_pymc import Ordered, OrderedStep
from scipy import stats

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("python_operators")]

GROUP, NOISE = np.repeat(np.arange(3), 2), stats.lognorm(0.3)
ERRORS = {
    "an exact conditional": (pm.Normal, stats.norm),
    "a stand-in": (pm.Laplace, stats.laplace),
}


@pytest.mark.parametrize("name", ERRORS)
def test_the_truth_ranks_uniformly_among_the_draws(name):
    likelihood, errors = ERRORS[name]
    with pm.Model() as model:
        x, sigma = Ordered("x", pm.Normal.dist(0, 2), shape=3), pm.LogNormal("sigma", 0, 0.3)
        likelihood("y", x[GROUP], sigma, observed=pm.Data("data", np.zeros(6)))
        step = pm.CompoundStep([OrderedStep([x]), pm.Slice([sigma])])

    def prior(rng, n):
        return np.sort(rng.normal(0, 2, (n, 3))), NOISE.rvs(n, random_state=rng)

    def law(x, sigma):
        return errors(x[:, GROUP], sigma[:, None])

    least = assert_calibrated(model, step, [x, sigma], prior, law, thin=5)
    assert (least > 1 - 1e-6) == (errors is stats.norm)
