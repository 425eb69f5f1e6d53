"""A fitted Bayesian PCA."""

import functools
from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np
from jaxtyping import ArrayLike
from scipy.special import softmax
from tqdm import tqdm

from .._api.density import log_normalizer
from .._api.sample import Method, sample
from .._backend import using_numpy
from .._masks import unmasked
from .._orders.names import Labels
from .._problem.arguments import whole_number
from .._quadrature.adaptive import panel_count
from .._sampling.streams import fold
from ._data import Basis, read_table
from ._model import Model

_EVIDENCE_IN_SUMMARY = 64


class BPCAResult:
    """What `fit` and `fit_spectrum` return. Scores are logs, with rank q at index q - 1.

    The argument `q` defaults to `rank`. Draws and the evidence are computed on first use.

    Attributes
    ----------
    rank
        The q with the highest Laplace score; 0 if noise alone has a higher one.
    log_likelihood, bic, laplace
        The paper's three scores; higher is better.
    eigenvalues
        Those of the covariance over N, in falling order.
    n_obs
        The number of observations.
    beta
        The scale of the prior.
    """

    def __init__(
        self,
        key: Any,
        model: Model,
        basis: Basis | None,
        draws: int,
        estimates: str,
        dtype: Any,
        progress: bool,
    ) -> None:
        self._key, self._model, self._basis = key, model, basis
        self._count, self._dtype, self._progress = draws, dtype, progress
        self._draws: dict[tuple[int, str], np.ndarray] = {}
        self.eigenvalues, self.n_obs, self.beta = model.eigenvalues, model.n_obs, model.beta
        estimate = model.map_estimates if estimates == "map" else model.ml_estimates
        scores = np.array(
            [model.scores(q, estimate(q)) for q in chain([0], self._each_rank("scores"))]
        )
        self.log_likelihood, self.bic, self.laplace = scores[1:].T
        self._bic_rank, self.rank = scores[:, 1:].argmax(0).tolist()

    def _each_rank(self, task: str) -> Iterable[int]:
        """The ranks from 1 on, with a progress bar if the loop over them is slow."""
        return tqdm(
            self._model.ranks, task, unit="rank", delay=3, leave=False, disable=not self._progress
        )

    def _rank(self, q: int | None) -> int:
        return self.rank if q is None else whole_number("q", q, 0, len(self.eigenvalues) - 1)

    @functools.cached_property
    def log_evidence(self) -> np.ndarray:
        """The exact log evidence of each rank, with the axes fixed at their estimates.

        It lacks the integral over the axes, and so is no way to choose a rank. `rank_posterior`
        adds that.
        """
        # Refuse at once if the largest rank is too large to integrate.
        panel_count(len(self.eigenvalues), len(self.eigenvalues), None)
        log_z = [
            float(log_normalizer(self._model.components(q), decreasing=True))
            for q in self._each_rank("evidence")
        ]
        return np.array(log_z) + list(map(self._model.log_evidence_without_z, self._model.ranks))

    @functools.cached_property
    def _log_axes_integrals(self) -> np.ndarray:
        model = self._model
        return np.array([model.log_axes_integral(q, model.map_estimates(q)) for q in model.ranks])

    def rank_posterior(self, prior: ArrayLike | None = None) -> np.ndarray:
        """The probability of each rank, under a uniform or given prior on 1, ..., d - 1.

        It adds to `log_evidence` Laplace's integral over the axes at the posterior mode.
        """
        count = len(self._model.ranks)
        weights = np.asarray(np.ones(count) if prior is None else unmasked("prior", prior), float)
        if weights.shape != (count,) or not (weights.min() >= 0 and 0 < weights.sum() < np.inf):
            raise ValueError(
                f"prior must be {count} weights, one for each rank, none negative and not all zero."
            )
        Labels.named("the ranks", self._model.ranks).joined(Labels.along("prior", prior))
        with np.errstate(divide="ignore"):
            return softmax(self.log_evidence + self._log_axes_integrals + np.log(weights))

    def draws(self, q: int | None = None, *, method: Method = "auto") -> np.ndarray:
        """Exact posterior draws of (λ_1 > ... > λ_q > σ²), of shape [draws, q + 1]. Read-only."""
        q = self._rank(q)
        if (q, method) not in self._draws:
            with using_numpy():
                key = fold(self._key, q)
            found = sample(
                key, self._model.components(q), self._count, method=method, decreasing=True
            )
            draws, limits = np.asarray(found), np.finfo(self._dtype)
            # Float32 may hold the data and not their squares.
            fits = limits.tiny < draws.min() and draws.max() < limits.max / len(self.eigenvalues)
            draws = draws.astype(self._dtype if fits else np.float64)
            for i in range(q - 1, -1, -1):  # Rounding to float32 can make ties.
                draws[:, i] = np.maximum(draws[:, i], np.nextafter(draws[:, i + 1], np.inf))
            draws.flags.writeable = False
            self._draws[q, method] = draws
        return self._draws[q, method]

    def map_estimates(self, q: int | None = None) -> np.ndarray:
        """The posterior mode of (λ_1, ..., λ_q, σ²)."""
        return self._model.map_estimates(self._rank(q))

    def eigenvalue_intervals(self, q: int | None = None, probability: float = 0.95) -> np.ndarray:
        """Equal-tailed credible intervals for (λ_1, ..., λ_q, σ²), of shape [q + 1, 2]."""
        return _intervals(self.draws(q), probability)

    def explained_variance_intervals(
        self, q: int | None = None, probability: float = 0.95
    ) -> np.ndarray:
        """Credible intervals for each component's share of the total variance, of shape [q, 2]."""
        draws = self.draws(q)
        leading, noise = draws[:, :-1], draws[:, -1:]
        total = leading.sum(1, keepdims=True) + (len(self.eigenvalues) - leading.shape[1]) * noise
        return _intervals(leading / total, probability)

    def _fitted_basis(self) -> Basis:
        if self._basis is None:
            raise AttributeError(
                "A fit from eigenvalues alone has no axes; use oc.bpca.fit on the data."
            )
        return self._basis

    @property
    def axes(self) -> np.ndarray:
        """The principal axes, one a row, in the order of `eigenvalues`."""
        return self._fitted_basis().axes

    def transform(self, data: Any, q: int | None = None) -> np.ndarray:
        """The coordinates of observations along the first q axes, about the fitted mean."""
        basis, table = self._fitted_basis(), read_table(data)
        if table.values.shape[1] != len(basis.mean):
            raise ValueError(
                f"data has {table.values.shape[1]} columns; the fit had {len(basis.mean)}."
            )
        if table.names and basis.names and table.names != basis.names:
            raise ValueError(
                f"data must have the fit's columns, in its order: {list(basis.names)}."
            )
        scores = (table.values - basis.mean) @ basis.axes[: self._rank(q)].T
        return scores.astype(np.float32 if table.is_float32 else np.float64)

    def summary(self) -> str:
        """The ranks chosen, and the posterior at `rank`.

        Past 64 columns `rank_posterior` is slow, and appears only if it has been computed.
        """
        d = len(self.eigenvalues)
        chosen = f"{self.rank} by Laplace, {self._bic_rank} by BIC"
        if not self.rank:
            chosen += ". The data are best explained by noise alone, with no component."
        elif d <= _EVIDENCE_IN_SUMMARY or "log_evidence" in vars(self):
            chosen += f", {self.rank_posterior().argmax() + 1} by posterior probability"
        lines = [
            f"Bayesian PCA of {self.n_obs:,} observations in {d} dimensions",
            f"Rank: {chosen}",
            "",
            f"{'':8}{'mode':>10}{'95% interval':>24}{'share of variance':>22}",
        ]
        shares = [f"{a:.1%} to {b:.1%}" for a, b in self.explained_variance_intervals()]
        names = [f"λ_{i + 1}" for i in range(self.rank)]
        rows = zip(
            [*names, "σ²"],
            self.map_estimates(),
            self.eigenvalue_intervals(),
            [*shares, ""],
            strict=True,
        )
        for name, mode, (low, high), share in rows:
            lines.append(
                f"{name:8}{mode:>10.4g}{f'{low:.4g} to {high:.4g}':>24}{share:>22}".rstrip()
            )
        return "\n".join(lines)

    def __repr__(self) -> str:
        return (
            f"BPCAResult(rank={self.rank}, n_obs={self.n_obs}, dimensions={len(self.eigenvalues)})"
        )


def _intervals(draws: np.ndarray, probability: float) -> np.ndarray:
    if not 0 < probability < 1:
        raise ValueError(f"probability must be between 0 and 1, not {probability!r}.")
    return np.quantile(draws, [(1 - probability) / 2, (1 + probability) / 2], axis=0).T
