"""Derivatives of log Z, of the marginals and of draws."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import log_ndtr
from laws import THETA, Z_LIMIT
from numpy.testing import assert_allclose
from scipy import integrate, stats
from tensorflow_probability.substrates.jax import bijectors as tfb
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

RATES = jnp.array(THETA)
NORMALS = jnp.array([1.5, 0, 2, 0.7])
SHAPES = jnp.array([3.0, 0.6])


def gap_rates(rates):
    return jnp.cumsum(rates[::-1])[::-1]


def exponential_log_z(rates):
    return jnp.log(rates / gap_rates(rates)).sum()


def normals(p):
    return tfd.Normal(p[:2], p[2:])


def normal_log_z(p):
    return log_ndtr((p[1] - p[0]) / jnp.hypot(p[2], p[3]))


def normal_means(p):
    return p[:2] + p[2:] ** 2 * jax.grad(normal_log_z)(p)[:2]


def uniforms(p):
    return tfd.Uniform(p[:2], p[2:])


def uniform_z(p):
    """For low_1 < low_2 < high_1 < high_2."""
    return 1 - (p[2] - p[1]) ** 2 / (2 * (p[2] - p[0]) * (p[3] - p[1]))


def differences(function, p, step=1e-4):
    moves = step * np.eye(len(p))
    return np.stack([(function(p + d) - function(p - d)) / (2 * step) for d in moves], axis=-1)


def gamma_z(a, b):
    return stats.beta(a, b).cdf(0.5)


def gamma_means(p):
    a, b = np.asarray(p)
    return np.array([a * gamma_z(a + 1, b), b * gamma_z(a, b + 1)]) / gamma_z(a, b)


@pytest.mark.parametrize(
    ("law", "exact", "p"),
    [
        pytest.param(tfd.Exponential, exponential_log_z, RATES, marks=pytest.mark.extended),
        (normals, normal_log_z, NORMALS),
        (normals, normal_log_z, jnp.array([40.0, 0, 1, 1])),
        pytest.param(
            uniforms,
            lambda p: jnp.log(uniform_z(p)),
            jnp.array([0.0, 1, 2, 3]),
            marks=pytest.mark.extended,
        ),
    ],
    ids=["exponentials", "normals", "far_normals", "moving_ends"],
)
def test_gradient_of_log_z(law, exact, p):
    found = jax.grad(lambda p: oc.log_normalizer(law(p)))(p)
    assert_allclose(found, jax.grad(exact)(p), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_gradients_in_the_end_of_a_support(key, dtype):
    def paretos(scale):
        return tfd.Pareto(jnp.array([3, 2], dtype), scale)

    scale = jnp.array([1, 1.5], dtype)
    found = jax.grad(lambda scale: oc.log_normalizer(paretos(scale)))(scale)
    exact = jax.grad(lambda s: jnp.log1p(-0.4 * (s[0] / s[1]) ** 3))(scale)
    assert_allclose(found, exact, rtol=1e-3 if dtype == np.float32 else 1e-6)
    # Scaling both scales every draw.
    x, moved = jax.jvp(
        lambda scale: oc.sample(key, paretos(scale), 100, method="direct"), (scale,), (scale,)
    )
    assert_allclose(moved, x, rtol=1e-3)


@pytest.mark.slow
def test_a_gradient_that_moves_an_infinite_density_is_nan():
    def log_z(shift, scale):
        return oc.log_normalizer(tfb.Shift(shift)(tfd.Weibull(jnp.array([0.5, 2]), scale)))

    def exact(p):
        first, second = stats.weibull_min(0.5, p[0], p[2]), stats.weibull_min(2, p[1], p[3])
        return np.log(second.expect(first.cdf, epsabs=1e-13))

    p = np.array([0, 0.5, 1, 1])
    found = np.concatenate(jax.grad(log_z, (0, 1))(p[:2], p[2:]))
    assert_allclose(found, [np.nan, *differences(exact, p)[1:]], rtol=1e-4)


@pytest.mark.slow
def test_gradient_of_log_z_in_gamma_shapes():
    found = jax.grad(lambda a: oc.log_normalizer(tfd.Gamma(a, 1)))(SHAPES)
    assert_allclose(found, differences(lambda p: np.log(gamma_z(*p)), SHAPES), rtol=1e-6)


def test_gradient_of_log_z_where_supports_share_an_end():
    found = jax.grad(lambda p: oc.log_normalizer(uniforms(p)))(jnp.array([0.0, 0, 1, 1]))
    assert_allclose(found, [-1, 1, -1, 1], atol=1e-6)


@pytest.mark.slow
def test_gradients_of_a_marginal():
    def exact(p, x):
        return jax.scipy.stats.norm.pdf(x, p[0], p[2]) * jnp.exp(
            log_ndtr((p[1] - x) / p[3]) - normal_log_z(p)
        )

    found = jax.jit(jax.grad(lambda p, x: oc.marginal_pdf(normals(p), x)[0], (0, 1)))
    # Zero and the medians are edges of the mesh.
    for x in (0.0, 1.5, -0.77):
        assert_allclose(
            np.hstack(found(NORMALS, x)), np.hstack(jax.grad(exact, (0, 1))(NORMALS, x)), atol=1e-6
        )


def uniform_means(p):
    a, c, b, d = np.asarray(p)
    first = integrate.quad(lambda x: x * (d - max(x, c)), a, b, points=[c])[0]
    second = integrate.quad(lambda y: y * (min(y, b) - a), c, d, points=[b])[0]
    return np.array([first, second]) / (uniform_z(p) * (b - a) * (d - c))


PATHWISE = {
    "exponentials": (tfd.Exponential, RATES, jax.jacobian(lambda r: jnp.cumsum(1 / gap_rates(r)))),
    "normals": (normals, NORMALS, jax.jacobian(normal_means)),
    "gamma_shapes": (lambda a: tfd.Gamma(a, 1), SHAPES, lambda p: differences(gamma_means, p)),
    "moving_ends": (uniforms, jnp.array([0.0, 1, 2, 3]), lambda p: differences(uniform_means, p)),
}


@pytest.mark.extended
@pytest.mark.parametrize(
    ("name", "method"),
    [
        *(("exponentials", "direct"), ("exponentials", "cftp")),
        *(pytest.param(name, "direct", marks=pytest.mark.slow) for name in list(PATHWISE)[1:]),
    ],
)
def test_mean_pathwise_gradient(key, name, method):
    law, p, exact = PATHWISE[name]
    n = 20_000
    each = np.asarray(jax.jacfwd(lambda p: oc.sample(key, law(p), n, method=method))(p))
    assert np.all(np.abs(each.mean(0) - exact(p)) <= Z_LIMIT * each.std(0) / np.sqrt(n) + 1e-6)


@pytest.mark.slow
def test_reverse_mode_through_batches_of_decreasing_draws(key):
    """Scaling every rate scales every draw, exactly."""

    def total(scale):
        components = tfd.Exponential(RATES[None] / scale[:, None])
        return oc.sample(key, components, 100, decreasing=True).sum((0, 2)) @ jnp.array([1.0, 0])

    value, gradient = jax.jit(jax.value_and_grad(total))(jnp.array([2.0, 5]))
    assert_allclose(gradient, [value / 2, 0], rtol=1e-5)


def rare_part(weight, loc, scale):
    weights = tfd.Categorical(probs=jnp.stack([1 - weight, weight]))
    return tfd.MixtureSameFamily(weights, tfd.Normal(jnp.stack([0, loc]), jnp.stack([1, scale])))


@pytest.mark.extended
def test_a_gradient_of_draws_that_rests_on_a_rare_part_is_nan(key):
    """No draw comes from that part, though its weight moves the mean by its distance."""

    @jax.jit
    def slopes(*p):
        def draw(weight):
            return oc.sample(key, [rare_part(weight, *p[1:])], 20_000, method="direct")[:, 0]

        return jax.jacfwd(draw)(p[0])

    for p in [(1e-6, 20, 1), (1e-30, 20, 1), (1e-6, -20, 1), (1e-6, 2, 8)]:
        assert np.isnan(slopes(*np.array(p, float)).mean())
    each = np.asarray(slopes(*np.array([0.3, 1, 1])))
    assert abs(each.mean() - 1) < Z_LIMIT * each.std() / np.sqrt(len(each))


@pytest.mark.slow
def test_a_gradient_of_draws_from_a_table_with_a_rare_mode_is_nan(key):
    grid = np.linspace(-6, 26, 321)

    def mean(weight):
        density = (1 - weight) * stats.norm.pdf(grid) + weight * stats.norm.pdf(grid, 20)
        return oc.sample(key, oc.Tabulated(grid, density[None]), 1000).mean()

    slope = jax.jit(jax.grad(mean))
    assert np.isnan([slope(1e-6), slope(1e-30)]).all()


class Rippled(NamedTuple):
    """At a depth of 0 it is a logistic law. The depth's effect is too fine for the nodes."""

    depth: jax.Array

    def cdf(self, x):
        ripple = jnp.sin(3000 * x) * jax.nn.sigmoid(x) * jax.nn.sigmoid(-x)
        return jax.nn.sigmoid(x) + self.depth * ripple


@pytest.mark.slow
def test_a_gradient_that_the_nodes_cannot_resolve_is_nan():
    def log_z(depth):
        return oc.log_normalizer([Rippled(depth), tfd.Normal(np.float64(0), 1)], panels=112)

    value, gradient = jax.jit(jax.value_and_grad(log_z))(0.0)
    assert_allclose(value, np.log(0.5), atol=1e-6)
    assert np.isnan(gradient)
