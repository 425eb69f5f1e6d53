"""Reading `RankData`: every form gives the same rows, and what could mean two things is asked."""

import csv
import datetime
import io
import pickle

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc
from ocnid_jax import RankData

NAMES = ["Ann", "Bo", "Cy", "Zoë"]
ORDERINGS = [["Bo", "Ann", "Zoë", "Cy"], ["Cy", {"Ann", "Bo"}, "Zoë"], ["Zoë", "Ann"]]
PLACES = np.array([[2, 1, 4, 3], [2, 2, 1, 4], [2, np.nan, np.nan, 1]])
EXPECTED = np.array([[2, 1, 4, 3], [2, 2, 1, 3], [2, np.nan, np.nan, 1]])
LINES = [
    (f"race {row}", NAMES[i], int(PLACES[row, i])) for row, i in np.argwhere(~np.isnan(PLACES))
]
COLUMNS = {"event": "race", "item": "driver", "place": "finish"}


def places(data):
    return np.asarray(data).tolist()


def frame(library, lines):
    return library.DataFrame(dict(zip(COLUMNS.values(), zip(*lines, strict=True), strict=True)))


def forms(library):
    rng = np.random.default_rng(0)
    lines = [LINES[i] for i in rng.permutation(len(LINES))]
    beaten = [(a, b, race) for race, a, x in lines for own, b, y in lines if race == own and x < y]
    pairs = frame(library, beaten)
    table = library.DataFrame({NAMES[i]: PLACES[::-1, i] for i in (2, 0, 3, 1)})
    yield RankData.from_orderings(ORDERINGS[::-1])
    yield RankData.from_places(table, blank="absent")
    yield RankData.from_results(frame(library, lines), **COLUMNS)
    yield RankData.from_pairs(pairs["race"], pairs["driver"], event=pairs["finish"])


@pytest.mark.parametrize("library", [pd, pl])
def test_all_forms_give_one_likelihood(library):
    worth = dict(zip(NAMES, [1.0, 2, 3, 4], strict=True))
    exact = (2 / 10 * 1 / 8 * 4 / 7) * 3 / 10 * (1 / 7 * 2 / 6 + 2 / 7 * 1 / 5) * 4 / 5
    for data in forms(library):
        noise = tfd.Gumbel(np.log([worth[item] for item in data.items]), 1)
        assert_allclose(oc.Ranking(noise).log_prob(data).sum(), np.log(exact))


def saved(rows, delimiter=",", ending="\n", start=""):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=ending).writerows(rows)
    return io.BytesIO((start + text.getvalue()).encode())


READERS = {
    "pandas": lambda file, sep: pd.read_csv(file, sep=sep),
    "text": lambda file, sep: pd.read_csv(file, sep=sep, dtype=str, keep_default_na=False),
    "polars": lambda file, sep: pl.read_csv(file, separator=sep),
    "lazy": lambda file, sep: pl.read_csv(file, separator=sep).lazy(),
    "csv": lambda file, sep: list(csv.DictReader(io.TextIOWrapper(file, "utf-8"), delimiter=sep)),
}


@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
def test_files_as_people_save_them(read):
    table = [
        ["judge", " Ann", "Bo ", "Cy", "Zoe\u0308", ""],
        ["a", "2", " 1", "4.0", "3rd", ""],
        ["b", "2,5", "2,5", "1", "4\u00a0", ""],
        ["", "", "", "", "", ""],
        ["c", "2", "NA", "", "1.", ""],
    ]
    file = saved(table, ";", "\r\n", "\ufeff")
    data = RankData.from_places(read(file, ";"), event="judge", blank="absent")
    assert (data.items, data.events) == (tuple(NAMES), ("a", "b", "c"))
    assert_array_equal(data, EXPECTED)
    lines = [(race, f" {name}", f"T{x}" if x == 2 else x) for race, name, x in LINES]
    file = saved([COLUMNS.values(), *lines, ["", "", ""]], start="\ufeff")
    assert_array_equal(RankData.from_results(read(file, ","), **COLUMNS), EXPECTED)


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ([[1, 2, 2, 4]], {}),
        ([[0, 1, 1, 3]], {"zero": "place", "larger_is_better": False}),
        ([[1, 2.5, 2.5, 4]], {}),
        ([["1", "2=", "=2", "4th"]], {}),
        ([[-3, -1, -1, 0]], {"zero": "place", "larger_is_better": False}),
        ([[1, 2, 2, 3]], {}),
        ([[1, 3, 3, 4]], {}),
        ([[-2.5, -0.5, -0.5, 0]], {"larger_is_better": False}),
        ([[9.5, 7, 7, 0.5]], {"larger_is_better": True}),
        ([[1, 2, 2, 0]], {"zero": "last"}),
        (np.ma.masked_array([[1, 2, 2, 1]], [[0, 0, 0, 1]]), {"blank": "last"}),
        ([[1, 2, 2, "dnf"]], {"marks": {"DNF": "last"}}),
        (np.array([[61, 62, 62, 70]], "timedelta64[s]"), {}),
    ],
)
def test_ways_to_write_places(table, options):
    assert places(RankData.from_places(table, **options)) == [[1, 2, 2, 3]]


@pytest.mark.parametrize(
    ("row", "message", "advice"),
    [
        ([1, 2, None], r"Row 1 has a blank for 2\. Pass blank='absent'", lambda x: {"blank": x}),
        ([1, 2, 0], "Row 1 has 0 for 2.* zero='absent'", lambda x: {"zero": x}),
        ([1, 2, -9], r"Row 1 has -9 for 2.* marks=\{-9: 'absent'\}", lambda x: {"marks": {-9: x}}),
        ([1, 2, "DNF"], r"Row 1 has 'DNF' for 2.*\{'DNF': 'last'", lambda x: {"marks": {"DNF": x}}),
        ([1, 2, np.inf], "Row 1 has inf for 2", lambda x: {"marks": {"inf": x}}),
    ],
)
def test_what_could_mean_two_things_is_asked(row, message, advice):
    table = [[3, 2, 1], row]
    with pytest.raises(ValueError, match=message):
        RankData.from_places(table)
    assert places(RankData.from_places(table, **advice("last")))[1] == [1, 2, 3]
    assert_array_equal(RankData.from_places(table, **advice("absent"))[1], [[1, 2, np.nan]])


@pytest.mark.parametrize(
    "stray", [[1, 2, 3], ["x", "y", "z"], [40, 7, 2]], ids=["serial", "names", "counts"]
)
def test_a_column_that_is_no_item(stray):
    table = pd.DataFrame({"n": stray, "a": [1, 2, 1], "b": [2, 1, 3], "c": [3, 3, 2]})
    with pytest.raises(ValueError, match=r"event='n'.*counts='n'.*items="):
        RankData.from_places(table)
    assert RankData.from_places(table, event="n").events == tuple(stray)
    assert places(RankData.from_places(table, items=["c", "a"], larger_is_better=False))[0] == [
        2,
        1,
    ]
    if stray[0] == 40:
        assert RankData.from_places(table, counts="n").counts.tolist() == stray
    with pytest.raises(ValueError, match="Column 0 has no heading"):
        RankData.from_places(pd.read_csv(io.StringIO(table[["a", "b"]].to_csv())))


def test_items_that_a_row_leaves_out():
    for rows in ([[2, -1, -1], [0, 1, 2]], [[2, None, None], [0, 1, 2]]):
        with pytest.raises(ValueError, match=r"Row 0 has a blank.*unlisted='last'"):
            RankData.from_orderings(rows)
        assert places(RankData.from_orderings(rows, unlisted="last"))[0] == [2, 2, 1]
    data = RankData.from_results(frame(pl, LINES), **COLUMNS, unlisted="last")
    assert places(data)[2] == [2, 3, 3, 1]


def test_an_event_of_two_columns_with_counts():
    lines = {"year": [1, 1, 2, 2], "race": ["a"] * 4, "who": [7, 8] * 2, "at": [1, 2, 2, 1]}
    data = RankData.from_results(
        lines, event=["year", "race"], item="who", place="at", counts=[3, 3, 5, 5]
    )
    assert (data.events, data.counts.tolist()) == (((1, "a"), (2, "a")), [3, 5])
    assert data.labelled([0.5, 1.5]) == {7: 0.5, 8: 1.5}
    assert pickle.loads(pickle.dumps(data)) == data != data[::-1]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: RankData.from_orderings([["a"], ["b", {"a", "b"}]]), "Row 1 names 'b' 2 times"),
        (lambda: RankData.from_orderings(["abc"]), "Row 0 must be a list"),
        (lambda: RankData.from_orderings([{"a", "b"}]), "Row 0 must be a list"),
        (lambda: RankData.from_orderings([[1, "1"]]), "both 1 and '1'"),
        (lambda: RankData.from_orderings([["a", "x"]], items=["a"]), "Row 0 names 'x', which"),
        (lambda: RankData.from_orderings([["a", "b"]], counts=[-1]), "Row 0 has the count -1"),
        (lambda: RankData.from_orderings([[None, 1]], unlisted="last"), "blank before an item"),
        (lambda: RankData.from_orderings([]), "no item"),
        (lambda: RankData.from_places([[1, 2], [1]]), "Row 0 has 2, Row 1 has 1"),
        (lambda: RankData.from_places([[True, False]]), "True for 0, which is not a number"),
        (lambda: RankData.from_places([["1,000", 2]]), "'1,000' for 0, which is not a number"),
        (lambda: RankData.from_places([[1, 2]], blank="drop"), "'absent' or 'last'"),
        (
            lambda: RankData.from_results(frame(pd, LINES + LINES[-1:]), **COLUMNS),
            r"Row 2 \('race 2'\) names 'Zoë' 2 times",
        ),
        (
            lambda: RankData.from_results(frame(pd, LINES), **COLUMNS | {"place": "pos"}),
            "place names the column 'pos'.*'race', 'driver' and 'finish'",
        ),
        (
            lambda: RankData.from_pairs(list("aabc"), list("bbca"), event=list("xyyy")),
            r"Row 1 \('y'\) has a cycle: 'a' beat 'b' beat 'c' beat 'a'.*leave out event=",
        ),
        (lambda: RankData.from_places([[1, 2]], marks={"E": "par"}), "'last' or a number"),
        (lambda: RankData.from_pairs(["a"], ["b"], counts=["1.200"]), "separator for thousands"),
        (lambda: RankData.from_pairs(["a"], ["a"]), "Pair 0 has 'a' beat itself"),
        (lambda: RankData.from_pairs(["a"], [None]), "Pair 0 has a blank"),
        (lambda: RankData(PLACES), "from_places"),
    ],
)
def test_mistakes_name_the_row_and_the_label(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_the_printed_form_says_who_won():
    assert str(RankData.from_results(frame(pd, LINES[4:]), **COLUMNS)) == (
        "RankData: 2 rows of 4 items.\nIn the first row (event 'race 1'), 'Cy' won, "
        "then 'Ann' and 'Bo' (tied), and 'Zoë' came last."
    )
    assert str(RankData.from_pairs(list("abc"), list("bca"))).endswith("'c' took no part.")
    assert "nothing beat 'a' and 'c': " in str(
        RankData.from_pairs(list("ac"), list("bd"), event=[0, 0])
    )


@pytest.mark.parametrize("library", [pd, pl])
def test_orderings_in_frames(library):
    lists = library.DataFrame({"who": ["K", "L"], "order": [["a", "b"], ["b", "a"]]})
    assert places(RankData.from_orderings(lists, event="who")) == [[1, 2], [2, 1]]
    table = library.read_csv(io.BytesIO(b"who,x,y,z\nKim,1,2,NA\nLee,2,1,3"))
    with pytest.raises(ValueError, match="event='who'"):
        RankData.from_orderings(table, unlisted="last")
    data = RankData.from_orderings(table, event="who", unlisted="last")
    assert (data.items, places(data)) == ((1, 2, 3), [[1, 2, 3], [2, 1, 3]])
    with pytest.raises(ValueError, match="one column"):
        RankData.from_orderings(library.DataFrame({"order": ["a>b", "b>a"]}))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("n,a,b,c\n3,1,2,3\n1,2,1,3\n4,3,1,2", {}, "column 'n' does not"),
        ("a,b,sex\n1,2,1\n2,1,1\n1,2,2", {}, "column 'sex' does not"),
        ("k,a,b\n101,7,3\n103,2,9\n105,4,4", {"larger_is_better": True}, "column 'k' does not"),
        (
            "k,a,b\n" + "\n".join(f"{k},7.5,3.1" for k in (3, 1, 2, 6, 5, 4)),
            {},
            "column 'k' does not",
        ),
        ("who,a,b\nKim,1,2\nLee,2,1", {}, "transpose.*event='who'"),
        ("a,b,a\n1,2,3", {}, "a second 'a'"),
        ("a,b,c\n1,2,-9\n-8,1,2\n1,3,2", {}, "could be a result or a blank"),
        ("a,b,c", {}, "no rows"),
    ],
)
def test_tables_that_would_be_misread(text, options, message):
    with pytest.raises(ValueError, match=message):
        RankData.from_places(pd.read_csv(io.StringIO(text)), **options)


def test_what_is_not_taken_for_a_mistake():
    ties = pd.DataFrame({"a": [1, 2, 3], "b": [2, 1, 1], "c": [2, 3, 1]})
    assert RankData.from_places(ties).items == ("a", "b", "c")
    times = [["59.9", "1:02.3", datetime.time(0, 1, 2, 300_000), "1:00:00"], [1, "2-3", "2–3", 4]]
    assert places(RankData.from_places(times)) == [[1, 2, 2, 3]] * 2
    days = np.array(["2020-01-01"], "datetime64[ns]")
    assert RankData.from_pairs(["NA"], ["US"], event=days).events == (
        datetime.datetime(2020, 1, 1),
    )
    assert RankData.from_orderings(pd.Series({"Kim": ["a", "b"]})).events == ("Kim",)


def test_orderings_padded_with_zeros():
    rows = [[1, 2, 0], [3, 1, 2], [2, 3, 0]]
    with pytest.raises(ValueError, match=r"Row 0 has a blank or 0.*items="):
        RankData.from_orderings(rows)
    assert RankData.from_orderings(rows, unlisted="absent").items == (1, 2, 3)
    assert RankData.from_orderings(rows, items=range(4)).items == (0, 1, 2, 3)


def test_rows_cannot_be_chosen_under_a_trace():
    with pytest.raises(TypeError, match=r"log_prob\(data\)\[rows\]"):
        jax.jit(lambda rows: RankData.from_orderings(ORDERINGS)[rows])(np.arange(2))


def test_a_sheet_with_a_row_for_each_item_is_told_to_transpose():
    races = [[1, 2, 3], [1, 3, 2], [2, 1, 3], [1, 2, 3], [3, 1, 2], [1, 2, 3]]
    sheet = pd.DataFrame(races, [f"R{i}" for i in range(6)], ["Tern", "Gull", "Puffin"]).T
    with pytest.raises(ValueError, match="transpose"):
        RankData.from_places(sheet)
    assert RankData.from_places(sheet.T).items == ("Tern", "Gull", "Puffin")


def test_an_event_is_found_by_its_number():
    data = RankData.from_places(pd.DataFrame({"a": [1, 2], "b": [2, 1]}, ["May", "June"]))
    with pytest.raises(TypeError, match=r"data\[data.events.index\('June'\)\]"):
        data["June"]
    assert data[data.events.index("June")].events == ("June",)


def test_a_single_row_prints_in_full():
    names = [f"runner {i}" for i in range(40)]
    places = {name: [min(i + 1, 30)] * 2 for i, name in enumerate(names)}
    data = oc.RankData.from_places(places)
    assert "more" in repr(data)
    assert all(repr(name) in repr(data[1]) for name in names)
