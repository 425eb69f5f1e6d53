"""Advice to write your own component: provoke each message, follow it, and check the answer."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from laws import ALPHA, exponential_gaps
from scipy import integrate, special, stats
from tensorflow_probability.substrates.jax import bijectors as tfb
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

LOC = np.array([0.5, 0])
LOGISTIC_LOG_Z = np.log(
    integrate.quad(lambda x: stats.logistic.pdf(x, 0.5) * stats.logistic.sf(x), -50, 50)[0]
)


class Own(NamedTuple):
    loc: np.ndarray

    def log_cdf(self, x):
        return jax.nn.log_sigmoid(x - self.loc)

    def log_survival_function(self, x):
        return jax.nn.log_sigmoid(self.loc - x)

    def support(self):
        return -jnp.inf, jnp.inf


class CdfOnly(NamedTuple):
    loc: np.ndarray

    def cdf(self, x):
        return jax.nn.sigmoid(x - self.loc)


@dataclasses.dataclass
class Plain:
    loc: np.ndarray
    cdf = CdfOnly.cdf


@jax.tree_util.register_pytree_node_class
class Registered(Plain):
    def tree_flatten(self):
        return (self.loc,), None

    @classmethod
    def tree_unflatten(cls, _, leaves):
        return cls(*leaves)


class NoCdf(tfd.Distribution):
    def __init__(self):
        super().__init__(np.float64, tfd.NOT_REPARAMETERIZED, False, True)

    def _event_shape(self):
        return ()

    def _batch_shape(self):
        return (2,)


class NumpyCdf(NoCdf):
    def _cdf(self, x):
        return special.expit(np.asarray(x) - LOC)


class LooseCdf(tfb.Bijector):
    def __init__(self, loc):
        self.loc = loc = jnp.asarray(loc)
        super().__init__(forward_min_event_ndims=0, parameters={"loc": loc}, dtype=np.float64)

    @classmethod
    def _parameter_properties(cls, dtype):
        return {"loc": tfb.Shift.parameter_properties()["shift"]}

    def _forward(self, x):
        return jax.nn.sigmoid(x - self.loc)

    def _inverse(self, p):
        return jax.scipy.special.logit(p) + self.loc

    def _forward_log_det_jacobian(self, x):
        return jax.nn.log_sigmoid(x - self.loc) + jax.nn.log_sigmoid(self.loc - x)


class CompositeCdf(LooseCdf, tfb.AutoCompositeTensorBijector):
    pass


@pytest.mark.extended
@pytest.mark.parametrize(
    ("given", "advice", "mended"),
    [
        (LOC, "a pytree with a cdf or log_cdf method", Own(LOC)),
        (Plain(LOC), "Make it a NamedTuple", Own(LOC)),
        (Plain(LOC), "register it with jax.tree_util", Registered(LOC)),
        (NoCdf(), "no cdf in TFP; supply one in your own component", Own(LOC)),
        (NumpyCdf(), "cannot compile; supply one in your own component", Own(LOC)),
        (LooseCdf(LOC), "write it as your own component", Own(LOC)),
        (LooseCdf(LOC), "AutoCompositeTensorBijector, with JAX arrays", CompositeCdf(LOC)),
        (LOC, "a cdf bijector", CompositeCdf(LOC)),
    ],
)
def test_two_logistics_given_wrongly(given, advice, mended):
    with pytest.raises((TypeError, ValueError), match=advice):
        oc.log_normalizer(given)
    assert oc.log_normalizer(mended) == pytest.approx(LOGISTIC_LOG_Z, abs=1e-6)


@pytest.mark.extended
def test_an_underflow_needs_logs(key):
    scale = np.array([1e-300, 1e-280])
    with pytest.raises(ValueError, match=r"underflows.*laws of their logs or logits"):
        oc.sample(key, tfd.Weibull(0.01, scale), 2000, method="direct")
    logs = np.asarray(oc.sample(key, stats.gumbel_l(np.log(scale), 100), 2000, method="direct"))
    exponential_gaps(scale**-0.01)(np.exp(0.01 * logs))


@pytest.mark.extended
@pytest.mark.parametrize(
    ("law", "advice"),
    [
        (CdfOnly, "these methods too: log_cdf, log_survival_function, support"),
        (CompositeCdf, "your own component, with an accurate log_cdf and log_survival_function"),
    ],
)
def test_a_cdf_that_has_lost_its_digits_needs_its_logs(key, law, advice):
    loc, grid = np.array([100.0, 0]), np.linspace(-30, 130, 16_001)
    with pytest.raises(ValueError, match=advice):
        oc.sample(key, law(loc), 2000, method="direct")
    x = np.asarray(oc.sample(key, Own(loc), 2000, method="direct"))
    density = stats.logistic.pdf(grid, 100) * stats.logistic.sf(grid)
    mass = integrate.cumulative_trapezoid(density, grid, initial=0)
    assert stats.kstest(np.interp(x[:, 0], grid, mass / mass[-1]), "uniform").pvalue > ALPHA
    beyond = stats.logistic.logsf(x[:, 0]) - stats.logistic.logsf(x[:, 1])
    assert stats.kstest(beyond, "expon").pvalue > ALPHA
