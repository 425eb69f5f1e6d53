"""Each family's derivatives against finite differences, at its median and whole shapes too."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from tensorflow_probability.substrates.jax import distributions as tfd

from ocnid_jax._components.ordered import OrderedComponents
from ocnid_jax._components.readers.read import read_component
from ocnid_jax._components.stacking import join_blocks
from ocnid_jax._special import levels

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


def one_component(name, p):
    return join_blocks([read_component(getattr(tfd, name)(*p), name)[0].broadcast((1,))])


@pytest.mark.extended
@pytest.mark.parametrize("name", PARAMETERS)
def test_derivatives_of_the_cdf(name):
    chain = functools.partial(one_component, name)
    p = jnp.array(PARAMETERS[name], float)
    x = jax.jit(OrderedComponents.from_level)(chain(p), jnp.array([[-4.0, -1, 0, 1, 4]]))

    @jax.jit
    def slope(direction):
        return jax.jvp(lambda p: chain(p).to_level(x), (p + 1e-7 * direction,), (direction,))

    for direction in jnp.eye(len(p)):
        difference = (slope(direction)[0] - slope(-direction)[0]) / 2e-7
        assert_allclose(slope(direction * 1e-30)[1] * 1e30, difference, rtol=1e-5, atol=1e-6)


@pytest.mark.extended
@pytest.mark.parametrize(
    ("name", "p"),
    [
        ("TruncatedNormal", [-3.5, 0.3984375, 1.7232666015625, 20]),
        ("Gumbel", [0.3, 0.5]),
        pytest.param("LogLogistic", [0.3, 0.5], marks=pytest.mark.slow),
        *(
            pytest.param(name, p, marks=pytest.mark.slow)
            for name, p in PARAMETERS.items()
            if name != "Laplace"  # It has a kink there.
        ),
    ],
)
def test_second_derivatives_of_both_tails_at_the_floats_around_the_median(name, p):
    p = np.array(p, float)
    direction, speed = 0.01 * np.cos(np.arange(len(p))), 0.02
    median = jax.jit(OrderedComponents.from_level)(one_component(name, p), np.zeros((1, 1)))
    x = median + np.spacing(np.maximum(abs(median), 1)) * np.arange(-200, 201)

    def tails(t):
        level = one_component(name, p + t * direction).to_level(x + t * speed)[0]
        return jnp.exp(levels.log_cdf(jnp.stack([level, -level])))

    def reference(t):
        parameters, point = p + t * direction, float(median[0, 0]) + t * speed
        if name == "TruncatedNormal":
            loc, scale, *ends = parameters
            return stats.truncnorm.cdf(point, *(ends - loc) / scale, loc, scale)
        return getattr(tfd, name)(*parameters).cdf(point)

    below, above = jax.jit(jax.jacfwd(jax.jacfwd(tails)))(0.0)
    exact = (reference(0.01) - 2 * reference(0) + reference(-0.01)) / 1e-4
    assert_allclose(below, exact, rtol=1e-4, atol=1e-8)
    assert_allclose(above, -exact, rtol=1e-4, atol=1e-8)


LOCS, SCALES, SHAPES = [0, 1], [0.5, 1], [0.5, 1, 2, 10]
ROUND_PARAMETERS = {
    "TruncatedNormal": (
        [[-1, 0, 1, 2], [1], [0, -np.inf], [2]],
        lambda loc, scale, *ends: stats.truncnorm(*np.subtract(ends, loc) / scale, loc, scale),
    ),
    "GeneralizedPareto": (
        [LOCS, SCALES, [-1, -0.5, 0, 1]],
        lambda loc, scale, shape: stats.genpareto(shape, loc, scale),
    ),
    "Weibull": ([SHAPES[:3], SCALES], lambda shape, scale: stats.weibull_min(shape, 0, scale)),
    "Pareto": ([SHAPES, SCALES], lambda shape, scale: stats.pareto(shape, 0, scale)),
    "LogNormal": ([LOCS, SCALES], lambda loc, scale: stats.lognorm(scale, 0, np.exp(loc))),
    "Cauchy": ([LOCS, SCALES], stats.cauchy),
    "HalfCauchy": ([LOCS, SCALES], stats.halfcauchy),
    "Gumbel": ([LOCS, SCALES], stats.gumbel_r),
    "Logistic": ([LOCS, SCALES], stats.logistic),
    "Gamma": ([SHAPES, SHAPES], lambda shape, rate: stats.gamma(shape, 0, 1 / rate)),
    "InverseGamma": ([SHAPES, SHAPES], lambda shape, scale: stats.invgamma(shape, 0, scale)),
    "Beta": ([SHAPES, SHAPES], stats.beta),
    "StudentT": ([SHAPES, LOCS, SCALES], stats.t),
}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.slow if number else pytest.mark.extended)
        for number, name in enumerate(ROUND_PARAMETERS)
    ],
)
def test_second_derivatives_at_round_numbers_where_formulas_meet(name):
    values, law = ROUND_PARAMETERS[name]
    x, step = np.array([-1, 0, 0.2, 0.5, 1, 1.5, 2, 4]), 1e-3

    def ours(t, p, direction):
        component = one_component(name, p + t * direction[1:])
        points = (x + t * direction[0])[None]
        cdf = jnp.exp(levels.log_cdf(component.to_level(points)))
        return jnp.concatenate([component.log_pdf(points), cdf])

    def reference(t, p, direction):
        component, points = law(*(p + t * direction[1:])), x + t * direction[0]
        return np.stack([component.logpdf(points), component.cdf(points)])

    second = jax.jit(jax.jacfwd(jax.jacfwd(ours)))
    for p in np.array(list(itertools.product(*values)), float):
        low, high = law(*p).support()
        inside = (low < x) & (x < high)
        for direction in [*np.eye(len(p) + 1), np.cos(np.arange(len(p) + 1))]:
            near = np.stack([reference(k * step, p, direction)[:, inside] for k in range(-2, 3)], 2)
            exact = near @ [-1, 16, -30, 16, -1] / (12 * step**2)
            assert_allclose(second(0.0, p, direction)[:, inside], exact, rtol=1e-3, atol=1e-5)
