"""One exact draw of a chain of log-concave components in microseconds, for a Gibbs step.

This is the direct sampler with each log density replaced by its tangents, one to a cell, and one
more rejection to make up for that. It is exact on any cells, so the search for them is skipped:
they are laid around the draws of an earlier, similar law.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._compiling import cached_njit

_TRIES, _ROUNDS = 8, 128
_OUTSKIRTS = 2.0 ** np.arange(-2, 4)
"""More edges past the draws, in units of their range, so that the last tangent falls outwards."""

_compiled = cached_njit(error_model="numpy")


class TangentCells(NamedTuple):
    """Each site's own cells, in each of which one tangent bounds its log density."""

    edges: np.ndarray
    """[m, cells + 1]"""
    touch: np.ndarray
    """[m, cells]: where the tangents touch."""
    last_allowed: np.ndarray
    """[m, cells]: the previous site's last cell that starts below the end of this one."""


def cells_around(draws: np.ndarray) -> TangentCells:
    """Cells for the law of these increasing draws [n, m], evenly spaced in its normal scores."""
    n, m = draws.shape
    # A logistic stands in for the normal cdf; only speed depends on it.
    ranks = (n - 1) / (1 + np.exp(-1.7 * np.linspace(-3.5, 3.5, 16 + m)))
    inner = np.array([np.interp(ranks, np.arange(n), column) for column in np.sort(draws.T)])
    # A common lattice aligns neighbours' edges, which halves the rejections.
    middle = inner[:, inner.shape[1] // 2, None]
    overlap = np.median(((inner[:, 0] <= middle) & (middle <= inner[:, -1])).sum(1))
    lattice = np.sort(inner.ravel())[:: max(round(overlap), 1)]
    inner = lattice[np.minimum(np.searchsorted(lattice, inner), len(lattice) - 1)]
    beyond = np.ptp(draws, axis=0)[:, None] * _OUTSKIRTS
    finite = np.hstack([inner[:, :1] - beyond[:, ::-1], inner, inner[:, -1:] + beyond])
    edges = np.pad(finite, ((0, 0), (1, 1)), constant_values=((0, 0), (-np.inf, np.inf)))
    # In a wide outer cell, only the tangent at its inner edge stays close to a steep tail.
    outer = len(_OUTSKIRTS) + 1
    touch = np.hstack([finite[:, :outer], (inner[:, 1:] + inner[:, :-1]) / 2, finite[:, -outer:]])
    allowed = [np.searchsorted(edges[i - 1, :-1], edges[i, 1:]) - 1 for i in range(m)]
    return TangentCells(edges, touch, np.array(allowed))


@_compiled
def _forward(edges: Any, touch: Any, last_allowed: Any, heights: Any, slopes: Any) -> Any:
    """The log weight of all allowed sequences for the sites up to i that end in or below a cell."""
    cumulative = np.empty(touch.shape)
    for i in range(len(touch)):
        scale, total = -np.inf, 0.0
        for k in range(touch.shape[1]):
            a, b, slope = edges[i, k], edges[i, k + 1], slopes[i, k]
            below = cumulative[i - 1, last_allowed[i, k]] if i else 0.0
            if a < b and below != -np.inf:
                peak = below + heights[i, k] + slope * ((b if slope > 0 else a) - touch[i, k])
                width = -np.expm1(-abs(slope) * (b - a)) / abs(slope) if slope else b - a
                if peak > scale:
                    scale, total = peak, total * np.exp(scale - peak) + width
                else:
                    total += width * np.exp(peak - scale)
            cumulative[i, k] = scale + np.log(total)
    return cumulative


@_compiled
def _propose(
    edges: Any, touch: Any, last_allowed: Any, heights: Any, slopes: Any, cumulative: Any,
    uniforms: Any, y: Any,
) -> float:  # fmt: skip
    """Write the first ordered proposal into y, and give its envelope's height; NaN if none is."""
    for u in uniforms:
        last, above, height = touch.shape[1] - 1, np.inf, 0.0
        for i in range(len(touch) - 1, -1, -1):
            target, k, end = cumulative[i, last] + np.log1p(-u[i, 0]), 0, last
            while k < end:
                middle = (k + end) // 2
                k, end = (middle + 1, end) if cumulative[i, middle] < target else (k, middle)
            a, b, slope = edges[i, k], edges[i, k + 1], slopes[i, k]
            y[i] = a + u[i, 1] * (b - a)
            if slope:
                fall = np.log1p(u[i, 1] * np.expm1(-abs(slope) * (b - a)))
                y[i] = (b if slope > 0 else a) + fall / slope
            if not y[i] < above:
                break
            last, above = last_allowed[i, k], y[i]
            height += heights[i, k] + slope * (y[i] - touch[i, k])
        else:
            return height
    return np.nan


def draw(
    cells: TangentCells,
    log_density: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    ends: list[np.ndarray],
    rng: np.random.Generator,
) -> np.ndarray | None:
    """One increasing draw, or None if the cells do not suit the density.

    `log_density` gives heights and slopes at points [m, n]. `ends` is empty, or truncates it.
    """
    if ends:
        cells = cells._replace(edges=np.clip(cells.edges, *ends))
    table = (*cells, *log_density(cells.touch))
    cumulative, y = _forward(*table), np.empty(len(cells.touch))
    if not np.isfinite(cumulative[-1, -1]):
        return None
    for _ in range(_ROUNDS):
        height = _propose(*table, cumulative, rng.random((_TRIES, len(y), 2)), y)
        if height == height and height - log_density(y[:, None])[0].sum() < rng.exponential():
            return y
    return None
