"""The JAX distributions under each transformation, against a loop over a closed form.

PyMC's distribution has the like in its own folder.
"""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as nd
import ocnid_numpyro
import pytest
from numpy.testing import assert_allclose
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

# Two of them, as many as components, so that a misread axis gives a wrong number and no error.
SCALES = jnp.array([0.5, 2.0])
X = jnp.array([0.2, 0.9])
LOC = jnp.array([1.0, 0])
SPELLINGS = {
    "single": lambda s: tfd.Normal(LOC, s),
    "list": lambda s: [tfd.Normal(LOC[0], s), tfd.Normal(LOC[1:], s)],
    "numpyro": lambda s: nd.Normal(LOC, s),
    "numpyro_list": lambda s: [nd.Normal(LOC[0], s), nd.Normal(0, s).expand([1])],
}


def exact(scale):
    log_z = jax.scipy.special.log_ndtr(-1 / (2**0.5 * scale))
    return jax.scipy.stats.norm.logpdf(X, LOC, scale).sum() - log_z


LOOP = np.array([exact(scale) for scale in SCALES])


@pytest.fixture(params=[oc.Ordered, ocnid_numpyro.Ordered], ids=["tfp", "numpyro"])
def distribution(request):
    return request.param


@pytest.fixture(params=SPELLINGS)
def build(request, distribution):
    return lambda scale: distribution(SPELLINGS[request.param](scale))


def stack_by_scan(build):
    return jax.lax.scan(lambda _, scale: (None, build(scale)), None, SCALES)[1]


@pytest.mark.parametrize(
    "stack", [lambda build: jax.vmap(build)(SCALES), stack_by_scan], ids=["vmap", "scan"]
)
def test_stacked_and_taken_apart(build, stack):
    laws = stack(build)
    assert tuple(laws.event_shape) == (2,)
    assert_allclose(laws.log_prob(X), LOOP, atol=1e-7)
    assert_allclose(pickle.loads(pickle.dumps(laws)).log_prob(X), LOOP, atol=1e-7)
    assert_allclose(jax.tree.map(lambda x: x[1], laws).log_prob(X), LOOP[1], atol=1e-7)
    if isinstance(laws, oc.Ordered):
        assert tuple(laws.batch_shape) == (2,)
        assert_allclose(laws[1].log_prob(X), LOOP[1], atol=1e-7)
        assert_allclose(laws[::-1].log_prob(X), LOOP[::-1], atol=1e-7)


@pytest.mark.extended
@pytest.mark.parametrize(
    "name", ["single", *(pytest.param(n, marks=pytest.mark.slow) for n in list(SPELLINGS)[1:])]
)
def test_mapped_over_and_differentiated(distribution, name):
    def total(scales):
        laws = jax.vmap(lambda scale: distribution(SPELLINGS[name](scale)))(scales)
        return jax.vmap(lambda law: law.log_prob(X))(laws).sum()

    value, gradient = jax.jit(jax.value_and_grad(total))(SCALES)
    assert_allclose(value, LOOP.sum(), atol=1e-7)
    assert_allclose(gradient, [jax.grad(exact)(scale) for scale in SCALES], rtol=1e-6)


@pytest.mark.extended
def test_stacked_lists_of_two_families(key):
    laws = jax.vmap(lambda m: oc.Ordered([tfd.Normal(m, 1), tfd.Laplace(m, 1)]))(
        100 * jnp.arange(5.0)
    )
    assert (tuple(laws.batch_shape), tuple(laws.event_shape)) == ((5,), (2,))
    assert_allclose(laws.sample(seed=key).mean(1), 100 * np.arange(5), atol=20)


def test_a_pickle_and_a_placeholder(build):
    law = build(SCALES[0])
    assert_allclose(pickle.loads(pickle.dumps(law)).log_prob(X), LOOP[0], atol=1e-7)
    assert jax.tree.structure(jax.eval_shape(lambda: law)) == jax.tree.structure(law)
