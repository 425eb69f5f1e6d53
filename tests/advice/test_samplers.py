"""Advice on the samplers' options: provoke each message, follow it, and check the answer."""

from typing import NamedTuple

import jax
import numpy as np
import pytest
from laws import ALPHA, sorted_sample, two_unit_normals
from scipy import integrate, special, stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc
from ocnid_jax._components.families.normal import Normal
from ocnid_jax._sampling.direct import cells

pytestmark = pytest.mark.extended

N = 2000


def apart(distance):
    return tfd.Normal(np.array([distance, 0.0]), 1)


def check(distance, draws):
    two_unit_normals(distance, 0)(np.asarray(draws))


def test_the_key_comes_first():
    with pytest.raises(TypeError, match=r"jax\.random\.key\(0\), and it is the first argument"):
        oc.sample(apart(1), N)
    check(1, oc.sample(jax.random.key(0), apart(1), N))


@pytest.mark.slow
def test_many_keys_go_through_vmap(key):
    keys = jax.random.split(key, N)
    with pytest.raises(ValueError, match=r"use jax\.vmap"):
        oc.sample(keys, apart(1), method="direct")
    check(1, jax.vmap(lambda key: oc.sample(key, apart(1), method="direct"))(keys))


def test_too_few_cells(key):
    with pytest.raises(RuntimeError, match="Raise `cells`, or leave it out"):
        oc.sample(key, apart(8), N, method="direct", cells=1)
    for more in (256, None):
        check(8, oc.sample(key, apart(8), N, method="direct", cells=more))


def test_a_sampler_built_with_too_few_cells(key):
    with pytest.raises(RuntimeError, match=r"Build it with more `cells`, or use oc\.sample"):
        oc.DirectSampler(apart(8), cells=1).sample(key, N)
    check(8, oc.DirectSampler(apart(8), cells=256).sample(key, N))
    check(8, oc.sample(key, apart(8), N))


def test_too_many_cells(key):
    with pytest.raises(ValueError, match="Lower `cells`"):
        oc.sample(key, apart(1), N, cells=2**25)
    check(1, oc.sample(key, apart(1), N, cells=256))


def test_too_many_tables(key, monkeypatch):
    monkeypatch.setattr(cells, "MAX_TABLE_CELLS", 1024)
    law = tfd.Normal(np.array([[1.0, 0], [2, 0], [3, 0]]), 1)
    with pytest.raises(ValueError, match=r"oc\.sample holds one table at a time"):
        oc.DirectSampler(law, cells=256)
    x = oc.sample(key, law, N, cells=256)
    for row in range(3):
        check(row + 1, x[:, row])


def test_past_the_direct_samplers_limit(key, monkeypatch):
    monkeypatch.setattr(cells, "MAX_TABLE_CELLS", 16)
    with pytest.raises(ValueError, match="try method='cftp'"):
        oc.sample(key, apart(1), N, method="direct")
    check(1, oc.sample(key, apart(1), N, method="cftp"))


def test_too_few_sweeps(key):
    with pytest.raises(RuntimeError, match=r"Raise max_sweeps, or use oc\.sample"):
        oc.cftp(key, apart(3), N, max_sweeps=4)
    check(3, oc.cftp(key, apart(3), N, max_sweeps=4096).value)
    check(3, oc.sample(key, apart(3), N))


def test_a_larger_eps_couples_sooner_and_errs_by_its_root(key):
    with pytest.raises(RuntimeError, match="A larger eps allows errors of √eps"):
        oc.cftp(key, apart(3), N, eps=1e-24, max_sweeps=40)
    result = oc.cftp(key, apart(3), N, eps=1e-4, max_sweeps=40)
    assert np.abs(result.upper - result.lower).max() <= 1e-2
    check(3, result.value)


@pytest.mark.optimised
@pytest.mark.slow
def test_an_upset_too_great_for_the_default_sweeps(key):
    """The paths close by a factor of e in about distance² / 8 sweeps."""
    law, few = apart(250), 16
    with pytest.raises(RuntimeError, match=r"large max_sweeps runs longer\. Raise `cells`, or le"):
        oc.sample(key, law, few, cells=1)
    with pytest.raises(RuntimeError, match=r"larger max_sweeps\. Or use method='direct'"):
        oc.sample(key, law, few, method="cftp")
    for options in ({"cells": 2**14}, {}, {"method": "direct"}):
        check(250, oc.sample(key, law, N, **options))
    x, gap = np.asarray(oc.cftp(key, law, few, max_sweeps=2**20).value), stats.norm(-250, 2**0.5)
    assert stats.kstest(x.sum(1), stats.norm(250, 2**0.5).cdf).pvalue > ALPHA
    assert stats.kstest(gap.logsf(0) - gap.logsf(x[:, 1] - x[:, 0]), "expon").pvalue > ALPHA


class LowBound(Normal):
    def log_bound(self, edges):
        return super().log_bound(edges) - 0.2


@pytest.mark.slow
def test_a_bound_that_is_too_low_leaves_cftp(key):
    law = LowBound(np.zeros(10), np.ones(10))
    with pytest.raises(RuntimeError, match=r"exceeds the bound.*Use method='cftp'"):
        oc.sample(key, law, 1000)
    sorted_sample(stats.norm())(np.asarray(oc.sample(key, law, 1000, method="cftp")))


@pytest.mark.slow
def test_too_few_panels():
    with pytest.raises(RuntimeError, match="Raise `panels`, or leave it out"):
        oc.log_normalizer(apart(600), panels=112)
    exact = special.log_ndtr(-600 / 2**0.5)
    for more in (7168, None):
        assert oc.log_normalizer(apart(600), panels=more) == pytest.approx(exact, rel=1e-6)


class Holding(NamedTuple):
    loc: jax.Array

    def cdf(self, x):
        return jax.nn.sigmoid(x - self.loc)


@pytest.mark.slow
def test_a_value_that_was_closed_over_becomes_a_field():
    def closed_over(loc):
        class Hiding(Holding):
            def cdf(self, x):
                return super().cdf(x - loc[0])

        return Hiding(np.zeros(2))

    loc = np.array([0.5, 0])
    with pytest.raises(TypeError, match="Hold the value in a field of a NamedTuple"):
        jax.eval_shape(jax.grad(lambda loc: oc.log_normalizer(closed_over(loc))), loc)
    z, slope = (
        integrate.quad(lambda x, f=f: stats.logistic.pdf(x, 0.5) * f(x), -50, 50)[0]
        for f in (stats.logistic.sf, stats.logistic.pdf)
    )
    found = jax.jit(jax.grad(lambda loc: oc.log_normalizer(Holding(loc))))(loc)
    assert np.asarray(found) == pytest.approx([-slope / z, slope / z], abs=1e-5)
