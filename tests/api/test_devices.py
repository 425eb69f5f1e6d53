"""Lowering for accelerators, sharding over devices and hosts, and drawing in batches."""

import functools
import re
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from laws import THETA
from numpy.testing import assert_array_equal
from processes import finish, loopback_address, start
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

SCRIPT = Path(__file__).with_name("sharded_script.py")
X = np.array([0.1, 0.2, 0.3], np.float32)
TREE = oc.Order([(0, 1), (0, 2)], 3)
JUDGED = oc.RankData.from_orderings([[{0, 1}, 2], [2, 0]])


class _Blend(NamedTuple):
    """A user's own component, with a matrix product at the default precision."""

    shift: jax.Array
    modes = np.array([-1, 1], np.float32)
    weights = np.array([0.3, 0.7], np.float32)

    def cdf(self, x):
        return jax.nn.sigmoid((x - self.shift)[..., None] - self.modes) @ self.weights

    def log_prob(self, x):
        return jnp.log(
            jax.scipy.stats.logistic.pdf((x - self.shift)[..., None] - self.modes) @ self.weights
        )


CALLS = {
    "sample": lambda key, law: oc.sample(key, law, 100),
    "sample_gradient": lambda key, law: oc.sample(key, law, 100, method="direct"),
    "DirectSampler": lambda key, law: oc.DirectSampler(law).sample(key, 100),
    "cftp": lambda key, law: oc.cftp(key, law, 100, eps=1e-4, schedule="paper"),
    "gibbs_sweep": lambda key, law: oc.gibbs_sweep(key, law, X),
    "log_normalizer_gradient": lambda key, law: oc.log_normalizer(law),
    "log_prob": lambda key, law: oc.log_prob(law, X),
    "marginal_pdf": lambda key, law: oc.marginal_pdf(law, X),
    "marginal_cdf": lambda key, law: oc.marginal_cdf(law, X),
    "order": lambda key, law: (
        oc.sample(key, law, 100, order=TREE),
        oc.marginal_pdf(law, X, order=TREE),
    ),
    "order_gradient": lambda key, law: (
        oc.sample(key, law, 100, method="direct", order=TREE) + oc.log_normalizer(law, order=TREE)
    ),
    "numbers_and_ties": lambda key, law: oc.sample(
        key, law, 100, method="direct", order=oc.Order.parse("a < b = c < 2", [*"abc"])
    ),
    "Ranking_gradient": lambda key, law: oc.Ranking(law).log_prob(oc.Ranking(law).sample(9, key)),
    "RankData_gradient": lambda key, law: sum(
        oc.Ranking(noise(law[0].loc[np.array([0, 1, 1])], 1)).log_prob(JUDGED)
        for noise in (tfd.Gumbel, tfd.Laplace)
    ),
    "discrete": lambda key, law: [
        call(key, [tfd.Poisson(law[0].loc), tfd.Categorical(law[0].loc)], 9)
        for call in (oc.sample, oc.cftp)
    ],
    "discrete_gradient": lambda key, law: oc.log_prob(tfd.Poisson(law[0].loc), [1, 2]),
    "rank_probabilities": lambda key, law: oc.rank_probabilities(law),
    "Ordered.stddev": lambda key, law: oc.Ordered(law).stddev(),
}


@pytest.mark.extended
@pytest.mark.parametrize(
    "x64", [pytest.param(False, marks=pytest.mark.slow), True], ids=["x32", "x64"]
)
@pytest.mark.parametrize("name", CALLS)
def test_lowers_for_accelerators_in_float32(key, name, x64, accelerator):
    def call(p):
        result = CALLS[name](key, [tfd.Normal(p[:2], 1), tfd.Gamma(p[2], 1)])
        return result.sum() if name.endswith("gradient") else result

    _check_export(jax.grad(call) if name.endswith("gradient") else call, x64)


@pytest.mark.extended
@pytest.mark.parametrize(
    "law",
    [lambda p: tfd.MixtureSameFamily(tfd.Categorical(X), tfd.Logistic(p, 1)), _Blend],
    ids=["mixture", "own"],
)
def test_gradients_in_others_laws_keep_their_precision(law, accelerator):
    _check_export(jax.grad(lambda p: oc.log_normalizer(law(p), panels=112)), False)


@pytest.mark.extended
def test_a_cpus_branches_lower_for_accelerators_too(key):
    _check_export(lambda p: oc.sample(key, tfd.Normal(p, 1), 9, method="direct"), False)


def _check_export(function, x64):
    with jax.enable_x64(x64):
        text = jax.export.export(jax.jit(function), platforms=["cuda", "tpu"])(X).mlir_module()
    # With x64 on, JAX writes a Python number as a float64 scalar and converts it at once.
    assert not re.search(r"xf64>" if x64 else r"f64>", text)
    assert not re.search(r"custom_call @\w*callback|infeed|outfeed", text)
    # Any other matrix product would run in TF32 or bfloat16.
    products = re.findall(r"stablehlo\.(?:dot|convolution).*", text)
    assert all("precision = [HIGHEST, HIGHEST]" in line for line in products)


@pytest.mark.slow
@pytest.mark.parametrize("platform", ["cpu", "accelerator"])
def test_four_simulated_devices(platform):
    [output] = finish(start(SCRIPT, platform, devices=4))
    assert output.endswith("checked\n"), output


@pytest.mark.slow
def test_two_processes_on_loopback():
    address = loopback_address()
    for output in finish(*(start(SCRIPT, "cpu", address, host, devices=2) for host in "01")):
        assert output.endswith("checked\n"), output


def test_batches_are_the_same_draws_and_resume_anywhere(key, capsys):
    sampler = oc.DirectSampler(tfd.Exponential(jnp.array(THETA)))
    batches = functools.partial(sampler.batches, key, 1000, 256, progress=False)
    assert [len(batch) for batch in batches()] == [256, 256, 256, 232]
    whole = sampler.sample(key, 1000)
    assert_array_equal(np.concatenate(list(batches())), whole)
    assert_array_equal(np.concatenate(list(batches(first_batch=3))), whole[768:])
    assert capsys.readouterr().err == ""
    with pytest.raises(ValueError, match="first_batch must be between 0 and 4"):
        batches(first_batch=5)


def test_limits_are_refused_before_any_work(key):
    def normals(*shape):
        return tfd.Normal(np.zeros(shape), 1)

    for call, message in [
        (lambda: oc.sample(key, normals(200_000)), "limit of 100,000 components"),
        (lambda: oc.sample(key, normals(100), cells=10**6), "limit of 33,554,432 cells"),
        (lambda: oc.DirectSampler(normals(10_000, 50)), "limit of 33,554,432 cells"),
        (lambda: oc.sample(key, normals(2), mesh=jax.make_mesh((1,), ("d",))), "must divide"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
