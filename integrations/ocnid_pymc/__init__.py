"""An ordered distribution, a likelihood for rankings and an exact block step for PyMC."""

from . import _backends  # noqa: F401
from ._distribution import Ordered
from ._ranking import Ranking
from ._step import OrderedStep

__all__ = ["Ordered", "OrderedStep", "Ranking"]
