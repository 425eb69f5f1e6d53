"""Draws within a cell, where the search starts from the neighbouring edges, against SciPy."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from ocnid_jax._components.families.gamma import Beta, Gamma, InverseGamma

LAWS = {
    Gamma: lambda a, b: stats.gamma(a, 0, 1 / b),
    InverseGamma: lambda a, b: stats.invgamma(a, 0, b),
    Beta: stats.beta,
}


@pytest.mark.parametrize("family", LAWS)
def test_a_quantile_is_accurate_from_any_cell(family):
    rng, n = np.random.default_rng(0), 20_000
    first, second = 10 ** rng.uniform([[-1], [0]], 3, (2, n))
    law, u = LAWS[family](first, second), rng.random(n)
    known = rng.uniform(-8, 4, n) + np.cumsum(10 ** rng.uniform(-3, 0.7, (3, n)), axis=0)
    c, a, b = law.ppf(stats.laplace.cdf(known))
    x = jax.jit(jax.vmap(family.between_levels))(
        family(first, second), a, b, known[1], known[2], u, c, known[0]
    )
    for tail, exact in [(law.cdf, stats.laplace.cdf), (law.sf, stats.laplace.sf)]:
        rounding = 8 * np.spacing(x) * law.pdf(x)
        wanted = (1 - u) * exact(known[1]) + u * exact(known[2])
        assert_allclose((tail(x) - wanted) / (1e-11 * wanted + rounding), 0, atol=1)
