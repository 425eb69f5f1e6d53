"""Bayesian principal components analysis with exact posterior draws and exact evidence."""

from ._fit import fit, fit_spectrum
from ._result import BPCAResult

__all__ = ["BPCAResult", "fit", "fit_spectrum"]
