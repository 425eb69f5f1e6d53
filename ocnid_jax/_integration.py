"""All that the PyMC and NumPyro packages may use beyond the public names."""

from ._api.density import log_product
from ._calls.normalizer import log_normalizer_and_fault, with_enough_panels
from ._calls.packed import Packed
from ._calls.problem import Problem
from ._calls.rankings import mistakes
from ._calls.redraw import cells_around, draw_on
from ._calls.region import Region
from ._components.read import FAMILIES, as_family
from ._components.wrappers import Affine, Truncated
from ._faults import Cause, has_cause
from ._pytrees import is_concrete

__all__ = [
    "FAMILIES",
    "Affine",
    "Cause",
    "Packed",
    "Problem",
    "Region",
    "Truncated",
    "as_family",
    "cells_around",
    "draw_on",
    "has_cause",
    "is_concrete",
    "log_normalizer_and_fault",
    "log_product",
    "mistakes",
    "with_enough_panels",
]
