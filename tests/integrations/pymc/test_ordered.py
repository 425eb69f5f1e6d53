"""`ocnid_pymc.Ordered` as a distribution."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from laws import CASES, THETA, exponential_gaps, exponential_log_z, sorted_sample
from numpy.testing import assert_allclose
from ocnid_pymc import Ordered
from ocnid_pymc._families import evaluate, read_block
from scipy import stats

import ocnid_jax as oc
from ocnid_jax._components.read import FAMILIES
from ocnid_jax._special import levels

pytestmark = pytest.mark.usefixtures("python_operators")

LAWS = {
    "Exponential": ((2,), stats.expon(0, 0.5)),
    "Weibull": ((2, 3), stats.weibull_min(2, 0, 3)),
    "Normal": ((1000, 3), stats.norm(1000, 3)),
    "LogNormal": ((1, 2), stats.lognorm(2, 0, np.e)),
    "HalfNormal": ((3,), stats.halfnorm(0, 3)),
    "TruncatedNormal": ({"mu": 1, "sigma": 2, "upper": 3}, stats.truncnorm(-np.inf, 1, 1, 2)),
    "Cauchy": ((2, 3), stats.cauchy(2, 3)),
    "HalfCauchy": ((3,), stats.halfcauchy(0, 3)),
    "Pareto": ((2, 3), stats.pareto(2, 0, 3)),
    "Gumbel": ((2, 3), stats.gumbel_r(2, 3)),
    "Logistic": ((2, 3), stats.logistic(2, 3)),
    "Laplace": ((2, 3), stats.laplace(2, 3)),
    "Uniform": ((2, 5), stats.uniform(2, 3)),
    "Gamma": ((0.2, 4), stats.gamma(0.2, 0, 0.25)),
    "InverseGamma": ((2, 3), stats.invgamma(2, 0, 3)),
    "ChiSquared": ((5,), stats.chi2(5)),
    "Beta": ((2, 3), stats.beta(2, 3)),
    "StudentT": ({"nu": 5, "mu": 2, "sigma": 3}, stats.t(5, 2, 3)),
}


def dist_of(name):
    given, build = LAWS[name][0], getattr(pm, name).dist
    return build(**given) if isinstance(given, dict) else build(*given)


@pytest.mark.parametrize("name", LAWS)
def test_each_family_is_read_rightly_and_starts_in_order(name):
    law = LAWS[name][1]
    family, _, parameters = read_block(dist_of(name), "dist")
    component = FAMILIES[family](*(evaluate(p)[0] for p in parameters))
    x = law.ppf([0.2, 0.7])
    assert_allclose(np.exp(levels.log_cdf(component.to_level(x))), [0.2, 0.7], rtol=1e-6)
    with pm.Model() as model:
        variable = Ordered("x", dist_of(name), shape=6)
    start = evaluate(pm.distributions.distribution.support_point(variable))
    assert np.all(np.diff(start) > 0)
    assert np.isfinite(model.initial_point()["x_ordered__"]).all()
    product = variable.owner.op.layout.log_product(pt.as_tensor(start), variable.owner.inputs[2:])
    assert_allclose(evaluate(product), law.logpdf(start).sum(), rtol=1e-6)


def test_forward_draws():
    ordered = Ordered.dist(pm.Exponential.dist(THETA), size=5000)
    exponential_gaps(THETA)(pm.draw(ordered, random_seed=0))
    mixed = [pm.Exponential.dist(2), pm.Weibull.dist(3, 0.5), pm.HalfCauchy.dist(0.5)]
    CASES["paper_mixed"].verify(pm.draw(Ordered.dist(mixed), 2000, random_seed=0))


@pytest.mark.slow
def test_prior_and_posterior_predictive_with_dims_and_observations():
    data = np.array([[4.0, 3, 2, 1], [9, 5, 1, 0.5]])
    with pm.Model(coords={"dose": list("abcd")}):
        rate = pm.Gamma("rate", 3, 1)
        Ordered("x", pm.Exponential.dist(rate), decreasing=True, dims="dose")
        Ordered("y", pm.Exponential.dist(rate), decreasing=True, observed=data)
        prior = pm.sample_prior_predictive(500, random_seed=0)
        points = [{"rate": value} for value in prior.prior["rate"].values[0]]
        after = pm.sample_posterior_predictive(
            points, return_inferencedata=False, random_seed=1, progressbar=False
        )
    assert prior.prior["x"].dims == ("chain", "draw", "dose")
    rates = prior.prior["rate"].values[0]
    for draws in (
        prior.prior["x"].values[0],
        prior.prior_predictive["y"].values[0, :, 1],
        after["y"][0, :, 0],
    ):
        sorted_sample(stats.expon())(draws[:, ::-1] * rates[:, None])


def test_logp_and_its_gradient_hold_log_z():
    rates, x = pt.vector("rates", shape=(4,)), np.arange(1.0, 5)
    logp = pm.logp(Ordered.dist(pm.Exponential.dist(rates)), np.stack([x, x[::-1], x - 2]))
    function = pytensor.function([rates], [logp, pytensor.grad(logp[0], rates)])
    value, gradient = function(THETA)
    assert_allclose(
        value, [np.sum(np.log(THETA) - THETA * x) - exponential_log_z(THETA), -np.inf, -np.inf]
    )
    assert_allclose(gradient, np.cumsum(1 / np.cumsum(THETA[::-1])[::-1]) - x, rtol=1e-6)


def test_constant_parameters_leave_no_integral_in_the_compiled_logp():
    x = pt.vector("x")
    logp = pm.logp(Ordered.dist(pm.Exponential.dist(THETA)), x)
    function = pytensor.function([x], logp, mode=pytensor.compile.mode.Mode("py", "fast_run"))
    assert not any("Normalizer" in str(node.op) for node in function.maker.fgraph.apply_nodes)
    assert_allclose(function(np.arange(4.0)), np.log(THETA).sum() - 20 - exponential_log_z(THETA))


@pytest.mark.parametrize(
    ("build", "decreasing"),
    [
        (lambda: pm.Normal.dist(shape=3), False),
        (lambda: pm.Gamma.dist(2, 1, shape=3), True),
        (lambda: pm.Beta.dist(2, 1, shape=3), False),
        (lambda: pm.TruncatedNormal.dist(upper=1, shape=3), False),
        (lambda: pm.TruncatedNormal.dist(lower=[-np.inf, 0, 0], upper=[1, 2, np.inf]), False),
        (lambda: pm.TruncatedNormal.dist(upper=pm.Data("top", np.inf), shape=3), True),
        (lambda: pm.Uniform.dist([0, 5, 0], [10, 6, 10]), False),
        (lambda: [pm.Gamma.dist(2, 1), pm.Beta.dist(2, 2), pm.Normal.dist()], True),
    ],
)
def test_the_transform_maps_onto_the_support(build, decreasing):
    with pm.Model() as model:
        variable = Ordered("x", build(), decreasing=decreasing)
    transform, inputs, y = (
        model.rvs_to_transforms[variable],
        variable.owner.inputs,
        pt.vector("y", shape=(3,)),
    )
    x = transform.backward(y, *inputs)
    rows = pt.stack([pytensor.grad(x[i], y) for i in range(3)])
    product = variable.owner.op.layout.log_product(x, inputs[2:])
    outputs = [x, transform.forward(x, *inputs), transform.log_jac_det(y, *inputs), rows, product]
    function = pytensor.function([y], outputs)
    for point in [
        model.initial_point()["x_ordered__"],
        *np.random.default_rng(0).normal(0, 2, (20, 3)),
    ]:
        value, back, log_det, jacobian, log_density = function(point)
        assert np.all(np.diff(value) * (-1 if decreasing else 1) > 0)
        assert np.isfinite(log_density)
        assert_allclose(back, point, atol=1e-8)
        assert_allclose(log_det, np.linalg.slogdet(jacobian)[1], atol=1e-8)


def test_bad_input(key):
    with pytest.raises(TypeError, match=r"dist\[1\] is poisson.*continuous scalar"):
        Ordered.dist([pm.Normal.dist(), pm.Poisson.dist(1)])
    with pytest.raises(ValueError, match="empty"):
        Ordered.dist([])
    with pytest.raises(ValueError, match="3 components, but the last axis has length 4"):
        Ordered.dist(pm.Normal.dist(shape=3), shape=4)
    with pm.Model(), pytest.raises(ValueError, match="already registered"):
        Ordered("x", pm.Normal("named", shape=3))
    with pytest.raises(ValueError, match="cannot be ordered"):
        pm.draw(Ordered.dist(pm.Uniform.dist([2, 0], [3, 1])))
    with pytest.raises(TypeError, match=r"PyMC variable.*ocnid_pymc\.Ordered"):
        oc.sample(key, pm.Normal.dist())
