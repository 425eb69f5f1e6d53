"""`oc.Order`: its constructors, its text and its errors."""

import pickle

import numpy as np
import pytest

from ocnid_jax import Order

NAMES = list("abcde")


def test_every_way_of_writing_a_diamond():
    diamond = Order([(0, 1), (0, 2), (1, 3), (2, 3)], 4)
    others = [
        Order(np.array([[0, 3], [2, 3], [1, 3], [0, 2], [0, 1], [0, 1]]), 4),
        Order.from_ranks([0, 1, 1, 2]),
        Order.grid((2, 2)),
        Order.parse("a<(b,c)<d", NAMES[:4]),
        Order.parse(" d > b > a\n& a < c<d ", NAMES[:4]),
        pickle.loads(pickle.dumps(diamond)),
    ]
    assert all(other == diamond and hash(other) == hash(diamond) for other in others)
    assert Order([(0, 1), (1, 0)], 2, strict=False) == Order([], 2, equal=[(0, 1)])
    assert diamond != Order(diamond.pairs, 5)
    assert Order.grid((2, 3)).pairs == ((0, 1), (0, 3), (1, 2), (1, 4), (2, 5), (3, 4), (4, 5))


def test_equalities_and_awkward_names():
    mendel = Order.parse("a > b == c > d", NAMES)
    assert (mendel.pairs, mendel.equal) == (((1, 0), (3, 1)), ((1, 2),))
    names = ["low dose", "low", "f(x)", "θ[1]"]
    assert Order.parse("low<low dose<(f(x),θ[1])", names) == Order([(1, 0), (0, 2), (0, 3)], 4)


@pytest.mark.parametrize(
    "text",
    [
        *("a < (b, c) < d < e", "d < b = c < a", "a < b & c = d", "no constraint", "0 < b < a"),
        *("-1 < c < 1 & d = 0.5", "a < b = 0 < (c, d)", "1e-09 < a = b < 1e+22"),
    ],
)
def test_it_prints_as_it_is_written(text):
    assert repr(Order.parse(text, NAMES)) == f"Order({text!r}, size=5)"


@pytest.mark.parametrize("word", ["1000", "+1e3", "1E+3", "1_000.", ".1e4", "01000", "١٠٠٠"])
def test_any_spelling_of_a_number(word):
    assert Order.parse(f"a<{word}", NAMES) == Order([], 5, bounds=[(0, -np.inf, 1000)])


def test_a_name_is_never_a_number():
    names = ["0", "1", "1.0", "nan"]
    order = Order.parse("float(0) < 0 < nan < float(1)", names)
    assert order == Order([(0, 3)], 4, bounds=[(0, 0, np.inf), (3, -np.inf, 1)])
    assert Order.parse(str(order), names) == order


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("a > b > 0 & a > -1", "-0 < b < a"),
        ("a < 0 & 1 < b & a < b", "a < 0 & b > 1"),
        ("a = b = 0 & c > a", "c > 0 = a & b = 0"),
        ("a < b, b < c", "a < b < c"),
        ("a < b, a < c", "a < (b, c)"),
        ("a > 0, b > 0", "(a, b) > 0"),
        ("a < b\r\n c < d\n-1 < e", "a < b & c < d & e > -1"),
        ("a < b\n < c", "a < b < c"),
        ("a <= b <= c & c <= a & d < a", "d < a = b = c"),
        ("a <= b = c <= a <= e", "a = b = c <= e"),
        ("1 <= a <= b <= 1 < c", "a = b = 1 & c > 1"),
        ("a <= a", "no constraint"),
        ("a <= b, a <= c", "a <= (b, c)"),
    ],
)
def test_two_ways_to_say_one_thing(text, same):
    assert Order.parse(text, NAMES) == Order.parse(same, NAMES)


@pytest.mark.parametrize(
    ("text", "place", "message"),
    [
        ("a < b < c & d < e & c < a", 22, "cycle a < b < c < a"),
        ("a < b = a", 6, "cycle a < b = a"),
        ("a < a", 2, "cycle a < a"),
        ("a <= b < a", 7, "cycle a <= b < a"),
        ("a <= b <= a & a < b", 16, "cycle a < b = a"),
        ("1 <= a <= 0", 7, "cycle 0 < 1 <= a <= 0"),
        ("a < f", 4, "'f' is not one of the names"),
        ("a < bb", 4, "'bb' is not one of the names"),
        ("a < (b, c", 4, "parenthesis is not closed"),
        ("a < b)", 5, "Expected"),
        ("a < b, c", 5, "comma alone has two readings"),
        ("a < b &", 7, "name is missing"),
        ("a", 1, "Expected <, > or ="),
        ("  ", 2, "empty"),
        ("a > 1 & a < 0", 10, "cycle 0 < 1 < a < 0"),
        ("a = 0 & a = 1", 10, "sets 0 = 1"),
        ("a = 0 & b = 0 & a < b", 18, "contradicts itself"),
        ("1 < 2", 2, "compares two numbers"),
        ("a > nan", 4, "not a finite number"),
        ("a < 1e999", 4, "not a finite number"),
        ("a < b; c < d", 5, r"oc\.compare"),
        ("a - b > c", 2, "not an order.*bain"),
        ("a < b -1", 6, "not an order"),
        ("(a + b) < 1", 3, "not an order"),
        ("2*a > b", 0, "not an order"),
        ("2 a > b", 2, "not an order"),
        ("abs(a) < 1", 0, "not an order"),
        ("a < b, c < d", 5, "two readings"),
        ("a, b < c", 1, "two readings"),
        ("a < 0,5 < b", 5, "between digits"),
        ("a > 1,000", 5, "between digits"),
        ("(a < b) & (c < d)", 0, "a constraint needs none"),
    ],
)
def test_an_error_points_at_its_place(text, place, message):
    with pytest.raises(ValueError, match=message) as caught:
        Order.parse(text, NAMES)
    *_, line, pointer = str(caught.value).split("\n")
    assert (line, pointer) == ("  " + text, " " * (place + 2) + "^")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Order([(0, 1), (1, 2), (2, 1)], 3), "cycle x1 < x2 < x1"),
        (lambda: Order([(0, 3)], 3), "indices below 3"),
        (lambda: Order([(0, -1)], 3), "indices below 3"),
        (lambda: Order([0, 1], 3), "two indices"),
        (lambda: Order([], 2, bounds=[(0, 1, 0)]), "low <= high"),
        (lambda: Order([], 2, bounds=[(0, np.nan, 0)]), "low <= high"),
        (lambda: Order([(0, 1)], 2, bounds=[(0, 1, 2), (1, 0, 1)]), "contradicts itself"),
        (lambda: Order.parse("a < b &" * 10**6, NAMES), "limit is 1,000,000"),
        (lambda: Order.parse("<".join([f"({'a,' * 2000}b)"] * 2), NAMES), "1,000,000 pairs"),
        (lambda: Order([], 0), "from 1 to 10,000"),
        (lambda: Order.grid((1000, 1000)), "from 1 to 10,000"),
        (lambda: Order.from_ranks([0, np.nan]), "NaN"),
        (lambda: Order.parse("a < b", ["a", "b", "a"]), "given twice"),
    ],
)
def test_bad_orders(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_any_text_gives_an_order_or_a_value_error():
    rng, read = np.random.default_rng(0), 0
    sides = [*NAMES, "(a, b)", "(c,d , e)", "(b,e)", "0", "-1.5", "2e3"]
    signs = ["<", "<", ">", "=", "<=", "≥", "==", "< e & a <", "< 1, b >", "> c\nd ="]
    noise = [*"()<>=&, \n\\[*.^\0éf1;-_e", ""]
    for _ in range(5000):
        pieces = [rng.choice((sides, signs)[i % 2]) for i in range(1 + 2 * rng.integers(4))]
        for _ in range(rng.poisson(0.7)):
            pieces[rng.integers(len(pieces))] = "".join(rng.choice(noise, 2))
        try:
            order = Order.parse(rng.choice(["", " "]).join(pieces), NAMES)
        except ValueError as error:
            assert "at position" in str(error)
            continue
        read += 1
        assert Order.parse(str(order), NAMES) == order
    assert 500 < read < 4500
