"""The studies' numbers, against published values, closed forms and calibration.

The data are R's PlantGrowth and InsectSprays. The variances' first three references are BFpack's.
"""

import matplotlib.figure
import numpy as np
import pandas as pd
import pytest
from laws import ALPHA, Z_LIMIT
from numpy.testing import assert_allclose
from scipy import special, stats

import ocnid_jax as oc

pytestmark = pytest.mark.usefixtures("defaults")

PLANTS = pd.DataFrame({
    "control": [4.17, 5.58, 5.18, 6.11, 4.50, 4.61, 5.17, 4.53, 5.33, 5.14],
    "first": [4.81, 4.17, 4.41, 3.59, 5.87, 3.83, 6.03, 4.89, 4.32, 4.69],
    "second": [6.31, 5.12, 5.54, 5.50, 5.37, 5.29, 4.92, 6.15, 5.80, 5.26],
}).melt(var_name="g", value_name="y")  # fmt: skip
SPRAYS = pd.DataFrame({
    "A": [10, 7, 20, 14, 14, 12, 10, 23, 17, 20, 14, 13],
    "B": [11, 17, 21, 11, 16, 14, 17, 17, 19, 21, 7, 13],
    "C": [0, 1, 7, 2, 3, 1, 2, 1, 3, 0, 1, 4],
    "D": [3, 5, 12, 6, 4, 3, 5, 5, 5, 5, 2, 4],
    "E": [3, 5, 3, 5, 3, 6, 1, 1, 3, 2, 6, 4],
    "F": [11, 9, 15, 22, 15, 16, 13, 10, 26, 26, 24, 13],
}).melt(var_name="g", value_name="y")  # fmt: skip
RISING = "first < control < second"
FOUR = f"{RISING}; first = control = second; first = control < second; second < control < first"
UNEVEN = PLANTS.iloc[6:20]


def means(frame=PLANTS, **options):
    return oc.groups.means(frame, outcome="y", group="g", **options)


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-9, 0), (1e3, 1.7e9)])
def test_plant_growth_in_any_units(unit, origin):
    study = means(PLANTS.assign(y=origin + unit * PLANTS.y))
    found, ties = study.compare(FOUR), np.log(unit) * np.array([0, 2, 1, 0])
    assert_allclose(
        np.exp(found.log_prior_masses[:4] + ties), [1 / 6, 0.087578, 0.10987, 1 / 6], rtol=5e-5
    )
    assert_allclose(
        np.exp(found.log_posterior_masses[:4] + ties),
        [0.85928, 0.027683, 0.57975, 0.00031017],
        rtol=5e-5,
    )
    assert_allclose(
        np.exp(found.log_bayes_factors[:4]), [5.1557, 0.31610, 5.2767, 0.0018610], rtol=5e-5
    )
    assert "Prior: multivariate t, df 1" in repr(found)
    table = study.summary(RISING)
    assert_allclose((table.mean - origin) / unit, [5.0452, 4.6320, 5.5417], atol=5e-5)
    assert_allclose(
        (np.array([table.lower[0], table.upper[0]]) - origin) / unit, [4.700, 5.397], atol=5e-4
    )


def test_with_no_hypothesis_the_intervals_are_those_of_an_anova():
    by_group = UNEVEN.groupby("g").y
    pooled = ((by_group.var() * (by_group.size() - 1)).sum() / 12) ** 0.5
    exact = stats.t(12, by_group.mean(), pooled / by_group.size() ** 0.5)
    found = means(UNEVEN).summary(level=0.8)
    assert_allclose([found.lower, found.upper], exact.interval(0.8), rtol=1e-7)
    exact = stats.t(by_group.size() - 1, by_group.mean(), by_group.sem())
    assert_allclose(means(UNEVEN, variance="separate").summary().upper, exact.ppf(0.975), rtol=1e-7)


@pytest.mark.parametrize("fraction", [1, 2])
def test_the_prior_on_groups_of_unequal_size(fraction):
    by_group = UNEVEN.groupby("g").y
    n, squares = by_group.size(), by_group.var() * (by_group.size() - 1)
    b = fraction * 3 / (2 * n)
    df = (b * n).sum() - 2
    width = ((b * squares).sum() / df / (b * n)).sum() ** 0.5
    found = means(UNEVEN, fraction=fraction).compare("control = first")
    assert_allclose(found.log_prior_masses[0], stats.t.logpdf(0, df, scale=width), atol=1e-7)
    # With separate variances and the default fraction, the difference is a Cauchy variable.
    width = np.sqrt(squares / n).sum()
    found = means(UNEVEN, variance="separate").compare("control = first")
    assert_allclose(found.log_prior_masses[0], stats.cauchy.logpdf(0, scale=width), atol=1e-6)


def test_a_number_is_the_priors_centre_unless_there_are_several():
    assert_allclose(means().compare("second > 5").log_prior_masses, np.log(0.5), atol=1e-7)
    with pytest.raises(ValueError, match=r"several numbers \(4.0 and 6.0\).*centre="):
        means().compare("first < 4; second > 6")
    scale = means().prior.shape[0, 0] ** 0.5
    for found in (
        means(centre=5).compare("4 < first < 6"),
        means().compare("4 < first < 6", centre=5),
    ):
        assert_allclose(
            np.exp(found.log_prior_masses[0]), 2 / np.pi * np.arctan(1 / scale), rtol=1e-6
        )


def test_summary_figures_give_the_same_study():
    by_group = UNEVEN.groupby("g").y
    figures = {"n": by_group.size(), "mean": by_group.mean(), "sd": by_group.std()}
    found, exact = oc.groups.means_from_summary(["control", "first"], **figures), means(UNEVEN)
    assert_allclose(found.posterior.shape, exact.posterior.shape)
    assert_allclose(*(own.compare("control = first").log_bayes_factors for own in (found, exact)))
    with pytest.raises(ValueError, match="disagree"):
        oc.groups.means_from_summary(["first", "control"], **figures)


def test_draws_are_read_by_pandas_and_arviz():
    az = pytest.importorskip("arviz")
    draws = means().sample(0, RISING, 4000)
    frame = pd.DataFrame(draws)
    assert frame.eval(RISING).all()
    assert np.all(abs(frame.mean() - [5.0452, 4.6320, 5.5417]) < Z_LIMIT * frame.sem())
    draws = draws if az.__version__ < "1" else means().sample(0, RISING, (1, 4000))
    assert az.summary(draws, kind="stats").index.tolist() == ["control", "first", "second"]


def test_proportions_from_rows_counts_and_a_summary():
    rows = {"y": [True] * 3 + [False] * 7 + [True] * 6 + [False] * 2, "g": ["a"] * 10 + ["b"] * 8}
    counts = {"y": [1, 6, 2], "n": [4, 8, 6], "g": ["a", "b", "a"]}
    tie = special.betaln(10, 10) - special.betaln(4, 8) - special.betaln(7, 3)
    rises = stats.beta(4, 8).expect(stats.beta(7, 3).sf)
    for study in (
        oc.groups.proportions(rows, outcome="y", group="g"),
        oc.groups.proportions(counts, outcome="y", group="g", trials="n"),
        oc.groups.proportions_from_summary(["a", "b"], successes=[3, 6], trials=[10, 8]),
    ):
        found = study.compare("a = b; a < b").log_bayes_factors
        assert_allclose(found, [tie, np.log(2 * rises), np.log(2 - 2 * rises)], atol=1e-6)


@pytest.mark.parametrize("unit", [1, 1e7])
def test_the_variances_of_insect_sprays(unit):
    study = oc.groups.variances(SPRAYS.assign(y=unit * SPRAYS.y), outcome="y", group="g")
    text = "A = B = C = D = E = F; A = B = F > C = D = E; A = B = F > C > D > E; A > B"
    found = study.compare(text)
    assert_allclose(found.log_bayes_factors[:3], [-5.4178, 4.725, 4.234], atol=6e-4)
    assert_allclose(found.log_bayes_factors[:3], [-5.4178, 4.723, 4.245], atol=0.02)
    ratio = SPRAYS.groupby("g").y.var().pipe(lambda v: v.A / v.B)
    assert_allclose(found.log_bayes_factors[3], np.log(2 * stats.f.cdf(ratio, 11, 11)), atol=1e-6)
    assert_allclose(found.probabilities, special.softmax(found.log_bayes_factors))


def test_equal_variances_are_estimated_as_a_pooled_one():
    study, variance = oc.groups.variances(SPRAYS, "y", "g"), SPRAYS.groupby("g").y.var()
    exact = stats.invgamma(11, scale=11 * (variance.B + variance.F) / 2)
    found, draws = study.summary("B = F"), study.sample(0, "B = F", 20_000)
    assert_allclose([found.lower[1], found.upper[5]], exact.interval(0.95), rtol=1e-6)
    assert np.array_equal(draws["B"], draws["F"])
    assert stats.kstest(draws["B"], exact.cdf).pvalue > ALPHA
    with pytest.raises(ValueError, match="prior of your own"):
        study.compare("A > 20")
    found = oc.compare("A > 20", stats.invgamma(1, scale=20), study.posterior, study.names)
    assert_allclose(found.log_posterior_masses[0], study.posterior.logsf(20)[0], atol=1e-6)


def test_the_picture_shows_both_intervals():
    study = means(PLANTS.replace({"first": "_$first^"}))
    hypothesis, ax = "_$first^ < control", matplotlib.figure.Figure().subplots()
    oc.plot.estimates(study, hypothesis, ax=ax).figure.draw_without_rendering()
    for lines, table in zip(
        ax.collections, (study.summary(), study.summary(hypothesis)), strict=True
    ):
        assert_allclose(np.array(lines.get_segments())[..., 0].T, [table.lower, table.upper])
    assert [text.get_text() for text in ax.get_legend().texts] == ["no constraint", hypothesis]


@pytest.mark.slow
def test_intervals_are_calibrated_under_a_proper_prior():
    """Ordered means with one unknown variance, from a normal–inverse-gamma prior."""
    rng, count, df, n = np.random.default_rng(0), 400, 6, np.array([2, 5, 3])
    p, places = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975]), []
    for _ in range(count):
        sd = (df / rng.chisquare(df)) ** 0.5
        truth = np.sort(rng.normal(0, sd, 3))
        groups = [rng.normal(mean, sd, size) for mean, size in zip(truth, n, strict=True)]
        loc = np.array([y.sum() for y in groups]) / (n + 1)
        squares = df + sum(y @ y for y in groups) - (n + 1) @ loc**2
        law = stats.multivariate_t(loc, np.diag(squares / (df + n.sum()) / (n + 1)), df + n.sum())
        places.append(truth < oc.marginal_quantile(law, p[:, None]))
    for (row, _), below in np.ndenumerate(np.sum(places, 0)):
        assert stats.binomtest(below, count, p[row]).pvalue > ALPHA
