"""Laws that are narrow beside their location, in float32."""

import jax
import numpy as np
import pytest
from laws import Z_LIMIT
from numpy.testing import assert_allclose
from scipy import stats
from tensorflow_probability.substrates.jax import bijectors as tfb
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

SHAPES = np.float32([9e9, 9e9 + 65_536])


def apart(means, variances):
    """These laws are normal, on a log scale, to better than 1e-5."""
    return stats.norm.cdf(np.diff(means)[0] / np.sqrt(np.sum(variances)))


CASES = {
    "gamma": (tfd.Gamma, [SHAPES, [1, 1]], lambda a, b: apart(np.log(a / b), 1 / a)),
    "chi2": (tfd.Chi2, [SHAPES], lambda df: apart(np.log(df), 2 / df)),
    "inverse": (tfd.InverseGamma, [SHAPES, [3, 3]], lambda a, b: apart(np.log(b / a), 1 / a)),
    "dirichlet": (tfd.Dirichlet, [SHAPES], lambda a: apart(np.log(a), 1 / a)),
    "beta": (tfd.Beta, [SHAPES, [7e9, 7e9]], lambda a, b: apart(np.log(a / b), 1 / a + 1 / b)),
    "rates": (tfd.Gamma, [SHAPES, [0.3, 0.300002]], lambda a, b: apart(np.log(a / b), 1 / a)),
    "log_normal": (
        tfd.LogNormal,
        [np.log([160_000, 160_016]), [1e-4, 1e-4]],
        lambda loc, scale: apart(loc, scale**2),
    ),
}


@pytest.mark.parametrize(
    ("name", "is_traced"),
    [
        *((name, False) for name in CASES),
        *(pytest.param(name, True, marks=pytest.mark.slow) for name in list(CASES)[:-2]),
        *(pytest.param(name, True, marks=pytest.mark.extended) for name in list(CASES)[-2:]),
    ],
)
def test_the_chance_of_the_order(name, is_traced, defaults):
    family, parameters, exact = CASES[name]
    parameters = np.float32(parameters)

    def log_z(parameters):
        return oc.log_normalizer(family(*parameters))

    found = (jax.jit(log_z) if is_traced else log_z)(parameters)
    assert_allclose(found, np.log(exact(*parameters.astype(float))), atol=1e-3)


@pytest.mark.parametrize("name", ["gamma", "log_normal"])
def test_the_gap_between_draws(name, defaults):
    family, parameters, exact = CASES[name]
    a, b = (parameters := np.float32(parameters)).astype(float)
    z, width = stats.norm.ppf(exact(a, b)), np.sqrt(np.sum(1 / a if name == "gamma" else b**2))
    gaps = np.diff(np.log(np.asarray(oc.sample(0, family(*parameters), 20_000), float))) / width
    truth = stats.truncnorm(-z, np.inf, z)
    assert abs(gaps.mean() - truth.mean()) < Z_LIMIT * truth.std() / len(gaps) ** 0.5


def narrow_laws(dtype):
    loc, one = np.log([160_000, 160_001]).astype(dtype), np.ones(2, dtype)
    return [
        tfd.LogNormal(loc, 3e-6 * one),
        tfd.LogLogistic(loc, 1e-5 * one),
        tfb.Shift(one / 3)(tfd.LogNormal(loc, 1e-5 * one)),
    ]


@pytest.mark.parametrize("number", range(3))
def test_what_float32_cannot_hold_is_refused_and_float64_can(number):
    with pytest.raises(ValueError, match=r"float32|narrow"):
        oc.sample(0, narrow_laws(np.float32)[number], 10)
    assert np.all(np.diff(oc.sample(0, narrow_laws(np.float64)[number], 10)) > 0)


@pytest.mark.extended
def test_small_steps_in_a_float32_cdf_do_not_shift_a_mean():
    """The mean is that of the sweep's judge."""

    def means(dtype):
        loc, scale = np.float32([[16.008455, 8963080], [0.0011626325, 7255.8223]]).astype(dtype)
        laws = tfd.LogLogistic(loc[0], scale[0]), tfd.Normal(loc[1], scale[1])
        return oc.Ordered(list(laws)).mean()

    assert abs(means(np.float64)[1] - 8_965_208) < 1
    assert abs(means(np.float32)[1] - 8_965_208) < 2
    assert np.isnan(jax.jit(lambda: means(np.float32))()).all()


@pytest.mark.extended
def test_steps_of_one_float_in_a_cdf_do_not_change_log_z():
    """Rounding the log of x gives such steps. Each of these is right or NaN in float32."""
    rng, n = np.random.default_rng(0), 200
    loc, scale = np.float32([rng.uniform(1, 2, (n, 1)), 10 ** rng.uniform(-5.5, -4.5, (n, 1))])
    loc[0], scale[0] = 0.1, 1e-2
    centre = np.float32(np.exp(loc + scale * rng.normal(size=(n, 1))))
    width, (z, weights) = centre * scale, np.polynomial.hermite_e.hermegauss(80)
    exact = np.log(stats.logistic.cdf(np.log(centre + width * z), loc, scale) @ weights)
    exact -= np.log(weights.sum())

    laws = [tfd.LogLogistic(loc, scale), tfd.Normal(centre, width)]
    with jax.enable_x64(False):
        found = np.asarray(jax.jit(oc.log_normalizer)(laws))
    assert np.isfinite(found[0])
    assert not np.any(abs(found - exact) > 1e-3 * np.maximum(abs(exact), 1))


def test_a_tie_whose_mean_float32_cannot_hold():
    loc, order = np.float32([1000, 1000.003]), oc.Order([], 2, equal=[(0, 1)])
    with pytest.raises(ValueError, match="cannot be resolved in float32"):
        oc.sample(0, tfd.Normal(loc, np.float32(2e-3)), 10, order=order)
    draws = oc.sample(0, stats.norm(loc.astype(float), 2e-3), 20_000, order=order)[:, 0]
    assert abs(draws.mean() - loc.astype(float).mean()) < Z_LIMIT * draws.std() / len(draws) ** 0.5
