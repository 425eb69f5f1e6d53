"""Multivariate Student laws, against closed forms, SciPy's quadrature and plain rejection."""

import pickle

import jax
import numpy as np
import pytest
from laws import ALPHA, assert_same_law
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import ocnid_jax as oc
from ocnid_jax._shared_scale import rules

AB, ABC = list("ab"), list("abc")


def student(loc, scale, df):
    return stats.multivariate_t(loc, np.diag(np.broadcast_to(scale, len(loc)) ** 2.0), df)


def log_tail(df, t):
    """log P(T > t), also where SciPy's underflows."""
    at = stats.t(df).logpdf
    width = (df + t * t) / (df + 1) / max(t, 1)
    area = integrate.quad(lambda y: np.exp(at(t + width * y) - at(t)), 0, np.inf, epsrel=1e-11)[0]
    return at(t) + np.log(width * area)


LAW = student([0.3, 0, 1], [1, 0.5, 2], 4)


@pytest.mark.parametrize("df", [1, 3.5, 27, 1000, 2e4, 1e6])
@pytest.mark.parametrize("t", [-2, 0.5, 10, 60])
def test_a_pair_is_in_order_with_a_student_probability(df, t):
    exact = log_tail(df, t) if t > 0 else stats.t.logsf(t, df)
    assert_allclose(oc.log_normalizer(student([5 * t, 0], [3, 4], df)), exact, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("df", [0.5, 1e300])
def test_the_ends_of_the_range_of_df(df):
    exact = stats.t.logsf(1, min(df, 1e12))
    assert_allclose(oc.log_normalizer(student([5, 0], [3, 4], df)), exact, atol=1e-7)


@pytest.mark.parametrize("a", [0.6, 2, 30, 1e4])
def test_the_trapezoid_rule_keeps_its_tolerance_wherever_the_curve_lies(a):
    step = rules.trapezoid_step(a)
    for offset in np.linspace(0, 1, 7):
        v = step * (np.arange(-400, 30) + offset)
        total = step * stats.loggamma(a).pdf(v + np.log(a)).sum()
        assert abs(total - 1) < rules.TOLERANCE


@pytest.mark.parametrize(("df", "t"), [(2, 1), (27, 10), (1e6, 30)])
def test_a_tie_has_a_student_density(df, t):
    prior, posterior = student([7, 7], [3, 4], 1), student([5 * t, 0], [3, 4], df)
    found = oc.log_bayes_factor(prior, posterior, "a = b", names=AB)
    assert_allclose(found, stats.t.logpdf(t, df) - stats.t.logpdf(0, 1), rtol=1e-7, atol=1e-7)


def test_means_under_a_contradicted_order():
    df, t = 9, 10
    law = oc.Ordered(student([t * 2**0.5, 0], 1, df))
    # The difference is a truncated Student variable, and the sum is centred given it.
    mean = (df + t * t) / (df - 1) * np.exp(stats.t.logpdf(t, df) - stats.t.logsf(t, df))
    square = stats.t(df).expect(lambda x: x * x, lb=t, conditional=True, epsabs=0)
    assert_allclose(law.mean(), np.array([2 * t - mean, mean]) / 2**0.5, rtol=1e-7)
    variance = (square - mean**2 + (df + square) / (df - 1)) / 2
    assert_allclose(law.variance(), [variance] * 2, rtol=1e-6)


@pytest.mark.extended
def test_moments_that_do_not_exist_are_nan():
    assert np.isnan(oc.Ordered(student([0, 1], 1, 1)).mean()).all()
    found = oc.summary(student([0, 1], 1, 1), "-1 < a < 1", AB)
    assert_allclose(found.mean, [0, 1], atol=1e-7)  # The bound gives b a mean, as if df were 2.
    assert_allclose(found.sd[0], (4 / np.pi - 1) ** 0.5, rtol=1e-6)
    assert np.isnan(found.sd[1]) and "does not exist" in repr(found)


@pytest.mark.parametrize("df", [20, 1e5])
def test_marginals_keep_their_digits_in_the_tails(df):
    law, exact = student([1, -1], [2, 3], df), stats.t(df, [1, -1], [2, 3])
    p, free = np.array([[1e-18], [1e-6], [0.4], [1 - 1e-9]]), {"order": oc.Order([], 2)}
    x = exact.ppf(p)
    assert_allclose(oc.marginal_cdf(law, x, **free), exact.cdf(x), rtol=1e-3)
    assert_allclose(oc.marginal_pdf(law, x, **free), exact.pdf(x), rtol=1e-3)
    assert_allclose(oc.marginal_quantile(law, p, **free), x, rtol=1e-4)


def test_a_coordinate_that_equals_a_number_informs_the_scale():
    found = oc.summary(student([0, 1], [1, 2], 3), "a = 6", AB)
    given = stats.t(4, 1, 2 * ((3 + 36) / 4) ** 0.5)
    assert_allclose([found.mean, found.sd], [[6, 1], [0, given.std()]], atol=1e-6)
    assert_allclose([found.lower[1], found.upper[1]], given.interval(0.95), rtol=1e-6)


@pytest.mark.parametrize("text", ["a < b < c", "a > (b, c) & c > 0"])
def test_draws_match_rejection(text):
    a, b, c = (free := LAW.rvs(400_000, np.random.default_rng(0))).T
    kept = free[(a < b) & (b < c) if "<" in text else (a > b) & (a > c) & (c > 0)]
    draws = np.asarray(oc.sample(0, LAW, 20_000, order=text, names=ABC))
    assert_same_law(draws, kept)
    # The size of the whole vector is what tells a shared scale from separate ones.
    assert stats.ks_2samp(*map(LAW.logpdf, (draws, kept))).pvalue > ALPHA
    assert abs(stats.spearmanr(*LAW.logpdf(draws).reshape(-1, 2).T).statistic) < 5.4 / 100
    assert len(np.unique(draws[:, 0])) == len(draws)


def test_draws_under_an_order_contradicted_by_ten_standard_errors():
    draws = np.asarray(oc.sample(1, student([10 * 2**0.5, 0], 1, 12), 20_000))
    gap, total = (draws @ [[-1, 1], [1, 1]] / 2**0.5 + [10, -10]).T
    assert stats.kstest(stats.t.sf(gap, 12) / stats.t.sf(10, 12), "uniform").pvalue > ALPHA
    assert stats.kstest(total * (13 / (12 + gap**2)) ** 0.5, stats.t(13).cdf).pvalue > ALPHA


def test_more_draws_begin_with_the_fewer():
    assert_allclose(oc.sample(0, LAW, (3, 2)), oc.sample(0, LAW, 50)[:6].reshape(3, 2, 3))
    assert oc.sample(0, LAW).shape == (3,) and oc.sample(0, LAW, 0).shape == (0, 3)


def test_the_density():
    law, x = student([5, 0], [3, 4], 3), np.array([[0, 1], [1, 0], [-1e200, 1e200]])
    first = law.logpdf(x[0]) - stats.t.logsf(1, 3)
    last = first + 2.5 * np.log1p((25 / 9 + 1 / 16) / 3) - 2.5 * np.log((1 / 9 + 1 / 16) / 3)
    exact = [first, -np.inf, last - 5 * np.log(1e200)]
    assert_allclose(oc.log_prob(law, x), exact, rtol=1e-8)
    assert_allclose(pickle.loads(pickle.dumps(oc.Ordered(law))).log_prob(x), exact, rtol=1e-8)


def test_rank_probabilities():
    p = stats.t.sf(12, 20)
    found = oc.rank_probabilities(student([60, 0], [3, 4], 20))
    assert_allclose(found, [[p, 1 - p], [1 - p, p]], rtol=1e-4)


def test_a_table_with_a_nearly_sure_hypothesis():
    prior, posterior = student([0, 0], [3, 4], 1), student([0, 100], [3, 4], 50)
    found = oc.compare("a < b; a = b", prior, posterior, AB)
    outside = stats.t.logsf(20, 50)
    tie = stats.t.logpdf(20, 50, scale=1) - np.log(5)
    assert_allclose(found.log_posterior_masses, [0, tie, outside], rtol=1e-7, atol=1e-7)
    assert_allclose(found.log_complement_factors[0], -outside, rtol=1e-7)


@pytest.mark.extended
def test_a_union_whose_parts_need_far_different_scales():
    law = student([0, 0, 0, 0], 1, 10)
    text = "0 < (a, b, c) < 1e-10; d > 100"
    found = oc.compare(text, student([0] * 4, 100, 3), law, list("abcd"))
    before = np.exp(found.log_prior_masses[-1])
    assert_allclose(
        found.log_complement_factors[-1],
        special.logit(1 - before) - stats.t.logsf(100, 10),
        rtol=1e-6,
    )


def test_a_diagonal_normal_is_independent_normals():
    law = stats.multivariate_normal([5, 0], np.diag([9, 16]))
    assert_allclose(oc.log_normalizer(law), stats.norm.logsf(1))
    assert_allclose(oc.log_normalizer([law, stats.norm(99, 1)]), stats.norm.logsf(1))


@pytest.mark.parametrize("build", [stats.multivariate_t, stats.multivariate_normal])
def test_correlated_components_are_refused_with_advice_that_works(build):
    law = build([1, 0], [[1, 0.5], [0.5, 1]])
    with pytest.raises(ValueError, match=r"not diagonal: its entry \[0, 1\].*rvs"):
        oc.sample(0, law)
    kept = np.diff(law.rvs(20_000, np.random.default_rng(0))) > 0
    chance = 0.25 if build is stats.multivariate_t else stats.norm.sf(1)
    assert stats.binomtest(int(kept.sum()), len(kept), chance).pvalue > ALPHA


@pytest.mark.parametrize(
    "call",
    [
        lambda: oc.cftp(0, LAW),
        lambda: oc.DirectSampler(LAW),
        lambda: oc.Ranking(LAW),
        lambda: oc.gibbs_sweep(0, LAW, np.arange(3.0)),
        lambda: oc.sample(0, [LAW, LAW]),
        lambda: oc.Ordered(LAW)[None],
    ],
)
def test_no_call_takes_them_for_independent(call):
    with pytest.raises(ValueError, match="has a shared scale"):
        call()


def test_tracing_and_bad_parameters_are_refused():
    with pytest.raises(TypeError, match="outside jit"):
        jax.jit(lambda key: oc.sample(key, LAW))(jax.random.key(0))
    broken = student([0, np.nan], 1, 3)
    with pytest.raises(ValueError, match=r"component 1 \(multivariate_t\) has NaN"):
        oc.log_normalizer(broken)
    assert np.isnan(oc.log_normalizer(broken, throw=False))
    assert np.isnan(oc.sample(0, broken, 3, throw=False)).all()
    assert np.isnan(oc.marginal_quantile(broken, 0.5, throw=False)).all()
    with pytest.raises(ValueError, match="tails too heavy"):
        oc.log_normalizer(student([0, 0], 1, 0.001))
