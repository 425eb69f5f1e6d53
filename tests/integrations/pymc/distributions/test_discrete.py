"""`Ordered` of discrete components, against enumeration with SciPy's masses."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from laws import DRAWS, assert_counts, differences
from numpy.testing import assert_allclose
from ocnid_pymc import Ordered, OrderedStep, Ranking
from pymc.sampling.mcmc import assign_step_methods
from scipy import special, stats

import ocnid_jax as oc

pytestmark = pytest.mark.usefixtures("python_operators")
X, SHARES = np.arange(90), np.array([[0.2, 0.5, 0.3], [0.6, 0.1, 0.3]])
WEAK = oc.Order.parse("1 <= b <= a", ["a", "b"])
P = np.array([0.3, 0.6])
FAMILIES = {
    "Poisson": (lambda: pm.Poisson.dist(4 * P), stats.poisson.pmf(X, 4 * P[:, None])),
    "Binomial": (lambda: pm.Binomial.dist(5, P), stats.binom.pmf(X, 5, P[:, None])),
    "NegativeBinomial": (
        lambda: pm.NegativeBinomial.dist(n=2, p=P),
        stats.nbinom.pmf(X, 2, P[:, None]),
    ),
    "Geometric": (lambda: pm.Geometric.dist(P), stats.geom.pmf(X, P[:, None])),
    "Bernoulli and BetaBinomial": (
        lambda: [pm.BetaBinomial.dist(2, 0.5, 7), pm.Bernoulli.dist(0.3)],
        [stats.betabinom.pmf(X, 7, 2, 0.5), stats.bernoulli.pmf(X, 0.3)],
    ),
    "DiscreteUniform": (
        lambda: pm.DiscreteUniform.dist(0, [4, 6]),
        stats.randint.pmf(X, 0, [[5], [7]]),
    ),
    "Categorical": (lambda: pm.Categorical.dist(SHARES), np.pad(SHARES, ((0, 0), (0, 87)))),
    "Categoricals": (
        lambda: list(map(pm.Categorical.dist, SHARES)),
        np.pad(SHARES, ((0, 0), (0, 87))),
    ),
}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(n, marks=pytest.mark.slow if i else pytest.mark.extended)
        for i, n in enumerate(FAMILIES)
    ],
)
def test_draws_logp_and_start(name):
    build, masses = FAMILIES[name]
    joint = np.tril(np.outer(*masses)) * (X >= 1)
    with pm.Model() as model:
        x = Ordered("x", build(), order=WEAK)
    assert x.dtype == "int64" and joint[*model.initial_point()["x"]] > 0
    assert_counts(pm.draw(Ordered.dist(build(), order=WEAK, size=DRAWS), random_seed=0), joint)
    points = np.argwhere(np.ones((6, 6)))
    assert_allclose(np.exp(pm.logp(x, points).eval()), joint[*points.T] / joint.sum())


@pytest.mark.parametrize("decreasing", [False, True])
@pytest.mark.parametrize("size", [{"shape": (2, 3)}, {"dims": ("r", "c")}])
def test_uniform_change_points_have_a_closed_form(size, decreasing):
    with pm.Model(coords={"r": range(2), "c": range(3)}) as model:
        last = pm.Data("last", 110)
        Ordered("tau", pm.DiscreteUniform.dist(1, last), decreasing=decreasing, **size)
    for n in (110, 4):
        model.set_data("last", n)
        assert_allclose(
            model.compile_logp()(model.initial_point()), -2 * np.log(special.comb(n, 3))
        )
    assert model.compile_logp()({"tau": [[1, 2, 2]] * 2}) == -np.inf


@pytest.mark.slow
def test_the_gradient_in_a_rate_counts_log_z():
    def exact(rates):
        return stats.poisson.logpmf([1, 4], rates).sum() - stats.skellam.logsf(0, *rates[::-1])

    with pm.Model() as model:
        Ordered("x", pm.Poisson.dist(pm.Flat("rate", shape=2)), observed=[1, 4])
    point = {"rate": np.array([2.0, 3])}
    assert_allclose(model.compile_dlogp()(point), differences(exact, point["rate"]), rtol=1e-6)


def test_only_discrete_blocks_are_given_to_the_step():
    with pm.Model() as model:
        Ordered("k", pm.DiscreteUniform.dist(0, 9), shape=2)
        Ordered("x", pm.Normal.dist(), shape=2)
        pm.Poisson("n", 3)
    chosen = {v.name: step for step, own in assign_step_methods(model)[1].items() for v in own}
    assert chosen == {"k": OrderedStep, "x_ordered__": pm.NUTS, "n": pm.Metropolis}


def test_bad_input():
    counts = pm.Poisson.dist(2)
    for make, message in [
        (lambda: Ordered("x", pm.DiscreteUniform.dist(1, 3), shape=4), "component 3 has no atom"),
        (lambda: Ordered("x", [counts, pm.Normal.dist()]), r"dist\[0\] is discrete, and dist\[1\]"),
        (lambda: Ordered("x", counts, observed=[[1, 2], [2, 2]]), r"in row 1: \[2.0, 2.0\].*<="),
        (lambda: Ordered("x", counts, observed=np.array([1, np.nan])), "missing values"),
        (lambda: Ordered("x", pm.Truncated.dist(counts, 1, 9), shape=2), "ends in the order"),
        (
            lambda: Ordered("x", counts, shape=2, transform=pm.distributions.transforms.log),
            "remove",
        ),
        (lambda: Ordered("x", pm.Categorical.dist(pt.vector()), shape=2), "give p a shape"),
        (lambda: Ranking("x", pm.Poisson.dist([1, 2]), observed=[0, 1]), "never tie"),
    ]:
        with pm.Model(), pytest.raises((ValueError, TypeError), match=message):
            make()
