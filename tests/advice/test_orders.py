"""Advice on orders and equalities: provoke each message, follow it, and check the answer."""

import numpy as np
import pytest
from laws import ALPHA, DRAWS, exponential_log_z
from numpy.testing import assert_allclose
from scipy import integrate, stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

RATES = np.array([1.0, 2, 3, 4])
GRID = np.sinh(np.linspace(-7, 7, 2001))
# Linear interpolation errs by h² f'' / 12 f, some 1e-5 with these steps.
GRID_ERROR = 2e-4
PRIOR = [stats.t(3, 0, 2), stats.t(3, 0, 2), stats.t(3, 1, 2)]
POSTERIOR = [stats.t(4, 0.2, 0.5), stats.t(6, 1, 0.7), stats.t(5, 1.2, 0.6)]
TIED, MERGED = oc.Order.parse("a = b < c", [*"abc"]), oc.Order.parse("ab < c", ["ab", "c"])


def product(laws, x):
    return laws[0].pdf(x) * laws[1].pdf(x)


def merged(laws):
    return [oc.Tabulated(GRID, product(laws, GRID)), laws[2]]


def tied_mass(laws, upto=np.inf):
    """The density of a - b at zero, jointly with a < c and a < upto."""
    return integrate.quad(lambda x: product(laws, x) * laws[2].sf(x), -np.inf, upto)[0]


@pytest.mark.extended
def test_equal_students_as_one_table_give_the_draws(key):
    with pytest.raises(ValueError, match=r"For draws.*one coordinate, in the order too"):
        oc.sample(key, POSTERIOR, DRAWS, order=TIED)
    x = np.asarray(oc.sample(key, merged(POSTERIOR), DRAWS, order=MERGED))
    cuts = [-np.inf, -0.2, 0.2, 0.5, 0.9, np.inf]
    mass = np.diff([0, *(tied_mass(POSTERIOR, cut) for cut in cuts[1:])])
    assert (x[:, 0] < x[:, 1]).all()
    assert stats.chisquare(np.histogram(x[:, 0], cuts)[0], DRAWS * mass / mass.sum()).pvalue > ALPHA


@pytest.mark.extended
def test_equal_students_as_one_table_give_the_marginals():
    x = np.array([[-0.2], [0.5], [0.9]])
    with pytest.raises(ValueError, match=r"marginals.*oc\.Tabulated of the product"):
        oc.marginal_cdf(POSTERIOR, x, order=TIED)
    exact = [tied_mass(POSTERIOR, cut) / tied_mass(POSTERIOR) for cut in x[:, 0]]
    assert_allclose(oc.marginal_cdf(merged(POSTERIOR), x, order=MERGED)[:, 0], exact, GRID_ERROR)


@pytest.mark.extended
def test_equal_students_as_one_table_give_the_bayes_factor():
    with pytest.raises(ValueError, match=r"add log ∫ \(the posterior's product\) dx - log ∫"):
        oc.log_bayes_factor(PRIOR, POSTERIOR, TIED)
    before, after = (
        np.log(integrate.trapezoid(product(f, GRID), GRID)) for f in (PRIOR, POSTERIOR)
    )
    found = oc.log_bayes_factor(merged(PRIOR), merged(POSTERIOR), MERGED) + after - before
    assert found == pytest.approx(np.log(tied_mass(POSTERIOR) / tied_mass(PRIOR)), abs=GRID_ERROR)


@pytest.mark.extended
def test_an_equality_is_weighed_by_a_bayes_factor():
    prior, posterior = tfd.Normal(np.zeros(2), 1), tfd.Normal(np.array([0.0, 1]), 0.5)
    order = oc.Order.parse("a = b", [*"ab"])
    with pytest.raises(ValueError, match=r"use oc\.log_bayes_factor"):
        oc.log_normalizer(posterior, order=order)
    exact = stats.norm.logpdf(0, 1, 0.5**0.5) - stats.norm.logpdf(0, 0, 2**0.5)
    assert oc.log_bayes_factor(prior, posterior, order) == pytest.approx(exact, abs=2e-6)


def chance_of(*listings):
    return sum(np.exp(exponential_log_z(RATES[[*map("abcd".index, each)]])) for each in listings)


@pytest.mark.extended
@pytest.mark.parametrize(
    ("text", "advice", "mended", "exact"),
    [
        ("a < b, c < d", "with &, as in a < b & c < d", "a < b & c < d", 1 / 3 * 3 / 7),
        ("a < b, c < d", r"as in a < \(b, c\)", "a < (b, c) < d", chance_of("abcd", "acbd")),
        ("a < b c < d", "& before another constraint", "a < b & c < d", 1 / 3 * 3 / 7),
    ],
    ids=["comma_as_and", "comma_as_group", "no_sign"],
)
def test_constraints_that_are_not_joined(text, advice, mended, exact):
    with pytest.raises(ValueError, match=advice):
        oc.Order.parse(text, [*"abcd"])
    found = oc.log_normalizer(tfd.Exponential(RATES), order=oc.Order.parse(mended, [*"abcd"]))
    assert found == pytest.approx(np.log(exact), rel=1e-6)


def test_text_is_parsed_into_an_order():
    law, text = tfd.Exponential(RATES), "b < a < d < c"
    with pytest.raises(TypeError, match=r"make one with oc\.Order\.parse\(text, names\)"):
        oc.log_normalizer(law, order=text)
    found = oc.log_normalizer(law, order=oc.Order.parse(text, [*"abcd"]))
    assert found == pytest.approx(np.log(chance_of("badc")), rel=1e-6)


@pytest.mark.extended
def test_a_grid_is_flattened_row_by_row():
    rates, order = np.array([[6.0, 2, 1], [5, 4, 3]]), oc.Order.grid((2, 3))
    with pytest.raises(ValueError, match="flatten a grid's row by row"):
        oc.log_normalizer(tfd.Exponential(rates), order=order)
    # The five ways to list the cells so that rows and columns rise.
    listings = ["012345", "013245", "013425", "031245", "031425"]
    exact = sum(np.exp(exponential_log_z(rates.ravel()[[*map(int, each)]])) for each in listings)
    found = oc.log_normalizer(tfd.Exponential(rates.ravel()), order=order)
    assert found == pytest.approx(np.log(exact), rel=1e-6)


@pytest.mark.extended
def test_supports_that_fall_need_decreasing(key):
    law = tfd.Uniform(np.array([2.0, 0]), np.array([3.0, 1]))
    with pytest.raises(ValueError, match="against `order` and `decreasing`"):
        oc.sample(key, law, DRAWS)
    x = np.asarray(oc.sample(key, law, DRAWS, decreasing=True))
    assert stats.kstest((x - [2, 0]).ravel(), "uniform").pvalue > ALPHA
