"""Each listed family against mpmath, down to log probabilities of -1000."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from tensorflow_probability.substrates.jax import distributions as tfd

from ocnid_jax._components.ordered import OrderedComponents
from ocnid_jax._components.readers.read import read_component
from ocnid_jax._components.stacking import join_blocks
from ocnid_jax._special import levels

mp.mp.dps = 60
LOG_P = [-1000, -700, -650, -300, -90, -70, -30, -10, -3, -1, -0.7]


def from_hazard(h):
    return -mp.expm1(-h), mp.exp(-h)


def normal(z):
    return mp.ncdf(z), mp.ncdf(-z)


def truncated(x, loc, scale, low, high):
    def mass(a, b):
        a, b = (a - loc) / scale, (b - loc) / scale
        return mp.ncdf(b) - mp.ncdf(a) if a < 0 else mp.ncdf(-a) - mp.ncdf(-b)

    with mp.workdps(400):
        return mass(low, x) / mass(low, high), mass(x, high) / mass(low, high)


def by_quadrature(log_density, y, width):
    """Both tails of a log-concave law with its mode at 0, where mpmath's series are too slow."""
    side = 1 if y > 0 else -1
    reach = width / (1 + abs(y) / width)
    points = [0, *(reach * 2**k for k in range(8))]
    peak = log_density(y)
    with mp.workdps(35):
        tail = mp.quad(lambda s: mp.exp(log_density(y + side * s) - peak), points) * mp.exp(peak)
    return (1 - tail, tail)[::side]


def gamma(a, z):
    if a > 1000:
        constant = a * mp.log(a) - mp.loggamma(a)
        return by_quadrature(lambda y: constant + a * (y - mp.exp(y)), mp.log(z / a), a**-0.5)
    return mp.gammainc(a, 0, z, regularized=True), mp.gammainc(a, z, mp.inf, regularized=True)


def beta(x, a, b, rest=None):
    rest = 1 - x if rest is None else rest
    if min(a, b) > 1000:
        constant = a * mp.log(a / b) - mp.log(mp.beta(a, b))
        return by_quadrature(
            lambda y: constant + a * y - (a + b) * mp.log1p(a / b * mp.exp(y)),
            mp.log(x / rest * b / a),
            mp.sqrt(1 / a + 1 / b),
        )
    return mp.betainc(a, b, 0, x, regularized=True), mp.betainc(b, a, 0, rest, regularized=True)


def student(x, df, loc, scale):
    t = (x - loc) / scale
    tail = mp.betainc(df / 2, 0.5, 0, df / (df + t * t), regularized=True) / 2
    return (tail, 1 - tail) if t < 0 else (1 - tail, tail)


def generalized_pareto(x, loc, scale, k):
    with mp.workdps(400):
        z = (x - loc) / scale
        return from_hazard(mp.log1p(k * z) / k if k else z)


INF = np.inf
# For each family: its cdf and survival function in mpmath, and the parameters to try.
FAMILIES = {
    "Exponential": (lambda x, r: from_hazard(r * x), [(2,), (1e-200,), (1e9,)]),
    "Weibull": (lambda x, k, s: from_hazard((x / s) ** k), [(3, 1), (0.2, 1e5), (50, 2)]),
    "Normal": (lambda x, m, s: normal((x - m) / s), [(0, 1), (3, 1e-3)]),
    "LogNormal": (lambda x, m, s: normal((mp.log(x) - m) / s), [(0, 1), (2, 12)]),
    "HalfNormal": (
        lambda x, s: (mp.erf(x / s / mp.sqrt(2)), mp.erfc(x / s / mp.sqrt(2))),
        [(2,), (1e200,)],
    ),
    "TruncatedNormal": (
        truncated,
        [(1, 2, 0, 5), (0, 1, 5000, INF), (60, 1, -INF, 0), (0, 1, -60, 70), (-1, 1e6, 0, 1e-3)],
    ),
    "Cauchy": (
        lambda x, m, s: (mp.atan2(s, m - x) / mp.pi, mp.atan2(s, x - m) / mp.pi),
        [(1, 2), (0, 1e-200)],
    ),
    "HalfCauchy": (
        lambda x, m, s: (2 * mp.atan2(x - m, s) / mp.pi, 2 * mp.atan2(s, x - m) / mp.pi),
        [(0, 0.5), (1, 2), (0, 1e-200), (0, 1e200)],
    ),
    "Pareto": (lambda x, k, s: from_hazard(k * mp.log(x / s)), [(3, 2), (0.05, 1), (1, 1e-200)]),
    "GeneralizedPareto": (
        generalized_pareto,
        [(0, 0.125, 0.125), (0, 20, 20), (1, 2, 0), (0, 1, 1e-7), (-2, 1, -0.5), (0, 1e-200, 1)],
    ),
    "Gumbel": (lambda x, m, s: from_hazard(mp.exp((m - x) / s))[::-1], [(0, 1), (-3, 5)]),
    "Logistic": (
        lambda x, m, s: (1 / (1 + mp.exp((m - x) / s)), 1 / (1 + mp.exp((x - m) / s))),
        [(0, 1), (2, 0.1)],
    ),
    "Laplace": (
        lambda x, m, s: (t := mp.exp(-abs(x - m) / s) / 2, 1 - t)[:: 1 if x < m else -1],
        [(0, 1), (2, 0.1)],
    ),
    "Uniform": (lambda x, a, b: ((x - a) / (b - a), (b - x) / (b - a)), [(0, 3), (-1e200, 0)]),
    "Gamma": (
        lambda x, a, r: gamma(a, r * x),
        [(50, 1), (1, 1), (2, 3), (0.1, 1), (0.01, 1e-9), (700, 0.5), (3e7, 1e7)],
    ),
    "InverseGamma": (lambda x, a, s: gamma(a, s / x)[::-1], [(52, 30), (0.5, 1), (5e5, 2e6)]),
    "Chi2": (lambda x, df: gamma(df / 2, x / 2), [(1,), (7,)]),
    "Beta": (beta, [(200, 300), (0.5, 0.5), (1, 1), (2, 0.05), (0.1, 900), (3, 5), (2e6, 5e6)]),
    "HalfStudentT": (
        lambda x, df, m, s: beta((t := ((x - m) / s) ** 2) / (df + t), 0.5, df / 2, df / (df + t)),
        [(5, 0, 1), (0.5, 2, 3)],
    ),
    "StudentT": (student, [(5, 0, 1), (1, 2, 3), (0.3, 0, 1), (2, 0, 1), (400, 0, 1)]),
}


def chain_of(name, rows, dtype):
    law = getattr(tfd, name)(*jnp.array(rows, dtype).T)
    return join_blocks([read_component(law, name)[0].broadcast((len(rows),))])


@jax.jit
def round_trip(chain, log_p):
    """Points for log cdf = log_p and then log survival = log_p, with what the family says there."""
    lower = levels.from_log_cdf(log_p)
    x = chain.from_level(chain.repeat(jnp.concatenate([lower, -lower])))
    level = chain.to_level(x)
    return x, levels.log_cdf(level), levels.log_cdf(-level), chain.log_pdf(x), chain.support()


def check_family(name, dtype, tolerance):
    exact, rows = FAMILIES[name]
    info = np.finfo(dtype)
    rows = [
        r
        for r in rows
        if all(v in (0, INF, -INF) or float(info.tiny) < abs(v) < float(info.max) for v in r)
    ]
    rows = np.array(rows, dtype)
    found = jax.device_get(round_trip(chain_of(name, rows, dtype), jnp.array(LOG_P, dtype)))
    points, log_cdfs, log_sfs, log_pdfs, (lows, highs) = found
    assert points.dtype == dtype
    compared = 0
    for i, row in enumerate(rows):
        low, high = max(float(lows[i]), -float(info.max)), min(float(highs[i]), float(info.max))

        def log_tails(x, row=row):
            tails = exact(mp.mpf(x), *(mp.mpf(float(v)) for v in row))
            return [mp.log(p) if p < q else mp.log1p(-q) for p, q in (tails, tails[::-1])]

        for j, x in enumerate(map(float, points[i])):
            side, log_p = j // len(LOG_P), LOG_P[j % len(LOG_P)]
            where = f"{name}{tuple(row)} at {x}, side {side}, log p {log_p}"
            assert not np.isnan(x), where
            x = min(max(x, low), high)
            ulps = 8 * max(float(info.eps) * abs(x), float(info.tiny))
            allowed = tolerance * abs(log_p)
            if not low + ulps < x < high - ulps:
                # The point does not fit: the last one that does must still fall short.
                at_low = x - low < high - x
                excess = log_tails(x + (ulps if at_low else -ulps))[side] - log_p
                assert (excess if at_low == (side == 0) else -excess) >= -allowed, where
                continue
            truth = log_tails(x)
            # What moving x by a few floats does; no algorithm can promise better.
            shift = abs(log_tails(x + ulps * (1 - 2 * side))[side] - truth[side])
            assert abs(truth[side] - log_p) <= allowed + shift, where
            for mine, true in zip((log_cdfs[i, j], log_sfs[i, j]), truth, strict=True):
                share = (allowed + shift) * (1 if true == truth[side] else 2 * abs(true))
                assert abs(mine - true) <= share + info.tiny, where
            if 1e-30 < shift < 1e-3 and dtype == np.float64:
                step = mp.mpf(ulps) * 1e-3
                slope = abs(log_tails(x + step)[side] - truth[side]) / step
                assert abs(log_pdfs[i, j] - truth[side] - mp.log(slope)) <= 1e-8 + shift, where
            compared += 1
    assert compared >= 6 * len(rows)


@pytest.mark.parametrize("name", FAMILIES)
def test_float64_agrees_with_mpmath(name):
    check_family(name, np.float64, 1e-11)


@pytest.mark.extended
@pytest.mark.parametrize("name", FAMILIES)
def test_float32_agrees_with_mpmath(name):
    check_family(name, np.float32, 2e-4)


@pytest.mark.parametrize(
    ("name", "row", "x", "log_sf"),
    [
        ("Gamma", (50, 1), 150, -48.65),
        ("InverseGamma", (52, 30), 5, -69.07),
        ("Beta", (200, 300), 0.7, -99.56),
        ("Weibull", (3, 1), 10, -1000),
        ("Gumbel", (0, 1), 50, -50),
        ("StudentT", (5, 0, 1), 1e5, -55.31),
    ],
)
def test_points_where_tfp_gives_minus_infinity(name, row, x, log_sf):
    level = jax.jit(OrderedComponents.to_level)(chain_of(name, [row], float), jnp.array([x], float))
    assert levels.log_cdf(-level)[0] == pytest.approx(log_sf, abs=0.005)
