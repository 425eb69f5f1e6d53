"""Quantiles and summaries, against the laws of order statistics and enumeration."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

P = np.array([1e-18, 1e-7, 0.025, 0.5, 0.8, 1 - 1e-12])[:, None]
SORTED = stats.beta([1, 2, 3], [3, 2, 1])
"""The laws of three sorted uniforms."""


@pytest.mark.parametrize(
    "law",
    [
        stats.norm(np.full(3, 1e6), 0.01),
        stats.cauchy(np.zeros(3)),
        stats.expon(scale=np.full(3, 1e-30)),
        stats.gamma(np.full(3, 0.1)),
        pytest.param(stats.fisk(np.full(3, 2)), marks=pytest.mark.extended),
    ],
    ids=lambda law: law.dist.name,
)
def test_quantiles_of_a_sorted_sample(law):
    x = np.asarray(oc.marginal_quantile(law, P))
    assert_allclose(SORTED.cdf(law.cdf(x)), np.broadcast_to(P, x.shape), atol=1e-6)
    assert_allclose(SORTED.cdf(law.cdf(x[:2])) / P[:2], 1, rtol=0.01)
    assert_allclose(SORTED.cdf(law.sf(x[-1, ::-1])) / (1 - P[-1]), 1, rtol=0.01)


def test_ties_numbers_and_ends():
    law, names = stats.uniform(np.zeros(5), 1), list("abcde")
    p = np.array([[0, 0.19, 0.75, 0.5, 0.3], [1, 1, 0, 0, 1]])
    found = oc.marginal_quantile(law, p, order="a = b < c < 0.5 & d = 0.2", names=names)
    assert_allclose(found, [[0, 0.05, 0.75**0.5 / 2, 0.2, 0.3], [0.5, 0.5, 0, 0.2, 1]], atol=1e-7)


def test_many_points_and_a_batch():
    rates, p = np.array([[3.0, 1], [5, 5]]), np.linspace(0.01, 0.99, 40)[:, None, None]
    found = oc.marginal_quantile(stats.expon(scale=1 / rates), p, decreasing=True)
    assert found.shape == (40, 2, 2)
    assert_allclose(found[..., 1], -np.log1p(-p[..., 0]) / rates.sum(1), rtol=1e-6)
    assert_allclose(oc.Ordered(stats.expon(scale=1 / rates[0])).quantile(0.5)[0], np.log(2) / 4)


def test_a_quantile_never_lies_in_a_gap():
    comb = oc.Tabulated(np.array([0, 1, 2, 8, 9, 10.0]), np.array([0, 1, 0, 0, 1, 0.0]))
    assert_allclose(oc.marginal_quantile([comb], [[0.25], [0.75]]), [[1], [9]], atol=1e-6)


def test_the_median_of_two_far_modes_lies_between_them():
    law = stats.t(29, [100, 0])
    assert_allclose(oc.marginal_quantile(law, 0.5, order="a = b", names=["a", "b"]), 50, atol=0.01)
    low, high = oc.marginal_quantile(law, 0.5)
    assert low < high and low + high == pytest.approx(100, abs=0.02)


def test_small_values_are_not_printed_as_zero():
    found = oc.summary([stats.lognorm(2), stats.norm(0, 1000)], "b = 0.25", ["a", "b"])
    assert [line.split()[4] for line in repr(found).splitlines()[1:3]] == ["0.020", "0.25"]


def test_discrete_quantiles_match_enumeration():
    law, atoms = stats.poisson([3, 2]), np.arange(60)
    joint = np.triu(np.outer(*law.pmf(atoms[:, None]).T), 1)
    cdfs = np.cumsum([joint.sum(1), joint.sum(0)], 1) / joint.sum()
    exact = np.transpose([np.searchsorted(cdf, P[:, 0]) for cdf in cdfs])
    assert_array_equal(oc.marginal_quantile(law, P), exact)
    coin = stats.binom([3], 0.5)
    assert_array_equal(oc.marginal_quantile(coin, [[1 / 8], [0.5], [7 / 8]]), [[0], [1], [2]])


@pytest.mark.parametrize("p", [-0.1, 95, np.nan, 1e-30])
def test_a_p_that_cannot_be_served(p):
    with pytest.raises(ValueError, match="p must be a probability"):
        oc.marginal_quantile(stats.norm([0, 1]), p)
    found = oc.marginal_quantile(stats.norm([0, 1]), [p, 0.5], throw=False)
    assert np.isnan(found[0]) and np.isfinite(found[1])


@pytest.mark.extended
def test_derivatives_under_jit():
    def lowest(rate, p):
        return oc.marginal_quantile(tfd.Exponential(jnp.stack([rate, 1.0])), p)[0]

    both = jax.jit(jax.value_and_grad(lowest, (0, 1)))
    for p in (0.3, 1 - 1e-9):
        value, slopes = both(3.0, p)
        assert_allclose(
            [value, *slopes], [-np.log1p(-p) / 4, np.log1p(-p) / 16, 1 / (4 - 4 * p)], rtol=1e-4
        )


def test_a_summary():
    law = stats.uniform(pd.Series(0.0, ["$low$", "mid dose", "high"]), 1)
    found = oc.summary(law, level=0.9)
    exact = [SORTED.mean(), SORTED.std(), SORTED.median(), *SORTED.interval(0.9)]
    frame = found.to_frame()
    assert frame.columns.tolist() == ["name", "mean", "sd", "median", "lower", "upper"]
    assert_allclose(frame.iloc[:, 1:].T, exact, atol=1e-7)
    assert found.to_frame("polars")["name"].to_list() == list(found.names)
    assert repr(found).splitlines() == [
        "            mean     sd  median     5%    95%",
        "$low$      0.250  0.194   0.206  0.017  0.632",
        "mid dose   0.500  0.224   0.500  0.135  0.865",
        "high       0.750  0.194   0.794  0.368  0.983",
        "Given: $low$ < mid dose < high",
    ]


@pytest.mark.parametrize(
    ("loc", "scale", "row"),
    [(1.7e9, 2, "1700000000.00 2.00"), (3e-12, 2e-13, "3.000e-12 2.00e-13"), (0, 5e4, "0 50000")],
)
def test_a_summary_prints_the_digits_that_matter(loc, scale, row):
    assert " ".join(repr(oc.summary(stats.norm([loc], scale))).split()[6:8]) == row


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: oc.summary(stats.norm([0, 1]), level=95), "level must lie between 0 and 1"),
        (lambda: oc.summary(stats.norm(np.eye(2))), "no batch axes"),
        (lambda: oc.summary(stats.norm([0, 1]), names=["a"]), "1 names, but 2 components"),
        (lambda: oc.marginal_quantile(stats.norm([0, 1]), P[:, 0]), r"pass p\[:, None\]"),
        (lambda: oc.summary(stats.dirichlet([1, 2])), "quantiles of the draws"),
        (lambda: oc.marginal_quantile(stats.poisson([1, 2]), 0), "from 0 and from 1; it holds 0"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.parametrize(
    "call",
    [
        lambda law, **order: oc.sample(0, law, 3, **order),
        lambda law, **order: oc.cftp(0, law, **order).value,
        lambda law, **order: oc.gibbs_sweep(0, law, np.array([1.0, 0]), **order),
        lambda law, **order: oc.DirectSampler(law, **order).sample(0),
        lambda law, **order: oc.Ordered(law, **order).copy().mean(),
        lambda law, **order: oc.log_normalizer(law, **order),
        lambda law, **order: oc.log_prob(law, [1, 0], **order),
        lambda law, **order: oc.marginal_pdf(law, 0.5, **order),
        lambda law, **order: oc.marginal_cdf(law, 0.5, **order),
        lambda law, **order: oc.log_bayes_factor(stats.norm(), law, **order),
    ],
)
def test_text_serves_wherever_an_order_does(call):
    law = stats.norm([0, 1])
    assert_array_equal(
        call(law, order="b < a", names=["a", "b"]), call(law, order=oc.Order([(1, 0)], 2))
    )
    with pytest.raises(TypeError, match="needs names="):
        call(law, order="b < a")
    with pytest.raises(ValueError, match="gives its own direction"):
        call(law, order="a > b", names=["a", "b"], decreasing=True)
