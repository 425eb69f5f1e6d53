"""The likelihood of `RankData`, against Plackett-Luce over linear extensions, sums and SciPy."""

import itertools

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from laws import LOG_WORTH, differences, shown_data, shown_terms
from numpy.testing import assert_allclose
from scipy import integrate, special, stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc
from ocnid_jax import RankData
from ocnid_jax._backend import using_jax
from ocnid_jax._normalizer import _quickly, _Wanted
from ocnid_jax._rankings import likelihood


@pytest.mark.parametrize(
    "noise",
    [
        lambda loc, scale: tfd.Gumbel(loc, scale),
        pytest.param(lambda x, s: tfd.Gumbel(x, s * jnp.ones(6)), marks=pytest.mark.extended),
    ],
    ids=["closed form", "quadrature"],
)
def test_gumbel_noise_with_its_gradient(noise):
    def total(p, data):
        terms = oc.Ranking(noise(p[:6], p[6])).log_prob(data)
        return terms.sum(), terms

    p = np.append(LOG_WORTH, 0.8)
    gradient, terms = jax.jit(jax.grad(total, has_aux=True))(p, shown_data())
    assert_allclose(terms, shown_terms(p[:6] / p[6]), atol=1e-7)
    assert_allclose(gradient, differences(lambda p: shown_terms(p[:6] / p[6]).sum(), p), atol=1e-6)


@pytest.mark.extended
def test_the_adaptive_rule_on_a_monotone_image_of_gumbels():
    noise = stats.weibull_max(1, scale=np.exp(-LOG_WORTH))
    assert_allclose(oc.Ranking(noise).log_prob(shown_data()), shown_terms(LOG_WORTH), atol=1e-6)


def test_components_for_each_draw_and_each_row():
    skill = np.random.default_rng(0).normal(size=(2, 8, 6))
    for own in (skill, skill[:, :1]):
        found = oc.Ranking(tfd.Gumbel(own, 1)).log_prob(shown_data())
        assert_allclose(found, list(map(shown_terms, own)))


@pytest.mark.slow
@pytest.mark.parametrize("pattern", [(2, 1, 2), (1, 3, 1), (3, 2), (1, 4)])
def test_the_weak_orders_of_one_pattern_sum_to_one(pattern):
    tables = sorted(set(itertools.permutations(np.repeat(range(1, len(pattern) + 1), pattern))))
    smooth = [tfd.Laplace(LOG_WORTH[:3], 0.7), tfd.StudentT(4, LOG_WORTH[3:5], 1)]
    bounded = [stats.uniform(LOG_WORTH[:3], 1.4), stats.expon(scale=[1, 2])]
    data = RankData.from_places(tables, larger_is_better=False)
    for noise in (smooth, bounded):
        p = np.exp(oc.Ranking(noise).log_prob(data))
        assert p.sum() == pytest.approx(1, abs=1e-6)
    assert np.any(p == 0)


@pytest.mark.extended
def test_a_large_tie_in_last_place_needs_no_adaptive_rule(monkeypatch):
    def quickly(ranked, *_):
        with using_jax():  # Its rule has the fewer panels.
            value, is_accurate, _ = jax.jit(_quickly, static_argnums=1)(ranked.stacked(), _Wanted())
        return jnp.where(is_accurate, value, jnp.nan)

    monkeypatch.setattr(likelihood, "log_z", quickly)
    loc = np.random.default_rng(0).normal(size=22)
    found = oc.Ranking(tfd.Laplace(loc, 1)).log_prob(RankData.from_places([[1, 2] + [3] * 20]))

    def second(x):
        law = stats.laplace(loc)
        return law.sf(x)[0] * law.pdf(x)[1] * law.cdf(x)[2:].prod()

    assert_allclose(found, np.log(integrate.quad(second, -9, 30, points=loc)[0]), atol=1e-6)


@pytest.mark.slow
def test_a_large_tie_in_first_place_has_no_closed_form():
    data = RankData.from_places([[1] * 20 + [2], [2] * 20 + [1]], larger_is_better=False)
    assert_allclose(oc.Ranking(tfd.Gumbel(np.zeros(21), 1)).log_prob(data), -np.log(21), atol=1e-6)


def test_rows_of_very_different_sizes_go_in_lots():
    rng = np.random.default_rng(0)
    skill, rows = rng.normal(size=60), [rng.permutation(60)[:n] for n in [2, 60, 3] + [2] * 500]
    data = RankData.from_orderings(rows)
    assert len(list(likelihood.buckets_with_forms(data._rows, "Plackett-Luce"))) > 1
    exact = [(skill[row] - np.logaddexp.accumulate(skill[row[::-1]])).sum() for row in rows]
    assert_allclose(oc.Ranking(tfd.Gumbel(skill, 1)).log_prob(data), exact)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_closed_forms_keep_their_digits_in_an_upset(dtype):
    data, gaps = RankData.from_pairs([0], [1]), np.array([-3, 0, 20, 60, 1e4], dtype)

    def pair(gap):
        return oc.Ranking(tfd.Normal(jnp.stack([0 * gap, gap]), 1)).log_prob(data)[0]

    z = -gaps.astype(float) / 2**0.5
    value, slope = jax.jit(jax.vmap(jax.value_and_grad(pair)))(gaps)
    mills = [float(mpmath.npdf(x) / mpmath.ncdf(x)) for x in z]
    assert value.dtype == dtype
    assert_allclose([value, -slope * 2**0.5], [special.log_ndtr(z), mills], rtol=1e-5)
    far = tfd.Gumbel(np.array([0, -1e6, -1e6 - 1], dtype), 0.3)
    found = oc.Ranking(far).log_prob(RankData.from_places([[1, 2, 3]]))
    assert_allclose(found, special.log_expit(1 / 0.3), rtol=1e-5)


def test_rows_that_say_nothing_and_counts_of_zero():
    data = RankData.from_orderings([[0], [{0, 1}], [], [1, 0], [0, 1]], counts=[1, 1, 1, 0, 2])
    found = oc.Ranking(tfd.Normal(np.zeros(2), 1)).log_prob(data)
    assert_allclose(found, [0, 0, 0, 0, np.log(1 / 4)])


def test_bad_input():
    data, noise = shown_data(), tfd.Gumbel(LOG_WORTH, 1)
    for law, message in [
        (oc.Ranking(noise[:5]), "6 items, but there are 5 components"),
        (oc.Ranking(tfd.Gumbel(np.zeros((3, 6)), 1)), r"8 rows.*skill\[:, None, :\]"),
        (oc.Ranking(noise, present=np.ones(6, bool)), "Leave out present="),
        (oc.Ranking(tfd.Gumbel(LOG_WORTH, -1)), "component 0 .* invalid parameters"),
    ]:
        with pytest.raises(ValueError, match=message):
            law.log_prob(data)
    with pytest.raises(ValueError, match="not -1 or one of"):
        oc.Ranking(noise).log_prob(np.asarray(data))


def test_a_wide_row_is_refused_with_the_limit():
    law = oc.Ranking(tfd.Gumbel(np.zeros(30), 1))
    for wide in ([1] + [2] * 28 + [30], [1] * 15 + [16] * 15):
        with pytest.raises(ValueError, match=r"Row 1 has too many .* 8,192 .* up to 10 items"):
            law.log_prob(RankData.from_places([range(1, 31), wide]))
    widest = RankData.from_places([[1] + [2] * 10 + [12] + [13] * 18])
    assert_allclose(law.log_prob(widest), special.gammaln([11, 19]).sum() - special.gammaln(31))


@pytest.mark.slow
def test_second_derivatives_follow_a_kink():
    hessian = jax.jit(jax.hessian(lambda loc: oc.log_normalizer(tfd.Laplace(loc, 1))))
    exact = jax.hessian(lambda x: jnp.log(1 - jnp.exp(x[0] - x[1]) * (2 + x[1] - x[0]) / 4))
    for loc in (np.array([0, 0.7]), np.zeros(2)):
        assert_allclose(hessian(loc), exact(loc), atol=1e-6)
