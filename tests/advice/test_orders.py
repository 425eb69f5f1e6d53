"""Advice on orders and equalities: provoke each message, follow it, and check the answer."""

import jax
import numpy as np
import pandas as pd
import pytest
from laws import ALPHA, DRAWS, exponential_log_z
from numpy.testing import assert_allclose
from scipy import special, stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

RATES = np.array([1.0, 2, 3, 4])


@pytest.mark.extended
def test_an_equality_is_tested_by_a_bayes_factor():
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


@pytest.mark.parametrize(
    ("text", "advice", "mended", "scale", "exact"),
    [
        (
            "abs(a) < 1",
            r"abs\(a\) < 1 as -1 < a < 1",
            "-1 < a < 1",
            1,
            stats.norm(1).cdf([-1, 1]) @ [-1, 1],
        ),
        ("2*a > b", "make 2a a component", "a > b", 2, stats.norm.cdf(1 / 5**0.5)),
        ("a < 1,000 < b", "as 1000 or 0.5", "a < 1000", 1, 1),
        ("a < (b, 1)", "by itself, joined by &", "a < b & a < 1", 1, 3 / 8),
        ("a < b; b < a", r"to oc\.compare as one text", "a < b; b < a", 1, 1 / 2),
    ],
)
def test_text_that_is_not_an_order(text, advice, mended, scale, exact):
    with pytest.raises(ValueError, match=advice):
        oc.Order.parse(text, [*"ab"])
    law = stats.norm([scale, 1], [scale, 1])
    found = oc.compare(mended, law, law, [*"ab"]).log_prior_masses[0]
    assert found == pytest.approx(np.log(exact), abs=1e-6)


def test_text_needs_names():
    law, text = tfd.Exponential(RATES), "b < a < d < c"
    with pytest.raises(TypeError, match="needs names="):
        oc.log_normalizer(law, order=text)
    found = oc.log_normalizer(law, order=text, names=[*"abcd"])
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


def test_a_number_that_could_be_a_name():
    doses, posterior = [0.0, 0.5], stats.norm([1, 2], 1)
    with pytest.raises(ValueError, match=r"Write 0\.0 for the component, or float\(0\) for the"):
        oc.compare("0.5 > 0", stats.norm(), posterior, doses)
    found = oc.compare("0.5 > 0.0; 0.5 > float(0)", stats.norm(), posterior, doses)
    exact = stats.norm.logcdf([0.5**0.5, 2]) + np.log(2)
    assert found.log_bayes_factors[:2] == pytest.approx(exact, abs=1e-6)


def test_labels_in_another_order():
    rates, names = pd.Series(RATES, [*"abcd"]), [*"badc"]
    order = oc.Order.parse("a < b < c < d", names)
    with pytest.raises(ValueError, match=r"series\.loc\[names\].*\.to_numpy\(\)"):
        oc.log_normalizer(stats.expon(0, 1 / rates), order=order)
    for given, listing in ((rates.loc[names], "abcd"), (rates.to_numpy(), "badc")):
        found = oc.log_normalizer(stats.expon(0, 1 / given), order=order)
        assert found == pytest.approx(np.log(chance_of(listing)), rel=1e-6)


def test_a_column_of_parameters():
    rates = RATES[:, None]
    with pytest.raises(ValueError, match=r"x\[\.\.\., 0\].*order=oc\.Order\(\[\], 1\).*jax\.vmap"):
        oc.log_normalizer(tfd.Exponential(rates))
    found = oc.log_normalizer(tfd.Exponential(rates[..., 0]))
    assert found == pytest.approx(np.log(chance_of("abcd")), rel=1e-6)
    apart = oc.log_prob(tfd.Exponential(rates), np.ones(1), order=oc.Order([], 1))
    mapped = jax.vmap(lambda own: oc.log_prob(tfd.Exponential(own), np.ones(1)))(rates)
    assert_allclose([apart, mapped], [np.log(RATES) - RATES] * 2, atol=1e-6)


def test_a_prior_whose_density_is_infinite_at_an_equality():
    wins, text = np.array([3, 5, 4, 6]), "a < b; a = b = c = d"

    def table(shape):
        posterior = stats.beta(shape + wins, shape + 10 - wins)
        return oc.compare(text, stats.beta(shape, shape), posterior, [*"abcd"])

    with pytest.raises(ValueError, match=r"'a = b = c = d'.*prior.*is infinite.*Beta\(1, 1\)"):
        table(0.5)
    exact = (
        special.betaln(1 + wins.sum(), 41 - wins.sum()) - special.betaln(1 + wins, 11 - wins).sum()
    )
    assert table(1).log_bayes_factors[1] == pytest.approx(exact, abs=1e-6)


def test_a_new_line_among_semicolons():
    law, names = tfd.Exponential(RATES), [*"abcd"]
    with pytest.raises(ValueError, match=r"line before it with & .* or with ; to start another"):
        oc.compare("b < a; a < b\nc < d", law, law, names)
    for end, exact in (("&", [2 / 3, 1 / 3 * 3 / 7]), (";", [2 / 3, 1 / 3, 3 / 7])):
        found = oc.compare(f"b < a; a < b {end}\nc < d", law, law, names, complement=False)
        assert_allclose(np.exp(found.log_prior_masses), exact, rtol=1e-6)
