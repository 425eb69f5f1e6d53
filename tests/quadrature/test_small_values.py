"""In float64, marginals and rank probabilities are right to 1% of themselves down to 1e-20."""

import itertools

import jax
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

FORK = oc.Order([(0, 1), (0, 2)], 3)


def assert_leading_digits(found, exact):
    assert exact.min() < 1e-19
    assert_allclose(found, exact, rtol=1e-2, atol=1e-22)


def test_the_upper_of_two_normals_far_below():
    def density(x):
        return mpmath.npdf(x, 1) * mpmath.ncdf(x) / mpmath.ncdf(0.5**0.5)

    x = np.array([-6, -5.6, -5, -3])
    exact = np.array([float(mpmath.quad(density, np.linspace(at - 4, at, 9))) for at in x])
    assert_leading_digits(oc.marginal_cdf(stats.norm([0, 1], 1), x[:, None])[:, 1], exact)


@pytest.mark.parametrize(
    ("law", "x"),
    [
        (stats.norm(), np.linspace(-10, 10, 81)),
        (stats.norm(0, 1e-9), np.linspace(-1e-8, 1e-8, 81)),
        (stats.expon(), np.r_[0, np.geomspace(1e-22, 60, 81)]),
        (stats.beta(0.5, 3), np.r_[np.geomspace(1e-45, 0.5, 41), 1 - np.geomspace(1e-9, 0.5, 41)]),
        (stats.cauchy(), np.r_[-np.geomspace(1, 1e22, 41), np.geomspace(1, 1e22, 41)]),
        (stats.uniform(), np.r_[np.geomspace(1e-22, 1, 41), 1 - np.geomspace(1e-16, 1, 41)]),
    ],
    ids=["normal", "tiny_units", "exponential", "beta", "cauchy", "uniform"],
)
def test_order_statistics(law, x):
    x, k = x[:, None], np.arange(5)
    below, above = law.cdf(x), law.sf(x)
    assert_leading_digits(oc.marginal_cdf([law] * 5, x), special.betainc(k + 1, 5 - k, below))
    density = 5 * special.comb(4, k) * below**k * above ** (4 - k) * law.pdf(x)
    assert_leading_digits(oc.marginal_pdf([law] * 5, x), density)
    top = 1.5 * below * (1 + above)
    density = np.hstack([3 * above**2, top, top]) * law.pdf(x)
    assert_leading_digits(oc.marginal_pdf([law] * 3, x, order=FORK), density)


def test_a_law_whose_own_survival_function_has_no_digits_left():
    gap = np.geomspace(1e-12, 0.1, 45)[:, None]
    x = 1 - gap
    found = oc.marginal_pdf([stats.uniform(), stats.triang(0.5)], x)[:, :1]
    assert_leading_digits(found, 4 * (1 - x) ** 2)


def lower_cdf(lower, upper, x):
    def density(t):
        return lower.pdf(t) * (upper.sf(t) if hasattr(upper, "sf") else upper.ccdf(t))

    edges = [x[0] - 30, *x, x[-1] + 30]
    sums = np.cumsum(
        [integrate.quad(density, *ends, epsabs=0)[0] for ends in itertools.pairwise(edges)]
    )
    return sums[:-1] / sums[-1]


@pytest.mark.parametrize(
    ("lower", "upper"),
    [
        (stats.norm(6), stats.exponnorm(1)),
        (stats.laplace(11, 0.3), stats.f(5, 30)),
        (stats.skewnorm(0, 8), stats.norm()),
        (stats.norm(12), stats.Mixture([stats.Normal(mu=0.0), stats.Normal(mu=12.0)])),
    ],
    ids=["exponnorm", "f", "skewnorm", "mixture"],
)
def test_a_grid_beside_a_cdf_from_elsewhere(lower, upper):
    x = np.linspace(-8, 16, 97)
    found = oc.marginal_cdf([lower, upper], x[:, None])[:, 0]
    assert_leading_digits(found, lower_cdf(lower, upper, x))


class Lossy(stats.rv_continuous):
    """A logistic law whose survival function is one less its cdf."""

    def _pdf(self, x):
        return special.expit(x) * special.expit(-x)

    def _cdf(self, x):
        return special.expit(x)


def test_the_density_below_a_tail_that_its_cdf_has_lost():
    x = np.linspace(0, 50, 51)[:, None]
    found = oc.marginal_pdf([stats.cauchy(), Lossy()()], x)[:, :1]
    assert_leading_digits(found, 2 * stats.cauchy.pdf(x) * special.expit(-x))


@pytest.mark.extended
def test_a_traced_marginal():
    x = np.linspace(-8, 0, 33)[:, None]
    found = jax.jit(lambda loc: oc.marginal_cdf(tfd.Normal(loc, 1), x))(np.zeros(3))
    assert_leading_digits(found[:, 2:], stats.norm.cdf(x) ** 3)


@pytest.mark.parametrize("gap", [6, 8, 10, 12, 13])
def test_the_chance_that_the_lower_of_two_normals_wins(gap):
    chance = stats.norm.sf(gap / 2**0.5)
    exact = [[1 - chance, chance], [chance, 1 - chance]]
    assert_allclose(oc.rank_probabilities(stats.norm([0, gap], 1)), exact, rtol=1e-2)


@pytest.mark.parametrize("family", ["gumbel", "exponential"])
def test_every_place_of_six_items(family):
    """Both follow Plackett and Luce's law, one from the top and one from the bottom."""
    log_worth = np.array([0, 1, 5, 6, 12, 17.0])
    exact = np.zeros((6, 6))
    for items in map(list, itertools.permutations(range(6))):
        worth = np.exp(log_worth[items])
        exact[items, range(6)] += np.prod(worth / np.cumsum(worth))
    if family == "gumbel":
        found = oc.rank_probabilities(stats.gumbel_r(log_worth))
    else:
        found = oc.rank_probabilities(stats.expon(0, np.exp(-log_worth)))[:, ::-1]
    assert_leading_digits(found, exact)
