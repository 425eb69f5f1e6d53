"""Log probabilities of counts, in the saddle-point form of Loader (2000).

The usual sums of log-gammas lose all of float32's digits at a count of a million.
"""

from .._backend import xp
from .gamma_beta import log_peak
from .levels import Real
from .scans import LOG_ZERO


def log_poisson(k: Real, mean: Real, log_mean: Real) -> Real:
    """The log Poisson probability of k, which may be any real >= 0.

    `log_mean` is used where the mean itself may underflow.
    """
    is_zero, is_near = k == 0, (k < 2 * mean) & (mean < 2 * k)
    count, near = xp.where(is_zero, 1, k), xp.where(is_near, mean, 1)
    log_ratio = xp.where(
        is_near,
        xp.log1p(xp.where(is_near, count - near, 0) / near),
        xp.log(count) - xp.maximum(log_mean, LOG_ZERO),
    )
    value = (count - mean) - count * log_ratio + (log_peak(count) - xp.log(count))
    return xp.where(is_zero, -mean, value)


def log_binomial(k: Real, j: Real, log_p: Real, log_q: Real) -> Real:
    """The log binomial probability of k successes and j failures, which may be any reals >= 0."""
    n = xp.where(k + j == 0, 1, k + j)
    log_n = xp.log(n)
    first, second = (log_poisson(x, n * xp.exp(y), log_n + y) for x, y in ((k, log_p), (j, log_q)))
    return xp.where(k + j == 0, 0, first + second - (log_peak(n) - log_n))
