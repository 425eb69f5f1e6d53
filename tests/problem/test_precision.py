"""With JAX's default of x64 off, the input's precision decides the answer's."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as nd
import pytest
from laws import Z_LIMIT
from numpy.testing import assert_allclose
from scipy import special, stats
from tensorflow_probability.substrates.jax import bijectors as tfb
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

T = 1.7e9
DATES, DATES_LOG_Z = [T, T + 60], special.log_ndtr(2**0.5)
GRID = np.linspace(-30, 30, 1201)
ROUNDING = "must run in float32, whose rounding would move"

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def _x64_off():
    with jax.enable_x64(False):
        yield


def one(text):
    return oc.Order.parse(text, ["a"])


def apart(loc):
    return oc.Tabulated(GRID, stats.norm.pdf(GRID, [[loc], [-loc]]))


class Logistic(NamedTuple):
    loc: Any
    scale: Any

    def log_cdf(self, x):
        return jax.nn.log_sigmoid((x - self.loc) / self.scale)

    def log_survival_function(self, x):
        return jax.nn.log_sigmoid((self.loc - x) / self.scale)


AS_GIVEN = [
    lambda: stats.norm(DATES, 30),
    lambda: tfd.Normal(DATES, 30.0),
    lambda: nd.Normal(np.array(DATES), 30.0),
    lambda: tfb.Shift(DATES)(tfd.Normal(0.0, 30.0)),
]


@pytest.mark.parametrize("build", AS_GIVEN)
def test_dates_a_minute_apart(build):
    assert oc.log_normalizer(build()) == pytest.approx(DATES_LOG_Z, abs=1e-6)
    shift = 30 / 2**0.5 * stats.norm.pdf(2**0.5) / stats.norm.cdf(2**0.5)
    assert_allclose(oc.Ordered(build()).mean() - T, [-shift, 60 + shift], atol=1e-4)


def test_a_users_own_family_is_widened_too():
    found = oc.log_normalizer(Logistic(np.array(DATES), 30.0))
    assert np.exp(found) == pytest.approx(np.e**2 * (np.e**2 - 3) / (np.e**2 - 1) ** 2, abs=1e-6)


def test_a_family_that_holds_float32_out_of_reach_stays_in_float32():
    class Closed(NamedTuple):
        loc: Any

        def cdf(self, x):
            return jax.nn.sigmoid((x - self.loc).astype(np.float32))

    found = oc.log_normalizer(Closed(jnp.array([0.0, 2])))
    assert np.exp(found) == pytest.approx(np.e**2 * (np.e**2 - 3) / (np.e**2 - 1) ** 2, abs=1e-3)


def test_points_keep_their_digits():
    law, x = stats.norm([T, T], 86400), [T + 10, T + 40]
    for found in (oc.log_prob(law, x), oc.Ordered(law).log_prob(x)):
        assert found == pytest.approx(law.logpdf(x).sum() + np.log(2), abs=1e-9)
    assert_allclose(oc.marginal_cdf(law, T + 10)[1], law.cdf(T + 10)[1] ** 2, atol=1e-6)


def test_an_orders_number_keeps_its_digits():
    law = stats.beta([1e7, 1e7], [2, 3])
    found = oc.log_normalizer(law, order=oc.Order.parse("a > 0.9999999", ["a", "b"]))
    assert found == pytest.approx(law.logsf(0.9999999)[0], abs=2e-6)


def test_a_tables_far_tails_are_kept():
    # Linear interpolation raises each density by h² z² / 12, which is 4% at z = 14.
    exact = special.log_ndtr(-28 / 2**0.5) + 2 * np.log1p(0.05**2 * 14**2 / 12)
    assert oc.log_normalizer(apart(14)) == pytest.approx(exact, abs=0.01)
    x = oc.sample(0, apart(12.5), 20_000)
    assert abs(x.std(0) / 0.5**0.5 - 1).max() < Z_LIMIT / (2 * len(x)) ** 0.5 + 0.002


@pytest.mark.parametrize(
    "build",
    [
        lambda x: stats.rv_discrete(values=(x, [0.5, 0.5])),
        lambda x: tfd.FiniteDiscrete(x, probs=[0.5, 0.5]),
    ],
)
def test_atoms_a_cent_apart(build):
    laws = [build([250000.01, 260000.5]), build([250000.02, 260000.5])]
    assert np.exp(oc.log_normalizer(laws)) == pytest.approx(0.5)
    with pytest.raises(ValueError, match=f"{ROUNDING} distinct atoms"):
        jax.eval_shape(lambda key: oc.sample(key, laws), jax.random.key(0))


@pytest.mark.parametrize("hold", [list, np.float32, jnp.array])
def test_an_atom_is_the_same_in_either_dtype(hold):
    atoms = [0.1, 1 / 3]
    law = tfd.FiniteDiscrete(hold(atoms), probs=[0.25, 0.75])
    for x in (atoms, np.float32(atoms), np.float32(atoms).tolist()):
        assert_allclose(oc.marginal_pdf(law, np.array(x)[:, None]), [[0.25], [0.75]], rtol=1e-6)
    at_most = oc.Order([], 1, bounds=[(0, -np.inf, 0.1)], strict=False)
    assert np.exp(oc.log_normalizer(law, order=at_most)) == pytest.approx(0.25)
    other = stats.rv_discrete(values=(atoms, [0.5, 0.5]))
    assert np.exp(oc.log_normalizer([other, law])) == pytest.approx(0.5 * 0.75)
    assert np.exp(oc.log_prob(other, np.float32([0.1]))) == pytest.approx(0.5)
    assert (oc.sample(0, [other, law], 50) == atoms).all()


def test_a_mean_of_a_million():
    shift = np.array([-1, 1]) / np.pi**0.5
    for law in (stats.norm([1e6, 1e6], 1), tfd.Normal([1e6, 1e6], 1.0)):
        assert_allclose(oc.Ordered(law).mean() - 1e6, shift, atol=1e-6)
    assert oc.Ordered(tfd.Normal([0.0, 0], 1.0)).mean().dtype == np.float32


@pytest.mark.parametrize("law", [stats.norm, tfd.Normal])
def test_all_the_digits_that_compare_prints_are_right(law):
    table = oc.compare("a < b", law([0.0, 0], 1.0), law([0.0, 0.3], 0.2), ["a", "b"])
    exact = stats.norm.cdf(0.3 / 0.08**0.5)
    assert_allclose(np.exp(table.log_posterior_masses), [exact, 1 - exact], rtol=2e-6)
    assert f"{2 * exact:.3f} " in str(table) and f"{exact / (1 - exact):.3f} " in str(table)


@pytest.mark.parametrize(
    "count", [2000, pytest.param(4_000_000, marks=[pytest.mark.extended, pytest.mark.optimised])]
)
def test_draws_of_any_number_are_float64(count):
    x = oc.sample(0, stats.norm(DATES, 30), count)
    assert type(x) is np.ndarray and x.dtype == np.float64 and x.flags.writeable
    gap = stats.truncnorm(-(2**0.5), np.inf, 60, 30 * 2**0.5)
    assert stats.kstest(np.diff(x[-20_000:])[:, 0], gap.cdf).pvalue > 1e-7
    assert not jax.config.jax_enable_x64


def test_results_are_jaxs_arrays_wherever_it_can_hold_them():
    assert isinstance(oc.sample(0, tfd.Normal([0.0, 1], 1.0)), jax.Array)
    assert oc.log_normalizer(tfd.Normal([0.0, 1], 1.0)).dtype == np.float32
    assert isinstance(oc.Ranking(stats.norm([0, 1])).sample(seed=0), jax.Array)
    assert isinstance(oc.log_normalizer(stats.norm([0, 1])), np.float64)
    assert all(type(x) is np.ndarray for x in oc.cftp(0, stats.norm([0, 1]), 2))
    assert oc.Ordered(stats.norm([[0, 1]] * 2))[0].sample(2, seed=0).dtype == np.float64
    with jax.enable_x64(True):
        assert isinstance(oc.sample(0, stats.norm([0, 1])), jax.Array)


def test_an_accelerator_keeps_float64_too(accelerator):
    found = oc.log_prob(stats.uniform([T, T], 100), [T + 10, T + 40])
    assert isinstance(found, np.float64) and found == pytest.approx(np.log(2e-4))


@pytest.mark.parametrize("build", AS_GIVEN[1:])
def test_draws_that_float32_would_move_are_refused(build):
    with pytest.raises(ValueError, match=f"{ROUNDING} the parameters.*with jax_enable_x64"):
        oc.sample(0, build())


@pytest.mark.parametrize(
    ("call", "what"),
    [
        (lambda key: oc.sample(key, stats.norm(DATES, 30)), "parameters of norm"),
        (lambda key: oc.sample(key, tfd.Normal(DATES, 30.0)), "parameters of Normal"),
        (lambda key: oc.sample(key, stats.gamma([9e9 + 1, 9e9 + 500])), "parameters of gamma"),
        (lambda key: oc.sample(key, stats.poisson(3, loc=2**24 + 1)), "atoms of poisson"),
        (lambda key: oc.sample(key, oc.Tabulated(T + GRID, 1 + 0 * GRID)), "parameters of Tab"),
        (lambda key: oc.sample(key, apart(12.5)), "least densities"),
        (lambda key: oc.sample(key, stats.beta(1e7, 2), order=one("a > 0.9999999")), "a number"),
        (lambda key: oc.log_prob(stats.norm([T, T], 1e6), [T + 10, T + 40]), "points"),
    ],
)
def test_a_traced_call_refuses_what_float32_would_move(call, what):
    with pytest.raises(ValueError, match=f"{ROUNDING}.* {what}"):
        jax.eval_shape(call, jax.random.key(0))


@pytest.mark.parametrize(
    ("build", "call"),
    [
        (lambda: oc.Ordered(tfd.Normal(DATES, 30.0)), lambda law: law.mean()),
        (lambda: oc.DirectSampler(stats.norm(DATES, 30)), lambda sampler: sampler.sample(0)),
        (
            lambda: oc.Ordered(stats.beta(1e7, 2), order=one("a > 0.9999999")),
            lambda law: law.mean(),
        ),
        (lambda: oc.Tabulated(1e6 + GRID * 3, 1 + 0 * GRID), oc.log_normalizer),
    ],
)
def test_an_argument_that_jit_has_rounded_is_refused(build, call):
    with pytest.raises(ValueError, match=ROUNDING):
        jax.eval_shape(call, build())


def test_rounding_that_does_not_matter_is_allowed():
    for law in (tfd.Normal([0.1, T + 200], [1e-3, 1e6]), stats.norm([0.1, 0.3]), apart(0.5)):
        found = jax.eval_shape(
            lambda key, law=law: oc.sample(key, law, method="direct"), jax.random.key(0)
        )
        assert found.dtype == np.float32


@pytest.mark.extended
def test_a_float64_sampler_draws_float32_under_jit(key):
    sampler = oc.DirectSampler(stats.norm([0, 2], 1))
    gap = stats.truncnorm(-(2**0.5), np.inf, 2, 2**0.5)
    x = jax.jit(lambda sampler: sampler.sample(key, 20_000))(sampler)
    assert x.dtype == np.float32 and stats.kstest(np.diff(x)[:, 0], gap.cdf).pvalue > 1e-7


@pytest.mark.parametrize(
    "build",
    [
        tfd.Normal,
        lambda loc, width: nd.Normal(np.array(loc), width),
        lambda low, width: tfd.Uniform(low, 1e6 + width),
    ],
)
def test_a_traced_width_beside_a_location_that_float32_moves(build):
    def log_z(width, offset):
        return oc.log_normalizer(build([1e6 + offset] * 2, width))

    found = jax.jit(lambda width: [log_z(width, 0.03), log_z(1e3 * width, 0.03), log_z(width, 0)])(
        1.0
    )
    assert_allclose(found, [np.nan, -np.log(2), -np.log(2)], rtol=1e-6)


@pytest.mark.parametrize("library", [tfd, nd])
@pytest.mark.parametrize("end", [0.1, 0.7])
def test_a_point_on_an_end_in_the_other_dtype(library, end):
    for hold_end, hold_x in ((np.array, jnp.array), (jnp.array, np.array)):
        low = (
            hold_end([end, end]).tolist()
            if library is tfd and hold_end is np.array
            else hold_end([end, end])
        )
        found = oc.log_prob(library.Uniform(low, end + 2), hold_x([end, 1]))
        assert found == pytest.approx(np.log(0.5))
    assert oc.log_prob(tfd.Uniform([T, T], T + 1280), [T - 10, T + 10]) == -np.inf


def test_an_own_family_of_numpy_arrays_draws_in_float64():
    x = oc.sample(0, Logistic(np.array([T]), 30.0), 2000)
    assert stats.kstest(x[:, 0], stats.logistic(T, 30).cdf).pvalue > 1e-7


def test_a_grid_of_whole_numbers_that_float32_cannot_hold():
    table = oc.Tabulated(int(T) + np.arange(3), np.ones((2, 3), np.float32))
    assert_allclose(oc.marginal_cdf(table, T + 1), [0.75, 0.25], atol=1e-6)


def test_what_tfp_computes_in_float32_is_refused():
    law = oc.Ordered(stats.uniform(DATES, 100))
    with pytest.raises(ValueError, match=ROUNDING):
        law.experimental_default_event_space_bijector().forward(jnp.zeros(2))
    with pytest.raises(ValueError, match=ROUNDING):
        tfd.Sample(law, 1).log_prob([DATES])


@pytest.mark.parametrize("law", [stats.norm, tfd.Normal, nd.Normal])
def test_an_array_that_changes_afterwards_changes_nothing(law):
    with jax.enable_x64(True):
        ranking = oc.Ranking(law(loc := np.zeros(2), 1))
        loc[1] = 5
        assert ranking.prob([1, 0]) == pytest.approx(0.5)


def test_a_density_too_large_for_float32():
    found = oc.marginal_pdf(tfd.Gamma([0.5], 1.0), 1e-200)
    assert_allclose(found, [stats.gamma.pdf(1e-200, 0.5)], rtol=1e-6)
