"""A model that `pm.do`, `pm.observe` or `set_data` has changed is the one written that way."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from laws import ALPHA, Z_LIMIT, exponential_log_z
from numpy.testing import assert_allclose
from ocnid_pymc import Ordered, OrderedStep, Ranking
from scipy import integrate, special, stats

pytestmark = pytest.mark.usefixtures("python_operators")

X = np.array([0.5, 1, 1.5])
QUIET = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 0}


def named(name, value):
    return pm.Deterministic(name, pt.as_tensor(np.asarray(value, float)))


@pytest.mark.parametrize("shared", [True, False])
def test_do_parts_identical_components(shared):
    with pm.Model() as model:
        Ordered("x", pm.Normal.dist(named("mu", np.zeros(3)), pm.Flat("s")), observed=X)
    assert_allclose(model.compile_logp()({"s": 1}), stats.norm.logpdf(X).sum() + np.log(6))
    changed = pm.do(model, {"mu": [2.0, 1, 0]}, make_interventions_shared=shared)
    z = integrate.quad(
        lambda t: stats.norm.pdf(t - 1) * special.ndtr(t - 2) * special.ndtr(-t), -9, 9
    )
    exact = stats.norm.logpdf(X, [2, 1, 0]).sum() - np.log(z[0])
    assert_allclose(changed.compile_logp()({"s": 1}), exact, atol=1e-6)


def test_do_parts_the_members_of_a_list():
    with pm.Model() as model:
        Ordered("x", [pm.Exponential.dist(named(name, 1)) for name in "abc"], observed=X)
    rates = np.array([1, 3.0, 1])
    exact = np.sum(np.log(rates) - rates * X) - exponential_log_z(rates)
    assert_allclose(pm.do(model, {"b": 3.0}).compile_logp()({}), exact, atol=1e-6)


def test_do_moves_a_half_normal_off_zero():
    with pm.Model() as model:
        Ordered("x", pt.random.halfnormal(named("loc", 0), 1), observed=X)
    exact = stats.halfnorm.logpdf(X, 0.25).sum() + np.log(6)
    assert_allclose(pm.do(model, {"loc": 0.25}).compile_logp()({}), exact)


@pytest.mark.extended
@pytest.mark.parametrize("by_step", [False, True])
def test_do_moves_an_end(by_step):
    with pm.Model() as model:
        Ordered("x", pm.Uniform.dist(0, named("top", 1)), shape=3)
    with pm.do(model, {"top": 10.0}) as changed:
        how = {"step": OrderedStep([changed["x"]])} if by_step else {"nuts_sampler": "pymc"}
        x = pm.sample(400, tune=150, chains=1, **how, **QUIET).posterior["x"].values
    exact = stats.beta([1, 2, 3], [3, 2, 1], scale=10)
    sizes = np.array([pm.stats.ess(column, method="mean") for column in np.moveaxis(x, 2, 0)])
    limits = Z_LIMIT * exact.std() / sizes**0.5
    assert np.all(abs(x.mean((0, 1)) - exact.mean()) < limits) and limits.max() < 2


SKILL, RANKINGS = np.array([0.3, -0.5, 1]), np.array([[2, 0, 1], [0, 1, 2], [2, 1, 0], [1, 2, 0]])


def luce(skill):
    """The log probability of the rankings, and its gradient, with a row of skills for each."""
    logp, gradient = 0, np.zeros(3)
    for ranking, own in zip(RANKINGS, np.broadcast_to(skill, (4, 3)), strict=True):
        for place in range(2):
            left = ranking[place:]
            logp += special.log_softmax(own[left])[0]
            gradient[left] += np.eye(len(left))[0] - special.softmax(own[left])
    return logp, gradient


@pytest.mark.parametrize(
    "mode", [None, *(pytest.param(m, marks=pytest.mark.slow) for m in ("NUMBA", "JAX"))]
)
@pytest.mark.parametrize("batch", [(4,), (2, 2)])
def test_one_row_of_data_serves_all_rankings(batch, mode):
    with pm.Model() as model:
        bonus = pm.Data("bonus", np.array([[0.2, 0, -0.4]]))
        noise = pm.Gumbel.dist(pm.Flat("skill", shape=3) + bonus, 1)
        Ranking("r", noise, observed=RANKINGS.reshape(*batch, 3))
    function = model.compile_fn([model.logp(), model.dlogp()], mode=mode)
    for rows in (bonus.get_value(), np.eye(2, 3))[: len(batch)]:
        bonus.set_value(rows)
        logp, gradient = luce(SKILL + np.resize(rows, (4, 3)))
        found = function({"skill": SKILL})
        assert_allclose(found[0], logp, atol=1e-5)
        assert_allclose(found[1], gradient, atol=1e-4)


def test_data_that_shrink_to_one_row():
    with pm.Model() as model:
        noise = pm.Gumbel.dist(pm.Flat("skill", shape=3) + pm.Data("bonus", np.eye(4, 3)), 1)
        Ranking("r", noise, observed=RANKINGS)
        compiled_before = model.compile_dlogp()
        pm.set_data({"bonus": np.ones((1, 3))})
    assert_allclose(model.compile_dlogp()({"skill": SKILL}), luce(SKILL)[1], atol=1e-4)
    with pytest.raises(ValueError, match=r"does not go with|broadcast"):
        compiled_before({"skill": SKILL})


def test_one_number_of_data_can_become_one_for_each_coordinate():
    with pm.Model() as model:
        Ordered("x", pm.Exponential.dist(pm.Data("rates", [[2.0]])), observed=np.stack([X, 2 * X]))
        logp = model.compile_logp()
        for rates in ([2.0], [3.0, 2, 1]):
            pm.set_data({"rates": [rates]})
            full = np.resize(rates, 3)
            exact = 2 * (np.log(full).sum() - exponential_log_z(full)) - 3 * full @ X
            assert_allclose(logp({}), exact, atol=1e-5)
        pm.set_data({"rates": [[1.0, 2]]})
        with pytest.raises(ValueError, match="no longer broadcast"):
            logp({})


@pytest.mark.extended
@pytest.mark.parametrize("cores", [1, 2])
def test_a_step_follows_a_batch_that_grows(cores):
    y = np.array([[0.0, 40], [10, 50], [-30, 20], [5, 25]])
    with pm.Model() as model:
        data = pm.Data("data", y[:1])
        x = Ordered("x", pm.Normal.dist(0, 30), shape=(data.shape[0], 2))
        pm.Normal("y", x, 1, observed=data)
        step = OrderedStep([x])
        step.step(model.initial_point())
        pm.set_data({"data": y})
        trace = pm.sample(300, tune=0, chains=2, cores=cores, step=step, **QUIET)
    # The gaps are 14 sd or more, so the order does not bind.
    z = (trace.posterior["x"].values - y * 900 / 901) * (901 / 900) ** 0.5
    for column in z.reshape(-1, 8).T:
        assert stats.kstest(column, "norm").pvalue > ALPHA


@pytest.mark.slow
def test_a_step_looks_again_at_new_data():
    with pm.Model():
        top, weight = pm.Data("top", [1.0, 1]), pm.Data("weight", 0.0)
        stock = {"transform": pm.distributions.transforms.ordered, "initval": [0.1, 0.5]}
        u, x = pm.Uniform("u", 0, top, shape=2, **stock), Ordered("x", pm.Normal.dist(), shape=2)
        pm.Normal("y", weight * x.sum(), observed=1)
        step = OrderedStep([u, x])
        for data, message in [
            ({"weight": 1.0}, "not a sum of one-coordinate terms in x"),
            ({"weight": 0.0, "top": [9.0, 1]}, "transform of u does not keep it in order"),
        ]:
            pm.set_data(data)
            with pytest.raises(ValueError, match=message):
                pm.sample(5, tune=0, chains=1, step=step, initvals={"u": [0.1, 0.5]}, **QUIET)


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
def test_new_values_around_a_missing_one_need_a_new_model():
    def written(first, last):
        with pm.Model() as model:
            Ordered("y", pm.Normal.dist(), observed=np.array([first, np.nan, last]))
        return model

    changed, start = pm.observe(written(0, 1), {"y_observed": [-2.0, 3]}), np.zeros(1)
    with pytest.raises(ValueError, match="Write the model again with the new data"):
        changed.compile_logp()({"y_unobserved_ordered__": start})
    found = written(-2, 3).compile_logp(jacobian=False)({"y_unobserved_ordered__": start})
    assert_allclose(found, stats.norm.logpdf([-2, 0.5, 3]).sum() + np.log(6))


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
def test_the_jax_samplers_keep_the_checks():
    from pymc.sampling.jax import get_jaxified_logp

    with pm.Model() as missing:
        Ordered("y", pm.Normal.dist(), observed=np.array([0, np.nan, 1]))
    replaced = get_jaxified_logp(pm.observe(missing, {"y_observed": [-2.0, 3]}))
    assert replaced([np.zeros(1)]) == -np.inf < get_jaxified_logp(missing)([np.zeros(1)])
    with pm.Model() as rows:
        mean = pm.Flat("a") + pm.Data("b", [[0.0]])
        Ordered("x", pm.Normal.dist(mean, 1), observed=np.stack([X] * 4))
        logp = rows.compile_logp()
        pm.set_data({"b": [[0.0], [5], [9]]})
    for call in (lambda: logp({"a": 0}), lambda: get_jaxified_logp(rows)):
        with pytest.raises(ValueError, match="no longer broadcast"):
            call()


def test_do_reaches_into_a_potential():
    rates = np.array([3.0, 2, 1])
    exact = np.sum(np.log(rates) - rates * X) - exponential_log_z(rates)
    with pm.Model() as model:
        vector = pm.Exponential.dist(named("r", np.ones(3)))
        members = [pm.Exponential.dist(named(name, 1)) for name in "abc"]
        pm.Potential("p", sum(pm.logp(Ordered.dist(dist), X) for dist in (vector, members)))
    changed = pm.do(model, {"r": rates, "a": 3.0, "b": 2.0})
    assert_allclose(changed.compile_logp()({}), 2 * exact, atol=1e-5)
    with pm.Model() as model:
        skill, noise = pm.Flat("skill", shape=3), pm.Gumbel.dist(named("s", np.arange(3)), 1)
        pm.Potential("p", pm.logp(Ranking.dist(noise, shape=(4, 3)), RANKINGS))
    found = pm.do(model, {"s": skill * 1}).compile_dlogp()({"skill": SKILL})
    assert_allclose(found, luce(SKILL)[1], atol=1e-4)


@pytest.mark.extended
def test_do_resizes_a_deterministic_that_gives_the_length():
    with pm.Model() as model:
        mu = pm.Deterministic("mu", 2 * pm.Data("d", np.ones(3)))
        Ordered("x", pm.Normal.dist(), shape=mu.shape)
    changed = pm.do(model, {"mu": np.ones(5)})
    assert pm.draw(changed["x"], random_seed=0).shape == (5,)
    assert changed.initial_point()["x_ordered__"].shape == (5,)


def test_either_of_two_numbers_of_data_can_grow():
    with pm.Model() as model:
        Ordered("x", pm.Gamma.dist(pm.Data("shape", [1.0]), pm.Data("rate", [1.0])), observed=X)
        pm.set_data({"rate": (rates := np.array([3.0, 2, 1]))})
    exact = np.sum(np.log(rates) - rates * X) - exponential_log_z(rates)
    assert_allclose(model.compile_logp()({}), exact, atol=1e-5)
