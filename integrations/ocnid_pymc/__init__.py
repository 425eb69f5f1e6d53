"""An ordered distribution, a likelihood for rankings and an exact block step for PyMC."""

from pymc.step_methods import STEP_METHODS

from . import _backends  # noqa: F401
from ._distributions.ordered import Ordered
from ._distributions.ranking import Ranking
from ._step.step import OrderedStep

STEP_METHODS.append(OrderedStep)  # How PyMC learns of a step that it may assign by itself.

__all__ = ["Ordered", "OrderedStep", "Ranking"]
