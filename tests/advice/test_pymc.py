"""Advice in PyMC: provoke each message, follow it, and check the answer."""

import arviz as az
import jax
import numpy as np
import pymc as pm
import pytest
from laws import ALPHA, Z_LIMIT, exponential_log_z
from numpy.testing import assert_allclose
from ocnid_pymc import Ordered, OrderedStep, Ranking
from pymc.distributions import transforms
from pymc.model.transform.optimization import freeze_dims_and_data
from scipy import integrate, special, stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

pytestmark = pytest.mark.usefixtures("python_operators")

X, Y = np.array([0.3, 1.1]), np.array([0.6, 0.2])
SORTED_LOGP = np.log(2) + stats.norm.logpdf(X).sum()
PRIOR = np.sort(np.random.default_rng(1).normal(size=(400_000, 2)))
LIKELIHOOD = stats.norm.logpdf(Y - PRIOR).sum(1)


def logp(variable, value=X):
    return pm.logp(variable, value).eval()


def sample(step=None, draws=400, tune=100):
    quiet = {"progressbar": False, "compute_convergence_checks": False}
    return pm.sample(draws, tune=tune, chains=1, cores=1, step=step, random_seed=0, **quiet)


def assert_posterior(trace, log_weights=LIKELIHOOD, prior=PRIOR):
    """Two moments against importance sampling, within both Monte Carlo errors."""
    weights = special.softmax(log_weights)
    for chain, column in zip(np.moveaxis(trace.posterior["x"].values, 2, 0), prior.T, strict=True):
        centre = weights @ column
        for power in (1, 2):
            mine, theirs = (chain - centre) ** power, (column - centre) ** power
            mean, size = weights @ theirs, az.ess(mine, method="mean")
            variance = weights @ (theirs - mean) ** 2 / size + weights**2 @ (theirs - mean) ** 2
            assert size > 30
            assert abs(mine.mean() - mean) < Z_LIMIT * variance**0.5


def two_means():
    x = Ordered("x", pm.Normal.dist(), shape=2)
    pm.Normal("y", x, 1, observed=Y)
    return x


def exact_conditional(_):
    return tfd.Normal(Y / 2, 0.5**0.5)


@pytest.mark.parametrize(
    ("given", "advice", "mended"),
    [
        ({"size": 2}, "Pass shape instead", {"shape": 2}),
        ({"size": 1, "shape": 2}, "Pass shape or size, not both", {"shape": 2}),
        ({"order": "a < b"}, "needs names=", {"order": "a < b", "names": ["a", "b"]}),
    ],
)
def test_arguments(given, advice, mended):
    with pytest.raises((TypeError, ValueError), match=advice):
        Ordered.dist(pm.Normal.dist(), **given)
    assert logp(Ordered.dist(pm.Normal.dist(), **mended)) == pytest.approx(SORTED_LOGP)


def test_what_is_not_a_distribution():
    with pytest.raises(ValueError, match="pass at least one distribution"):
        Ordered.dist([], shape=2)
    with pytest.raises(TypeError, match=r"\.dist\(\) returns, unchanged"):
        Ordered.dist(1 + 2 * pm.Normal.dist(), shape=2)
    exact = np.log(2) + stats.norm.logpdf(X, 1, 2).sum()
    assert logp(Ordered.dist([pm.Normal.dist(1, 2)], shape=2)) == pytest.approx(exact)


@pytest.mark.extended
def test_a_pymc_variable_given_to_the_library():
    law, exact = pm.Normal.dist(Y), special.log_ndtr(-0.4 / 2**0.5)
    with pytest.raises(TypeError, match=r"pass a TFP distribution, or use ocnid_pymc\.Ordered"):
        oc.log_normalizer(law)
    assert oc.log_normalizer(tfd.Normal(Y, 1)) == pytest.approx(exact)
    with pm.Model():
        assert logp(Ordered("x", law)) == pytest.approx(stats.norm.logpdf(X - Y).sum() - exact)


@pytest.mark.extended
def test_equal_coordinates_as_one_entry():
    """In the limit of |a - b| < δ, the density is the product of all three at a = b."""
    with pytest.raises(ValueError, match="one entry, whose density is the product of theirs"):
        Ordered.dist(pm.Normal.dist(), order=oc.Order.parse("a = b < c", [*"abc"]))
    mass = integrate.quad(lambda x: stats.norm.pdf(x) ** 2 * stats.norm.sf(x), -10, 10)[0]
    exact = stats.norm.logpdf(X[[0, 0, 1]]).sum() - np.log(mass)
    assert logp(Ordered.dist(pm.Normal.dist(0, [0.5**0.5, 1]))) == pytest.approx(exact)


@pytest.mark.extended
def test_a_grid_is_flattened_row_by_row():
    rates, order = np.array([[6.0, 2, 1], [5, 4, 3]]), oc.Order.grid((2, 3))
    with pytest.raises(ValueError, match="Flatten a grid's row by row"):
        Ordered.dist(pm.Exponential.dist(rates), order=order)
    rates, x = rates.ravel(), np.arange(1, 7) / 10
    # The five ways to list the cells so that rows and columns rise.
    listings = ["012345", "013245", "013425", "031245", "031425"]
    log_z = special.logsumexp([exponential_log_z(rates[[*map(int, each)]]) for each in listings])
    found = logp(Ordered.dist(pm.Exponential.dist(rates), order=order), x)
    assert found == pytest.approx(np.sum(np.log(rates) - rates * x) - log_z)


def test_the_opposite_transform_is_removed():
    with pm.Model():
        with pytest.raises(ValueError, match="Remove it: `decreasing` alone sets the order"):
            Ordered("x", pm.Normal.dist(), True, shape=2, transform=transforms.ordered)
        x = Ordered("x", pm.Normal.dist(), True, shape=2)
    assert_allclose(logp(x, np.array([X[::-1], X])), [SORTED_LOGP, -np.inf])


def test_bounds_move_from_the_transform_to_the_components():
    with pm.Model():
        with pytest.raises(ValueError, match=r"Remove transform=.*pm\.Truncated\.dist"):
            Ordered("x", pm.Normal.dist(), shape=2, transform=transforms.Ordered(positive=True))
        x = Ordered("x", pm.Truncated.dist(pm.Normal.dist(), lower=0), shape=2)
    exact = np.log(2) + stats.halfnorm.logpdf(X).sum()
    assert_allclose(logp(x, np.array([X, X - 1])), [exact, -np.inf])


@pytest.mark.extended
def test_unseen_places_are_minus_one():
    skill, seen = np.array([0.3, -0.5, 1]), np.ma.masked_equal([2, 9, 9], 9)
    with pm.Model() as model:
        with pytest.raises(ValueError, match="Write -1 for places that were not seen"):
            Ranking("r", pm.Gumbel.dist(skill, 1), observed=seen)
        Ranking("r", pm.Gumbel.dist(skill, 1), observed=seen.filled(-1))
    assert model.compile_logp()({}) == pytest.approx(special.log_softmax(skill)[2])


@pytest.mark.extended
def test_a_ranking_is_predicted_after_sampling():
    def add_ranking(lead):
        Ranking("r", pm.Normal.dist(lead * np.array([1, 0]), 1))

    with pm.Model(), pytest.raises(ValueError, match="after sampling and name it in the var_names"):
        add_ranking(pm.Normal("lead", 1))
        sample()
    with pm.Model():
        lead = pm.Normal("lead", 1)
        trace = sample(pm.Slice(), 300)
        add_ranking(lead)
        found = pm.sample_posterior_predictive(trace, var_names=["r"], random_seed=0)
    wins = found.posterior_predictive["r"].values[..., 0] == 0
    chance = special.ndtr(trace.posterior["lead"].values / 2**0.5)
    assert abs((wins - chance).sum()) < Z_LIMIT * np.sum(chance * (1 - chance)) ** 0.5


@pytest.mark.extended
@pytest.mark.parametrize("remedy", ["Give them a shape", "freeze_dims_and_data"])
def test_jax_needs_fixed_lengths(remedy):
    def build(**shape):
        with pm.Model() as model:
            first = pm.Normal.dist(pm.Data("loc", np.zeros(1)), **shape)
            Ranking("r", [first, pm.Normal.dist(pm.Flat("mu"))], observed=[1, 0])
        return model

    def evaluate(model):
        return model.compile_logp(mode="JAX")({"mu": 0.5})

    with pytest.raises(NotImplementedError, match=remedy):
        evaluate(build())
    model = build(shape=1) if "shape" in remedy else freeze_dims_and_data(build())
    assert evaluate(model) == pytest.approx(special.log_ndtr(0.5 / 2**0.5))


@pytest.mark.extended
@pytest.mark.parametrize(("law", "seen"), [(Ordered, X), (Ranking, [1, 0])])
def test_second_derivatives_come_from_jax(law, seen):
    from pymc.sampling.jax import get_jaxified_logp

    with pm.Model() as model:
        law("x", pm.Normal.dist(pm.Flat("d") * np.arange(2), 1), observed=seen)
        with pytest.raises(TypeError, match=r"jax\.hessian of pymc\.sampling\.jax\.get_jaxified"):
            pm.find_hessian({"d": np.array(0.3)})
    z = 0.3 / 2**0.5
    ratio = stats.norm.pdf(z) / stats.norm.cdf(z)
    of_log_z = -ratio * (z + ratio) / 2
    [[found]] = jax.hessian(get_jaxified_logp(model))([0.3])
    assert found == pytest.approx(of_log_z if law is Ranking else -1 - of_log_z, rel=1e-5)


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
@pytest.mark.parametrize(("part", "value"), [("y_observed", X), ("y_unobserved", X[:1])])
def test_a_partly_observed_variable_is_fixed_whole(part, value):
    with pm.Model() as model:
        y = Ordered("y", pm.Normal.dist(), observed=np.array([0, np.nan, 2]))
        pm.Deterministic("total", y.sum())
    with pytest.raises(ValueError, match="Fix the whole Ordered variable instead"):
        pm.draw(pm.do(model, {part: value})["total"])
    assert pm.draw(pm.do(model, {"y": np.array([0.0, 1, 3])})["total"]) == 4


@pytest.mark.slow
def test_a_variable_that_is_not_ordered():
    with pm.Model(), pytest.raises(ValueError, match=r"takes an ocnid_pymc\.Ordered variable"):
        OrderedStep([pm.Normal("x", shape=2)])
    with pm.Model():
        assert_posterior(sample(OrderedStep([two_means()])))


@pytest.mark.slow
def test_bounds_that_differ_need_ordered():
    with pm.Model(), pytest.raises(ValueError, match=r"Define it with ocnid_pymc\.Ordered"):
        OrderedStep([pm.Uniform("x", 0, [9, 1], transform=transforms.ordered, initval=[0.9, 0.5])])
    with pm.Model():
        trace = sample(OrderedStep([Ordered("x", pm.Uniform.dist(0, [9, 1]))]))
    # The order cuts the first to (0, 1) too, so they are a sorted sample.
    assert stats.kstest(trace.posterior["x"].values.ravel(), "uniform").pvalue > ALPHA
    assert (np.diff(trace.posterior["x"]) > 0).all()


@pytest.mark.slow
def test_cutpoints_go_to_nuts():
    with pm.Model():
        x = Ordered("x", pm.Normal.dist(), shape=2)
        pm.OrderedLogistic("y", 0, x, observed=[1, 1, 2, 2, 2], compute_p=False)
        with pytest.raises(ValueError, match="Use NUTS: leave the step out"):
            OrderedStep([x])
        trace = sample(draws=2000)  # At 250, one chain in ten has too few effective draws.
    low, high = special.expit(PRIOR).T
    assert "n_steps" in trace.sample_stats
    assert_posterior(trace, 2 * np.log(high - low) + 3 * np.log1p(-high))


@pytest.mark.slow
@pytest.mark.parametrize("conditional", [exact_conditional, None], ids=["widened", "left_out"])
def test_a_conditional_with_too_small_a_support(conditional):
    with pm.Model():
        x = two_means()
        with pytest.raises(ValueError, match="Widen it, or leave it out"):
            OrderedStep([x], lambda _: tfd.Uniform(np.zeros(2), 1))
        assert_posterior(sample(OrderedStep([x], conditional), 200, 0))


@pytest.mark.extended
def test_a_conditional_that_is_far_off():
    with pm.Model():
        x = two_means()
        with pytest.warns(UserWarning) as caught:
            sample(OrderedStep([x], lambda _: tfd.Normal(Y / 2, 10)), 200, 0)
        messages = " ".join(str(each.message) for each in caught)
        assert "fix conditional=" in messages
        assert "Leave it out for NUTS, or use pm.Slice" in messages
        for step in (OrderedStep([x], exact_conditional), None, pm.Slice([x])):
            assert_posterior(sample(step, 250))


@pytest.mark.parametrize("build", [Ordered.dist, Ranking.dist])
def test_a_column_of_parameters_becomes_a_row(build):
    column = np.array([[0.0], [1]])
    with pytest.raises(ValueError, match="Was a row meant"):
        build(pm.Normal.dist(column))
    assert pm.draw(build(pm.Normal.dist(column[..., 0])), random_seed=0).shape == (2,)
