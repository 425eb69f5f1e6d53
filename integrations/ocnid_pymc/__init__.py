"""An ordered distribution and an exact block step for PyMC."""

from ._distribution import Ordered
from ._step import OrderedStep

__all__ = ["Ordered", "OrderedStep"]
