"""log Z and rankings, by the quick rule and by JAX, against SciPy and closed forms."""

import itertools

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from laws import ALPHA, ANSWERS, differences, exponential_log_z
from numpy.testing import assert_allclose
from ocnid_pymc import Ordered, Ranking
from ocnid_pymc._log_z import integral
from ocnid_pymc._log_z.normalizer import log_normalizer
from scipy import integrate, special, stats

import ocnid_jax as oc

pytestmark = pytest.mark.usefixtures("python_operators")


@pytest.fixture
def no_jax(monkeypatch):
    """Where the quick rule gives up, the result is NaN."""
    monkeypatch.setattr(integral, "_by_jax", lambda *_: (np.nan, np.nan))


def log_z_and_gradient(build, size, **options):
    a = pt.vector("a", shape=(size,))
    node = Ordered.dist(build(a), **options).owner
    log_z = log_normalizer(node.op.spec, node.inputs[2:])
    return pytensor.function([a], [log_z, pytensor.grad(log_z, a)])


SMOOTH = {
    "Normal": (lambda a: pm.Normal.dist(a, a), lambda a: stats.norm(a, a)),
    "LogNormal": (lambda a: pm.LogNormal.dist(0, a), stats.lognorm),
    "Gumbel": (lambda a: pm.Gumbel.dist(a, 1), stats.gumbel_r),
    "Logistic": (lambda a: pm.Logistic.dist(a, 1), stats.logistic),
    "StudentT": (lambda a: pm.StudentT.dist(2 + a, a), lambda a: stats.t(2 + a, a)),
    "Exponential": (pm.Exponential.dist, lambda a: stats.expon(0, 1 / a)),
    "Weibull": (lambda a: pm.Weibull.dist(a, 2), lambda a: stats.weibull_min(a, 0, 2)),
    "HalfNormal": (pm.HalfNormal.dist, lambda a: stats.halfnorm(0, a)),
    "HalfCauchy": (pm.HalfCauchy.dist, lambda a: stats.halfcauchy(0, a)),
    "HalfStudentT": (lambda a: pm.HalfStudentT.dist(1, a), lambda a: stats.halfcauchy(0, a)),
    "Gamma": (lambda a: pm.Gamma.dist(a, 2), lambda a: stats.gamma(a, 0, 0.5)),
    "InverseGamma": (lambda a: pm.InverseGamma.dist(a, 2), lambda a: stats.invgamma(a, 0, 2)),
    "Beta": (lambda a: pm.Beta.dist(a, 2), lambda a: stats.beta(a, 2)),
}


@pytest.mark.usefixtures("no_jax")
@pytest.mark.parametrize("name", SMOOTH)
def test_the_quick_rule_on_each_smooth_family(name):
    def exact(a):
        low, middle, high = map(SMOOTH[name][1], a)

        def density(u):
            return low.cdf(middle.ppf(u)) * high.sf(middle.ppf(u))

        return np.log(integrate.tanhsinh(density, 0, 1, rtol=1e-12).integral)

    a = np.array([1.7, 1.3, 2])
    value, gradient = log_z_and_gradient(SMOOTH[name][0], 3)(a)
    assert_allclose(value, exact(a), atol=1e-7)
    assert_allclose(gradient, differences(exact, a), atol=1e-5)


@pytest.mark.usefixtures("no_jax")
def test_the_quick_rule_is_right_wherever_it_answers():
    rng, answered = np.random.default_rng(0), 0
    normals = log_z_and_gradient(lambda a: pm.Normal.dist(a[:2], pt.exp(a[2:])), 4)
    betas = log_z_and_gradient(lambda a: pm.Beta.dist(a, 1), 5, decreasing=True)
    rates = log_z_and_gradient(pm.Exponential.dist, 5)
    for spread in np.geomspace(0.1, 30, 200):
        a, r = rng.normal(size=4) * [spread, spread, 1, 1], np.exp(rng.normal(0, spread**0.5, 5))
        for (value, _), exact in [
            (normals(a), special.log_ndtr((a[1] - a[0]) / np.hypot(*np.exp(a[2:])))),
            (betas(r), exponential_log_z(r)),
            (rates(r), exponential_log_z(r)),
        ]:
            assert not abs(value - exact) > 1e-6 * max(1, abs(exact))
            answered += np.isfinite(value)
    assert 200 < answered < 600


@pytest.mark.extended
def test_what_the_quick_rule_leaves_goes_to_jax():
    loc = pt.matrix(shape=(3, 2))
    logp = pm.logp(Ordered.dist(pm.Normal.dist(loc, 1)), np.array([0.0, 1]))
    means = np.array([[0, 0.5], [40, -40], [1, 0]])
    value, gradient = pytensor.function([loc], [logp, pytensor.grad(logp.sum(), loc)])(means)
    t = np.diff(means) / 2**0.5
    log_z = special.log_ndtr(t)
    slope = np.exp(stats.norm.logpdf(t) - log_z) / 2**0.5
    assert_allclose(value, stats.norm.logpdf([0, 1], means).sum(1) - log_z[:, 0], rtol=1e-6)
    assert_allclose(gradient, [0, 1] - means - slope * [-1, 1], atol=1e-4)


@pytest.mark.usefixtures("no_jax")
@pytest.mark.parametrize("decreasing", [False, True])
@pytest.mark.parametrize("text", ["b < (a, c, d)", "a < (d, b) < c", "d < a > c < b", "c < a"])
def test_an_order_sums_over_its_extensions(text, decreasing):
    order, way = oc.Order.parse(text, list("abcd")), -1 if decreasing else 1
    chains = [
        list(chain)[::way]
        for chain in itertools.permutations(range(4))
        if all(chain.index(i) < chain.index(j) for i, j in order.pairs)
    ]

    def exact(rates):
        return special.logsumexp([exponential_log_z(rates[chain]) for chain in chains])

    rates = np.array([1.0, 2, 0.7, 1.5])
    function = log_z_and_gradient(pm.Exponential.dist, 4, order=order, decreasing=decreasing)
    value, gradient = function(rates)
    assert_allclose(value, exact(rates), atol=1e-7)
    assert_allclose(gradient, differences(exact, rates), atol=1e-6)


def test_the_logp_of_a_dose_grid():
    grid = ANSWERS["dose_grid"]
    a, b = 1 + np.array(grid["toxic"]), 1 + np.subtract(grid["treated"], grid["toxic"])
    x = np.array([grid["mean"], grid["mean"][::-1]])
    logp = pm.logp(Ordered.dist(pm.Beta.dist(a, b), order=oc.Order.grid((3, 3))), x).eval()
    assert_allclose(logp, [stats.beta.logpdf(x[0], a, b).sum() - grid["log_z"], -np.inf], atol=1e-6)


SKILL = np.array([0.3, -0.5, 1, 0])
RANKINGS = np.array([[2, 0, 3, 1], [1, 2, -1, -1], [2, 0, 3, 1], [-1] * 4, [3, 0, -1, -1]])
PRESENT = np.array([[True] * 4] * 4 + [[True, False, True, True]])


def luce(skill, rankings, present=True):
    def one(left, ranking):
        total = 0
        for item in ranking[ranking >= 0]:
            total, left[item] = total + np.log(left[item] / left.sum()), 0
        return total

    weights = np.exp(skill) * present * np.ones((len(rankings), 1))
    return np.array(list(map(one, weights, rankings)))


@pytest.mark.extended
@pytest.mark.parametrize(
    ("rankings", "present", "shift"),
    [
        (RANKINGS, None, 0),
        (RANKINGS[:, :2], None, 0),
        (RANKINGS, PRESENT, 0),
        (RANKINGS, PRESENT, np.eye(5, 4)),
        pytest.param(RANKINGS, PRESENT, 60 * np.eye(5, 4), id="an upset, by JAX"),
    ],
)
def test_gumbel_rankings_are_plackett_luce(rankings, present, shift):
    def exact(skill):
        return luce(skill + shift, rankings, True if present is None else present)

    with pm.Model() as model:
        noise = pm.Gumbel.dist(pm.Flat("skill", shape=4) + shift, 1)
        ranking = Ranking("ranking", noise, present=present, observed=rankings)
    [logp] = model.compile_logp([ranking], sum=False)({"skill": SKILL})
    assert_allclose(logp, exact(SKILL), rtol=1e-6, atol=1e-6)
    gradient = model.compile_dlogp()({"skill": SKILL})
    assert_allclose(gradient, differences(lambda skill: exact(skill).sum(), SKILL), atol=1e-4)


def test_predictive_rankings_and_the_pointwise_log_likelihood():
    with pm.Model():
        skill = pm.Normal("skill", SKILL, 1e-9)
        data = pm.Data("data", RANKINGS[:3, :2])
        Ranking("r", pm.Gumbel.dist(skill, 1), observed=data)
        trace = pm.sample(5, tune=0, chains=1, step=pm.Metropolis(), random_seed=0)
        pm.compute_log_likelihood(trace, progressbar=False)
        assert_allclose(trace.log_likelihood["r"][0, 0], luce(SKILL, RANKINGS[:3, :2]), atol=1e-6)
        pm.set_data({"data": np.tile([0, 1], (2000, 1))})
        draws = pm.sample_posterior_predictive(trace, random_seed=0, predictions=True)
    pairs, counts = np.unique(draws.predictions["r"].values.reshape(-1, 2), False, False, True, 0)
    assert stats.chisquare(counts, 10_000 * np.exp(luce(SKILL, pairs))).pvalue > ALPHA


def test_absent_items_are_not_drawn():
    draws = pm.draw(Ranking.dist(pm.Gumbel.dist(SKILL, 1), present=PRESENT[3:]), 20, random_seed=0)
    assert np.all(np.sort(draws) == [[0, 1, 2, 3], [-1, 0, 2, 3]])


def test_bad_rankings():
    noise = pm.Normal.dist(SKILL)
    with pm.Model() as model:
        for given, message in [
            ({"observed": [[0, 1], [2, 2]]}, r"row 1, \[2, 2\], names an item twice"),
            ({"observed": [[0, 4]]}, "not -1 or one of the 4 items"),
            ({"observed": [[0, 1.5]]}, "not -1 or one of the 4 items"),
            ({"observed": np.array([[0, np.nan]])}, "Write -1"),
            ({"observed": [[0, 1, 2, 3, -1]]}, "4 items cannot have 5 places"),
            ({"observed": RANKINGS[::-1], "present": PRESENT}, "row 4.*not present"),
            ({"present": [True, False]}, "4 items, but present has 2"),
            ({"present": [0, 2, 3, 1]}, "must be booleans"),
        ]:
            with pytest.raises(ValueError, match=message):
                Ranking("r", noise, **given)
        Ranking("r", noise, observed=pm.Data("data", [[0, 1], [7, 2], [-1, 2], [1, 1]]))
    with pytest.warns(UserWarning, match="in row 1"):
        [logp] = model.compile_logp(sum=False)({})
    assert np.isfinite(logp[0]) and np.all(logp[1:] == -np.inf)
    with pm.Model() as model, pytest.raises(ValueError, match="must be observed"):
        Ranking("r", noise)
        model.initial_point()
