"""Warn when float32 has moved a component by a share of its own width.

TFP rounds Python numbers to float32 even with x64 on, and JAX rounds NumPy's when it is off.
"""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from .._pytrees import is_concrete
from .._tfp import tfb, tfd

_NOTICEABLE = 1e-3
_LOCATIONS = ("loc", "low", "high", "peak", "shift")


def float64_advice() -> str:
    is_on = jax.dtypes.canonicalize_dtype(float) == np.float64
    return "float64 arrays as parameters" + ("" if is_on else ", with jax_enable_x64")


def warn_of_rounding(label: str, locations: Sequence[tuple[Any, Any]], width: Any) -> None:
    """Each location comes as it was given and as it is held."""
    for given, held in locations:
        with np.errstate(all="ignore"):
            share = np.abs(np.asarray(given, np.float64) - np.asarray(held)) / np.abs(width)
        share = np.where(np.isfinite(share), share, 0).max(initial=0)
        if share > _NOTICEABLE:
            warnings.warn(
                f"Rounding to float32 moved {label} by {share:.2g} of its width, and the results "
                f"are for the rounded values. Subtract one origin from all components before you "
                f"build them, or use {float64_advice()}.",
                stacklevel=2,
            )
            return


def _parameters(law: Any) -> Iterator[tuple[str, Any, Any]]:
    """The name, given value and held value of each parameter, in nested objects too."""
    for name, given in law.parameters.items():
        for part in given if isinstance(given, list | tuple) and given else [given]:
            if not isinstance(part, tfd.Distribution | tfb.Bijector):
                held = getattr(law, name, None)
                if getattr(held, "dtype", None) == np.float32 and is_concrete((given, held)):
                    yield name, given, held
                break
            yield from _parameters(part)


def check_tfp_rounding(law: Any, label: str) -> None:
    found = list(_parameters(law))
    rounded = [
        (given, held)
        for name, given, held in found
        if name in _LOCATIONS and given is not None and not isinstance(given, jax.Array)
    ]
    if not rounded:
        return
    held = {name: np.asarray(value, np.float64) for name, _, value in found}
    with np.errstate(all="ignore"):
        widths = [np.asarray(value) for name, _, value in found if name == "scale"]
        widths += [held["high"] - held["low"]] if {"low", "high"} <= held.keys() else []
        widths += [1 / held["rate"]] if "rate" in held else []
    if widths:
        # In a nested object the shapes of a location and a width need not match.
        simple = len(widths) == 1 and len(held) == len(found)
        warn_of_rounding(label, rounded, widths[0] if simple else min(map(np.min, widths)))
