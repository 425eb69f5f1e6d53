"""Recognise a conditional as an exponential family from the gradient of the model's logp.

If the log density of a coordinate is a T(x) + b U(x), its gradients at two points give a and b.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from ._conditional import Conditional, Line

Pair = tuple[np.ndarray, np.ndarray]


class Form(NamedTuple):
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
    log_density: Callable[[np.ndarray], float]
    """Up to a constant."""
    form: Form

    @property
    def line(self) -> Line:
        return Line(*(self.form.ends or (-np.inf, np.inf)))


def _coefficients(form: Form, conditional: Conditional, probes: Pair) -> Pair:
    (t0, u0), (t1, u1) = map(form.slopes, probes)
    g0, g1 = map(conditional.gradient, probes)
    determinant = t0 * u1 - t1 * u0
    return (g0 * u1 - g1 * u0) / determinant, (t0 * g1 - t1 * g0) / determinant


def probes(conditional: Conditional, anchor: np.ndarray, step: float = 0.5) -> Pair:
    """Two points well apart within each support, chosen with no look at the current state."""
    low, high = conditional.low, conditional.high
    inside = np.where(
        np.isfinite(high), np.where(np.isfinite(low), (low + high) / 2, high - 1), low + 1
    )
    x = np.where((low < anchor) & (anchor < high), anchor, inside)
    size = np.abs(x).max() or 1.0
    return x - step * np.minimum(x - low, size), x + step * np.minimum(high - x, size)


def fit(name: str, conditional: Conditional, anchor: np.ndarray) -> Fit | None:
    """The member of a form that matches at two probes; None if that is not a proper law."""
    form, low, high = FORMS[name], conditional.low, conditional.high
    if form.ends and not (np.all(low == form.ends[0]) and np.all(high == form.ends[1])):
        return None
    a, b = _coefficients(form, conditional, probes(conditional, anchor))
    first, second = form.parameters(a, b)
    if not (
        np.isfinite(first + second).all()
        and second.min() > 0
        and (form.first_is_location or first.min() > 0)
    ):
        return None

    def log_density(x: np.ndarray) -> float:
        if name == "Normal":  # Centred, since x and x² cancel far from zero.
            return -0.5 * np.sum(((x - first) / second) ** 2)
        t, u = form.statistics(x)
        return a @ t + b @ u

    if form.ends is None and np.isfinite([low, high]).any():
        return Fit("TruncatedNormal", [first, second, low, high], log_density, form)
    return Fit(name, [first, second], log_density, form)


def recognise(conditionals: list[Conditional], anchor: np.ndarray) -> str | None:
    """The form whose fit also predicts the gradient at other probes, in every conditional."""

    def matches(name: str, conditional: Conditional) -> bool:
        if fit(name, conditional, anchor) is None:
            return False
        form = FORMS[name]
        a, b = _coefficients(form, conditional, probes(conditional, anchor))
        tolerance = np.finfo(conditional.whole.dtype).eps ** 0.5
        for x in (*probes(conditional, anchor, 0.13), *probes(conditional, anchor, 0.97)):
            t, u = form.slopes(x)
            scale = np.abs(a * t) + np.abs(b * u) + 1 / (np.abs(x).max() or 1)
            if not np.all(np.abs(a * t + b * u - conditional.gradient(x)) <= tolerance * scale):
                return False
        return True

    return next((name for name in FORMS if all(matches(name, each) for each in conditionals)), None)
