"""Ordered vectors and rankings as distributions for NumPyro."""

from ._distribution import Ordered
from ._ranking import Ranking

__all__ = ["Ordered", "Ranking"]
