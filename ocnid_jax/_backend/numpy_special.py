"""The parts of `jax.scipy.special` and `jax.nn` that the library uses, on NumPy."""

from typing import Any

import numpy as np
from scipy import special

digamma, gammaln = special.digamma, special.gammaln
erf, erfc, erfinv, xlogy = special.erf, special.erfc, special.erfinv, special.xlogy
sigmoid, log_sigmoid = special.expit, special.log_expit


def logsumexp(x: Any, axis: int | None = None) -> Any:
    """log Σ exp(x). SciPy's takes ten times as long on a small array."""
    peak = np.max(x, axis, keepdims=True, initial=-np.inf)
    peak = np.where(np.isfinite(peak), peak, 0)
    return np.log(np.exp(x - peak).sum(axis)) + peak.squeeze(axis)


def log_softmax(x: Any, axis: int = -1) -> Any:
    return special.log_softmax(x, axis)


def softmax(x: Any, axis: int = -1) -> Any:
    return special.softmax(x, axis)
