"""Bayesian PCA against the paper's example, scikit-learn and plain rejection."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from laws import ALPHA, ANSWERS, REFERENCE, assert_same_law, rejection_sample
from numpy.testing import assert_allclose
from scipy import optimize, sparse, special, stats
from sklearn import datasets
from sklearn.decomposition import PCA
from sklearn.decomposition._pca import _assess_dimension

import ocnid_jax as oc

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SPECTRUM = np.array(ANSWERS["paper_bpca_q5"]["eigenvalues"])
EVIDENCE = ANSWERS["paper_bpca_evidence"]["log_evidence"]


def simulate(n, variances=(9, 4, 1, 1, 1)):
    rng = np.random.default_rng(0)
    rotation = stats.ortho_group.rvs(len(variances), random_state=rng)
    return 5 + rng.normal(size=(n, len(variances))) * np.sqrt(variances) @ rotation


@pytest.fixture
def paper(key):
    return oc.bpca.fit_spectrum(key, SPECTRUM, 100, beta=3)


def axes_integral(q, mode):
    """Minka's p(U) (2π)^(k/2) |A_Z|^(-1/2) for the paper's example, one angle at a time."""
    variances = np.append(mode[:q], np.full(10 - q, mode[q]))
    total = 0
    for i in range(q):
        own = special.gammaln((10 - i) / 2) - (10 - i) / 2 * np.log(np.pi) - np.log(2)
        for j in range(i + 1, 10):
            bend = 100 * (1 / variances[j] - 1 / variances[i]) * (SPECTRUM[i] - SPECTRUM[j])
            own += np.log(2 * np.pi / bend) / 2 if bend > 1e-9 else np.log(np.pi)
        total += min(own, 0)  # It is the log of a mean of values that are at most 1.
    return total


@pytest.mark.optimised
@pytest.mark.parametrize(
    ("signal", "noise", "n"), [([10, 8, 6, 4, 2], 0.5, 100), ([4, 2.5, 1.6], 1, 1000)]
)
@pytest.mark.slow
def test_the_rank_posterior_finds_the_true_rank(key, signal, noise, n):
    rng, scales = np.random.default_rng(n), np.sqrt(signal + [noise] * (10 - len(signal)))
    fits = (oc.bpca.fit(key, rng.normal(size=(n, 10)) * scales) for _ in range(100))
    assert np.mean([fit.rank_posterior().argmax() + 1 == len(signal) for fit in fits]) >= 0.9


def test_the_papers_ranks_and_evidence(paper):
    assert paper.rank == paper.bic.argmax() + 1 == 5
    assert_allclose(paper.log_evidence, EVIDENCE, atol=1e-5, rtol=0)
    total = np.add(EVIDENCE, [axes_integral(q, paper.map_estimates(q)) for q in range(1, 10)])
    assert_allclose(paper.rank_posterior(), special.softmax(total), atol=1e-5)
    prior = 10.0 ** np.arange(9)
    assert_allclose(paper.rank_posterior(prior), special.softmax(total + np.log(prior)), atol=1e-5)
    assert "5 by Laplace, 5 by BIC, 5 by posterior probability\n" in paper.summary()


@pytest.mark.extended
@pytest.mark.optimised
@pytest.mark.parametrize("method", ["direct", "cftp"])
def test_the_papers_moments(key, method):
    draws = oc.bpca.fit_spectrum(key, SPECTRUM, 100, beta=3, draws=2000).draws(5, method=method)
    assert draws.shape == (2000, 6)
    REFERENCE["paper_bpca_q5"].verify(draws)


def test_the_draws_of_all_ranks_compile_nothing(defaults, paper, caplog):
    with jax.log_compiles():
        assert [paper.draws(q).shape[1] for q in range(2, 10)] == list(range(3, 11))
    assert "Compiling" not in caplog.text


def test_intervals(paper):
    laws = [
        stats.invgamma(2 + 50 * n, 0, 3 + 50 * g)
        for n, g in [(8, SPECTRUM[2:].sum()), (1, SPECTRUM[1]), (1, SPECTRUM[0])]
    ]
    exact = rejection_sample(laws, 100_000)[:, ::-1]
    shares = exact[:, :2] / (exact @ [1, 1, 8])[:, None]
    for found, values in [
        (paper.eigenvalue_intervals(2, 0.8), exact),
        (paper.explained_variance_intervals(2, 0.8), shares),
    ]:
        assert_allclose((values[..., None] < found).mean(0) - [0.1, 0.9], 0, atol=5.3 * 0.3 / 95)


def test_the_mode_respects_the_order(key):
    result = oc.bpca.fit_spectrum(key, [5, 1.01, 1, 1, 1], 100, alpha=9, beta=0.1)
    shape, scale = 10 + 50 * np.array([1, 1, 3]), 0.1 + 50 * np.array([5, 1.01, 3])
    best = optimize.minimize(
        lambda v: shape @ np.log(v) + scale @ (1 / v),
        [4, 2, 1],
        constraints={"type": "ineq", "fun": lambda v: -np.diff(v)},
        tol=1e-12,
    )
    assert_allclose(result.map_estimates(2), best.x, rtol=1e-5)
    assert result.map_estimates(2)[1] == result.map_estimates(2)[2]


@pytest.mark.parametrize("name", ["wine", "breast_cancer", "digits"])
def test_laplace_is_scikit_learns(key, name):
    data = getattr(datasets, f"load_{name}")().data
    result = oc.bpca.fit(key, data, estimates="ml")
    varying = data[:, np.ptp(data, axis=0) > 0]
    assert result.rank == PCA("mle", svd_solver="full").fit(varying).n_components_
    ranks = range(1, varying.shape[1])
    theirs = [_assess_dimension(result.eigenvalues, q, len(data)) for q in ranks]
    assert_allclose(result.laplace, theirs, rtol=1e-10)


def test_axes_and_transform_are_scikit_learns(key):
    data = pd.DataFrame((100 * simulate(500)).astype(int), columns=list("abcde"))
    result, theirs = oc.bpca.fit(key, data), PCA(2).fit(data)
    assert result.rank == 2
    assert_allclose(result.axes[:2], theirs.components_, atol=1e-9)
    assert_allclose(result.transform(data), theirs.transform(data), atol=1e-7)
    assert_allclose(oc.bpca.fit(key, jnp.asarray(data.values)).laplace, result.laplace)
    with pytest.raises(ValueError, match="the fit's columns"):
        result.transform(data[list("edcba")])


@pytest.mark.extended
@pytest.mark.optimised
def test_a_million_observations(key):
    data = simulate(1_000_000)
    result, single = (
        oc.bpca.fit(key, data.astype(t), beta=3, draws=2000) for t in (np.float64, np.float32)
    )
    assert result.rank == single.rank == 2
    assert single.draws().dtype == np.float32
    g = np.linalg.eigvalsh(np.cov(data.T, bias=True))
    laws = [
        stats.invgamma(2 + 5e5 * n, 0, 3 + 5e5 * s)
        for n, s in [(2, g[:2].sum()), *((1, v) for v in g[2:])]
    ]
    for fitted in (result, single):
        assert_same_law(fitted.draws(3)[:, ::-1].astype(float), rejection_sample(laws, 20_000))


def test_tied_eigenvalues_give_finite_scores(key):
    result = oc.bpca.fit_spectrum(key, [10, 10, 5, 1, 1, 1, 1], 1000)
    assert np.isfinite(result.laplace).all()
    assert result.rank == 3


@pytest.mark.parametrize("spread", [0, 0.05])
@pytest.mark.parametrize(("width", "n_obs"), [(10, 1000), (20, 100), (50, 1000)])
def test_a_spike_over_level_noise_has_rank_one(key, width, n_obs, spread):
    result = oc.bpca.fit_spectrum(key, [5, *1 + spread * np.linspace(1, -1, width - 1)], n_obs)
    assert result.rank == 1
    if width < 50:
        assert result.rank_posterior().argmax() == 0


def test_whitened_data_have_rank_zero(key):
    data = PCA(whiten=True).fit_transform(np.random.default_rng(0).normal(size=(100, 20)))
    assert oc.bpca.fit(key, data).rank == 0


def test_columns_are_dependent_up_to_their_own_rounding(key):
    data = np.random.default_rng(0).normal(size=(200, 4))
    frame = pd.DataFrame(data[:, :3].astype(np.float32), columns=list("abc"))
    with pytest.raises(ValueError, match="dependent: columns 'a', 'b', 'sum'"):
        oc.bpca.fit(key, frame.assign(sum=frame.a + frame.b, wide=data[:, 3]))
    with pytest.raises(ValueError, match="Standardise"):
        oc.bpca.fit(key, data * [1e12, 10, 1, 1e-5])
    assert oc.bpca.fit(key, stats.zscore(data * [1e12, 10, 1, 1e-5])).rank == 0


def test_daily_returns_get_the_interval_of_a_variance(key):
    """The ends of the χ² interval are 18% from the estimate, and the prior is worth 2% of it."""
    data = np.random.default_rng(0).normal(size=(250, 6)) * [0.03, *[0.01] * 5]
    result, largest = oc.bpca.fit(key, data), np.linalg.eigvalsh(np.cov(data.T))[-1]
    assert result.rank == 1
    exact = 249 * largest / stats.chi2(249).ppf([0.975, 0.025])
    assert_allclose(result.eigenvalue_intervals()[0], exact, rtol=0.04)


@pytest.mark.parametrize("name", ["iris", "wine", "breast_cancer", "diabetes"])
def test_the_default_rank_is_scikit_learns(key, name):
    raw = getattr(datasets, f"load_{name}")().data
    for data in (raw, stats.zscore(raw)):
        assert oc.bpca.fit(key, data).rank == PCA("mle").fit(data).n_components_


UNITS = [1e-90, 1e-30, 1e-6, 0.03, 1e3, 1e9, 1e30, 1e90]


@pytest.mark.parametrize("unit", UNITS)
def test_a_change_of_units_changes_only_the_units(key, unit):
    data = simulate(100)
    plain = oc.bpca.fit(key, data, draws=200)
    for other in (
        oc.bpca.fit(key, data * unit, draws=200),
        oc.bpca.fit(key, np.insert(data, [0, 2], [0, 0.1], 1) * unit, draws=200),
        oc.bpca.fit_spectrum(key, plain.eigenvalues * unit**2, 100, draws=200),
    ):
        assert other.rank == plain.rank == 2
        assert_allclose(other.map_estimates() / unit**2, plain.map_estimates(), rtol=1e-9)
        assert_allclose(other.draws() / unit**2, plain.draws(), rtol=1e-6)
        assert_allclose(other.rank_posterior(), plain.rank_posterior(), atol=1e-5)
        assert_allclose(other.laplace + 500 * np.log(unit), plain.laplace, rtol=1e-9)


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_float32_data_whose_squares_it_cannot_hold(key, unit):
    data = simulate(100)
    found = oc.bpca.fit(key, (data * unit).astype(np.float32)).eigenvalue_intervals()
    assert_allclose(found / unit**2, oc.bpca.fit(key, data).eigenvalue_intervals(), rtol=1e-4)


@pytest.mark.parametrize("unit", UNITS)
def test_data_of_low_rank_are_refused_in_any_units(key, unit):
    data = pd.DataFrame(simulate(300), columns=list("abcde")).assign(one=0.1, again=lambda d: d.b)
    for table in (data * unit, data.astype(np.float32)):
        with pytest.raises(ValueError, match=r"5 of 6 .*dependent: columns 'b', 'again'"):
            oc.bpca.fit(key, table)
    with pytest.raises(ValueError, match="4 observations of 6 columns"):
        oc.bpca.fit(key, data[:4] * unit)


def test_constant_columns_are_left_out(key):
    data = np.insert(simulate(500), 1, 0.1, 1)
    result, theirs = oc.bpca.fit(key, data), PCA(2).fit(data)
    assert_allclose(result.axes[:2], theirs.components_, atol=1e-9)
    assert_allclose(result.transform(data), theirs.transform(data), atol=1e-7)


def test_pure_noise_has_rank_zero(key):
    data = simulate(500, [1] * 10)
    result = oc.bpca.fit(key, data)
    assert result.rank == 0 and result.transform(data).shape == (500, 0)
    assert "0 by Laplace, 0 by BIC. The data are best explained by noise alone" in result.summary()
    exact = stats.invgamma(2 + 2500, 0, result.beta + 250 * data.var(0).sum())
    assert stats.kstest(result.draws()[:, 0], exact.cdf).pvalue > ALPHA


def test_a_polars_frame_is_read_as_a_pandas_one(key):
    values = simulate(300)
    frame = pl.DataFrame(values, schema=list("abcde"))
    result = oc.bpca.fit(key, frame)
    assert_allclose(result.transform(frame.lazy()), oc.bpca.fit(key, values).transform(values))
    with pytest.raises(ValueError, match="the fit's columns"):
        result.transform(frame[list("edcba")])
    assert result.transform(frame.cast(pl.Float32)).dtype == np.float32


FRAME = pd.DataFrame(simulate(20), columns=list("abcde"))
POLARS = pl.DataFrame(FRAME.to_dict("list"))


@pytest.mark.parametrize(
    ("data", "error", "message"),
    [
        (FRAME.assign(c=np.nan), ValueError, "NaN or infinite values in column 'c'"),
        (FRAME.assign(c=pd.array([None] + [1] * 19, "Int64")), ValueError, "NaN.*column 'c'"),
        (FRAME.assign(b="1", e=pd.Timestamp(0)), TypeError, "not numeric in columns 'b', 'e'"),
        (FRAME.assign(b=pd.Categorical([1] * 20)), TypeError, "not numeric in column 'b'"),
        (np.ma.masked_greater(FRAME.values, 6), ValueError, "NaN"),
        (POLARS.with_columns(e=pl.date(2020, 1, 1)), TypeError, "not numeric in column 'e'"),
        (POLARS.with_columns(e=pl.lit(None, pl.Int64)), ValueError, "NaN.*column 'e'"),
        (FRAME.assign(c=1j), TypeError, "not numeric in column 'c'"),
        (sparse.csr_array(FRAME.values), TypeError, r"sparse matrix.*toarray"),
        (FRAME.values * 1j, TypeError, "not numeric"),
        (FRAME[:4], ValueError, "4 observations of 5 columns"),
        (FRAME[["a"]], ValueError, "from 2 to 2,000 columns"),
        (np.ones(9), ValueError, "table of observations"),
        (FRAME[["a"]].assign(b=1), ValueError, "columns that vary, not 1"),
        (FRAME * 1e200, ValueError, "Change the units"),
        (FRAME * 1e-200, ValueError, "Change the units"),
        (np.ones((9, 2)), ValueError, "every column is constant"),
    ],
)
def test_bad_data(key, data, error, message):
    with pytest.raises(error, match=message):
        oc.bpca.fit(key, data)


def test_bad_arguments(key, paper):
    for call, message in [
        (lambda: oc.bpca.fit_spectrum(key, [1, -1], 10), "cannot be negative"),
        (lambda: oc.bpca.fit_spectrum(key, [2, 1], 10, beta=0), "beta must be a positive"),
        (lambda: paper.draws(10), "q must be between 0 and 9"),
        (lambda: paper.rank_posterior([1, 2]), "9 weights"),
        (lambda: paper.rank_posterior(pd.Series(1, range(9, 0, -1))), "labels.*disagree"),
        (lambda: oc.bpca.fit_spectrum(key, [2, 1, 1e-17], 10), "span only 2 of 3"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(AttributeError, match="no axes"):
        paper.transform(FRAME)
