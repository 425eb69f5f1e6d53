"""Discrete components against enumeration, with SciPy's masses."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as nd
import pytest
from laws import DRAWS, assert_counts, differences
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc
from ocnid_jax._components.readers.read import as_family

extended, slow = pytest.mark.extended, pytest.mark.slow
RATES, COUNTS = np.array([3.0, 1, 2.5, 2]), np.arange(26)
GRID = np.ix_(*[COUNTS] * 4)


def parse(text, names="abcd"):
    return oc.Order.parse(text, list(names))


ORDERS = [
    pytest.param({}, lambda a, b, c, d: (a < b) & (b < c) & (c < d), id="strict"),
    pytest.param(
        {"order": oc.Order.grid((2, 2), strict=False), "decreasing": True},
        lambda a, b, c, d: (a >= b) & (a >= c) & (b >= d) & (c >= d),
        id="weak",
        marks=extended,
    ),
    pytest.param(
        {"order": parse("a = c <= b < 5 & 1 <= d < b")},
        lambda a, b, c, d: (a == c) & (c <= b) & (b < 5) & (d >= 1) & (d < b),
        id="tied",
        marks=slow,
    ),
    pytest.param(
        {"order": parse("a <= b <= c & a < c & a < d")},
        lambda a, b, c, d: (a <= b) & (b <= c) & (a < c) & (a < d),
        id="mixed",
        marks=slow,
    ),
]


def enumerated(holds, rates=RATES):
    joint = np.exp(sum(map(stats.poisson.logpmf, GRID, rates))) * holds(*GRID)
    return joint.sum(), joint / joint.sum()


def marginals_of(joint):
    return np.stack([np.moveaxis(joint, i, 0).sum((1, 2, 3)) for i in range(4)], 1)


@pytest.mark.parametrize(("options", "holds"), ORDERS)
def test_z_and_the_joint_law(key, options, holds):
    (z, joint), law = enumerated(holds), tfd.Poisson(RATES)
    draws = np.asarray(oc.sample(key, law, DRAWS, **options))
    assert_counts(draws, joint)
    x = np.vstack([draws[:5], np.random.default_rng(0).integers(0, 4, (50, 4))])
    assert_allclose(np.exp(oc.log_normalizer(law, **options)), z)
    assert_allclose(np.exp(oc.log_prob(law, x, **options)), joint[*x.astype(int).T])


@slow
@pytest.mark.parametrize(("options", "holds"), ORDERS)
def test_cftp_marginals_and_moments(key, options, holds):
    joint, law = enumerated(holds)[1], tfd.Poisson(RATES)
    result, p = oc.cftp(key, law, DRAWS, **options), marginals_of(joint)
    assert_counts(np.asarray(result.value), joint)
    assert_array_equal(result.lower, result.upper)
    assert_allclose(oc.marginal_pdf(law, COUNTS[:, None], **options), p, atol=1e-12)
    assert_allclose(oc.marginal_cdf(law, COUNTS[:, None] + 0.5, **options), p.cumsum(0), atol=1e-12)
    ordered, mean = oc.Ordered(law, **options), COUNTS @ p
    assert_allclose([ordered.mean(), ordered.variance()], [mean, COUNTS**2 @ p - mean**2])


@extended
def test_two_poissons():
    law = stats.poisson([2, 3])
    found = [np.exp(oc.log_normalizer(law, order=parse(t, "ab"))) for t in ("a < b", "a <= b")]
    assert_allclose(found, [0.58529, 0.75301], atol=5e-6)
    factor = oc.log_bayes_factor(stats.poisson([1, 1]), law, parse("a = b", "ab"))
    assert_allclose(np.exp(factor), stats.skellam.pmf(0, 2, 3) / stats.skellam.pmf(0, 1, 1))


def log_z_of_two(rates):
    low, high = stats.poisson.logpmf(np.arange(3000), np.reshape(rates, (2, 1)))
    return special.logsumexp(high[1:] + np.logaddexp.accumulate(low)[:-1])


@extended
def test_an_order_that_moves_the_mass_under_jit_vmap_and_grad():
    rates = np.array([[2.0, 3], [500, 2]])
    function = jax.value_and_grad(lambda r: oc.log_normalizer(tfd.Poisson(r)))
    values, slopes = jax.jit(jax.vmap(function))(rates)
    assert_allclose(values, list(map(log_z_of_two, rates)), rtol=1e-10)
    assert_allclose(slopes, [differences(log_z_of_two, own) for own in rates], rtol=1e-6)


@slow
def test_a_table_that_is_too_small_says_so():
    law = tfd.Poisson(np.array([500.0, 2]))
    with pytest.raises(ValueError, match=r"more atoms than the table holds.*leave it out"):
        oc.log_normalizer(law, panels=300)
    assert_allclose(oc.log_normalizer(law), log_z_of_two([500, 2]))
    wide = np.array([1e6, 1e6])
    assert np.isnan(jax.jit(lambda r: oc.log_normalizer(tfd.Poisson(r)))(wide))
    found = jax.jit(lambda r: oc.log_normalizer(tfd.Poisson(r), panels=2**15))(wide)
    assert_allclose(np.exp(found), (1 - special.ive(0, 2e6)) / 2)


LIST = stats.rv_discrete(values=([-1, 2.5, 4], [0.2, 0.5, 0.3]))
THREE = stats.rv_discrete(values=([0, 1, 2], [0.2, 0.5, 0.3]))
SHARES, ODDS = THREE.pk, np.array(special.logit(0.3))
FAMILIES = [
    (stats.poisson(4), tfd.Poisson(log_rate=np.log(4)), nd.Poisson(4.0)),
    (stats.poisson(4, loc=-2),),
    (
        stats.binom(9, 0.3),
        tfd.Binomial(9, logits=ODDS),
        nd.Binomial(9, 0.3),
        stats.Binomial(n=9, p=0.3),
    ),
    (stats.binom(3, 1), nd.Binomial(3, 1.0)),
    (
        stats.nbinom(0.5, 0.7),
        tfd.NegativeBinomial(0.5, logits=ODDS),
        nd.NegativeBinomialProbs(0.5, 0.3),
        nd.NegativeBinomial2(0.5 * 3 / 7, 0.5),
        nd.GammaPoisson(0.5, 7 / 3),
    ),
    (stats.geom(0.3, loc=-1), tfd.Geometric(logits=ODDS), nd.Geometric(0.3)),
    (stats.bernoulli(0.3), tfd.Bernoulli(logits=jnp.asarray(ODDS)), nd.Bernoulli(logits=ODDS)),
    (
        stats.betabinom(9, 0.5, 2),
        tfd.BetaBinomial(np.float64(9), 0.5, 2),
        nd.BetaBinomial(0.5, 2, 9),
    ),
    (stats.randint(-3, 3, loc=1), nd.DiscreteUniform(-2, 3)),
    (THREE, tfd.Categorical(np.log(SHARES) + 1), nd.Categorical(SHARES)),
    (
        LIST,
        tfd.FiniteDiscrete(LIST.xk, probs=LIST.pk),
        tfd.Empirical(np.repeat(LIST.xk, [2, 5, 3])[::-1]),
    ),
    (stats.randint(2, 3), tfd.Deterministic(2.0)),
]


@pytest.mark.parametrize("laws", FAMILIES, ids=lambda laws: type(laws[-1]).__name__)
def test_each_library_means_the_same_law(laws):
    x, log_pmf = np.arange(-4, 30, 0.5), jax.jit(lambda family, x: family.log_pdf(x))
    exact = (x[:, None] == laws[0].xk) @ laws[0].pk if hasattr(laws[0], "xk") else laws[0].pmf(x)
    for law in laws:
        assert_allclose(np.exp(log_pmf(as_family(law).astype(float), x)), exact, rtol=1e-9)


@slow
def test_large_counts_keep_their_digits_in_float32():
    found = oc.log_normalizer(tfd.Poisson(np.float32([1e6, 1e6 - 2000])))
    exact = stats.skellam.logsf(0, 1e6 - 2000, 1e6)
    assert found.dtype == np.float32
    assert_allclose(found, exact, atol=1e-3)
    larger = tfd.Poisson(np.float32([2e7, 2e7]))
    assert_allclose(oc.log_normalizer(larger), stats.skellam.logsf(0, 2e7, 2e7), atol=1e-6)
    with pytest.raises(ValueError, match=r"too large for float32.*float64"):
        oc.sample(0, larger)


@slow
@pytest.mark.optimised
def test_a_million_atoms(key):
    law, n = stats.randint(1, np.full(3, 10**6 + 1)), 10**6
    assert_allclose(np.exp(oc.log_normalizer(law)), special.comb(n, 3) / n**3, rtol=1e-9)
    x = np.asarray(oc.sample(key, law, DRAWS)) / n
    assert all(stats.kstest(x[:, i], stats.beta(i + 1, 3 - i).cdf).pvalue > 1e-7 for i in range(3))
    with pytest.raises(ValueError, match=r"too many atoms.*1,048,576"):
        oc.log_normalizer(stats.randint(0, np.full(2, 10**9)))


@extended
def test_four_values_from_three_atoms(key):
    law = tfd.Categorical(np.zeros((4, 3)))
    assert oc.log_normalizer(law) == -np.inf
    with pytest.raises(ValueError, match=r"component 3 \(Categorical\) has no atom.*strict=False"):
        oc.sample(key, law)
    weak = oc.Order.grid(4, strict=False)
    assert_allclose(np.exp(oc.log_normalizer(law, order=weak)), special.comb(6, 4) / 81)


@slow
def test_an_order_too_wide_for_a_table_has_draws(key):
    """Zeros and ones that rise along a grid are its lattice paths, all equally likely."""
    order, law = oc.Order.grid((9, 9), strict=False), stats.bernoulli(np.full(81, 0.5))
    with pytest.raises(ValueError, match=r"too many down-sets.*as oc.sample does"):
        oc.log_normalizer(law, order=order)
    ones = np.asarray(oc.sample(key, law, 2000, order=order))[:, :9].sum(1, keepdims=True)
    assert_counts(ones, special.comb(17 - np.arange(10), 8) / special.comb(18, 9))


@slow
def test_gradients_of_draws_are_refused_with_advice_that_works(key):
    with pytest.raises(TypeError, match="no gradient: they move in jumps"):
        jax.jit(jax.grad(lambda r: oc.sample(key, tfd.Poisson(r)).sum()))(RATES)

    def exact(rates):
        return COUNTS @ marginals_of(enumerated(ORDERS[0].values[1], rates)[1])[:, 0]

    def by_scores(rates):
        x = oc.sample(key, jax.lax.stop_gradient(tfd.Poisson(rates)), 10**5)
        return jnp.mean((x[:, 0] - x[:, 0].mean()) * oc.log_prob(tfd.Poisson(rates), x))

    slopes = differences(exact, RATES)
    assert_allclose(jax.grad(lambda r: oc.Ordered(tfd.Poisson(r)).mean()[0])(RATES), slopes, 1e-6)
    assert_allclose(jax.grad(by_scores)(RATES), slopes, atol=0.01)


@slow
def test_batches_and_the_other_ways_in(key):
    law, (_, joint) = tfd.Poisson(np.stack([RATES[::-1], RATES])), enumerated(ORDERS[0].values[1])
    assert_counts(np.asarray(oc.Ordered(law)[1].sample(DRAWS, seed=key)), joint)
    draw = jax.jit(lambda sampler, key: sampler.sample(key, DRAWS))
    assert_counts(np.asarray(draw(oc.DirectSampler(law), key))[:, 1], joint)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: oc.log_normalizer([stats.poisson(1), stats.norm()]),
            "is discrete, and .* is cont",
        ),
        (lambda: oc.log_normalizer(stats.hypergeom(9, 4, 3)), r"rv_discrete\(values="),
        (lambda: oc.log_normalizer(nd.ZeroInflatedPoisson(0.1)), "List its atoms"),
        (lambda: oc.Ranking(stats.poisson([1, 2])), "are discrete .* cannot be taken here"),
        (lambda: oc.log_bayes_factor(stats.poisson(1), stats.expon()), "both be discrete"),
        (lambda: oc.log_normalizer(tfd.Poisson(-RATES)), "component 0 .* a finite rate >= 0"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_a_cycle_that_allows_equality_is_an_equality():
    order = oc.Order.parse("a <= b & b <= a", [*"ab"])
    found = oc.log_normalizer(stats.poisson([2, 3]), order=order)
    assert found == pytest.approx(stats.skellam.logpmf(0, 2, 3))


@pytest.mark.parametrize("law", [stats.poisson(170), stats.geom(0.14), stats.nbinom(3, 0.15)])
def test_marginals_keep_their_digits_past_the_first_window(law):
    counts = np.arange(1000.0)
    for marginal, exact in ((oc.marginal_pdf, law.pmf(counts)), (oc.marginal_cdf, law.cdf(counts))):
        found = np.asarray(marginal(law, counts[:, None]))[:, 0]
        assert_allclose(found[exact > 1e-20], exact[exact > 1e-20], rtol=0.01)
