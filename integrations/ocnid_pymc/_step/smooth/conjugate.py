"""Recognise a conditional as an exponential family from the gradient of the model's logp.

If the log density of a coordinate is a T(x) + b U(x), its gradients at two points give a and b.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from ..conditional import Conditional, Line

Pair = tuple[np.ndarray, np.ndarray]

_FAR_PROBES = 257


class Form(NamedTuple):
    """An exponential family, with its two sufficient statistics T and U, and their slopes."""

    ends: tuple[float, float] | None
    """The support that it needs; None if it can be truncated to any."""
    statistics: Callable[[np.ndarray], Pair]
    slopes: Callable[[np.ndarray], Pair]
    parameters: Callable[[np.ndarray, np.ndarray], Pair]
    """The family's parameters from a and b; they must be positive, unless a location."""
    on_line: Callable[..., Pair]
    """From y and those parameters, the log density of y and its slope. x is `Line`'s image of y,
    in which every form is concave."""
    first_is_location: bool = False


def _normal(y: np.ndarray, loc: np.ndarray, scale: np.ndarray) -> Pair:
    offset = loc - y
    slope = offset * scale**-2
    return -0.5 * offset * slope, slope


def _gamma(y: np.ndarray, shape: np.ndarray, rate: np.ndarray) -> Pair:
    centred = y - np.log(shape / rate)
    excess = np.expm1(centred)
    return shape * (centred - excess), -shape * excess


def _inverse_gamma(y: np.ndarray, shape: np.ndarray, scale: np.ndarray) -> Pair:
    height, slope = _gamma(-y, shape, scale)
    return height, -slope


def _beta(y: np.ndarray, a: np.ndarray, b: np.ndarray) -> Pair:
    return (a + b) * log_expit(y) - b * y, a - (a + b) * expit(y)


_POSITIVE = (0.0, np.inf)
FORMS = {
    "Normal": Form(
        None,
        lambda x: (x, x * x),
        lambda x: (np.ones_like(x), 2 * x),
        lambda a, b: (-a / (2 * b), (-2 * b) ** -0.5),
        _normal,
        True,
    ),
    "Gamma": Form(
        _POSITIVE,
        lambda x: (np.log(x), x),
        lambda x: (1 / x, np.ones_like(x)),
        lambda a, b: (a + 1, -b),
        _gamma,
    ),
    "InverseGamma": Form(
        _POSITIVE,
        lambda x: (np.log(x), 1 / x),
        lambda x: (1 / x, -(x**-2)),
        lambda a, b: (-a - 1, -b),
        _inverse_gamma,
    ),
    "Beta": Form(
        (0.0, 1.0),
        lambda x: (np.log(x), np.log1p(-x)),
        lambda x: (1 / x, 1 / (x - 1)),
        lambda a, b: (a + 1, b + 1),
        _beta,
    ),
    "LogNormal": Form(
        _POSITIVE,
        lambda x: (np.log(x), np.log(x) ** 2),
        lambda x: (1 / x, 2 * np.log(x) / x),
        lambda a, b: (-(a + 1) / (2 * b), (-2 * b) ** -0.5),
        _normal,
        True,
    ),
}


class Fit(NamedTuple):
    family: str
    parameters: list[np.ndarray]
    coefficients: Pair
    form: Form

    @property
    def line(self) -> Line:
        return Line(*(self.form.ends or (-np.inf, np.inf)))

    def log_ratio(self, x: np.ndarray, y: np.ndarray) -> float:
        """The log of the density at x over that at y."""
        if self.form.ends is None:  # Centred, since x and x² cancel far from zero.
            loc, (_, b) = self.parameters[0], self.coefficients
            return (b * (x - y)) @ ((x - loc) + (y - loc))
        (a, b), (t, u), (t0, u0) = self.coefficients, *map(self.form.statistics, (x, y))
        return a @ (t - t0) + b @ (u - u0)


def probes(conditional: Conditional, anchor: np.ndarray, step: float = 0.5) -> Pair:
    """Two points well apart within each support, chosen with no look at the current state."""
    low, high = conditional.low, conditional.high
    inside = np.where(
        np.isfinite(high), np.where(np.isfinite(low), (low + high) / 2, high - 1), low + 1
    )
    x = np.where((low < anchor) & (anchor < high), anchor, inside)
    size = np.abs(x).max() or 1.0
    return x - step * np.minimum(x - low, size), x + step * np.minimum(high - x, size)


class Fitter:
    """Finds the member of one form that has a conditional's gradients at two probes."""

    def __init__(self, name: str, anchor: np.ndarray) -> None:
        self._name, self._form, self._anchor, self._ends = name, FORMS[name], anchor, b""

    def _adapt(self, conditional: Conditional) -> None:
        """Work out what depends only on the ends of the supports, which seldom move."""
        form, low, high = self._form, conditional.low, conditional.high
        self._suits = not form.ends or (
            np.all(low == form.ends[0]) and np.all(high == form.ends[1])
        )
        self._is_cut = form.ends is None and np.isfinite([low, high]).any()
        self._probes = probes(conditional, self._anchor)
        (t0, u0), (t1, u1) = map(form.slopes, self._probes)
        self._inverse = tuple(np.array([u1, -u0, -t1, t0]) / (t0 * u1 - t1 * u0))

    def __call__(self, conditional: Conditional) -> Fit | None:
        """The member that fits, or None if it is not a proper law."""
        form, low, high = self._form, conditional.low, conditional.high
        if (ends := low.tobytes() + high.tobytes()) != self._ends:
            self._adapt(conditional)
            self._ends = ends
        if not self._suits:
            return None
        (g0, g1), (p, q, r, s) = map(conditional.gradient, self._probes), self._inverse
        coefficients = p * g0 + q * g1, r * g0 + s * g1
        first, second = form.parameters(*coefficients)
        least = second if form.first_is_location else np.minimum(first, second)
        if not (math.isfinite(first @ second) and least.min() > 0):
            return None
        if self._is_cut:
            return Fit("TruncatedNormal", [first, second, low, high], coefficients, form)
        return Fit(self._name, [first, second], coefficients, form)

    def predicts(self, conditional: Conditional) -> bool:
        """Whether the fit also has the gradient at other probes."""
        near = (x for step in (0.13, 0.97) for x in probes(conditional, self._anchor, step))
        tolerance = np.finfo(conditional.whole.dtype).eps ** 0.5
        fit = self(conditional)
        return fit is not None and all(
            np.all(_gradient_error(fit, conditional, x) <= tolerance) for x in near
        )

    def holds_far_off(self, conditional: Conditional) -> bool:
        """Whether the fit holds far from the probes, where the likelihood of outliers may peak."""
        fit = self(conditional)
        assert fit is not None
        # About a thousand standard deviations each way, or 20 in the logs.
        centre, scale = (
            (fit.line.to_real(self._probes[0]), 0.02) if fit.form.ends else fit.parameters[:2]
        )
        for offset in np.sinh(np.linspace(-7.6, 7.6, _FAR_PROBES)):
            x = fit.line.from_real(centre + scale * offset)[0].astype(conditional.whole.dtype)
            x = np.where((conditional.low < x) & (x < conditional.high), x, self._probes[0])
            if np.any(
                _gradient_error(fit, conditional, x) > 0.01
            ):  # An overflow gives NaN, which passes.
                return False
        return True


def _gradient_error(fit: Fit, conditional: Conditional, x: np.ndarray) -> np.ndarray:
    """The error in the fit's gradient, as a share of its terms."""
    (a, b), (t, u), gradient = fit.coefficients, fit.form.slopes(x), conditional.gradient(x)
    scale = np.abs(a * t) + np.abs(b * u) + 1 / (np.abs(x).max() or 1)
    return np.where(np.isfinite(gradient), np.abs(a * t + b * u - gradient) / scale, np.nan)


def recognise(conditionals: list[Conditional]) -> Fitter | None:
    """The fitter of the first form that suits all these conditionals, or None."""
    for fitter in (Fitter(name, conditionals[0].x) for name in FORMS):
        if all(map(fitter.predicts, conditionals)) and fitter.holds_far_off(conditionals[-1]):
            return fitter
    return None
