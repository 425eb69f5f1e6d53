"""`Ordered` as a TFP distribution."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from laws import ANSWERS, REFERENCE, THETA, Z_LIMIT, exponential_gaps, exponential_log_z
from numpy.testing import assert_allclose
from scipy import stats
from tensorflow_probability.substrates import jax as tfp

import ocnid_jax as oc

tfd = tfp.distributions
RATES = jnp.array([THETA, THETA[::-1]])
GAP_RATES = np.cumsum(RATES[:, ::-1], axis=1)[:, ::-1]


def test_shapes_draws_density_and_moments(key):
    law = oc.Ordered(tfd.Exponential(RATES))
    assert isinstance(law, tfd.Distribution)
    assert (tuple(law.batch_shape), tuple(law.event_shape), law.dtype) == ((2,), (4,), np.float64)
    assert tuple(law[1].batch_shape) == ()
    x = law.sample((500, 4), seed=key)
    assert x.shape == (500, 4, 2, 4)
    exponential_gaps(RATES[1])(np.asarray(x[:, :, 1].reshape(-1, 4)))
    exact = stats.expon.logpdf(x, 0, 1 / RATES).sum(-1) - list(map(exponential_log_z, RATES))
    assert_allclose(jax.jit(lambda law: law.log_prob(x))(law), exact, atol=1e-8)
    assert_allclose(law.mean(), np.cumsum(1 / GAP_RATES, axis=1), rtol=1e-6)
    assert_allclose(law.variance(), np.cumsum(GAP_RATES**-2, axis=1), rtol=1e-6)


@pytest.mark.extended
def test_the_mean_is_differentiable_through_the_pytree():
    gradient = jax.grad(lambda law: law.mean()[0])(oc.Ordered(tfd.Exponential(RATES[0])))
    assert_allclose(gradient.components.rate, -1 / 400, rtol=1e-6)


@pytest.mark.parametrize("name", ["normal_reversed_40_sd", "life_stresses"])
@pytest.mark.slow
def test_reference_moments(name):
    law = oc.Ordered(REFERENCE[name].components(), REFERENCE[name].decreasing)
    assert_allclose(law.mean(), ANSWERS[name]["mean"], rtol=1e-5)
    assert_allclose(law.stddev(), ANSWERS[name]["sd"], rtol=1e-4)


def test_moments_that_do_not_exist_are_nan():
    """The k-th smallest of five Cauchy variables has moments below the order min(k, 6 - k)."""
    law = oc.Ordered(tfd.Cauchy(np.zeros(5), 1))
    fourth = stats.beta(4, 2).expect(stats.cauchy.ppf)
    middle = stats.beta(3, 3).expect(lambda u: stats.cauchy.ppf(u) ** 2)
    assert_allclose(law.mean(), [np.nan, -fourth, 0, fourth, np.nan], atol=1e-6)
    assert_allclose(law.variance(), [np.nan, np.nan, middle, np.nan, np.nan], atol=1e-6)


@pytest.mark.parametrize(
    ("components", "decreasing"),
    [
        (tfd.Uniform(np.array([0.0, 5, 0]), np.array([10.0, 6, 10])), False),
        (
            [tfd.Gamma(np.float64(2), 1), tfd.Beta(np.float64(2), 2), tfd.Normal(np.float64(0), 1)],
            True,
        ),
        (tfd.Normal(np.zeros(3), 1), False),
    ],
)
def test_the_bijector_maps_onto_the_support(key, components, decreasing):
    law = oc.Ordered(components, decreasing)
    bijector = law.experimental_default_event_space_bijector()
    y = 2 * jax.random.normal(key, (200, 3))
    x = bijector.forward(y)
    assert np.all(np.diff(x) < 0 if decreasing else np.diff(x) > 0)
    parts = components if isinstance(components, list) else [components[i] for i in range(3)]
    assert all(np.isfinite(part.log_prob(x[:, i])).all() for i, part in enumerate(parts))
    assert_allclose(bijector.inverse(x + 0), y, atol=1e-8)
    log_det = np.linalg.slogdet(jax.vmap(jax.jacobian(bijector.forward))(y))[1]
    assert_allclose(bijector.forward_log_det_jacobian(y, 1), log_det, atol=1e-8)


@pytest.mark.slow
def test_in_a_joint_distribution_under_tfps_mcmc(key):
    """With no data the rate's posterior is its prior, but only if log Z is in the density."""

    @tfd.JointDistributionCoroutineAutoBatched
    def model():
        rate = yield tfd.LogNormal(np.float64(0), 1, name="rate")
        yield oc.Ordered(tfd.Exponential(jnp.stack([rate, 1.0])), name="x")

    start = model.sample(8, seed=key)
    assert np.all(np.diff(start.x) > 0)
    kernel = tfp.mcmc.TransformedTransitionKernel(
        tfp.mcmc.HamiltonianMonteCarlo(model.log_prob, step_size=0.4, num_leapfrog_steps=4),
        [
            tfp.bijectors.Exp(),
            oc.Ordered(tfd.Exponential(np.ones(2))).experimental_default_event_space_bijector(),
        ],
    )
    run = jax.jit(
        lambda: tfp.mcmc.sample_chain(300, list(start), kernel=kernel, trace_fn=None, seed=key)
    )
    log_rate = np.log(run()[0])
    size = tfp.mcmc.effective_sample_size(log_rate, cross_chain_dims=1)
    # Without log Z the mean would be 0.41.
    assert abs(log_rate.mean()) < Z_LIMIT / np.sqrt(size) < 0.3


def test_a_batch_of_lists_can_be_sliced():
    law = oc.Ordered([tfd.Exponential(RATES[:, :3]), tfd.Exponential(RATES[:, 3:])])
    assert tuple(law[None, :1].batch_shape) == (1, 1)
    x = np.arange(1.0, 5)
    exact = stats.expon.logpdf(x, 0, 1 / RATES[1]).sum() - exponential_log_z(RATES[1])
    assert_allclose(law[1].log_prob(x), exact, atol=1e-8)


def test_a_list_can_be_sliced_and_broadcast_inside_other_distributions():
    law = oc.Ordered([tfd.Exponential(RATES[:, :3]), tfd.Exponential(RATES[:, 3:])])
    x = np.tile(np.arange(1.0, 5), (5, 1))
    exact = stats.expon.logpdf(x, 0, 1 / RATES[0]).sum() - 5 * exponential_log_z(RATES[0])
    assert_allclose(tfd.Sample(law, 5)[0].log_prob(x), exact)
    assert_allclose(tfd.Masked(law, np.ones((3, 2), bool))[1, 0].log_prob(x).sum(), exact)


@pytest.mark.parametrize("components", [tfd.Exponential(RATES), [tfd.Exponential(RATES)]])
def test_options_survive_copies(components):
    law = oc.Ordered(components, True, "falling", validate_args=True)
    for other in (law.copy(), law[0], jax.tree.map(jnp.copy, law), pickle.loads(pickle.dumps(law))):
        assert (other.validate_args, other.decreasing, other.name) == (True, True, "falling")
    assert not law.copy(decreasing=False).decreasing


@pytest.mark.parametrize(
    "joint", [tfd.JointDistributionCoroutine, tfd.JointDistributionCoroutineAutoBatched]
)
def test_a_joint_bijector_after_a_traced_first_call(joint):
    @joint
    def model():
        top = yield tfd.JointDistributionCoroutine.Root(tfd.LogNormal(np.float64(0), 1))
        yield oc.Ordered(tfd.Uniform(jnp.zeros(3), top))

    def constrain(y):
        return model.experimental_default_event_space_bijector().forward(y)[1]

    for function in (jax.jit(constrain), constrain):
        assert_allclose(function((jnp.log(8.0), jnp.zeros(3))), [4, 6, 7])


def test_the_gradient_of_a_bijector_mapped_over_one_end():
    def constrain(top):
        law = oc.Ordered(tfd.Uniform(jnp.zeros(3), top))
        return law.experimental_default_event_space_bijector().forward(jnp.zeros(3))

    assert_allclose(jax.grad(lambda tops: jax.vmap(constrain)(tops).sum())(jnp.ones(4)), 17 / 8)
