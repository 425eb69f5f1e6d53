"""Every distribution that `Ordered` takes, against SciPy's."""

import math

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from laws import assert_independent_uniforms, exponential_gaps
from numpy.testing import assert_allclose
from ocnid_pymc import Ordered
from ocnid_pymc._reading.read import read_block
from pymc.distributions.distribution import support_point
from pytensor.tensor.random.basic import NormalRV
from scipy import integrate, stats

from ocnid_jax._integration import Law
from ocnid_jax._special import levels

pytestmark = pytest.mark.usefixtures("python_operators")


class Cut:
    """A SciPy law given that it lies in an interval."""

    def __init__(self, law, low=-np.inf, high=np.inf):
        self.law, self.above = law, law.sf(high)
        self.mass = law.sf(low) - self.above

    def isf(self, p):
        return self.law.isf(self.above + np.multiply(p, self.mass))

    def sf(self, x):
        return (self.law.sf(x) - self.above) / self.mass

    def logsf(self, x):
        return np.log(self.sf(x))

    def logpdf(self, x):
        return self.law.logpdf(x) - np.log(self.mass)


def triangle():
    return pm.Interpolated.dist(np.array([-2.0, 1, 2, 5, 6]), np.array([0.0, 0, 7, 0, 0]))


raw = pt.random
LAWS = {
    "Exponential": (lambda: pm.Exponential.dist(2), stats.expon(0, 0.5)),
    "Weibull": (lambda: pm.Weibull.dist(2, 3), stats.weibull_min(2, 0, 3)),
    "Normal": (lambda: pm.Normal.dist(1000, tau=1 / 9), stats.norm(1000, 3)),
    "LogNormal": (lambda: pm.LogNormal.dist(1, 2), stats.lognorm(2, 0, np.e)),
    "HalfNormal": (lambda: pm.HalfNormal.dist(3), stats.halfnorm(0, 3)),
    "TruncatedNormal": (
        lambda: pm.TruncatedNormal.dist(1, 2, upper=3),
        stats.truncnorm(-np.inf, 1, 1, 2),
    ),
    "Cauchy": (lambda: pm.Cauchy.dist(2, 3), stats.cauchy(2, 3)),
    "HalfCauchy": (lambda: pm.HalfCauchy.dist(3), stats.halfcauchy(0, 3)),
    "Pareto": (lambda: pm.Pareto.dist(2, 3), stats.pareto(2, 0, 3)),
    "Gumbel": (lambda: pm.Gumbel.dist(2, 3), stats.gumbel_r(2, 3)),
    "Logistic": (lambda: pm.Logistic.dist(2, 3), stats.logistic(2, 3)),
    "Laplace": (lambda: pm.Laplace.dist(2, 3), stats.laplace(2, 3)),
    "Uniform": (lambda: pm.Uniform.dist(2, 5), stats.uniform(2, 3)),
    "Gamma": (lambda: pm.Gamma.dist(0.2, 4), stats.gamma(0.2, 0, 0.25)),
    "InverseGamma": (lambda: pm.InverseGamma.dist(2, 3), stats.invgamma(2, 0, 3)),
    "ChiSquared": (lambda: pm.ChiSquared.dist(5), stats.chi2(5)),
    "Beta": (lambda: pm.Beta.dist(2, 3), stats.beta(2, 3)),
    "StudentT": (lambda: pm.StudentT.dist(5, 2, sigma=3), stats.t(5, 2, 3)),
    "HalfStudentT": (lambda: pm.HalfStudentT.dist(5, 3), Cut(stats.t(5, 0, 3), 0)),
    "Interpolated": (triangle, stats.triang(0.25, 1, 4)),
    # Where PyTensor's parameters are not PyMC's.
    "raw halfnormal": (lambda: raw.halfnormal(5, 2), stats.halfnorm(5, 2)),
    "raw halfcauchy": (lambda: raw.halfcauchy(5, 2), stats.halfcauchy(5, 2)),
    "raw weibull": (lambda: raw.weibull(2), stats.weibull_min(2)),
    "raw exponential": (lambda: raw.exponential(2), stats.expon(0, 2)),
    "raw gamma": (lambda: raw.gamma(3, scale=2), stats.gamma(3, 0, 2)),
}


def truncated(name):
    build, law = LAWS[name]
    low, high = law.isf([0.7, 0.1])
    return lambda: pm.Truncated.dist(build(), low, high), Cut(law, low, high)


LAWS |= {f"truncated {name}": truncated(name) for name in LAWS if not name.startswith("raw")}
LAWS["truncated raw halfnormal"] = truncated("raw halfnormal")
LAWS["far tail"] = lambda: pm.Truncated.dist(pm.Gamma.dist(2, 1), 60), Cut(stats.gamma(2), 60)
HEAVY = (
    "HalfStudentT",
    "raw halfcauchy",
    "truncated Exponential",
    "truncated Interpolated",
    "far tail",
)


@pytest.mark.parametrize("name", LAWS)
def test_each_family_is_read_rightly_and_starts_in_order(name):
    build, law = LAWS[name]
    block = read_block(build(), "dist")
    parameters = [p.eval()[0] for p in block.parameters]
    [component] = Law((block.kind,)).problem(parameters).blocks
    x = law.isf([0.8, 0.3])
    assert_allclose(np.exp(levels.log_cdf(component.to_level(x))), [0.2, 0.7], rtol=1e-6)
    with pm.Model() as model:
        variable = Ordered("x", build(), shape=6)
    start = support_point(variable).eval()
    assert np.all(np.diff(start) > 0)
    assert np.isfinite(model.initial_point()["x_ordered__"]).all()
    product = variable.owner.op.spec.log_product(pt.as_tensor(start), variable.owner.inputs[2:])
    kept = law.mass if "Truncated" in block.kind[:1] else 1
    assert_allclose(product.eval() - 6 * np.log(kept), law.logpdf(start).sum(), rtol=1e-6)


@pytest.mark.extended
@pytest.mark.parametrize(
    "name",
    ["raw halfnormal", "Interpolated", *(pytest.param(n, marks=pytest.mark.slow) for n in HEAVY)],
)
def test_identical_components_give_a_sorted_sample(name):
    build, law = LAWS[name]
    ordered = Ordered.dist(build(), shape=(4000, 3))
    x = pm.draw(ordered, random_seed=0)
    exponential_gaps(np.ones(3), lambda x: -law.logsf(x))(x)
    logp = pm.logp(Ordered.dist(build(), shape=3), x[:5]).eval()
    assert_allclose(logp, law.logpdf(x[:5]).sum(1) + math.log(6), atol=1e-6)


@pytest.mark.extended
@pytest.mark.parametrize("top", [pytest.param(4.0, marks=pytest.mark.slow), np.inf])
def test_the_gradient_in_a_truncation_holds_its_mass(top):
    def exact(rate, low):
        laws = [stats.expon(0, 1 / rate), stats.expon(0, 2)]
        first, second = (Cut(law, low, top) for law in laws)
        z = integrate.quad(lambda t: np.exp(first.logpdf(t) + second.logsf(t)), low, min(top, 50))
        return first.logpdf(2) + second.logpdf(3) - np.log(z[0])

    rate, low = pt.scalars("rate", "low")
    cut = pm.Truncated.dist(pm.Exponential.dist(pt.stack([rate, 0.5])), low, top)
    logp = pm.logp(Ordered.dist(cut), np.array([2.0, 3]))
    found = pytensor.function([rate, low], [logp, *pytensor.grad(logp, [rate, low])])(1.5, 1)
    slopes = [(exact(1.5 + a, 1 + b) - exact(1.5 - a, 1 - b)) / 2e-4 for a, b in 1e-4 * np.eye(2)]
    assert_allclose(found, [exact(1.5, 1), *slopes], atol=1e-6)


@pytest.mark.extended
def test_a_truncated_normal_whose_ends_are_infinite_here_and_there():
    low, high, x = np.array([[-np.inf], [0]]), np.array([[5], [np.inf]]), np.array([1.0, 2])

    def exact(loc):
        return stats.truncnorm.logpdf(x, low - loc, high - loc, loc).sum() + 2 * np.log(2)

    loc = pt.scalar("loc")
    logp = pm.logp(
        Ordered.dist(pm.TruncatedNormal.dist(loc, 1, lower=low, upper=high), shape=(2, 2)), x
    ).sum()
    found = pytensor.function([loc], [logp, pytensor.grad(logp, loc)])(0.5)
    assert_allclose(found, [exact(0.5), (exact(0.5001) - exact(0.4999)) / 2e-4], atol=1e-6)


@pytest.mark.slow
def test_a_table_with_a_gap_starts_and_stays_outside_it():
    with pm.Model() as model:
        table = pm.Interpolated.dist(np.array([0.0, 1, 9, 10]), np.array([1.0, 0, 0, 1]))
        x = Ordered("x", table, shape=2)
    assert np.isfinite(model.compile_logp()(model.initial_point(random_seed=0)))
    draws = pm.draw(x, 1000, random_seed=0)
    assert np.all(np.abs(draws - 5) > 4)
    above = np.where(draws < 5, 1 + (1 - draws) ** 2, 1 - (draws - 9) ** 2) / 2
    assert_independent_uniforms(np.stack([above[:, 0] ** 2, above[:, 1] / above[:, 0]], axis=1))


def test_what_is_not_a_known_family_is_refused_by_name():
    class Folded(NormalRV):
        def rng_fn(self, rng, loc, scale, size):
            return np.abs(rng.normal(loc, scale, size))

    for dist, message in [
        (Folded()(0, 1, size=3), "Folded"),
        (pm.Wald.dist(1, 1), "wald.*does not know"),
        (pm.Truncated.dist(pm.Poisson.dist(3), 1, 5), "truncates a discrete law"),
        (pm.Censored.dist(pm.Normal.dist(), 0, 1), "Censored"),
        (pm.Normal.dist() + 1, "not a distribution"),
        (stats.norm(), "not a distribution"),
    ]:
        with pytest.raises(TypeError, match=message):
            Ordered.dist(dist, shape=3)
    with pytest.raises(ValueError, match="negative"):
        Ordered.dist(pm.Interpolated.dist(np.arange(3.0), np.array([2.0, -1, 2])), shape=3)
