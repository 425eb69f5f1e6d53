"""Check the input of a fit, and choose its prior."""

import math
import warnings
from typing import Any, Literal

import numpy as np
from jaxtyping import ArrayLike, PRNGKeyArray

from .._keys import read_key
from .._masks import unmasked
from .._problem.arguments import one_of, whole_number
from .._sampling.request import MAX_DRAWS
from .._special.fraction import MAX_SHAPE
from ._data import Basis, decompose, read_table, redundancy
from ._model import Model
from ._result import BPCAResult

MAX_COLUMNS = 2000
_WIDEST = 1e100
"""The limit on a spread and on its inverse. Its square leaves floats room for sums and tails."""

Estimates = Literal["map", "ml"]


def fit(
    key: PRNGKeyArray | int,
    data: Any,
    *,
    alpha: float = 2.0,
    beta: float | None = None,
    draws: int = 10_000,
    estimates: Estimates = "map",
    progress: bool = True,
) -> BPCAResult:
    """Fit Bayesian PCA with every number of components below the number of columns.

    Parameters
    ----------
    key
        A JAX key or an integer seed, for the posterior draws.
    data
        N observations by d numeric columns, N > d: a NumPy or JAX array or a data frame of
        pandas, Polars or Arrow. It is centred, and not scaled. Constant columns are left out.
    alpha, beta
        The shape and scale of the inverse gamma prior on each variance. `beta` is in the squared
        units of the data. By default it puts the prior's mode at the smallest eigenvalue, so a
        change of units changes only the units of the results. The paper has ``beta=3``.
    draws
        The number of posterior draws for each q. They are made when first asked for.
    estimates
        Where the log-likelihood, BIC and Laplace scores are taken: at the posterior mode, as in the
        paper, or at the maximum-likelihood estimates, as in scikit-learn.
    progress
        Whether a computation that takes more than a few seconds shows a progress bar.
    """
    table = read_table(data)
    n_obs = len(table.values)
    spreads = np.ptp(table.values, axis=0) if n_obs else np.zeros(1)
    _check_size(n_obs, int(np.count_nonzero(spreads)), spreads.max())
    eigenvalues, basis = decompose(table, spreads > 0)
    if beta is None and eigenvalues[-1] == 0:
        cause = redundancy(table, eigenvalues, basis)
        remedy = "Drop one column of each dependent set"
        if spreads[spreads > 0].min() < 1e-12 * spreads.max():
            remedy = "Standardise the columns, the smallest of which are lost beside the largest"
        raise _no_noise(eigenvalues > 0, cause, remedy)
    return _fit(
        key, eigenvalues, n_obs, alpha, beta, draws, estimates, progress, table.is_float32, basis
    )


def fit_spectrum(
    key: PRNGKeyArray | int,
    eigenvalues: ArrayLike,
    n_obs: int,
    *,
    alpha: float = 2.0,
    beta: float | None = None,
    draws: int = 10_000,
    estimates: Estimates = "map",
    progress: bool = True,
) -> BPCAResult:
    """`fit`, from all d eigenvalues of the covariance of `n_obs` observations, in any order."""
    given = np.asarray(unmasked("eigenvalues", eigenvalues))
    if given.ndim != 1 or given.dtype.kind not in "iuf" or not np.isfinite(given).all():
        raise ValueError("eigenvalues must be a vector of finite real numbers.")
    n_obs = whole_number("n_obs", n_obs, 1, 2**62)
    _check_size(n_obs, len(given), np.abs(given).max(initial=0).item() ** 0.5)
    is_float32 = given.dtype == np.float32
    values = np.sort(given.astype(np.float64))[::-1]
    rounding = values[0] * np.finfo(np.float32 if is_float32 else np.float64).eps * len(values)
    if values[-1] < -abs(rounding):
        raise ValueError(
            f"eigenvalues of a covariance cannot be negative, and one is {values[-1]:g}."
        )
    if beta is None and values[-1] <= rounding:
        raise _no_noise(
            values > rounding, "the other eigenvalues are zero, up to rounding", "Leave those out"
        )
    return _fit(
        key, np.maximum(values, 0), n_obs, alpha, beta, draws, estimates, progress, is_float32, None
    )


def _no_noise(has_variance: np.ndarray, cause: str, remedy: str) -> ValueError:
    """The error for data that do not span all their dimensions.

    Redundant columns and data with no noise look alike, but call for different ranks.
    """
    span = np.count_nonzero(has_variance)
    return ValueError(
        f"The data span only {span} of {len(has_variance)} dimensions ({cause}), so every score "
        f"would take them for {span} components with no noise. {remedy}. If that is what they "
        "are, pass beta, in the data's squared units and below their least variance."
    )


def _check_size(n_obs: int, width: int, spread: float) -> None:
    """Raise unless the data's shape and their largest spread allow a fit."""
    if spread == 0:
        raise ValueError("The data have no variance: every column is constant.")
    if not 1 / _WIDEST <= spread <= _WIDEST:
        raise ValueError(
            f"The data's spread, {spread:.3g}, must be between {1 / _WIDEST:g} and {_WIDEST:g} for "
            "floats to hold their variances. Change the units."
        )
    if not 2 <= width <= MAX_COLUMNS:
        raise ValueError(
            f"Bayesian PCA takes from 2 to {MAX_COLUMNS:,} columns that vary, not {width:,}."
        )
    if n_obs <= width:
        raise ValueError(
            f"There are {n_obs:,} observations of {width:,} columns. With no more observations "
            "than columns the last eigenvalues are zero, and every score would choose the "
            "data's own rank."
        )
    if n_obs * width / 2 > MAX_SHAPE:
        raise ValueError(f"Observations times columns must be at most {2 * MAX_SHAPE:g}.")


def _fit(
    key: PRNGKeyArray | int,
    eigenvalues: np.ndarray,
    n_obs: int,
    alpha: float,
    beta: float | None,
    draws: int,
    estimates: str,
    progress: bool,
    is_float32: bool,
    basis: Basis | None,
) -> BPCAResult:
    """The fit to eigenvalues in falling order. It warns if the given beta swamps the data."""
    for name, value in (("alpha", alpha), ("beta", beta)):
        if value is not None and not 0 < value < math.inf:
            raise ValueError(f"{name} must be a positive number, not {value!r}.")
    one_of("estimates", estimates, ("map", "ml"))
    draws = whole_number("draws", draws, 1, MAX_DRAWS)
    if eigenvalues[0] == 0:
        raise ValueError("The data have no variance beyond their rounding.")
    # The prior's mode is then the smallest eigenvalue. Above that it would inflate the small ones.
    # Far below, it would shrink each λ more than σ², and the scores would favour large ranks.
    default = (alpha + 1) * eigenvalues[-1]

    def fitted(scale: float) -> BPCAResult:
        model = Model(eigenvalues, n_obs, float(alpha), float(scale))
        dtype = np.float32 if is_float32 else np.float64
        return BPCAResult(
            np.asarray(read_key(key)), model, basis, draws, estimates, dtype, progress
        )

    result = fitted(default if beta is None else beta)
    if result.beta > default > 0 and (rank := fitted(default).rank) != result.rank:
        warnings.warn(
            f"The prior swamps the data: beta = {beta:g} gives rank {result.rank}, where the "
            f"default gives {rank}. beta is in the data's squared units; leave it out.",
            stacklevel=3,
        )
    return result
