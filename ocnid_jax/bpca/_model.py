"""The model of the paper's section 3.6, for each number q of components."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import gammaln

from .._components.families.gamma import InverseGamma

_TIED = 1e-9
_LOG_2PI = math.log(2 * math.pi)


class Model(NamedTuple):
    """The posterior and the scores of each rank, given the eigenvalues and the prior.

    A vector for a rank q holds the variances (λ_1, ..., λ_q, σ²). Their posterior is a product of
    inverse gamma *factors*, restricted to that decreasing order.
    """

    eigenvalues: np.ndarray
    n_obs: int
    alpha: float
    beta: float

    @property
    def ranks(self) -> range:
        return range(1, len(self.eigenvalues))

    def _statistics(self, q: int) -> tuple[np.ndarray, np.ndarray]:
        """Half the count and half the sum of the squares that each variance explains."""
        g, half = self.eigenvalues, self.n_obs / 2
        return half * np.append(np.ones(q), len(g) - q), half * np.append(g[:q], g[q:].sum())

    def posterior(self, q: int) -> tuple[np.ndarray, np.ndarray]:
        """The shapes and scales of the inverse gamma factors."""
        counts, squares = self._statistics(q)
        return counts + self.alpha, squares + self.beta

    def components(self, q: int) -> InverseGamma:
        """The factors, in decreasing order."""
        return InverseGamma(*self.posterior(q))  # type: ignore[arg-type]

    def map_estimates(self, q: int) -> np.ndarray:
        """The posterior mode: the factors' modes, pooled where they are out of order."""
        shape, scale = self.posterior(q)
        return isotonic_regression(scale / (shape + 1), weights=shape + 1, increasing=False).x

    def ml_estimates(self, q: int) -> np.ndarray:
        """The maximum-likelihood variances, kept above zero."""
        counts, squares = self._statistics(q)
        return np.maximum(squares / counts, self.eigenvalues[0] * np.finfo(float).eps ** 2)

    def log_evidence_without_z(self, q: int) -> float:
        """The log evidence if the factors were certain to fall in order."""
        shape, scale = self.posterior(q)
        prior = (q + 1) * (self.alpha * math.log(self.beta) - math.lgamma(self.alpha))
        return math.lgamma(q + 2) + prior + np.sum(gammaln(shape) - shape * np.log(scale))

    def scores(self, q: int, estimates: np.ndarray) -> tuple[float, float, float]:
        """The log-likelihood, and the BIC and Laplace approximations to the log evidence."""
        counts, squares = self._statistics(q)
        log_n = math.log(self.n_obs)
        fit = -counts @ np.log(estimates)
        log_likelihood = fit - np.sum(squares / estimates)
        if q and self.eigenvalues[q - 1] == 0:
            return log_likelihood, -math.inf, -math.inf
        laplace = fit + self.log_axes_integral(q, estimates) + q * (_LOG_2PI - log_n) / 2
        return log_likelihood, fit - (self._angles(q) + q) / 2 * log_n, laplace

    def _angles(self, q: int) -> float:
        """The number of angles that fix q orthonormal axes."""
        return len(self.eigenvalues) * q - q * (q + 1) / 2

    def log_axes_integral(self, q: int, estimates: np.ndarray) -> float:
        """The log of Laplace's approximation to the integral over q axes, with a uniform prior."""
        if q and self.eigenvalues[q - 1] == 0:
            return -math.inf
        halves = (len(self.eigenvalues) - np.arange(q)) / 2
        prior = gammaln(halves) - halves * math.log(math.pi) - math.log(2)
        # An axis can fit no better on average than at its best. Among many eigenvalues that are
        # nearly equal, Laplace's method would give it more room than the whole sphere has.
        return np.minimum(prior + self._log_widths(q, estimates), 0).sum()

    def _log_widths(self, q: int, estimates: np.ndarray) -> np.ndarray:
        """For each of the q axes, the log of Laplace's integral over the rotations that move it."""
        g = self.eigenvalues
        variances = np.append(estimates[:q], np.full(len(g) - q, estimates[q]))
        i, j = np.triu_indices(q, 1, len(g))
        tied = (g[j] >= (1 - _TIED) * g[i]) | (variances[j] >= (1 - _TIED) * variances[i])
        # These are the factors of Minka's |A_Z|.
        curvature = self.n_obs * (1 / variances[j] - 1 / variances[i]) * (g[i] - g[j])
        # A tie leaves its angle free over a half turn, where Laplace's method would give infinity.
        return np.bincount(i, _LOG_2PI - np.log(np.where(tied, 2 / math.pi, curvature)), q) / 2
