"""Plots, with the extra `plot`. Each draws on the given or new axes, and returns them."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike, PRNGKeyArray

from ._api.density import marginal_pdf
from ._calls.arguments import whole_number
from ._calls.problem import Components, Problem
from ._engines import streams
from ._engines.cftp import paper
from .bpca import BPCAResult

__all__ = ["marginals", "paths", "scores"]

_MAX_PANELS = 64


def _new_axes(count: int, columns: int, size: tuple[float, float]) -> list[Any]:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need Matplotlib: pip install 'ocnid-jax[plot]'") from error
    columns = min(count, columns)
    rows = -(-count // columns)
    figure = pyplot.figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def _one_problem(components: Components, decreasing: bool) -> Problem:
    problem = Problem.read(components, decreasing)
    if problem.batch_shape or problem.size > _MAX_PANELS:
        raise ValueError(
            f"A plot shows one problem, with no batch axes and m at most {_MAX_PANELS}."
        )
    problem.screen(True)
    return problem


def marginals(
    draws: ArrayLike,
    components: Components,
    *,
    decreasing: bool = False,
    axes: Sequence[Any] | None = None,
) -> list[Any]:
    """A histogram of each coordinate of draws [..., m], under its exact density."""
    problem = _one_problem(components, decreasing)
    problem.require_vectors(draws)
    x = np.asarray(draws, np.float64).reshape(-1, problem.size)
    if not np.isfinite(x).all():
        raise ValueError("draws holds NaN or infinite values.")
    # Heavy tails would squeeze everything else into one bar.
    least, first, third, most = np.quantile(x, [0.0005, 0.25, 0.75, 0.9995], axis=0)
    low, high = (
        np.maximum(least, first - 4 * (third - first)),
        np.minimum(most, third + 4 * (third - first)),
    )
    grid = np.linspace(low, high, 201)
    density = np.asarray(marginal_pdf(problem, grid))
    axes = _new_axes(problem.size, 4, (2.7, 2.3)) if axes is None else list(np.ravel(axes))
    for i, ax in zip(range(problem.size), axes, strict=True):
        counts, edges = np.histogram(x[:, i], grid[::4, i])
        ax.stairs(counts / len(x) / np.diff(edges), edges, fill=True, alpha=0.45, label="draws")
        ax.plot(grid[:, i], density[:, i], color="black", linewidth=1.2, label="exact")
        ax.set_xlabel(f"$x_{{{i + 1}}}$")
    axes[0].set_ylabel("density")
    axes[0].legend(frameon=False)
    return axes


def paths(
    key: PRNGKeyArray,
    components: Components,
    start: int = 15,
    *,
    decreasing: bool = False,
    ax: Any = None,
) -> Any:
    """The lower and upper paths of the paper's Algorithm 3, from time -`start` to time 0."""
    problem = _one_problem(components, decreasing)
    start = whole_number("start", start, 1, 10_000)
    words = streams.read_key(key)
    history = jax.jit(lambda p: p.each(lambda chain: paper.history(chain, words, start))[0])(
        problem
    )
    lower, upper = np.moveaxis(np.asarray(problem.orient(history, axis=1)), 2, 0)
    ax = ax or _new_axes(1, 1, (6, 3.5))[0]
    time = np.arange(-start, 1)
    for i in range(problem.size):
        ax.fill_between(time, lower[:, i], upper[:, i], color=f"C{i}", alpha=0.25, linewidth=0)
        ax.plot(time, lower[:, i], color=f"C{i}", linewidth=1, label=f"$x_{{{i + 1}}}$")
        ax.plot(time, upper[:, i], color=f"C{i}", linewidth=1)
    ax.set(xlabel="time", ylabel="lower and upper paths")
    ax.locator_params(axis="x", integer=True)
    if problem.size <= 10:
        ax.legend(frameon=False, ncols=min(problem.size, 5))
    return ax


def scores(result: BPCAResult, *, axes: Sequence[Any] | None = None) -> list[Any]:
    """The four scores of a Bayesian PCA against the rank, each with its highest point marked."""
    curves = {
        "log-likelihood": result.log_likelihood,
        "BIC": result.bic,
        "Laplace": result.laplace,
        "exact evidence": result.log_evidence,
    }
    axes = _new_axes(4, 4, (2.8, 2.6)) if axes is None else list(np.ravel(axes))
    for ax, (name, curve) in zip(axes, curves.items(), strict=True):
        best = int(curve.argmax())
        ax.plot(np.arange(1, len(curve) + 1), curve, marker=".")
        ax.plot(best + 1, curve[best], "o", color="C3")
        ax.set(title=f"{name}: q = {best + 1}", xlabel="q")
        ax.locator_params(axis="x", integer=True)
    return axes
