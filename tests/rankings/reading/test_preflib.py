"""PrefLib's files."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ocnid_jax import RankData

NAN = np.nan
NAMES = ("Zoë", "Smith, J.: senior", "007")


def written(path, kind, *orders, voters=None, ending="\n"):
    lines = [f"# DATA TYPE: {kind}", "# DESCRIPTION:", "# NUMBER ALTERNATIVES: 3"]
    lines += [f"# NUMBER VOTERS: {voters}"] * bool(voters)
    lines += [f"# ALTERNATIVE NAME {i}: {name}" for i, name in enumerate(NAMES, 1)]
    (path / "file").write_bytes(ending.join([*lines, *orders, ""]).encode())
    return path / "file"


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
@pytest.mark.parametrize(
    ("kind", "order", "absent", "last"),
    [
        ("soc", "3,1,2", [2, 3, 1], [2, 3, 1]),
        ("soi", "2", [NAN, 1, NAN], [2, 1, 2]),
        ("toc", "{3, 1}, 2", [1, 2, 1], [1, 2, 1]),
        ("toi", "{2,3}", [NAN, 1, 1], [2, 1, 1]),
    ],
)
def test_each_type(tmp_path, kind, order, absent, last, ending):
    path = written(tmp_path, kind, "12: 1,2,3", f"5: {order}", voters=17, ending=ending)
    data = RankData.from_preflib(path)
    assert (data.items, data.counts.tolist()) == (NAMES, [12, 5])
    assert_array_equal(data, [[1, 2, 3], absent])
    assert_array_equal(RankData.from_preflib(str(path), unlisted="last"), [[1, 2, 3], last])


@pytest.mark.parametrize(
    ("kind", "order", "message"),
    [
        ("cat", "2: 1,2,3", "the data type 'cat'"),
        ("", "2: 1,2,3", "no line # DATA TYPE"),
        ("toi", "2: 1,{2,3", "Line 8 .* is not an order"),
        ("soi", "2: 1,4", "Line 8 .* has 4, which has no name"),
        ("soi", "2: 1,1", "names 'Zoë' 2 times"),
        ("soc", "2: 1,2", "Line 8 .* leaves an item out"),
        ("soc", "1: 1,2,3", "NUMBER VOTERS: 2, but its lines give 1"),
    ],
)
def test_damaged_files(tmp_path, kind, order, message):
    with pytest.raises(ValueError, match=message):
        RankData.from_preflib(written(tmp_path, kind, order, voters=2))
