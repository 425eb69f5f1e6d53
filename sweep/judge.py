"""The judge: nested integrals on a dense grid, in logs, with Romberg's extrapolation.

It shares neither code nor method with the library. It uses no cdf and no Gauss rule; it takes each
integrand as exponential between grid points, so nothing is ever negative; and it runs over all the
down-sets of an order. Every answer comes with its error, from comparing four grids.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .densities import Law, Points, box, distance, product

_NOTHING = -1e200
"""Stands for the log of zero."""
_FAR = 30 * 1.6 ** np.arange(1, 20)
_FIRST_KNOTS = np.concatenate([-_FAR[::-1], np.linspace(-30, 30, 41), _FAR])
_STRIDES = (8, 4, 2, 1)
_MOST_KNOTS = 12_000
_ROUNDS = 40
_GAP_PIECES = 32

Pairs = Sequence[tuple[int, int]]


class Estimate(NamedTuple):
    value: Any
    error: Any


class _Grid(NamedTuple):
    """Between two breaks u is a logit of x, and beyond the last one a log of the distance."""

    ends: np.ndarray
    segment: np.ndarray
    u: np.ndarray

    @property
    def widths(self) -> np.ndarray:
        return np.where(np.diff(self.segment) == 0, np.diff(self.u), 0)

    def points(self) -> tuple[Points, np.ndarray]:
        """Also log dx/du."""
        left, right, u = self.ends[self.segment], self.ends[self.segment + 1], self.u
        log_span, bend = np.log(right - left), np.logaddexp(0, u)
        from_left = np.where(right == np.inf, u, log_span - np.logaddexp(0, -u))
        from_right = np.where(left == -np.inf, -u, log_span - bend)
        x = np.where(from_left < from_right, left + np.exp(from_left), right - np.exp(from_right))
        log_speed = np.where(log_span < np.inf, from_left - bend, np.minimum(from_left, from_right))
        return Points(left, right, from_left, from_right, x), log_speed

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        segment = np.clip(np.searchsorted(self.ends, x) - 1, 0, len(self.ends) - 2)
        left, right = self.ends[segment], self.ends[segment + 1]
        above, below = (np.where(np.isinf(e), 0, np.log(abs(x - e))) for e in (left, right))
        return segment, np.clip(above - below, *_FIRST_KNOTS[[0, -1]])

    def through(self, x: np.ndarray) -> tuple["_Grid", np.ndarray]:
        """With knots at x too, and their numbers."""
        segment, u = self.locate(np.ravel(x))
        keys = np.append(self.segment, segment) + 1j * np.append(self.u, u)
        keys, numbers = np.unique(keys, return_inverse=True)
        grid = _Grid(self.ends, keys.real.astype(int), keys.imag)
        return grid, numbers[len(self.u) :].reshape(np.shape(x))

    def places(self, x: np.ndarray) -> np.ndarray:
        """The number of the knot below each x, plus its share of the way to the next."""
        segment, u = self.locate(x)
        for own in range(len(self.ends) - 1):
            knots, here = np.flatnonzero(self.segment == own), segment == own
            u[here] = np.interp(u[here], self.u[knots], knots)
        return u

    def split(self, pieces: np.ndarray | int) -> "_Grid":
        pieces = np.broadcast_to(pieces, len(self.u) - 1)
        cell = np.repeat(np.arange(len(pieces)), pieces)
        share = (np.arange(len(cell)) - (np.cumsum(pieces) - pieces)[cell]) / pieces[cell]
        u = np.append(self.u[cell] + share * self.widths[cell], self.u[-1])
        return _Grid(self.ends, np.append(self.segment[cell], self.segment[-1]), u)


def _log_areas(log_heights: np.ndarray, log_widths: np.ndarray) -> np.ndarray:
    fall = np.maximum(abs(np.diff(log_heights)), 1e-30)
    peak = np.maximum(log_heights[..., 1:], log_heights[..., :-1])
    return peak + np.log(-np.expm1(-fall) / fall) + log_widths


def _running(log_areas: np.ndarray) -> np.ndarray:
    return np.maximum(np.append(_NOTHING, np.logaddexp.accumulate(log_areas)), _NOTHING)


@functools.cache
def _steps(m: int, pairs: Pairs) -> list[tuple[int, int]]:
    """Each down-set as a bit mask, with each site that can join it; smaller sets come first."""
    below = [sum({1 << low for low, high in pairs if high == site}) for site in range(m)]
    steps, layer = [], {0}
    while layer:
        new = [(s, i) for s in layer for i in range(m) if not s >> i & 1 and not below[i] & ~s]
        steps, layer = steps + new, {s | 1 << i for s, i in new}
    return steps


def _sets_below(log_f: np.ndarray, log_widths: np.ndarray, pairs: Pairs) -> dict[int, np.ndarray]:
    """For each down-set, the log probability that it is in order and below each knot."""
    found = {0: np.zeros(log_f.shape[1])}
    log_widths = np.broadcast_to(log_widths, (len(log_f), log_f.shape[1] - 1))
    for members, site in _steps(len(log_f), pairs):
        term = _running(_log_areas(log_f[site] + found[members], log_widths[site]))
        grown = members | 1 << site
        found[grown] = np.logaddexp(found[grown], term) if grown in found else term
    return found


def _romberg(values: Sequence[Any]) -> Estimate:
    values = np.array(values)
    for power in range(1, len(values)):
        last = values[-1]
        values = values[1:] + (values[1:] - values[:-1]) / (4**power - 1)
    return Estimate(values[0], 4 * abs(values[0] - last))


def _quiet(method: Callable[..., Any]) -> Callable[..., Any]:
    return np.errstate(all="ignore")(method)


class Judge:
    """The law of sites with these densities, given that each pair (low, high) is in order."""

    @_quiet
    def __init__(self, laws: Sequence[Law], pairs: Pairs) -> None:
        self.laws, self.pairs = laws, tuple(pairs)
        marks = np.array([x for law in laws for x in law.marks])
        breaks = [x for law in laws for x in law.breaks if np.isfinite(x)]
        # Points are held as distances from a break, so a far one would round tiny laws away.
        breaks = breaks or [marks.min() - min(np.ptp(marks), 1)]
        ends = np.unique([-np.inf, *breaks, np.inf])
        segment = np.repeat(np.arange(len(ends) - 1), len(_FIRST_KNOTS))
        grid = _Grid(ends, segment, np.tile(_FIRST_KNOTS, len(ends) - 1)).through(marks)[0]
        self._is_resolved = False
        for _ in range(_ROUNDS):
            pieces = self._pieces(grid)
            self._is_resolved = pieces.max() == 1
            if self._is_resolved or pieces.sum() > _MOST_KNOTS:
                break
            grid = grid.split(pieces)
        self._grid = grid

    def _log_f(self, grid: _Grid) -> np.ndarray:
        at, log_speed = grid.points()
        return np.fmax([law.log_pdf(at) + log_speed for law in self.laws], _NOTHING)

    def _log_marginals(self, log_f: np.ndarray, log_widths: np.ndarray) -> np.ndarray:
        """Each site's density in u, times Z."""
        m = len(log_f)
        below = _sets_below(log_f, log_widths, self.pairs)
        above = _sets_below(log_f[:, ::-1], log_widths[::-1], tuple(p[::-1] for p in self.pairs))
        others = np.full(log_f.shape, -np.inf)
        for members, site in _steps(m, self.pairs):
            rest = (1 << m) - 1 - members - (1 << site)
            others[site] = np.logaddexp(others[site], below[members] + above[rest][::-1])
        return np.maximum(log_f + others, _NOTHING)

    def _pieces(self, grid: _Grid) -> np.ndarray:
        """Cut cells in which a marginal has weight, and it or its density is steep or bent."""
        widths, log_f = grid.widths, self._log_f(grid)
        log_p = self._log_marginals(log_f, np.log(widths))
        weight = np.maximum(log_p[:, 1:], log_p[:, :-1]) + np.log(widths)
        depth = weight.max(1, keepdims=True) - weight
        rise, own_rise = np.diff(log_p), np.diff(log_f)
        turn = np.nan_to_num(abs(np.diff(np.stack([rise, own_rise]) / widths)), posinf=0).max(0)
        turn = np.pad(turn, ((0, 0), (1, 1)))
        bend = np.sqrt(np.maximum(turn[:, 1:], turn[:, :-1]) * widths)
        need = np.maximum(np.maximum(abs(rise) / 1.5, abs(own_rise) / 4), 2 * bend)
        need = np.where((depth < 28) & (weight > _NOTHING / 2), need * np.exp(-depth / 8), 0)
        return np.clip(np.ceil(need.max(0)), 1, 4).astype(int)

    @_quiet
    def _extrapolate(self, grid: _Grid, measure: Callable[..., Any]) -> Estimate:
        """`measure(log_f, log_widths, x, pieces)` on the grid, with each cell in 1 to 8 pieces."""
        fine = grid.split(_STRIDES[0])
        log_f, x, log_widths = self._log_f(fine), fine.points()[0].x, np.log(grid.widths)
        values = []
        for stride in _STRIDES:
            pieces = _STRIDES[0] // stride
            own_widths = np.repeat(log_widths - np.log(pieces), pieces)
            values.append(measure(log_f[:, ::stride], own_widths, x[::stride], pieces))
        value, error = _romberg(values)
        return Estimate(value, error if self._is_resolved else error + np.inf)

    def _log_total(self, log_f: np.ndarray, log_widths: np.ndarray, *_: Any) -> float:
        return _sets_below(log_f, log_widths, self.pairs)[(1 << len(log_f)) - 1][-1]

    @functools.cached_property
    def log_z(self) -> Estimate:
        # A lone law's total normalises a truncation, whose error no later estimate would hold.
        grid = self._grid.split(4) if len(self.laws) == 1 else self._grid
        found = self._extrapolate(grid, self._log_total)
        return Estimate(-np.inf, 0.0) if found.value < _NOTHING / 100 else found

    def _cdfs(self, log_f: np.ndarray, log_widths: np.ndarray) -> np.ndarray:
        areas = _log_areas(self._log_marginals(log_f, log_widths), log_widths)
        sums = np.array([_running(row) for row in areas])
        return np.exp(sums - sums[:, -1:])

    @_quiet
    def quantiles(self, shares: Sequence[float]) -> np.ndarray:
        """Rough ones, [shares, sites]."""
        grid = self._grid.split(4)
        cdfs = self._cdfs(self._log_f(grid), np.log(grid.widths))
        return grid.points()[0].x[np.array([np.searchsorted(row, shares) for row in cdfs]).T]

    @_quiet
    def cdf(self, x: np.ndarray) -> Estimate:
        """Each site's, at its column of x."""
        grid, knots = self._grid.through(x)
        sites = np.arange(len(self.laws))
        return self._extrapolate(grid, lambda f, w, _, k: self._cdfs(f, w)[sites, k * knots])

    @_quiet
    def pdf(self, x: np.ndarray) -> Estimate:
        grid, knots = self._grid.through(x)
        sites, log_speed = np.arange(len(self.laws)), grid.points()[1][knots]

        def measure(log_f: np.ndarray, log_widths: np.ndarray, _: Any, pieces: int) -> np.ndarray:
            log_p = self._log_marginals(log_f, log_widths)[sites, pieces * knots]
            return np.exp(log_p - self._log_total(log_f, log_widths) - log_speed)

        return self._extrapolate(grid, measure)

    @_quiet
    def joint_cdf(self, corners: np.ndarray) -> Estimate:
        """The probability that all sites lie below a row of `corners`."""
        grid, knots = self._grid.through(corners)

        def measure(log_f: np.ndarray, log_widths: np.ndarray, _: Any, pieces: int) -> np.ndarray:
            allowed = np.arange(len(log_widths)) < pieces * knots[..., None]
            parts = [self._log_total(log_f, np.where(a, log_widths, -np.inf)) for a in allowed]
            return np.exp(np.array(parts) - self._log_total(log_f, log_widths))

        return self._extrapolate(grid, measure)

    @_quiet
    def gaps(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Bounds on the rescaled gaps of draws that lie between `low` and `high`.

        Going up the line, the sites still to come have a chance A(x) of being in order above x. So
        the gap from one value to the next, as the fall in log A, is a unit exponential variable
        that is independent of all below it. The shape is [2 grids, least or most, draws, m - 1].
        """
        m, fine = len(self.laws), self._grid.split(_GAP_PIECES)
        ranked = np.argsort(low, axis=1, kind="stable")
        low, high = (np.take_along_axis(x, ranked, 1) for x in (low, high))
        to_come = np.cumsum(1 << ranked[:, :0:-1].astype(np.uint64), axis=1)[:, ::-1]
        log_f, places = self._log_f(fine), self._grid.places(np.stack([low, high]))

        def on_grid(pieces: int) -> np.ndarray:
            above = _sets_below(
                log_f[:, :: -(_GAP_PIECES // pieces)],
                np.repeat(np.log(self._grid.widths / pieces), pieces)[::-1],
                tuple(pair[::-1] for pair in self.pairs),
            )
            sets = sorted(above)
            table = np.array([above[s][::-1] for s in sets])
            row = np.searchsorted(np.array(sets, np.uint64), to_come)

            def log_a(place: np.ndarray) -> np.ndarray:
                knot = np.minimum((pieces * place).astype(int), table.shape[1] - 2)
                share = pieces * place - knot
                return (1 - share) * table[row, knot] + share * table[row, knot + 1]

            return log_a(places[::-1, :, : m - 1]) - log_a(places[:, :, 1:])

        # Of two values that rounding could swap, either might be the one still to come.
        unknown = np.array([0, np.inf])[:, None, None]
        found = on_grid(_GAP_PIECES), on_grid(_GAP_PIECES // 2)
        return np.where(high[:, :-1] < low[:, 1:], found, unknown)

    def with_factor(self, site: int, factor: Law) -> "Judge":
        """The judge of the same order, with one site's density multiplied by `factor`."""
        laws = list(self.laws)
        laws[site] = product([laws[site], factor])
        return Judge(laws, self.pairs)

    def log_partial_moments(self, centres: np.ndarray, power: int) -> Estimate:
        """log E |x - centre|^power over the x above and below each site's centre, [2, sites].

        Each has a grid of its own, since it may come from where the law has no weight.
        """

        def one(site: int, side: int) -> Estimate:
            return self.with_factor(site, distance(centres[site], side, power)).log_z

        found = np.array([[one(site, side) for site in range(len(centres))] for side in (1, -1)])
        return Estimate(found[..., 0] - self.log_z.value, found[..., 1] + self.log_z.error)

    def mean(self, function: Callable[[np.ndarray], np.ndarray]) -> Estimate:
        """Each site's mean of a bounded function, which gives a row for each site, or one."""

        def measure(log_f: np.ndarray, log_widths: np.ndarray, x: np.ndarray, _: int) -> np.ndarray:
            log_p, widths = self._log_marginals(log_f, log_widths), np.exp(log_widths)
            weights = np.exp(log_p - log_p.max(1, keepdims=True))
            weights *= np.append(widths, 0) + np.append(0, widths)
            return np.where(weights > 0, weights * function(x), 0).sum(1) / weights.sum(1)

        return self._extrapolate(self._grid.split(2), measure)


def truncated(law: Law, low: float, high: float) -> Law:
    log_mass = Judge([product([law, box(low, high)])], []).log_z.value
    return product([law, box(low, high, -log_mass)])
