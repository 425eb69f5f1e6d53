"""The judge for components with a shared scale: the plain judge at each node of a Gauss rule.

It shares no rule with the library. It finds the scale's peak with SciPy's minimiser, and integrates
by Gauss–Legendre rules of two orders, on a scale that is stretched by sinh about that peak.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from .densities import Law
from .judge import Estimate, Judge

Given = Callable[[float], tuple[Judge, float]]
"""For a scale: the judge of the normal sites, and the log density of those that equal a number."""
_ORDERS, _DEPTH = (44, 32), 24
_HIGHEST_PEAK, _WIDEST = 55, 100
"""Logs of the scale. With 1 degree of freedom, a tail of 1e-20 comes from scales near 1e20."""


class ScaleJudge(Judge):
    """The law of ordered sites whose scales are multiplied by one √(df / χ²)."""

    def __init__(self, df: float, given: Given) -> None:
        self._df, self._given = df, functools.cache(given)
        self.laws, self.pairs = self._given(1)[0].laws, self._given(1)[0].pairs

    def _log_term(self, u: float) -> Estimate:
        """The log of the joint density of the order and of the scale's log, u."""
        (judge, log_points), df = self._given(np.exp(u)), self._df
        log_peak = stats.chi2.logpdf(df, df) + np.log(2 * df)
        log_prior = log_peak - df * (u + np.expm1(-2 * u) / 2)
        return Estimate(log_prior + log_points + judge.log_z.value, judge.log_z.error)

    @functools.cached_property
    @np.errstate(all="ignore")
    def _rules(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each rule's scales, with the log mass and its error at each; none if those diverge."""
        width = min((2 * self._df) ** -0.5, 0.5)
        peak = optimize.minimize_scalar(
            lambda u: -self._log_term(u).value,
            bounds=(-2, _HIGHEST_PEAK),
            options={"xatol": width / 2},
        )
        ends = []
        for side in (-1, 1):
            t = 0.75 * side
            while self._log_term(u := peak.x + 3 * width * np.sinh(t)).value > -peak.fun - _DEPTH:
                if u > _WIDEST:
                    return []
                t += 0.25 * side
            ends.append(t)
        rules = []
        for nodes, weights in map(special.roots_legendre, _ORDERS):
            t = np.mean(ends) + nodes * np.ptp(ends) / 2
            u = peak.x + 3 * width * np.sinh(t)
            logs = np.array(list(map(self._log_term, u))).T
            logs[0] += np.log(weights * np.ptp(ends) / 2 * 3 * width * np.cosh(t))
            rules.append((np.exp(u), logs))
        return rules

    @functools.cached_property
    def log_z(self) -> Estimate:
        if self._log_term(0).value == -np.inf or not self._rules:
            return Estimate(np.inf * np.sign(self._log_term(0).value + 1e300), 0.0)
        fine, coarse = (special.logsumexp(logs[0]) for _, logs in self._rules)
        values, errors = self._rules[0][1]
        weights = special.softmax(values)
        return Estimate(fine, abs(fine - coarse) + (weights * errors)[weights > 1e-12].sum())

    def _mixed(self, measure: Callable[[Judge], Estimate]) -> Estimate:
        found = []
        for scales, (logs, errors) in self._rules:
            counts = (weights := special.softmax(logs)) > 1e-12
            each = np.array([measure(self._given(scale)[0]) for scale in scales[counts]])
            each[:, 1] += np.einsum("n,n...->n...", errors[counts], each[:, 0])
            found.append(np.tensordot(weights[counts], each, 1))
        (value, error), (coarse, _) = found
        return Estimate(value, error + abs(value - coarse))

    def quantiles(self, shares: Sequence[float]) -> np.ndarray:
        scales, (logs, _) = self._rules[0]
        return self._given(scales[logs.argmax()])[0].quantiles(shares)

    def cdf(self, x: np.ndarray) -> Estimate:
        return self._mixed(lambda judge: judge.cdf(x))

    def pdf(self, x: np.ndarray) -> Estimate:
        return self._mixed(lambda judge: judge.pdf(x))

    def joint_cdf(self, corners: np.ndarray) -> Estimate:
        return self._mixed(lambda judge: judge.joint_cdf(corners))

    def with_factor(self, site: int, factor: Law) -> "ScaleJudge":
        def given(scale: float) -> tuple[Judge, Any]:
            judge, log_points = self._given(scale)
            return judge.with_factor(site, factor), log_points

        return ScaleJudge(self._df, given)
