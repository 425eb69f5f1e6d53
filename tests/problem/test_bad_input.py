"""Bad input gets an error that names the component and the cause."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from tensorflow_probability.substrates.jax import bijectors as tfb
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

FINE = tfd.Normal(0.0, 1.0)
CALLS = {"cftp": oc.cftp, "sample": oc.sample}


class NotAPytree:
    def cdf(self, x):
        return x


BAD_COMPONENTS = [
    ([], ValueError, "empty"),
    (tfd.Normal(jnp.zeros(0), 1.0), ValueError, "empty"),
    ([FINE, tfd.Poisson(2.0)], ValueError, r"components\[1\] \(Poisson\) is discrete"),
    (tfd.TransformedDistribution(tfd.Poisson(2.0), tfb.Shift(0.5)), ValueError, "discrete"),
    (tfd.JointDistributionSequential([FINE]), ValueError, "multivariate"),
    (tfd.Horseshoe(1.0), ValueError, r"\(Horseshoe\) has no cdf"),
    (tfd.Bates(3.0, 0.0, [1.0, 2]), ValueError, r"\(Bates\) has a cdf .* cannot compile"),
    (tfd.VonMises([0, 0.3], 0.5), ValueError, r"component 1 .* 0 to 1 over its support"),
    (stats.norm, TypeError, "not frozen"),
    (stats.zipf(2), ValueError, "discrete"),
    (stats.wishart(2, np.eye(2)), TypeError, "wishart.* of one variable"),
    (stats.norm(0, [1, -1]), ValueError, r"component 1 .*invalid"),
    (tfd.Normal, TypeError, "class Normal"),
    ([FINE, 3.0], TypeError, r"components\[1\] \(float\) is not a component"),
    (NotAPytree(), TypeError, "not a pytree"),
    ([FINE, tfd.Normal(jnp.nan, 1.0)], ValueError, r"component 1 \(Normal\) has NaN or invalid"),
    (tfd.Gamma([1.0, 2, -1], 1.0), ValueError, r"component 2 \(Gamma\).*concentration > 0"),
    (tfd.Gamma([1.0, 2.0**40], 1.0), ValueError, r"component 1 .*shapes at most 1e\+10"),
    (tfd.Exponential([[1.0, 1], [1, 0]]), ValueError, r"component 1 .* batch entry \[1\]"),
    (tfd.Uniform(1.0, [2.0, 0]), ValueError, "component 1 .*low < high"),
    (tfd.LogLogistic(0.0, [1.0, -1]), ValueError, r"component 1 \(LogLogistic\).*invalid"),
    (tfb.Scale(-1.0), ValueError, "cdf that rises from 0 to 1"),
    (tfd.Uniform([2.0, 0], [3.0, 1]), ValueError, r"cannot be ordered: component 1 \(Uniform\)"),
    (tfd.Uniform([1.0, 0, 0], [3.0, 5, 1]), ValueError, "cannot be ordered: component 2"),
    ([tfd.Normal(jnp.zeros((n, 1)), 1) for n in (2, 3)], ValueError, "do not broadcast"),
    (tfd.Normal(jnp.zeros(2, jnp.bfloat16), 1), TypeError, "float32 or float64"),
]


@pytest.mark.parametrize(("components", "error", "message"), BAD_COMPONENTS)
@pytest.mark.parametrize("call", CALLS)
def test_bad_components(key, call, components, error, message):
    with pytest.raises(error, match=message):
        CALLS[call](key, components)


def test_errors_count_components_in_the_users_order(key):
    with pytest.raises(ValueError, match=r"component 0 \(Exponential\)"):
        oc.cftp(key, [tfd.Exponential(-1.0), FINE, FINE], decreasing=True)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"eps": 0.0}, ValueError, "eps must be a positive"),
        ({"eps": -1}, ValueError, "eps must be a positive"),
        ({"eps": np.nan}, ValueError, "eps must be a positive"),
        ({"schedule": "fast"}, ValueError, "schedule must be one of"),
        ({"max_sweeps": 0}, ValueError, "max_sweeps must be between"),
        ({"shape": -1}, ValueError, "shape must be between"),
        ({"shape": 1e5}, TypeError, "shape must be a Python integer"),
        ({"shape": (10**6, 10**6)}, ValueError, "number of draws"),
        ({"decreasing": "yes"}, TypeError, "decreasing must be"),
        ({"key": 0.5}, TypeError, "key must be an integer seed or a JAX key"),
        ({"key": True}, TypeError, "key must be an integer seed or a JAX key"),
        ({"key": -1}, ValueError, "A seed must be from 0"),
        ({"key": jax.random.split(jax.random.key(0))}, ValueError, "one key"),
    ],
)
def test_bad_arguments(key, options, error, message):
    with pytest.raises(error, match=message):
        oc.cftp(**{"key": key, "components": FINE, **options})


@pytest.mark.parametrize("law", [oc.Ordered, oc.Ranking])
def test_a_distribution_checks_the_shape_of_its_draws(law):
    sample = law(tfd.Normal(np.zeros(3), 1)).sample
    assert sample(1e2, seed=0).shape == (100, 3)
    for shape, message in [(-1, "between"), (2.5, "integer"), ((10**6, 10**6), "number of draws")]:
        with pytest.raises((TypeError, ValueError), match=message):
            sample(shape, seed=0)


@pytest.mark.extended
def test_traced_calls_fail_only_the_bad_problems(key):
    low = jnp.array([[0.0, 0], [jnp.nan, 0], [2, 0]])
    result = jax.vmap(lambda low: oc.cftp(key, tfd.Uniform(low, low + 1), 10))(low)
    assert result.ok.all(1).tolist() == result.ok.any(1).tolist() == [True, False, False]
    assert np.isfinite(result.value[0]).all()
    assert np.isnan(result.value[1:]).all()


@pytest.mark.extended
@pytest.mark.parametrize(
    "components",
    [
        tfd.Weibull(jnp.full(2, 1e-2, jnp.float32), 1e-20),
        tfd.Normal(jnp.full(2, 1e8, jnp.float32), 1),
    ],
    ids=["underflow", "coarse"],
)
@pytest.mark.parametrize("call", CALLS)
def test_a_law_that_the_dtype_cannot_hold_is_refused(key, call, components):
    with pytest.raises(ValueError, match=r"float32.*Use float64"):
        CALLS[call](key, components, 1000)


@pytest.mark.parametrize("call", [oc.sample, oc.cftp, lambda *a: oc.gibbs_sweep(*a, 0)])
def test_a_forgotten_key(call):
    with pytest.raises(TypeError, match=r"JAX key.*the first argument; got Normal"):
        call(FINE, 5)


@pytest.mark.extended
def test_a_tail_that_float32_cannot_hold_is_named_at_once(key):
    loc, scale = np.array([[2000, 1200], [1.2, 1.4]])
    with pytest.raises(
        ValueError, match=r"tail that float32 cannot.*Use float64 arrays as parameters\.$"
    ):
        oc.sample(key, tfd.Normal(loc.astype(np.float32), scale.astype(np.float32)), 1000)
    assert oc.sample(key, tfd.Normal(loc, scale), 1000).mean() == pytest.approx(1661.17, abs=0.16)


@pytest.mark.slow
def test_no_advice_to_use_what_is_in_use(key):
    for call, cause in [
        (lambda: oc.sample(key, tfd.Weibull(np.full(2, 0.001), 1), 100), "cannot be represented"),
        (lambda: oc.log_normalizer(tfd.Normal(np.array([1e7, 0]), 1)), "missed its accuracy"),
    ]:
        with pytest.raises((ValueError, RuntimeError), match=cause) as caught:
            call()
        assert not re.search(r"[Uu]se float64|Raise `", str(caught.value))


def test_scipys_distributions_are_called_by_their_own_names():
    with pytest.raises(ValueError, match=r"component 1 \(cauchy\) has NaN or invalid"):
        oc.log_normalizer([stats.norm(0, 1), stats.cauchy(np.nan, 1)])
