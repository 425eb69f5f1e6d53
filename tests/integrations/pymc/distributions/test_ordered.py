"""`ocnid_pymc.Ordered` as a distribution."""

import arviz as az
import jax
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from laws import CASES, THETA, Z_LIMIT, exponential_gaps, exponential_log_z, sorted_sample
from numpy.testing import assert_allclose
from ocnid_pymc import Ordered, OrderedStep
from pymc.distributions import transforms
from scipy import stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

pytestmark = pytest.mark.usefixtures("python_operators")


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


@pytest.mark.parametrize(
    "build",
    [
        lambda a: {"dist": pm.Beta.dist(a, 2), "shape": 4},
        lambda a: {"dist": pm.Beta.dist(a * np.ones(4), [2] * 4)},
        lambda a: {"dist": [pm.Beta.dist(a, 2) for _ in range(4)]},
        lambda a: {"dist": pm.Beta.dist(a, 2), "order": oc.Order.grid((2, 2))},
    ],
)
def test_identical_components_have_no_integral_in_their_graph(build):
    a, x = pt.scalar("a"), np.array([0.1, 0.2, 0.5, 0.9])
    logp = pm.logp(Ordered.dist(**build(a)), x)
    assert "Normalizer" not in pytensor.dprint(logp, file="str")
    ways = 2 if "order" in build(a) else 1
    assert_allclose(logp.eval({a: 3}), stats.beta(3, 2).logpdf(x).sum() + np.log(24 / ways))


def test_constant_parameters_leave_no_integral_in_the_compiled_logp():
    x = pt.vector("x")
    logp = pm.logp(Ordered.dist(pm.Exponential.dist(THETA)), x)
    function = pytensor.function([x], logp, mode=pytensor.compile.mode.Mode("py", "fast_run"))
    assert not any("Normalizer" in str(node.op) for node in function.maker.fgraph.apply_nodes)
    assert_allclose(function(np.arange(4.0)), np.log(THETA).sum() - 20 - exponential_log_z(THETA))


VEE = oc.Order([(1, 0), (1, 2)], 3)


@pytest.mark.extended
@pytest.mark.parametrize(
    ("build", "decreasing", "order"),
    [
        (lambda: pm.Normal.dist(shape=3), False, None),
        (lambda: pm.Gamma.dist(2, 1, shape=3), True, None),
        (lambda: pm.Beta.dist(2, 1, shape=3), False, None),
        (lambda: pm.Uniform.dist(2, 5, shape=3), False, None),
        (lambda: pm.TruncatedNormal.dist(upper=1, shape=3), False, None),
        (lambda: pm.TruncatedNormal.dist(lower=[-np.inf, 0, 0], upper=[1, 2, np.inf]), False, None),
        (lambda: pm.TruncatedNormal.dist(upper=pm.Data("top", np.inf), shape=3), True, None),
        (lambda: pm.Uniform.dist([0, 5, 0], [10, 6, 10]), False, None),
        (lambda: pm.Uniform.dist(pm.Data("low", [0.0, 5, 0]), 10), False, None),
        (lambda: pm.Truncated.dist(pm.Gamma.dist(2, 1), [-1, 1, 0], [2, 3, np.inf]), False, None),
        (lambda: pt.random.halfnormal(5, 1, size=3), True, None),
        (lambda: [pm.Gamma.dist(2, 1), pm.Beta.dist(2, 2), pm.Normal.dist()], True, None),
        (lambda: pm.Normal.dist(), False, VEE),
        (lambda: pm.Uniform.dist([0, 1, 3], [2, 9, 9]), False, VEE),
        (lambda: pm.Beta.dist(2, 1), True, VEE),
        (lambda: pm.Gamma.dist(2, 1), False, oc.Order([(2, 0), (0, 1)], 3)),
        (lambda: pm.Gamma.dist(2, 1), False, oc.Order([], 3)),
    ],
)
def test_the_transform_maps_onto_the_support(build, decreasing, order):
    with pm.Model() as model:
        variable = Ordered("x", build(), decreasing=decreasing, order=order)
    transform, inputs, y = (
        model.rvs_to_transforms[variable],
        variable.owner.inputs,
        pt.vector("y", shape=(3,)),
    )
    x = transform.backward(y, *inputs)
    rows = pt.stack([pytensor.grad(x[i], y) for i in range(3)])
    product = variable.owner.op.spec.log_product(x, inputs[2:])
    outputs = [x, transform.forward(x, *inputs), transform.log_jac_det(y, *inputs), rows, product]
    function = pytensor.function([y], outputs)
    for point in [
        model.initial_point()["x_ordered__"],
        *np.random.default_rng(0).normal(0, 2, (20, 3)),
    ]:
        value, back, log_det, jacobian, log_density = function(point)
        for i, j in [(0, 1), (1, 2)] if order is None else order.pairs:
            assert (value[j] - value[i]) * (-1 if decreasing else 1) > 0
        assert np.isfinite(log_density)
        assert_allclose(back, point, atol=1e-8)
        assert_allclose(log_det, np.linalg.slogdet(jacobian)[1], atol=1e-8)


def test_bad_input(key):
    with pytest.raises(TypeError, match=r"dist\[1\] is wald.*scalar families"):
        Ordered.dist([pm.Normal.dist(), pm.Wald.dist(1, 1)])
    with pytest.raises(ValueError, match="empty"):
        Ordered.dist([])
    with pm.Model(), pytest.raises(ValueError, match="already registered"):
        Ordered("x", pm.Normal("named", shape=3))
    with pytest.raises(TypeError, match=r"PyMC variable.*ocnid_pymc\.Ordered"):
        oc.sample(key, pm.Normal.dist())


@pytest.mark.parametrize("keyword", ["transform", "default_transform"])
@pytest.mark.parametrize("decreasing", [False, True])
def test_pymcs_ordered_transform_left_on_changes_nothing(keyword, decreasing):
    """A gap under 1 after a first value of 3 is what the two transforms chained cannot reach."""
    x = np.array([3, 3.5])[:: -1 if decreasing else 1]
    with pm.Model() as model:
        old = {keyword: transforms.Ordered(ascending=not decreasing)}
        Ordered("x", pm.Normal.dist(0, 10), decreasing, shape=2, initval=x, **old)
    logp = model.compile_logp(jacobian=False)(model.initial_point())
    assert_allclose(logp, stats.norm(0, 10).logpdf(x).sum() + np.log(2))


@pytest.mark.slow
def test_a_mixture_that_keeps_the_old_transform_finds_its_means():
    noise = stats.norm(0, 0.3).ppf((np.arange(20) + 0.5) / 20)
    with pm.Model():
        old = {"transform": transforms.ordered, "initval": [-1, 1]}
        mu = Ordered("mu", pm.Normal.dist(0, 10), shape=2, **old)
        pm.NormalMixture("y", [0.5, 0.5], mu, 0.3, observed=np.append(3 + noise, 7 + noise))
        options = {"nuts_sampler": "pymc", "progressbar": False, "random_seed": 0}
        chains = pm.sample(300, tune=300, chains=2, cores=1, **options).posterior["mu"].values
    # The clusters are 13 noise scales apart, so each mean has its conjugate posterior.
    precision = 0.01 + 20 / 0.09
    for centre, chain in zip([3, 7], np.moveaxis(chains, -1, 0), strict=True):
        error = (precision * az.ess(chain, method="mean")) ** -0.5
        assert abs(chain.mean() - centre * (1 - 0.01 / precision)) < Z_LIMIT * error < 0.1


@pytest.mark.parametrize("keyword", ["transform", "default_transform"])
def test_other_transforms_are_refused(keyword):
    chain = transforms.Chain([transforms.log, transforms.ordered])
    for other in (transforms.log, transforms.Ordered(positive=True), transforms.simplex, chain):
        with pm.Model(), pytest.raises(ValueError, match=f"Remove {keyword}="):
            Ordered("x", pm.Normal.dist(), shape=3, **{keyword: other})
    with pm.Model(), pytest.raises(ValueError, match="opposite order"):
        Ordered("x", pm.Normal.dist(), True, shape=3, **{keyword: transforms.ordered})


def test_the_transform_can_be_turned_off():
    with pm.Model() as model:
        Ordered("x", pm.Normal.dist(0, 10), shape=2, default_transform=None)
    logp = model.compile_logp()
    assert_allclose(logp({"x": [3, 7]}), stats.norm(0, 10).logpdf([3, 7]).sum() + np.log(2))
    assert logp({"x": [7, 3]}) == -np.inf


@pytest.mark.parametrize(
    ("build", "decreasing", "message"),
    [
        (lambda: pm.Uniform.dist([2, 0, 0], [3, 9, 2]), False, "2 must exceed component 0"),
        (lambda: pm.Uniform.dist([0, 2], [1, 3]), True, "0 must exceed component 1"),
        (lambda: pm.Uniform.dist([[0, 0], [2, 0]], [3, 1]), False, "ordered in row 1"),
        (lambda: [pm.Pareto.dist(pm.Flat("a"), 2), pm.Beta.dist(1, 1)], False, "ends at 1.0"),
        (lambda: pm.Truncated.dist(pm.Gamma.dist(2, 1), upper=[1, -1]), False, "1 has no support"),
    ],
)
def test_supports_that_allow_no_order_are_named(build, decreasing, message):
    with pm.Model(), pytest.raises(ValueError, match=message):
        Ordered("x", build(), decreasing)


@pytest.mark.slow
def test_supports_that_data_put_out_of_order_are_named():
    with pm.Model() as model:
        x = Ordered("x", pm.Uniform.dist(pm.Data("low", [0.0, 0]), [3, 1]))
        pm.set_data({"low": [2.0, 0]})
    with pytest.raises(ValueError, match="cannot be ordered"):
        pm.draw(x)
    with pytest.warns(RuntimeWarning, match="cannot be ordered"):
        assert not np.isfinite(model.compile_logp()({"x_ordered__": np.zeros(2)}))


@pytest.mark.parametrize(
    ("data", "decreasing", "message"),
    [
        ([[0, 1, 2], [0, 1, 1]], False, "y are tied in row 1: entries 1 and 2"),
        ([[[0, 1], [1, 0]]], False, r"not increasing in row \(0, 1\)"),
        ([2, 1, 3], True, "not decreasing: entries 1 and 2"),
        (np.array([[0, np.nan, 1], [2, np.nan, 1]]), False, "in row 1: entries 0 and 2"),
    ],
)
def test_observations_out_of_order_are_named(data, decreasing, message):
    with pm.Model(), pytest.raises(ValueError, match=message):
        Ordered("y", pm.Normal.dist(), decreasing, observed=data)


def test_orders_that_do_not_fit():
    with pm.Model():
        with pytest.raises(ValueError, match="4 components, but the order has 3"):
            Ordered("x", pm.Normal.dist(shape=4), order=VEE)
        with pytest.raises(ValueError, match=r"equalities.*log_bayes_factor"):
            Ordered("x", pm.Normal.dist(), order=oc.Order.parse("a = b < c", list("abc")))
        with pytest.raises(TypeError, match="needs names="):
            Ordered("x", pm.Normal.dist(), order="a < b")
        with pytest.raises(ValueError, match="Remove transform="):
            Ordered("x", pm.Normal.dist(), order=VEE, transform=transforms.ordered)
        with pytest.raises(ValueError, match="not in order in row 1: entries 1 and 2"):
            Ordered("x", pm.Normal.dist(), order=VEE, observed=[[3, 1, 2], [3, 2, 1]])
        with pytest.raises(ValueError, match="2 must exceed component 1"):
            Ordered("x", pm.Uniform.dist([0, 2, 0], [9, 9, 1]), order=VEE)


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
@pytest.mark.parametrize(
    ("data", "options", "ends"),
    [
        ([2, np.nan, 3], {}, [(2, 3)]),
        ([[np.nan, 1, 0], [3, -1, np.nan]], {"decreasing": True}, [(1, np.inf), (-np.inf, -1)]),
        ([2, np.nan, 1], {"order": VEE}, [(-np.inf, 1)]),
    ],
)
def test_a_missing_value_has_its_truncated_law_on_the_whole_line(data, options, ends):
    with pm.Model() as model:
        y = Ordered("y", pm.Normal.dist(), observed=np.array(data), **options)
    [value] = model.value_vars
    function = pytensor.function([value], [model.logp(), *model.replace_rvs_by_values([y])])
    start = model.initial_point()[value.name]
    for number, (low, high) in enumerate(ends):
        steps = np.linspace(-15, 15, 301)[:, None] * np.eye(len(ends))[number]
        logp, whole = map(np.array, zip(*(function(start + step) for step in steps), strict=True))
        x, weights = whole[:, np.isnan(data)][:, number], np.exp(logp - logp.max())
        assert_allclose(weights @ x / weights.sum(), stats.truncnorm.mean(low, high), atol=1e-5)


@pytest.mark.extended
@pytest.mark.parametrize("order", [None, VEE])
@pytest.mark.parametrize(
    "mode", [None, *(pytest.param(m, marks=pytest.mark.slow) for m in ("NUMBA", "JAX"))]
)
def test_an_end_that_all_coordinates_share_has_its_gradient_once(order, mode):
    y = np.array([1.0, 2, 3])
    with pm.Model() as model:
        x = Ordered("x", pm.Uniform.dist(0, pm.HalfNormal("top", 5)), shape=3, order=order)
        pm.Normal("y", x, 1, observed=y)
    outputs = [model.dlogp([model["top"]]), *model.replace_rvs_by_values([x])]
    [slope], start = model.compile_fn(outputs, mode=mode)(model.initial_point())
    # x is proportional to top, whose Jacobians cancel the uniform densities.
    assert_allclose(slope, start @ (y - start), rtol=1e-6)


def test_a_data_container_is_checked_when_it_is_used():
    with pm.Model() as model:
        Ordered("y", pm.Normal.dist(0, 10), observed=pm.Data("data", np.zeros((2, 2))))
        pm.set_data({"data": [[0.0, 1], [3, 2]]})
        with pytest.warns(UserWarning, match="not increasing in row 1"):
            assert model.compile_logp()({}) == -np.inf


@pytest.mark.slow
def test_draws_do_not_depend_on_jaxs_default_generator():
    def draws():
        with pm.Model() as model:
            x = Ordered("x", pm.Exponential.dist(THETA))
            automatic = OrderedStep([x], rng=0)
            by_hand = OrderedStep([x], lambda _: tfd.Exponential(THETA), rng=0)
        moved = [s.step(model.initial_point())[0]["x_ordered__"] for s in (automatic, by_hand)]
        return [pm.draw(x, random_seed=0), *moved]

    with jax.default_prng_impl("rbg"):
        found = draws()
    assert_allclose(found, draws(), rtol=1e-12)


ABOVE = oc.Order.parse("3 < a < b < c < d", [*"abcd"])


@pytest.mark.slow
def test_numbers_in_the_order():
    cut = pm.Truncated.dist(pm.Exponential.dist(THETA[2:]), lower=1)
    law, x = Ordered.dist([pm.Exponential.dist(THETA[:2]), cut], order=ABOVE), np.arange(1, 5) / 10
    exponential_gaps(THETA)(
        pm.draw(Ordered.dist(pm.Exponential.dist(THETA), order=ABOVE, size=5000), random_seed=0) - 3
    )
    exact = np.sum(np.log(THETA) - THETA * x) - exponential_log_z(THETA)
    assert_allclose(pm.logp(law, np.stack([x + 3, x + 2.85])).eval(), [exact, -np.inf], atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("stepped", [False, True])
def test_sampling_with_numbers(stepped):
    with pm.Model():
        x = Ordered("x", pm.Normal.dist(0, 1), order=oc.Order.parse("a > b > 0", [*"ab"]))
        pm.Normal("y", x, 1, observed=[1.0, -1])
        step = OrderedStep([x]) if stepped else None
        found = pm.sample(step=step, chains=2, cores=1, random_seed=0, progressbar=False).posterior
    free = np.random.default_rng(0).normal([0.5, -0.5], 0.5**0.5, (10**6, 2))
    exact = free[(free[:, 0] > free[:, 1]) & (free[:, 1] > 0)]
    error = exact.std(0) * (1 / az.ess(found)["x"].values + 1 / len(exact)) ** 0.5
    assert np.all(abs(found["x"].values.mean((0, 1)) - exact.mean(0)) < Z_LIMIT * error)


def test_a_point_or_data_past_a_number_is_refused():
    with pytest.raises(ValueError, match="leave out one that equals a number"):
        Ordered.dist(pm.Normal.dist(), order=oc.Order.parse("a > b = 0", [*"ab"]))
    with pm.Model(), pytest.raises(ValueError, match=r"entry 0 is 2\.0, and must lie between 3"):
        Ordered("x", pm.Normal.dist(), order=ABOVE, observed=[2.0, 4, 5, 6])
