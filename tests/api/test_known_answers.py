"""Inputs on which a shortcut can pass its own check and be wrong, against outside answers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from laws import ALPHA, DRAWS, Z_LIMIT, assert_independent_uniforms
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc
from ocnid_jax._components.readers.read import as_family
from sweep import densities
from sweep.judge import Judge, truncated

CHAIN = [(0, 1), (1, 2), (2, 3)]


@pytest.mark.extended
@pytest.mark.parametrize(
    ("name", "loc", "scale", "rounded"),
    [
        ("Normal", [14.0, 5, -14, 12], [0.3, 0.4, 1.8, 1.2], -262.543),
        ("Logistic", [5.0, -3, -7, -6], [0.2, 0.2, 0.4, 3.6], -50.897),
    ],
)
def test_an_upset_that_the_quick_rule_cannot_follow(name, loc, scale, rounded):
    found = jax.jit(oc.log_normalizer)(getattr(tfd, name)(np.array(loc), np.array(scale)))
    exact = Judge(list(map(getattr(densities, name.lower()), loc, scale)), CHAIN).log_z.value
    assert exact == pytest.approx(rounded, abs=5e-4)
    assert found == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize(
    ("second", "log_quantile", "rounded"),
    [
        (tfd.Weibull(np.float64(0.002), 1), lambda u: np.log(-np.log1p(-u)) / 0.002, -0.2916),
        (tfd.LogNormal(np.float64(0), 1000), lambda u: 1000 * special.ndtri(u), -0.2722),
    ],
    ids=["weibull", "log_normal"],
)
def test_a_vague_gamma_beside_another_law_that_floats_cannot_hold(second, log_quantile, rounded):
    def gamma_cdf(u):
        t = min(log_quantile(u), 50)
        return (
            special.gammainc(0.001, np.exp(t))
            if t > -40
            else np.exp(t / 1000) / special.gamma(1.001)
        )

    kinks = [optimize.brentq(lambda u, t=t: log_quantile(u) - t, 0.01, 0.99) for t in (-40, 0, 5)]
    exact = np.log(integrate.quad(gamma_cdf, 0, 1, points=kinks, epsabs=1e-10)[0])
    assert exact == pytest.approx(rounded, abs=5e-5)
    found = oc.log_normalizer([tfd.Gamma(np.float64(0.001), 1), second])
    assert found == pytest.approx(exact, abs=1e-6)


def test_a_dirichlet_of_a_million_counts_in_float32():
    prior, posterior = (tfd.Dirichlet(np.float32(a)) for a in ([1, 1], [500300, 499800]))
    found = oc.log_bayes_factor(prior, posterior, oc.Order.parse("a = b", ["a", "b"]))
    assert found.dtype == np.float32
    assert found == pytest.approx(stats.beta(500300, 499800).logpdf(0.5), rel=1e-3)


@pytest.mark.extended
def test_a_tie_that_float32_cannot_place_needs_a_concrete_call():
    order, scale = oc.Order.parse("a = b", ["a", "b"]), np.array([2**-6, 2**-5])
    loc = np.array([1e6, 1e6 + 2**-4])

    def factor(dtype):
        laws = tfd.Normal(np.zeros(2, dtype), 1), tfd.Normal(loc.astype(dtype), scale.astype(dtype))
        return oc.log_bayes_factor(*laws, order)

    assert np.isnan(jax.jit(lambda: factor(np.float32))())
    exact = stats.norm.logpdf(2**-4, 0, np.hypot(*scale)) - stats.norm.logpdf(0, 0, 2**0.5)
    for dtype in (np.float32, np.float64):
        assert factor(dtype) == pytest.approx(exact, abs=2e-6)


@pytest.mark.extended
@pytest.mark.parametrize("method", ["direct", pytest.param("cftp", marks=pytest.mark.slow)])
def test_the_far_tail_of_a_shifted_truncation(key, method):
    """The first is a normal tilted by exp(-x), and the gap an exponential cut 35 means out."""
    components = [stats.norm(50, 0.1), stats.truncexpon(80, loc=5)]
    first, second = np.asarray(oc.sample(key, components, DRAWS, method=method)).T
    u = stats.norm(50 - 0.01, 0.1).cdf(first), -np.expm1(first - second)
    assert_independent_uniforms(np.stack(u, axis=1))


def beta_logits(a, b, n, pairs):
    """Plain rejection. The log of a Gamma(a) variable is that of a Gamma(a + 1) less E / a."""
    rng, size = np.random.default_rng(0), (n, len(a))
    top, bottom = (
        np.log(rng.gamma(s + 1, size=size)) - rng.exponential(size=size) / s for s in (a, b)
    )
    logits = top - bottom
    return logits[np.all([logits[:, low] < logits[:, high] for low, high in pairs], axis=0)]


def assert_same_share(mine, theirs):
    counts = [[each.sum(), (~each).sum()] for each in (mine, theirs)]
    assert stats.fisher_exact(counts).pvalue > ALPHA


ZIGZAG = [(0, 2), (1, 2), (1, 3)]


@pytest.mark.extended
@pytest.mark.parametrize("shift", [0, pytest.param(-1, marks=pytest.mark.slow)])
def test_unrelated_coordinates_that_round_to_one_float(key, shift):
    """Shifted betas have no logit scale, so their ties reach the table."""
    a, b = np.array([[2, 2, 1.03, 1.03], [2, 2, 0.03, 0.03]])
    x = oc.sample(key, stats.beta(a, b, shift), DRAWS, order=oc.Order(ZIGZAG, 4))
    exact = (beta_logits(a, b, 400_000, ZIGZAG)[:, 2:] > 30).all(1)
    assert exact.mean() == pytest.approx(0.175, abs=0.004)
    assert_same_share((1 + shift - np.asarray(x)[:, 2:] < special.expit(-30)).all(1), exact)


TOXIC, TREATED = np.array([[0, 1, 0, 2, 0, 0], [3, 6, 0, 6, 0, 0]])
DOSES = 0.05 + TOXIC, 0.05 + TREATED - TOXIC
GRID = oc.Order.grid((2, 3))


@pytest.fixture(scope="module")
def dose_logits():
    return beta_logits(*DOSES, 2_000_000, GRID.pairs)


@pytest.mark.extended
@pytest.mark.parametrize(
    ("method", "dtype"),
    [
        ("direct", np.float64),
        pytest.param("direct", np.float32, marks=pytest.mark.slow),
        pytest.param("cftp", np.float64, marks=[pytest.mark.slow, pytest.mark.optimised]),
    ],
)
def test_draws_on_a_dose_grid_with_vague_priors(key, dose_logits, method, dtype):
    law = tfd.Beta(*np.array(DOSES, dtype))
    x = np.asarray(oc.sample(key, law, 5000, order=GRID, method=method), np.float64)
    assert all((x[:, low] < x[:, high]).all() for low, high in GRID.pairs)
    assert ((x > 0) & (x < 1)).all()
    for cut in (-40, -5, 0, 5, 12, *[30] * (dtype == np.float64)):
        mine, theirs = special.logit(x) > cut, dose_logits > cut
        for i in range(6):
            assert_same_share(mine[:, i], theirs[:, i])
            assert_same_share(mine[:, i] & mine[:, i - 2], theirs[:, i] & theirs[:, i - 2])


@pytest.mark.extended
def test_means_on_a_dose_grid_with_vague_priors(dose_logits):
    found, x = oc.Ordered(tfd.Beta(*DOSES), order=GRID).mean(), special.expit(dose_logits)
    assert np.all(abs(found - x.mean(0)) < Z_LIMIT * x.std(0) / len(x) ** 0.5)
    exact = Judge(list(map(densities.beta, *DOSES)), GRID.pairs).mean(lambda x: x).value
    assert_allclose(found, exact, atol=1e-7)
    assert_allclose(found, [0.005, 0.165, 0.868, 0.328, 0.922, 0.999], atol=1e-3)


@pytest.mark.slow
def test_what_needs_the_digits_that_rounding_took_is_refused(key):
    b = np.full(2, 0.02)
    state = [0.5, 1 - 2.0**-53]
    with pytest.raises(ValueError, match="cannot be represented"):
        oc.gibbs_sweep(key, tfd.Beta(1, b), state)
    x, moved = jax.jvp(lambda b: oc.sample(key, tfd.Beta(1, b), 100, method="direct"), (b,), (b,))
    assert np.isnan(moved[x[:, 1] > 1 - 1e-15]).all()
    assert (x[:, 1] > 1 - 1e-15).any()


@pytest.mark.slow
def test_the_gradient_of_draws_when_the_order_makes_a_rare_mode_likely(key):
    rare = tfd.MixtureSameFamily(
        tfd.Categorical(probs=np.array([1e-7, 1 - 1e-7])), tfd.Normal(np.array([-25.0, 0]), 1)
    )

    @jax.jit
    @jax.grad
    def gradient(w):
        components = [tfd.Normal(w, 0.1), rare]
        return oc.sample(key, components, DRAWS, decreasing=True, method="direct")[:, 1].mean()

    def mean(w):
        return oc.Ordered([tfd.Normal(w, 0.1), rare], decreasing=True).mean()[1]

    # No draw shows the mass that moves across the valley, but the exact mean does.
    assert np.isnan(gradient(jnp.float64(-5.2))) and np.isnan(gradient(jnp.float64(0)))
    # With no upset the rare mode has no weight: the second is nearly a standard normal below 0.
    assert jax.jit(jax.grad(mean))(jnp.float64(0)) == pytest.approx(2 / np.pi, abs=0.03)


def test_each_finer_table_has_uniforms_of_its_own():
    from ocnid_jax._faults import Cause
    from ocnid_jax._sampling.dispatch import on_finer_tables
    from ocnid_jax._sampling.scheduler import Request

    keys = []

    def give_up(request, rung, patience):
        keys.append(tuple(np.asarray(request.key)))
        return None, np.array([Cause.UNFINISHED])

    on_finer_tables(give_up, Request(np.zeros(2, np.uint32), False, (5,)), [None] * 4)
    assert len(set(keys)) == 4


@pytest.mark.extended
def test_a_long_run_of_ties_is_refused(key):
    """Parting them would move the mean of 1 - x from 5e-6 to 3e-5."""
    with pytest.raises(ValueError, match="too few numbers"):
        oc.sample(key, tfd.Beta(np.full(1000, 1e5, np.float32), 0.5), 50)


@pytest.mark.extended
def test_a_narrow_law_far_from_a_gamma(key):
    components = [tfd.Gamma(2.0, 1e20), tfd.LogNormal([0.0, 0], 1e-4)]
    z = np.log(np.asarray(oc.sample(key, components, 5000), np.float64)[:, 1:]) / 1e-4
    assert stats.kstest(z.ravel(), "norm").pvalue > ALPHA


@pytest.mark.parametrize("shape", [0.001, 0.019, 0.021])
def test_the_thin_tail_of_a_vague_law_in_float32(shape):
    shape, x = np.float32(shape), np.float32([1e-6, 0.01, 0.1, 0.3, 0.49, 0.9, 0.99])
    a = float(shape)
    for law, exact in [
        (stats.gamma(shape), special.gammaincc(a, x.astype(float))),
        *((stats.beta(shape, b), special.betaincc(a, b, x.astype(float))) for b in (0.5, 3, 30)),
    ]:
        level = jax.jit(type(as_family(law)).to_level)(as_family(law).astype(np.float32), x)
        assert_allclose(level, -np.log(2 * exact), atol=5e-4)


@pytest.mark.extended
def test_narrow_panels_of_a_far_truncation_in_float32():
    """Both lie just below the cut, where their densities are nearly exponential."""
    loc, scale, cut = 23.71484375, 0.1806640625, 2.158203125
    components = [stats.norm(loc, scale), stats.truncexpon(67, -11.3203125, 0.201171875)]
    x = np.float32(cut - np.array([[0.5], [1], [2]]) / 655)
    laws = densities.normal(loc, scale), densities.gamma(1, -11.3203125, 0.201171875)
    exact = Judge([laws[0], truncated(laws[1], -12, cut)], [(0, 1)]).cdf(
        np.tile(x, 2).astype(float)
    )
    with jax.enable_x64(False):
        assert_allclose(oc.marginal_cdf(components, x, panels=1920), exact.value, atol=1e-3)


@pytest.mark.extended
def test_runs_in_the_light_cells_of_a_float32_table(key):
    """The first pushes the rest far up, where a cumulative weight's steps are mostly rounding."""
    loc = [22.91, 19.32, 5.39, 2.1, 1.74, -1.46, 10.89, -2.8, -0.16, 3.43, 13.32, -2.17, -3.08]
    scale = [0.12, 0.96, 0.96, 0.61, 0.61, 0.25, 0.44, 0.17, 0.27, 0.24, 0.1, 1.25, 0.68]
    loc += [-8.51, -3.85, 14.11, 7.83, -10.71]
    scale += [0.25, 0.2, 4.06, 0.54, 0.59]
    x = np.asarray(oc.sample(key, tfd.Normal(loc, scale), 100_000, method="direct"))
    laws = map(densities.normal, *np.float32([loc, scale]).astype(float))
    judge = Judge(list(laws), oc.Order.grid(18).pairs)
    cuts = judge.quantiles([0.9, 0.999])
    counts = (x[:, None] <= cuts).sum(0)
    for count, chance in zip(counts.flat, judge.cdf(cuts).value.flat, strict=True):
        assert stats.binomtest(count, len(x), chance).pvalue > ALPHA
