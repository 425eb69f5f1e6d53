"""The names of components, and the labels on arrays that must agree with them."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, MappingView, Sequence, Set
from typing import Any, NamedTuple

from .._tables.frames import axes_of
from .._tables.labels import normalised


def refuse_unordered(what: str, values: Any) -> None:
    """Raise for a dict or a set. A view of a dict passes, since it keeps its entries' order."""
    if isinstance(values, Mapping):
        raise TypeError(
            f"{what} cannot be a dict, since its keys or its values could be meant. Pass a list."
        )
    if isinstance(values, Set) and not isinstance(values, MappingView | Sequence):
        raise TypeError(f"{what} cannot be a set, whose entries have no order. Pass a list.")


def read_names(names: Iterable[Any]) -> tuple[str, ...]:
    """The names as strings. It is an error if one is empty or repeated."""
    if isinstance(names, str | bytes):
        raise TypeError(f"names must be a sequence of names, not the one string {names!r}.")
    refuse_unordered("names", names)
    listed, seen = tuple(map(str, names)), {""}
    for name in listed:
        if name.strip() in seen:
            raise ValueError(f"The name {name!r} is empty, or is given twice.")
        seen.add(name.strip())
    return listed


def as_number(word: str) -> float | None:
    try:
        return float(word.replace("−", "-")) + 0.0  # Never -0.
    except ValueError:
        return None


def names_by_number(names: Iterable[str]) -> dict[float, str]:
    """From each number that could be meant as a name to that name.

    Rounded forms count too, since a label such as 0.1 + 0.2 is typed as 0.3.
    """
    exact = {x: name for name in names if (x := as_number(name)) is not None and math.isfinite(x)}
    rounded = {
        near: name
        for x, name in exact.items()
        if not x.is_integer()
        for y in (x, x * (1 + 1e-15))  # People round a half up.
        for near in (round(y, 12), *(float(f"{y:.{digits}g}") for digits in range(2, 17)))
    }
    return rounded | exact


def _key(label: Any) -> str | None:
    """The label as text, with one spelling for 1, 1.0 and "1"."""
    if label is None:
        return None
    word = str(label[0] if isinstance(label, tuple) and len(label) == 1 else label)
    word = normalised(word) or ""
    number = None if word.isdigit() else as_number(word)  # A long integer keeps its digits.
    return word if number is None else repr(number).removesuffix(".0")


class _Axis(NamedTuple):
    """The labels along one axis of an argument. `owner` names that argument in errors."""

    owner: str
    number: int
    """The axis, counted from the end, so that the components lie along -1."""
    labels: tuple[str | None, ...]
    may_rename: bool
    """Whether these may differ from other labels, as long as no label changes its position."""

    @property
    def only_counts(self) -> bool:
        """Whether the labels are 0, 1, ... or x0, x1, ..., as pandas and `Order` make them up."""
        return all(own in (str(i), f"x{i}") for i, own in enumerate(self.labels))

    def refuse_conflict(self, other: "_Axis") -> None:
        """Raise if the two label the same axis, and disagree at some position."""
        if self.number != other.number or len(self.labels) != len(other.labels):
            return
        mine, theirs = set(self.labels), set(other.labels)
        if mine != theirs and (self.only_counts or other.only_counts):
            return
        may_rename = self.may_rename or other.may_rename
        for place, (a, b) in enumerate(zip(self.labels, other.labels, strict=True)):
            if a and b and a != b and (not may_rename or a in theirs or b in mine):
                raise ValueError(
                    f"The labels of {self.owner} and of {other.owner} disagree: at position "
                    f"{place} they are {a!r} and {b!r}. Entries are matched by position. Put them "
                    "in one order, as with series.loc[names]; or, if the positions are right, drop "
                    "the labels with .to_numpy()."
                )


@dataclasses.dataclass(frozen=True)
class Labels:
    """The labels of things that are matched by position. Joining any that disagree is an error.

    All compare as equal, so that new labels compile nothing again.
    """

    axes: tuple[_Axis, ...] = dataclasses.field(default=(), compare=False)

    @classmethod
    def named(cls, owner: str, names: Iterable[Any]) -> "Labels":
        """Names along the last axis. They may be new words for labels, but may not move any."""
        return cls((_Axis(owner, -1, tuple(map(_key, names)), True),))

    @classmethod
    def of(cls, owner: str, axes: Sequence[Sequence[Any] | None]) -> "Labels":
        """The labels of an array's axes, as `axes_of` gives them."""
        numbered = enumerate(axes, -len(axes))
        return cls(
            tuple(_Axis(owner, i, tuple(map(_key, own)), False) for i, own in numbered if own)
        )

    @classmethod
    def along(cls, owner: str, values: Any) -> "Labels":
        """The labels on the last axis of `values`, if it has any, taken as by `named`."""
        axes = axes_of(values)
        return cls.named(owner, axes[-1]) if axes and axes[-1] else cls()

    @classmethod
    def side_by_side(
        cls, owner: str, parts: Sequence["Labels"], lengths: Sequence[int]
    ) -> "Labels":
        """The labels of a list of components, from those of its entries and their lengths."""
        found, row = cls(), list[str | None]()
        for part, length in zip(parts, lengths, strict=True):
            found = found.joined(cls(tuple(axis for axis in part.axes if axis.number < -1)))
            last = (own for own in part.axes if own.number == -1 and len(own.labels) == length)
            row += next((own.labels for own in last if not own.only_counts), [None] * length)
        return found.joined(cls.of(owner, [row])) if any(row) else found

    def names(self, size: int) -> tuple[str, ...] | None:
        """The first labels that name all the components, if any do."""
        for axis in self.axes:
            is_whole = len(set(axis.labels) - {None, ""}) == len(axis.labels) == size
            if axis.number == -1 and is_whole and not axis.only_counts:
                return axis.labels  # type: ignore[return-value]
        return None

    def joined(self, *others: "Labels") -> "Labels":
        """These labels together with the others. It is an error if any disagree."""
        known = {axis[1:]: axis for axis in self.axes}
        for axis in (axis for other in others for axis in other.axes if axis[1:] not in known):
            for earlier in known.values():
                earlier.refuse_conflict(axis)
            known[axis[1:]] = axis
        return Labels(tuple(known.values()))
