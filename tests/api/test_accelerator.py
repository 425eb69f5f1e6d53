"""The branches for a GPU or TPU, run on this device. The sweep takes them further."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from laws import ALPHA, THETA, exponential_gaps, exponential_log_z, sorted_sample
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc
from benchmarks.accelerator import checks, counts
from benchmarks.accelerator.loop_steps import loop_steps
from ocnid_jax import _memory
from ocnid_jax._platform import as_accelerator, on_cpu
from sweep.verdicts import RIGHT

pytestmark = pytest.mark.usefixtures("accelerator")


@pytest.fixture
def float32():
    with jax.enable_x64(False):
        yield


@pytest.fixture
def small_chunks(monkeypatch):
    """A few problems each. Only tests that ask for it may share the programs that it shapes."""
    monkeypatch.setattr(_memory, "_LARGEST_ARRAY_BYTES", 2**18)
    yield
    jax.clear_caches()


def test_compiled_code_is_not_shared_between_the_platforms():
    platform = jax.jit(lambda: on_cpu())
    assert not platform()
    with as_accelerator(False):
        assert platform()


@pytest.mark.extended
@pytest.mark.optimised
@pytest.mark.usefixtures("float32")
@pytest.mark.parametrize(("check", "n"), [(checks.exponentials, 10**7), (checks.comb, 4 * 10**6)])
def test_no_draw_falls_in_an_empty_cell(check, n):
    word, detail = check(n)
    assert word == RIGHT, detail


@pytest.mark.slow
@pytest.mark.usefixtures("float32")
def test_a_mixtures_gradient_has_the_digits_of_float32():
    word, detail = checks.mixture_gradient()
    assert word == RIGHT, detail


def test_draws_are_those_of_the_cpus_branches(key):
    law = tfd.Exponential(THETA)
    x = oc.sample(key, law, 20_000, cells=8)
    exponential_gaps(THETA)(np.asarray(x))
    with as_accelerator(False):
        assert_allclose(x, oc.sample(key, law, 20_000, cells=8), rtol=1e-9)


@pytest.mark.extended
@pytest.mark.usefixtures("float32")
def test_many_identical_components_stay_in_order(key):
    x = oc.sample(key, tfd.Normal(np.zeros(5000, np.float32), 1), 200)
    assert np.all(np.diff(x) > 0)
    middle = stats.norm.cdf(np.asarray(x[:, 2499], float))
    assert stats.kstest(middle, stats.beta(2500, 2501).cdf).pvalue > ALPHA


@pytest.mark.extended
@pytest.mark.usefixtures("small_chunks")
def test_the_hard_problems_of_a_batch_keep_their_places():
    gaps = np.tile([0.3, -1, -60, 2, np.nan, -45, 0.1], 7)
    law = tfd.Normal(np.stack([0 * gaps, gaps], 1), 1)
    found = oc.log_normalizer(law, throw=False)
    assert_allclose(found, special.log_ndtr(gaps / 2**0.5), rtol=1e-6, atol=1e-6)


@pytest.mark.slow
def test_a_hard_problem_leaves_its_neighbours_their_second_derivatives():
    gaps, scales = np.array([1, 0.5, -0.2, 0.3]), np.array([[1, 1], [1, 1], [1, 1], [0.01, 1]])

    def log_z(gaps):
        return oc.log_normalizer(tfd.Normal(gaps[:, None] * np.array([[0, 1]]), scales)).sum()

    found = jax.jit(jax.grad(lambda gaps: jax.grad(log_z)(gaps).sum()))(gaps)
    z = gaps[:3] / 2**0.5
    ratio = stats.norm.pdf(z) / stats.norm.cdf(z)
    assert_allclose(found[:3], -ratio * (z + ratio) / 2, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.usefixtures("float32")
def test_draws_of_a_wide_mixture_need_under_two_gigabytes(key):
    def draw(modes):
        weights = tfd.Categorical(jnp.zeros(100))
        return oc.sample(key, tfd.MixtureSameFamily(weights, tfd.Normal(modes, 1)), 10**7)

    assert counts.gigabytes(draw, (3, 100), [np.float32])[0] < 2


@pytest.mark.slow
@pytest.mark.usefixtures("small_chunks")
def test_gradients_pass_through_chunks(key):
    rates = np.random.default_rng(0).uniform(1, 3, (41, 2))
    total = rates.sum(1, keepdims=True) * np.ones(2)

    def gradient(function):
        return jax.jit(jax.grad(lambda x: function(tfd.Exponential(x)).sum()))(rates)

    assert_allclose(oc.log_normalizer(tfd.Exponential(rates)), list(map(exponential_log_z, rates)))
    assert_allclose(gradient(oc.log_normalizer), [1, 0] / rates - 1 / total, atol=1e-6)
    cdf = gradient(lambda law: oc.marginal_cdf(law, 0.2)[:, 0])
    assert_allclose(cdf, 0.2 * np.exp(-0.2 * total), atol=1e-5)
    # The lowest is exponential with the total rate, and so its slope in either rate is -x / total.
    lowest = oc.sample(key, tfd.Exponential(rates), 50, method="direct")[..., 0]
    moved = gradient(lambda law: oc.sample(key, law, 50, method="direct")[..., 0])
    error = moved + np.asarray(lowest).sum(0)[:, None] / total
    assert stats.ttest_1samp(error, 0).pvalue.min() > ALPHA


@pytest.mark.extended
@pytest.mark.usefixtures("small_chunks")
def test_each_problem_of_a_batch_has_its_own_draws(key):
    scales = np.geomspace(1e-3, 1e3, 11)
    x = np.asarray(oc.sample(key, tfd.Logistic(0, scales[:, None] * np.ones(3)), 2000))
    sorted_sample(stats.logistic())((x / scales[:, None]).reshape(-1, 3))


@pytest.mark.extended
@pytest.mark.usefixtures("float32")
@pytest.mark.parametrize("name", counts.BATCHES)
def test_ten_times_a_large_batch_needs_under_two_gigabytes(name):
    function, (count, m), dtypes = counts.BATCHES[name]
    assert counts.gigabytes(function, (10 * count, m), dtypes)[0] < 2


@pytest.mark.extended
@pytest.mark.usefixtures("float32")
def test_a_table_takes_two_steps_a_site_and_a_draw_under_two_lanes():
    law = tfd.Normal(np.linspace(0, 1, 50, dtype=np.float32), 1)
    assert counts.table_steps(law) <= 2 * 50 + 1
    assert 1 < counts.lanes_a_draw(law, 10_000) < 2


def test_the_count_of_loop_steps():
    def function(x):
        def triple(x):
            x = jax.lax.fori_loop(0, 3, lambda _, x: x + 1, x)
            return jax.lax.fori_loop(0, 5, lambda _, x: x, x, unroll=True)

        return jax.lax.while_loop(lambda x: x < 12, jax.jit(triple), x)

    assert loop_steps(function, jnp.float32(0)) == 4 * (1 + 3)


def test_a_fault_on_the_device_is_raised(key):
    with pytest.raises(ValueError, match=r"component 1 .* of batch entry \[2\]"):
        oc.sample(key, tfd.Normal(0, np.array([[1.0, 1], [1, 1], [1, -1]])))
    assert_array_equal(oc.log_normalizer(tfd.Normal(np.zeros((0, 2)), [1.0, 2])).shape, (0,))
