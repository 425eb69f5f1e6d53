"""An ordered distribution, a likelihood for rankings and an exact block step for PyMC."""

from . import _backends  # noqa: F401
from ._distributions.ordered import Ordered
from ._distributions.ranking import Ranking
from ._step.step import OrderedStep

__all__ = ["Ordered", "OrderedStep", "Ranking"]
