"""A close stand-in for any separable conditional, from its gradient on a grid.

The grid is on the real line, reached by one rising map for all coordinates, which keeps the order.
"""

from typing import NamedTuple

import numpy as np

from ._conditional import Conditional

_PROBES = 33
_KNOTS_A_PROBE = 8
_STEEPEST = 1e3
"""The most that a log density may change between probes; more only loses digits."""
_DEEPEST = 500.0
"""The most that a log density may lie below its peak, so that its tails stay above zero."""
_TAIL = 2.0 ** np.arange(1, 61)[:, None]
"""Each tail's knots double their distance, and its density falls as the cube of that."""


class Table(NamedTuple):
    """The arguments of `oc.Tabulated`, with a row for each coordinate."""

    grid: np.ndarray
    density: np.ndarray


def window_around(y: np.ndarray) -> np.ndarray:
    """The ends [2, m] of a grid that generously covers states y of shape [n, m]."""
    low, high = y.min(0), y.max(0)
    margin = np.maximum((high - low) / 4, 1e-9 * (1 + np.abs(low)))
    return np.stack([low - margin, high + margin])


def tabulate(conditional: Conditional, window: np.ndarray) -> Table:
    line = conditional.line
    floor, ceiling = line.to_real(conditional.low), line.to_real(conditional.high)
    span = np.minimum(window[1] - window[0], ceiling - floor)
    start = np.clip(window[0], floor, ceiling - span)
    inset = 1e-9 * span
    probes = np.linspace(start + inset, start + span - inset, _PROBES)
    x, log_speed = line.from_real(probes)
    slopes = np.array([conditional.gradient(row) for row in x]) * np.exp(log_speed)
    limit = _STEEPEST * _PROBES / span
    inward = np.sign(_PROBES / 2 - np.arange(_PROBES))[:, None] * limit
    slopes = np.clip(np.where(np.isfinite(slopes), slopes, inward), -limit, limit)

    share = np.arange(_KNOTS_A_PROBE)[:, None] / _KNOTS_A_PROBE
    fine = (slopes[:-1, None] * (1 - share) + slopes[1:, None] * share).reshape(-1, len(span))
    fine = np.vstack([fine, slopes[-1:]])
    knots = np.linspace(start, start + span, len(fine))
    step = knots[1] - knots[0]
    heights = np.vstack([np.zeros_like(span), np.cumsum((fine[1:] + fine[:-1]) / 2 * step, axis=0)])
    heights += line.from_real(knots)[1]

    depths = heights.max(0) - heights
    # Where the order holds a coordinate far from its peak, flatten all alike: that keeps their
    # joint mode, which a floor under one of them would move.
    depths /= max(1, depths[len(depths) // 2].max() / (0.4 * _DEEPEST))
    density = np.exp(-np.minimum(depths, _DEEPEST))

    # Tails heavier than the conditional's keep a chain from sticking; a hard end has little.
    least = np.maximum(inset, 4 * np.spacing(np.abs(knots).max(0)))
    left, right = (
        np.clip(gap, least, span / 8) * (_TAIL - 1)
        for gap in (start - floor, ceiling - start - span)
    )
    return Table(
        np.vstack([knots[0] - left[::-1], knots, knots[-1] + right]).T,
        np.vstack([density[0] / _TAIL[::-1] ** 3, density, density[-1] / _TAIL**3]).T,
    )
