"""Plots, with the extra `plot`. Each draws on the given or new axes, and returns them."""

from collections.abc import Iterable, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike, PRNGKeyArray

from ._api.comparison import Comparison, from_log, shortened
from ._api.marginals import marginal_pdf
from ._api.ranking import rank_probabilities
from ._backend import program, xp
from ._entry import computing
from ._keys import read_key
from ._masks import unmasked
from ._orders.constraints import Constraints
from ._orders.graph import from_below, successors
from ._orders.names import Labels, read_names, refuse_unordered
from ._orders.order import Order
from ._problem.arguments import whole_number
from ._problem.coordinates import to_coordinates, with_fixed_values
from ._problem.errors import validate
from ._problem.points import read_vectors
from ._problem.problem import Components, Problem
from ._problem.reading import read_problem
from ._sampling.cftp import paper
from .bpca import BPCAResult
from .groups import Study

__all__ = ["estimates", "hypotheses", "marginals", "order", "paths", "ranks", "scores", "skills"]

_MAX_PANELS = 64
_MAX_NODES = 400
_AS_WRITTEN = {"parse_math": False, "usetex": False}


def _new_axes(count: int, columns: int, size: tuple[float, float]) -> list[Any]:
    """`count` axes on a new figure, in rows of at most `columns`. `size` is that of each."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need Matplotlib: pip install 'ocnid-jax[plot]'") from error
    columns = min(count, columns)
    rows = -(-count // columns)
    figure = pyplot.figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


_history = program("n")(paper.history)


def _one_problem(problem: Problem) -> Problem:
    """The problem, once validated. It raises if that is a batch, or too large to plot."""
    if problem.batch_shape or problem.size > _MAX_PANELS:
        raise ValueError(
            f"A plot shows one problem, with no batch axes and m at most {_MAX_PANELS}."
        )
    with computing(problem, widens=True) as wide:
        validate(wide.given_scale(1))
    return problem


def _read_names(names: Iterable[Any], labels: Labels) -> list[str]:
    """The names as strings, checked against the labels. Unlike an order's, they may repeat."""
    refuse_unordered("names", names)
    listed = list(map(str, names))
    labels.joined(Labels.named("names", listed))
    return listed


def marginals(
    draws: ArrayLike,
    components: Components,
    *,
    decreasing: bool = False,
    order: Order | str | None = None,
    names: Sequence[str] | None = None,
    axes: Sequence[Any] | None = None,
) -> list[Any]:
    """A histogram of each coordinate of draws [..., m], under its exact density."""
    problem = _one_problem(read_problem(components, decreasing, order, names, shared_scale=True))
    draws = read_vectors(problem, unmasked("draws", draws))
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
        if names is None:
            ax.set_xlabel(f"$x_{{{i + 1}}}$")
        else:
            ax.set_xlabel(read_names(names)[i], **_AS_WRITTEN)
        if not np.isnan(point := problem.points[i]):
            ax.axvline(point, color="black", linewidth=1.2, label="exact")
            continue
        counts, edges = np.histogram(x[:, i], grid[::4, i])
        ax.stairs(counts / len(x) / np.diff(edges), edges, fill=True, alpha=0.45, label="draws")
        ax.plot(grid[:, i], density[:, i], color="black", linewidth=1.2, label="exact")
    axes[0].set_ylabel("density")
    axes[0].legend(frameon=False)
    return axes


def paths(
    key: PRNGKeyArray | int,
    components: Components,
    start: int = 15,
    *,
    decreasing: bool = False,
    order: Order | str | None = None,
    names: Sequence[str] | None = None,
    ax: Any = None,
) -> Any:
    """The lower and upper paths of the paper's Algorithm 3, from time -`start` to time 0."""
    problem = _one_problem(read_problem(components, decreasing, order, names))
    start = whole_number("start", start, 1, 10_000)
    words = read_key(key)
    with computing(problem, words) as problem:
        history = _history(problem.unbatched(), xp.asarray(words), start)
    lower, upper = with_fixed_values(
        problem, to_coordinates(problem, np.moveaxis(np.asarray(history), 2, 0))
    )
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


def order(order: Order | str, names: Sequence[str] | None = None, *, ax: Any = None) -> Any:
    """An order's diagram: each coordinate or number is joined to those just above it."""
    order = Order.parse(order, names) if isinstance(order, str) else order  # type: ignore[arg-type]
    if not isinstance(order, Order) or order.size > _MAX_NODES:
        raise ValueError(f"order must be an oc.Order of at most {_MAX_NODES} coordinates.")
    nodes = Constraints(order.pairs, order.equal, order.bounds).nodes()
    names, numbers = nodes.spelled(order.names), len(nodes.numbers)
    ties, followers = successors(nodes.same, len(names)), {other for _, other in nodes.same}
    leaders = [i for i in from_below(nodes.all_less(), len(names)) if i not in followers]
    all_pairs, pairs = (
        [(leaders.index(low), leaders.index(high)) for low, high in less]
        for less in (nodes.all_less(), nodes.less)
    )
    x, y = _diagram(len(leaders), all_pairs).T
    width, height = 1.1 * (np.ptp(x) + 1.5), 0.7 * (y.max() + 1.5)
    ax = ax or _new_axes(1, 1, (min(width, 14), min(height, 14)))[0]
    for pair in map(list, pairs):
        ax.plot(x[pair], y[pair], color="0.5", linewidth=1, zorder=1)
    for site, first in enumerate(leaders):
        is_number = first < numbers
        label = " = ".join(
            names[i] for i in ([*ties[first], first] if is_number else [first, *ties[first]])
        )
        box = {"boxstyle": "round", "facecolor": "white", "edgecolor": "0.5" if is_number else "C0"}
        ax.text(x[site], y[site], label, ha="center", va="center", bbox=box, **_AS_WRITTEN)
    ax.set(xlim=(x.min() - 0.6, x.max() + 0.6), ylim=(-0.5, y.max() + 0.5))
    ax.set_axis_off()
    return ax


def _diagram(count: int, pairs: list[tuple[int, int]]) -> np.ndarray:
    """The (x, y) of each site: one row above its highest neighbour below, and near all of those."""
    below = successors((pair[::-1] for pair in pairs), count)
    places = np.zeros((count, 2))
    for site in range(count):
        places[site, 1] = max((places[low, 1] + 1 for low in below[site]), default=0)
    for row in np.unique(places[:, 1]):
        sites = np.flatnonzero(places[:, 1] == row)
        mean_x_below = [places[below[site], 0].mean() if below[site] else 0 for site in sites]
        places[sites[np.argsort(mean_x_below, kind="stable")], 0] = (
            np.arange(len(sites)) - len(sites) / 2
        )
    return places


def hypotheses(result: Comparison, *, ax: Any = None) -> Any:
    """A bar for each row's posterior probability, with its prior one and its Bayes factor."""
    if not isinstance(result, Comparison) or len(result.labels) > _MAX_PANELS:
        raise ValueError(f"result must come from oc.compare, with at most {_MAX_PANELS} rows.")
    labels = [shortened(label) for label in result.labels]
    rows, width = np.arange(len(labels)), 5 + 0.08 * max(map(len, labels))
    ax = ax or _new_axes(1, 1, (width, 1.3 + 0.4 * len(rows)))[0]
    colours = ["C0" if row < len(result.orders) else "0.6" for row in rows]
    ax.barh(rows, result.probabilities, color=colours, height=0.6)
    ax.plot(result.weights, rows, "|", color="black", markersize=14, label="prior weight")
    ax.set_yticks(rows, labels, **_AS_WRITTEN)
    ax.set(xlim=(0, 1), ylim=(len(rows) - 0.5, -0.5), xlabel="posterior probability")
    factors = ax.secondary_yaxis("right", ylabel="Bayes factor")
    factors.set_yticks(rows, [from_log(float(x), 3) for x in result.log_bayes_factors])
    ax.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    return ax


def estimates(study: Study, hypothesis: Order | str, level: float = 0.95, *, ax: Any = None) -> Any:
    """Each group's median and interval, with no constraint and under the hypothesis."""
    if not isinstance(study, Study):
        raise TypeError(f"study must come from oc.groups, and not be a {type(study).__name__}.")
    tables = study.summary(None, level), study.summary(hypothesis, level)
    rows = np.arange(len(study.names))
    ax = ax or _new_axes(1, 1, (6, min(1.3 + 0.45 * len(rows), 14)))[0]
    styles = (
        ("0.55", -0.13, "no constraint"),
        ("C0", 0.13, shortened(" ".join(str(hypothesis).split()))),
    )
    handles = []
    for table, (colour, offset, _) in zip(tables, styles, strict=True):
        ax.hlines(rows + offset, table.lower, table.upper, color=colour, linewidth=2)
        handles += ax.plot(table.median, rows + offset, "o", color=colour, markersize=5)
    ax.set_yticks(rows, list(map(shortened, study.names)), **_AS_WRITTEN)
    label = f"each group's {study.parameter}: posterior median and {100 * level:g}% interval"
    ax.set(xlabel=label, ylim=(len(rows) - 0.5, -0.5))
    place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
    legend = ax.legend(handles, ["", ""], frameon=False, **place)
    # Set afterwards, since Matplotlib would read a $ as mathematics and a leading _ as hidden.
    for text, (*_, words) in zip(legend.get_texts(), styles, strict=True):
        text.set(text=words, **_AS_WRITTEN)
    return ax


def ranks(components: Components, names: Sequence[str] | None = None, *, ax: Any = None) -> Any:
    """Each item's chance of each place, from components or from their `rank_probabilities`."""
    is_table = isinstance(components, np.ndarray | jax.Array)
    if not is_table:
        components = read_problem(components, False, shared_scale=True)
    if names is not None:
        names = _read_names(names, Labels() if is_table else components.labels)
    table = np.asarray(
        unmasked("The table", components) if is_table else rank_probabilities(components)
    )
    m = len(table)
    if table.shape != (m, m) or (names is not None and len(names) != m):
        raise ValueError("A plot shows one problem, with no batch axes and one name for each item.")
    ax = ax or _new_axes(1, 1, (min(2.5 + 0.5 * m, 10), min(1.5 + 0.4 * m, 8)))[0]
    image = ax.imshow(
        table[:, ::-1], cmap="Blues", vmin=0, aspect="auto", extent=(0.5, m + 0.5, m - 0.5, -0.5)
    )
    ax.figure.colorbar(image, ax=ax, label="probability")
    ax.set(xlabel="place (1 is the highest value)", ylabel="item")
    ax.locator_params(integer=True)
    if names is not None:
        ax.set_yticks(range(m), names, **_AS_WRITTEN)
    return ax


def skills(
    draws: ArrayLike, names: Sequence[Any], *, most: int = 30, axes: Sequence[Any] | None = None
) -> list[Any]:
    """The `most` highest skills, in posterior draws [..., m], and each one's chance of being best.

    Lines are central intervals of 50% and 90%. The chance is the share of draws in which it leads.
    """
    names = _read_names(names, Labels.along("draws", draws))
    x = np.asarray(unmasked("draws", draws), np.float64)
    if x.ndim < 2 or x.shape[-1] != len(names) or not x.size or not np.isfinite(x).all():
        raise ValueError(
            f"draws must be finite, with an axis of draws and a last one of {len(names)} named "
            f"items; its shape is {x.shape}."
        )
    x = x.reshape(-1, len(names))
    leads = x == x.max(1, keepdims=True)
    chances = (leads / leads.sum(1, keepdims=True)).mean(0)
    shown = np.argsort(-np.median(x, 0), kind="stable")[: whole_number("most", most, 1, _MAX_NODES)]
    low, first, median, third, high = np.quantile(
        x[:, shown], [0.05, 0.25, 0.5, 0.75, 0.95], axis=0
    )
    rows = np.arange(len(shown))
    left, right = _new_axes(2, 2, (3.6, 1 + 0.25 * len(rows))) if axes is None else np.ravel(axes)
    left.hlines(rows, low, high, linewidth=1)
    left.hlines(rows, first, third, linewidth=3)
    left.plot(median, rows, "o", color="black", markersize=4)
    left.set_yticks(rows, [names[i] for i in shown], **_AS_WRITTEN)
    left.set(xlabel="skill: median, 50% and 90% intervals", ylim=(len(rows) - 0.5, -0.5))
    bars = right.barh(rows, chances[shown], height=0.6)
    right.bar_label(bars, [f"{p:.0%}" * bool(p >= 0.005) for p in chances[shown]], padding=2)
    right.set(xlabel="chance of being best", xlim=(0, 1.12), ylim=left.get_ylim(), yticks=[])
    return [left, right]


def scores(result: BPCAResult, *, axes: Sequence[Any] | None = None) -> list[Any]:
    """The scores of a Bayesian PCA against the rank, with the ranks that they choose marked.

    The log-likelihood chooses none, and nor does a score that is higher for noise alone.
    """
    posterior = result.rank_posterior()
    curves = {
        "log-likelihood": (result.log_likelihood, None),
        "BIC": (result.bic, result._bic_rank),
        "Laplace": (result.laplace, result.rank),
        "posterior probability": (posterior, int(posterior.argmax()) + 1 if result.rank else None),
    }
    axes = _new_axes(4, 4, (2.8, 2.6)) if axes is None else list(np.ravel(axes))
    for ax, (name, (curve, best)) in zip(axes, curves.items(), strict=True):
        ax.plot(np.arange(1, len(curve) + 1), curve, marker=".")
        if best:
            ax.plot(best, curve[best - 1], "o", color="C3")
        ax.set(title=name if best is None else f"{name}: q = {best}", xlabel="q")
        ax.locator_params(axis="x", integer=True)
    return axes
