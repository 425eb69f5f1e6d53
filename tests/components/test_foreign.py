"""Components whose cdf is not ours: other TFP laws, cdf bijectors and users' pytrees."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from laws import THETA, exponential_gaps, rejection, sorted_sample
from scipy import stats
from tensorflow_probability.substrates.jax import bijectors as tfb
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc


class CdfOnly(NamedTuple):
    rate: jax.Array

    def cdf(self, x):
        return -jnp.expm1(-self.rate * jnp.maximum(x, 0))


class Rayleigh(NamedTuple):
    scale: jax.Array

    def support(self):
        return 0.0, jnp.inf

    def log_cdf(self, x):
        return jnp.log(-jnp.expm1(self.log_survival_function(x)))

    def log_survival_function(self, x):
        return -0.5 * (x / self.scale) ** 2


class TwoBumps:
    """An even mixture of two unit normals, for the rejection sampler."""

    def __init__(self, *centres):
        self.centres = centres

    def rvs(self, n, random_state):
        return random_state.choice(self.centres, n) + random_state.normal(size=n)


def mixture(centres):
    weights = tfd.Categorical(logits=jnp.zeros(2))
    return tfd.MixtureSameFamily(weights, tfd.Normal(jnp.array(centres, float), 1))


CASES = {
    "with_quantile_float32": (
        tfd.LogLogistic(jnp.array([0.5, 0, 1], jnp.float32), 0.5),
        rejection(*(stats.fisk(2, scale=np.exp(loc)) for loc in (0.5, 0, 1))),
    ),
    "mixture_without_quantile": (
        mixture([[-4, 4], [-1, 2], [0, 9]]),
        rejection(TwoBumps(-4, 4), TwoBumps(-1, 2), TwoBumps(0, 9)),
    ),
    "bounded_beside_bijector": (
        [tfd.Triangular(*np.array([0.0, 2, 0.5])), tfb.RayleighCDF(np.array([1, 0.5]))],
        rejection(stats.triang(0.25, 0, 2), stats.rayleigh(), stats.rayleigh(0, 0.5)),
    ),
    "cdf_that_overflows": (
        tfd.ExponentiallyModifiedGaussian(jnp.array([0, 1], jnp.float32), 1, 1),
        rejection(stats.exponnorm(1, 0), stats.exponnorm(1, 1)),
    ),
    "cdf_that_falls_again": (
        tfd.NoncentralChi2(np.array([3.0, 4]), 1),
        rejection(stats.ncx2(3, 1), stats.ncx2(4, 1)),
    ),
    "reshaped_batch": (
        tfd.BatchReshape(tfd.Exponential(THETA.reshape(2, 2)), [4]),
        exponential_gaps(THETA),
    ),
    "broadcast_batch": (
        tfd.BatchBroadcast(tfd.Laplace(np.float64(0), 1), [3]),
        sorted_sample(stats.laplace()),
    ),
    "own_cdf_only": (CdfOnly(jnp.array(THETA)), exponential_gaps(THETA)),
    "own_far_in_the_tail": (
        [tfd.Uniform(np.float64(30), 30 + 1e-9), Rayleigh(1.0), Rayleigh(2.0)],
        lambda x: exponential_gaps([1, 1 / 4], lambda x: (x**2 - 900) / 2)(x[:, 1:]),
    ),
}


IN_EVERY_RUN = {
    "cftp": {"own_far_in_the_tail"},
    "direct": {"mixture_without_quantile", "cdf_that_overflows", "reshaped_batch", "own_cdf_only"},
}


@pytest.mark.extended
@pytest.mark.parametrize(
    ("method", "name"),
    [
        pytest.param(method, name, marks=[] if name in quick else pytest.mark.slow)
        for method, quick in IN_EVERY_RUN.items()
        for name in CASES
    ],
)
def test_law(key, method, name):
    components, check = CASES[name]
    check(np.asarray(oc.sample(key, components, 5000, method=method), np.float64))


@pytest.mark.extended
@pytest.mark.parametrize(
    "components",
    [
        [tfd.Uniform(np.float64(35), 36), CdfOnly(1.0)],
        [tfd.Uniform(np.float64(50), 51), CdfOnly(1.0)],
        pytest.param(
            [tfd.Uniform(np.float64(-2), -1), mixture([-12, 12]), tfd.Uniform(np.float64(1), 2)],
            marks=pytest.mark.slow,
        ),
    ],
    ids=["few_digits", "no_digits", "between_modes"],
)
@pytest.mark.parametrize("method", [pytest.param("cftp", marks=pytest.mark.slow), "direct"])
def test_a_cdf_that_has_lost_its_digits_is_refused(key, method, components):
    with pytest.raises(ValueError, match=r"cdf of component 1 .* inaccurate"):
        oc.sample(key, components, 100, method=method)
