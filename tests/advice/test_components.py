"""Advice on components and dtypes: provoke each message, follow it, and check the answer."""

import jax
import numpy as np
import numpyro.distributions as nd
import pytest
from laws import DRAWS, exponential_gaps, two_unit_normals
from scipy import integrate, special, stats
from tensorflow_probability.substrates.jax import bijectors as tfb
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

LOC = np.array([0.5, 0])
NORMAL_LOG_Z = special.log_ndtr(-0.5 / 2**0.5)
GRID = np.linspace(-8, 8, 2001)
# Linear interpolation errs by h² f'' / 12 f, some 1e-5 with these steps.
GRID_ERROR = 2e-4


NORMAL, HOLED = tfd.Normal(LOC, 1), np.ma.masked_invalid([0.5, np.nan, 0])
INDEPENDENT = "If its coordinates are independent, pass a scalar distribution"


@pytest.mark.parametrize(
    ("given", "advice", "mended"),
    [
        (tfd.Normal, "call it with its parameters", NORMAL),
        (stats.norm, r"as in norm\(0, 1\)", stats.norm(LOC, 1)),
        (LOC, "from tensorflow_probability.substrates.jax", NORMAL),
        (LOC, "SciPy", stats.norm(LOC)),
        (LOC, "NumPyro", nd.Normal(LOC)),
        (nd.MultivariateNormal(LOC, np.eye(2)), "Pass one of .* Normal", nd.Normal(LOC)),
        (nd.MultivariateNormal(LOC, np.eye(2)), "scalar TFP distribution", NORMAL),
        (tfd.MultivariateNormalDiag(LOC), INDEPENDENT, NORMAL),
        (stats.norm(HOLED), "Fill them in", stats.norm(HOLED[:2].filled(0))),
        (stats.norm(HOLED), "leave them out", stats.norm(HOLED.compressed())),
    ],
)
def test_two_normals_given_wrongly(given, advice, mended):
    with pytest.raises((TypeError, ValueError), match=advice):
        oc.log_normalizer(given)
    assert oc.log_normalizer(mended) == pytest.approx(NORMAL_LOG_Z, abs=1e-6)


def test_no_components():
    with pytest.raises(ValueError, match="pass at least one distribution"):
        oc.log_normalizer([])
    assert oc.log_normalizer([tfd.Normal(LOC[0], 1)]) == pytest.approx(0, abs=1e-6)


@pytest.mark.extended
def test_a_transform_becomes_a_bijector():
    with pytest.raises(TypeError, match="Use TFP's bijectors"):
        oc.log_normalizer(nd.TransformedDistribution(nd.Normal(LOC), nd.transforms.ExpTransform()))
    assert oc.log_normalizer(tfb.Exp()(NORMAL)) == pytest.approx(NORMAL_LOG_Z, abs=1e-6)


@pytest.mark.extended
def test_a_heavy_tail_on_a_grid_whose_trapezoids_sum_to_one():
    law = stats.levy(scale=np.array([[4.0], [1]]))
    with pytest.raises(TypeError, match=r"law\.pdf\(grid\)\), on a grid .* trapezoids sum to 1"):
        jax.jit(lambda: oc.log_normalizer(stats.levy(scale=[4, 1])))()
    # Both grids cover all but 2e-6 of the mass, and the message's check tells them apart.
    even, grid = np.linspace(0.01, 1e12, 2001), np.geomspace(0.01, 1e12, 2001)
    assert np.all(abs(integrate.trapezoid(law.pdf(even), even) - 1) > 0.1)
    assert integrate.trapezoid(law.pdf(grid), grid) == pytest.approx(1, abs=GRID_ERROR)
    # A Lévy variable is its scale over a squared normal, and a ratio of normals is Cauchy.
    exact = np.log(2 / np.pi * np.arctan(1 / 2))
    assert oc.log_normalizer(stats.levy(scale=[4, 1])) == pytest.approx(exact, abs=2e-6)
    assert oc.log_normalizer(oc.Tabulated(grid, law.pdf(grid))) == pytest.approx(exact, GRID_ERROR)


@pytest.mark.extended
@pytest.mark.parametrize("given", [LOC, nd.SoftLaplace(LOC, 1)], ids=["array", "numpyro"])
def test_what_is_no_component_is_tabulated(given):
    with pytest.raises(TypeError, match=r"oc\.Tabulated"):
        oc.log_normalizer(given)
    grid, laws = 3 * GRID, [stats.hypsecant(loc) for loc in LOC]
    exact = np.log(integrate.quad(lambda x: laws[0].pdf(x) * laws[1].sf(x), -50, 50)[0])
    found = oc.log_normalizer(oc.Tabulated(grid, [law.pdf(grid) for law in laws]))
    assert found == pytest.approx(exact, abs=GRID_ERROR)


@pytest.mark.extended
def test_a_falling_grid_is_reversed():
    grid = GRID[::-1]
    density = stats.norm.pdf(grid, LOC[:, None])
    with pytest.raises(ValueError, match="reverse it and the density along their last axis"):
        oc.Tabulated(grid, density)
    found = oc.log_normalizer(oc.Tabulated(grid[::-1], density[..., ::-1]))
    assert found == pytest.approx(NORMAL_LOG_Z, abs=GRID_ERROR)


@pytest.mark.extended
def test_an_origin_is_subtracted_from_a_grid():
    grid, density = 1.7e9 + GRID, stats.norm.pdf(GRID, LOC[:, None])
    with jax.enable_x64(False):
        with pytest.raises(ValueError, match="Subtract one origin from all"):
            jax.jit(oc.log_normalizer)(oc.Tabulated(grid, density))
        found = jax.jit(oc.log_normalizer)(oc.Tabulated(grid - 1.7e9, density))
    assert float(found) == pytest.approx(NORMAL_LOG_Z, rel=1e-3)


@pytest.mark.extended
def test_rounded_locations(key):
    times = [1.7e9 + 1000, 1.7e9]
    with pytest.raises(ValueError, match="from all components before you build them, or use float"):
        oc.sample(key, tfd.Normal(times, 2000.0))
    shifted = oc.sample(key, tfd.Normal([time - 1.7e9 for time in times], 2000.0), DRAWS)
    wide = oc.sample(key, tfd.Normal(np.array(times), 2000.0), DRAWS) - 1.7e9
    for x in (shifted, wide):
        two_unit_normals(0.5, 0)(np.asarray(x) / 2000)


@pytest.mark.extended
def test_an_overflow_needs_other_units_or_logs(key):
    with pytest.raises(ValueError, match=r"overflows float64\. Change the units of all"):
        oc.sample(key, tfd.Pareto(np.array([2.0, 1]), 1e306), DRAWS)
    x = oc.sample(key, tfd.Pareto(np.array([2.0, 1]), 1), DRAWS)
    exponential_gaps([2, 1], np.log)(np.asarray(x))
    shapes = np.array([0.004, 0.002])
    with pytest.raises(ValueError, match=r"overflows float64.*write down the laws of their logs"):
        oc.sample(key, tfd.Pareto(shapes, 1), DRAWS)
    exponential_gaps(shapes)(np.asarray(oc.sample(key, tfd.Exponential(shapes), DRAWS)))


@pytest.mark.slow
def test_too_few_numbers_need_an_origin(key):
    loc = 1e17 + np.array([16.0, 0])
    with pytest.raises(ValueError, match=r"too few numbers\. Subtract one origin from all"):
        oc.sample(key, tfd.Normal(loc, 1), DRAWS)
    two_unit_normals(16, 0)(np.asarray(oc.sample(key, tfd.Normal(loc - 1e17, 1), DRAWS)))


@pytest.mark.extended
def test_an_underflow_needs_logs(key):
    with pytest.raises(ValueError, match=r"underflows.*write down the laws of their logs"):
        oc.sample(key, tfd.LogNormal(LOC - 2000, 1), DRAWS)
    two_unit_normals(*LOC - 2000)(np.asarray(oc.sample(key, tfd.Normal(LOC - 2000, 1), DRAWS)))
