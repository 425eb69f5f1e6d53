"""`oc.compare`: its rows against quadrature and closed forms, and its refusals."""

import itertools

import jax
import numpy as np
import numpyro.distributions as nd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

AB, NAMES = ["a", "b"], list("abcdef")
PRIOR, POSTERIOR = stats.norm([0, 0], 1), stats.norm([0.5, 0.1], [0.2, 0.3])
TEXT = "a > b > 0; a > b = 0; -0.2 < b < 0.2"


def masses(a, b):
    def integral(low, high):
        return integrate.quad(lambda x: b.pdf(x) * a.sf(x), low, high, epsabs=1e-13)[0]

    near = b.cdf(0.2) - b.cdf(-0.2)
    none = 1 - near - integral(0.2, np.inf)
    return np.array([integral(0, np.inf), b.pdf(0) * a.sf(0), near, none])


BEFORE, AFTER = masses(stats.norm(), stats.norm()), masses(*map(stats.norm, *POSTERIOR.args))


def unit(m):
    return stats.norm(np.zeros(m), 1)


def test_numbers_a_point_and_an_overlap():
    found = oc.compare(TEXT, PRIOR, POSTERIOR, AB)
    assert found.labels == ("a > b > 0", "a > b = 0", "-0.2 < b < 0.2", "none of these")
    assert_allclose(found.log_prior_masses, np.log(BEFORE), atol=1e-6)
    assert_allclose(found.log_posterior_masses, np.log(AFTER), atol=1e-6)
    assert_allclose(found.log_bayes_factors, np.log(factors := AFTER / BEFORE), atol=1e-6)
    outside = np.where([0, 1, 0, 0], 1, (1 - AFTER) / (1 - BEFORE))
    assert_allclose(found.log_complement_factors, np.log(factors / outside), atol=1e-6)
    assert_allclose(found.probabilities, factors / factors.sum(), atol=1e-6)


@pytest.mark.extended
def test_each_is_the_bayes_factor_of_its_order():
    for text, exact in zip(TEXT.split(";"), np.log(AFTER / BEFORE), strict=False):
        found = oc.log_bayes_factor(PRIOR, POSTERIOR, oc.Order.parse(text, AB))
        assert found == pytest.approx(exact, abs=1e-6)


def test_weights_lists_and_no_last_row():
    listed, weights = (
        ["a > b\nb > 0", oc.Order([], 2, bounds=[(1, -0.2, 0.2)])],
        np.array([1, 3, 2]),
    )
    factors = (AFTER / BEFORE)[[0, 2, 3]] * weights
    found = oc.compare(listed, PRIOR, POSTERIOR, AB, weights=weights)
    assert found.labels[:2] == ("a > b & b > 0", "-0.2 < x1 < 0.2")
    assert_allclose(found.probabilities, factors / factors.sum(), atol=1e-6)
    with pytest.raises(ValueError, match=r"needs 3 entries.*complement=False"):
        oc.compare(listed, PRIOR, POSTERIOR, AB, weights=weights[:2])
    found = oc.compare(listed, PRIOR, POSTERIOR, AB, weights=weights[:2], complement=False)
    assert_allclose(found.probabilities, factors[:2] / factors[:2].sum(), atol=1e-6)


def test_the_24_chains_cover_everything():
    chains = [" < ".join(chain) for chain in itertools.permutations("abcd")]
    found = oc.compare(chains, unit(4), stats.norm([0, 1, 0.5, 2], 0.5), NAMES[:4])
    assert found.labels == tuple(chains)
    assert_allclose(found.log_prior_masses, -np.log(24), atol=1e-6)
    assert_allclose(found.probabilities, np.exp(found.log_posterior_masses), atol=1e-6)
    assert found.probabilities.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        ("a < b", special.log_ndtr(-20 / 2**0.5) + np.log(2)),
        ("a < 10 < b", np.log(2 / (1 - special.ndtr(-10))) + special.log_ndtr(-10)),
        ("a < 0; b > 0", special.log_ndtr(-20) + np.log(2)),
    ],
)
def test_a_last_row_that_is_nearly_impossible(text, exact):
    found = oc.compare(text, PRIOR, stats.norm([0, 20], 1), AB)
    assert found.log_bayes_factors[-1] == pytest.approx(exact, rel=1e-6)
    assert found.log_complement_factors[-1] < exact


def test_a_last_row_that_is_nearly_sure():
    found = oc.compare("b < 0 < a; b < 0 & a < 0", PRIOR, stats.norm([0, 20], 1), AB)
    assert found.log_complement_factors[-1] == pytest.approx(-special.log_ndtr(-20), rel=1e-6)


@pytest.mark.parametrize(
    ("text", "count"),
    [("a < 0; a > 0", 2), ("a < b; b < a; a = b", 3), ("a = b", 2), ("a < b; no constraint", 2)],
)
def test_whether_there_is_a_last_row(text, count):
    assert len(oc.compare(text, PRIOR, POSTERIOR, AB).probabilities) == count


def test_hypotheses_compile_nothing(defaults, caplog):
    text = "a < b = c < 1; f < e < d < c < b < a; (a, b, c) > 0 & d = 0; a < (b, c, d, e, f); e < f"
    with jax.log_compiles():
        found = oc.compare(text, unit(6), stats.norm(np.arange(6.0), 1), NAMES)
    assert "Compiling" not in caplog.text
    assert_allclose(np.exp(found.log_prior_masses[[1, 3, 4]]), [1 / 720, 1 / 6, 1 / 2], rtol=1e-6)


def test_too_many_overlaps_are_refused_and_can_be_left_out():
    names = [f"x{i}" for i in range(40)]
    listed = [f"x{i} < x{i + 1}" for i in range(0, 40, 2)]
    with pytest.raises(ValueError, match=r"limit of 8,192 terms.*complement=False"):
        oc.compare(listed, unit(40), unit(40), names)
    found = oc.compare(listed, unit(40), unit(40), names, complement=False)
    assert_allclose(found.log_prior_masses, np.log([0.5] * 20), atol=1e-6)


@pytest.mark.parametrize("backend", ["pandas", "polars"])
def test_the_table_and_the_frame(backend):
    found = oc.compare(
        "a < b; a = b", PRIOR, stats.norm([40, 0], 0.1**0.5 * 2), AB, weights=[1, 1, 2]
    )
    frame = found.to_frame(backend)
    assert list(frame["hypothesis"]) == list(found.labels)
    assert_allclose(frame["log_bayes_factor"], found.log_bayes_factors)
    assert_allclose(frame["prior_mass"], [0.5, stats.norm.pdf(0, 0, 2**0.5), 0.5])
    power, rest = divmod(special.log_ndtr(-40 / 0.8**0.5) / np.log(10), 1)
    assert str(found).splitlines()[1].split()[3:5] == ["0.5000", f"{10**rest:.1f}e{power:.0f}"]


@pytest.mark.slow
def test_supports_count_in_what_is_covered():
    prior, posterior = stats.expon([0, 0]), stats.expon([0, 0], [2, 1])
    found = oc.compare("0 < a < 1; a > 1", prior, posterior, AB)
    assert_allclose(
        found.probabilities @ [0, 1], special.expit(np.log(np.e - 1) - np.log(np.e**0.5 - 1))
    )
    with pytest.raises(ValueError, match="prior gives 'a < 0' no probability"):
        oc.compare("a < b; a < 0", prior, posterior, AB)


@pytest.mark.slow
def test_gaps_count_in_what_is_covered():
    gapped = oc.Tabulated(np.arange(7.0), [[0, 1, 0, 0, 0, 1, 0], [0, 0, 0, 1, 0, 0, 0]])
    for text in ("a < 2.5; a > 3.5", "a < b & a < 3; a > b"):
        assert_allclose(oc.compare(text, gapped, gapped, AB).log_prior_masses, np.log([0.5] * 2))
    flat = oc.Tabulated(np.arange(7.0), np.ones((2, 7)))
    assert oc.compare("2.5 < a < 3.5", flat, gapped, AB).probabilities.tolist() == [0, 1]


@pytest.mark.slow
def test_a_last_row_past_the_reach_of_floats_can_be_left_out():
    with pytest.raises(ValueError, match=r"too far in a tail.*complement=False"):
        oc.compare("a < 1e8", PRIOR, PRIOR, AB)
    found = oc.compare("a < 1e8", PRIOR, PRIOR, AB, complement=False)
    assert found.log_bayes_factors == [0] and np.isnan(found.log_complement_factors)


@pytest.mark.slow
@pytest.mark.parametrize("build", [tfd.Dirichlet, stats.dirichlet, nd.Dirichlet])
def test_counts(build):
    found = oc.compare("a < b; a = b", build(np.ones(2)), build(np.array([4.0, 9])), AB)
    below = stats.beta.cdf(0.5, 4, 9)
    exact = [2 * below, stats.beta.pdf(0.5, 4, 9), 2 * (1 - below)]
    assert_allclose(np.exp(found.log_bayes_factors), exact, rtol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: oc.compare("a < b", [stats.norm()], PRIOR, AB), "have 1 and 2 components"),
        (lambda: oc.compare("a < b;; b < a", PRIOR, PRIOR, AB), "name is missing, at position 6"),
        (lambda: oc.compare("a < b", PRIOR, PRIOR), "needs names"),
        (lambda: oc.compare("a < b", PRIOR, PRIOR, NAMES), "6 names, but 2 components"),
        (lambda: oc.compare([], PRIOR, PRIOR, AB), "from 1 to 1,000"),
        (lambda: oc.compare(itertools.repeat("a < b"), PRIOR, PRIOR, AB), "from 1 to 1,000"),
        (lambda: oc.compare("a < b;" * 1001, PRIOR, PRIOR, AB), "limit of 1,000"),
        (lambda: oc.compare("a < b", PRIOR, PRIOR, AB, weights=[1, -1]), "not negative"),
        (lambda: oc.compare("a < b", PRIOR, PRIOR, AB, weights=[1, 1, 1]), "an entry for each"),
        (lambda: oc.compare("a < b", PRIOR, stats.norm(0, [1, -1]), AB), "component 1.*invalid"),
        (lambda: oc.compare("a < b", PRIOR, stats.norm(np.eye(2)), AB), "oc.log_bayes_factor"),
        (lambda: jax.jit(lambda: oc.compare("a < b", PRIOR, PRIOR, AB))(), "oc.log_bayes_factor"),
        (lambda: oc.compare("a < 0.5", *[stats.dirichlet([1, 1])] * 2, AB), "cannot have numbers"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_one_on_each_line_with_one_prior_for_all():
    text = "\n  a > b &\n b > 0\r\n a > b\n = 0\n\n-0.2 < b < 0.2\n"
    found = oc.compare(text, stats.norm(), POSTERIOR, AB)
    assert_allclose(found.log_bayes_factors, np.log(AFTER / BEFORE), atol=1e-6)
    assert oc.compare("no constraint\na < b", PRIOR, PRIOR, AB).labels == ("no constraint", "a < b")
    found = oc.log_bayes_factor(tfd.Normal(0, 1), POSTERIOR, oc.Order.parse("a > b > 0", AB))
    assert found == pytest.approx(np.log(AFTER / BEFORE)[0], abs=1e-6)
