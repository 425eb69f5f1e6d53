"""The library's quick rule for log Z in Numba, since a call to JAX costs more than all its sums.

An order is given as *terms*, the rows of an integer table: a site, the row of G that the term adds
to, then the rows of its parts, padded with -1. G_row(y) = Σ ∫^y f_site ∏ G_part, and Z is the
product of the totals of the rows that are part of nothing.
"""

from typing import Any

import numpy as np

from ocnid_jax._integration import Rule

from .mesh import compiled, lay_edges, weigh

_TOLERANCE = 1e-6
_GRADIENT_TOLERANCE = 1e-4
_CONVERGED = 3e-5
"""The most that the rules may differ on where a coordinate lies. Unlike the difference of their
values, that is a sum of magnitudes, and cannot vanish by chance."""
_LEAST_LOG_Z = -550.0
"""Below it, products that matter could underflow."""

_MOST_VALUES = 2**22
"""Of the functions G, on all nodes."""
_FINE, _COARSE = (np.vstack(Rule.of(order)) for order in (12, 8))
"""A row of nodes, one of weights, then the matrix of partial integrals."""


@compiled
def _integrand(terms: Any, term: int, masses: Any, g: Any, left_out: int, out: Any) -> None:
    for k in range(len(out)):
        out[k] = masses[terms[term, 0], k]
    for part in terms[term, 2:]:
        if part < 0:
            break
        if part != left_out:
            for k in range(len(out)):
                out[k] *= g[part, k]


@compiled
def _nested(terms: Any, masses: Any, rule: Any) -> tuple[float, Any]:
    """log Z, and its derivative in the log of each mass [site, node]."""
    weights, partial, shares = rule[1], rule[2:], np.zeros(masses.shape)
    n, size, rows = len(weights), masses.shape[1], terms[-1, 1] + 1
    panels, matrix = size // n, partial.T.copy()
    g, sway, work = np.zeros((rows, size)), np.zeros((rows, size)), np.zeros((2, size))
    totals, is_root, f, above = np.zeros(rows), np.ones(rows), work[0], work[1]
    for term in range(len(terms)):
        _integrand(terms, term, masses, g, -1, f)
        row, total = terms[term, 1], 0.0
        for panel in range(panels):
            here, gain = g[row, panel * n : (panel + 1) * n], 0.0
            for j in range(n):
                value = f[panel * n + j]
                gain += weights[j] * value
                for i in range(n):
                    here[i] += matrix[j, i] * value
            for i in range(n):
                here[i] += total
            total += gain
        totals[row] += total
    for term in range(len(terms) - 1, -1, -1):
        row = terms[term, 1]
        later = 1 / totals[row] if is_root[row] else 0.0
        for panel in range(panels - 1, -1, -1):
            here, gain = above[panel * n : (panel + 1) * n], 0.0
            for j in range(n):
                here[j] = weights[j] * later
            for i in range(n):
                value = sway[row, panel * n + i]
                gain += value
                for j in range(n):
                    here[j] += partial[i, j] * value
            later += gain
        _integrand(terms, term, masses, g, -1, f)
        for k in range(size):
            shares[terms[term, 0], k] += above[k] * f[k]
        for part in terms[term, 2:]:
            if part < 0:
                break
            is_root[part] = 0
            _integrand(terms, term, masses, g, part, f)
            for k in range(size):
                sway[part, k] += above[k] * f[k]
    log_z = 0.0
    for row in range(rows):
        log_z += np.log(totals[row]) if is_root[row] else 0.0
    return log_z, shares


@compiled
def _slope(shares: Any, scores: Any) -> tuple[float, float]:
    """One site's gradient in one parameter, and the sum of its terms' sizes."""
    slope = size = 0.0
    for k in range(len(shares)):
        slope += shares[k] * scores[k]
        size += abs(shares[k] * scores[k])
    return slope, size


@compiled
def _cut_off(edges: Any, shares: Any) -> float:
    """The share of Z past the mesh, at most: the ordered density at its ends, times its span."""
    found = 0.0
    for site in range(len(shares)):
        found += abs(shares[site, 0] / (edges[1] - edges[0]))
        found += abs(shares[site, -1] / (edges[-1] - edges[-2]))
    return found * abs(edges[-1] - edges[0]) / _FINE[1, 0]


@compiled
def _apart(shares: Any, rough_shares: Any) -> float:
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
def _terms_of(ranking: Any, present: Any, m: int) -> Any:
    """Unseen items are the parts of the lowest placed one. A mistake gives no terms."""
    terms, named = np.full((m, m + 2), -1), np.zeros(m, np.bool_)
    placed = count = 0
    for place, item in enumerate(ranking):
        if item == -1:
            continue
        if place > placed or not 0 <= item < m or named[item] or not present[item % len(present)]:
            return terms[:0]
        named[item], placed = True, placed + 1
    for item in range(m):
        if (present[item % len(present)] or not placed) and not named[item]:
            terms[count, 0], terms[count, 1], count = item, count, count + 1
    for place in range(placed - 1, -1, -1):
        terms[count, 0], terms[count, 1] = ranking[place], count
        for column, part in enumerate(range(0 if place == placed - 1 else count - 1, count)):
            terms[count, 2 + column] = part
        count += 1
    return terms[:count]


@compiled
def _checked(terms: Any, rows: Any, edges: Any, fine: Any, coarse: Any, gradient: Any) -> float:
    """log Z, or NaN unless the coarser rule confirms it and the gradient."""
    value, shares = _nested(terms, fine[0], _FINE)
    rough, rough_shares = _nested(terms, coarse[0], _COARSE)
    allowed = _TOLERANCE * min(max(abs(value), 1), 10)
    is_good = abs(value - rough) + _cut_off(edges, shares) + fine[2] <= allowed
    is_good &= _apart(shares, rough_shares) + coarse[2] <= _CONVERGED
    for number, row in enumerate(rows):
        for site in range(len(shares)):
            gradient[row, site], size = _slope(shares[site], fine[1][number, site])
            rough, _ = _slope(rough_shares[site], coarse[1][number, site])
            is_good &= abs(gradient[row, site] - rough) <= _GRADIENT_TOLERANCE * size
    return value if is_good and value > _LEAST_LOG_Z else np.nan


@compiled
def estimate(
    codes: Any, plan: Any, mirrored: bool, rows: Any, table: Any, rankings: Any, present: Any,
    log_z: Any, gradient: Any,
) -> None:  # fmt: skip
    """Fill in `log_z` and `gradient` for the problems on which some mesh is accurate.

    The order is `plan`, or with none each problem's ranking. `table`, `rankings` and `present` may
    each have one row for all problems.
    """
    m, fine_rule, coarse_rule = len(codes), _FINE.copy(), _COARSE.copy()
    for attempt in range(5):
        panels = max(m + 2, 8) * (1, 2, 4, 16, 64)[attempt]
        if panels * 12 * max(m, len(plan)) > _MOST_VALUES:
            return
        for own in range(len(table)):
            first, last = (own, own + 1) if len(table) > 1 else (0, len(log_z))
            if not np.isnan(log_z[first:last].sum()):
                continue
            edges = lay_edges(codes, table[own], panels, attempt > 1)
            if not len(edges):
                continue
            edges = edges[::-1].copy() if mirrored else edges
            fine = weigh(codes, table[own], rows, edges, fine_rule[0], fine_rule[1])
            coarse = weigh(codes, table[own], rows, edges, coarse_rule[0], coarse_rule[1])
            for k in range(first, last):
                if np.isnan(log_z[k]):
                    ranking, there = rankings[k % len(rankings)], present[k % len(present)]
                    terms = plan if len(plan) else _terms_of(ranking, there, m)
                    log_z[k] = -np.inf
                    if len(terms):
                        log_z[k] = _checked(terms, rows, edges, fine, coarse, gradient[k])
