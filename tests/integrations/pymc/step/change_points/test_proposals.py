"""The step on change points and dates, against enumeration, rejection and calibration."""

import itertools

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from calibration import assert_calibrated, assert_means
from laws import ALPHA, Z_LIMIT, assert_counts
from ocnid_pymc import Ordered, OrderedStep
from pytensor.compile.ops import wrap_py
from scipy import special, stats

import ocnid_jax as oc

extended, slow = pytest.mark.extended, pytest.mark.slow

Y, RATES = np.array([1, 0, 2, 5, 3, 4, 1, 2, 0, 4, 6, 3]), np.array([1, 4, 1.5, 3.5])
T = np.arange(len(Y))
TRIPLES = np.array(list(itertools.combinations(range(1, len(Y)), 3)))
WRITTEN = {
    "switch": lambda x, r: pt.switch(
        x[0] > T, r[0], pt.switch(x[1] > T, r[1], pt.switch(x[2] > T, r[2], r[3]))
    ),
    "indexing": lambda x, r: r[pt.searchsorted(x, T, side="right")],
    "comparisons": lambda x, r: r[0] + ((T[:, None] >= x) * (r[1:] - r[:-1])).sum(1),
    "slices": lambda x, r: pt.concatenate(
        [pt.full((n,), r[i]) for i, n in enumerate([x[0], x[1] - x[0], x[2] - x[1], len(T) - x[2]])]
    ),
}


@pytest.fixture(autouse=True)
def _operators(request):
    """The slow tests take enough steps to repay compiling."""
    if not request.node.get_closest_marker("slow"):
        request.getfixturevalue("python_operators")


def segments(x):
    return (T[:, None] >= x[..., None, :]).sum(-1)


def table(log_weights):
    joint = np.zeros((len(Y),) * 3)
    joint[*TRIPLES.T] = special.softmax(log_weights)
    return joint


def run(model, x, count, tune=100):
    """With nothing else to move. Returns the draws and their acceptances."""
    step, point, found = OrderedStep([x], model=model, rng=0), model.initial_point(0), []
    value = model.compile_fn(model.replace_rvs_by_values([x])[0], inputs=model.value_vars)
    for i in range(count + tune):
        step.tune = i < tune
        point, [own] = step.step(point)
        found.append((value(point), own["acceptance"]))
    return map(np.array, zip(*found[tune:], strict=True))


def change_points(dist=None):
    return Ordered("x", pm.DiscreteUniform.dist(1, len(Y) - 1) if dist is None else dist, shape=3)


LOG_LIKELIHOODS = stats.poisson.logpmf(Y, RATES[segments(TRIPLES)]).sum(1)


@pytest.mark.parametrize(
    "way", [pytest.param(w, marks=[slow] * (w != "indexing")) for w in WRITTEN]
)
def test_change_points_are_one_exact_draw_however_they_are_written(way):
    with pm.Model() as model:
        x = change_points()
        pm.Poisson("y", WRITTEN[way](x, pt.as_tensor(RATES)), observed=Y)
    draws, acceptances = run(model, x, 800, 0)
    assert acceptances.min() > 1 - 1e-9
    assert_counts(draws, table(LOG_LIKELIHOODS))


@extended
def test_continuous_change_points():
    """Each of these rounds up to a discrete one, and they may share a year."""
    with pm.Model() as model:
        x = change_points(pm.Uniform.dist(0, len(Y) - 1))
        pm.Poisson("y", WRITTEN["switch"](x, RATES), observed=Y)
    draws, acceptances = run(model, x, 800, 0)
    cells, joint = np.argwhere(np.ones((len(Y) - 1,) * 3)) + 1, np.zeros((len(Y),) * 3)
    weights = np.exp(stats.poisson.logpmf(Y, RATES[segments(np.sort(cells))]).sum(1))
    np.add.at(joint, tuple(np.sort(cells).T), weights)
    assert acceptances.min() > 1 - 1e-6
    assert_counts(np.ceil(draws), joint)


@slow
@pytest.mark.parametrize(
    "gaps", [lambda d: 3 * np.log(d), lambda d: np.log(d > 1)], ids=["penalised", "forbidden"]
)
def test_a_logp_that_is_no_sum_is_detected_and_corrected(gaps):
    with pm.Model() as model:
        x = change_points()
        pm.Poisson("y", WRITTEN["switch"](x, RATES), observed=Y)
        pm.Potential("gaps", gaps(x[1:] - x[:-1]) - 0.3 * (x[2] - x[0] - 6) ** 2)
    with pytest.warns(UserWarning, match="not a sum of one-coordinate terms in x"):
        draws, _ = run(model, x, 2000)
    with np.errstate(divide="ignore"):
        prior = (gaps(np.diff(TRIPLES)) - 0.3 * (np.ptp(TRIPLES, 1)[:, None] - 6) ** 2).sum(1)
    weights = special.softmax(LOG_LIKELIHOODS + prior)
    assert_means(
        [np.hstack([draws, np.diff(draws) == 2])],
        weights @ np.hstack([TRIPLES, np.diff(TRIPLES) == 2]),
    )


@slow
def test_counts_that_the_data_move_far_from_their_prior():
    order, k = oc.Order.parse("a <= b & a < c", list("abc")), np.arange(150, 260)
    with pm.Model() as model:
        x = Ordered("x", pm.Geometric.dist(0.5), order=order, shape=(2, 3))
        pm.Normal("y", x, 2, observed=[[205, 200, 204]] * 2)
    draws, _ = run(model, x, 2500)
    a, b, c = np.ix_(k, k, k)
    logs = stats.geom.logpmf(k, 0.5) + stats.norm.logpdf([[205], [200], [204]], k, 2)
    joint = special.softmax(np.where((a <= b) & (a < c), sum(np.ix_(*logs)), -np.inf))
    assert_means([draws[500:, 1]], [(joint * own).sum() for own in (a, b, c)])


@slow
@pytest.mark.parametrize("cores", [1, 2])
def test_plain_sampling_gives_the_exact_posterior_with_gamma_rates(cores):
    with pm.Model():
        x, rate = change_points(), pm.Gamma("rate", 2, 1, shape=4)
        pm.Poisson("y", WRITTEN["switch"](x, rate), observed=Y)
        trace = pm.sample(
            500 * cores, tune=150, chains=2, cores=cores, random_seed=0, progressbar=False
        )
    member = segments(TRIPLES)[..., None] == np.arange(4)
    shapes, rates = 2 + (Y[:, None] * member).sum(1), 1 + member.sum(1)
    weights = special.softmax((special.gammaln(shapes) - shapes * np.log(rates)).sum(1))

    def summaries(x, rate):
        return np.concatenate([x, x <= [3, 6, 9], np.diff(x) == 1, rate], -1)

    found = summaries(*(trace.posterior[name].values for name in ("x", "rate")))
    assert_means(found, weights @ summaries(TRIPLES, shapes / rates))


@slow
def test_tuning_frees_chains_from_poor_change_points():
    truth = [20, 65, 90]
    y = np.random.default_rng(0).poisson(np.repeat([2, 9, 1, 6], np.diff([0, *truth, 111])))
    with pm.Model():
        x, rate = (
            Ordered("x", pm.DiscreteUniform.dist(1, 110), shape=3),
            pm.Gamma("r", 2, 1, shape=4),
        )
        pm.Poisson("y", rate[(np.arange(111)[:, None] >= x).sum(1)], observed=y)
        trace = pm.sample(50, tune=450, chains=4, cores=1, random_seed=0, progressbar=False)
    assert np.all(abs(np.median(trace.posterior["x"], 1) - truth) <= 3)


@slow
def test_calibration_on_change_points():
    with pm.Model() as model:
        x, rate = change_points(), pm.Gamma("rate", 2, 1, shape=4)
        pm.Poisson("y", WRITTEN["switch"](x, rate), observed=pm.Data("data", Y))
        step = pm.CompoundStep([OrderedStep([x]), pm.Slice([rate])])

    def prior(rng, n):
        return rng.choice(TRIPLES, n), rng.gamma(2, 1, (n, 4))

    def law(x, rate):
        return stats.poisson(np.take_along_axis(rate, segments(x), 1))

    assert_calibrated(model, step, [x, rate], prior, law, thin=10)


GRID = np.linspace(0, 12, 49)
DENSITIES = [np.maximum(np.sin(f * GRID + s), 0) for f, s in ((1.3, 0), (2.1, 1), (1.7, 2))]


def dates():
    return Ordered("x", [pm.Interpolated.dist(GRID, density) for density in DENSITIES])


def prior_dates(rng, n):
    """By rejection."""
    x = rng.uniform(0, 12, (400 * n + 10_000, 3))
    chance = np.prod([np.interp(own, GRID, f) for own, f in zip(x.T, DENSITIES, strict=True)], 0)
    return x[(rng.random(len(x)) < chance) & (np.diff(x) > 0).all(1)][:n]


@slow
@pytest.mark.parametrize("kind", ["offset", "boundaries"])
def test_dates_with_gaps(kind):
    seen, x = np.array([3.0, 5.5, 9]), prior_dates(np.random.default_rng(0), 20_000)
    with pm.Model():
        date, other = dates(), pm.Normal("other", 0, 1)
        if kind == "offset":
            pm.Normal("y", date + other, 1.5, observed=seen)
        else:
            inside = (date[0] > 2 + other) & (date[2] < 10 - other)
            pm.Potential("span", pt.switch(inside, -3 * pt.log(abs(8 - 2 * other) + 1), -np.inf))
        step = [OrderedStep([date]), pm.Slice([other])]
        options = {"chains": 2, "cores": 1, "random_seed": 0, "progressbar": False}
        trace = pm.sample(600, tune=50, step=step, initvals={"other": -2.5}, **options)
    shift = np.random.default_rng(1).normal(size=(len(x), 1))
    weights = stats.norm.pdf(seen, x + shift, 1.5).prod(1)
    if kind == "boundaries":
        weights = ((x[:, :1] > 2 + shift) & (x[:, 2:] < 10 - shift))[:, 0] / (
            abs(8 - 2 * shift[:, 0]) + 1
        ) ** 3

    def summaries(x, other):
        return np.concatenate([x, x < [3, 5, 8], np.diff(x) < 2, other], -1)

    weights, exact = weights / weights.sum(), summaries(x, shift)
    found = summaries(trace.posterior["x"].values, trace.posterior["other"].values[..., None])
    assert_means(found, weights @ exact, (weights**2 @ (exact - weights @ exact) ** 2) ** 0.5)
    assert trace.sample_stats["acceptance"].mean() > 0.7


@slow
def test_calibration_on_dates():
    with pm.Model() as model:
        x, offset = dates(), pm.Normal("offset", 0, 1, shape=1)
        pm.Normal("y", x + offset, 0.7, observed=pm.Data("data", np.zeros(3)))
        step = pm.CompoundStep([OrderedStep([x]), pm.Slice([offset])])

    def prior(rng, n):
        return prior_dates(rng, n), rng.normal(size=(n, 1))

    assert_calibrated(model, step, [x, offset], prior, lambda x, s: stats.norm(x + s, 0.7), thin=10)


@slow
@pytest.mark.parametrize(
    ("link", "exact"),
    [(wrap_py([pt.dvector], [pt.dvector])(np.copy), lambda x: x), (lambda x: x + (x > 0),) * 2],
    ids=["no gradient", "a jump in a slope"],
)
def test_smooth_terms_that_gradients_cannot_follow(link, exact):
    with pm.Model() as model:
        x = Ordered("x", pm.Normal.dist(), shape=2)
        pm.Normal("y", link(x), 1, observed=[0.5, 1])
    draws, acceptances = run(model, x, 400)
    prior = np.sort(np.random.default_rng(0).normal(size=(10**6, 2)))
    assert_means([draws], special.softmax(stats.norm.logpdf(exact(prior), [0.5, 1]).sum(1)) @ prior)
    assert acceptances.mean() > 0.8


@slow
@pytest.mark.parametrize(("p", "sd"), [(0.2, 1), (0.001, 5)])
def test_mass_that_lies_in_the_wide_cells(p, sd):
    with pm.Model() as model:
        x = Ordered("x", pm.Geometric.dist(p), shape=2, initval=[3, 6])
        pm.Normal("y", x, sd, observed=[3000, 3000.5])
    (draws, acceptances), k = run(model, x, 1000, 300), np.arange(2950, 3050)
    logs = stats.geom.logpmf(k, p) + stats.norm.logpdf([[3000], [3000.5]], k, sd)
    joint = np.triu(special.softmax(np.add.outer(*logs)), 1)
    assert acceptances.mean() > 0.8
    exact = k @ np.stack([joint.sum(1), joint.sum(0)], 1) / joint.sum()
    spread = (k[:, None] - exact) ** 2 * np.stack([joint.sum(1), joint.sum(0)], 1) / joint.sum()
    assert_means([np.hstack([draws, (draws - exact) ** 2])], [*exact, *spread.sum(0)])


@slow
def test_an_order_with_numbers():
    with pm.Model() as model:
        x = Ordered(
            "x", pm.Poisson.dist([3, 4]), order=oc.Order.parse("0 < a <= b < 7", ["a", "b"])
        )
    masses = stats.poisson.pmf(np.arange(7), [[3], [4]]) * (np.arange(7) > 0)
    assert_counts(next(run(model, x, 1000)), np.triu(np.outer(*masses)))


@slow
def test_change_points_with_an_unbounded_prior_and_the_ordered_transform():
    ordered = pm.distributions.transforms.ordered
    with pm.Model() as model:
        x = pm.Normal("x", [4, 6, 8], 3, transform=ordered, initval=[3, 6, 9])
        pm.Poisson("y", WRITTEN["switch"](x, RATES), observed=Y)
    draws, acceptances = run(model, x, 600)
    prior = np.random.default_rng(0).normal([4, 6, 8], 3, (10**6, 3))
    prior = prior[(np.diff(prior) > 0).all(1)]
    weights = special.softmax(stats.poisson.logpmf(Y, RATES[segments(prior)]).sum(1))
    assert_means([draws], weights @ prior, 0.01)
    assert acceptances.mean() > 0.8


@pytest.mark.extended
def test_change_points_in_large_numbers_are_found():
    with pm.Model() as model:
        x, mean = Ordered("x", pm.Uniform.dist(0, 11), shape=1), pm.Normal("m", 9e3, 5e3, shape=2)
        level = pt.switch(x[0] > T, mean[0], mean[1])
        pm.Normal("y", level, pm.HalfNormal("s", 3e3), observed=9e3 + 300 * Y)
    point = model.initial_point() | {"m": np.array([5e3, 12e3]), "s_log__": np.array(6.0)}
    step = OrderedStep([x], model=model, rng=0)
    step.tune = False
    assert min(step.step(point)[1][0]["acceptance"] for _ in range(20)) > 0.999


def test_no_block_move_leaves_a_state_that_none_can_reach():
    with pm.Model() as model:
        x = Ordered("x", pm.DiscreteUniform.dist(0, 10**7), shape=2)
    step = OrderedStep([x], model=model, rng=0)
    step.tune = False
    assert step.step({"x": np.array([5 * 10**6 + 100, 5 * 10**6 + 101])})[1][0]["acceptance"] == 0
    assert step.step({"x": np.array([10**6, 5 * 10**6])})[1][0]["acceptance"] == pytest.approx(1)


@pytest.mark.extended
def test_narrow_modes_between_the_middles_of_wide_cells_are_found():
    modes = np.array([400_003, 700_003])
    with pm.Model():
        x = Ordered("x", pm.DiscreteUniform.dist(0, 10**6), shape=2)
        pm.Potential("modes", pt.maximum(*(-((x[1] - mode) ** 2.0) / 8 for mode in modes)))
        trace = pm.sample(400, tune=100, chains=1, progressbar=False, random_seed=0)
    upper = trace.posterior["x"].values[0, :, 1]
    assert np.all(abs(np.subtract.outer(upper, modes)).min(1) < 2 * Z_LIMIT + 2)
    # The lower coordinate has as many values as the upper one is large.
    count = np.sum(upper > modes.mean())
    assert stats.binomtest(count, 400, modes[1] / modes.sum()).pvalue > ALPHA
