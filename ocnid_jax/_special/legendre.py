"""Gauss-Legendre collocation on [0, 1]. Arrays of values have the node as their last axis."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.polynomial import legendre

from .levels import Real

ORDER = 16

_roots, _weights = legendre.leggauss(ORDER)
NODES, WEIGHTS = (_roots + 1) / 2, _weights / 2
_TO_SERIES = np.linalg.inv(legendre.legvander(_roots, ORDER - 1))
_TO_INTEGRAL_SERIES = legendre.legint(_TO_SERIES, lbnd=-1, scl=0.5)
_TO_PARTIAL_INTEGRALS = legendre.legvander(_roots, ORDER) @ _TO_INTEGRAL_SERIES


def _apply(matrix: np.ndarray, values: Real) -> Real:
    # Accelerators would otherwise multiply in half precision.
    return jnp.matmul(values, jnp.asarray(matrix.T, values.dtype), precision=lax.Precision.HIGHEST)


def integral(values: Real) -> Real:
    return _apply(WEIGHTS, values)


def partial_integrals(values: Real) -> Real:
    """The integrals from 0 to each node."""
    return _apply(_TO_PARTIAL_INTEGRALS, values)


def roughness(values: Real) -> Real:
    """The error of the partial integrals, judged by the last two terms of the series."""
    return jnp.abs(_apply(_TO_SERIES[-2:], values)).sum(-1) / (2 * ORDER)


def series(values: Real) -> Real:
    """The Legendre coefficients of the polynomial through the values."""
    return _apply(_TO_SERIES, values)


def integral_series(values: Real) -> Real:
    """The Legendre coefficients of the integral from 0."""
    return _apply(_TO_INTEGRAL_SERIES, values)


def basis(t: Real) -> Real:
    """The polynomials of degree 0 to ORDER, at t."""
    x = 2 * t - 1
    terms = [jnp.ones_like(x), x]
    for n in range(1, ORDER):
        terms.append(((2 * n + 1) * x * terms[n] - n * terms[n - 1]) / (n + 1))
    return jnp.stack(terms, axis=-1)
