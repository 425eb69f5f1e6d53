"""Minibatches: each row once, with the term that enumeration gives it, from one program."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as nd
import ocnid_numpyro
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from numpyro.infer.util import log_density
from scipy import stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

SKILL = np.linspace(-1, 1, 7)


def races(count):
    """Fields of 1 to 5, as lists of ties; and a count for each."""
    rng, rows = np.random.default_rng(0), []
    for _ in range(count):
        field = rng.permutation(7)[: rng.integers(1, 6)]
        rows.append(np.split(field, np.flatnonzero(rng.random(len(field) - 1) < 0.7) + 1))
    counts = rng.integers(4, size=count)
    return rows, oc.RankData.from_orderings(rows, items=range(7), counts=counts)


def luce(ties, skill):
    ways = itertools.product(*map(itertools.permutations, ties))
    worths = (np.exp(skill[list(itertools.chain(*way))])[::-1] for way in ways)
    return np.log(sum(np.prod(worth / np.cumsum(worth)) for worth in worths))


def terms_by_row(function, data, size, key=0):
    found = np.full(len(data), np.nan)
    for batch in data.batches(size, key):
        terms, is_real = np.asarray(function(batch)), batch.rows >= 0
        assert terms.shape == (size,)
        assert np.isnan(found[batch.rows[is_real]]).all()
        assert not terms[~is_real].any()
        found[batch.rows[is_real]] = terms[is_real]
    return found


@pytest.mark.parametrize("size", [1, 16, 50, 64])
def test_every_epoch_has_each_term_once_from_one_trace(size):
    (rows, data), traces = races(50), []

    @jax.jit
    def terms(skill, batch):
        traces.append(1)
        return oc.Ranking(tfd.Gumbel(skill, 1)).log_prob(batch)

    exact = data.counts * [luce(row, SKILL) for row in rows]
    for key in (0, jax.random.key(1)):
        assert_allclose(terms_by_row(lambda b: terms(SKILL, b), data, size, key), exact, atol=1e-12)
    assert len(traces) == 1


def test_keys_shuffle():
    data = races(50)[1]
    first, again, other = ([b.rows for b in data.batches(16, key)] for key in (1, 1, 2))
    assert_array_equal(first, again)
    assert set(first[0]) not in map(set, other)
    assert [np.sum(rows >= 0) for rows in first] == [16, 16, 16, 2]
    assert not list(data[:0].batches(4, 0))


def test_rows_of_unlike_cost_are_spread_over_the_batches():
    rng = np.random.default_rng(0)
    rows = [rng.permutation(40)[:2] for _ in range(3000)] + [rng.permutation(40) for _ in range(9)]
    rows.append([list(range(30)), 30, 31])  # Too wide for Plackett–Luce's steps.
    data, skill = oc.RankData.from_orderings(rows), rng.normal(size=40)
    batches = [batch for key in range(3) for batch in data.batches(500, key)]
    assert len({str(jax.tree.map(np.shape, batch)) for batch in batches}) == 1
    assert sum(map(np.size, jax.tree.leaves(batches[0]))) < 500 * 20
    law = oc.Ranking(tfd.Gumbel(skill, 1))
    found = terms_by_row(law.log_prob, data, 500)
    assert_allclose(found[:-1], [luce(row[:, None], skill) for row in rows[:-1]])
    assert_allclose(found[-1], law.log_prob(data[-1])[0])


def test_each_row_with_its_own_components():
    (rows, data), skill = races(20), np.random.default_rng(1).normal(size=(20, 7))
    terms = jax.jit(lambda b: oc.Ranking(tfd.Gumbel(jnp.asarray(skill)[b.rows], 1)).log_prob(b))
    exact = data.counts * list(map(luce, rows, skill))
    assert_allclose(terms_by_row(terms, data, 8), exact, atol=1e-12)
    with pytest.raises(ValueError, match=r"skill\[batch.rows\]"):
        oc.Ranking(tfd.Gumbel(skill, 1)).log_prob(next(data.batches(8, 0)))
    whole = oc.Ranking(tfd.Gumbel(skill, 1)).log_prob(next(data.batches(20, 0)))
    assert_allclose(whole, exact, atol=1e-12)


def test_normal_pairs():
    pairs = np.array(list(itertools.permutations(range(7), 2)))
    terms = jax.jit(oc.Ranking(tfd.Normal(SKILL, 1)).log_prob)
    exact = stats.norm.logcdf(SKILL[pairs] @ [1, -1] / 2**0.5)
    assert_allclose(terms_by_row(terms, oc.RankData.from_pairs(*pairs.T), 16), exact)


@pytest.mark.extended
def test_gradients_of_mixed_families_sum_to_those_of_the_whole():
    def loss(skill, data):
        noise = [tfd.Normal(skill[:4], 1), tfd.Logistic(skill[4:], 0.5)]
        return oc.Ranking(noise).log_prob(data).sum()

    data, step = races(30)[1], jax.jit(jax.value_and_grad(loss))
    values, gradients = zip(*(step(SKILL, batch) for batch in data.batches(8, 0)), strict=True)
    assert_allclose(sum(values), loss(SKILL, data), 1e-6)
    differences = [(loss(SKILL + h, data) - loss(SKILL - h, data)) / 2e-3 for h in np.eye(7) / 1e3]
    assert_allclose(sum(gradients), differences, atol=1e-3)


def test_a_batch_is_observed_in_numpyro():
    def model(batch):
        numpyro.sample(
            "y", ocnid_numpyro.Ranking(nd.Gumbel(SKILL, 1), validate_args=True), obs=batch
        )

    (rows, data), step = races(20), jax.jit(lambda b: log_density(model, (b,), {}, {})[0])
    exact = data.counts @ [luce(row, SKILL) for row in rows]
    assert_allclose(sum(map(step, data.batches(8, 0))), exact)


def test_mistakes():
    data = races(5)[1]
    with pytest.raises(ValueError, match="size must be from 1"):
        data.batches(0, 0)
    with pytest.raises(TypeError, match="outside jit"):
        jax.jit(lambda key: list(data.batches(2, key)))(jax.random.key(0))
    with pytest.raises(ValueError, match="7 items, but there are 3 components"):
        oc.Ranking(tfd.Normal(SKILL[:3], 1)).log_prob(next(data.batches(2, 0)))
