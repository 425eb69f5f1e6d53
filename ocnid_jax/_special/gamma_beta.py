"""The densities, cdfs and quantiles of the gamma and beta laws, with cdfs as `levels`.

Both are written in a centred variable y in which their densities are log-concave: log(x / a) for
a gamma variable, logit(x) - log(a / b) for a beta one. That removes the cancellation between
large terms at large shapes, and the underflow of x at small ones.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from .._backend import jit, lax, special, xp
from . import fast_log, levels, normal
from .fraction import continued_fraction
from .fusion import anywhere, computed_once
from .levels import Mask, Real
from .scans import unrolled_scan

_MAX_STEPS = 64
_TINY_SHAPE = 0.02


@jit
def log_peak(a: Real) -> Real:
    """log(a^a e^-a / Γ(a)), by Stirling's series where the terms would cancel."""
    r = 1 / (a * a)
    series = (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / a
    large = a > (15 if a.dtype == xp.float64 else 2.5)
    stirling = 0.5 * xp.log(a) - normal.LOG_SQRT_2PI - series
    return xp.where(large, stirling, a * xp.log(a) - a - special.gammaln(a))


def log_beta_peak(a: Real, b: Real) -> Real:
    """The log density of a beta law's centred variable at its mode, y = 0."""
    of_a, of_b, of_sum = log_peak(xp.stack([a, b, a + b]))
    return of_a + of_b - of_sum


def _deviance(a: Real, y: Real) -> Real:
    """a (e^y - 1 - y)."""
    fits = y < math.log(levels.huge(y)) - 1
    excess = xp.expm1(y) - y
    if y.dtype != xp.float64:  # That difference is noisy across a law of a million counts.
        series = y * y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y / 120)))
        excess = xp.where(xp.abs(y) < 0.05, series, excess)
    return xp.where(fits, a * excess, xp.exp(y + xp.log(a)))


class _Tail(NamedTuple):
    """The log probability of the tail that a point's continued fraction gives.

    `is_lower` says which tail that is, and `log_density` is that of y at the point.
    """

    log: Real
    is_lower: Mask
    log_density: Real

    @classmethod
    def of(cls, log_density: Real, fraction: Real, is_lower: Mask) -> "_Tail":
        """The tail whose probability is the density over the continued fraction."""
        log_density = computed_once(log_density)
        log = xp.minimum(log_density - fast_log.log(fraction), 0)
        log = computed_once(xp.where(log_density == -xp.inf, -xp.inf, log))
        return cls(log, is_lower, log_density)

    def with_series_at_tiny_shapes(
        self, shape: Real, is_fraction_used: Mask, by_series: Callable[[], Real]
    ) -> "_Tail":
        """This tail, recomputed by a series where the shape is tiny and the dtype is float32.

        There it is so near 1 that the fraction would leave the other tail no digits.
        """
        if self.log.dtype == xp.float64:
            return self
        needed = is_fraction_used & (shape < _TINY_SHAPE) & (self.log > -1)
        log = lax.cond(
            anywhere(needed), lambda: xp.where(needed, by_series(), self.log), lambda: self.log
        )
        return self._replace(log=log)

    def level(self) -> Real:
        level = levels.from_log_cdf(self.log)
        return xp.where(self.is_lower, level, -level)


def _log_tail_by_series(a: Real, log_x: Real, ratio: Callable[[Real], Real]) -> Real:
    """log(x^a / Γ(1 + a) · (1 + a Σ t_n / (a + n))), where t_n = t_(n-1) ratio(n) / n."""

    def add(state: tuple[Real, Real], n: Real) -> tuple[tuple[Real, Real], None]:
        term = state[0] * ratio(n) / n
        return (term, state[1] + term / (a + n)), None

    start = xp.ones_like(log_x), xp.zeros_like(log_x)
    _, total = unrolled_scan(add, start, xp.arange(1, 17, dtype=log_x.dtype))[0]
    # Over so short a step, log Γ changes by its slope at the midpoint.
    return a * (log_x - special.digamma(1 + a / 2)) + xp.log1p(a * total)


_Evaluation = tuple[_Tail, Real, Real, Real]
"""A point's tail, then the first three derivatives of the log density there."""


def _inverse_series_step(
    miss: Real, slope: Real, drift: Real, drift_1: Real, drift_2: Real
) -> Real:
    """The step to subtract from y so that the log tail falls by `miss`.

    It inverts the Taylor series of the log tail, whose slope s obeys s' = s (drift - s). `drift` is
    the slope of the log density, and `drift_1` and `drift_2` are its derivatives.
    """
    h, bend = miss / slope, drift - slope
    bend_1 = drift_1 - slope * bend
    bend_2 = drift_2 - slope * (bend**2 + bend_1)
    c2, c3 = h * bend / 2, h**2 * (bend**2 + bend_1) / 6
    c4 = h**3 * (bend**3 + 3 * bend * bend_1 + bend_2) / 24
    series = 1 + c2 + (2 * c2**2 - c3) + (5 * c2**3 - 5 * c2 * c3 + c4)
    near = (xp.abs(c2) < 0.2) & (xp.abs(c3) < 0.1) & (xp.abs(c4) < 0.05)
    # Far from the root, Halley's step is safer.
    return h * xp.where(near, series, 1 / (1 - xp.clip(c2, -0.5, 0.5)))


def _start(near: Real | None, guess: Callable[[], Real]) -> Real:
    """A starting point: `near` where it is finite, and otherwise `guess()`, which is costly."""
    if near is None:
        return guess()
    missing = ~xp.isfinite(near)
    return lax.cond(anywhere(missing), lambda: xp.where(missing, guess(), near), lambda: near)


def _solve(evaluate: Callable[[Real], _Evaluation], target: Real, y: Real) -> Real:
    """The point at the level `target`, searched for from y; NaN if the search does not converge.

    It takes steps of the fifth order on the log of the target's tail, which is concave in y.
    """
    side = xp.where(target < 0, 1, -xp.ones_like(target))
    goal = -xp.abs(target) - levels.LOG_2
    eps = levels.epsilon(y)

    def improve(state: tuple[int, Real, Mask]) -> tuple[int, Real, Mask]:
        count, y, done = state
        # Finished entries move far into a tail, where they do not keep the fraction running.
        tail, *derivatives = evaluate(xp.where(done, -50, y))
        other_tail = fast_log.log(computed_once(-xp.expm1(tail.log)))
        log_tail = computed_once(xp.where(tail.is_lower == (side > 0), tail.log, other_tail))
        slope = computed_once(side * xp.exp(tail.log_density - log_tail))
        miss = log_tail - goal
        step = _inverse_series_step(miss, slope, *derivatives)
        reach = 1 + xp.abs(y)
        # Each term of the series is about `ratio` times the one before, and four were taken.
        bend = xp.maximum(xp.abs(derivatives[0] - slope), xp.sqrt(xp.abs(derivatives[1])))
        ratio = xp.abs(miss / slope) * xp.maximum(bend, 1)
        small = (ratio < 0.1) & (xp.abs(miss) * ratio**4 < -8 * eps * goal)
        rounded = (xp.abs(miss) < -16 * eps * goal) | (xp.abs(step) < 4 * eps * reach)
        y = xp.where(done, y, y - xp.clip(step, -reach, reach))
        return count + 1, y, done | small | rounded | xp.isnan(y)

    infinite = xp.isinf(target)
    _, y, done = lax.while_loop(
        lambda state: (state[0] < _MAX_STEPS) & anywhere(~state[2]),
        improve,
        (0, xp.where(infinite, 0, y), infinite),
    )
    return xp.where(infinite, target, xp.where(done, y, xp.nan))


def gamma_log_density(a: Real, y: Real) -> Real:
    """The log density of y = log(x / a)."""
    return log_peak(a) - _deviance(a, y)


def gamma_level(a: Real, y: Real) -> Real:
    """The level of the point y = log(x / a)."""
    return _gamma_tail(a, y).level()


def _gamma_tail(a: Real, y: Real) -> _Tail:
    """The lower or the upper tail at y, whichever has the faster continued fraction."""
    # Past the cap the fraction no longer shows beside x, and its terms would overflow.
    cap = levels.huge(y) ** 0.25
    x, excess = xp.minimum(a * xp.exp(y), a + cap), xp.minimum(a * xp.expm1(y), cap)
    # The upper fraction is slow at small x; float64 can spare the digits that 1 - P loses there.
    lower = (excess < 1) | ((x < 2.5) & (a > 0.05) & (y.dtype == xp.float64))

    def terms(n: Real) -> tuple[Real, Real, Real]:
        # Below: the limit of the beta fraction as b grows. Above: Legendre's fraction.
        r = x / (a + 2 * n - 1)
        below = n + n * r + (a + n) / (a + 2 * n + 1) * (1 - excess + 2 * n)
        return (
            n * xp.where(lower, (a + (n - 1)) * r * r, 1),
            xp.where(lower, 1, a - n),
            xp.where(lower, below, excess + 1 + 2 * n),
        )

    first = xp.where(lower, a / (a + 1) * (1 - excess), excess + 1)
    tail = _Tail.of(gamma_log_density(a, y), continued_fraction(first, terms), lower)
    return tail.with_series_at_tiny_shapes(
        a, lower, lambda: _log_tail_by_series(a, y + xp.log(a), lambda _: -x)
    )


def gamma_guess(a: Real, level: Real) -> Real:
    """A rough y at a level, in closed form."""
    log_below, log_above = levels.log_cdf(xp.stack([level, -level]))
    # Wilson and Hilferty's cube, kept above the lower tail's power law.
    cube_root = 1 - 1 / (9 * a) + normal.rough_quantile(level) / (3 * xp.sqrt(a))
    power_law = (log_below + xp.log(a) - log_peak(a)) / a - 1
    guess = xp.maximum(3 * xp.log(xp.maximum(cube_root, 0)), power_law)
    exponential_tail = xp.log(-log_above / a)
    return xp.where(log_above < -10 * (a + 1), exponential_tail, guess)


def gamma_quantile(a: Real, level: Real, near: Real | None = None) -> Real:
    """The y at a level. The search starts from `near` where that is finite."""

    def evaluate(y: Real) -> _Evaluation:
        drift = -a * xp.expm1(y)
        return _gamma_tail(a, y), drift, drift - a, drift - a

    return _solve(evaluate, level, _start(near, lambda: gamma_guess(a, level)))


def _beta_logs(a: Real, b: Real, y: Real) -> tuple[Real, Real]:
    """The logs of x and of 1 - x, each over its mean. They differ by y."""
    share, rest = xp.where(y > 0, b, a) / (a + b), xp.where(y > 0, a, b) / (a + b)
    far = xp.where(y > 0, y, -y)
    blend = computed_once(rest + share * xp.exp(-far))
    larger = computed_once(-fast_log.log_near_one(blend, share * xp.expm1(-far)))
    change = rest * xp.expm1(far)
    smaller = computed_once(xp.where(change < 1, -fast_log.log1p(change), larger - far))
    return xp.where(y > 0, larger, smaller), xp.where(y > 0, smaller, larger)


def beta_log_density(a: Real, b: Real, y: Real) -> Real:
    """The log density of y = logit(x) - log(a / b)."""
    return _beta_log_density(a, b, *_beta_logs(a, b, y))


def _beta_log_density(a: Real, b: Real, left: Real, right: Real) -> Real:
    """The log density of y, from the two results of `_beta_logs`."""
    return log_beta_peak(a, b) - _deviance(a, left) - _deviance(b, right)


def beta_level(a: Real, b: Real, y: Real) -> Real:
    """The level of the point y = logit(x) - log(a / b)."""
    return _beta_tail(a, b, y, *_beta_logs(a, b, y)).level()


def _beta_tail(a: Real, b: Real, y: Real, left: Real, right: Real) -> _Tail:
    """The tail at y on the side where the fraction of DiDonato and Morris (1992) is fast.

    `left` and `right` are the two results of `_beta_logs`.
    """
    lower = y < xp.log1p(1 / a) - xp.log1p(1 / b)
    near, far = xp.where(lower, a, b), xp.where(lower, b, a)
    log_near, log_far = xp.where(lower, left, right), xp.where(lower, right, left)
    x, rest = near / (a + b) * xp.exp(log_near), far / (a + b) * xp.exp(log_far)
    lead = 1 - near * xp.expm1(log_near)

    def terms(n: Real) -> tuple[Real, Real, Real]:
        r = x / (near + 2 * n - 1)
        return (
            n * ((near + (n - 1)) * r) * ((a + b + (n - 1)) * r),
            far - n,
            n + n * (far - n) * r + (near + n) / (near + 2 * n + 1) * (lead + n * (1 + rest)),
        )

    fraction = continued_fraction(near / (near + 1) * lead, terms)

    def by_series() -> Real:
        log_x = log_near + xp.log(near / (a + b))
        log_gamma_ratio = near * special.digamma(far + 1 + near / 2) - xp.log1p(near / far)
        return _log_tail_by_series(near, log_x, lambda n: (n - far) * x) + log_gamma_ratio

    tail = _Tail.of(_beta_log_density(a, b, left, right), fraction, lower)
    return tail.with_series_at_tiny_shapes(near, xp.ones_like(lower), by_series)


def beta_guess(a: Real, b: Real, level: Real) -> Real:
    """A rough y at a level, in closed form."""
    # A skew-corrected normal guess, kept between the power laws of the two tails.
    z, spread = normal.rough_quantile(level), xp.sqrt(1 / a + 1 / b)
    skew = (1 / b - 1 / a) * (z * z + 2) / 6
    guess = z * spread + xp.where(z * skew > 0, skew, xp.clip(skew, -spread, spread))
    peak = log_beta_peak(a, b)
    log_below, log_above = levels.log_cdf(xp.stack([level, -level]))
    floor = (log_below + xp.log(a) - peak - (a + b) * xp.log1p(a / b)) / a
    ceiling = -(log_above + xp.log(b) - peak - (a + b) * xp.log1p(b / a)) / b
    y = xp.clip(guess, floor, ceiling)
    # That falls short in deep tails, which hold about the density over its log slope.
    left, right = _beta_logs(a, b, y)
    drift = -a * xp.expm1(left)
    excess = _beta_log_density(a, b, left, right) - xp.log(xp.abs(drift) / 2) + xp.abs(level)
    is_short = (xp.abs(level) > 10) & (excess > 0) & (drift * level < 0)
    return xp.where(is_short, y - excess / drift, y)


def beta_quantile(a: Real, b: Real, level: Real, near: Real | None = None) -> Real:
    """The y at a level. The search starts from `near` where that is finite."""

    def evaluate(y: Real) -> _Evaluation:
        left, right = _beta_logs(a, b, y)
        drift = -a * xp.expm1(left)
        x, rest = (a - drift) / (a + b), (b + drift) / (a + b)
        bend = -(a + b) * x * rest
        return _beta_tail(a, b, y, left, right), drift, bend, bend * (rest - x)

    return _solve(evaluate, level, _start(near, lambda: beta_guess(a, b, level)))
