"""Bayesian PCA: time and memory, and how often each criterion finds the true rank."""

from typing import Any

import jax
import numpy as np
from sklearn import datasets
from sklearn.decomposition import PCA
from sklearn.preprocessing import scale

import ocnid_jax as oc

from .timing import in_fresh_process, table

KEY = jax.random.key(0)
_ESTIMATES = ("map", "ml")
_PAPER = """
g = [9.5682, 7.8954, 5.8364, 3.8566, 2.0067, 0.5419, 0.5222, 0.4994, 0.4572, 0.4425]
start = time.perf_counter()
result = oc.bpca.fit_spectrum(key, g, 100, beta=3)
draws = [result.draws(q) for q in range(1, 10)]
found['seconds'] = time.perf_counter() - start
"""
_DIGITS = """
from sklearn.datasets import load_digits
data = load_digits().data
start = time.perf_counter()
result = oc.bpca.fit(key, data)
result.rank_posterior(), result.draws()
found['seconds'] = time.perf_counter() - start
"""
_DATA_SETS = 100
_VARIANCES = np.array([10, 8, 6, 4, 2] + [0.5] * 5)
_WEAK = np.array([4, 2.5, 1.6] + [1] * 7)


def _recovery(name: str, variances: np.ndarray, n_obs: int) -> list[Any]:
    rng, truth = np.random.default_rng(n_obs), np.sum(variances > variances[-1])
    chosen, covered = [], []
    for _ in range(_DATA_SETS):
        data = rng.normal(size=(n_obs, len(variances))) * np.sqrt(variances)
        at_mode, at_ml = (oc.bpca.fit(KEY, data, estimates=e, progress=False) for e in _ESTIMATES)
        scores = at_mode.bic, at_mode.rank_posterior()
        low, high = at_mode.eigenvalue_intervals(truth)[-1]
        covered.append(low < variances[-1] < high)
        chosen.append([at_mode.rank, at_ml.rank, *(score.argmax() + 1 for score in scores)])
    shares = ((ranks == truth).mean() for ranks in np.transpose(chosen))
    return [name, n_obs, *(f"{share:.0%}" for share in (*shares, np.mean(covered)))]


def _ranks(name: str) -> list[Any]:
    data = getattr(datasets, f"load_{name}")().data
    data = data[:, data.std(0) > 0]
    ranks = [
        (oc.bpca.fit(KEY, x).rank, PCA("mle", svd_solver="full").fit(x).n_components_)
        for x in (data, scale(data))
    ]
    return [name.replace("_", " "), data.shape[1], *map(int, np.ravel(ranks))]


def main() -> None:
    print("## Bayesian PCA\n")
    print("In a new process, compilation included:\n")
    tasks = {"the paper's example: 10,000 draws at each of 9 ranks": _PAPER}
    tasks["digits, d = 64: all four scores, and 10,000 draws at the chosen rank"] = _DIGITS
    found = ((name, in_fresh_process(code)) for name, code in tasks.items())
    table(
        ["task", "seconds", "peak MB"],
        ([name, row["seconds"], row["megabytes"]] for name, row in found),
    )
    print(
        f"How often each criterion finds the true rank, over {_DATA_SETS} simulated normal data "
        "sets with\nd = 10 and the default prior. Strong: variances 10, 8, 6, 4, 2 over noise "
        "0.5. Weak: 4, 2.5,\n1.6 over noise 1. The last column is how often the "
        "95% interval at the true rank holds σ².\n"
    )
    header = [
        "signal",
        "N",
        "Laplace",
        "Laplace at ML",
        "BIC",
        "`rank_posterior`",
        "σ² covered",
    ]
    cases = [
        ("strong, q = 5", _VARIANCES, 100),
        ("strong, q = 5", _VARIANCES, 30),
        ("weak, q = 3", _WEAK, 100),
        ("weak, q = 3", _WEAK, 1000),
    ]
    table(header, (_recovery(*case) for case in cases))
    print("The ranks chosen on scikit-learn's data sets, less their constant columns.\n")
    header = [
        "data",
        "d",
        "`rank`",
        '`PCA("mle")`',
        "`rank`, standardised",
        '`PCA("mle")`, standardised',
    ]
    table(header, map(_ranks, ("iris", "wine", "breast_cancer", "diabetes", "digits")))
