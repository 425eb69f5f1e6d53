"""Bayes factors, and orders with equalities."""

import jax
import numpy as np
import pytest
from laws import ANSWERS, DRAWS, rejection
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

TIED = oc.Order.parse("b < a = c", list("abc"))


def dirichlets(counts):
    return tfd.Dirichlet(np.ones(len(counts))), tfd.Dirichlet(1.0 + np.array(counts))


def test_mendels_peas():
    order = oc.Order.parse("a > b = c > d", list("abcd"))
    found = oc.log_bayes_factor(*dirichlets(ANSWERS["mendel"]["counts"]), order)
    assert np.exp(found) == pytest.approx(ANSWERS["mendel"]["bayes_factor"], rel=1e-3)

    def likelihood(d, b):
        """Over the marginal likelihood with no constraint."""
        p = [1 - 2 * b - d, b, b, d]
        return (
            np.exp(np.log(p) @ counts - special.gammaln(counts + 1).sum() + special.gammaln(560))
            / 6
        )

    # The prior is flat on a triangle of area 1 / 24.
    counts = np.array(ANSWERS["mendel"]["counts"])
    exact = 24 * integrate.dblquad(likelihood, 0, 1 / 3, 0, lambda b: min(b, 1 - 3 * b))[0]
    assert np.exp(found) == pytest.approx(exact, rel=1e-6)


def test_life_stresses():
    laws = dirichlets(ANSWERS["life_stresses"]["counts"])
    assert np.exp(oc.log_bayes_factor(*laws, decreasing=True)) == pytest.approx(168.939, abs=5e-4)


def test_journals():
    answer = ANSWERS["journals"]
    errors, articles = (np.array(answer[name], float) for name in ("errors", "articles"))
    laws = tfd.Beta(np.ones(8), 1), tfd.Beta(1 + errors, 1 + articles - errors)
    found = oc.log_bayes_factor(*laws, oc.Order(answer["pairs"], 8))
    assert np.exp(found) == pytest.approx(7.4536, abs=5e-5)


def test_all_proportions_equal():
    """The ratio of the two marginal likelihoods has a closed form."""
    counts = np.array([7, 12, 9])
    exact = stats.multinomial.logpmf(counts, 28, [1 / 3] * 3) - stats.dirichlet_multinomial.logpmf(
        counts, [1] * 3, 28
    )
    assert_allclose(
        oc.log_bayes_factor(*dirichlets(counts), oc.Order.parse("a = b = c", list("abc"))), exact
    )


P, Q = np.array([2.0, 1.5, 3]), np.array([3.0, 2.5, 3.5])
FAMILIES = {
    "normal": lambda p, q: stats.norm(p, q),
    "gamma": lambda p, q: stats.gamma(p, 0, q),
    "inverse_gamma": lambda p, q: stats.invgamma(p, 0, q),
    "beta": stats.beta,
    "exponential": lambda p, q: stats.expon(0, p),
    "log_normal": lambda p, q: stats.lognorm(p / 3, 0, q),
    "half_normal": lambda p, q: stats.halfnorm(0, p),
    "truncated_normal": lambda p, q: stats.truncnorm(-p / 2, p, p, q),
    "uniform": stats.uniform,
}


@pytest.mark.parametrize(
    "name", ["normal", *(pytest.param(n, marks=pytest.mark.slow) for n in list(FAMILIES)[1:])]
)
def test_an_equality_in_each_family(name):
    def weight(p):
        a, b, c = map(FAMILIES[name], p, Q)
        ends = max(a.support()[0], c.support()[0]), min(a.support()[1], c.support()[1])
        return integrate.quad(lambda x: a.pdf(x) * c.pdf(x) * b.cdf(x), *ends, epsabs=1e-11)[0]

    found = oc.log_bayes_factor(FAMILIES[name](P, Q), FAMILIES[name](P[::-1], Q), TIED)
    assert_allclose(found, np.log(weight(P[::-1]) / weight(P)), atol=2e-6)


@pytest.mark.parametrize("method", ["direct", "cftp"])
def test_draws_repeat_the_tied_value(key, method):
    x = np.asarray(oc.sample(key, tfd.Exponential(P), DRAWS, order=TIED, method=method))
    assert_array_equal(x[:, 0], x[:, 2])
    rejection(stats.expon(0, 1 / 1.5), stats.expon(0, 1 / 5))(x[:, [1, 0]])


@pytest.mark.slow
def test_marginals_sweeps_and_gradients_with_a_tie(key):
    x = np.array([[0.2, 0.1, 0.6], [1, 0.3, 0.05]])
    top = 1 - (6.5 * np.exp(-5 * x) - 5 * np.exp(-6.5 * x)) / 1.5
    exact = np.where([True, False, True], top, -np.expm1(-6.5 * x))
    assert_allclose(oc.marginal_cdf(tfd.Exponential(P), x, order=TIED), exact, atol=1e-6)
    moved = oc.gibbs_sweep(
        key, tfd.Exponential(P), [[2.0, 1, 2], [2, 1, 3]], order=TIED, throw=False
    )
    assert moved[0, 1] < moved[0, 0] == moved[0, 2]
    assert np.isnan(moved[1]).all()
    draws, change = jax.jvp(
        lambda p: oc.sample(key, tfd.Exponential(p), 50, order=TIED), (P,), (P,)
    )
    assert_allclose(change, -draws, rtol=1e-5)


def test_what_has_no_meaning_is_refused(key):
    law = tfd.Exponential(P)
    for call in (
        lambda: oc.log_normalizer(law, order=TIED),
        lambda: oc.log_prob(law, P, order=TIED),
        lambda: oc.Ordered(law, order=TIED).experimental_default_event_space_bijector(),
    ):
        with pytest.raises(ValueError, match=r"equalities.*oc\.log_bayes_factor"):
            call()
    with pytest.raises(ValueError, match=r"infinite: .* equal components \[0, 2\]"):
        oc.sample(key, tfd.Gamma(np.full(3, 0.4), 1), order=TIED)
    with pytest.raises(ValueError, match=r"product of the equal components \[0, 2\].*invalid"):
        oc.sample(key, tfd.Exponential(np.array([5.0, 1, -1])), order=TIED)
    with pytest.raises(TypeError, match="both be Dirichlet"):
        oc.log_bayes_factor(tfd.Dirichlet(P), law)
    with pytest.raises(ValueError, match="prior gives this order no probability"):
        oc.log_bayes_factor(tfd.Uniform([2.0, 0], [3.0, 1]), tfd.Uniform([2.0, 0], [3.0, 1]))
