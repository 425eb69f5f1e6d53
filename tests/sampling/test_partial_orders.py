"""Every engine on orders that are not chains, against rejection, counting and reference figures."""

import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from laws import ALPHA, ANSWERS, DRAWS, Z_LIMIT, assert_same_law
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

slow = pytest.mark.slow
DIAMOND = oc.Order.from_ranks([0, 1, 1, 2])
PENTAGON = oc.Order([(4, 1), (1, 0), (0, 2), (4, 3), (3, 2)], 6)
TREE = oc.Order.from_ranks([0, 1, 1])


def betas(successes, trials):
    return tfd.Beta(1.0 + np.array(successes), 1.0 + np.array(trials) - successes)


REFERENCE = {
    "diamond": lambda _: tfd.Normal(np.array([1.0, 0, 2, -1]), np.array([1, 0.5, 2, 1])),
    "umbrella": lambda _: tfd.Gamma(np.array([9.0, 4, 6, 12, 3]), 1),
    "dose_grid": lambda a: betas(a["toxic"], a["treated"]),
    "journals": lambda a: betas(a["errors"], a["articles"]),
}


def assert_in_order(x, order):
    assert all(np.all(x[..., low] < x[..., high]) for low, high in order.pairs)


def assert_matches_rejection(x, laws, order):
    rng, kept = np.random.default_rng(1), []
    while sum(map(len, kept)) < DRAWS and len(kept) < 100:
        trial = np.stack([law.rvs(200_000, random_state=rng) for law in laws], axis=1)
        kept.append(trial[np.all([trial[:, i] < trial[:, j] for i, j in order.pairs], axis=0)])
    x, reference = np.asarray(x, float), np.concatenate(kept)
    assert_in_order(x, order)
    # This listing has every two coordinates next to each other.
    listing = np.ravel(list(itertools.combinations(range(order.size), 2)))
    listing = listing[np.append(True, np.diff(listing) != 0)]
    assert_same_law(x[:, listing], reference[:, listing])


@pytest.mark.parametrize(
    "name", ["diamond", *(pytest.param(n, marks=slow) for n in list(REFERENCE)[1:])]
)
def test_reference_answers(key, name):
    answer = ANSWERS[name]
    components, order = REFERENCE[name](answer), oc.Order(answer["pairs"], len(answer["mean"]))
    assert_allclose(oc.log_normalizer(components, order=order), answer["log_z"], atol=1e-7, rtol=0)
    assert_allclose(oc.Ordered(components, order=order).mean(), answer["mean"], rtol=5e-5)
    x = np.asarray(oc.sample(key, components, DRAWS, order=order))
    assert np.all(np.abs(x.mean(0) - answer["mean"]) < Z_LIMIT * x.std(0) / DRAWS**0.5)


@pytest.mark.extended
@pytest.mark.parametrize(
    ("order", "extensions"),
    [
        (oc.Order.grid((3, 3)), 42),
        (oc.Order.grid((4, 4)), 24_024),
        pytest.param(oc.Order.grid((5, 5)), 701_149_020, marks=slow),
        (oc.Order([(i, i + 1)[:: (-1) ** i] for i in range(9)], 10), 50_521),
        (oc.Order([], 3), 6),
    ],
    ids=["3x3", "4x4", "5x5", "zigzag", "free"],
)
def test_counts_of_linear_extensions(order, extensions):
    found = oc.log_normalizer(tfd.Logistic(np.zeros(order.size), 1), order=order)
    assert found == pytest.approx(math.log(extensions / math.factorial(order.size)), abs=1e-5)


@slow
@pytest.mark.optimised
def test_a_tree_of_two_hundred(key):
    """By the hook-length formula, Z is 1 over the product of the subtrees' sizes."""
    parents, sizes = np.random.default_rng(0).integers(np.arange(1, 200)), np.ones(200)
    for child in range(199, 0, -1):
        sizes[parents[child - 1]] += sizes[child]
    order, law = (
        oc.Order(zip(parents, range(1, 200), strict=True), 200),
        tfd.Exponential(np.ones(200)),
    )
    assert oc.log_normalizer(law, order=order) == pytest.approx(-np.log(sizes).sum(), abs=1e-5)
    x = np.asarray(oc.sample(key, law, 500, order=order))
    gaps = (x - np.hstack([np.zeros((500, 1)), x[:, parents]])) * sizes
    assert stats.kstest(gaps.ravel(), "expon").pvalue > ALPHA


def random_problem(seed):
    rng = np.random.default_rng(seed)
    m = rng.integers(4, 7)
    names = rng.permutation(m)
    pairs = [names[[i, j]] for i, j in itertools.combinations(range(m), 2) if rng.random() < 0.45]
    kinds = [stats.norm, stats.laplace, stats.gumbel_r, stats.cauchy]
    two = rng.choice(kinds, 2, replace=False)
    laws = [rng.choice(two)(rng.normal(0, 0.5), rng.uniform(0.7, 1.5)) for _ in range(m)]
    return laws, oc.Order(pairs, m)


@pytest.mark.extended
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=slow) for seed in range(1, 6))])
def test_random_orders(key, seed):
    laws, order = random_problem(seed)
    extensions = [
        listing
        for listing in itertools.permutations(range(order.size))
        if all(listing.index(low) < listing.index(high) for low, high in order.pairs)
    ]
    first = laws[0].dist
    columns = np.array([[*law.args, law.dist.name == first.name] for law in laws])[
        np.array(extensions)
    ]
    other = next((law.dist for law in laws if law.dist.name != first.name), first)
    chains = oc.log_normalizer(either(first.name, other.name)(*np.moveaxis(columns, -1, 0)))
    assert_allclose(oc.log_normalizer(laws, order=order), special.logsumexp(chains), atol=2e-5)
    for method in ("direct", "cftp"):
        assert_matches_rejection(
            oc.sample(key, laws, 10_000, order=order, method=method), laws, order
        )


LOG_CDFS = {
    "norm": jax.scipy.special.log_ndtr,
    "laplace": lambda z: jnp.where(z < 0, z - math.log(2), jnp.log1p(-jnp.exp(-z) / 2)),
    "gumbel_r": lambda z: -jnp.exp(-z),
    "cauchy": lambda z: jnp.log(jnp.arctan2(1, -z) / math.pi),
}


def either(first, second):
    """A component that is of one of two families, so that all the chains make one batch."""

    class Either(NamedTuple):
        loc: jax.Array
        scale: jax.Array
        is_first: jax.Array

        def log_cdf(self, x):
            z = (x - self.loc) / self.scale
            return jnp.where(self.is_first > 0, LOG_CDFS[first](z), LOG_CDFS[second](z))

    return Either


@pytest.mark.extended
@pytest.mark.parametrize(
    "draw",
    [
        lambda key, law: oc.sample(key, law, DRAWS, order=PENTAGON, cells=12, method="direct"),
        lambda key, law: oc.cftp(key, law, DRAWS, order=PENTAGON).value,
        pytest.param(
            lambda key, law: oc.cftp(key, law, 3000, order=PENTAGON, schedule="paper").value,
            marks=slow,
        ),
        pytest.param(
            lambda key, law: oc.gibbs_sweep(
                key,
                law,
                oc.DirectSampler(law, order=PENTAGON).sample(jax.random.key(1), DRAWS),
                order=PENTAGON,
            ),
            marks=slow,
        ),
    ],
    ids=["coarse_cells", "cftp", "paper", "gibbs"],
)
def test_an_order_that_needs_three_colours(key, draw):
    rates = np.array([1, 2, 0.5, 1.5, 2.5, 1])
    x = draw(key, tfd.Exponential(rates))
    assert_matches_rejection(x, [stats.expon(0, 1 / rate) for rate in rates], PENTAGON)


@pytest.mark.extended
@pytest.mark.parametrize("decreasing", [False, pytest.param(True, marks=slow)])
def test_a_root_forty_deviations_on_the_wrong_side(key, decreasing):
    way, t = -1 if decreasing else 1, np.linspace(5, 22, 200_001)
    log_density = stats.norm.logpdf(t - 40) + 2 * stats.norm.logsf(t)
    log_z = special.logsumexp(log_density) + np.log(t[1] - t[0])
    cdf = np.cumsum(special.softmax(log_density))
    law, options = (
        tfd.Normal(way * np.array([40.0, 0, 0]), 1),
        {"order": TREE, "decreasing": decreasing},
    )
    assert oc.log_normalizer(law, **options) == pytest.approx(log_z, rel=1e-7)
    x = way * np.asarray(oc.sample(key, law, DRAWS, **options))
    beyond = np.exp(stats.norm.logsf(x[:, 1:]) - stats.norm.logsf(x[:, :1]))
    for u in (np.interp(x[:, 0], t, cdf), *beyond.T):
        assert stats.kstest(u, "uniform").pvalue > ALPHA
    some = slice(None, None, 5000)
    found = oc.marginal_pdf(law, way * t[some, None], **options)[:, 0]
    assert_allclose(found, np.exp(log_density - log_z)[some], atol=1e-5)


def diamond_log_z(rates):
    """The sum over the two linear extensions of the exponential chain's Z."""
    chains = (rates, rates[jnp.array([0, 2, 1, 3])])
    return jnp.log(sum(jnp.prod(r / jnp.cumsum(r[::-1])[::-1]) for r in chains))


RATES = jnp.array([[3.0, 1, 2, 0.5], [1, 1, 4, 2]])


@pytest.mark.slow
def test_the_density_and_its_gradient_under_jit_and_vmap():
    x = jnp.array([0.1, 0.7, 0.4, 1])

    def log_prob(rates, x=x):
        return oc.log_prob(tfd.Exponential(rates), x, order=DIAMOND)

    def exact(rates):
        return jnp.sum(jnp.log(rates) - rates * x) - diamond_log_z(rates)

    found, wanted = (jax.jit(jax.vmap(jax.value_and_grad(f)))(RATES) for f in (log_prob, exact))
    for mine, theirs in zip(found, wanted, strict=True):
        assert_allclose(mine, theirs, atol=1e-6)
    assert log_prob(RATES[0], x.at[2].set(2)) == -np.inf


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_mean_gradient_of_draws(key, mode):
    def moments(rates):
        x = oc.sample(key, tfd.Exponential(rates), (40, 500), order=DIAMOND, method="direct")
        return jnp.stack([*x.T, (x[..., 1] * x[..., 2]).T]).mean(1)

    def exact(rates):
        def laplace(r):
            return jnp.exp(diamond_log_z(r)) / jnp.prod(r)

        first, second = jax.grad(laplace)(rates), jax.hessian(laplace)(rates)
        return jnp.append(-first, second[1, 2]) / laplace(rates)

    batches = np.asarray(jax.jit(mode(moments))(RATES[0]))
    error = stats.t.isf(ALPHA / 2, 39) * batches.std(1, ddof=1) / 40**0.5
    assert np.all(np.abs(batches.mean(1) - jax.jacobian(exact)(RATES[0])) <= error + 1e-5)


@slow
def test_batches_of_mixed_families_in_float32(key):
    rates = np.asarray(RATES, np.float32)
    components = [tfd.Exponential(rates[:, :3]), tfd.Weibull(1, 1 / rates[:, 3:])]
    x = jax.jit(lambda c: oc.sample(key, c, DRAWS, order=DIAMOND))(components)
    assert x.dtype == np.float32
    assert_allclose(
        oc.log_normalizer(components, order=DIAMOND), jax.vmap(diamond_log_z)(RATES), atol=1e-4
    )
    u = oc.marginal_cdf(components, x[:2000], order=DIAMOND)
    assert all(stats.kstest(column, "uniform").pvalue > ALPHA for column in u.reshape(2000, -1).T)
    for draws, row in zip(x.swapaxes(0, 1), rates, strict=True):
        assert_matches_rejection(draws, [stats.expon(0, 1 / rate) for rate in row], DIAMOND)


def test_a_chain_in_another_listing_is_the_chain(key):
    order, listing = oc.Order.parse("c < a < d < b", list("abcd")), np.array([2, 0, 3, 1])
    x = oc.sample(key, tfd.Exponential(RATES[0]), 100, order=order)
    assert_array_equal(x[:, listing], oc.sample(key, tfd.Exponential(RATES[0][listing]), 100))


@pytest.mark.extended
@pytest.mark.optimised
def test_too_many_down_sets(key):
    order, law = oc.Order.grid((10, 12)), tfd.Uniform(np.zeros(120), 1)
    for call in (
        oc.log_normalizer,
        lambda law, order: oc.sample(key, law, order=order, method="direct"),
    ):
        with pytest.raises(ValueError, match=r"too many down-sets.*8,193.*limit is 8,192"):
            call(law, order=order)
    x = np.asarray(oc.sample(key, law, 60, order=order))
    assert_in_order(x, order)
    # Whatever the order, the values of identical components are a sorted sample.
    assert stats.kstest(x.ravel(), "uniform").pvalue > ALPHA


def test_the_bijector(key):
    law = oc.Ordered(
        tfd.Uniform(np.array([0.0, 2, 0, 1, -1, 3]), np.array([9.0, 5, 7, 4, 3, 4])), order=PENTAGON
    )
    bijector, y = law.experimental_default_event_space_bijector(), jax.random.normal(key, (100, 6))
    x = bijector.forward(y)
    assert_in_order(np.asarray(x), PENTAGON)
    assert np.isfinite(law.components.log_prob(x)).all()
    assert_allclose(bijector.inverse(x + 0), y, atol=1e-8)
    log_det = np.linalg.slogdet(jax.vmap(jax.jacobian(bijector.forward))(y))[1]
    assert_allclose(bijector.forward_log_det_jacobian(y, 1), log_det, atol=1e-8)


def test_bad_input(key):
    with pytest.raises(ValueError, match="4 coordinates, but there are 3 components"):
        oc.sample(key, tfd.Normal(np.zeros(3), 1), order=DIAMOND)
    with pytest.raises(TypeError, match="needs names="):
        oc.sample(key, tfd.Normal(np.zeros(3), 1), order="a < b")
    with pytest.raises(ValueError, match="cannot be ordered: component 2"):
        oc.sample(key, tfd.Uniform([0.0, 0, 0, 0, 2, 0], [9.0, 9, 1, 9, 3, 9]), order=PENTAGON)
