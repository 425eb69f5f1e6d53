"""Values as users gave them, and whether float32 would move them.

TFP rounds Python numbers to float32 even with x64 on, and JAX rounds NumPy's when it is off.
"""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from .._pytrees import is_concrete
from .._tfp import tfb, tfd

NOTICEABLE = 1e-3
"""The share of its width by which a law may move. It is the tolerance of results in float32."""
LOCATIONS = ("loc", "low", "high", "peak", "shift")


def float64_advice() -> str:
    """Words for a message, on how to get a computation in float64."""
    is_on = jax.dtypes.canonicalize_dtype(float) == np.float64
    return "float64 arrays as parameters" + ("" if is_on else ", with jax_enable_x64")


def rounding_error(what: str) -> ValueError:
    """The error for a call that must run in float32, which would move `what` too far."""
    return ValueError(
        f"This call must run in float32, whose rounding would move {what} enough to change the "
        f"answer. Subtract one origin from all components before you build them, or use "
        f"{float64_advice()}."
    )


@np.errstate(all="ignore")
def float32_moves(location: Any, width: Any) -> bool:
    """Whether rounding would move a location by a noticeable share of the width."""
    location = np.asarray(location, np.float64)
    return bool(np.any(np.abs(location - location.astype(np.float32)) > NOTICEABLE * np.abs(width)))


def _parameters(law: Any) -> Iterator[tuple[str, Any, np.ndarray]]:
    """The name, held value and given value of each concrete float parameter, nested ones too."""
    is_tfp = isinstance(law, tfd.Distribution | tfb.Bijector)
    for name, given in (law.parameters if is_tfp else getattr(law, "_asdict", dict)()).items():
        parts = given if isinstance(given, list | tuple) and given else [given]
        if isinstance(parts[0], tfd.Distribution | tfb.Bijector):
            yield from (found for part in parts for found in _parameters(part))
            continue
        held = getattr(law, name, None)
        is_number = isinstance(held, float) or getattr(held, "dtype", None) in (np.float32, float)
        if not (is_number and given is not None and is_concrete(given)):
            continue
        given = np.asarray(given)
        if not is_concrete(held):  # Within `jit`, TFP's conversion of a constant is traced.
            yield from [(name, held, given)] * (given.shape == getattr(held, "shape", None))
            continue
        with np.errstate(all="ignore"):  # An array may have been changed since it was given.
            is_same = np.array_equal(given.astype((rounded := np.asarray(held)).dtype), rounded)
        yield name, held, given if is_same else rounded


class AsGiven:
    """A TFP object whose parameters read as they were given, before TFP rounded them."""

    def __init__(self, law: Any) -> None:
        self._law = law
        self._given = {id(held): (held, given) for _, held, given in _parameters(law)}

    def value_of(self, held: Any) -> Any:
        """The given value of a parameter that the law holds; any other value as it is."""
        if id(held) not in self._given:
            return held
        given = self._given[id(held)][1]
        return given if given.dtype.kind == "f" else given.astype(np.float64)

    def __getattr__(self, name: str) -> Any:
        return self.value_of(getattr(self._law, name))


def has_narrow_part(law: Any) -> bool:
    """Whether float32 would noticeably move a TFP object or a named tuple, or a law inside it.

    Locations and widths are recognised by their parameters' names.
    """
    found = [(name, np.asarray(given, np.float64)) for name, _, given in _parameters(law)]
    given = dict(found)
    with np.errstate(all="ignore"):
        widths = [value for name, value in found if name == "scale"]
        widths += [given["high"] - given["low"]] if {"low", "high"} <= given.keys() else []
        widths += [1 / given["rate"]] if "rate" in given else []
    if not widths:
        return False
    # In a nested object the shapes of a location and a width need not match.
    is_plain = len(widths) == 1 and len(given) == len(found)
    width = widths[0] if is_plain else min(np.abs(own).min(initial=np.inf) for own in widths)
    return any(float32_moves(value, width) for name, value in found if name in LOCATIONS)
