"""Cumulative sums against float64 NumPy, and the properties that a search of them rests on."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from ocnid_jax._special.cumulative import cumlogsumexp, cumsum
from ocnid_jax._special.scans import searchsorted

pytestmark = [pytest.mark.optimised, pytest.mark.usefixtures("each_platform")]


@pytest.mark.parametrize(
    ("dtype", "n"), [(np.float32, 1), (np.float32, 1000), (np.float32, 512_000), (np.float64, 300)]
)
def test_log_sums_are_accurate_and_level_over_weights_that_do_not_count(dtype, n):
    rng = np.random.default_rng(n)
    logs = rng.normal(size=(4, n)) - 3 * np.linspace(-4, 2, n) ** 2
    is_light = (rng.random(logs.shape) < 0.5) & (np.arange(n) > 0)
    logs = np.where(is_light, rng.choice([-np.inf, -1e30, -300], logs.shape), logs).astype(dtype)
    found = np.asarray(jax.jit(jax.vmap(cumlogsumexp))(logs))
    exact, eps = np.logaddexp.accumulate(logs.astype(float), 1), np.finfo(dtype).eps
    assert_allclose(found, exact, rtol=2 * eps, atol=32 * eps)
    assert_array_equal(np.diff(found)[is_light[:, 1:]], 0)


def test_half_a_million_equal_weights_keep_their_digits_in_float32():
    found = jax.jit(cumsum)(np.full(2**19 - 7, 0.1, np.float32))
    assert_allclose(found, 0.1 * np.arange(1, len(found) + 1), rtol=20 * np.finfo(np.float32).eps)


def test_sums_never_fall():
    terms = np.random.default_rng(0).gamma(0.05, size=(3000, 2, 5)).astype(np.float32)
    steps = np.diff(jax.jit(cumsum)(terms), axis=0)
    assert steps.min() == 0 and not steps[terms[1:] == 0].any()


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("row", [[1.0], [-np.inf, 0, 0, 1, 2, 2, 2, np.inf, np.inf]])
def test_a_search_agrees_with_numpys(row, side):
    x = np.array([-np.inf, -1, -0.0, 0.5, 1, 2, 3, np.inf])
    assert_array_equal(searchsorted(np.array(row), x, side), np.searchsorted(row, x, side))


def test_two_derivatives_of_a_log_sum():
    logs = np.array([0.3, -np.inf, 2, 2, -700, 1, 9])
    p = special.softmax(np.where(np.arange(7) <= 5, logs, -np.inf))

    def sixth(x):
        return cumlogsumexp(x)[5]

    assert_allclose(jax.jit(jax.grad(sixth))(logs), p, atol=1e-15)
    assert_allclose(jax.jit(jax.hessian(sixth))(logs), np.diag(p) - np.outer(p, p), atol=1e-15)
