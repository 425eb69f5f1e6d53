"""SciPy's laws that have no family here, through their own methods."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from laws import rejection
from numpy.testing import assert_allclose
from scipy import integrate, stats

import ocnid_jax as oc


class Parabola(stats.rv_continuous):
    def _pdf(self, x):
        return 3 * x**2

    def _cdf(self, x):
        return x**3

    def _rvs(self, size, random_state):
        return random_state.power(3, size)


PAIRS = {
    "skewnorm": (stats.skewnorm(4), stats.skewnorm(-2, 1)),
    "triang": (stats.triang(0.2, 0.3, 2), stats.triang(1, 0, 1.5)),
    "nct": (stats.nct(5, 1), stats.nct(3, 0.5)),
    "levy": (stats.levy(scale=4), stats.levy()),
    "subclass": (Parabola(a=0, b=1)(), Parabola(a=0, b=1)(-0.5, 2)),
    "histogram": (stats.rv_histogram(([1, 3, 2], [0, 1, 2, 3]))(), stats.norm(1)),
}


@pytest.mark.parametrize("name", PAIRS)
def test_z_and_draws(name):
    first, second = laws = PAIRS[name]
    exact = integrate.quad(lambda u: second.sf(first.ppf(u)), 0, 1, epsabs=1e-9, limit=200)[0]
    assert oc.log_normalizer(laws) == pytest.approx(np.log(exact), abs=2e-6)
    rejection(*laws)(np.asarray(oc.sample(0, laws, 10_000)))


def test_batches_of_shapes_and_of_objects():
    loc = np.array([[0, 0.5], [1, -1]])
    exact = stats.norm.logcdf(np.diff(loc)[:, 0] / 2**0.5)
    for law in (stats.exp(stats.Normal(mu=loc)), stats.skewnorm(np.zeros(2), loc)):
        assert_allclose(oc.log_normalizer(law), exact, atol=3e-6)
        second = law.logpdf([1, 2])[1].sum() - exact[1]
        assert_allclose(oc.Ordered(law)[1].log_prob([1, 2]), second, atol=3e-6)
    assert_allclose(pickle.loads(pickle.dumps(oc.Ordered(law))).log_prob([1, 2])[1], second)


def test_a_mixture_object():
    law = stats.Mixture([stats.Normal(mu=-1), stats.Normal(mu=2)], weights=[0.3, 0.7])
    assert_allclose(oc.marginal_cdf([law, law], 0.5)[1], law.cdf(0.5) ** 2, atol=1e-6)


def test_a_tie_and_a_number():
    law, order = stats.skewnorm([3, -1]), oc.Order.parse("a = b > 0", ["a", "b"])
    exact = integrate.quad(lambda x: law.pdf(x).prod(), 0, 12)[0] * 4 * np.pi**0.5
    found = oc.log_bayes_factor(stats.norm([0, 0]), law, order)
    assert found == pytest.approx(np.log(exact), abs=5e-6)


def test_a_bad_shape_is_refused():
    with pytest.raises(ValueError, match=r"component 1 \(triang\) has NaN or invalid"):
        oc.log_normalizer(stats.triang([0.5, 2]))


def test_a_law_whose_cdf_fails_is_tabulated():
    law, grid = stats.vonmises(np.array([[2], [3]])), np.linspace(-np.pi, np.pi, 2001)
    with pytest.raises(ValueError, match=r"In its place, pass oc\.Tabulated"):
        oc.sample(0, stats.vonmises([2, 3]), 100)
    assert np.exp(oc.log_normalizer(oc.Tabulated(grid, law.pdf(grid)))) == pytest.approx(0.5)


def test_a_traced_call_is_refused():
    with pytest.raises(TypeError, match=r"skewnorm\) runs through SciPy's own methods"):
        jax.jit(lambda key: oc.sample(key, stats.skewnorm([1, 2])))(jax.random.key(0))


@pytest.mark.parametrize("law", [stats.ncf(27, 27, 0.4), stats.wald(), stats.invgauss(0.145)])
def test_moments_where_scipy_fails_far_out(law):
    ordered = oc.Ordered(law)
    assert_allclose([ordered.mean(), ordered.stddev()], [[law.mean()], [law.std()]], rtol=2e-6)


def test_threads_leave_the_warnings_as_they_were():
    before = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        found = pool.map(lambda c: oc.log_normalizer([stats.fisk(c)] * 2), range(2, 12))
        assert_allclose(list(found), np.log(0.5), atol=1e-6)
    assert warnings.filters == before


def test_a_made_distribution_that_borrows_a_name_has_its_own_law():
    law = stats.make_distribution(type(stats.expon)(a=0, name="norm"))()
    assert oc.log_normalizer([law, stats.uniform()]) == pytest.approx(-1, abs=1e-6)


def test_an_empty_batch_and_a_bijector():
    assert oc.sample(0, stats.exp(stats.Normal(mu=np.zeros((0, 2)))), 3).shape == (3, 0, 2)
    onto = oc.Ordered(stats.triang([0.2, 0.7])).experimental_default_event_space_bijector()
    assert_allclose(onto.forward(np.zeros(2)), [0.5, 0.75])
