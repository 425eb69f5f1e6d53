"""Shapes, slices, pickles and gradients of `Ordered`, against a plain loop over closed forms."""

import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from laws import exponential_gaps, exponential_log_z
from numpy.testing import assert_allclose, assert_array_equal
from ocnid_pymc import Ordered, OrderedStep
from pymc.distributions.shape_utils import change_dist_size

import ocnid_jax as oc

pytestmark = pytest.mark.usefixtures("python_operators")

RATES = np.array([[3.0, 2, 1], [1, 2, 3], [0.5, 4, 1], [2, 2, 2]])
X = np.array([[0.1, 0.5, 2], [0.2, 0.3, 0.4], [1, 1.5, 3], [0.3, 0.9, 1]])


def single(rates):
    return pm.Exponential.dist(rates)


def listed(rates):
    """The same law, from two families."""
    return [pm.Exponential.dist(rates[..., :2]), pm.Weibull.dist(1, 1 / rates[..., 2:])]


both = pytest.mark.parametrize("components", [single, listed])


def looped(rates, x):
    pairs = zip(*np.broadcast_arrays(rates, x), strict=True)
    return np.array([np.sum(np.log(r) - r * row) - exponential_log_z(r) for r, row in pairs])


def looped_gradient(rates, x):
    pairs = zip(rates, x, strict=True)
    return np.array([np.cumsum(1 / np.cumsum(r[::-1])[::-1]) - row for r, row in pairs])


@pytest.mark.slow
@both
def test_a_batch_and_its_gradients(components):
    rates, x = pt.matrix(shape=(None, 3)), pt.matrix()
    logp = pm.logp(Ordered.dist(components(rates)), x)
    function = pytensor.function([rates, x], [logp, *pytensor.grad(logp.sum(), [rates, x])])
    value, by_rates, by_x = function(RATES, X)
    assert_allclose(value, looped(RATES, X), atol=1e-7)
    assert_allclose(by_rates, looped_gradient(RATES, X), atol=1e-6)
    assert_allclose(by_x, -RATES)


@pytest.mark.extended
@both
def test_draws_of_a_batch_and_its_slices(components):
    ordered = Ordered.dist(components(RATES), size=(2000, 4))
    whole, part = pm.draw([ordered, ordered[:, 1:3]], random_seed=0)
    for rates, draws in zip(RATES, whole.swapaxes(0, 1), strict=True):
        exponential_gaps(rates)(draws)
    assert_array_equal(part, whole[:, 1:3])
    exponential_gaps(RATES[2])(pm.draw(ordered[:, 2], random_seed=1))


@both
def test_the_logp_of_a_slice(components):
    ordered = Ordered.dist(components(RATES))
    assert_allclose(pm.logp(ordered[1], X[1]).eval(), looped(RATES, X)[1], atol=1e-7)
    assert_allclose(pm.logp(ordered[1:3], X[1:3]).eval(), looped(RATES, X)[1:3], atol=1e-7)
    with pytest.raises(NotImplementedError):  # A marginal is not an ordered law.
        pm.logp(ordered[:, :2], X[:, :2])


@both
def test_a_pickled_model(components):
    with pm.Model(coords={"row": range(4), "site": range(3)}) as model:
        rates = pm.Flat("rates", dims=("row", "site"))
        Ordered("y", components(rates), observed=X, dims=("row", "site"))
    copy = cloudpickle.loads(cloudpickle.dumps(model))
    assert_allclose(copy.compile_logp()({"rates": RATES}), looped(RATES, X).sum(), atol=1e-6)
    gradient = copy.compile_dlogp()({"rates": RATES})
    assert_allclose(gradient, looped_gradient(RATES, X).ravel(), atol=1e-6)


@both
@pytest.mark.parametrize("given", [{}, {"size": 4}, {"shape": (4, 3)}, {"shape": (2, 4, 3)}])
def test_shapes_are_those_of_a_multivariate_normal(components, given):
    ordered = Ordered.dist(components(RATES[0]), **given)
    normal = pm.MvNormal.dist(np.zeros(3), np.eye(3), **given)
    assert ordered.type.shape == normal.type.shape
    assert change_dist_size(ordered, 5, expand=True).type.shape == (5, *normal.type.shape)
    for x in (X[0], X):
        logp, shape = pm.logp(ordered, x).eval(), pm.logp(normal, x).eval().shape
        expected = looped(RATES[:1], x).reshape(x.shape[:-1])
        assert_allclose(logp, np.broadcast_to(expected, shape), atol=1e-7, strict=True)


def test_shapes_that_are_refused():
    with pytest.raises(ValueError, match=r"size counts whole vectors.*Pass shape"):
        Ordered.dist(pm.Normal.dist(), size=3)
    with pytest.raises(ValueError, match="3 components, but the last axis has length 4"):
        Ordered.dist(pm.Normal.dist(shape=3), shape=4)
    ordered, x = Ordered.dist(single(RATES[0])), pt.vector()
    with pytest.raises(ValueError, match="must have length 3"):
        pm.logp(ordered, x).eval({x: np.arange(4.0)})


def test_the_batch_follows_its_dimension():
    with pm.Model(coords={"row": range(2)}) as model:
        data = pm.Data("data", X[:2], dims=("row", "site"))
        y = Ordered("y", single(RATES[0]), observed=data)
        x = Ordered("x", single(RATES[0]), dims=("row", "site"))
        pm.set_data({"data": X}, coords={"row": range(4)})
    assert [draw.shape for draw in pm.draw([x, y])] == [(4, 3), (4, 3)]
    point = model.initial_point()
    assert point["x_ordered__"].shape == (4, 3)
    assert np.isfinite(model.compile_logp()(point))
    assert_allclose(model.compile_logp([y], sum=False)(point)[0], looped(RATES[0], X), atol=1e-7)


@pytest.mark.extended
@pytest.mark.parametrize("length", [1, 5])
@pytest.mark.parametrize(
    ("build", "rates"),
    [
        (lambda data: Ordered("x", single(1), dims="site"), np.ones_like),
        (lambda data: Ordered("x", single(1), shape=data.shape), np.ones_like),
        (lambda data: Ordered("x", single(1), observed=data), np.ones_like),
        (lambda data: Ordered("x", single(data)), np.copy),
        (lambda data: Ordered("x", single(data), dims="site"), np.copy),
        (lambda data: Ordered("x", pm.Exponential.dist(1, shape=data.shape)), np.ones_like),
        (lambda data: Ordered("x", [single(2), single(data)]), lambda data: np.append(2, data)),
        pytest.param(
            lambda data: Ordered("x", pm.Truncated.dist(single(1), upper=99 * data)),
            np.ones_like,
            marks=pytest.mark.slow,
        ),
        (lambda data: Ordered("x", single(pm.HalfNormal("rates", dims="site"))), np.ones_like),
    ],
)
def test_the_length_follows_the_data(build, rates, length):
    data = np.arange(1.0, length + 1)
    with pm.Model() as model:
        x = build(pm.Data("data", np.arange(1.0, 4), dims="site"))
        compiled_before = model.compile_fn(
            [*model.logp([x], jacobian=False, sum=False), *model.replace_rvs_by_values([x])],
            inputs=model.value_vars,
            on_unused_input="ignore",
        )
        pm.set_data({"data": data})
    assert pm.draw(x).shape == rates(data).shape
    logp, value = compiled_before(model.initial_point())
    assert_allclose(logp, looped(rates(data)[None], value)[0], atol=1e-6)


@pytest.mark.extended
def test_set_dim_resizes_the_posterior():
    with pm.Model(coords={"site": range(3)}) as model:
        x = Ordered("x", single(1), dims="site")
        model.set_dim("site", 5, coord_values=range(5))
        trace = pm.sample(1000, tune=0, cores=1, step=OrderedStep([x]), random_seed=0)
    exponential_gaps(np.ones(5))(trace.posterior["x"].values.reshape(-1, 5))


def test_lengths_that_no_longer_agree_are_refused():
    with pm.Model():
        data = pm.Data("data", np.arange(1.0, 4))
        fixed = Ordered("fixed", single(data), shape=3)
        ordered = Ordered("ordered", single(data), order=oc.Order.from_ranks([0, 1, 1]))
        pm.set_data({"data": np.arange(1.0, 6)})
    with pytest.raises(ValueError, match="but the last axis has length 3"):
        pm.draw(fixed)
    with pytest.raises(ValueError, match="but the order has 3"):
        pm.draw(ordered)
