"""Ordered problems with answers that do not come from this library, and tests against them.

Each statistical test has the level ALPHA. The suite runs some thousands of them, so a right sampler
fails it on about one seed in a thousand.
"""

import itertools
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from scipy import stats
from tensorflow_probability.substrates.jax import bijectors as tfb
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

ALPHA = 1e-7
Z_LIMIT = stats.norm.isf(ALPHA / 2)
DRAWS = 20_000


def assert_independent_uniforms(u):
    """Every column is uniform, and neighbouring columns are independent."""
    for i, column in enumerate(u.T):
        assert stats.kstest(column, "uniform").pvalue > ALPHA, f"column {i} is not uniform"
    for i, (a, b) in enumerate(itertools.pairwise(u.T)):
        counts = np.histogram2d(a, b, bins=4, range=[[0, 1], [0, 1]])[0]
        assert stats.chisquare(counts.ravel()).pvalue > ALPHA, f"columns {i}, {i + 1} are dependent"


def assert_same_law(x, reference):
    """Two samples agree in each marginal, each gap and the joint law of each neighbouring pair."""
    for name, view in [("coordinate", lambda v: v), ("gap", np.diff)]:
        for i, (mine, theirs) in enumerate(zip(view(x).T, view(reference).T, strict=True)):
            assert stats.ks_2samp(mine, theirs, method="asymp").pvalue > ALPHA, f"{name} {i}"
    cuts = np.quantile(reference, [0.25, 0.5, 0.75], axis=0)
    bins = [(v[:, None] > cuts).sum(1) for v in (x, reference)]
    for i in range(x.shape[1] - 1):
        table = np.array([np.bincount(4 * b[:, i] + b[:, i + 1], minlength=16) for b in bins])
        table = table[:, table.sum(0) > 100]
        assert stats.chi2_contingency(table).pvalue > ALPHA, f"pair {i}"


def exponential_gaps(rates, to_exponential=lambda x: x):
    """Ordered exponentials have independent exponential gaps: an exact test of the joint law."""
    total = np.cumsum(np.asarray(rates, float)[::-1])[::-1]

    def check(x):
        z = to_exponential(x)
        assert_independent_uniforms(-np.expm1(-total * np.diff(z, prepend=0)))
        exact = np.cumsum(np.random.default_rng(0).exponential(1 / total, z.shape), axis=1)
        assert_same_law(z, exact)

    return check


def assert_small_gaps(gaps):
    """Independent unit exponentials, in rows: as many as should be are small, alone or in sums."""
    for span, share in itertools.product((1, 2, 3), (0.001, 0.01, 0.1)):
        sums = gaps[:, : gaps.shape[1] // span * span].reshape(-1, span).sum(1)
        count = int((sums < stats.gamma.ppf(share, span)).sum())
        assert stats.binomtest(count, len(sums), share).pvalue > ALPHA, f"sums of {span} gaps"


def sorted_sample(law):
    """Identical components give a sorted sample, whose -log survival values have known gaps."""
    return lambda x: exponential_gaps(np.ones(x.shape[1]), lambda x: -law.logsf(x))(x)


def rejection_sample(laws, n):
    rng, kept = np.random.default_rng(1), []
    for _ in range(200):
        x = np.stack([law.rvs(200_000, random_state=rng) for law in laws], axis=1)
        kept.append(x[(np.diff(x) > 0).all(1)])
        if sum(map(len, kept)) >= n:
            return np.concatenate(kept)[:n]
    raise AssertionError("The order is too unlikely for rejection.")


def rejection(*laws):
    return lambda x: assert_same_law(x, rejection_sample(laws, 2 * len(x)))


def two_unit_normals(first, second):
    """The sum is normal, and independent of the difference, a truncated normal."""

    def check(x):
        total = stats.norm(first + second, 2**0.5).cdf(x.sum(1))
        gap = stats.norm(second - first, 2**0.5)
        beyond = np.exp(gap.logsf(x[:, 1] - x[:, 0]) - gap.logsf(0))
        assert_independent_uniforms(np.stack([total, beyond], axis=1))

    return check


def moments(mean, sd):
    def check(x):
        n, centred = len(x), x - x.mean(0)
        assert np.all(np.abs(x.mean(0) - mean) < Z_LIMIT * np.array(sd) / n**0.5)
        variance_error = (centred**2).std(0) / n**0.5
        assert np.all(np.abs(x.var(0) - np.square(sd)) < Z_LIMIT * variance_error)

    return check


@dataclass(frozen=True)
class Case:
    build: Callable
    """Takes a function that makes arrays of the dtype under test, and gives the components."""
    check: Callable
    decreasing: bool = False
    float32: bool = True

    def components(self, dtype=np.float64):
        return self.build(lambda values: jnp.asarray(values, dtype))

    def verify(self, draws):
        x = np.asarray(draws, np.float64)
        assert np.all(np.diff(x) < 0 if self.decreasing else np.diff(x) > 0), "not in order"
        self.check(x)


ANSWERS = json.loads((Path(__file__).parent / "data" / "answers.json").read_text())
THETA = np.array([8.0, 6, 4, 2])
HEAVY = np.array([1.2, 0.8, 0.2, 0.05])


def exponentials(rates):
    return Case(lambda a: tfd.Exponential(a(rates)), exponential_gaps(rates))


def lomax(theta, **options):
    check = exponential_gaps(theta, np.log1p)
    return Case(lambda a: tfd.GeneralizedPareto(a(0), a(1 / theta), a(1 / theta)), check, **options)


def uniforms(*ends):
    low, high = np.array(ends).T
    check = rejection(*(stats.uniform(a, b - a) for a, b in ends))
    return Case(lambda a: tfd.Uniform(a(low), a(high)), check)


CASES = {
    "exponential": exponentials(THETA),
    "exponential_against_the_order": exponentials(THETA[::-1]),
    "exponential_times_1e-9": exponentials(THETA * 1e-9),
    "exponential_times_1e9": exponentials(THETA * 1e9),
    "exponential_scales_apart": exponentials(np.array([1e-6, 1e6, 1, 1e-6])),
    "weibull_bijector": Case(
        lambda a: tfb.WeibullCDF(scale=a(1 / THETA), concentration=a(3)),
        exponential_gaps(THETA**3, lambda x: x**3),
    ),
    "lomax": lomax(THETA),
    "lomax_heavy": lomax(HEAVY, float32=False),
    "gumbel_ranking": Case(
        lambda a: tfd.Gumbel(a(np.log(THETA)), a(1)),
        exponential_gaps(THETA, lambda x: np.exp(-x)),
        decreasing=True,
    ),
    "inverse_gamma_shape_one": Case(
        lambda a: tfd.InverseGamma(a(np.ones(4)), a(THETA)),
        exponential_gaps(THETA, lambda x: 1 / x),
        decreasing=True,
    ),
    "inverse_gamma": Case(
        lambda a: tfd.InverseGamma(a([52, 9, 3, 20]), a([60, 12, 2, 21])),
        lambda x: rejection(*map(stats.invgamma, [20, 3, 9, 52], [0] * 4, [21, 2, 12, 60]))(
            x[:, ::-1]
        ),
        decreasing=True,
    ),
    "cauchy": Case(
        lambda a: tfd.Cauchy(a(0), a(1 / THETA)),
        rejection(*(stats.cauchy(0, 1 / t) for t in THETA)),
    ),
    "gamma": Case(
        lambda a: tfd.Gamma(a([0.5, 3, 2, 30]), a([1, 2, 0.7, 10])),
        rejection(*map(stats.gamma, [0.5, 3, 2, 30], [0] * 4, [1, 1 / 2, 1 / 0.7, 1 / 10])),
    ),
    "gamma_identical": Case(
        lambda a: tfd.Gamma(a([0.3] * 4), a([1] * 4)), sorted_sample(stats.gamma(0.3))
    ),
    "beta": Case(
        lambda a: tfd.Beta(a([0.5, 20, 3]), a([0.5, 30, 0.7])),
        rejection(stats.beta(0.5, 0.5), stats.beta(20, 30), stats.beta(3, 0.7)),
    ),
    "paper_mixed": Case(
        lambda a: [tfd.Exponential(a(2)), tfd.Weibull(a(3), a(0.5)), tfd.HalfCauchy(a(0), a(0.5))],
        rejection(stats.expon(0, 0.5), stats.weibull_min(3, 0, 0.5), stats.halfcauchy(0, 0.5)),
    ),
    "mixed_supports": Case(
        lambda a: [tfd.Laplace(a([0, 1]), a(1)), tfd.Pareto(a(3), a(0.5)), tfd.Laplace(a(1), a(2))],
        rejection(stats.laplace(0), stats.laplace(1), stats.pareto(3, 0, 0.5), stats.laplace(1, 2)),
    ),
    "two_normals": Case(lambda a: tfd.Normal(a([0.5, 0]), a(1)), two_unit_normals(0.5, 0)),
    "normals_12_apart": Case(lambda a: tfd.Normal(a([12, 0]), a(1)), two_unit_normals(12, 0)),
    "uniforms_overlapping": uniforms((0, 2), (1, 3)),
    "uniforms_identical": uniforms((0, 0.5), (0, 0.5)),
    "uniforms_nested": uniforms((0, 10), (5, 6), (0, 10)),
    "squeezed_normal": Case(
        lambda a: [
            tfd.Uniform(a(0), a(1e-20)),
            tfd.Normal(a(0), a(1)),
            tfd.Uniform(a(0), a(1e-20)),
        ],
        sorted_sample(stats.uniform(0, 1e-20)),
    ),
    "single": Case(lambda a: tfd.Logistic(a(1), a(2)), sorted_sample(stats.logistic(1, 2))),
}


def _reference(name, build):
    answer = ANSWERS[name]
    check = moments(answer["mean"], answer["sd"]) if "mean" in answer else None
    return Case(build, check, answer["decreasing"])


def _paper_pca(a):
    g = np.array(ANSWERS["paper_bpca_q5"]["eigenvalues"])
    return tfd.InverseGamma(a([52] * 5 + [252]), a(50 * np.append(g[:5], g[5:].sum()) + 3))


# The problems of data/answers.json, which a 400,001-point quadrature on SciPy's densities solved.
REFERENCE = {
    name: _reference(name, build)
    for name, build in {
        "paper_cauchy": CASES["cauchy"].build,
        "paper_mixed": CASES["paper_mixed"].build,
        "normal_reversed_40_sd": lambda a: tfd.Normal(a([40, 0]), a(1)),
        "normal_reversed_ramp": lambda a: tfd.Normal(a(np.arange(21, -1, -3)), a(1)),
        "gamma_reversed": lambda a: tfd.Gamma(a([400, 100, 20]), a(1)),
        "beta_reversed": lambda a: tfd.Beta(a([700, 300]), a([300, 700])),
        "life_stresses": lambda a: tfd.Gamma(1 + a(ANSWERS["life_stresses"]["counts"]), a(1)),
        "paper_bpca_q5": _paper_pca,
    }.items()
}
WITH_MOMENTS = [name for name, case in REFERENCE.items() if case.check]


def exponential_log_z(rates):
    rates = np.asarray(rates, float)
    return np.log(rates / np.cumsum(rates[::-1])[::-1]).sum()


def luce_over_extensions(log_worth, pairs):
    """The log probability of pairs (loser, winner): Plackett-Luce over the rankings that agree."""
    total = 0
    for ranking in itertools.permutations(set(itertools.chain(*pairs))):
        if all(ranking.index(winner) < ranking.index(loser) for loser, winner in pairs):
            worth = np.exp(log_worth)[list(ranking)]
            total += np.prod(worth / np.cumsum(worth[::-1])[::-1])
    return np.log(total)


def _pairs_of(*ties):
    return [(low, high) for a, b in itertools.pairwise(ties) for high in a for low in b]


SHOWN = [
    _pairs_of([3], [0], [5], [1], [4], [2]),
    _pairs_of([2], [0, 4], [1]),
    _pairs_of([0, 1, 2, 5], [3]),
    _pairs_of([5], [4], [0, 1, 2]),
    _pairs_of([1, 2], [3, 5], [0, 4]),
    [(4, 1)],
    [(0, 2), (1, 2), (1, 3), (4, 5)],
    _pairs_of([2], [0, 4], [1]),
]
"""Orders of six items: whole, with ties anywhere, one pair, a judge's pairs, and a repeat."""
SHOWN_COUNTS = np.array([1, 2, 1, 1, 3, 1, 1, 1])
LOG_WORTH = np.array([0.3, -1, 0.5, 1.2, 0, -0.4])


def shown_data():
    rows, losers, winners = np.array([(i, *pair) for i, own in enumerate(SHOWN) for pair in own]).T
    return oc.RankData.from_pairs(winners, losers, event=rows, counts=SHOWN_COUNTS[rows])


def shown_terms(log_worth):
    rows = zip(np.broadcast_to(log_worth, (len(SHOWN), 6)), SHOWN, strict=True)
    return SHOWN_COUNTS * [luce_over_extensions(*row) for row in rows]


def differences(function, a):
    return [(function(a + h) - function(a - h)) / 2e-4 for h in 1e-4 * np.eye(len(a))]


def assert_counts(draws, joint):
    """Vectors of whole numbers against the table of their law. Rare cells are pooled."""
    counts = np.bincount(
        np.ravel_multi_index(draws.astype(int).T, joint.shape), minlength=joint.size
    )
    expected = len(draws) * joint.ravel() / joint.sum()
    assert not counts[expected == 0].any()
    is_rare = expected < 20
    is_rare[np.where(is_rare, np.inf, expected).argmin()] = True
    pooled = (np.append(x[~is_rare], x[is_rare].sum()) for x in (counts, expected))
    assert stats.chisquare(*pooled).pvalue > ALPHA
