"""Ties whose product has no closed form, against SciPy's quadrature."""

import itertools

import jax
import numpy as np
import pytest
from laws import ALPHA, DRAWS
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

TIED = oc.Order.parse("a = b < c", [*"abc"])
PRIOR = [stats.logistic(0, 2), stats.norm(0, 2), stats.norm(1, 2)]
POSTERIOR = [stats.logistic(0.2, 0.5), stats.norm(1, 0.7), stats.norm(1.2, 0.6)]
STUDENTS = [stats.t(4, 0.2, 0.5), stats.t(1, 9, 0.7), stats.t(5, 6, 0.6)]
CUTS = np.array([-0.2, 0.2, 0.5, 0.9])


def tied_mass(laws, upto=np.inf, weight=lambda x: 1):
    """The density of a - b at zero, jointly with a < c and a < upto."""
    a, b, c = laws
    edges = np.minimum([-np.inf, 0, 5, 10, np.inf], upto)
    return sum(
        integrate.quad(lambda x: weight(x) * a.pdf(x) * b.pdf(x) * c.sf(x), *pair, epsabs=0)[0]
        for pair in itertools.pairwise(edges)
    )


@pytest.mark.extended
def test_the_bayes_factor_of_mixed_families():
    exact = np.log(tied_mass(POSTERIOR) / tied_mass(PRIOR))
    assert oc.log_bayes_factor(PRIOR, POSTERIOR, TIED) == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize(
    ("laws", "method"),
    [
        pytest.param(POSTERIOR, "direct", marks=pytest.mark.extended),
        pytest.param(POSTERIOR, "cftp", marks=pytest.mark.slow),
        pytest.param(STUDENTS, "direct", marks=pytest.mark.slow),
    ],
)
def test_draws(key, laws, method):
    n = DRAWS if method == "direct" else 2000
    x = np.asarray(oc.sample(key, laws, n, order=TIED, method=method))
    assert_array_equal(x[:, 0], x[:, 1])
    mass = np.diff([0, *(tied_mass(laws, cut) for cut in (*CUTS, np.inf))])
    counts = np.bincount(np.searchsorted(CUTS, x[:, 0]))
    assert stats.chisquare(counts, n * mass / mass.sum()).pvalue > ALPHA
    assert stats.kstest(laws[2].sf(x[:, 2]) / laws[2].sf(x[:, 0]), "uniform").pvalue > ALPHA


@pytest.mark.slow
def test_marginals_and_means_of_students_with_two_modes():
    total = tied_mass(STUDENTS)
    exact = [tied_mass(STUDENTS, cut) / total for cut in CUTS]
    assert_allclose(oc.marginal_cdf(STUDENTS, CUTS[:, None], order=TIED)[:, 1], exact, atol=1e-6)
    mean = tied_mass(STUDENTS, weight=lambda x: x) / total
    assert_allclose(oc.Ordered(STUDENTS, order=TIED).mean()[:2], mean, rtol=1e-6)


@pytest.mark.slow
def test_gradients_in_a_batch_and_through_an_end():
    def laws(p, normal, uniform):
        return [normal(p[0], 0.5), uniform(p[1]), normal(p[2], 0.6)]

    def exact(p):
        a, _, c = laws(p, stats.norm, float)
        return np.log(integrate.quad(lambda x: a.pdf(x) * c.sf(x) / p[1], 0, p[1])[0])

    def factor(p):
        build = tfd.Normal, lambda high: tfd.Uniform(0 * high, high)
        return oc.log_bayes_factor(laws(np.ones(3), *build), laws(p, *build), TIED)

    points = np.array([[0.8, 1.0, 1.2], [0.1, 2.0, 0.3]])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(factor)))(points)
    assert_allclose(values, [exact(p) - exact(np.ones(3)) for p in points], atol=2e-6)
    steps = 1e-5 * np.eye(3)
    assert_allclose(
        slopes, [[(exact(p + h) - exact(p - h)) / 2e-5 for h in steps] for p in points], 1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "laws",
    [
        [stats.gamma(0.4), stats.beta(0.4, 2), stats.norm()],
        [stats.gamma(2, 5), stats.beta(2, 2), stats.norm()],
    ],
    ids=["infinite", "zero"],
)
def test_a_product_that_is_no_density(key, laws):
    with pytest.raises(ValueError, match=r"equal components \[0, 1\].*(no|infinite) mass"):
        oc.sample(key, laws, order=TIED)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("a", "b", "edges"),
    [
        (stats.gamma(1), stats.beta(0.4, 2), [0, 1]),
        (stats.gamma(0.6), stats.beta(0.6, 2), [0, 1]),
        (stats.t(300, 0, 1), stats.t(300, 300, 1), [-20, 0, 20, 280, 300, 320]),
    ],
    ids=["pole", "two_poles", "far_apart"],
)
def test_a_product_whose_far_tail_no_mesh_resolves(a, b, edges):
    def scaled(x):
        return np.exp(a.logpdf(x) + b.logpdf(x) - shift)

    shift, order = a.logpdf(0.5) + b.logpdf(0.5), oc.Order.parse("a = b", [*"ab"])
    total = sum(integrate.quad(scaled, *pair, epsabs=0)[0] for pair in itertools.pairwise(edges))
    found = oc.log_bayes_factor(stats.uniform([0, 0], 1), [a, b], order)
    assert found == pytest.approx(shift + np.log(total), rel=1e-6, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("push", [20, 60, 500])
def test_a_tie_pushed_far_into_its_tail_is_right_or_refused(key, push):
    """Out there the product falls at the rate 11, which moves the normal by that times 0.16."""
    laws = [stats.norm(push, 0.4), stats.gumbel_r(0, 0.1), stats.laplace(-5, 1)]
    try:
        x = oc.sample(key, laws, DRAWS, order=oc.Order.parse("a < b = c", [*"abc"]))
    except ValueError as error:
        assert push > 20 and "too far into its tail" in str(error)
    else:
        assert stats.kstest(x[:, 0], stats.norm(push - 11 * 0.16, 0.4).cdf).pvalue > ALPHA
        assert stats.kstest(11 * (x[:, 1] - x[:, 0]), "expon").pvalue > ALPHA


APART = {
    "uniform": stats.uniform([0, 2], 1),
    "touching": stats.uniform([0, 1], 1),
    "truncated": stats.truncnorm([0, 2], [1, 3]),
    "mixed": [stats.beta(0.5, 0.5), stats.expon(1)],
    "gaps": oc.Tabulated(np.arange(9.0), [np.arange(9) % 4 == 1, np.arange(9) % 4 == 3]),
}


@pytest.mark.parametrize(
    "kind", ["uniform", *(pytest.param(kind, marks=pytest.mark.extended) for kind in [*APART][1:])]
)
def test_supports_that_are_apart_give_a_factor_of_zero(key, kind):
    posterior = [*APART[kind], stats.norm()] if kind == "mixed" else [APART[kind], stats.norm()]
    prior, names = stats.uniform(-1, 10), [*"abc"]
    found = oc.compare("a = b; a = b < c; a = b > 0; c > 0", prior, posterior, names)
    assert_allclose(np.exp(found.log_bayes_factors), [0, 0, 0, 0.5 / 0.9, 5], rtol=1e-6)
    assert oc.log_bayes_factor(prior, posterior, TIED) == -np.inf
    with pytest.raises(ValueError, match="prior gives 'a = b' no probability"):
        oc.compare("a = b", posterior, posterior, names)
    with pytest.raises(ValueError, match=r"components \[0, 1\].*supports are apart"):
        oc.sample(key, posterior, order=TIED)


@pytest.mark.parametrize("wrap", [lambda f: f, pytest.param(jax.jit, marks=pytest.mark.extended)])
def test_supports_that_are_apart_in_part_of_a_batch(wrap):
    def factor(low):
        return oc.log_bayes_factor(tfd.Uniform(np.zeros(3), 1), tfd.Uniform(low, low + 1), TIED)

    assert_allclose(np.exp(wrap(factor)(np.array([[0, 0.5, 2], [0, 2, 3]]))), [1, 0], rtol=1e-6)


def test_supports_that_are_apart_hide_no_invalid_parameter():
    with pytest.raises(ValueError, match=r"component 2.*invalid"):
        oc.log_bayes_factor(stats.norm(), stats.uniform([0, 2, 0], [1, 1, -1]), TIED)


@pytest.mark.parametrize("alpha", [[0.5, 0.5], [0.5] * 4, [0.1, 0.3, 2], [1, 1, 1]])
def test_equal_proportions_have_a_density_under_any_dirichlet(alpha):
    m = len(alpha)
    prior, posterior = stats.dirichlet(alpha), stats.dirichlet(alpha + np.arange(3, m + 3))
    order = oc.Order([], m, equal=itertools.pairwise(range(m)))
    before, after = (law.logpdf(np.ones(m) / m) for law in (prior, posterior))
    assert oc.log_bayes_factor(prior, posterior, order) == pytest.approx(after - before, abs=1e-6)
    found = oc.compare(order, prior, posterior).log_prior_masses[0]
    assert found == pytest.approx(before - np.log(m), abs=1e-6)
