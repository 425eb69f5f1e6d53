"""Single columns of a table, as numbers or as labels. The other columns are never read."""

import collections
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from .cells import Cells, as_number, is_blank, listed
from .labels import Label, as_label
from .table import entries_of

_TRUTHS = {"true": 1, "false": 0}


def read_items(items: Any, what: str = "items") -> tuple[Label, ...]:
    """The labels that a user lists. It is an error if one is blank or repeated."""
    labels = [as_label(item) for item in entries_of(what, items)]
    if None in labels:
        raise ValueError(f"{what} has a blank label.")
    if len(set(labels)) < len(labels):
        [(label, times)] = collections.Counter(labels).most_common(1)
        raise ValueError(f"{what} names {label!r} {times} times.")
    return tuple(labels)  # type: ignore[arg-type]


def _number(cell: Any) -> float | None:
    """A plain cell's number: NaN if it is blank, 0 or 1 for a boolean, and None for all else."""
    if is_blank(cell):
        return np.nan
    return _TRUTHS.get(str(cell).lower(), as_number(cell))


def numbers_in(what: str, entries: Sequence[Any] | np.ndarray) -> Float[np.ndarray, " n"]:
    """A column's finite numbers, with NaN where it is blank. `what` names it in errors."""
    if isinstance(entries, np.ndarray):
        found = entries.astype(float)
    else:
        # Outcomes are mostly distinct, so `Cells` would spend seconds on a million plain ones.
        is_plain = np.fromiter((type(x) in (float, int) for x in entries), bool, len(entries))
        given, found = np.fromiter(entries, object, len(entries)), np.empty(len(entries))
        others = Cells.of([given[~is_plain].tolist()]).ravel()
        _refuse_text(what, others.distinct())
        found[is_plain], found[~is_plain] = given[is_plain], others.map(_number, float)
    if np.isinf(found).any():
        raise ValueError(f"{what} is infinite in row {np.isinf(found).argmax()}.")
    return found


def _refuse_text(what: str, cells: list[Any]) -> None:
    """Raise for a cell that is no number, or that could be either of two."""
    texts = [x for x in cells if isinstance(x, str)]
    unclear = [x for x in texts if re.fullmatch(r"[-−+]?\d[\d ., ']*\d", x) and _number(x) is None]
    if any("," in x and _number(x) is not None for x in texts):
        unclear += [x for x in texts if re.fullmatch(r"[-−+]?[1-9]\d{0,2}\.\d{3}", x)]
    if unclear:
        raise ValueError(
            f"{what} holds {listed(unclear)}, whose marks could stand for decimals or for "
            "thousands. Say which when you read the file, as with decimal=',' or thousands=',' in "
            "pandas.read_csv."
        )
    if wrong := [x for x in cells if _number(x) is None]:
        raise ValueError(
            f"{what} must be numeric, but holds {listed(wrong)}. Recode it as numbers, with 1 for "
            "a yes and 0 for a no, and with an empty cell for a missing value."
        )
