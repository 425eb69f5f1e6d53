"""Posteriors from `pm.sample` with `OrderedStep`, against answers computed without the library."""

import warnings

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from laws import ALPHA, ANSWERS, Z_LIMIT, assert_same_law, rejection_sample
from numpy.testing import assert_allclose, assert_array_equal
from ocnid_pymc import Ordered, OrderedStep
from ocnid_pymc._step.smooth.proposals import FromGradients
from scipy import special, stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

pytestmark = pytest.mark.usefixtures("python_operators")

RNG = np.random.default_rng(0)
GROUP = np.repeat(np.arange(3), [4, 6, 5])
Y = np.array([0.3, 0, 0.8])[GROUP] + RNG.normal(size=15)
COUNT, TOTAL = np.bincount(GROUP), np.bincount(GROUP, Y)
ORDERED = pm.distributions.transforms.ordered


def sample(x, draws=1000, seed=0, conditional=None, tune=200):
    step = OrderedStep([x], conditional=conditional)
    options = {"progressbar": False, "compute_convergence_checks": False}
    return pm.sample(draws, tune=tune, chains=2, cores=1, step=step, random_seed=seed, **options)


def flat(trace, name="x"):
    values = trace.posterior[name].values
    return values.reshape(-1, *values.shape[2:])


def assert_exact(trace, *laws, decreasing=False):
    assert_allclose(trace.sample_stats["acceptance"], 1, atol=1e-6)
    way = -1 if decreasing else 1
    assert_same_law(flat(trace)[:, ::way], rejection_sample(laws[::way], 20_000))


def assert_matches_weighted(trace, name, values, log_weights):
    """A chain's first two moments against importance sampling, within both Monte Carlo errors."""
    weights = special.softmax(log_weights)
    chains, values = trace.posterior[name].values, values.reshape(len(weights), -1)
    for i, column in enumerate(values.T):
        mine = chains.reshape(*chains.shape[:2], -1)[..., i]
        centre = weights @ column
        for f in (lambda v: v, lambda v, centre=centre: (v - centre) ** 2):
            mean = weights @ f(column)
            variance = (
                f(mine).var() / az.ess(f(mine), method="mean")
                + weights**2 @ (f(column) - mean) ** 2
            )
            assert abs(f(mine).mean() - mean) < Z_LIMIT * np.sqrt(variance)


def sorted_prior(law, n=400_000):
    return np.sort(law.rvs((n, 3), random_state=np.random.default_rng(1)))


def known_noise():
    precision = 0.25 + COUNT
    return TOTAL / precision, precision**-0.5


def test_isotonic_means_with_unknown_noise():
    with pm.Model():
        x = Ordered("x", pm.Normal.dist(0, 1), shape=3)
        pm.Normal("y", x[GROUP], pm.HalfNormal("sigma", 2), observed=Y)
        trace = sample(x)
    assert_allclose(trace.sample_stats["acceptance"], 1, atol=1e-6)
    assert np.all(trace.sample_stats["engine"] == 0)
    means, sigma = sorted_prior(stats.norm()), stats.halfnorm(0, 2).rvs(400_000, random_state=2)
    log_weights = stats.norm.logpdf(Y, means[:, GROUP], sigma[:, None]).sum(1)
    assert_matches_weighted(trace, "x", means, log_weights)
    assert_matches_weighted(trace, "sigma", sigma, log_weights)


@pytest.mark.slow
def test_poisson_rates_with_exposures():
    counts, exposure = np.array([3, 0, 9, 4, 7, 2]), np.array([1, 0.5, 3, 2, 1.5, 1])
    group = np.array([0, 0, 1, 1, 2, 2])
    with pm.Model():
        x = Ordered("x", pm.Gamma.dist(2, 1), shape=3)
        pm.Poisson("y", pm.math.exp(pm.math.log(x)[group] + np.log(exposure)), observed=counts)
        trace = sample(x)
    shapes, rates = 2 + np.bincount(group, counts), 1 + np.bincount(group, exposure)
    assert_exact(trace, *map(stats.gamma, shapes, [0] * 3, 1 / rates))


@pytest.mark.slow
def test_binomial_dose_response_with_pymcs_own_transform():
    successes = np.array([3, 2, 7])
    with pm.Model():
        x = pm.Beta("x", 1, 1, shape=3, transform=ORDERED, initval=[0.2, 0.5, 0.7])
        pm.Binomial("y", 10, x, observed=successes)
        trace = sample(x)
    assert_exact(trace, *map(stats.beta, 1 + successes, 11 - successes))


@pytest.mark.slow
def test_decreasing_variances():
    with pm.Model():
        x = Ordered("x", pm.InverseGamma.dist(3, 2), shape=3, decreasing=True)
        pm.Normal("y", 0, pm.math.sqrt(x)[GROUP], observed=Y)
        trace = sample(x)
    scales = 2 + np.bincount(GROUP, Y**2) / 2
    assert_exact(trace, *map(stats.invgamma, 3 + COUNT / 2, [0] * 3, scales), decreasing=True)


@pytest.mark.slow
def test_a_transform_that_truncates_is_respected():
    with pm.Model():
        positive = pm.distributions.transforms.Ordered(positive=True)
        x = pm.Normal("x", 0, 2, shape=3, transform=positive, initval=[1, 2, 3])
        pm.Normal("y", x[GROUP], 1, observed=Y)
        trace = sample(x)
    loc, scale = known_noise()
    assert_exact(trace, *map(stats.truncnorm, -loc / scale, [np.inf] * 3, loc, scale))


@pytest.mark.slow
def test_student_t_errors():
    y = np.append(Y[:-1], 9)
    with pm.Model():
        x = Ordered("x", pm.Normal.dist(0, 1), shape=3)
        pm.StudentT("y", nu=3, mu=x[GROUP], observed=y)
        trace = sample(x, 600)
    assert trace.sample_stats["acceptance"].mean() > 0.9
    means = sorted_prior(stats.norm())
    assert_matches_weighted(trace, "x", means, stats.t.logpdf(y - means[:, GROUP], 3).sum(1))


@pytest.mark.slow
def test_a_logit_link_on_a_positive_variable():
    successes = np.array([9, 6, 7])
    with pm.Model():
        x = Ordered("x", pm.Weibull.dist(1.5, 1), shape=3, decreasing=True)
        pm.Binomial("y", 10, logit_p=x, observed=successes)
        trace = sample(x, 600)
    assert trace.sample_stats["acceptance"].mean() > 0.9
    values = sorted_prior(stats.weibull_min(1.5))[:, ::-1]
    assert_matches_weighted(
        trace, "x", values, stats.binom.logpmf(successes, 10, special.expit(values)).sum(1)
    )


@pytest.mark.slow
def test_the_stand_in_where_the_data_fight_the_order():
    """Each coordinate is 20 of its own standard deviations from where its data put it."""
    with pm.Model():
        x = Ordered("x", pm.Logistic.dist(0, 1), shape=2)
        pm.Normal("y", x, 0.05, observed=[1, -1])
        trace = sample(x, 600)
    assert trace.sample_stats["acceptance"].mean() > 0.9
    rng, scale = np.random.default_rng(1), 0.05 * 2**0.5
    total = rng.normal(0, scale, 400_000)
    gap = stats.truncnorm.rvs(2 / scale, np.inf, -2, scale, 400_000, random_state=rng)
    values = np.stack([total - gap, total + gap], axis=1) / 2
    assert_matches_weighted(trace, "x", values, stats.logistic.logpdf(values).sum(1))


@pytest.mark.slow
@pytest.mark.parametrize("extra", [[6.05], []])
def test_the_stand_in_finds_a_mode_far_from_its_start(extra):
    """The far mode holds nearly all the mass, or a third of it."""
    y = np.array([1, 1.1, 0.9, 6, 6.1, 5.9, *extra])
    with pm.Model():
        x = Ordered("x", pm.Normal.dist(0, 5), shape=2)
        pm.Normal("first", x[0], 0.2, observed=-2)
        pm.StudentT("y", nu=4, mu=x[1], sigma=0.2, observed=y)
        trace = sample(x, 300, tune=100)
    assert trace.sample_stats["acceptance"].mean() > 0.5
    top = np.linspace(-0.5, 8, 100_000)
    log_weights = stats.t.logpdf(y, 4, top[:, None], 0.2).sum(1) + stats.norm.logpdf(top, 0, 5)
    trace.posterior["top"] = trace.posterior["x"][..., 1]
    assert_matches_weighted(trace, "top", top, log_weights)


@pytest.mark.slow
@pytest.mark.filterwarnings("error:.*(OrderedStep|conditional)")
@pytest.mark.parametrize("tune", [100, pytest.param(0, marks=pytest.mark.slow)])
def test_a_form_that_fits_only_far_from_the_data_is_dropped(tune):
    y = 50 + GROUP + Y / 2
    with pm.Model():
        x = Ordered("x", pm.Normal.dist(0, 30), shape=3)
        pm.Laplace("y", x[GROUP], 1, observed=y)
        trace = sample(x, 600, tune=tune).isel(draw=slice(2, None))
    assert trace.sample_stats["acceptance"].mean() > 0.8
    near = stats.norm(51, 1.5)
    means = sorted_prior(near)
    log_weights = stats.norm.logpdf(means, 0, 30).sum(1) - near.logpdf(means).sum(1)
    assert_matches_weighted(trace, "x", means, log_weights - abs(y - means[:, GROUP]).sum(1))


@pytest.mark.slow
def test_a_likelihood_that_is_flat_far_from_the_data_is_not_taken_for_none():
    y = np.array([20.0, 22]) + np.random.default_rng(0).normal(size=(10, 2))
    with pm.Model():
        x = Ordered("x", pm.Normal.dist(0, 4), shape=2)
        pm.Mixture("y", [0.95, 0.05], [pm.Normal.dist(x, 1), pm.Normal.dist(0, 30)], observed=y)
        trace = sample(x, 400, tune=50)
    near = stats.norm(y.mean(0), 0.7)  # The mode at the prior has a weight of 7e-21.
    means = near.rvs((100_000, 2), random_state=1)
    means = means[means[:, 0] < means[:, 1]]
    fit = 0.95 * stats.norm.pdf(y, means[:, None]) + 0.05 * stats.norm.pdf(y, 0, 30)
    log_weights = (stats.norm.logpdf(means, 0, 4) - near.logpdf(means) + np.log(fit).sum(1)).sum(1)
    assert_matches_weighted(trace, "x", means, log_weights)


@pytest.mark.slow
def test_the_stand_in_under_a_heavy_tail():
    with pm.Model():
        x = Ordered("x", pm.Cauchy.dist(0, 2.5), shape=2)
        pm.Deterministic("angle", pt.arctan(x / 5))
        pm.Binomial("y", 10, logit_p=x, observed=[0, 6])
        trace = sample(x, 400)
    assert trace.sample_stats["acceptance"].mean() > 0.8
    values = np.sort(stats.cauchy(0, 2.5).rvs((400_000, 2), random_state=1))
    log_weights = special.log_expit(values) @ [0, 6] + special.log_expit(-values) @ [10, 4]
    assert_matches_weighted(trace, "angle", np.arctan(values / 5), log_weights)


@pytest.mark.extended
def test_the_stand_in_reaches_a_state_far_outside_its_window():
    with pm.Model() as model:
        x = Ordered("x", pm.Normal.dist(0, 1), shape=3)
        pm.StudentT("y", nu=3, mu=x[GROUP], observed=Y)
        step = OrderedStep([x], rng=0)
    step.step(model.initial_point())
    step.tune = False
    for first in (-1e12, 1e3):
        far = {"x_ordered__": np.array([first, 1.0, 20])}
        point, [found] = step.step(far)
        assert found["acceptance"] == 1
        assert abs(point["x_ordered__"][0]) < 10


@pytest.mark.slow
def test_truncated_and_interpolated_priors():
    grid, density = np.array([0.0, 1, 3]), np.array([0.0, 1, 0])
    with pm.Model():
        cut = pm.Truncated.dist(pm.Gamma.dist(2, 1), 0.5, 2)
        x = Ordered("x", [cut, pm.Interpolated.dist(grid, density), pm.HalfStudentT.dist(3, 2)])
        pm.Normal("y", x[GROUP], 2, observed=Y)
        trace = sample(x, 600)
    assert trace.sample_stats["acceptance"].mean() > 0.8
    values = rejection_sample(
        [stats.gamma(2), stats.triang(1 / 3, 0, 3), stats.t(3, 0, 2)], 100_000
    )
    values = values[(values[:, 0] > 0.5) & (values[:, 0] < 2)]
    assert_matches_weighted(trace, "x", values, stats.norm.logpdf(Y, values[:, GROUP], 2).sum(1))


@pytest.mark.slow
def test_a_hyperparameter_that_needs_log_z():
    with pm.Model():
        slope = pm.Normal("slope")
        x = Ordered("x", pm.Normal.dist(slope * np.arange(3), 1))
        pm.Normal("y", x[GROUP], 1, observed=Y)
        trace = sample(x, 600)
    rng = np.random.default_rng(1)
    # Importance draws in order: the middle from Normal(0, 1), then each side truncated at it.
    slopes, middle = rng.normal(size=(2, 400_000))
    first = stats.truncnorm.rvs(-np.inf, middle, random_state=3)
    last = stats.truncnorm.rvs(middle - 2 * slopes, np.inf, 2 * slopes, random_state=4)
    means = np.stack([first, middle, last], axis=1)
    log_weights = stats.norm.logpdf(middle - slopes) - stats.norm.logpdf(middle)
    log_weights += stats.norm.logcdf(middle) + stats.norm.logsf(middle - 2 * slopes)
    log_weights += stats.norm.logpdf(Y - means[:, GROUP]).sum(1)
    grid, t = np.linspace(-6, 6, 601), np.linspace(-15, 15, 3001)[:, None]
    log_z = special.logsumexp(
        stats.norm.logpdf(t - grid) + stats.norm.logcdf(t) + stats.norm.logsf(t - 2 * grid), 0
    )
    assert_matches_weighted(trace, "slope", slopes, log_weights - np.interp(slopes, grid, log_z))
    with pytest.raises(AssertionError):
        assert_matches_weighted(trace, "slope", slopes, log_weights)


@pytest.mark.slow
def test_the_compound_sampler_keeps_the_joint_distribution():
    """Geweke's test: with the data unobserved, a chain through all three must keep the prior."""
    with pm.Model():
        sigma = pm.LogNormal("sigma", 0, 0.3)
        x = Ordered("x", pm.Normal.dist(0, 1), shape=3)
        pm.Normal("y", x, sigma)
        trace = sample(x, 1000)
    equal = np.zeros(400_000)
    means, noise = sorted_prior(stats.norm()), stats.lognorm(0.3).rvs(400_000, random_state=2)
    assert_matches_weighted(trace, "x", means, equal)
    assert_matches_weighted(trace, "sigma", noise, equal)
    trace.posterior["residual"] = (
        trace.posterior["y"].rename(y_dim_0="x_dim_0") - trace.posterior["x"]
    ) / trace.posterior["sigma"]
    assert_matches_weighted(
        trace, "residual", np.random.default_rng(3).normal(size=means.shape), equal
    )


@pytest.mark.slow
def test_a_dose_grid():
    grid = ANSWERS["dose_grid"]
    with pm.Model():
        x = Ordered("x", pm.Beta.dist(1, 1), order=oc.Order.grid((3, 3)))
        pm.Binomial("y", grid["treated"], x, observed=grid["toxic"])
        trace = sample(x, 2000, tune=0)
    draws = flat(trace)
    assert_allclose(trace.sample_stats["acceptance"], 1, atol=1e-6)
    assert all(np.all(draws[:, i] < draws[:, j]) for i, j in grid["pairs"])
    errors = draws.std(0) / np.sqrt(len(draws))
    assert np.all(np.abs(draws.mean(0) - grid["mean"]) < Z_LIMIT * errors)


@pytest.mark.parametrize("df", [None, 3])
@pytest.mark.slow
def test_a_tree_with_unknown_noise(df):
    with pm.Model():
        x = Ordered("x", pm.Normal.dist(0, 1), True, order=oc.Order.from_ranks([1, 0, 1]))
        sigma = pm.HalfNormal("sigma", 2)
        if df:
            pm.StudentT("y", nu=df, mu=x[GROUP], sigma=sigma, observed=Y)
        else:
            pm.Normal("y", x[GROUP], sigma, observed=Y)
        trace = sample(x, 400, tune=100)
    means = np.random.default_rng(1).normal(size=(1_200_000, 3))
    means = means[means.argmax(1) == 1]
    sigma = stats.halfnorm(0, 2).rvs((len(means), 1), random_state=2)
    log_weights = (stats.t(df) if df else stats.norm).logpdf((Y - means[:, GROUP]) / sigma)
    assert_matches_weighted(trace, "x", means, (log_weights - np.log(sigma)).sum(1))


@pytest.mark.parametrize("change", [lambda d: pm.math.switch(d > 0, d, 0), pm.math.sigmoid])
def test_kinks_and_steep_rises_are_not_jumps(change):
    with pm.Model():
        x = Ordered("x", pm.Normal.dist(0, 3), shape=3)
        pm.Normal("y", change(200 * (x[GROUP] - Y)), observed=Y)
        assert isinstance(OrderedStep([x])._blocks[0].propose, FromGradients)


@pytest.mark.parametrize("scale", [1, 2.5])
def test_the_rounding_of_a_probit_link_is_not_a_jump(scale):
    with pm.Model():
        x = Ordered("x", pm.Normal.dist(0, scale), shape=4)
        pm.Binomial("y", 30, pm.math.invprobit(x), observed=[3, 9, 15, 24])
        assert isinstance(OrderedStep([x])._blocks[0].propose, FromGradients)


@pytest.mark.extended
def test_rows_with_no_children():
    rates = np.array([[3.0, 2, 1], [1, 2, 3]])
    with pm.Model():
        trace = sample(Ordered("x", pm.Exponential.dist(rates)))
    for row, draws in zip(rates, flat(trace).swapaxes(0, 1), strict=True):
        assert_same_law(draws, rejection_sample([stats.expon(0, 1 / rate) for rate in row], 20_000))


def known_noise_model():
    x = Ordered("x", pm.Normal.dist(0, 2), shape=3)
    pm.Normal("y", x[GROUP], 1, observed=Y)
    return x


@pytest.mark.extended
def test_a_seed_reproduces_a_run_and_chains_differ():
    with pm.Model():
        x = known_noise_model()
        first, again, other = (
            sample(x, 100, seed, tune=0).posterior["x"].values for seed in (1, 1, 2)
        )
    assert_array_equal(first, again)
    assert not np.isin(first[0], first[1]).any()
    assert not np.isin(first, other).any()


def test_the_sampling_state_restores_a_chain():
    with pm.Model() as model:
        step, point = OrderedStep([known_noise_model()]), model.initial_point()
    step.step(point)
    state, expected = step.sampling_state, step.step(point)[0]
    step.sampling_state = state
    assert_array_equal(step.step(point)[0]["x_ordered__"], expected["x_ordered__"])


@pytest.mark.extended
def test_a_manual_conditional_runs_cftp():
    def conditional(values):
        precision = 1 + COUNT / values["sigma"] ** 2
        return tfd.Normal(TOTAL / values["sigma"] ** 2 / precision, precision**-0.5)

    with pm.Model(), warnings.catch_warnings():
        warnings.filterwarnings("error", "The conditional")
        x = Ordered("x", pm.Normal.dist(0, 1), shape=3)
        pm.Normal("y", x[GROUP], pm.HalfNormal("sigma", 2), observed=Y)
        trace = sample(x, 100, conditional=conditional, tune=50)
    assert_allclose(trace.sample_stats["acceptance"], 1, atol=1e-6)
    assert np.all(trace.sample_stats["engine"] == 1)
    assert np.all(trace.sample_stats["coupling_time"] > 1)


@pytest.mark.extended
def test_a_wrong_conditional_is_corrected_with_a_warning():
    loc, scale = known_noise()
    with pm.Model(), pytest.warns(UserWarning, match="does not match the model's logp"):
        trace = sample(
            known_noise_model(), conditional=lambda _: tfd.Normal(loc + 0.3, 1.5 * scale)
        )
    assert trace.sample_stats["acceptance"].mean() < 0.8
    exact = rejection_sample(list(map(stats.norm, loc, scale)), 100_000)
    assert_matches_weighted(trace, "x", exact, np.zeros(len(exact)))


@pytest.mark.slow
def test_a_conditional_with_too_small_a_support_is_refused():
    with pm.Model(), pytest.raises(ValueError, match="smaller support"):
        OrderedStep([known_noise_model()], conditional=lambda _: tfd.Exponential(np.ones(3)))


@pytest.mark.extended
def test_models_that_the_step_cannot_take():
    with pm.Model():
        x = Ordered("x", pm.Normal.dist(), shape=3)
        pm.OrderedLogistic("y", 0, x, observed=[0, 1, 1, 2, 3], compute_p=False)
        with pytest.raises(ValueError, match=r"not a sum of one-coordinate terms in x.*Use NUTS"):
            OrderedStep([x])
    with pm.Model():
        x = Ordered("x", pm.Normal.dist(), shape=3)
        pm.Normal("y", pm.Normal("starts_at_zero") * (x[0] + x[2]), observed=1)
        with pytest.raises(ValueError, match="Use NUTS"):
            OrderedStep([x])
    with pm.Model(), pytest.raises(ValueError, match="x is not ordered"):
        OrderedStep([pm.Normal("x", shape=3)])
    with pm.Model(), pytest.raises(ValueError, match="does not keep it in order"):
        OrderedStep([pm.Uniform("x", 0, [9, 1], transform=ORDERED, initval=[0.9, 0.5])])


@pytest.mark.slow
def test_vague_betas_keep_the_mass_that_rounds_to_one():
    """1 - x is exp(-E / b), so the gaps of -log(1 - x) are exponential. `b` hardly moves."""
    with pm.Model():
        b = pm.Uniform("b", 0.02, 0.0200001)
        x = Ordered("x", pm.Beta.dist(1, b), shape=2)
        pm.Binomial("y", 0, x, observed=[0, 0])
        step = [OrderedStep([x]), pm.Metropolis([b])]
        trace = pm.sample(1500, tune=0, chains=1, step=step, random_seed=0, progressbar=False)
    depths = -np.log1p(-flat(trace))
    assert np.all(np.diff(depths) > 0)
    tail = np.exp(-0.02 * 30)
    for count, chance in zip((depths > 30).sum(0), [tail**2, 1 - (1 - tail) ** 2], strict=True):
        assert stats.binomtest(count, len(depths), chance).pvalue > ALPHA
