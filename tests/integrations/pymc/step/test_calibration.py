"""Simulation-based calibration (Talts et al., 2018): the truth's rank among draws is uniform."""

import numpy as np
import pymc as pm
import pytest
from laws import ALPHA
from ocnid_pymc import Ordered, OrderedStep
from scipy import stats

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("python_operators")]

REPLICATIONS, KEPT, THIN, TUNE = 200, 9, 5, 20
GROUP, NOISE = np.repeat(np.arange(3), 2), stats.lognorm(0.3)
ERRORS = {
    "an exact conditional": (pm.Normal, stats.norm),
    "a stand-in": (pm.Laplace, stats.laplace),
}


def summaries(x, sigma, y, errors):
    """The last is the likelihood, which alone would see a chain that ignores y."""
    fit = errors.logpdf(y, x[:, GROUP], sigma[:, None]).sum(1)
    return np.column_stack([x, np.diff(x), sigma, fit])


def least_p_value(ranks):
    """Of each summary's ranks: by their counts, and by their mean, which sees a shift sooner."""
    counts = [stats.chisquare(np.bincount(r, minlength=KEPT + 1)).pvalue for r in ranks.T]
    z = (ranks.mean(0) - KEPT / 2) / (stats.randint.std(0, KEPT + 1) / len(ranks) ** 0.5)
    return min(*counts, *(2 * stats.norm.sf(abs(z))))


@pytest.mark.parametrize("name", ERRORS)
def test_the_truth_ranks_uniformly_among_the_draws(name):
    (likelihood, errors), rng = ERRORS[name], np.random.default_rng(0)
    with pm.Model() as model:
        x, sigma = Ordered("x", pm.Normal.dist(0, 2), shape=3), pm.LogNormal("sigma", 0, 0.3)
        likelihood("y", x[GROUP], sigma, observed=pm.Data("data", np.zeros(6)))
        step = pm.CompoundStep([OrderedStep([x]), pm.Slice([sigma])])
    start, ranks, controls, acceptances = model.initial_point(), [], [], []
    values = model.compile_fn(model.replace_rvs_by_values([x, sigma]), inputs=model.value_vars)
    for _ in range(REPLICATIONS):
        truth = np.sort(rng.normal(0, 2, (1, 3))), NOISE.rvs(1, random_state=rng)
        y = errors.rvs(truth[0][0, GROUP], truth[1], random_state=rng)
        model.set_data("data", y)
        point, states = start, []
        begin_chain(step, rng.spawn(1)[0])
        for i in range(TUNE + KEPT * THIN):
            if i == TUNE:
                step.stop_tuning()
            point, [own, *_] = step.step(point)
            states.append(values(point))
            acceptances.append(own["acceptance"])
        draws = list(map(np.array, zip(*states[TUNE + THIN - 1 :: THIN], strict=True)))
        prior = np.sort(rng.normal(0, 2, (KEPT, 3))), draws[1]
        for found, sample in ((ranks, draws), (controls, prior)):
            found.append((summaries(*sample, y, errors) < summaries(*truth, y, errors)).sum(0))
    assert least_p_value(np.array(ranks)) > ALPHA
    assert least_p_value(np.array(controls)) < ALPHA
    assert (np.min(acceptances) > 1 - 1e-6) == (errors is stats.norm)


def begin_chain(step, rng):
    """As `pm.sample` does, which would also compile a start and a trace for each replication."""
    if hasattr(step, "setup_chain"):
        step.setup_chain(rng, TUNE, KEPT * THIN)
    else:
        step.set_rng(rng)
    for method in step.methods:
        method.tune = True
