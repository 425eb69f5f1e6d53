"""A close stand-in for any separable conditional, from its gradient on a grid.

The grid is on the real line, reached by one rising map for all coordinates, which keeps the order.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import maximum_filter1d

from ..conditional import Conditional

_PROBES = 33
_KNOTS = 257
"""Every table has this many, so that all share their compiled programs."""
_WIDE_REACH = 1000
_WINDOW_ROUNDS = 30
_STEEPEST = 1e3
"""The most that a log density may change between probes; more only loses digits."""
_DEEPEST = 500.0
"""The most that a log density may lie below its peak, so that its tails stay above zero."""
_TAIL = 2.0 ** np.arange(1, 61)[:, None]
"""Each tail's knots double their distance, and its density falls as the cube of that."""


DensityTable = tuple[np.ndarray, np.ndarray]
"""The arguments of `oc.Tabulated`. To unpickle a class of ours, the server would import PyMC."""


def _centre_and_scale(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The median, and the scale of the steeper side: the other may be a heavy tail or a mode."""
    low, centre, high = np.quantile(y, [0.1, 0.5, 0.9], axis=0)
    return centre, np.maximum(np.minimum(centre - low, high - centre), 1e-9 * (1 + np.abs(centre)))


def _sinh_spaced(low: Any, high: Any, centre: Any, scale: Any, count: int) -> np.ndarray:
    """Points whose spacing grows with their distance from the centre."""
    ends = np.arcsinh((np.stack([low, high]) - centre) / scale)
    return centre + scale * np.sinh(np.linspace(ends[0], ends[1], count))


def window_around(y: np.ndarray) -> np.ndarray:
    """Probes [33, m] that generously cover states y [n, m]; a third of them follow the states."""
    centre, scale = _centre_and_scale(y)
    low, high = y.min(0), y.max(0)
    low, high = low - (centre - low) / 2 - scale, high + (high - centre) / 2 + scale
    points = np.vstack([y, _sinh_spaced(low, high, centre, scale, 2 * len(y))])
    return np.quantile(points, np.linspace(0, 1, _PROBES), axis=0)


def _wide_window_around(y: np.ndarray, conditional: Conditional) -> np.ndarray:
    """Many more probes, far past the states y, in search of other modes."""
    line, (centre, scale) = conditional.line, _centre_and_scale(y)
    reach = _WIDE_REACH * scale
    if np.isfinite([line.low, line.high]).any():
        reach = np.minimum(reach, 20)  # These are logs.
    low = np.maximum(centre - reach, line.to_real(conditional.low))
    high = np.minimum(centre + reach, line.to_real(conditional.high))
    return _sinh_spaced(low, high, centre, scale, 4 * _KNOTS - 3)


def _refined(values: np.ndarray, times: int) -> np.ndarray:
    share = np.arange(times)[:, None] / times
    between = values[:-1, None] * (1 - share) + values[1:, None] * share
    return np.vstack([between.reshape(-1, values.shape[1]), values[-1:]])


def tabulate(conditional: Conditional, window: np.ndarray) -> DensityTable:
    """The coordinates' densities on the real line, from the gradient at the window's probes."""
    line = conditional.line
    floor, ceiling = line.to_real(conditional.low), line.to_real(conditional.high)
    span = np.minimum(window[-1] - window[0], ceiling - floor)
    start = np.clip(window[0], floor, ceiling - span)
    probes = start + (window - window[0]) * (span / (window[-1] - window[0]))
    spacing = np.gradient(probes, axis=0)
    inset = 1e-7 * spacing[[0, -1]]
    x, log_speed = line.from_real(np.clip(probes, probes[0] + inset[0], probes[-1] - inset[1]))
    slopes = np.array([conditional.gradient(row) for row in x]) * np.exp(log_speed)
    limit = _STEEPEST / spacing
    inward = np.sign(len(probes) / 2 - np.arange(len(probes)))[:, None] * limit
    slopes = np.clip(np.where(np.isfinite(slopes), slopes, inward), -limit, limit)

    times = max((_KNOTS - 1) // (len(probes) - 1), 1)
    knots, slopes = _refined(probes, times), _refined(slopes, times)
    heights = cumulative_trapezoid(slopes, knots, axis=0, initial=0) + line.from_real(knots)[1]
    if (stride := (len(knots) - 1) // (_KNOTS - 1)) > 1:
        knots, heights = knots[::stride], maximum_filter1d(heights, stride, axis=0)[::stride]

    depths = heights.max(0) - heights
    # Where the order holds a coordinate far from its peak, flatten all alike: that keeps their
    # joint mode, which a floor under one of them would move.
    depths /= max(1, depths[len(depths) // 2].max() / (0.4 * _DEEPEST))
    density = np.exp(-np.minimum(depths, _DEEPEST))

    # Tails heavier than the conditional's keep a chain from sticking; a hard end has little.
    least = np.maximum(inset.max(0), 4 * np.spacing(np.abs(knots).max(0)))
    left, right = (
        np.clip(gap, least, span / 8) * (_TAIL - 1)
        for gap in (start - floor, ceiling - start - span)
    )
    return (
        np.vstack([knots[0] - left[::-1], knots, knots[-1] + right]).T,
        np.vstack([density[0] / _TAIL[::-1] ** 3, density, density[-1] / _TAIL**3]).T,
    )


def explore(
    now: Conditional, window: np.ndarray, draw: Callable[[DensityTable], np.ndarray]
) -> np.ndarray:
    """States that show where the conditional lies: near the window, and at any rival mode."""

    def converged(draws: np.ndarray) -> np.ndarray:
        for _ in range(_WINDOW_ROUNDS):
            old = np.quantile(draws, [0.05, 0.95], axis=0)
            draws = draw(tabulate(now, window_around(draws)))
            change = np.quantile(draws, [0.05, 0.95], axis=0) - old
            if np.all(np.abs(change) < 0.25 * (old[1] - old[0])):
                break
        return draws

    def height(draws: np.ndarray) -> float:
        x, log_speed = now.line.from_real(draws[:20])
        return np.fmax.reduce(list(map(now.logp, x)) + log_speed.sum(1), initial=-np.inf)

    near = converged(draw(tabulate(now, window)))
    wide = draw(tabulate(now, _wide_window_around(near, now)))
    low, high = window_around(near)[[0, -1]]
    if np.mean(((wide < low) | (wide > high)).any(1)) < 0.005:
        return near
    # The wide window is coarse, so the model's own logp decides.
    far = converged(wide)
    return np.vstack([near, far]) if height(far) > height(near) - 10 else near


def log_ratio(table: DensityTable, y: np.ndarray, other: np.ndarray) -> float:
    """The log of the density at y over that at `other`, without the cost of a call to JAX."""
    rows = zip(np.stack([y, other], axis=1), *table, strict=True)
    heights = np.log([np.interp(*row, left=0, right=0) for row in rows])
    return float(np.sum(heights[:, 0] - heights[:, 1]))
