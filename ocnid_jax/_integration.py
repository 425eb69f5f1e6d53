"""All that the PyMC and NumPyro packages may use beyond the public names."""

from ._api.density import log_normalizer_and_fault, log_product, with_enough_panels
from ._calls.problem import Problem
from ._calls.redraw import cells_around, draw_on
from ._calls.region import Region
from ._components.read import FAMILIES
from ._faults import Cause, has_cause
from ._pytrees import types_in

__all__ = [
    "FAMILIES",
    "Cause",
    "Problem",
    "Region",
    "cells_around",
    "draw_on",
    "has_cause",
    "log_normalizer_and_fault",
    "log_product",
    "types_in",
    "with_enough_panels",
]
