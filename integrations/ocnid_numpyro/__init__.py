"""An ordered distribution for NumPyro."""

from ._distribution import Ordered

__all__ = ["Ordered"]
