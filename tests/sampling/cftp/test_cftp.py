"""What CFTP promises beyond its law: coupling times, brackets, purity and transformations."""

import coupling_times
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from laws import CASES, HEAVY, THETA, assert_small_gaps, exponential_gaps, two_unit_normals
from numpy.testing import assert_allclose, assert_array_equal
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

PAPER = tfd.Exponential(jnp.array(THETA))
N = 2000
SHORT_ROWS = [
    row
    for row in coupling_times.rows()
    if row["source"] == "text" or (row["family"], row["theta"]) == ("pareto", "1.2 0.8 0.2 0.05")
]


@pytest.mark.extended
@pytest.mark.optimised
@pytest.mark.parametrize("row", SHORT_ROWS, ids=lambda row: f"{row['family']} {row['theta']}")
def test_paper_schedule_matches_the_recomputed_coupling_times(key, row):
    assert abs(coupling_times.compare(row, key, N)[2]) < coupling_times.Z_LIMIT


@pytest.mark.parametrize("schedule", ["auto", "paper"])
def test_a_loose_bracket_holds_the_tight_draw(key, schedule):
    loose, tight = (oc.cftp(key, PAPER, N, eps=eps, schedule=schedule) for eps in (1e-2, 1e-20))
    assert np.all((loose.lower - 1e-14 <= tight.value) & (tight.value <= loose.upper + 1e-14))
    squares = np.sum((loose.upper - loose.lower) ** 2, axis=1)
    assert 1e-3 < squares.max() < 1e-2
    assert loose.coupling_time.mean() < tight.coupling_time.mean()
    assert_small_gaps(np.diff(tight.value, prepend=0) * np.cumsum(THETA[::-1])[::-1])


def test_the_paper_schedule_reports_the_first_start_that_couples(key):
    time = oc.cftp(key, PAPER, N, eps=1e-4, schedule="paper").coupling_time
    limited = oc.cftp(key, PAPER, N, eps=1e-4, schedule="paper", max_sweeps=7, throw=False)
    assert_array_equal(limited.ok, time <= 7)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_the_default_tolerance_is_free_of_units(key, scale):
    result = oc.cftp(key, tfd.Exponential(jnp.array(THETA * scale)), N)
    assert np.all(result.upper - result.lower < 1e-5 * result.value.std(0))
    assert_allclose(result.value * scale, oc.cftp(key, PAPER, N).value, rtol=1e-9)


@pytest.mark.parametrize(
    ("schedule", "n"), [("auto", 200), pytest.param("paper", 16, marks=pytest.mark.extended)]
)
def test_far_neighbours_do_not_loosen_the_default_tolerance(key, schedule, n):
    result = oc.cftp(key, tfd.Normal(np.array([-1e9, 10, 0, 1e9]), 1), n, schedule=schedule)
    assert np.all(result.upper - result.lower < 1e-3)
    two_unit_normals(10, 0)(np.asarray(result.value[:, 1:3]))


@pytest.mark.extended
def test_the_default_tolerance_ends_in_float32_far_from_zero(key):
    components = tfd.Normal(jnp.full(12, 1e4, jnp.float32), 1)
    result = oc.cftp(key, components, 500)
    assert np.all(np.diff(result.value) > 0)
    assert np.all(result.upper - result.lower <= 8 * np.spacing(np.float32(1e4)))
    assert abs(np.mean(np.asarray(result.value, float)) - 1e4) < 5 / np.sqrt(12 * 500)


def test_a_draw_depends_on_its_key_alone(key):
    whole = oc.cftp(key, PAPER, N, eps=1e-4)
    assert len(np.unique(whole.coupling_time)) > 1
    chunked = oc.cftp(key, PAPER, (3, 500), eps=1e-4, chunk_size=7)
    one_by_one = jax.vmap(lambda k: oc.cftp(k, PAPER, eps=1e-4))(jax.random.split(key, 1500))
    for other in (chunked, one_by_one):
        assert_array_equal(other.coupling_time.ravel(), whole.coupling_time[:1500])
        # NumPy, and programs of other shapes, fuse other multiplications with additions.
        assert_allclose(
            other.value.reshape(-1, 4), whole.value[:1500], rtol=8 * np.finfo(float).eps
        )


def test_every_kind_of_key_works():
    typed, raw = (oc.cftp(make(3), PAPER, N) for make in (jax.random.key, jax.random.PRNGKey))
    assert_array_equal(typed.value, raw.value)
    CASES["exponential"].verify(oc.cftp(jax.random.key(3, impl="rbg"), PAPER, N).value)


@pytest.mark.extended
def test_traced_parameters_under_jit_vmap_and_scan(key):
    traces = []

    def draw(key, rates):
        traces.append(None)
        return oc.cftp(key, tfd.Exponential(rates), N).value

    keys, rates = jax.random.split(key), jnp.array([THETA, THETA[::-1]])
    compiled = jax.jit(jax.vmap(draw))
    mapped = compiled(keys, rates)
    compiled(keys, 2 * rates)
    assert len(traces) == 1
    for x, theta in zip(mapped, rates, strict=True):
        exponential_gaps(theta)(np.asarray(x))
    scanned = jax.lax.scan(lambda _, inputs: (None, draw(*inputs)), None, (keys, rates))[1]
    assert_allclose(scanned, mapped, rtol=1e-9)


def test_batch_axes_are_independent_problems(key):
    rates = jnp.array([[THETA, THETA], [THETA[::-1], THETA + 1]])
    parts = [tfd.Exponential(rates[..., :3]), tfd.Exponential(rates[..., 3:])]
    result = oc.cftp(key, parts, N, decreasing=True)
    assert result.value.shape == (N, 2, 2, 4)
    assert result.ok.shape == result.coupling_time.shape == (N, 2, 2)
    for index in np.ndindex(2, 2):
        exponential_gaps(rates[index][::-1])(np.asarray(result.value[:, *index, ::-1]))
    assert abs(np.corrcoef(result.value[:, 0, :, 0].T)[0, 1]) < 5 / np.sqrt(N)
    assert np.all((result.lower <= result.value) & (result.value <= result.upper))


def test_no_draws(key):
    assert oc.cftp(key, PAPER, (0, 3)).value.shape == (0, 3, 4)


def test_strict_promotion(key):
    components = tfd.Normal(jnp.arange(3, dtype=jnp.float32), 1)
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        assert oc.cftp(key, components, 5).value.dtype == jnp.float32


@pytest.mark.extended
def test_overflow_fails_only_the_draws_that_overflow(key):
    components = CASES["lomax_heavy"].components(np.float32)
    with pytest.raises(ValueError, match=r"component 3 .* overflows float32"):
        oc.cftp(key, components, N)
    result = oc.cftp(key, components, N, throw=False)
    assert_array_equal(np.isfinite(result.value).all(1), result.ok)
    gaps = np.random.default_rng(0).exponential(1 / np.cumsum(HEAVY[::-1]), (10**6, 4))
    share = np.mean(gaps.sum(1) > np.log(np.finfo(np.float32).max))
    assert abs(np.mean(~result.ok) - share) < 5 * np.sqrt(share / N)


def test_no_coupling_within_max_sweeps(key):
    with pytest.raises(RuntimeError, match=r"max_sweeps.*component \d \(Exponential\)"):
        oc.cftp(key, PAPER, N, eps=1e-4, max_sweeps=7)
    result = oc.cftp(key, PAPER, N, eps=1e-4, max_sweeps=7, throw=False)
    assert 0 < result.ok.mean() < 1
    assert_array_equal(np.isnan(result.value).any(1), ~result.ok)


def test_a_traced_eps_that_is_not_positive_fails_every_draw(key):
    assert not jax.jit(lambda eps: oc.cftp(key, PAPER, N, eps=eps).ok)(-1.0).any()


def test_a_sweep_refuses_a_state_out_of_order(key):
    states = jnp.array([[1.0, 2, 3, 4], [1, 3, 2, 4], [-1, 2, 3, 4]])
    with pytest.raises(ValueError, match=r"component 2 .* out of order"):
        oc.gibbs_sweep(key, PAPER, states)
    moved = oc.gibbs_sweep(key, PAPER, states, throw=False)
    assert_array_equal(np.isnan(moved).any(1), [False, True, True])
    assert np.all(moved[0, :3] < states[0, 1:])
    with pytest.raises(ValueError, match="last axis must be m = 4"):
        oc.gibbs_sweep(key, PAPER, jnp.ones(3))


@pytest.mark.slow
def test_a_sweep_is_differentiable(key):
    def total(shape):
        return oc.gibbs_sweep(key, tfd.Gamma(jnp.full(3, shape), 1), jnp.arange(1.0, 4)).sum()

    assert_allclose(jax.grad(total)(2.0), (total(2.0001) - total(1.9999)) / 2e-4, rtol=1e-6)
