"""Each family's derivatives against finite differences, at its median and whole shapes too."""

import jax
import jax.numpy as jnp
import pytest
from numpy.testing import assert_allclose
from tensorflow_probability.substrates.jax import distributions as tfd

from ocnid_jax._components.ordered import OrderedComponents
from ocnid_jax._components.readers.read import read_component
from ocnid_jax._components.stacking import join_blocks

PARAMETERS = {
    "Exponential": [2],
    "Weibull": [1, 2],
    "Normal": [1, 2],
    "LogNormal": [0, 2],
    "HalfNormal": [2],
    "TruncatedNormal": [1, 2, -1, 3],
    "Cauchy": [1, 2],
    "HalfCauchy": [1, 2],
    "Pareto": [3, 2],
    "GeneralizedPareto": [1, 2, 0],
    "Gumbel": [1, 2],
    "Logistic": [1, 2],
    "Laplace": [1, 2],
    "Uniform": [1, 3],
    "Gamma": [3, 2],
    "InverseGamma": [1, 2],
    "Beta": [2, 2],
    "HalfStudentT": [4, 1, 2],
    "StudentT": [4, 1, 2],
}


@pytest.mark.extended
@pytest.mark.parametrize("name", PARAMETERS)
def test_derivatives_of_the_cdf(name):
    def chain(p):
        return join_blocks([read_component(getattr(tfd, name)(*p), name)[0].broadcast((1,))])

    p = jnp.array(PARAMETERS[name], float)
    x = jax.jit(OrderedComponents.from_level)(chain(p), jnp.array([[-4.0, -1, 0, 1, 4]]))

    @jax.jit
    def slope(direction):
        return jax.jvp(lambda p: chain(p).to_level(x), (p + 1e-7 * direction,), (direction,))

    for direction in jnp.eye(len(p)):
        difference = (slope(direction)[0] - slope(-direction)[0]) / 2e-7
        assert_allclose(slope(direction * 1e-30)[1] * 1e30, difference, rtol=1e-5, atol=1e-6)
