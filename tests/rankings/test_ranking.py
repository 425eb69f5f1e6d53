"""`Ranking` and `rank_probabilities` against Plackett-Luce, sums of rankings and simulation."""

import itertools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as nd
import pytest
from laws import ALPHA
from numpy.testing import assert_allclose
from scipy import integrate, special, stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc
from ocnid_jax._components.log_scale import on_log_scale
from ocnid_jax._problem.reading import read_problem
from ocnid_jax._quadrature import quick

SCORES = jnp.array([0.5, 3, 1, 2, 0.2])
ALL = np.array(list(itertools.permutations(range(5))))
MIXED = [
    stats.norm(0.5),
    stats.laplace(0, 2),
    stats.expon(0, 1),
    stats.norm(1, 0.3),
    stats.uniform(-1, 3),
]


def luce(log_scores, ranking, present=True):
    left, total = jnp.exp(log_scores) * present, 0
    for item in ranking[ranking >= 0]:
        total, left = total + jnp.log(left[item] / left.sum()), left.at[item].set(0)
    return total


def test_gumbel_components_are_plackett_luce():
    law = oc.Ranking(tfd.Gumbel(jnp.log(SCORES), 1))
    assert (tuple(law.batch_shape), tuple(law.event_shape)) == ((), (5,))
    assert_allclose(law.log_prob(ALL), tfd.PlackettLuce(SCORES).log_prob(ALL), atol=1e-8)


@pytest.mark.extended
def test_repeated_rankings_of_shared_components():
    rankings = ALL[np.array([[7, 3, 7], [90, 3, 3]])]

    def both(log_prob):
        return jax.jit(jax.jacrev(lambda s: (log_prob(s),) * 2, has_aux=True))(jnp.log(SCORES))

    found = both(lambda s: oc.Ranking(tfd.Gumbel(s, 1)).log_prob(rankings))
    expected = both(lambda s: jnp.array([[luce(s, each) for each in row] for row in rankings]))
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs, atol=1e-7, strict=True)


PARTIAL = np.array(
    [
        [3, 0, 1, 4, -1],
        [2, 4, -1, -1, -1],
        [4, -1, -1, -1, -1],
        [-1] * 5,
        [0, 2, -1, -1, -1],
        [1, 0, 2, -1, -1],
    ]
)
PRESENT = np.array([[True] * 5] * 4 + [[True, False, True, True, True], [True] * 3 + [False] * 2])


@pytest.mark.extended
@pytest.mark.parametrize(
    "law",
    [
        lambda s: tfd.Gumbel(s, 1),
        # A monotone image of the same, which the quick rule does not take.
        pytest.param(
            lambda s: nd.TransformedDistribution(
                nd.Exponential(jnp.exp(s)), nd.transforms.AffineTransform(0, -1)
            ),
            marks=pytest.mark.slow,
        ),
    ],
    ids=["quick", "adaptive"],
)
def test_top_places_and_absent_items_with_their_gradients(law):
    def log_prob(log_scores):
        return oc.Ranking(law(log_scores), present=PRESENT).log_prob(PARTIAL)

    def exact(log_scores):
        return jnp.stack([luce(log_scores, *row) for row in zip(PARTIAL, PRESENT, strict=True)])

    def with_jacobian(function):
        return jax.jacfwd(lambda s: (function(s),) * 2, has_aux=True)(jnp.log(SCORES))

    for found, wanted in zip(with_jacobian(log_prob), with_jacobian(exact), strict=True):
        assert_allclose(found, wanted, atol=2e-6)


@pytest.mark.slow
def test_all_rankings_of_mixed_components(key):
    law = oc.Ranking(MIXED)
    p = np.exp(law.log_prob(ALL))
    assert p.sum() == pytest.approx(1, abs=1e-6)
    places = np.array([[p[ALL[:, 4 - r] == i].sum() for r in range(5)] for i in range(5)])
    assert_allclose(oc.rank_probabilities(MIXED), places, atol=1e-6)
    rng, n = np.random.default_rng(0), 200_000
    simulated = np.argsort(-np.stack([part.rvs(n, random_state=rng) for part in MIXED], 1))
    for draws in (simulated, np.asarray(law.sample(n, seed=key))):
        counts = np.bincount(draws @ 5 ** np.arange(5), minlength=5**5)[ALL @ 5 ** np.arange(5)]
        assert counts.sum() == n
        assert stats.chisquare(counts, n * p / p.sum()).pvalue > ALPHA


@pytest.mark.slow
def test_top_places_of_mixed_components_with_an_impossible_one():
    parts = [*MIXED[:3], stats.uniform(-3, 1)]
    found = np.exp(oc.Ranking(parts).log_prob([[0, 2], [1, -1], [3, -1], [0, 3]]))

    def second(x):
        return parts[0].sf(x) * parts[2].pdf(x) * parts[1].cdf(x)

    def first(x):
        return parts[1].pdf(x) * parts[0].cdf(x) * parts[2].cdf(x)

    assert_allclose(
        found, [*(integrate.quad(f, 0, np.inf)[0] for f in (second, first)), 0, 0], atol=1e-7
    )


@pytest.mark.extended
@pytest.mark.optimised
def test_rank_probabilities_of_a_hundred():
    loc = np.random.default_rng(0).normal(size=100)
    found = oc.rank_probabilities(tfd.Gumbel(loc, 1))
    assert_allclose([found.sum(0), found.sum(1)], 1, atol=1e-6)
    assert_allclose(found[:, -1], special.softmax(loc), atol=1e-7)


@pytest.mark.slow
def test_the_chance_of_being_best_in_batches_and_its_gradient():
    def best(rates):
        return oc.rank_probabilities(tfd.InverseGamma(1, rates))[..., -1]

    rates = jnp.array([[1.0, 2, 4], [1e-3, 1, 1]])
    for transform in (jax.jit, jax.jacrev):
        assert_allclose(
            transform(best)(rates),
            transform(lambda r: r / r.sum(1, keepdims=True))(rates),
            atol=1e-6,
        )


@pytest.mark.optimised
@pytest.mark.slow
def test_an_upset_among_easy_rankings_under_jit():
    rng = np.random.default_rng(0)
    means = rng.normal(size=(1000, 2))
    rankings = np.argsort(-(means + rng.normal(size=means.shape)))
    means[500], rankings[500] = [0, 40], [0, 1]

    def ours(means, rankings):
        return oc.Ranking(tfd.Normal(means, 1)).log_prob(rankings)

    def exact(means, rankings):
        return jax.scipy.special.log_ndtr(
            -jnp.diff(jnp.take_along_axis(means, rankings, 1))[:, 0] / 2**0.5
        )

    def both(function):
        return jax.jit(jax.grad(lambda *a: (function(*a).sum(), function(*a)), has_aux=True))

    for found, wanted in zip(
        both(ours)(means, rankings), both(exact)(means, rankings), strict=True
    ):
        assert_allclose(found, wanted, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("dtype", [np.float64, pytest.param(np.float32, marks=pytest.mark.slow)])
def test_the_quick_rule_is_right_wherever_it_says_so(dtype):
    rng = np.random.default_rng(0)
    scale = np.exp(rng.normal(size=(4000, 2)) * rng.uniform(0, 3, (4000, 1))).astype(dtype)
    loc = (scale * rng.normal(size=(4000, 2)) * rng.uniform(0, 8, (4000, 1))).astype(dtype)
    chains = read_problem(tfd.Normal(loc, scale), False).stacked()
    found = jax.jit(jax.vmap(lambda chain: quick.estimate(chain, (0,))))(chains)
    width = np.hypot(*scale.T.astype(float))
    z, ok = np.diff(loc.astype(float))[:, 0] / width, np.asarray(found.is_accurate)
    error = 1e-6 if dtype == np.float64 else 1e-3
    assert 0.3 < ok.mean() < 0.9
    assert_allclose(found.log_normalizer[ok], special.log_ndtr(z[ok]), atol=error, rtol=error)
    slope = np.exp(stats.norm.logpdf(z) - special.log_ndtr(z)) / width
    assert_allclose(
        (found.gradients[0][:, 1] * scale[:, 1])[ok],
        (slope * scale[:, 1])[ok],
        atol=error,
        rtol=error,
    )


def test_the_quick_rule_reaches_the_ends_of_a_betas_tails():
    a, b = np.exp(np.random.default_rng(0).normal(0, 0.7, (2, 2000)))

    def estimate(chain):
        return quick.estimate(on_log_scale(chain)[0], ())

    # P(X < Y) = E Y^a, if X is Beta(a, 1).
    law = tfd.Beta(np.stack([a, b], 1), np.array([1.0, 2]))
    log_z, ok, _ = jax.jit(jax.vmap(estimate))(read_problem(law, False).stacked())
    exact = special.betaln(a + b, 2) - special.betaln(b, 2)
    assert ok.mean() > 0.8
    assert_allclose(log_z[ok], exact[ok], atol=1e-6)


@pytest.mark.parametrize(
    ("ranking", "message"),
    [
        ([0, 1, 1], r"row 1, \[0, 1, 1\], names an item twice"),
        ([0, 3, 1], "row 1.* not -1 or one of the 3 items"),
        ([0, -2, -1], "row 1.* not -1 or one of the 3 items"),
        ([0, 1.5, 2], "row 1.* not -1 or one of the 3 items"),
        ([0, -1, 1], "row 1.* -1 before an item"),
    ],
)
def test_a_mistake_names_its_row(ranking, message):
    with pytest.raises(ValueError, match=message):
        oc.Ranking(tfd.Normal(np.zeros(3), 1)).log_prob([[2, 1, 0], ranking])


def test_other_bad_input(key):
    law = oc.Ranking(tfd.Normal(np.zeros(3), 1), present=[True, False, True])
    found = jax.jit(law.log_prob)(np.array([[2, 0, -1], [0, 0, -1], [3, 0, -1], [1, 0, -1]]))
    assert_allclose(found, [np.log(0.5), np.nan, np.nan, np.nan], atol=1e-7)
    assert set(map(tuple, law.sample(50, seed=key).tolist())) == {(0, 2, -1), (2, 0, -1)}
    with pytest.raises(ValueError, match="not present"):
        law.log_prob([1, 0, -1])
    with pytest.raises(ValueError, match="last axis of 1 to 3"):
        law.log_prob([0, 1, 2, -1])
    with pytest.raises(ValueError, match=r"component 1 \(Normal\) has NaN or invalid"):
        oc.Ranking(tfd.Normal(0, np.array([1.0, -1, 1]))).sample(seed=key)


def test_stacking_slicing_and_pickling():
    present = np.array([[True, True, False], [True] * 3])
    laws = jax.vmap(lambda s: oc.Ranking(tfd.Gumbel(s * jnp.arange(3.0), 1), present=present))(
        jnp.array([1.0, 2])
    )
    exact = [[luce(s * jnp.arange(3.0), np.array([1]), row) for row in present] for s in (1, 2)]
    assert tuple(laws.batch_shape) == (2, 2)
    assert_allclose(pickle.loads(pickle.dumps(laws)).log_prob([1]), exact, atol=1e-7)
    assert_allclose(laws[::-1, ::-1].log_prob([1]), np.flip(exact), atol=1e-7)


def test_unsigned_indices():
    law = oc.Ranking(tfd.Gumbel(jnp.log(SCORES), 1))
    assert_allclose(law.log_prob(ALL.astype(np.uint8)), law.log_prob(ALL))


@pytest.mark.parametrize(
    "components",
    [stats.weibull_min([0.01, 0.03], loc=1), tfd.LogNormal(np.float32([100, 101]), 1)],
    ids=["rounding", "overflow"],
)
def test_draws_that_floats_cannot_rank_are_refused(key, components):
    with pytest.raises(ValueError, match="cannot be represented"):
        oc.Ranking(components).sample(100, seed=key)
