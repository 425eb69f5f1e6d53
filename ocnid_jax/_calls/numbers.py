"""Whether the dtype can hold an order's numbers."""

import math
from typing import Any

import numpy as np

from .._components.families.family import Family
from .._components.families.normal import LogNormal
from .._components.rounding import float64_advice, warn_of_rounding
from .._engines.quadrature.survey import tolerance
from .._orders.layout import Window
from .._pytrees import is_concrete


def check_numbers(window: Window, family: Family, coordinate: int, dtype: Any) -> None:
    """Rounding must change neither the mass between the two, nor their place in a narrow law."""
    (low, high), limits = window, np.finfo(dtype)
    ends = [end for end in window if 0 < abs(end) < math.inf]
    narrowest = 4 * float(limits.eps) / tolerance(dtype) * max(map(abs, ends), default=0)
    fits = all(float(limits.tiny) < abs(end) < float(limits.max) for end in ends)
    if not fits or 0 < high - low < narrowest:
        wider = f", or use {float64_advice()}" if dtype == np.float32 else ""
        raise ValueError(
            f"{dtype} cannot hold the numbers that bound component {coordinate}, {low!r} and "
            f"{high!r}, finely enough. Change the origin or the units of all{wider}."
        )
    scale: Any = getattr(family, "scale", None)
    is_located = hasattr(family, "loc") and not isinstance(family, LogNormal)
    if dtype == np.float32 and is_located and is_concrete(scale) and np.size(scale):
        label = f"a number beside component {coordinate}"
        warn_of_rounding(label, [(end, np.float32(end)) for end in ends], np.abs(scale).min())
