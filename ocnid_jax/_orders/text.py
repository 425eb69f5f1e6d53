"""Hypotheses as text, such as "a < (b, c) < d & e > d"."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from .graph import Pairs, from_below, successors

_SIGNS = {"<": -1, "<=": -1, "≤": -1, ">": 1, ">=": 1, "≥": 1, "=": 0, "==": 0}
_SYMBOL = r"[<>=]=?|[≤≥&(),]"
_WORD_ENDS = r"(?![^\s<>=≤≥&(),])"


class Link(NamedTuple):
    """One sign, and the coordinates on its two sides."""

    low: list[int]
    high: list[int]
    is_equal: bool
    place: int


def read_names(names: Sequence[str]) -> tuple[str, ...]:
    if isinstance(names, str):
        raise TypeError(f"names must be a sequence of names, not the one string {names!r}.")
    listed, seen = tuple(map(str, names)), {""}
    for name in listed:
        if name.strip() in seen:
            raise ValueError(f"The name {name!r} is empty, or is given twice.")
        seen.add(name.strip())
    return listed


def error_at(text: str, place: int, complaint: str) -> ValueError:
    start = max(place - 60, 0)
    line = re.sub(r"\s", " ", text[start : place + 40])
    return ValueError(f"{complaint}, at position {place}:\n  {line}\n  {' ' * (place - start)}^")


class _Reader:
    def __init__(self, text: str, names: Sequence[str]) -> None:
        self.text, self.numbers = text, {name.strip(): i for i, name in enumerate(names)}
        # Known names come first, longest first, since they may hold spaces or brackets.
        known = "|".join(map(re.escape, sorted(self.numbers, key=len, reverse=True)))
        found = re.finditer(rf"(?:{known}){_WORD_ENDS}|{_SYMBOL}|[^\s<>=≤≥&(),]+", text)
        self.tokens = [("", len(text)), *reversed([(word[0], word.start()) for word in found])]

    @property
    def next(self) -> str:
        return self.tokens[-1][0]

    def fail(self, complaint: str) -> ValueError:
        return error_at(self.text, self.tokens[-1][1], complaint)

    def name(self) -> int:
        if self.next in self.numbers:
            return self.numbers[self.tokens.pop()[0]]
        if not self.next or re.fullmatch(_SYMBOL, self.next):
            raise self.fail("A name is missing")
        some = ", ".join(list(self.numbers)[:12]) + ", …" * (len(self.numbers) > 12)
        raise self.fail(f"{self.next!r} is not one of the names ({some})")

    def group(self) -> list[int]:
        if self.next != "(":
            return [self.name()]
        _, opened = self.tokens.pop()
        members = [self.name()]
        while self.next == ",":
            self.tokens.pop()
            members.append(self.name())
        if self.next != ")":
            raise error_at(self.text, opened, "This parenthesis is not closed after its names")
        self.tokens.pop()
        return members

    def constraint(self) -> list[Link]:
        left, links = self.group(), []
        while self.next in _SIGNS:
            sign, place = self.tokens.pop()
            right = self.group()
            low, high = (right, left) if _SIGNS[sign] > 0 else (left, right)
            links.append(Link(low, high, _SIGNS[sign] == 0, place))
            left = right
        if self.next == ",":
            raise self.fail(
                "A comma alone has two readings. Join constraints with &, as in a < b & c < d; "
                "or, to compare with each of several, write a group, as in a < (b, c)"
            )
        if not links or self.next not in ("&", ""):
            raise self.fail("Expected <, > or =" + ", or & before another constraint" * bool(links))
        return links


def read_links(text: str, names: Sequence[str]) -> list[Link]:
    if not isinstance(text, str):
        raise TypeError(f"text must be a string, not {type(text).__name__}.")
    reader = _Reader(text, names)
    if not reader.next:
        raise reader.fail("The text is empty")
    links = reader.constraint()
    while reader.tokens.pop()[0] == "&":
        links += reader.constraint()
    return links


def write(pairs: Pairs, equal: Pairs, names: Sequence[str]) -> str:
    """Text that reads back as the same order."""
    size = len(names)
    above, below = successors(pairs, size), successors((pair[::-1] for pair in pairs), size)
    # Coordinates with the same neighbours make one group.
    twins: dict[tuple[tuple[int, ...], ...], list[int]] = {}
    for i in from_below(pairs, size):
        twins.setdefault((tuple(below[i]), tuple(above[i])), []).append(i)
    groups = {members[0]: members for members in twins.values()}
    unwritten = {i: [high for high in above[i] if high in groups] for i in groups}
    ties = {first: others for first, others in enumerate(successors(equal, size)) if others}

    def spell(i: int) -> str:
        if len(groups[i]) > 1:
            return f"({', '.join(names[member] for member in groups[i])})"
        return " = ".join(names[member] for member in (i, *ties.pop(i, ())))

    constraints = []
    for start in groups:
        while unwritten[start]:
            path = [start]
            while unwritten[path[-1]]:
                path.append(unwritten[path[-1]].pop(0))
            constraints.append(" < ".join(map(spell, path)))
    constraints += [" = ".join(names[i] for i in (first, *ties[first])) for first in ties]
    return " & ".join(constraints) or "no constraint"
