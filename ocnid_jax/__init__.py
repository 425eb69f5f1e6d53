"""Exact draws of independent, non-identical random variables conditioned on being in order."""

from ._cftp import CFTPResult, cftp, gibbs_sweep

__all__ = ["CFTPResult", "cftp", "gibbs_sweep"]
