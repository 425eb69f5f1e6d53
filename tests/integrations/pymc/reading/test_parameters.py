"""Every family's checks of its parameters, against those of PyMC's own logp."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from ocnid_pymc import Ordered, Ranking
from ocnid_pymc._log_z.integral import Integral
from ocnid_pymc._reading.read import _READERS
from pymc.logprob.utils import ParameterValueError
from scipy import special, stats

pytestmark = pytest.mark.usefixtures("python_operators")


def truncated(alpha, lower, upper):
    return pm.Truncated.dist(pm.Gamma.dist(alpha, 1), lower, upper)


def categorical(first, second):
    return pm.Categorical.dist(pt.stack([first, second, 0.5]))


VALID = {
    "Normal": {"mu": 0, "sigma": 1},
    "Normal tau": {"mu": 0, "tau": 1},
    "LogNormal": {"mu": 0, "sigma": 1},
    "TruncatedNormal": {"mu": 0, "sigma": 1, "lower": 0, "upper": 3},
    "StudentT": {"nu": 3, "mu": 0, "sigma": 1},
    "Cauchy": {"alpha": 0, "beta": 1},
    "Logistic": {"mu": 0, "s": 1},
    "Laplace": {"mu": 0, "b": 1},
    "Gumbel": {"mu": 0, "beta": 1},
    "Weibull": {"alpha": 2, "beta": 1},
    "Pareto": {"alpha": 2, "m": 0.1},
    "InverseGamma": {"alpha": 2, "beta": 1},
    "InverseGamma moments": {"mu": 2, "sigma": 1},
    "Beta": {"alpha": 2, "beta": 1},
    "Beta moments": {"mu": 0.5, "sigma": 0.2},
    "Uniform": {"lower": 0, "upper": 3},
    "Exponential": {"lam": 1},
    "Gamma": {"alpha": 2, "beta": 1},
    "Gamma moments": {"mu": 2, "sigma": 1},
    "ChiSquared": {"nu": 2},
    "HalfNormal": {"sigma": 1},
    "HalfCauchy": {"beta": 1},
    "HalfStudentT": {"nu": 3, "sigma": 1},
    "Truncated": {"alpha": 2, "lower": 0.1, "upper": 3},
    "Poisson": {"mu": 2},
    "Bernoulli": {"p": 0.3},
    "Binomial": {"n": 4, "p": 0.3},
    "NegativeBinomial": {"mu": 2, "alpha": 3},
    "NegativeBinomial trials": {"n": 2, "p": 0.3},
    "Geometric": {"p": 0.3},
    "BetaBinomial": {"alpha": 1, "beta": 2, "n": 4},
    "DiscreteUniform": {"lower": 0, "upper": 3},
    "Categorical": {"first": 0.2, "second": 0.3},
}
SUSPECTS = (-1, 0, 1, 5, -np.inf, np.inf, np.nan)
REWRITTEN = pytensor.compile.mode.Mode(linker="py", optimizer="fast_run")
QUICK = ("Normal", "Gamma")


def test_every_family_with_parameters_is_listed():
    assert set(_READERS) - set(VALID) == {"Interpolated"}


def outcome(function, values):
    try:
        with np.errstate(all="ignore"):
            return "a number" if np.isfinite(function(*values)).all() else "no number"
    except ParameterValueError:
        return "a failed check"
    except ValueError:
        return "an error"


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.extended) for n in VALID]
)
def test_what_pymc_refuses_has_no_logp_and_no_draws(name, monkeypatch):
    """log Z is held at 0, so only the checks can refuse, and no family has to be compiled."""
    monkeypatch.setattr(Integral, "perform", log_z_of_zero)
    valid, family = VALID[name], name.split()[0]
    build = {"Truncated": truncated, "Categorical": categorical}.get(family)
    inputs = {key: pt.scalar(key) for key in valid}

    def dist():
        return (build or getattr(pm, family).dist)(**inputs)

    def compiled(*outputs):
        return [pytensor.function([*inputs.values()], y, on_unused_input="ignore") for y in outputs]

    is_discrete = dist().dtype.startswith("int")
    x = np.array([0, 1]) + (family == "Geometric") if is_discrete else np.array([0.3, 0.6])
    laws = [(Ordered.dist(dist(), shape=2), x), (Ordered.dist([dist(), dist()]), x)]
    laws += [] if is_discrete else [(Ranking.dist([dist(), dist()]), [1, 0])]
    [own] = compiled(pm.logp(dist(), x))
    logps, draws = compiled(*(pm.logp(*law) for law in laws)), compiled(*(y for y, _ in laws))
    assert {outcome(f, valid.values()) for f in (own, *logps, *draws)} == {"a number"}
    refused = 0
    for key in valid:
        for suspect in SUSPECTS:
            values = (valid | {key: suspect}).values()
            theirs, ours = outcome(own, values), {outcome(f, values) for f in logps}
            if theirs == "a failed check":
                refused += 1
                assert ours == {theirs}, (key, suspect)
                assert {outcome(f, values) for f in draws} == {"an error"}, (key, suspect)
            elif theirs == "a number" and np.isfinite(suspect):
                assert "a failed check" not in ours, (key, suspect)
    assert refused


def log_z_of_zero(operator, node, inputs, outputs):
    outputs[0][0], outputs[1][0] = np.zeros(1), np.zeros_like(inputs[0])


@pytest.mark.extended
def test_probabilities_must_sum_to_one():
    def law(p):
        return Ordered.dist(pm.Categorical.dist(p=p), shape=2)

    p, pairs = np.array([1.0, 2, 3]), np.array([[0, 1], [0, 2], [1, 2]])
    with pytest.raises(ValueError, match=r"sum\(p\) = 1, not \[1\. 2\. 3\.\]"):
        law(pt.as_tensor(p / 2) * 2)
    with pytest.raises(ValueError, match="give p a shape"):
        law(pytensor.shared(p))
    with pm.Model() as model:
        given = pm.Data("p", p, shape=(3,))
        Ordered("x", pm.Categorical.dist(p=given), observed=pairs)
    with pytest.raises(ParameterValueError, match=r"sum\(p\) = 1"):
        pm.logp(law(given), pairs).eval()
    with pytest.raises(ValueError, match=r"sum\(p\) = 1, not \[1\. 2\. 3\.\]"):
        pm.draw(law(given))
    logp = model.compile_logp(sum=False, mode=REWRITTEN)
    assert np.all(logp({})[0] == -np.inf)
    given.set_value(p / 6)
    assert_allclose(np.exp(logp({})[0]), np.array([2, 3, 6]) / 11)


@pytest.mark.extended
def test_a_failed_draw_in_jax_is_no_atom():
    rate = pytensor.shared(-1.0)
    assert np.all(pm.draw(Ordered.dist(pm.Poisson.dist(rate), shape=2), mode="JAX") < -1e9)


@pytest.mark.extended
@pytest.mark.parametrize("logit", [-40.0, 0.0, 36.0, 40.0])
def test_z_keeps_the_digits_of_a_logit(logit):
    """Of two trials each, only (0, 1), (0, 2) and (1, 2) are in order."""
    given, pairs = pt.scalar("logit"), np.array([[0, 1], [0, 2], [1, 2]])
    one = Ordered.dist(pm.Bernoulli.dist(logit_p=given), shape=2)
    two = Ordered.dist(pm.Binomial.dist(2, logit_p=given + np.array([0, 1])))
    found = pytensor.function([given], [pm.logp(one, [0, 1]), pm.logp(two, pairs)], mode=REWRITTEN)
    exact = special.log_softmax(pairs @ [logit, logit + 1] + np.log([2, 1, 2]))
    assert_allclose(np.hstack(found(logit)), [0, *exact], atol=1e-9)


@pytest.mark.extended
@pytest.mark.parametrize("alpha", [3, 2e3, 1e12, 1e15, 1e16])
def test_z_keeps_the_digits_of_a_negative_binomials_mean(alpha):
    given = pt.scalar("alpha")
    law = Ordered.dist(pm.NegativeBinomial.dist(mu=np.array([2.0, 3]), alpha=given))
    found = pytensor.function([given], pm.logp(law, [1, 4]), mode=REWRITTEN)(alpha)
    k, mean = np.arange(200), np.array([[2], [3]])
    # Past 1e11 the law is Poisson's, to well within the tolerance.
    exact = stats.poisson(mean) if alpha > 1e11 else stats.nbinom(alpha, alpha / (alpha + mean))
    (first, second), above = exact.pmf(k), exact.sf(k)[1]
    assert found == pytest.approx(np.log(first[1] * second[4] / (first @ above)), abs=1e-8)
