"""Names, labels and shapes that could be misread: each is read rightly, or refused."""

import jax
import numpy as np
import numpyro.distributions as nd
import ocnid_numpyro
import ocnid_pymc
import pandas as pd
import polars as pl
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc
from ocnid_jax import Order

NAMES = ["low", "mid", "high"]
MEANS, SDS = pd.Series([0.1, 0.5, 1.5], NAMES), pd.Series([0.2, 0.4, 0.3], NAMES)
PRIOR, POSTERIOR = stats.norm(0, 1), stats.norm(MEANS, SDS)
TEXT, CHANCE = "low < mid", stats.norm.cdf(0.4 / 0.2**0.5)
SORTED = sorted(NAMES)
DISAGREE = r"labels of .* disagree.*series\.loc\[names\].*to_numpy"


def chance(result):
    return np.exp(result.log_posterior_masses[0])


@pytest.mark.parametrize("word", ["0", "00", "-0", "+0", "0.", ".0", "0e0", "0.00", "−0", "٠"])
@pytest.mark.parametrize("names", [[0.0, 0.5], ["0.0", "0.5"], pd.Index([0, 0.5])])
def test_another_spelling_of_a_name_is_not_taken_for_a_number(word, names):
    for text in (f"0.5 > {word}", f"{word} < 0.5", f"({word}, 0.5) < 3"):
        with pytest.raises(ValueError, match=r"could be a number or the name '0\.0'"):
            Order.parse(text, names)


@pytest.mark.parametrize(
    ("name", "word"),
    [(0.1 + 0.2, "0.3"), (1 / 3, "0.33"), (float(np.float32(0.1)), "0.1"), (1e-5, "0.00001"),
     (0.1 + 0.2 - 0.3, "0"), (2, "2.0"), ("+1", "1"), ("007", "7")],
)  # fmt: skip
def test_nor_is_a_name_as_it_is_displayed(name, word):
    with pytest.raises(ValueError, match="could be a number or the name"):
        Order.parse(f"a > {word}", [name, "a"])


def test_other_numbers_stay_numbers():
    assert Order.parse("2020 > 2000", [2020, 2021]) == Order([], 2, bounds=[(0, 2000, np.inf)])


@pytest.mark.parametrize(
    "call",
    [
        lambda names: oc.compare(TEXT, PRIOR, POSTERIOR, names),
        lambda names: oc.compare(Order.grid(3), PRIOR, POSTERIOR, names),
        lambda names: Order.parse(TEXT, names),
        lambda names: Order([], 3, names=names),
        lambda names: oc.plot.ranks(np.eye(3), names),
        lambda names: oc.plot.skills(np.eye(3), names),
    ],
)
@pytest.mark.parametrize("kind", [set, frozenset, dict.fromkeys])
def test_names_must_have_one_order(call, kind):
    with pytest.raises(TypeError, match=r"names cannot be a (set|dict).*Pass a list"):
        call(kind(NAMES))


@pytest.mark.parametrize(
    "call",
    [
        lambda: oc.compare({TEXT, "low > mid"}, PRIOR, POSTERIOR, NAMES),
        lambda: oc.compare(TEXT, PRIOR, POSTERIOR, NAMES, weights={1, 2}),
        lambda: Order([{1, 0}], 2),
        lambda: Order.from_ranks({3, 1, 2}),
        lambda: Order.from_ranks({0: 2, 1: 1}),
        lambda: Order.grid({3, 2}),
    ],
)
def test_so_must_all_else_that_goes_by_position(call):
    with pytest.raises(TypeError, match=r"cannot be a (set|dict)"):
        call()


@pytest.mark.parametrize(
    "names",
    [NAMES, MEANS.index, MEANS.to_dict().keys(), dict(enumerate(NAMES)).values(), np.array(NAMES),
     pd.Series(NAMES), pl.Series(NAMES)],
)  # fmt: skip
def test_names_in_the_order_of_the_labels(names):
    assert chance(oc.compare(TEXT, PRIOR, POSTERIOR, names)) == pytest.approx(CHANCE)


def test_names_may_rename_and_rows_may_only_be_counted():
    assert chance(oc.compare("a < b", PRIOR, POSTERIOR, [*"abc"])) == pytest.approx(CHANCE)
    counted = stats.norm(MEANS, SDS.reset_index(drop=True))
    assert chance(oc.compare(TEXT, PRIOR, counted, NAMES)) == pytest.approx(CHANCE)
    counted = stats.norm(MEANS.reset_index(drop=True), SDS.to_numpy())
    assert chance(oc.compare("1 < 2", PRIOR, counted, [1, 2, 3])) == pytest.approx(CHANCE)
    numbered = stats.norm(MEANS.set_axis(["x1", "x2", "x3"]), SDS.to_numpy())
    assert np.exp(oc.log_normalizer(numbered, order=Order([(0, 1)], 3))) == pytest.approx(CHANCE)


LAWS = {
    "loc": lambda: stats.norm(MEANS),
    "keyword": lambda: stats.norm(scale=SDS),
    "shape": lambda: stats.t(1 + SDS),
    "object": lambda: stats.Normal(mu=MEANS),
    "truncated": lambda: stats.truncate(stats.Normal(mu=MEANS), lb=0),
    "discrete": lambda: stats.poisson(MEANS),
    "tfp": lambda: tfd.Normal(np.zeros(3), SDS),
    "tfp's Dirichlet": lambda: tfd.Dirichlet(SDS),
    "atoms": lambda: tfd.Categorical(probs=xr.DataArray(np.ones((3, 3)) / 3, [NAMES, [*"xyz"]])),
    "numpyro": lambda: nd.Exponential(SDS),
    "table": lambda: oc.Tabulated(np.arange(4.0), pd.DataFrame(np.ones((3, 4)), NAMES)),
    "list": lambda: [stats.norm(), stats.norm(MEANS[1:])],
    "frame": lambda: stats.norm(pd.DataFrame([MEANS, SDS])),
    "polars": lambda: stats.norm(pl.DataFrame(MEANS.to_dict())),
    "xarray": lambda: stats.norm(xr.DataArray(MEANS)),
}


@pytest.mark.parametrize("kind", LAWS)
def test_an_orders_names_are_held_against_any_parameters_labels(kind):
    law = LAWS[kind]()
    oc.Ordered(law, order=Order.parse(TEXT, NAMES))
    with pytest.raises(ValueError, match=DISAGREE):
        oc.Ordered(law, order=Order.parse(TEXT, SORTED))


MISPLACED = Order.parse(TEXT, SORTED)
FRAME = pd.DataFrame([MEANS, SDS], ["first", "second"])
DOSES = stats.norm(pd.Series([0.0, 1, 2], [2.0, 0.0, 1.0]))
RACES = oc.RankData.from_orderings([NAMES])


@pytest.mark.parametrize(
    "call",
    [
        lambda: oc.compare(TEXT, PRIOR, POSTERIOR, SORTED),
        lambda: oc.compare(TEXT, POSTERIOR, stats.norm(np.zeros(3)), SORTED),
        lambda: oc.compare(TEXT, PRIOR, POSTERIOR, ["mid", "low", "top"]),
        lambda: oc.compare("1 > 0", PRIOR, DOSES, [0, 1, 2]),
        lambda: oc.compare(TEXT, PRIOR, DOSES, pd.Series(NAMES)),
        lambda: oc.compare(MISPLACED, PRIOR, POSTERIOR),
        lambda: oc.compare([TEXT, MISPLACED], PRIOR, stats.norm(np.zeros(3)), NAMES),
        lambda: oc.compare(TEXT, PRIOR, POSTERIOR, NAMES, weights=pd.Series([1, 2], ["no", TEXT])),
        lambda: oc.log_bayes_factor(stats.norm(0, SDS[SORTED]), POSTERIOR),
        lambda: oc.log_bayes_factor(stats.norm(0, SDS.rename({"low": "none"})), POSTERIOR),
        lambda: oc.log_bayes_factor(stats.norm(FRAME), stats.norm(FRAME[::-1])),
        lambda: oc.log_normalizer([stats.norm(FRAME[["low"]]), stats.norm(FRAME[::-1][["mid"]])]),
        lambda: oc.log_normalizer(stats.norm(MEANS, SDS[SORTED])),
        lambda: oc.log_normalizer(POSTERIOR, order=Order.from_ranks(MEANS[SORTED])),
        lambda: oc.sample(0, POSTERIOR, order=MISPLACED),
        lambda: oc.log_prob(POSTERIOR, MEANS[SORTED]),
        lambda: oc.Ordered(POSTERIOR).log_prob(FRAME[SORTED]),
        lambda: oc.marginal_cdf(POSTERIOR, MEANS[SORTED]),
        lambda: oc.gibbs_sweep(0, POSTERIOR, MEANS[SORTED]),
        lambda: oc.Ranking(POSTERIOR).log_prob(RACES),
        lambda: oc.Ranking(POSTERIOR, present=MEANS[SORTED] > 0.2),
        lambda: ocnid_numpyro.Ordered(nd.Exponential(SDS), order=MISPLACED),
        lambda: oc.plot.ranks(POSTERIOR, SORTED),
        lambda: oc.plot.skills(FRAME, SORTED),
    ],
)
def test_labels_that_disagree(call):
    with pytest.raises(ValueError, match=DISAGREE):
        call()


def test_new_labels_compile_nothing():
    first, second = (
        jax.tree.structure(oc.DirectSampler(stats.norm(MEANS.set_axis(index))))
        for index in (NAMES, SORTED)
    )
    assert first == second


COLUMN = np.array([[2.0], [1], [0]])


@pytest.mark.parametrize(
    "call",
    [
        lambda law: oc.sample(0, law),
        lambda law: oc.cftp(0, law),
        lambda law: oc.log_prob(law, COLUMN),
        lambda law: oc.marginal_pdf(law, 0.0),
        lambda law: oc.log_bayes_factor(law, law),
        lambda law: oc.compare("a < b", PRIOR, law, [*"abc"]),
        lambda law: oc.log_normalizer([law]),
        oc.log_normalizer,
        oc.DirectSampler,
        oc.Ordered,
        oc.Ranking,
        oc.rank_probabilities,
        ocnid_numpyro.Ordered,
    ],
)
def test_a_column_is_not_taken_for_problems_of_one_component(call):
    for law in (stats.norm(COLUMN), tfd.Normal(COLUMN[None], 1), stats.norm(MEANS.to_frame())):
        with pytest.raises(ValueError, match=r"3 problems of one component.*Was a row meant"):
            call(law)


def test_nor_is_it_in_pymc():
    with pytest.raises(ValueError, match=r"Was a row meant.*order=oc\.Order\(\[\], 1\)"):
        ocnid_pymc.Ordered.dist(pm.Normal.dist(COLUMN))
    assert ocnid_pymc.Ordered.dist(pm.Normal.dist(COLUMN), order=Order([], 1)).type.shape == (3, 1)


def test_the_library_may_stack_problems_of_one_component():
    stacked = jax.vmap(lambda loc: oc.Ordered(tfd.Normal(loc, 1)))(COLUMN)
    assert_allclose(stacked.log_prob(np.zeros(1)), stats.norm.logpdf(COLUMN[:, 0]))
    columns = [stats.norm(COLUMN), stats.norm()]
    assert_allclose(np.exp(oc.log_normalizer(columns)), stats.norm.cdf(-COLUMN[:, 0] / 2**0.5))
