"""Read hypotheses such as "a < (b, c) < d & e > d > 0"."""

import bisect
import itertools
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from .constraints import Bound, Constraints
from .names import as_number, names_by_number
from .writing import NO_CONSTRAINT

MAX_PAIRS = 1_000_000
MAX_CHARACTERS = 1_000_000
_MOST_WORK_ON_COMMAS = 100_000

_SIGNS = {"<": -1, "<=": -1, "≤": -1, ">": 1, ">=": 1, "≥": 1, "=": 0, "==": 0}
_WEAK = ("<=", "≤", ">=", "≥")
_SYMBOL = r"[<>=]=?|[≤≥&(),;]"
_LETTER = r"[^\s<>=≤≥&(),;]"
_MARKED = rf"float\({_LETTER}+\)"
"""A number, whatever the names are."""
_OPERATOR = r"[-−+*×/^|]"

_TWO_READINGS = (
    "A comma alone has two readings. Join constraints with &, as in a < b & c < d; or, to compare "
    "with each of several, write a group, as in a < (b, c)"
)
_NOT_AN_ORDER = (
    "Arithmetic is not an order, which compares only names and numbers. Write abs(a) < 1 as "
    "-1 < a < 1. For 2*a > b, make 2a a component of its own. For sums, differences and other "
    "linear constraints, count the draws that meet them, or use R's bain"
)

Side = tuple[int, ...] | float
"""A group of coordinates, or a number."""


class _Link(NamedTuple):
    """One comparison in the text. `sign` is as in `_SIGNS`, and `place` is its position."""

    left: Side
    sign: int
    right: Side
    place: int
    is_weak: bool

    @property
    def count(self) -> int:  # type: ignore[override]
        """How many pairs or bounds the comparison makes."""
        return math.prod(len(side) for side in (self.left, self.right) if isinstance(side, tuple))


class Hypothesis(NamedTuple):
    """All of a hypothesis's constraints, the strict ones among them, and its text."""

    constraints: Constraints
    strict: Constraints
    words: str


def _constraints(links: Sequence[_Link]) -> Constraints:
    pairs, equal, bounds = list[tuple[int, int]](), list[tuple[int, int]](), list[Bound]()
    for left, sign, right, *_ in links:
        low, high = (right, left) if sign > 0 else (left, right)
        if isinstance(low, float):
            bounds += [(i, low, math.inf if sign else low) for i in high]  # type: ignore[union-attr]
        elif isinstance(high, float):
            bounds += [(i, -math.inf if sign else high, high) for i in low]
        else:
            (pairs if sign else equal).extend(itertools.product(low, high))
    return Constraints(pairs, equal, bounds)


def _whole_and_strict(links: Sequence[_Link], size: int) -> tuple[Constraints, Constraints]:
    """All the links' constraints, with weak cycles made equal; and those that are not weak."""
    strict = _constraints([link for link in links if not link.is_weak])
    if not any(link.is_weak for link in links):
        return strict, strict
    weak = _constraints([link for link in links if link.is_weak or not link.sign])
    return weak.with_cycles_equal(size).joined(strict), strict


def _number(word: str) -> float | None:
    return as_number(word[len("float(") : -1] if re.fullmatch(_MARKED, word) else word)


class _Reader:
    """A recursive-descent parser. Its `tokens` are a stack of words, each with its position.

    A *side* is a name, a group of names or a number. A *constraint* is sides with signs between
    them. A *hypothesis* is constraints joined by &. With `several`, a new line starts another
    hypothesis.
    """

    def __init__(self, text: str, names: Sequence[str], several: bool) -> None:
        if not isinstance(text, str):
            raise TypeError(f"text must be a string, not {type(text).__name__}.")
        if len(text) > MAX_CHARACTERS:
            raise ValueError(
                f"The text has {len(text):,} characters, and the limit is {MAX_CHARACTERS:,}. "
                "oc.Order takes a large order as pairs of indices."
            )
        self.text, self.names, self.several = text, names, several
        self.indices = {name.strip(): i for i, name in enumerate(names)}
        self.by_number = names_by_number(self.indices)
        # Names that hold spaces or brackets come first, and longest first.
        odd = [
            name for name in (*self.indices, NO_CONSTRAINT) if not re.fullmatch(f"{_LETTER}+", name)
        ]
        known = "|".join(map(re.escape, sorted(odd, key=len, reverse=True)))
        found = re.finditer(rf"(?:{known})(?!{_LETTER})|{_MARKED}|{_SYMBOL}|{_LETTER}+", text)
        self.tokens = [("", len(text)), *reversed([(word[0], word.start()) for word in found])]
        self.has_semicolons = any(word == ";" for word, _ in self.tokens[2:])
        self.read_to = self.pair_count = self.work = 0

    @property
    def next(self) -> str:
        return self.tokens[-1][0]

    @property
    def place(self) -> int:
        return self.tokens[-1][1]

    def take(self) -> str:
        self.read_to = self.place + len(self.next)
        return self.tokens.pop()[0]

    def fail(self, complaint: str, place: int | None = None) -> ValueError:
        """The error to raise, with a caret under `place`: by default, under the next word."""
        place = self.place if place is None else place
        start = max(place - 60, 0)
        line = re.sub(r"\s", " ", self.text[start : place + 40])
        return ValueError(
            f"{complaint}, at position {place}:\n  {line}\n  {' ' * (place - start)}^"
        )

    def name(self) -> int:
        """The coordinate that the next word names. The word is consumed."""
        word = self.next
        if word in self.indices:
            return self.indices[self.take()]
        if not word or re.fullmatch(_SYMBOL, word):
            raise self.fail("A name is missing")
        if self.number() is not None:
            raise self.fail("A group holds only names. Compare each number by itself, joined by &")
        some = ", ".join(list(self.indices)[:12]) + ", …" * (len(self.indices) > 12)
        complaint = f"{word[:80]!r} is not one of the names ({some}), nor a number"
        is_scaled = word[0] in "0123456789." and word.lstrip("0123456789.") in self.indices
        if is_scaled or re.search(_OPERATOR, word) or self.tokens[-2][0] == "(":
            complaint += f". {_NOT_AN_ORDER}"
        raise self.fail(complaint)

    def number(self) -> float | None:
        """The next word as a number, not consumed; None if it is a name or no number."""
        word = self.next
        if word in self.indices:
            return None
        if (number := as_number(word)) in self.by_number:
            name = self.by_number[number]
            raise self.fail(
                f"{word[:80]} could be a number or the name {name!r}. Write {name} for the "
                f"component, or float({word[:80]}) for the number"
            )
        return _number(word)

    def side(self) -> Side:
        if (number := self.number()) is not None:
            if not math.isfinite(number):
                raise self.fail(f"{self.next[:80]!r} is not a finite number")
            self.take()
            return number
        if self.next != "(":
            return (self.name(),)
        opened, members = self.place, list[int]()
        while not members or self.next == ",":
            self.take()
            members.append(self.name())
        if re.match(_OPERATOR, self.next):
            raise self.fail(_NOT_AN_ORDER)
        if self.next in _SIGNS:
            raise self.fail(
                "Parentheses hold only a group of names; a constraint needs none", opened
            )
        if self.next != ")":
            raise self.fail("This parenthesis is not closed after its names", opened)
        self.take()
        return tuple(members)

    def constraint(self, comma: int | None) -> list[_Link]:
        """The links of the next constraint. `comma` is the position of any comma just before it."""
        left, links = self.side(), []
        while self.next in _SIGNS:
            place, word = self.place, self.take()
            links.append(_Link(left, _SIGNS[word], right := self.side(), place, word in _WEAK))
            if (
                isinstance(left, float)
                and isinstance(right, float)
                and not self.starts_arithmetic(right)
            ):
                raise self.fail("This compares two numbers; one side must be a name", place)
            left, self.pair_count = right, self.pair_count + links[-1].count
            if self.pair_count > MAX_PAIRS:
                raise self.fail(f"An order has at most {MAX_PAIRS:,} pairs", place)
        if self.starts_arithmetic(left) or (
            isinstance(left, float) and not links and self.next in self.indices
        ):
            raise self.fail(_NOT_AN_ORDER)
        is_split = re.fullmatch(r"\d,\d", self.text[max(self.place - 1, 0) : self.place + 2])
        if is_split and isinstance(left, float) and self.tokens[-2][0] not in self.indices:
            raise self.fail(
                "A comma between digits has two readings. Write a number with no comma, as 1000 "
                "or 0.5; or join constraints with &"
            )
        if not links and self.next == ",":
            raise self.fail(_TWO_READINGS)
        if not links:
            raise (
                self.fail("Expected <, > or =")
                if comma is None
                else self.fail(_TWO_READINGS, comma)
            )
        return links

    def at_new_line(self) -> bool:
        return bool(re.search(r"[\r\n]", self.text[self.read_to : self.place]))

    def starts_arithmetic(self, side: Side) -> bool:
        """Whether the side just read starts a piece of arithmetic."""
        word = self.next
        if word in self.indices or word == "(":
            is_scaled = isinstance(side, float) and self.tokens[-2][0] not in _SIGNS
            return is_scaled and not self.at_new_line()
        return bool(re.match(_OPERATOR, word)) and not (self.at_new_line() and _number(word))

    def ends_with_line(self) -> bool:
        """Whether a new line starts another hypothesis."""
        if self.several and self.has_semicolons and self.at_new_line():
            raise self.fail(
                "In a text with ; a new line alone has two readings. End the line before it with & "
                "to go on with one hypothesis, or with ; to start another"
            )
        return self.several and self.at_new_line()

    def hypothesis(self) -> Hypothesis:
        if self.next == NO_CONSTRAINT and self.tokens[-2][0] not in _SIGNS:
            words = self.take()
            if self.next not in ("", ";") and not self.ends_with_line():
                raise self.fail(f"{NO_CONSTRAINT!r} is a whole hypothesis")
            return Hypothesis(_constraints([]), _constraints([]), words)
        words, start, commas = "", self.place, list[tuple[int, int]]()
        links = self.constraint(None)
        while self.next not in ("", ";"):
            comma = self.place if self.next == "," else None
            if self.next in ("&", ","):
                self.take()
            elif not self.at_new_line():
                raise self.fail("Expected <, > or =, or & before another constraint")
            elif self.ends_with_line():
                break
            else:
                words, start = f"{words}{self.text[start : self.read_to]} & ", self.place
            commas += [] if comma is None else [(len(links), comma)]
            links += self.constraint(comma)
        self.refuse_contradiction(links)
        self.refuse_ambiguous_commas(links, commas)
        words = " ".join((words + self.text[start : self.read_to]).split())
        return Hypothesis(*_whole_and_strict(links, len(self.names)), words)

    def refuse_contradiction(self, links: list[_Link]) -> None:
        """Raise if the links contradict one another, and point at the first that does so."""

        def complaint(count: int) -> str:
            whole, strict = _whole_and_strict(links[:count], len(self.names))
            return whole.contradiction(self.names, strict)

        if complaint(len(links)):
            count = bisect.bisect(range(len(links)), False, key=lambda n: bool(complaint(n)))
            raise self.fail(complaint(count), links[count - 1].place)

    def refuse_ambiguous_commas(self, links: list[_Link], commas: list[tuple[int, int]]) -> None:
        """Raise if a comma's two readings give different orders.

        In a < b, c < d the comma may be an &, or may make a group of b and c.
        """
        size = len(self.names)
        for number, place in commas:
            before, after = links[number - 1 : number + 1]
            if float in map(type, (before.right, after.left)) or before.right == after.left:
                continue
            more = before._replace(right=after.left), after._replace(left=before.right)
            self.work += size + self.pair_count + sum(link.count for link in more)
            if self.work > _MOST_WORK_ON_COMMAS:
                raise self.fail(_TWO_READINGS, place)
            whole = _whole_and_strict(links, size)[0]
            grouped = whole.joined(_constraints(more))
            is_possible = not grouped.contradiction(self.names, grouped)
            if is_possible and grouped.reduced(size) != whole.reduced(size):
                raise self.fail(_TWO_READINGS, place)


def read(text: str, names: Sequence[str], most: int = 1) -> list[Hypothesis]:
    """The hypotheses between semicolons, or else on separate lines; `most` of them at most."""
    reader, found = _Reader(text, names, most > 1), list[Hypothesis]()
    if not reader.next:
        raise reader.fail("The text is empty")
    while reader.next:
        if len(found) == most:
            raise reader.fail(f"There are more hypotheses than the limit of {most:,}")
        found.append(reader.hypothesis())
        if reader.next and not reader.several:
            raise reader.fail(
                "A ; comes between hypotheses, and an Order is only one. Join its constraints "
                "with &, or give several hypotheses to oc.compare as one text"
            )
        if reader.next == ";":
            reader.take()
    return found
