"""Right, refused or wrong; or unjudged, if the judge is too unsure to tell."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .judge import Estimate

RIGHT, REFUSED, WRONG, UNJUDGED = "right", "refused", "wrong", "unjudged"
AGREED = "agreed"
"""With another route, and not sent to the judge."""


class Verdict(NamedTuple):
    word: str
    detail: str = ""


def tolerance(dtype: np.dtype) -> float:
    """The documented one."""
    return 1e-6 if dtype == np.float64 else 1e-3


def attempt(call: Callable[[], Any]) -> np.ndarray:
    """The answer; NaN for an error that the library raised on purpose."""
    try:
        return np.asarray(call(), float)
    except (ValueError, RuntimeError) as error:
        trace = error.__traceback__
        while trace is not None and trace.tb_next is not None:
            trace = trace.tb_next
        if trace is None or not trace.tb_frame.f_globals["__name__"].startswith("ocnid_"):
            raise
        return np.array(np.nan)


def verdict_of(check: Callable[[Any], Any], problem: Any) -> Any:
    """A crash is a wrong answer, which must not cost the other problems their verdicts."""
    try:
        return check(problem)
    except Exception as error:
        return Verdict(WRONG, f"crashed with {error!r:.200}")


@np.errstate(all="ignore")
def compare(found: Any, truth: Estimate, allowed: Any) -> Verdict:
    """The worst verdict over the entries."""
    found, value, error, allowed = np.broadcast_arrays(found, *truth, allowed)
    allowed = np.where(np.isinf(value), 0, allowed)
    miss = np.where(found == value, 0, abs(found - value))
    if (wrong := miss > allowed + error).any():
        at = np.unravel_index(wrong.argmax(), wrong.shape)
        place = f" at {list(map(int, at))}" if at else ""
        return Verdict(WRONG, f"{found[at]:.9g} for {value[at]:.9g} ± {allowed[at]:.2g}{place}")
    if np.isnan(found).any():
        return Verdict(REFUSED)
    return Verdict(RIGHT if np.all(error <= allowed) else UNJUDGED)
