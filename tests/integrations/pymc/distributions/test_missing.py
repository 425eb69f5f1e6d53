"""Predictive draws of an `Ordered` variable with missing values, against plain rejection."""

import numpy as np
import pymc as pm
import pytest
from laws import assert_same_law
from ocnid_pymc import Ordered

import ocnid_jax as oc

pytestmark = [
    pytest.mark.usefixtures("python_operators"),
    pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning"),
]

NAN, OFFSETS = np.nan, np.array([0.5, 0, 0.2])
DATA = np.array([[0, NAN, 0.2], [NAN, NAN, NAN], [NAN, 3, NAN], [0, 1, 2]])
CASES = {
    "chain": ({}, DATA, [(0, 1), (1, 2)]),
    "decreasing": ({"decreasing": True}, -DATA, [(1, 0), (2, 1)]),
    "vee": ({"order": oc.Order([(0, 2), (1, 2)], 3)}, DATA, [(0, 2), (1, 2)]),
    "no transform": ({"default_transform": None}, DATA, [(0, 1), (1, 2)]),
}
EXTENDED = [pytest.param(name, marks=pytest.mark.extended) for name in CASES]


def model_of(name, copies=1):
    options, data, _ = CASES[name]
    with pm.Model() as model:
        law = pm.Normal.dist(pm.Normal("mu") + OFFSETS, 1)
        y = Ordered("y", law, observed=np.tile(data, (copies, 1)), **options)
        pm.Normal("echo", y, 1e-12, observed=np.zeros((4 * copies, 3)))
    return model


def assert_law(y, mu, name):
    """Given mu, every row is a new draw, whatever was missing from it."""
    free = np.random.default_rng(0).normal(OFFSETS, 1, (200_000, 3))
    low, high = np.transpose(CASES[name][2])
    errors = (np.asarray(y) - np.asarray(mu)[..., None, None]).reshape(-1, 4, 3)
    assert np.all(errors[..., low] < errors[..., high])
    for row in range(4):
        assert_same_law(errors[:, row], free[(free[:, low] < free[:, high]).all(1)])


@pytest.mark.parametrize("name", ["chain", *EXTENDED[1:]])
def test_posterior_predictive_rows_are_drawn_whole(name):
    with model_of(name, 100) as model:
        imputed = np.ones(np.isnan(DATA).sum() * 100)
        trace = [{"mu": np.array(mu), "y_unobserved": imputed} for mu in np.arange(20.0)]
        options = {"return_inferencedata": False, "progressbar": False, "random_seed": 0}
        found = pm.sample_posterior_predictive(trace, **options)
    assert_law(found["y"], np.arange(20), name)
    observed = ~np.isnan(np.tile(DATA, (100, 1)))
    assert np.array_equal(found["y"][..., observed], found["y_observed"])
    child = pm.sample_posterior_predictive(trace, model.copy(), var_names=["echo"], **options)
    assert_law(child["echo"], np.arange(20), name)


@pytest.mark.parametrize("name", EXTENDED)
def test_prior_predictive_rows(name):
    with model_of(name, 100):
        found = pm.sample_prior_predictive(20, return_inferencedata=False, random_seed=0)
    assert_law(found["y"], found["mu"], name)


@pytest.mark.extended
@pytest.mark.filterwarnings("error::UserWarning:ocnid_pymc")
def test_the_trace_keeps_the_data_and_its_predictions_do_not():
    with model_of("chain"):
        quiet = {"progressbar": False, "random_seed": 0}
        trace = pm.sample(200, tune=0, chains=1, step=pm.Metropolis(), **quiet)
        found = pm.sample_posterior_predictive(trace, **quiet).posterior_predictive
    assert np.all((trace.posterior["y"].values == DATA) | np.isnan(DATA))
    assert_law(found["y"], trace.posterior["mu"], "chain")


@pytest.mark.parametrize("options", [{}, {"default_transform": None}])
def test_a_free_child_of_a_partly_observed_variable_has_a_starting_point(options):
    with pm.Model() as model:
        y = Ordered("y", pm.Normal.dist(), observed=DATA[0], **options)
        pm.Normal("child", y)
        model.set_initval(model["y_unobserved"], np.array([0.1]))
    assert np.isfinite(model.compile_logp()(model.initial_point(random_seed=0)))
