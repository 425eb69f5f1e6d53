"""log Z, the density and the marginals against closed forms and an independent quadrature."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from laws import ANSWERS, REFERENCE, THETA, exponential_log_z
from numpy.testing import assert_allclose
from scipy import integrate, linalg, special, stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

TOLERANCE = {np.float64: 1e-6, np.float32: 1e-5}
both_dtypes = pytest.mark.parametrize("dtype", TOLERANCE)


def assert_log_z(found, exact, dtype=np.float64):
    assert found.dtype == dtype
    assert np.all(
        np.abs(found - np.array(exact)) <= TOLERANCE[dtype] * np.maximum(1, np.abs(exact))
    )


def rate_table(m, decades):
    rising = np.arange(1.0, m + 1)
    scattered = 10 ** np.random.default_rng(m).uniform(*decades, (2, m))
    return np.stack([rising, rising[::-1], np.ones(m), *scattered])


# Monotone images of exponentials: the law from the rates, whether it reverses the order, and the
# decades over which the rates are scattered.
IMAGES = {
    "exponential": (tfd.Exponential, False, (-9, 9)),
    "weibull": (lambda r: tfd.Weibull(0.5, r**-2), False, (-4, 4)),
    "lomax": (lambda r: tfd.GeneralizedPareto(0, 1 / r, 1 / r), False, (-1.3, 1)),
    "gumbel": (lambda r: tfd.Gumbel(jnp.log(r), 1), True, (-9, 9)),
    "inverse_gamma": (lambda r: tfd.InverseGamma(1, r), True, (-9, 9)),
}


@pytest.mark.parametrize(
    ("name", "m", "dtype"),
    [(name, 50, np.float64) for name in IMAGES]
    + [("exponential", m, np.float64) for m in (1, 3)]
    + [("exponential", 50, np.float32), ("gumbel", 12, np.float32)],
)
def test_images_of_exponentials(name, m, dtype):
    law, decreasing, decades = IMAGES[name]
    rates = rate_table(m, decades)
    order = oc.Order([], 1) if m == 1 else None
    found = oc.log_normalizer(law(jnp.asarray(rates, dtype)), decreasing=decreasing, order=order)
    assert_log_z(found, list(map(exponential_log_z, rates)), dtype)


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_answers(name):
    case = REFERENCE[name]
    found = oc.log_normalizer(case.components(), decreasing=case.decreasing)
    assert_log_z(found, ANSWERS[name]["log_z"])


@both_dtypes
def test_two_normals(dtype):
    loc = np.array([[-1, 1], [40, 0], [0, 40], [0, 1e-9], [300, 0], [1, 0]], dtype)
    scale = np.array([[10, 10], [1, 1], [1, 1], [1e-9, 1e-9], [1, 3], [1e-6, 1]], dtype)
    z = np.diff(loc.astype(float))[:, 0] / np.hypot(*scale.astype(float).T)
    assert_log_z(oc.log_normalizer(tfd.Normal(loc, scale)), special.log_ndtr(z), dtype)


@pytest.mark.extended
@pytest.mark.parametrize(
    ("components", "z"),
    [
        (tfd.Uniform(np.array([0.0, 1]), np.array([2.0, 3])), 7 / 8),
        (tfd.Exponential(np.array([3.0, 2, 1])), 1 / 3),
        (tfd.Gamma(np.full(5, 0.1), 1), 1 / 120),
        (tfd.Beta(np.full(5, 0.5), 0.5), 1 / 120),
        # X / (X + Y) is a beta variable.
        (tfd.Gamma(np.array([0.05, 0.3]), 1), stats.beta(0.05, 0.3).cdf(0.5)),
        # The difference of two Laplace variables has the density (1 + |d|) exp(-|d|) / 4.
        (tfd.Laplace(np.array([1.3, 0]), 1), (2 + 1.3) * np.exp(-1.3) / 4),
        # The kink at the peak is one that only the error estimate can find.
        ([tfd.Triangular(*np.array([0, 1, 0.2])), tfd.Uniform(np.float64(0), 1)], 1 - 1.2 / 3),
    ],
    ids=["uniforms", "exponentials", "gammas", "betas", "small_shapes", "kinks", "hidden_kink"],
)
def test_closed_forms(components, z):
    # Asking for panels makes identical components go through the quadrature too.
    assert_log_z(oc.log_normalizer(components, panels=512), np.log(z))


def test_a_squeezed_component():
    wall = tfd.Uniform(np.float64(0), 1e-20)
    found = oc.log_normalizer([wall, tfd.Normal(np.float64(0), 1), wall])
    assert_log_z(found, np.log(stats.norm.pdf(0) * 1e-20 / 6))


def test_the_life_stresses_bayes_factor():
    counts = jnp.array(ANSWERS["life_stresses"]["counts"], float)
    log_z = oc.log_normalizer(tfd.Gamma(1 + counts, 1), decreasing=True)
    assert jnp.exp(log_z) * math.factorial(18) == pytest.approx(168.94, abs=0.005)


def test_an_impossible_order():
    components = tfd.Uniform(np.array([2.0, 0]), np.array([3.0, 1]))
    assert oc.log_normalizer(components) == -np.inf
    assert oc.log_prob(components, [2.5, 0.5]) == -np.inf
    with pytest.raises(ValueError, match="cannot be ordered"):
        oc.marginal_cdf(components, 0.5)


@pytest.mark.slow
def test_a_missed_accuracy_fails_and_more_panels_mend_it():
    def log_z(distance, **options):
        return oc.log_normalizer(tfd.Normal(jnp.array([distance, 0]), 1), **options)

    assert_log_z(log_z(600.0), special.log_ndtr(-600 / 2**0.5))
    with pytest.raises(RuntimeError, match=r"missed its accuracy.*component 0.*Raise `panels`"):
        log_z(600.0, panels=112)
    assert np.isnan(log_z(600.0, panels=112, throw=False))
    traced = jax.jit(jax.value_and_grad(log_z))
    exact = jax.value_and_grad(lambda d: jax.scipy.special.log_ndtr(-d / 2**0.5))(200.0)
    assert np.isnan(log_z(200.0, panels=112, throw=False))
    assert_allclose(traced(200.0), exact, rtol=1e-6)
    assert np.isnan(traced(600.0)).all()


def test_invalid_parameters():
    rates = np.array([[1.0, 2, 3], [1, -2, 3]])
    with pytest.raises(ValueError, match=r"component 1 \(Exponential\) of batch entry \[1\]"):
        oc.log_normalizer(tfd.Exponential(rates))
    found = jax.vmap(lambda rates: oc.log_normalizer(tfd.Exponential(rates)))(rates)
    assert_allclose(found, [exponential_log_z(rates[0]), np.nan])


@pytest.mark.extended
def test_a_cdf_that_has_lost_its_digits_fails():
    components = [tfd.Uniform(np.float64(40), 41), tfd.Moyal(np.float64(0), 0.5)]
    with pytest.raises(RuntimeError, match="missed its accuracy"):
        oc.log_normalizer(components, panels=112)


def test_a_problem_past_the_limit_is_refused():
    with pytest.raises(ValueError, match="past the quadrature's limit"):
        oc.log_normalizer(tfd.Normal(np.arange(5000.0), 1))


def test_log_prob():
    rates = np.stack([THETA, THETA[::-1]])
    x = np.array([[4, 3, 2, 1], [4, 2, 3, 1], [4, 3, 3, 1], [3, 2, 1, -1], [3, 2, np.nan, 1]])
    found = oc.log_prob(tfd.Exponential(rates), x[:, None], decreasing=True)
    exact = [stats.expon.logpdf(x[0], 0, 1 / r).sum() - exponential_log_z(r[::-1]) for r in rates]
    assert_allclose(found, [exact, *[[-np.inf] * 2] * 3, [np.nan] * 2], rtol=1e-9)


def hypoexponential(rates, x):
    """The pdf and cdf of each partial sum of the independent exponential gaps."""
    total = np.cumsum(rates[::-1])[::-1]
    stage = np.array([linalg.expm((np.diag(total[:-1], 1) - np.diag(total)) * t)[0] for t in x])
    return stage * total, 1 - np.cumsum(stage, axis=1)


@pytest.mark.parametrize(
    ("dtype", "error"), [(np.float64, 1e-6), pytest.param(np.float32, 1e-3, marks=pytest.mark.slow)]
)
def test_marginals_of_exponentials(dtype, error):
    x = np.concatenate([[0, 1e-8, 1e3], np.linspace(0.01, 6, 200)])
    pdf, cdf = hypoexponential(THETA, x)
    components = tfd.Exponential(THETA.astype(dtype))
    assert_allclose(oc.marginal_pdf(components, x[:, None]), pdf, atol=error, rtol=error)
    assert_allclose(oc.marginal_cdf(components, x[:, None]), cdf, atol=error)


@pytest.mark.slow
def test_marginals_of_identical_gammas_in_decreasing_order():
    x = np.array([-np.inf, -1, *np.logspace(-40, 1.5, 60), np.inf])[:, None]
    law, rank = stats.gamma(0.1), np.arange(5, 0, -1)
    order_statistic = stats.beta(rank, 6 - rank)
    components = tfd.Gamma(np.full(5, 0.1), 1)
    cdf = oc.marginal_cdf(components, x, decreasing=True)
    assert_allclose(cdf, order_statistic.cdf(law.cdf(x)), atol=1e-6)
    pdf = oc.marginal_pdf(components, x[2:-1], decreasing=True) / law.pdf(x[2:-1])
    assert_allclose(pdf, order_statistic.pdf(law.cdf(x[2:-1])), atol=1e-5)


@pytest.mark.slow
def test_marginals_far_in_the_tails():
    x = np.linspace(16, 24, 41)
    log_z = special.log_ndtr(-40 / 2**0.5)

    def first(x):
        return np.exp(stats.norm.logpdf(x - 40) + stats.norm.logsf(x) - log_z)

    components = tfd.Normal(np.array([40.0, 0]), 1)
    pdf = oc.marginal_pdf(components, x[:, None])
    assert_allclose(pdf, np.stack([first(x), first(40 - x)], axis=1), atol=1e-6)
    cdf = oc.marginal_cdf(components, x[:, None])[:, 0]
    assert_allclose(cdf, [integrate.quad(first, 10, end)[0] for end in x], atol=1e-6)


VAGUE = np.array([[0.01, 0.01], [0.001, 0.001], [0.001, 0.004], [0.3, 0.001], [0.001, 50]])
VAGUE_RATES = np.array([[1, 1], [0.001, 0.001], [1, 1e-6], [2, 3], [1, 1]])


@pytest.mark.parametrize(
    ("dtype", "error"), [(np.float64, 1e-6), pytest.param(np.float32, 1e-3, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize(("law", "decreasing"), [(tfd.Gamma, False), (tfd.InverseGamma, True)])
def test_vague_gammas(law, decreasing, dtype, error):
    exact = stats.beta(*VAGUE.T).logcdf(VAGUE_RATES[:, 0] / VAGUE_RATES.sum(1))
    found = oc.log_normalizer(
        law(VAGUE.astype(dtype), VAGUE_RATES.astype(dtype)), decreasing=decreasing
    )
    assert_allclose(found, exact, atol=error, rtol=error)


def test_vague_betas():
    """Beta(a, 1) is exp(-E / a) for an exponential E, and Beta(1, b) is its mirror image."""
    shapes, ones = np.array([0.001, 0.02, 0.003]), np.ones(3)
    a, b = np.array([[shapes, ones], [ones, shapes], [ones / 10] * 2, [ones / 1000] * 2]).swapaxes(
        0, 1
    )
    exact = [exponential_log_z(shapes[::-1]), exponential_log_z(shapes), *[-np.log(6)] * 2]
    assert_log_z(oc.log_normalizer(tfd.Beta(a, b)), exact)


@pytest.mark.slow
def test_vague_priors_of_several_families():
    a, b = 0.001, 0.003
    # P(U^(1/a) < Y) = E min(Y^a, 1) for a gamma variable Y.
    z = special.poch(b, a) * special.gammainc(a + b, 1) + special.gammaincc(b, 1)
    components = [tfd.Beta(np.float64(a), 1), tfd.Gamma(np.float64(b), 1)]
    assert_log_z(oc.log_normalizer(components), np.log(z))
    components = [tfd.Gamma(np.full(2, a), 1), tfd.Exponential(np.float64(1))]
    assert_log_z(
        oc.log_normalizer(components),
        np.log(
            integrate.quad(lambda x: special.gammainc(a, x) ** 2 / 2 * np.exp(-x), 0, np.inf)[0]
        ),
    )


@pytest.mark.slow
def test_marginals_and_gradients_of_vague_gammas():
    x, law = np.array([[1e-300], [1e-30], [0.5]]), stats.gamma(0.001)
    found = oc.marginal_cdf(tfd.Gamma(np.full(2, 0.001), 1), x)
    assert_allclose(found, np.hstack([1 - law.sf(x) ** 2, law.cdf(x) ** 2]), atol=1e-6)
    gradient = jax.grad(lambda a: oc.log_normalizer(tfd.Gamma(a, 1)))(VAGUE[2])
    up, down = (stats.beta(*(VAGUE[2] + s * np.eye(2)).T).logcdf(0.5) for s in (1e-7, -1e-7))
    assert_allclose(gradient, (up - down) / 2e-7, rtol=1e-5)
