"""NumPy, a compiled call and `jit` give one answer, and only work that repays it is compiled."""

import gc
import math
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import psutil
import pytest
from laws import exponential_gaps, exponential_log_z
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc
from benchmarks.timing import counting_compilations
from ocnid_jax._backend import on_numpy
from ocnid_jax._backend.programs import MOST_KEPT, compiling_after
from ocnid_jax._entry import computing
from ocnid_jax._platform import as_accelerator
from ocnid_jax._problem.reading import read_problem

RATES, GRID = np.array([3.0, 1, 4, 2]), np.linspace(-4, 6, 41)
DIAMOND = oc.Order.grid((2, 2))


def later(*values):
    return pytest.param(*values, marks=pytest.mark.extended)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.fixture(params=[False, later(True)], ids=["cpu", "accelerator"])
def defaults_on_each_platform(request, defaults):
    with as_accelerator(request.param):
        yield


def test_a_first_analysis_compiles_nothing(defaults_on_each_platform):
    laws = (
        stats.t(4, RATES),
        tfd.Gamma(RATES, 1),
        stats.fisk(2 + RATES),
        oc.Tabulated(GRID, 9 + RATES[:, None] * np.sin(GRID)),
    )
    data = oc.RankData.from_places([[1, 2, 3, 4], [2, 2, 1, 4], [3, 1, np.nan, 2]], blank="absent")
    with counting_compilations() as compiled:
        for law in laws:
            ordered, ranking = oc.Ordered(law, order=DIAMOND), oc.Ranking(law)
            ordered.log_prob(ordered.sample(10, seed=0)), ordered.mean(), ordered.variance()
            oc.marginal_pdf(law, 1), oc.marginal_cdf(law, 1), oc.rank_probabilities(law)
            oc.DirectSampler(law).sample(0, 5)
            oc.compare("a < b; a = b < c", law, law, list("abcd"))
            ranking.log_prob(ranking.sample(3, seed=0)), ranking.log_prob(data)
        for law in (stats.poisson(RATES), stats.dirichlet(RATES)):
            oc.log_prob(law, oc.sample(0, law, 5)), oc.Ordered(law).stddev()
        oc.cftp(0, stats.norm(np.arange(4)), 1000), oc.cftp(0, stats.poisson(RATES), 100)
        oc.bpca.fit(0, np.random.default_rng(0).normal(size=(50, 3)) * [9, 3, 3]).summary()
    assert not compiled


def test_a_shared_scale_compiles_nothing(defaults_on_each_platform):
    means, names = stats.multivariate_t([0.0, 0.0, 0.0], df=9), list("abc")
    with counting_compilations() as compiled:
        draws, table = oc.sample(0, means, 500), oc.summary(means)
        masses = oc.compare("a < b < c", means, means, names).log_posterior_masses
    assert not compiled
    assert (np.diff(draws) > 0).all()
    assert_allclose([np.exp(masses[0]), table.median[1]], [1 / 6, 0], atol=1e-6)


def test_beside_an_accelerator_only_large_or_placed_calls_skip_numpy(defaults):
    problem = read_problem(stats.expon(scale=RATES), False, None, None)

    def is_on_numpy(*inputs, **options):
        with as_accelerator(), computing(problem, *inputs, **options):
            return on_numpy()

    assert is_on_numpy(jnp.ones(4), shape=(1000,))
    assert not is_on_numpy(shape=(1000, 1000))
    assert not is_on_numpy(np.empty((10**6, 4)))
    assert not is_on_numpy(jax.device_put(RATES, jax.devices()[0]))


@pytest.mark.extended
def test_beside_an_accelerator_a_few_draws_are_the_first_of_many(key, defaults):
    with as_accelerator():
        few, many = (oc.sample(key, stats.expon(scale=1 / RATES), n) for n in (100, 10**6))
    assert_allclose(few, many[:100], rtol=1e-9)
    exponential_gaps(RATES)(np.asarray(many))


def _table(p):
    return oc.Tabulated(GRID.astype(p.dtype), jnp.exp(-abs(GRID.astype(p.dtype) - p[:, None])))


@pytest.mark.parametrize(
    ("build", "dtype", "options"),
    [
        (lambda p: tfd.Normal(p, 1), np.float64, {"method": "direct"}),
        (lambda p: tfd.Normal(p, 1), np.float32, {"method": "direct"}),
        (tfd.Poisson, np.float64, {}),
        later(lambda p: tfd.Normal(0 * p, 1), np.float64, {"method": "direct"}),
        later(lambda p: tfd.Gamma(p, 1), np.float64, {"method": "direct", "order": DIAMOND}),
        later(lambda p: tfd.Logistic(p, 1), np.float32, {"method": "direct", "order": DIAMOND}),
        later(tfd.Exponential, np.float64, {"method": "cftp"}),
        later(tfd.Poisson, np.float64, {"method": "cftp", "order": DIAMOND}),
        slow(lambda p: tfd.Beta(p, 2), np.float32, {"method": "direct"}),
        slow(lambda p: tfd.Normal(p, 1), np.float32, {"method": "cftp"}),
        slow(_table, np.float64, {"method": "direct"}),
        slow(lambda p: [tfd.Laplace(p[:2], 1), tfd.Moyal(p[2:], 2)], np.float64, {}),
    ],
)
def test_a_key_gives_the_same_draws_on_either_library_and_for_any_n(key, build, dtype, options):
    def draw(p, n):
        return oc.sample(key, build(p), n, **options)

    p = RATES.astype(dtype)
    with compiling_after(math.inf):
        on_numpy, fewer = draw(p, 3000), draw(p, 7)
    with compiling_after(0):
        compiled = draw(p, 110_001 if options.get("method") == "direct" else 9001)
    traced = jax.jit(draw, static_argnums=1)(p, 3000)
    assert on_numpy.dtype == compiled.dtype == traced.dtype == dtype
    assert_array_equal(fewer, on_numpy[:7])
    for other in (compiled[:3000], traced):
        is_near = np.isclose(other, on_numpy, rtol=0, atol=1e-9 if dtype == np.float64 else 1e-4)
        # A uniform within rounding of a cell's edge may fall on either side of it. A draw has 4
        # such chances, each of some 400 edges times a few epsilons: 1e-3 in float32.
        assert (~is_near.all(1)).sum() <= (0 if dtype == np.float64 else stats.poisson(3).isf(1e-7))


def test_an_integer_seed_is_the_key_that_jax_makes_of_it():
    for seed in (0, 7, np.int32(9), 2**40 + 5):
        by_key = oc.sample(jax.random.key(seed), stats.poisson(RATES), 5)
        assert_array_equal(oc.sample(seed, stats.poisson(RATES), 5), by_key)
    assert_array_equal(oc.sample(jnp.asarray(seed), stats.poisson(RATES), 5), by_key)


@pytest.mark.optimised
def test_bulk_draws_compile_one_program_for_any_number(defaults):
    law = stats.expon(scale=1 / RATES)
    with counting_compilations() as compiled:
        first = np.asarray(oc.sample(0, law, 3_000_000))
    assert len(compiled) <= 1  # None, if an earlier test has left it.
    with counting_compilations() as compiled:
        second = oc.sample(0, stats.expon(scale=1 / RATES), (70_001, 3))
    assert not compiled
    assert_array_equal(np.reshape(second, (-1, 4)), first[:210_003])
    exponential_gaps(RATES)(first[-200_000:])


def test_a_million_points_are_compiled_at_once(defaults):
    x = np.linspace(0, 1, 1_000_003)[:, None] * [0.5, 1]
    with counting_compilations() as compiled:
        found = oc.log_prob(stats.uniform([0, 0]), x)
    assert len(compiled) == 1
    assert_allclose(found[1:], np.log(2))


def test_a_call_that_repeats_comes_to_be_compiled(defaults):
    jax.clear_caches()
    counts = []
    with compiling_after(0.05), counting_compilations() as compiled:
        for rates in RATES + np.arange(100)[:, None]:
            found = oc.log_normalizer(stats.expon(scale=1 / rates))
            assert found == pytest.approx(exponential_log_z(rates), abs=1e-6)
            counts.append(len(compiled))
    assert counts[0] == 0 and counts[-1] == 1


@pytest.mark.extended
def test_calls_of_many_shapes_leave_the_memory_level():
    """One in four is compiled. Past the first `MOST_KEPT` of those, each replaces another."""
    process, used = psutil.Process(), []
    for size in range(1, 401):
        rates = np.tile(RATES[:2], (size, 1))
        with compiling_after(math.inf if size % 4 else 0):
            found = oc.Ranking(stats.gumbel_r(np.log(rates))).log_prob([0, 1])
        assert_allclose(found, np.log(3 / 4))
        if size in (4, 4 * MOST_KEPT, 200, 400):
            gc.collect()
            used.append((len(process.memory_maps(grouped=False)), process.memory_info().rss))
    _, filled, middle, end = np.array(used)
    assert end[0] - middle[0] < 50 and end[0] - filled[0] < 100, "Each program takes over 10 maps."
    assert end[1] < 1.05 * middle[1]


def test_an_overflow_is_refused_without_turning_to_cftp(key, monkeypatch):
    """CFTP would take minutes to overflow too."""
    monkeypatch.delattr("ocnid_jax._sampling.dispatch.as_fallback")
    with pytest.raises(ValueError, match="overflows float64"):
        oc.sample(key, tfd.Exponential(np.array([3e-308, 2.5e-308])), 20_001)


@pytest.mark.slow
def test_a_second_process_finds_every_program_in_the_persistent_cache(tmp_path):
    page = (Path(__file__).parents[2] / "docs/methods/compiling.md").read_text()
    code = page.partition('title="cache.py"')[2].partition("```")[0]
    code += """
import numpy as np
events = []
jax.monitoring.register_event_listener(lambda name, **_: events.append(name.split("/")[-1]))
import ocnid_jax as oc
from scipy import stats
law, order = stats.expon(scale=np.arange(1.0, 5)), oc.Order.grid((2, 2))
oc.sample(0, law, 3_000_000), jax.jit(lambda x: oc.marginal_cdf(law, x, order=order))(1.0)
print(events.count("cache_misses"), events.count("cache_hits"))
"""
    command = [sys.executable, "-c", code]
    first, second = (subprocess.check_output(command, cwd=tmp_path).split() for _ in "12")
    assert int(first[0]) > 0 and second == [b"0", first[0]]


@pytest.mark.optimised
@pytest.mark.slow
def test_hopeless_work_is_refused(key):
    with pytest.raises(RuntimeError, match=r"Neither sampler suits.*bins"):
        oc.sample(key, tfd.Normal(np.linspace(0, 1, 10_000), 1), 1000)
