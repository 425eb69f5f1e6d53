"""Concrete calls share their programs, and give what one traced program gives."""

import itertools
import math
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from laws import assert_same_law, exponential_gaps, exponential_log_z, sorted_sample
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc
from ocnid_jax._calls.problem import Problem
from ocnid_jax._calls.programs import host_chains
from ocnid_jax._engines.quadrature.survey import survey


def test_a_new_n_or_a_nearby_m_compiles_nothing(key, caplog):
    laws = {m: tfd.Exponential(np.arange(1.0, m + 1)) for m in (1, 3, 11, 12, 16)}
    oc.sample(key, laws[12], 1000), oc.log_normalizer(laws[12])
    with jax.log_compiles():
        for (m, law), n in zip(laws.items(), (50, 20_000, 3000, 5000, 7000), strict=True):
            exponential_gaps(np.arange(1.0, m + 1))(np.asarray(oc.sample(key, law, max(n, 3000))))
            assert oc.sample(key, law, (n, 2), decreasing=True).shape == (n, 2, m)
            assert_allclose(oc.log_normalizer(law), exponential_log_z(range(1, m + 1)), atol=1e-6)
    assert "Compiling" not in caplog.text


def test_an_overflow_is_refused_without_turning_to_cftp(key, caplog):
    """CFTP would take minutes to overflow too."""
    with jax.log_compiles(), pytest.raises(ValueError, match="overflows float64"):
        oc.sample(key, tfd.Exponential(np.array([3e-308, 2.5e-308])), 20_001)
    assert "as_fallback" not in caplog.text


def share_in_order(order, rates):
    """Of exponentials: the sum over the chains that the order allows, with equal ones as one."""
    rates, leaders = np.array(rates, float), list(range(order.size))
    log_mass = np.log(rates).sum()
    for first, other in order.equal:
        rates[first] += rates[other]
        leaders.remove(other)
    chains = (
        chain
        for chain in itertools.permutations(leaders)
        if all(chain.index(low) < chain.index(high) for low, high in order.pairs)
    )
    log_z = special.logsumexp([exponential_log_z(rates[list(chain)]) for chain in chains])
    return log_z + log_mass - np.log(rates[leaders]).sum()


HYPOTHESES = [
    *("a < b < c < d < e", "a < (b, c)", "a = b < c", "e < d < c < b < a", "(a, b, c, d) < e"),
    *("a < (b, c, d, e)", "a < b & c < d", "a = b = c = d = e", "a = b & c = d", "a > b", "c = d"),
    *("(a, b) < (c, d, e)", "a < b > c < d > e", "a < (b, c, d) < e", "a = e < (b, c)"),
    *("b < a = c < d = e", "(a, b, c) < (d, e)", "a < c > b < d", "(d, e) < a = b"),
    "a < b < e & a < c < d < e",
]


def test_twenty_hypotheses_compile_no_more_than_the_first(caplog):
    before, after = np.ones(5), np.array([3.0, 1, 4, 1.5, 9])
    laws = tfd.Exponential(before), tfd.Exponential(after)
    orders = [oc.Order.parse(text, list("abcde")) for text in HYPOTHESES]
    oc.log_bayes_factor(*laws, orders[0])
    with jax.log_compiles():
        found = [float(oc.log_bayes_factor(*laws, order)) for order in orders]
    assert len(set(orders)) == 20 and "Compiling" not in caplog.text
    exact = [share_in_order(order, after) - share_in_order(order, before) for order in orders]
    assert_allclose(found, exact, atol=1e-5)


@pytest.mark.extended
@pytest.mark.parametrize("kind", ["chain", "order"])
def test_an_analysis_at_a_nearby_size_compiles_nothing(key, caplog, kind):
    """On a chain of m identical uniforms, or on one below all the others."""

    laws = {m: tfd.Uniform(np.zeros(m), 1) for m in (3, 5, 7)}

    def analyse(m):
        law, x = laws[m], np.linspace(0.05, 0.95, 9 * m)[:, None]
        order = oc.Order.from_ranks([0] + [1] * (m - 1)) if kind == "order" else None
        least = stats.beta(1, m)
        draws = np.asarray(oc.sample(key, law, 1000 * m, order=order))
        assert stats.kstest(draws[:, 0], least.cdf).pvalue > 1e-7
        count = math.log(m) if order else math.lgamma(m + 1)
        assert_allclose(oc.log_prob(law, draws[:m], order=order), count, atol=1e-6)
        assert_allclose(np.asarray(oc.Ordered(law, order=order).mean())[0], least.mean(), atol=1e-6)
        for ours, exact in ((oc.marginal_cdf, least.cdf), (oc.marginal_pdf, least.pdf)):
            assert_allclose(np.asarray(ours(law, x, order=order))[:, :1], exact(x), atol=1e-5)
        assert_allclose(oc.rank_probabilities(law), np.full((m, m), 1 / m), atol=1e-6)

    analyse(5)
    with jax.log_compiles():
        analyse(3), analyse(7)
    assert "Compiling" not in caplog.text


@pytest.mark.extended
def test_a_new_order_of_mixed_families_compiles_nothing(key, caplog):
    rates = np.array([3.0, 1, 4, 2])
    law = [tfd.Exponential(rates[:2]), tfd.Weibull(1, 1 / rates[2:])]
    first, *others = (oc.Order.parse(t, list("abcd")) for t in ("a < c", "d < (a, c)", "c < b < d"))
    oc.log_normalizer(law, order=first), oc.sample(key, law, 10, order=first)
    free = np.random.default_rng(0).exponential(1 / rates, (200_000, 4))
    with jax.log_compiles():
        for order in others:
            assert_allclose(oc.log_normalizer(law, order=order), share_in_order(order, rates))
            low, high = np.transpose(order.pairs)
            exact = free[(free[:, low] < free[:, high]).all(1)]
            assert_same_law(np.asarray(oc.sample(key, law, 10_000, order=order)), exact)
    assert "Compiling" not in caplog.text


@pytest.mark.extended
def test_each_row_of_a_batch_can_have_its_own_order():
    texts, rates = ["a < (b, c)", "(b, c, d) < a", "d < b & a < c"], np.array([3.0, 1, 4, 2])
    orders = [oc.Order.parse(text, list("abcd")) for text in texts]
    problems = (Problem.read(tfd.Exponential(rates), False, order) for order in orders)
    rows = jax.tree.map(lambda *x: np.stack(x), *(host_chains(p)[0].padded() for p in problems))
    found = jax.jit(jax.vmap(lambda chain: survey(chain, 128).log_normalizer))(rows)
    assert_allclose(found, [share_in_order(order, rates) for order in orders], atol=1e-6)


@pytest.mark.slow
def test_a_second_process_finds_every_program_in_the_persistent_cache(tmp_path):
    page = (Path(__file__).parents[2] / "docs/compiling.md").read_text()
    code = page.partition('title="cache.py"')[2].partition("```")[0]
    code += """
import numpy as np
events = []
jax.monitoring.register_event_listener(lambda name, **_: events.append(name.split("/")[-1]))
import ocnid_jax as oc
from scipy import stats
law, order = stats.expon(scale=np.arange(1.0, 5)), oc.Order.grid((2, 2))
oc.sample(jax.random.key(0), law, 10), oc.marginal_cdf(law, 1), oc.log_normalizer(law, order=order)
print(events.count("cache_misses"), events.count("cache_hits"))
"""
    command = [sys.executable, "-c", code]
    first, second = (subprocess.check_output(command, cwd=tmp_path).split() for _ in "12")
    assert int(first[0]) > 0 and second == [b"0", first[0]]


@pytest.mark.extended
@pytest.mark.parametrize("ranks", [[0, 1, 1, 2, 2], [1, 0, 0, 0, 0]])
def test_padding_an_order_changes_no_draw(key, ranks):
    def draw(loc):
        order = oc.Order.from_ranks(ranks)
        return oc.sample(key, tfd.Logistic(loc, 1), 5000, order=order, method="direct")

    assert_allclose(draw(np.arange(5.0)), jax.jit(draw)(np.arange(5.0)), atol=1e-9)


@pytest.mark.extended
@pytest.mark.parametrize(
    "build",
    [
        lambda p: tfd.Normal(p[:5] * 0, 1),
        pytest.param(lambda p: tfd.Normal(-p, 1), marks=pytest.mark.slow),
        pytest.param(
            lambda p: [tfd.Laplace(p[:3], 1), tfd.Moyal(p[:2], 2)], marks=pytest.mark.slow
        ),
    ],
    ids=["symmetric", "reversed", "mixed"],
)
def test_padding_and_threads_change_no_draw(key, build):
    def draw(p):
        return oc.sample(key, build(p), 10_000, method="direct")

    p = jnp.arange(20.0) / 2
    assert_allclose(draw(p), jax.jit(draw)(p), atol=1e-9)


@pytest.mark.optimised
def test_ten_thousand_identical_components(key):
    law = tfd.Exponential(np.ones(10_000))
    draws = np.asarray(oc.sample(key, law, 200))
    gaps = np.diff(draws, prepend=0) * np.arange(10_000, 0, -1)
    for part in (gaps.ravel(), gaps[:, 0], gaps[:, -1]):
        assert stats.kstest(part, "expon").pvalue > 1e-7
    assert abs(np.corrcoef(gaps[:, 1:].ravel(), gaps[:, :-1].ravel())[0, 1]) < 5.4 / gaps.size**0.5
    assert_array_equal(oc.DirectSampler(law).sample(key, 30), draws[:30])


@pytest.mark.optimised
@pytest.mark.slow
def test_identical_components_past_the_limit_under_jit(key):
    draws = jax.jit(lambda loc: oc.sample(key, tfd.Laplace(loc, 1), 1000))(np.zeros(2100))
    sorted_sample(stats.laplace())(np.asarray(draws))


def test_z_of_identical_components_at_any_m():
    assert oc.log_normalizer(tfd.Gamma(np.ones(100_000), 2)) == -math.lgamma(100_001)

    def log_z(scale):
        return oc.log_normalizer(tfd.BatchBroadcast(tfd.Normal(0, scale), [5000]))

    assert jax.jit(jax.value_and_grad(log_z))(np.float64(2)) == (-math.lgamma(5001), 0)
    with pytest.raises(ValueError, match="invalid parameters"):
        log_z(np.float64(-1))


@pytest.mark.optimised
@pytest.mark.slow
def test_hopeless_work_is_refused(key):
    with pytest.raises(RuntimeError, match="Neither engine suits"):
        oc.sample(key, tfd.Normal(np.linspace(0, 1, 10_000), 1), 1000)
