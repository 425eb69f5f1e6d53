"""The fractions of the data that make a default prior, and the checks that those need."""

import math
import numbers
from collections.abc import Sequence

import numpy as np

from ._data import ByGroup, refuse_groups


def prior_size(names: Sequence[str], n: ByGroup, least: float, fraction: float) -> float:
    """How many of each group's observations the prior takes, where by default it takes `least`."""
    if not (isinstance(fraction, numbers.Real) and 1 / least < fraction < math.inf):
        raise ValueError(
            f"fraction must be above {1 / least:.4g}, or the prior is improper; got {fraction!r}."
        )
    size = float(fraction * least)
    needed = math.ceil(size * (1 - 1e-12))
    advice = (
        f"Pass a fraction of at most {math.floor(100 * n.min() / least) / 100:g}."
        if n.min() >= least
        else "Leave out or merge such groups."
    )
    refuse_groups(
        names,
        n < needed,
        f"The prior needs at least {needed} observations in each group, and there "
        f"are fewer in {{}}. {advice}",
    )
    return size


def refuse_no_spread(names: Sequence[str], squares: ByGroup, is_pooled: bool) -> None:
    """Raise if a variance cannot be estimated, or cannot be held in floats."""
    if is_pooled and not squares.any():
        raise ValueError("The outcome has no spread within any group, so its variance is unknown.")
    refuse_groups(
        names,
        (squares == 0) & (not is_pooled),
        "The outcome has no spread in {}, so its variance there is unknown.",
    )
    if not np.all((squares < 1e280) & ((squares > 1e-280) | (squares == 0))):
        raise ValueError("The outcome's squares leave the range of floats. Change its units.")


def in_words(values: ByGroup | float) -> str:
    """One number if all are alike, and otherwise their range."""
    low, high = (f"{x:.4g}" for x in (np.min(values), np.max(values)))
    return low if low == high else f"{low} to {high}"
