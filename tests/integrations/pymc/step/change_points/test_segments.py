"""The move of change points with their segments' parameters, against exact posteriors."""

import itertools

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from calibration import assert_means
from laws import assert_counts
from numpy.testing import assert_array_equal
from ocnid_pymc import Ordered, OrderedStep
from ocnid_pymc._step.change_points import pools
from ocnid_pymc._step.children import Terms
from scipy import special

from benchmarks.change_points import COAL
from sweep.models import change_points
from sweep.verdicts import WRONG


@pytest.mark.parametrize("gap", [0, 1])
def test_a_draw_among_pools_has_the_enumerated_law(gap):
    rng, cells, gaps = np.random.default_rng(0), 5, [1, gap, 1]
    masses, base, sums = (rng.normal(0, 0.5, s) for s in [(3, cells), (3, 2), (3, 2, cells)])
    logs = np.full((cells, cells, 2, 2, 2), -np.inf)
    for a, b, *chosen in np.ndindex(logs.shape):
        if np.all(np.diff(ends := [0, a, b, cells - 1]) >= gaps):
            logs[a, b, *chosen] = sum(
                base[s, j] + sums[s, j, ends[s + 1]] - sums[s, j, ends[s]] + masses[s, ends[s + 1]]
                for s, j in enumerate(chosen)
            )
    draws = (pools.draw(masses, gaps, base, sums, rng) for _ in range(3000))
    assert_counts(np.array([[*ends[:2], *chosen] for ends, chosen in draws]), np.exp(logs))


@pytest.mark.usefixtures("python_operators")
def test_terms_without_the_parameters_are_read_for_each_pool_value():
    rate, other = pt.vectors("rate", "other")
    terms = Terms([other], rate, [2 * rate, other + 1])
    many, given = np.arange(8.0).reshape(4, 2), np.arange(4.0)
    assert_array_equal(
        terms.terms(many, {"other": given}), np.hstack([2 * many, np.tile(given + 1, (4, 1))])
    )


def coal_mines():
    x = Ordered("x", pm.DiscreteUniform.dist(1, len(COAL) - 1), shape=3)
    rate = pm.Gamma("rate", 2, 1, shape=4)
    pm.Poisson("y", rate[(np.arange(len(COAL))[:, None] >= x).sum(1)], observed=COAL)
    return x


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"cores": 1}, {"cores": 2, "mp_ctx": "spawn"}], ids=str)
def test_weak_changes_mix_well_and_have_the_exact_posterior(options):
    with pm.Model():
        coal_mines()
        trace = pm.sample(1000, tune=600, chains=2, random_seed=0, progressbar=False, **options)
    x = np.array(list(itertools.combinations(range(1, len(COAL)), 3)))
    ends = np.pad(x, ((0, 0), (1, 1)), constant_values=(0, len(COAL)))
    shapes, rates = 2 + np.diff(np.append(0, COAL.cumsum())[ends]), 1 + np.diff(ends)
    weights = special.softmax((special.gammaln(shapes) - shapes * np.log(rates)).sum(1))

    def summaries(x, rate):
        return np.concatenate([x, x <= 45, np.diff(x) < 5, rate, rate[..., 1:] * x], -1)

    found = summaries(*(trace.posterior[name].values for name in ("x", "rate")))
    assert_means(found, weights @ summaries(x, shapes / rates))
    # Drawing the change points and the rates in turn gives about 100.
    assert min(az.ess(trace, var_names=["x"])["x"].values) > 500


@pytest.mark.extended
@pytest.mark.usefixtures("python_operators")
def test_parameters_move_only_if_another_step_moved_them_in_tuning():
    with pm.Model() as model:
        step, point = OrderedStep([coal_mines()], rng=0), model.initial_point()
    rng, start = np.random.default_rng(0), point["rate_log__"]
    for _ in range(12):
        point = step.step(point)[0]
    assert_array_equal(point["rate_log__"], start)

    for _ in range(12):
        step.step(point | {"rate_log__": rng.normal(0.5, 0.5, 4)})
    step.tune = False
    state, moved = step.sampling_state, step.step(point)[0]["rate_log__"]
    assert np.any(moved != start)
    step.set_rng(1)
    assert_array_equal(step.step(point)[0]["rate_log__"], start)
    step.sampling_state = state
    assert_array_equal(step.step(point)[0]["rate_log__"], moved)


@pytest.mark.slow
def test_the_sweep_catches_pools_whose_density_is_left_out(monkeypatch):
    def without_density(*given, fill=pools.fill):
        values, logs, places = fill(*given)
        return values, 0 * logs, places

    monkeypatch.setattr(pools, "fill", without_density)
    series = change_points.Series.draw("change-points", 0, 0)
    assert change_points.ROUTES["step"](series).word == WRONG
