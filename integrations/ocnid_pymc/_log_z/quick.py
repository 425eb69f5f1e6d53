"""The library's quick rule for log Z in Numba, since a call to JAX costs more than all its sums."""

from typing import Any

import numpy as np

from ocnid_jax._integration import Rule

from .mesh import compiled, masses_and_scores, panel_edges
from .steps import steps_in

_TOLERANCE = 1e-6
_GRADIENT_TOLERANCE = 1e-4
_CONVERGED = 3e-5
"""The most that the rules may differ on where a coordinate lies. Unlike the difference of their
values, that is a sum of magnitudes, and cannot vanish by chance."""
_LEAST_LOG_Z = -550.0
"""Below it, products that matter could underflow."""

_MOST_VALUES = 2**22
"""The most values that the functions G may have, on all nodes together."""
_FINE, _COARSE = (np.vstack(Rule.of(order)) for order in (12, 8))
"""A row of nodes, one of weights, then the matrix of partial integrals."""


@compiled
def _forward_backward(steps: Any, masses: Any, rule: Any) -> tuple[float, Any]:
    """log Z, and its derivative in the log of each mass [site, node]."""
    weights, partial, shares = rule[1], rule[2:], np.zeros(masses.shape)
    n, size, slots = len(weights), masses.shape[1], steps[-1, 3] + 1
    panels, matrix = size // n, partial.T.copy()
    g, by_g, work = np.zeros((slots, size)), np.zeros((slots, size)), np.zeros((2, size))
    totals, is_root, f, above = np.zeros(slots), np.ones(slots), work[0], work[1]
    for k in range(size):
        g[0, k] = 1
    for step in range(len(steps)):
        site, left, right, target = steps[step]
        is_root[left] = is_root[right] = total = 0.0
        if site < 0:
            for k in range(size):
                g[target, k] = g[left, k] * g[right, k]
            continue
        for k in range(size):
            f[k] = masses[site, k] * g[left, k] * g[right, k]
        for panel in range(panels):
            here, gain = g[target, panel * n : (panel + 1) * n], 0.0
            for j in range(n):
                value = f[panel * n + j]
                gain += weights[j] * value
                for i in range(n):
                    here[i] += matrix[j, i] * value
            for i in range(n):
                here[i] += total
            total += gain
        totals[target] += total
    for step in range(len(steps) - 1, -1, -1):
        site, left, right, target = steps[step]
        if site < 0:
            for k in range(size):
                above[k] = by_g[target, k]
        else:
            later = 1 / totals[target] if is_root[target] else 0.0
            for panel in range(panels - 1, -1, -1):
                here, gain = above[panel * n : (panel + 1) * n], 0.0
                for j in range(n):
                    here[j] = weights[j] * later
                for i in range(n):
                    value = by_g[target, panel * n + i]
                    gain += value
                    for j in range(n):
                        here[j] += partial[i, j] * value
                later += gain
            for k in range(size):
                above[k] *= masses[site, k]
                shares[site, k] += above[k] * g[left, k] * g[right, k]
        for part, other in ((left, right), (right, left)):
            for k in range(size if part else 0):
                by_g[part, k] += above[k] * g[other, k]
    log_z = 0.0
    for slot in range(slots):
        log_z += np.log(totals[slot]) if is_root[slot] else 0.0
    return log_z, shares


@compiled
def _reversed_if(values: Any, is_reversed: bool) -> Any:
    return values[:, ::-1].copy() if is_reversed else values


@compiled
def _slope(shares: Any, scores: Any) -> tuple[float, float]:
    """One site's gradient in one parameter, and the sum of its terms' sizes."""
    slope = size = 0.0
    for k in range(len(shares)):
        slope += shares[k] * scores[k]
        size += abs(shares[k] * scores[k])
    return slope, size


@compiled
def _tail_share(edges: Any, shares: Any) -> float:
    """The share of Z past the mesh, at most: the ordered density at its ends, times its span."""
    found = 0.0
    for site in range(len(shares)):
        found += abs(shares[site, 0] / (edges[1] - edges[0]))
        found += abs(shares[site, -1] / (edges[-1] - edges[-2]))
    return found * abs(edges[-1] - edges[0]) / _FINE[1, 0]


@compiled
def _disagreement(shares: Any, rough_shares: Any) -> float:
    """The largest sum, over the panels, of the differences in a site's probability of each."""
    n, k, worst = _FINE.shape[1], _COARSE.shape[1], 0.0
    for site in range(len(shares)):
        total = 0.0
        for panel in range(shares.shape[1] // n):
            difference = 0.0
            for j in range(n):
                difference += shares[site, panel * n + j]
            for j in range(k):
                difference -= rough_shares[site, panel * k + j]
            total += abs(difference)
        worst = max(worst, total)
    return worst


@compiled
def _checked(
    steps: Any, is_reversed: bool, rows: Any, edges: Any, fine: Any, coarse: Any, gradient: Any
) -> float:
    """log Z, or NaN unless the coarser rule confirms it and the gradient."""
    value, shares = _forward_backward(steps, _reversed_if(fine[0], is_reversed), _FINE)
    rough, rough_shares = _forward_backward(steps, _reversed_if(coarse[0], is_reversed), _COARSE)
    shares = _reversed_if(shares, is_reversed)
    rough_shares = _reversed_if(rough_shares, is_reversed)
    allowed = _TOLERANCE * min(max(abs(value), 1), 10)
    is_good = abs(value - rough) + _tail_share(edges, shares) + fine[2] <= allowed
    is_good &= _disagreement(shares, rough_shares) + coarse[2] <= _CONVERGED
    for number, row in enumerate(rows):
        for site in range(len(shares)):
            gradient[row, site], size = _slope(shares[site], fine[1][number, site])
            rough, _ = _slope(rough_shares[site], coarse[1][number, site])
            is_good &= abs(gradient[row, site] - rough) <= _GRADIENT_TOLERANCE * size
    return value if is_good and value > _LEAST_LOG_Z else np.nan


@compiled
def estimate(
    codes: Any, is_encoded: bool, rows: Any, table: Any, orders: Any, present: Any, log_z: Any,
    gradient: Any,
) -> None:  # fmt: skip
    """Fill in `log_z` and `gradient` where the first is NaN, if some mesh is accurate.

    `table`, `orders` and `present` may each have one row for all problems.
    """
    m, fine_rule, coarse_rule = len(codes), _FINE.copy(), _COARSE.copy()
    longest = orders[:, m + 1].max() if is_encoded else m
    for attempt in range(5):
        panels = max(m + 2, 8) * (1, 2, 4, 16, 64)[attempt]
        if panels * 12 * max(m, longest) > _MOST_VALUES:
            return
        for own in range(len(table)):
            first, last = (own, own + 1) if len(table) > 1 else (0, len(log_z))
            if not np.isnan(log_z[first:last].sum()):
                continue
            edges = panel_edges(codes, table[own], panels, attempt > 1)
            if not len(edges):
                continue
            fine = masses_and_scores(codes, table[own], rows, edges, fine_rule)
            coarse = masses_and_scores(codes, table[own], rows, edges, coarse_rule)
            for k in range(first, last):
                if np.isnan(log_z[k]):
                    order, there = orders[k % len(orders)], present[k % len(present)]
                    steps, is_reversed = steps_in(order, is_encoded, there, m)
                    log_z[k] = -np.inf
                    if len(steps):
                        log_z[k] = _checked(
                            steps, is_reversed, rows, edges, fine, coarse, gradient[k]
                        )
