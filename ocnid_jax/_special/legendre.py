"""Gauss-Legendre collocation on [0, 1]. Arrays of values have the node as their last axis."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .._backend import xp
from .levels import Real

ORDER = 16


def _series_matrices(roots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrices from values at the roots to the Legendre series, and to that of the integral."""
    to_series = np.linalg.inv(legendre.legvander(roots, len(roots) - 1))
    return to_series, legendre.legint(to_series, lbnd=-1, scl=0.5)


class Rule(NamedTuple):
    """A Gauss-Legendre rule on [0, 1]."""

    nodes: np.ndarray
    weights: np.ndarray
    partial: np.ndarray
    """The matrix from values to the integrals from 0 to each node."""

    @classmethod
    def of(cls, order: int) -> "Rule":
        roots, weights = legendre.leggauss(order)
        partial = legendre.legvander(roots, order) @ _series_matrices(roots)[1]
        return cls((roots + 1) / 2, weights / 2, partial)


NODES, WEIGHTS, _TO_PARTIAL_INTEGRALS = Rule.of(ORDER)
_TO_SERIES, _TO_INTEGRAL_SERIES = _series_matrices(2 * NODES - 1)


def apply(matrix: np.ndarray, values: Real) -> Real:
    """The matrix times each vector of values, at full precision."""
    # Accelerators would otherwise multiply in half precision.
    return xp.matmul(values, xp.asarray(matrix.T, values.dtype), precision="highest")


def integral(values: Real) -> Real:
    """The integral over [0, 1]."""
    return apply(WEIGHTS, values)


def partial_integrals(values: Real) -> Real:
    """The integrals from 0 to each node."""
    return apply(_TO_PARTIAL_INTEGRALS, values)


def roughness(values: Real) -> Real:
    """An estimate of the partial integrals' error, from the last two terms of the series."""
    return xp.abs(apply(_TO_SERIES[-2:], values)).sum(-1) / (2 * ORDER)


def series(values: Real) -> Real:
    """The Legendre coefficients of the polynomial through the values."""
    return apply(_TO_SERIES, values)


def at_ends(values: Real) -> Real:
    """The polynomial through the values, at 0 and at 1."""
    return apply(legendre.legvander([-1, 1], ORDER - 1) @ _TO_SERIES, values)


def integral_series(values: Real) -> Real:
    """The Legendre coefficients of the integral from 0."""
    return apply(_TO_INTEGRAL_SERIES, values)


def basis(t: Real) -> Real:
    """The Legendre polynomials of degree 0 to ORDER at t, along a new last axis."""
    x = 2 * t - 1
    terms = [xp.ones_like(x), x]
    for n in range(1, ORDER):
        terms.append(((2 * n + 1) * x * terms[n] - n * terms[n - 1]) / (n + 1))
    return xp.stack(terms, axis=-1)
