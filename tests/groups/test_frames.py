"""Tables as people have them give the clean table's study, or an error that names the cause."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import ocnid_jax as oc

pytestmark = pytest.mark.usefixtures("defaults")

Y, G = [1.5, 2, 4, 3.25, 7, 9], ["low dose"] * 3 + ["none"] * 3
CLEAN = {"y": Y, "g": G}
TYPED = "g;y;note\n low  dose;1,5;\nlow dose;2;x\nlow dose ;4;\nnone;3,25;\nnone;7;\nnone;9;\n"


def means(frame, **options):
    return oc.groups.means(frame, "y", "g", **options)


@pytest.mark.parametrize(
    "frame",
    [
        CLEAN,
        {"y": np.array(Y, np.float32), "g": np.array(G), "other": object()},
        {" y ": list(map(str, Y)), "g": G},
        [{"y": y, "g": g} for y, g in zip(Y, G, strict=True)],
        pd.DataFrame(CLEAN).sample(frac=1, random_state=0),
        pd.DataFrame(CLEAN).convert_dtypes(),
        pd.DataFrame(CLEAN).astype("category"),
        pd.read_csv(io.StringIO(TYPED), sep=";"),
        pl.DataFrame(CLEAN),
        pl.DataFrame(CLEAN).lazy().with_columns(pl.col("g").cast(pl.Categorical)),
        pl.read_csv(io.StringIO(TYPED), separator=";"),
    ],
)
def test_forms_of_one_table(frame):
    study = means(frame)
    assert study.names == ("low dose", "none")
    assert_allclose(study.posterior.loc, [2.5, 19.25 / 3])
    assert_allclose(study.posterior.shape, np.eye(2) * np.var(np.reshape(Y, (2, 3)), 1).sum() / 4)
    assert "left out" not in repr(study)


@pytest.mark.parametrize(
    "form", [dict, pd.DataFrame, lambda x: pd.DataFrame(x).convert_dtypes(), pl.DataFrame]
)
def test_rows_with_a_missing_value_are_left_out_and_counted(form):
    study = means(
        form({"y": [*Y, None, np.nan, 50.0, 60.0], "g": [*G, "none", "none", None, "NA"]})
    )
    assert_allclose(study.posterior.loc, means(CLEAN).posterior.loc)
    for table in (study, study.summary(), study.compare("low dose < none")):
        assert "6 rows; 4 more with a missing value were left out ('NA' counts" in repr(table)


@pytest.mark.parametrize(
    ("labels", "options", "names"),
    [
        ([10.0, 0.5, 2.0], {}, ("0.5", "2", "10")),
        ([True, False], {}, ("False", "True")),
        (["-", "+"], {}, ("+", "-")),
        (["NA", "EU"], {"names": ["NA", "EU"]}, ("NA", "EU")),
        (["null", "wild"], {"exact_labels": True}, ("null", "wild")),
        ([1, 2], {"names": ["2", "1"]}, ("2", "1")),
        (["5 \u00b5g", "10²"], {}, ("10²", "5 \u00b5g")),
        (np.float32([0.1, 0.3]), {}, ("0.1", "0.3")),
        (pd.to_datetime(["2020-03-01", "2020-01-01"]), {}, ("2020-01-01", "2020-03-01")),
        (["low", "Low"], {"exact_labels": True}, ("Low", "low")),
        (pd.Categorical(["high", "low"], ["low", "mid", "high"], True), {}, ("low", "high")),
        (pd.cut([11, 3], [2, 10, 20]), {}, ("(2, 10]", "(10, 20]")),
    ],
)
def test_labels(labels, options, names):
    frame = pd.DataFrame({"g": pd.Series(labels).repeat(2), "y": np.arange(2.0 * len(labels))})
    study = means(frame, **options)
    assert study.names == names
    draws = pd.DataFrame(study.sample(0, " < ".join(names), 10))
    assert draws.columns.tolist() == list(names) and (np.diff(draws) > 0).all()


@pytest.mark.parametrize("outcome", [[True, False, None, True], ["TRUE", "false", "", "1"]])
def test_booleans_with_gaps(outcome):
    study = oc.groups.proportions(pd.DataFrame({"y": outcome, "g": "a"}), "y", "g")
    assert_allclose(study.posterior.mean(), 3 / 5)


def test_a_number_that_is_no_group_is_not_taken_for_a_bound():
    study = means({"y": Y, "g": [1, 1, 1, 2, 2, 2]})
    for call in (study.compare, study.summary, lambda text: study.sample(0, text)):
        with pytest.raises(ValueError, match=r"3 is not one of the groups.*float\(3\)"):
            call("1 < 2 < 3")
    assert study.sample(0, "1 < 2 < float(3)")["2"].max() < 3


def from_summary(names=("a", "b"), **figures):
    return oc.groups.means_from_summary(names, **{"n": 5, "mean": [0, 1], "sd": [1, 2]} | figures)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: means(CLEAN | {"y": [*Y[1:], "<0.1"]}), "column 'y' must be numeric.*'<0.1'"),
        (lambda: means(CLEAN | {"y": [*Y[1:], "1,234"]}), "'1,234'.*decimal="),
        (lambda: means(CLEAN | {"y": [*Y[2:], "1.234", "7,5"]}), "'1.234'.*thousands"),
        (lambda: means(CLEAN | {"y": [*Y[1:], np.inf]}), "'y' is infinite in row 5"),
        (lambda: means(CLEAN | {"y": pd.date_range("2020", periods=6)}), "must be numeric"),
        (lambda: means(CLEAN | {"y": Y[1:]}), "'g' has 6, 'y' has 5"),
        (lambda: means(CLEAN | {"y": [None] * 6}), "No row has a value"),
        (lambda: means(CLEAN | {"y": [0.1] * 3 + [0.7] * 3}), "no spread within any group"),
        (
            lambda: means(CLEAN | {"y": [0.1] * 3 + Y[3:]}, variance="separate"),
            "spread in.*'low dose'",
        ),
        (
            lambda: oc.groups.variances(CLEAN | {"y": [*Y[:3], 1, 1, 1]}, "y", "g"),
            "spread in.*'none'",
        ),
        (lambda: means(CLEAN | {"y": np.array(Y) * 1e200}), "Change its units"),
        (lambda: means(CLEAN | {"g": [*G[1:], "{lone}"]}), "at least 2.*the group '{lone}'"),
        (lambda: means(CLEAN | {"y": [*Y[:3], None, None, None]}), "at least 2.*the group 'none'"),
        (lambda: means(CLEAN, fraction=3), "at least 5.*'low dose' and 'none'.*at most 2[.]$"),
        (lambda: means(CLEAN, fraction=0.5), "fraction must be above 0.6667"),
        (lambda: means(CLEAN | {"g": [*G[1:], "None"]}), "both 'None' and 'none'"),
        (lambda: means(CLEAN | {"g": [*G[2:], "Total", "Total"]}), "'Total' looks like a summary"),
        (lambda: means(CLEAN, names=["none"]), "'low dose', which names lacks"),
        (lambda: means({"y": np.arange(600), "g": np.arange(600)}), "600 groups.*pandas.cut"),
        (lambda: means({"Y": Y, "g": G}), "outcome names the column 'y'.*'Y' and 'g'"),
        (lambda: means(CLEAN).compare("none < high"), "'high' is not one of the names"),
        (lambda: means(CLEAN).summary(oc.Order([], 3)), "3 coordinates, for 2 groups"),
        (lambda: means(CLEAN).summary(oc.Order([(0, 1)], 2, names=G[::-3])), "disagree"),
        (lambda: oc.groups.proportions(CLEAN, "y", "g"), "'y' is 1.5 in row 0.*trials="),
        (
            lambda: oc.groups.proportions({"y": [3], "n": [2], "g": [1]}, "y", "g", trials="n"),
            "up to 'n'",
        ),
        (lambda: oc.groups.proportions_from_summary([1], successes=[0.3], trials=9), "group '1'"),
        (lambda: from_summary(sd=[1, None]), "sd is missing for the group 'b'"),
        (lambda: from_summary(sd=[-1, 1]), "sd is negative for the group 'a'"),
        (lambda: from_summary(n=[4.5, 5]), "n is not a count"),
        (lambda: from_summary(mean=[1, 2, 3]), "'mean' has 3"),
        (lambda: from_summary(["a", "Overall"]), "looks like a summary"),
    ],
)
def test_errors_name_their_cause(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_the_advice_on_unclear_numbers_works():
    text = "g;y\na;1,250\na;2,500\nb;3,125\nb;4,000\n"
    with pytest.raises(ValueError, match="decimal=','"):
        means(pd.read_csv(io.StringIO(text), sep=";"))
    found = means(pd.read_csv(io.StringIO(text), sep=";", decimal=","))
    assert_allclose(found.posterior.loc, [1.875, 3.5625])


def test_the_largest_fraction_that_is_advised_takes_all_of_the_smallest_group():
    assert means(CLEAN, fraction=2).prior.df == means(CLEAN).posterior.df
