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


class Table(NamedTuple):
    """For each coordinate, a cdf whose level is linear between knots and beyond them."""

    knots: np.ndarray
    levels: np.ndarray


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

    # Tails heavier than the conditional's keep a chain from sticking; at a hard end there is none.
    left, right = (
        np.where(gap > inset, span / 8, inset) for gap in (start - floor, ceiling - start - span)
    )
    inner = (heights[1:] + heights[:-1]) / 2 + np.log(step)
    masses = np.vstack([heights[0] + np.log(left), inner, heights[-1] + np.log(right)])
    below, above = np.logaddexp.accumulate(masses), np.logaddexp.accumulate(masses[::-1])[::-1]
    half = below[-1] - np.log(2)
    levels = np.where(below[:-1] < above[1:], below[:-1] - half, half - above[1:])
    levels = np.maximum.accumulate(levels) + 1e-9 * np.arange(len(levels))[:, None]
    return Table(
        np.vstack([knots[0] - left, knots, knots[-1] + right]).T,
        np.vstack([levels[0] - 1, levels, levels[-1] + 1]).T,
    )
