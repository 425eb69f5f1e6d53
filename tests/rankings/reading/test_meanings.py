"""What cells, rows and columns mean. Where that is asked, following the advice gives the truth."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from ocnid_jax import RankData

NAMES = ["Ann", "Bo", "Cy", "Di"]
PLACES = np.array([[2, 1, 4, 3], [1, 3, 2, 4], [4, 2, 1, 3], [1, 2, 4, 3], [3, 4, 2, 1]])
TABLE = pd.DataFrame(PLACES, columns=NAMES)
SCORES = pd.DataFrame(np.array([0, 9.5, 8, 6.25, 5])[PLACES] + np.arange(5)[:, None] ** 2 / 10)
SCORES.columns = NAMES


def results(cells, heading="result", **options):
    """`PLACES` as a line for each result, with the cell of its place."""
    lines = [(row, NAMES[i], cells[x - 1]) for (row, i), x in np.ndenumerate(PLACES)]
    frame = pd.DataFrame(lines, columns=["race", "driver", heading])
    return RankData.from_results(frame, event="race", item="driver", place=heading, **options)


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (["1:33:56.736", "+11.987", "+59.1", "+1:02.5"], {}),
        (["1:33:56.736", "+ 0.5s", "+12", "+1:00:02"], {}),
        (["45.00", "+0.2", "+1", "+3"], {}),
        (
            ["1:33:56", "+1 Lap", "+2 Laps", "+3 Laps"],
            {"marks": {"+1 Lap": 1, "+2 Laps": 2, "+3 Laps": 3}},
        ),
        (["Gold", "second", "3rd", "4"], {}),
        (["9.58", "+0.13", "+0.26", "+0.35"], {}),
        (["0 days 01:33:56.7", "0 days 01:34:00", "0 days 23:00:00", "1 days 00:00:01"], {}),
        (["58.9", "59.95", "1:00.0", "1:00,5"], {}),
        (["1:33:56.7", "+11.9", "+1 Lap", "DNF"], {"marks": {"+1 Lap": 1000, "DNF": "last"}}),
        (
            ["1:33:56.7", "1:35:00", "Lapped", "DNF"],
            {"marks": {"Lapped": "2:00:00", "DNF": "last"}},
        ),
        (["-9", "\u22121", "E", "+1"], {"marks": {"E": 0}, "larger_is_better": False}),
        (
            ["W", "D", "L", "X"],
            {"marks": {"W": 3, "D": 1, "L": 0, "X": -1}, "larger_is_better": True},
        ),
    ],
)
def test_results_as_sports_write_them(cells, options):
    assert_array_equal(results(cells, **options), PLACES)


def test_a_race_in_which_all_but_the_winner_were_lapped():
    rows = [["1:30:00", "+5.1", "lapped"], ["lapped", "1:30:00", "lapped"]]
    assert_array_equal(RankData.from_places(rows, marks={"lapped": 999}), [[1, 2, 3], [2, 1, 2]])
    with pytest.raises(ValueError, match="larger than any gap"):
        RankData.from_places([["1:30:00", "+5.1", "+1 Lap"]], marks={"+1 Lap": 1})


@pytest.mark.parametrize("direction", [None, False])
@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1:33:56.736", "11.987", "25.3", "1:02.5"], "write a plus sign before each gap"),
        (["4:12:33", "0:04", "0:10", "12:30"], "write a plus sign before each gap"),
        (["32:10", "0:04", "0:10", "9:00"], "write a plus sign before each gap"),
        ([58.31, 0.12, 0.45, 1.2], "write a plus sign before each gap.*rank"),
        (["1:33:56.7", "1:34:00", "+12.5", "+15"], r"write the winner's as '\+0'"),
        (["58", "+1", "+2", "+3"], r"write the winner's as '\+0'"),
    ],
)
def test_gaps_that_cannot_be_told_from_times(cells, message, direction):
    with pytest.raises(ValueError, match=message):
        results(cells, larger_is_better=direction)
    assert_array_equal(results(["+0", "+1", "+2", "+1:03"], larger_is_better=False), PLACES)


@pytest.mark.parametrize(
    ("cells", "heading"), [([25, 18, 15, 12], "result"), ([4, 3, 2, 1], "Points")]
)
def test_points_need_a_direction(cells, heading):
    with pytest.raises(ValueError, match=f"larger_is_better=True if {cells[0]} beats {cells[-1]}"):
        results(cells, heading)
    assert_array_equal(results(cells, heading, larger_is_better=True), PLACES)
    assert_array_equal(results(cells, heading, larger_is_better=False), 5 - PLACES)


def test_stars_are_not_taken_for_places_with_ties():
    stars = np.random.default_rng(0).permuted(np.tile(np.arange(30) % 5 + 1, (8, 1)), axis=1)
    with pytest.raises(ValueError, match="larger_is_better=True if 5 beats 1"):
        RankData.from_places(stars)


@pytest.mark.parametrize(
    ("cells", "message", "advice"),
    [
        ([1, 2, 3, 0], "has 0 for.*zero='absent'", {"zero": "absent"}),
        (
            ["1:01.5", "1:02", "1:03", "0:00.0"],
            "has '0:00.0' for.*zero='absent'",
            {"zero": "absent"},
        ),
        (["1:01.5", "+2", "+3", "0"], "has '0' for.*zero='absent'", {"zero": "absent"}),
        ([1, 2, 3, -9], r"marks=\{-9: 'absent'\}", {"marks": {-9: "absent"}}),
    ],
)
@pytest.mark.parametrize("direction", [None, False])
def test_a_code_in_every_row(cells, message, advice, direction):
    with pytest.raises(ValueError, match=message):
        results(cells, larger_is_better=direction)
    found = results(cells, larger_is_better=direction, **advice)
    assert_array_equal(found, np.where(PLACES == 4, np.nan, PLACES))


@pytest.mark.parametrize("cells", [[1, 2, -9, -8], [58.3, 61.2, -9, -8]])
def test_two_negative_codes_are_asked_in_turn(cells):
    marks = {}
    for code in (-9, -8):
        with pytest.raises(ValueError, match=rf"marks=\{{{code}: 'last'\}}"):
            results(cells, marks=marks, larger_is_better=False)
        marks[code] = "last"
    assert_array_equal(results(cells, marks=marks, larger_is_better=False), PLACES.clip(max=3))


@pytest.mark.parametrize("direction", [None, False])
@pytest.mark.parametrize("name", ["Total", "Mean", "Summe", "Mittel"])
def test_a_row_of_totals(name, direction):
    table = TABLE.astype(float)
    table.loc[name] = TABLE.sum() if name in ("Total", "Summe") else TABLE.mean().round(1)
    with pytest.raises(ValueError, match=f"'{name}'.* Drop it"):
        RankData.from_places(table, larger_is_better=direction)
    with pytest.raises(ValueError, match=r"Row 5 sums up the rows.*move it to the top"):
        RankData.from_places(table.to_numpy(), larger_is_better=direction)
    assert len(RankData.from_places(table.to_numpy()[::-1], larger_is_better=False)) == 6


def test_any_other_row_that_is_not_places_is_named():
    with pytest.raises(ValueError, match=r"Row 5 has 9, 8, 7 and 6, .*Most rows are"):
        RankData.from_places([*PLACES, [9, 8, 7, 6]])


@pytest.mark.parametrize("name", ["Total", "Average", "Summe", "Mittel"])
@pytest.mark.parametrize(("table", "direction"), [(SCORES, True), (TABLE, None), (TABLE, False)])
def test_a_column_of_totals(name, table, direction):
    total = table.sum(axis=1) if name in ("Total", "Summe") else table.mean(axis=1)
    table = table.assign(**{name: total})
    with pytest.raises(ValueError, match=f"column '{name}'"):
        RankData.from_places(table, larger_is_better=direction)
    assert_array_equal(RankData.from_places(table, items=NAMES, larger_is_better=direction), PLACES)


def test_an_item_that_is_really_called_total():
    table = TABLE.rename(columns={"Di": "Total"})
    with pytest.raises(ValueError, match="exact_labels=True"):
        RankData.from_places(table)
    assert_array_equal(RankData.from_places(table, exact_labels=True), PLACES)


@pytest.mark.parametrize(
    "headings",
    [["first", "second", "third"], ["1st", "2nd", "3rd"], ["Rank 1", "Rank 2", "Rank 3"]],
)
def test_orderings_given_as_places(headings):
    table = pd.DataFrame([[2, 3, 1], [3, 1, 2]], columns=headings)
    with pytest.raises(ValueError, match=r"from_orderings.*items="):
        RankData.from_places(table)
    assert_array_equal(RankData.from_orderings(table), [[3, 1, 2], [2, 3, 1]])
    assert_array_equal(RankData.from_places(table, items=headings), table)


def test_spellings_of_one_name():
    spellings = [
        "Max Power",
        "Max\u00a0Power",
        "Max  Power",
        "Ｍａｘ Ｐｏｗｅｒ",
        "Max Power\u200b",
    ]
    assert RankData.from_pairs(spellings, ["Bo"] * 5).items == ("Bo", "Max Power")
    assert RankData.from_orderings([[x, "Bo"] for x in spellings]).items == ("Bo", "Max Power")
    assert len(RankData.from_pairs(list("aaaaa"), list("bcdef"), event=spellings)) == 1


@pytest.mark.parametrize("twin", ["monza", "Monza.", "MONZA", "Mónza"])
def test_labels_that_differ_only_in_case_or_a_full_stop(twin):
    lines = {
        "race": ["Monza", "Monza", twin, twin],
        "who": list("abcd"),
        "at": ["1:01", "1:02"] * 2,
    }
    columns = {"event": "race", "item": "who", "place": "at"}
    with pytest.raises(
        ValueError, match=f"events hold both 'Monza' and '{twin}'.*exact_labels=True"
    ):
        RankData.from_results(lines, **columns)
    assert len(RankData.from_results(lines, **columns, exact_labels=True)) == 2
    for read in (
        lambda **options: RankData.from_pairs(["Monza", twin], ["Spa", "Spa"], **options),
        lambda **options: RankData.from_orderings([["Monza", "Spa"], [twin, "Spa"]], **options),
        lambda **options: RankData.from_places({"Monza": [1], twin: [2], "Spa": [3]}, **options),
    ):
        with pytest.raises(ValueError, match=f"both (?=.*'Monza')(?=.*'{twin}').*exact_labels"):
            read()
        assert len(read(exact_labels=True).items) == 3


def test_series_in_another_order():
    table, counts = TABLE.set_axis(list("vwxyz")), pd.Series([1, 5, 2, 4, 3], list("vwxyz"))
    with pytest.raises(ValueError, match=r"index of counts.*series.loc\[other.index\].*to_numpy"):
        RankData.from_places(table, counts=counts.sort_values())
    mended = counts.sort_values().loc[table.index]
    assert_array_equal(RankData.from_places(table, counts=mended).counts, counts)
    winners, losers = pd.Series(list("abc")), pd.Series(list("xyz"))
    with pytest.raises(ValueError, match="'winners' and 'losers' have different indexes"):
        RankData.from_pairs(winners, losers[::-1])
    with pytest.raises(ValueError, match="index of counts"):
        RankData.from_pairs(winners, losers, counts=pd.Series([1, 2, 3])[::-1])
    assert "'a' won, and 'z'" in str(RankData.from_pairs(winners, losers[::-1].to_numpy()))


def test_counts_from_value_counts():
    ballots = TABLE.iloc[[0, 1, 1, 2, 2, 2]]
    counts = ballots.value_counts()
    for distinct in (ballots.drop_duplicates(), PLACES[:3]):
        with pytest.raises(ValueError, match="index of counts"):
            RankData.from_places(distinct, counts=counts)
    data = RankData.from_places(counts.index.to_frame(index=False), counts=counts)
    assert_array_equal(data, PLACES[[2, 1, 0]])
    assert data.counts.tolist() == [3, 2, 1]
    counts = pd.Series([("a", "b"), ("b", "a"), ("b", "a")]).value_counts()
    assert RankData.from_orderings(list(counts.index), counts=counts).counts.tolist() == [2, 1]


@pytest.mark.parametrize("library", [pd, pl])
def test_empty_lines_and_repeated_headings_among_pairs(library):
    frame = library.read_csv(io.BytesIO(b"won,lost,n\na,b,2\nwon,lost,\nb,c,3\n,,\n,,\n"))
    data = RankData.from_pairs(frame["won"], frame["lost"], counts=frame["n"])
    assert (data.items, data.counts.tolist()) == (("a", "b", "c"), [2, 3])


def test_columns_with_no_heading_can_be_named_as_items():
    survey = pd.read_csv(io.StringIO("age,rank these,,\n30,1,2,3\n41,3,1,2"))
    with pytest.raises(ValueError, match=r"read as 'Unnamed: 2'.*items="):
        RankData.from_places(survey)
    data = RankData.from_places(survey, items=["rank these", "Unnamed: 2", "Unnamed: 3"])
    assert_array_equal(data, [[1, 2, 3], [3, 1, 2]])


@pytest.mark.parametrize("name", ["Remarks", "Bemerkung"])
@pytest.mark.parametrize("cells", [[None, "late", None, None, None], [None] * 5, list("vwxyz")])
def test_a_column_of_remarks(name, cells):
    table = TABLE.assign(**{name: cells})
    with pytest.raises(ValueError, match=f"column '{name}'.*drop it") as error:
        RankData.from_places(table)
    assert "marks=" not in str(error.value)
    assert "blank=" not in str(error.value)
    assert_array_equal(RankData.from_places(table, items=NAMES), PLACES)
    orderings = pd.DataFrame(np.array(NAMES)[np.argsort(PLACES)]).assign(**{name: cells})
    if any(cells):
        with pytest.raises(ValueError, match=f"column '{name}'.*drop it"):
            RankData.from_orderings(orderings)


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize(
    ("categories", "direction", "is_asked"),
    [
        (["gold", "silver", "bronze", "tin"], False, False),
        (["1st", "2nd", "3rd", "DNF"], False, False),
        (["also ran", "finalist", "runner-up", "Winner"], True, False),
        (["poor", "fair", "good", "great"], True, True),
        (["A", "B", "C", "D"], False, True),
    ],
)
def test_ordered_categoricals(library, categories, direction, is_asked):
    def column(places):
        cells = [categories[-x if direction else x - 1] for x in places]
        if library is pl:
            return pl.Series(cells, dtype=pl.Enum(categories))
        return pd.Categorical(cells, categories, ordered=True)

    wide = library.DataFrame({name: column(own) for name, own in zip(NAMES, PLACES.T, strict=True)})
    lines = {"race": np.arange(20) // 4, "who": NAMES * 5, "at": column(PLACES.ravel())}
    columns = {"event": "race", "item": "who", "place": "at"}
    if is_asked:
        best, worst = categories[:: -3 if direction else 3]
        with pytest.raises(ValueError, match=f"better={direction} if '{best}' beats '{worst}'"):
            RankData.from_places(wide)
    options = {"larger_is_better": direction} if is_asked else {}
    assert_array_equal(RankData.from_places(wide, **options), PLACES)
    for frame in (lines, library.DataFrame(lines)):
        assert_array_equal(RankData.from_results(frame, **columns, **options), PLACES)


@pytest.mark.parametrize("method", ["min", "max", "dense", "average"])
def test_random_ties_in_each_usual_way(method):
    scores = pd.DataFrame(np.random.default_rng(0).integers(8, size=(300, 6)) + 1.0)
    scores = scores.mask(np.random.default_rng(1).random(scores.shape) < 0.1)
    data = RankData.from_places(scores.rank(axis=1, method=method), blank="absent")
    assert_array_equal(data, scores.rank(axis=1, method="dense"))
    assert data == RankData.from_places(scores, blank="absent", larger_is_better=False)


def categorical(cells, **options):
    lines = {"race": [1] * 4, "who": NAMES, "at": pd.Categorical(cells, ordered=True)}
    return RankData.from_results(lines, event="race", item="who", place="at", **options)


@pytest.mark.parametrize(
    "cells",
    [
        ["Winner", "Runner-up", "Semi-final", "Quarter-final"],
        ["1", "2", "3", "4+"],
        ["Gold", "Silver", "Bronze", "No medal"],
        ["1st", "2nd", "DNF", "DNS"],
    ],
)
def test_categories_that_were_sorted_by_their_letters_are_not_trusted(cells):
    with pytest.raises(ValueError, match="give it a number in marks="):
        categorical(cells)
    marks = {cell: place for place, cell in enumerate(cells, 1)}
    assert_array_equal(categorical(cells, marks=marks, larger_is_better=False), [[1, 2, 3, 4]])
    assert_array_equal(categorical(["first", "second", "third", "fourth"]), [[1, 2, 3, 4]])


def test_rows_that_are_series_go_by_their_labels():
    rows = [pd.Series({"a": 1, "b": 2}), pd.Series({"b": 1, "a": 2})]
    assert_array_equal(RankData.from_places(rows), [[1, 2], [2, 1]])


@pytest.mark.parametrize(
    "headings", [["Bronze", "Gold", "Silver"], ["Rank 10", "Rank 1", "Rank 2"]]
)
def test_orderings_whose_columns_are_out_of_order(headings):
    table = pd.DataFrame([list("cab"), list("abc")], columns=headings)
    with pytest.raises(ValueError, match="Put the best first"):
        RankData.from_orderings(table)
    assert_array_equal(RankData.from_orderings(table.iloc[:, [1, 2, 0]]), [[1, 2, 3], [3, 1, 2]])


@pytest.mark.parametrize("padding", [0, -1, "0", "-", "nan"])
def test_padding_among_names(padding):
    table = np.array([["a", "b", padding], ["c", "a", "b"]], object)
    assert RankData.from_orderings(table, unlisted="last").items == ("a", "b", "c")


def test_zeros_that_end_the_top_places():
    rows = [[1, 2, 0], [4, 3, 2], [5, 0, 0]]
    with pytest.raises(ValueError, match=r"padding or a label.*items="):
        RankData.from_orderings(rows, unlisted="last")
    assert_array_equal(
        RankData.from_orderings(rows, items=range(1, 6), unlisted="last")[2], [[2, 2, 2, 2, 1]]
    )
    assert RankData.from_orderings([[1, 2, 0], [3, 1, 0]], unlisted="last").items == (1, 2, 3)


def test_a_usual_code_on_a_scale_with_signs():
    with pytest.raises(ValueError, match=r"marks=\{-999: 'absent'\}"):
        results([-2.25, -1.5, 3.1, -999], larger_is_better=False)


@pytest.mark.parametrize("stray", [[3, 7, 2, 9, 5], [1, 2, 2, 1, 1], [30, 41, 25, 29, 33]])
def test_a_stray_column_beside_a_row_that_skips_a_place(stray):
    table = TABLE.assign(n=stray).astype(float)
    table.iloc[0, 3] = np.nan
    with pytest.raises(ValueError, match="column 'n'"):
        RankData.from_places(table, blank="absent", larger_is_better=False)


def test_a_column_of_best_scores():
    with pytest.raises(ValueError, match="column 'Max'"):
        RankData.from_places(SCORES.assign(Max=SCORES.max(axis=1)), larger_is_better=True)
