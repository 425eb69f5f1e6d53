"""The nodes of the quick rule, and the smooth families' densities and scores there, in Numba.

On the scale y = x, log x or logit x that fills the line, each family is loc + scale · z, where z
has one of five *forms* with shapes a and b.
"""

import math
from typing import Any

import numpy as np

from .._compiling import cached_njit

SMOOTH = (
    *("Normal", "LogNormal", "StudentT", "Gumbel", "Exponential", "Weibull", "HalfNormal"),
    *("Gamma", "InverseGamma", "Logistic", "Beta", "HalfCauchy", "HalfStudentT", "Laplace"),
)
"""A family's *code* is its place here."""
_NORMAL, _STUDENT, _LOG_GAMMA, _LOGIT_BETA, _LAPLACE = range(5)
_STEP = 1e-100
"""An imaginary step gives a derivative with no cancellation."""
_CORE = 4.0
"""Equal panels cover this many spreads around every centre. Beyond it they grow."""

compiled = cached_njit(error_model="numpy", fastmath={"contract", "reassoc"})


@compiled
def _standard(code: int, column: Any, row: int) -> tuple[int, Any]:
    """The form and (loc, scale, a, b), whose imaginary parts are their slopes in one parameter."""
    given: Any = np.ones(3, np.complex128)
    for k in range(len(column)):
        given[k] = column[k] + 1j * _STEP * (k == row)
    (p, q, r), zero, one = given, 0j, 1 + 0j
    if code <= 1:
        form, found, least = _NORMAL, (p, q, one, one), q.real
    elif code == 2:
        form, found, least = _STUDENT, (q, r, p, one), min(p.real, r.real)
    elif code == 3:
        form, found, least = _LOG_GAMMA, (p, -q, one, one), q.real
    elif code == 4:
        form, found, least = _LOG_GAMMA, (-np.log(p), one, one, one), p.real
    elif code == 5:
        found = (np.log(q), np.exp(-np.log(p)), one, one)
        form, least = _LOG_GAMMA, min(p.real, q.real)
    elif code == 6:
        form, found, least = _LOG_GAMMA, (np.log(p * 2**0.5), one / 2, one / 2, one), p.real
    elif code == 7:
        form, found, least = _LOG_GAMMA, (-np.log(q), one, p, one), min(p.real, q.real)
    elif code == 8:
        form, found, least = _LOG_GAMMA, (np.log(q), -one, p, one), min(p.real, q.real)
    elif code == 9:
        form, found, least = _LOGIT_BETA, (p, q, one, one), q.real
    elif code == 10:
        form, found, least = _LOGIT_BETA, (zero, one, p, q), min(p.real, q.real)
    elif code == 13:
        form, found, least = _LAPLACE, (p, q, one, one), q.real
    else:
        df, scale = (one, q) if code == 11 else (p, r)
        found = (np.log(scale) + np.log(df) / 2, one / 2, one / 2, df / 2)
        form, least = _LOGIT_BETA, min(df.real, scale.real)
    return form, np.array(found) * (1.0 if least > 0 else np.nan)


@compiled
def _log_constant(form: int, a: float, b: float) -> float:
    if form == _NORMAL:
        return math.log(2 * math.pi) / 2
    if form == _STUDENT:
        return math.lgamma(a / 2) - math.lgamma((a + 1) / 2) + math.log(math.pi * a) / 2
    if form == _LOG_GAMMA:
        return math.lgamma(a)
    if form == _LAPLACE:
        return math.log(2)
    return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)


@compiled
def _log_shape(form: int, z: float, a: float, b: float) -> tuple[float, float, float, float]:
    """The log density but for its constant, and its slopes in z, a and b."""
    if form == _NORMAL:
        return -z * z / 2, -z, 0.0, 0.0
    if form == _STUDENT:
        depth, descent = np.log1p(z * z / a), (a + 1) * z / (a + z * z)
        return -(a + 1) / 2 * depth, -descent, (descent * z / a - depth) / 2, 0.0
    if form == _LOG_GAMMA:
        x = np.exp(min(z, 300.0))
        return a * z - x, a - x, z, 0.0
    if form == _LAPLACE:
        return -abs(z), -np.sign(z), 0.0, 0.0
    bend = np.log1p(np.exp(-abs(z)))
    low, high = min(z, 0.0) - bend, min(-z, 0.0) - bend
    return a * low + b * high, a - (a + b) * np.exp(low), low, high


@compiled
def _bulk(form: int, a: float, b: float) -> tuple[float, float, float]:
    """z's centre and spread, and how many spreads away its tails may still count."""
    if form in (_NORMAL, _STUDENT):
        return 0.0, 1.0, 10.0 if form == _NORMAL else min(10 * 1e8 ** (1 / a), 1e12)
    if form == _LOG_GAMMA:
        return np.log(a) - 0.5 / a, a**-0.5, 9 + 24 * a**-0.5
    return np.log(a / b), (1 / a + 1 / b) ** 0.5, 9 + 24 * min(a, b) ** -0.5


@compiled
def _insert(edges: Any, edge: float) -> None:
    place = len(edges)
    while place and edges[place - 1] > edge:
        place -= 1
    edges.insert(place, edge)


@compiled
def panel_edges(codes: Any, table: Any, panels: int, around_each: bool) -> Any:
    """The edges of the panels, or none if a site's column of parameters in `table` is invalid."""
    m, reach = len(codes), 0.0
    centres, spreads = np.empty(m), np.empty(m)
    for site in range(m):
        form, standard = _standard(codes[site], table[:, site], -1)
        loc, scale, a, b = standard.real
        centre, spread, own_reach = _bulk(form, a, b)
        centres[site], spreads[site] = loc + scale * centre, abs(scale) * spread
        if not (np.isfinite(centres[site] + spreads[site]) and own_reach <= 1e12):
            return np.empty(0)
        reach = max(reach, own_reach)
    count = math.ceil(np.log(reach / _CORE) / np.log(1.6 if reach < 100 else 2.0))
    tail = [_CORE * (reach / _CORE) ** (k / count) for k in range(1, count + 1)]
    low, high, widest = np.inf, -np.inf, 0.0
    for site in range(m):
        low = min(low, centres[site] - _CORE * spreads[site])
        high = max(high, centres[site] + _CORE * spreads[site])
        widest = max(widest, spreads[site])
    edges = [low - widest * (t - _CORE) for t in tail[::-1]]
    edges.extend([low + (high - low) * k / panels for k in range(panels + 1)])
    edges.extend([high + widest * (t - _CORE) for t in tail])
    for site in range(m if around_each else 0):
        for t in [0.7, 2.0, 3.0, _CORE] + tail:  # noqa: RUF005
            for edge in (centres[site] - t * spreads[site], centres[site] + t * spreads[site]):
                _insert(edges, edge)
    for site in range(m):
        if codes[site] == 13:
            _insert(edges, centres[site])  # Its kink.
    return np.array(edges)


@compiled
def masses_and_scores(
    codes: Any, table: Any, rows: Any, edges: Any, rule: Any
) -> tuple[Any, Any, float]:
    """Densities times widths [site, node], and scores [row, site, node] in the table's `rows`.

    Also the sum of the amounts by which the components' totals miss 1.
    """
    nodes, weights = rule[0], rule[1]
    m, n, size, missed = len(codes), len(nodes), len(nodes) * (len(edges) - 1), 0.0
    masses, scores = np.empty((m, size)), np.empty((len(rows), m, size))
    partials = np.empty((4, size))
    for site in range(m):
        form, standard = _standard(codes[site], table[:, site], -1)
        loc, scale, a, b = standard.real
        constant, total = _log_constant(form, a, b) + np.log(abs(scale)), 0.0
        for panel in range(len(edges) - 1):
            width = edges[panel + 1] - edges[panel]
            for j in range(n):
                k, z = panel * n + j, (edges[panel] - loc + width * nodes[j]) / scale
                height, slope, partials[2, k], partials[3, k] = _log_shape(form, z, a, b)
                partials[0, k], partials[1, k] = -slope / scale, -slope * z / scale
                masses[site, k] = abs(width) * np.exp(height - constant)
                total += weights[j] * masses[site, k]
        missed += abs(total - 1)
        for number, row in enumerate(rows):
            c = _standard(codes[site], table[:, site], row)[1].imag / _STEP
            score, mean = scores[number, site], 0.0
            for k in range(size):
                score[k] = c[0] * partials[0, k] + c[1] * partials[1, k]
                score[k] += c[2] * partials[2, k] + c[3] * partials[3, k]
            for panel in range(len(edges) - 1):
                for j in range(n):
                    mean += weights[j] * masses[site, panel * n + j] * score[panel * n + j]
            # A score has mean zero, which gives the slope of the constant.
            for k in range(size):
                score[k] -= mean
    return masses, scores, missed
