"""`oc.Tabulated` against plain rejection and sums on a fine grid."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from laws import assert_independent_uniforms, rejection
from numpy.testing import assert_allclose
from scipy import integrate, stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

GRID = np.array([0.0, 1, 2, 3, 5, 6, 8, 9])
BUMPS = np.array([[0, 3, 0, 0, 0, 1, 2, 0], [1, 1, 0, 2, 0, 0, 0, 4], [0, 0, 1, 1, 3, 0, 1, 0.0]])


class Plain:
    def __init__(self, density):
        self.density = density

    def rvs(self, n, random_state):
        x = random_state.uniform(0, 9, 8 * n)
        return x[
            random_state.uniform(0, self.density.max(), 8 * n) < np.interp(x, GRID, self.density)
        ][:n]


def nested_sums(grids, densities, points=900_001):
    """The fine grid, and each site's density times the weight of the sites below it."""
    x, below, rows = np.linspace(np.min(grids), np.max(grids), points), 1, []
    for grid, density in zip(*np.broadcast_arrays(grids, densities), strict=True):
        rows.append(below * np.interp(x, grid, density, 0, 0) / integrate.trapezoid(density, grid))
        below = integrate.cumulative_trapezoid(rows[-1], x, initial=0)
    return x, rows[-1], below


@pytest.mark.parametrize(
    ("method", "dtype"),
    [
        ("direct", np.float64),
        pytest.param("direct", np.float32, marks=pytest.mark.slow),
        ("cftp", np.float64),
    ],
)
def test_draws_from_densities_with_gaps(key, method, dtype):
    components = oc.Tabulated(GRID.astype(dtype), BUMPS.astype(dtype))
    draws = np.asarray(oc.sample(key, components, 10_000, method=method))
    assert draws.dtype == dtype
    rejection(*map(Plain, BUMPS))(draws.astype(float))
    assert all(np.interp(x, GRID, row).min() > 0 for x, row in zip(draws.T, BUMPS, strict=True))


@pytest.mark.extended
def test_z_and_marginals():
    components = oc.Tabulated(GRID, BUMPS)
    x, last, total = nested_sums(GRID, BUMPS)
    assert_allclose(np.exp(oc.log_normalizer(components)), total[-1], rtol=1e-6)
    some = slice(7, None, 20_011)
    for function, exact in [(oc.marginal_pdf, last), (oc.marginal_cdf, total)]:
        assert_allclose(
            function(components, x[some, None])[:, -1], exact[some] / total[-1], atol=1e-6
        )


def calibrated(own_grids):
    """Thirty dates against a made-up calibration curve that wiggles, with far tails cut to zero."""
    rng, years = np.random.default_rng(0), np.arange(0.0, 8001, 10)
    curve = years + rng.normal(0, 25, len(years))
    truth = np.linspace(3400, 4600, 30)[:, None]
    starts = truth - 1500 + rng.uniform(-50, 50, (30, 1)) if own_grids else 2500
    grids = starts + np.arange(3000.0)
    measured = np.interp(truth, years, curve) + rng.normal(0, 40, (30, 1))
    density = stats.norm.pdf(np.interp(grids, years, curve), measured, 40)
    return grids, np.where(density > 1e-12, density, 0)


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize("own_grids", [False, True])
def test_thirty_dates_of_three_thousand_points_under_jit(own_grids):
    grids, density = calibrated(own_grids)
    found = jax.jit(lambda density: oc.log_normalizer(oc.Tabulated(grids, density)))(density)
    assert_allclose(np.exp(found), nested_sums(grids, density)[-1][-1], rtol=1e-5)


@pytest.mark.slow
def test_a_valley_that_the_cdf_cannot_see(key):
    """Walls hold the middle site where its density is 1e-40 of its peak, and rises as x - 2."""
    valley = oc.Tabulated(np.arange(6.0), np.array([0, 1, 0, 1e-40, 1, 0]))
    walls = [tfd.Uniform(np.float64(end), end + 1e-9) for end in (2, 3 - 1e-9)]
    components = [walls[0], valley, walls[1]]
    draws = np.asarray(oc.sample(key, components, 5000))
    assert_independent_uniforms((draws[:, 1:2] - 2) ** 2)
    assert_allclose(oc.log_normalizer(components), np.log(1e-40 / 2 / 2), atol=1e-6)


def test_gaps_that_allow_no_order(key):
    components = oc.Tabulated(
        np.arange(7.0), [[0, 0, 1, 0, 0, 0, 0], [1, 0, 0, 0, 0, 0, 1], [0, 0, 0, 0, 1, 0, 0]]
    )
    assert oc.log_normalizer(components) == -np.inf
    with pytest.raises(ValueError, match=r"cannot be ordered: component 2 \(Tabulated\)"):
        oc.sample(key, components)


@pytest.mark.slow
def test_gradients_of_draws_and_moments(key):
    """Moving the grid moves everything with it."""

    def components(shift, floor=0):
        return oc.Tabulated(GRID + shift, BUMPS + floor)

    found = jax.jit(
        jax.jacrev(lambda s: oc.sample(key, components(s, 0.5), 200, method="direct").mean(0))
    )
    assert_allclose(found(0.0), 1, atol=1e-5)
    x, last, total = nested_sums(GRID, BUMPS)
    mean = integrate.trapezoid(x * last, x) / total[-1]
    assert_allclose(oc.Ordered(components(0)).mean()[-1], mean, rtol=1e-6)


@pytest.mark.slow
def test_gradients_of_draws_across_a_valley_are_nan(key):
    """Half of this one comes from mass that jumps between the modes, which no draw can show."""

    def mean(loc):
        modes = oc.Tabulated(np.arange(7.0), np.array([0, 1, 0, 0, 0, 1, 0.0]))
        return oc.sample(key, [modes, tfd.Normal(loc, 2)], 100, method="direct")[:, 0].mean()

    assert np.isnan(jax.grad(mean)(np.float64(3)))


@pytest.mark.parametrize(
    ("grid", "density", "message"),
    [
        ([0, 1, 1], [1, 1, 1], r"not strictly increasing after index \[1\]"),
        ([2, 1, 0], [1, 1, 1], "reverse it"),
        ([0, 1, np.inf], [1, 1, 1], r"grid is NaN or infinite at index \[2\]"),
        ([0, 1, 2], [[1, 1, 1], [1, -1, 1]], r"negative at index \[1, 1\]"),
        ([0, 1, 2], [1, np.nan, 1], r"density is NaN or infinite at index \[1\]"),
        ([0, 1, 2], [[1, 1, 1], [0, 0, 0]], r"all zero in row \[1\]"),
        ([0, 1, 2], [1, 1], "must have one length"),
        ([0], [1], "at least 2"),
    ],
)
def test_bad_tables(grid, density, message):
    with pytest.raises(ValueError, match=message):
        oc.Tabulated(grid, density)


@pytest.mark.slow
def test_a_bad_traced_table_gives_nan():
    densities = jnp.array([BUMPS, -BUMPS, BUMPS * np.array([[1], [0], [1]])])
    found = jax.vmap(lambda density: oc.log_normalizer(oc.Tabulated(GRID, density)))(densities)
    assert np.isnan(found).tolist() == [False, True, True]
