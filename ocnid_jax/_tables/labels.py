"""Labels of items, events and groups: which spellings are one label, and which are too alike."""

import numbers
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

from .cells import Cells, is_blank, plain

Label = str | int | float

_FOLDED = str.maketrans("‘’‐‑–—", "''----", "".join(map(chr, range(0x300, 0x370))))
"""Typographic apostrophes and dashes become plain, and accents go."""
_TOTAL = re.compile(
    r"(grand |sub-?)?(totals?|sum|mean|average|avg|median|overall)"
    r"([ _](score|point|rank|place|time)s?)?[.:]?",
    re.I,
)


def normalised(cell: Any) -> Any:
    """The plain cell, with one spelling for all widths of letters and all kinds of space."""
    if isinstance(cell := plain(cell), tuple):
        return tuple(map(normalised, cell))
    return plain(unicodedata.normalize("NFKC", cell)) if isinstance(cell, str) else cell


def as_label(cell: Any) -> Label | None:
    """The normalised string or number, or None for an empty cell."""
    if not isinstance(label := normalised(cell), str | numbers.Real | None):
        raise TypeError(f"Labels must be strings or numbers, not {label!r}.")
    return label  # type: ignore[return-value]


def with_blanks(labels: Cells, known: Iterable[Label]) -> Cells:
    """A frame's labels with NA and a dash as empty cells, unless they are known labels."""
    found = set(labels.distinct())
    missing = {x for x in found if is_blank(x) and x.lower() != "none"} | (found & {"-", "–"})
    missing -= {"Na", "Nan", *known}
    if not missing:
        return labels
    are_numbers = all(re.fullmatch(r"0|-?[1-9]\d*", str(x)) for x in found - missing)
    return labels.replaced(lambda x: None if x in missing else int(x) if are_numbers else x)


def _folded(label: Any) -> Any:
    if isinstance(label, tuple):
        return tuple(map(_folded, label))
    return unicodedata.normalize("NFD", str(label)).translate(_FOLDED).casefold().rstrip(". ")


def refuse_lookalikes(what: str, labels: Sequence[Any]) -> None:
    """Raise if two of the distinct labels look alike, as Perez, PÉREZ and Perez. do."""
    seen: dict[Any, Any] = {}
    for label in labels if set(map(type, labels)) - {int} else ():
        if (first := seen.setdefault(_folded(label), label)) != label:
            raise ValueError(
                f"The {what} hold both {first!r} and {label!r}. If they are one, write them "
                "alike. If they are two, pass exact_labels=True."
            )


def refuse_totals(what: str, labels: Iterable[Any]) -> None:
    """Raise for a label such as "Total" or "Mean"."""
    for label in (x for x in labels if isinstance(x, str | tuple)):
        parts = label if isinstance(label, tuple) else (label,)
        if any(isinstance(x, str) and _TOTAL.fullmatch(x.strip()) for x in parts):
            raise ValueError(
                f"The {what} {label!r} looks like a summary of the others. Drop it; or, if it is "
                "not one, pass exact_labels=True."
            )


def labels_in(what: str, cells: Cells, exact_labels: bool) -> list[Label]:
    """The labels that occur, sorted with numbers first. `what` names one of them in errors.

    Unless `exact_labels`, it is an error if two look alike, or if one looks like a total.
    """
    labels = sorted(cells.distinct(), key=lambda label: (isinstance(label, str), label))
    if not exact_labels:
        refuse_lookalikes(f"{what}s", labels)
        refuse_totals(what, labels)
    return labels
