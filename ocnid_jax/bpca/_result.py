"""A fitted Bayesian PCA."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from jaxtyping import ArrayLike
from scipy.special import softmax
from tqdm import tqdm

from .._api.density import log_normalizer
from .._api.sample import Method, sample
from .._backend import using_numpy
from .._calls.arguments import whole_number
from .._engines.quadrature.survey import fitting_panels
from .._engines.streams import fold
from .._masks import unmasked
from ._data import Basis, read_table
from ._model import Model

_EVIDENCE_IN_SUMMARY = 64
NOISE = "The data are better explained by noise alone, with no component, than by any rank."


class BPCAResult:
    """What `fit` and `fit_spectrum` return. Scores are logs, with rank q at index q - 1.

    The argument `q` defaults to `rank`. Draws and the evidence are computed on first use.

    Attributes
    ----------
    rank
        The q with the highest Laplace score.
    log_likelihood, bic, laplace
        The paper's three scores; higher is better.
    eigenvalues
        Those of the covariance over N, in falling order.
    n_obs
        The number of observations.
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
        self.eigenvalues, self.n_obs = model.eigenvalues, model.n_obs
        estimate = model.map_estimates if estimates == "map" else model.ml_estimates
        scores = [model.scores(q, estimate(q)) for q in self._each_rank("scores")]
        self.log_likelihood, self.bic, self.laplace = np.array(scores).T
        self.rank = int(self.laplace.argmax()) + 1
        # With no prior, the comparison with pure noise does not depend on the units.
        plain = self.laplace if estimates == "ml" else self._laplace(model, Model.ml_estimates)
        self._ml_rank = int(plain.argmax()) + 1
        self._is_noise = bool(model.scores(0, model.ml_estimates(0))[2] > plain.max())

    def _laplace(self, model: Model, estimate: Callable[[Model, int], np.ndarray]) -> np.ndarray:
        return np.array([model.scores(q, estimate(model, q))[2] for q in self._each_rank("checks")])

    def _beta_changed_the_rank(self) -> bool:
        """Whether the prior moved it from that of the data alone, and a tiny beta would move it."""
        if self.rank == self._ml_rank:
            return False
        tiny = self._model._replace(beta=1e-9 * self.eigenvalues[self.eigenvalues > 0][-1])
        return self.rank != self._laplace(tiny, Model.map_estimates).argmax() + 1

    def _each_rank(self, task: str) -> Iterable[int]:
        return tqdm(
            self._model.ranks, task, unit="rank", delay=3, leave=False, disable=not self._progress
        )

    def _rank(self, q: int | None) -> int:
        return self.rank if q is None else whole_number("q", q, 1, len(self.eigenvalues) - 1)

    @functools.cached_property
    def log_evidence(self) -> np.ndarray:
        """The exact log evidence of each rank, with the axes fixed at their estimates.

        It pays nothing for the axes, so it tends to choose too large a rank.
        """
        fitting_panels(len(self.eigenvalues), len(self.eigenvalues), None)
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
        """The probability of each rank, under a uniform or given prior.

        It adds to `log_evidence` Laplace's integral over the axes at the posterior mode.
        """
        count = len(self._model.ranks)
        weights = np.asarray(np.ones(count) if prior is None else unmasked("prior", prior), float)
        if weights.shape != (count,) or not (weights.min() >= 0 and 0 < weights.sum() < np.inf):
            raise ValueError(
                f"prior must be {count} weights, one for each rank, none negative and not all zero."
            )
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
            draws = np.asarray(found).astype(self._dtype)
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
        """All d principal axes, one a row, in the order of `eigenvalues`."""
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

        Past 64 columns the evidence is slow, and appears only if it has been computed.
        """
        d = len(self.eigenvalues)
        scores = {"Laplace": self.laplace, "BIC": self.bic}
        if d <= _EVIDENCE_IN_SUMMARY or "log_evidence" in vars(self):
            scores["exact evidence"] = self.log_evidence
            scores["posterior probability"] = self.rank_posterior()
        chosen = ", ".join(f"{score.argmax() + 1} by {name}" for name, score in scores.items())
        lines = [
            f"Bayesian PCA of {self.n_obs:,} observations in {d} dimensions",
            f"Rank: {chosen}",
            *([NOISE] if self._is_noise else []),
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
