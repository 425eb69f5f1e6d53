"""Check the input of a fit, and warn of what makes its ranks misleading."""

import math
import warnings
from typing import Any, Literal

import numpy as np
from jaxtyping import ArrayLike, PRNGKeyArray

from .._calls.arguments import MAX_DRAWS, one_of, whole_number
from .._engines.streams import read_key
from .._masks import unmasked
from .._special.fraction import MAX_SHAPE
from ._data import Basis, decompose, read_table, redundancy
from ._model import Model
from ._result import NOISE, BPCAResult

MAX_COLUMNS = 2000

Estimates = Literal["map", "ml"]


def fit(
    key: PRNGKeyArray | int,
    data: Any,
    *,
    alpha: float = 2.0,
    beta: float = 3.0,
    draws: int = 10_000,
    estimates: Estimates = "map",
    progress: bool = True,
) -> BPCAResult:
    """Fit Bayesian PCA with every number of components q = 1, ..., d - 1.

    Parameters
    ----------
    key
        A JAX key or an integer seed, for the posterior draws.
    data
        N observations by d numeric columns, N > d: a NumPy or JAX array or a data frame of
        pandas, Polars or Arrow. It is centred, and not scaled.
    alpha, beta
        The shape and scale of the inverse gamma prior on each variance. `beta` is in the squared
        units of the data; it adds 2 beta / N to every eigenvalue.
    draws
        The number of posterior draws for each q. They are made when first asked for.
    estimates
        Where the log-likelihood, BIC and Laplace scores are taken: at the posterior mode, as in the
        paper, or at the maximum-likelihood estimates, as in scikit-learn.
    progress
        Whether a computation that takes more than a few seconds shows a progress bar.
    """
    table = read_table(data)
    n_obs, width = table.values.shape
    _check_size(n_obs, width)
    eigenvalues, basis = decompose(table)
    cause = "" if eigenvalues[-1] > 0 else redundancy(table, eigenvalues, basis)
    model = Model(eigenvalues, n_obs, alpha, beta)
    return _fit(key, model, draws, estimates, progress, table.is_float32, basis, cause)


def fit_spectrum(
    key: PRNGKeyArray | int,
    eigenvalues: ArrayLike,
    n_obs: int,
    *,
    alpha: float = 2.0,
    beta: float = 3.0,
    draws: int = 10_000,
    estimates: Estimates = "map",
    progress: bool = True,
) -> BPCAResult:
    """`fit`, from all d eigenvalues of the covariance of `n_obs` observations, in any order."""
    given = np.asarray(unmasked("eigenvalues", eigenvalues))
    if given.ndim != 1 or given.dtype.kind not in "iuf" or not np.isfinite(given).all():
        raise ValueError("eigenvalues must be a vector of finite real numbers.")
    n_obs = whole_number("n_obs", n_obs, 1, 2**62)
    _check_size(n_obs, len(given))
    is_float32 = given.dtype == np.float32
    values = np.sort(given.astype(np.float64))[::-1]
    rounding = values[0] * np.finfo(np.float32 if is_float32 else np.float64).eps * len(values)
    if values[-1] < -abs(rounding):
        raise ValueError(
            f"eigenvalues of a covariance cannot be negative, and one is {values[-1]:g}."
        )
    model = Model(np.maximum(values, 0), n_obs, alpha, beta)
    return _fit(
        key, model, draws, estimates, progress, is_float32, None, "some eigenvalues are zero"
    )


def _check_size(n_obs: int, width: int) -> None:
    if not 2 <= width <= MAX_COLUMNS:
        raise ValueError(f"Bayesian PCA takes from 2 to {MAX_COLUMNS:,} columns, not {width:,}.")
    if n_obs <= width:
        raise ValueError(
            f"There are {n_obs:,} observations of {width:,} columns. With no more observations "
            "than columns the last eigenvalues are zero, and every score would choose the "
            "data's own rank."
        )
    if n_obs * width / 2 > MAX_SHAPE:
        raise ValueError(f"Observations times columns must be at most {2 * MAX_SHAPE:g}.")


def _is_standardised(eigenvalues: np.ndarray, basis: Basis | None, n_obs: int) -> bool:
    variances = eigenvalues.mean() if basis is None else eigenvalues @ basis.axes**2
    return bool(np.all(np.abs(variances - 1) < 0.01 + 1 / n_obs))


def _fit(
    key: PRNGKeyArray | int,
    model: Model,
    draws: int,
    estimates: str,
    progress: bool,
    is_float32: bool,
    basis: Basis | None,
    cause: str,
) -> BPCAResult:
    for name, value in (("alpha", model.alpha), ("beta", model.beta)):
        if not 0 < value < math.inf:
            raise ValueError(f"{name} must be a positive number, not {value!r}.")
    one_of("estimates", estimates, ("map", "ml"))
    draws = whole_number("draws", draws, 1, MAX_DRAWS)
    g = model.eigenvalues
    if g[0] == 0:
        raise ValueError("The data have no variance: every column is constant.")
    model = model._replace(alpha=float(model.alpha), beta=float(model.beta))
    dtype = np.float32 if is_float32 else np.float64
    result = BPCAResult(np.asarray(read_key(key)), model, basis, draws, estimates, dtype, progress)
    if g[-1] == 0:
        warnings.warn(
            f"The data span only {np.count_nonzero(g)} of {len(g)} dimensions ({cause}). The "
            "scores take that for noise-free structure and favour large ranks; drop constant "
            "columns, and one of each dependent set.",
            stacklevel=3,
        )
    if result._beta_changed_the_rank():
        warnings.warn(
            f"The prior swamps the data: beta = {model.beta:g} gives rank {result.rank}, where the "
            f"data alone give {result._ml_rank}. beta is in the data's squared units; "
            + (
                ""
                if _is_standardised(g, basis, model.n_obs)
                else "standardise the columns if their units differ, "
            )
            + "lower it, or pass estimates='ml'.",
            stacklevel=3,
        )
    if result._is_noise:
        warnings.warn(f"{NOISE} The ranks compared start at 1.", stacklevel=3)
    return result
