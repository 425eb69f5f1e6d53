"""Sorted runs, on cells so coarse that most neighbours share one."""

import math
from types import SimpleNamespace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from laws import DRAWS, assert_small_gaps, exponential_gaps, rejection, sorted_sample
from scipy import stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc
from ocnid_jax._backend.programs import compiling_after
from ocnid_jax._components.families.family import STAND_INS
from ocnid_jax._components.families.normal import Normal
from ocnid_jax._components.families.wrappers import Affine, Truncated
from ocnid_jax._problem.reading import read_problem
from ocnid_jax._sampling import streams
from ocnid_jax._sampling.direct import table
from ocnid_jax._sampling.direct.cells import Cells
from ocnid_jax._sampling.direct.proposals import from_table
from ocnid_jax._sampling.direct.table import LONGEST_RUN, tabulate

RATES = np.linspace(1.4, 0.6, 10)


@jax.jit
def propose(chain, edges):
    keys = streams.fold(jnp.zeros((2, 1), jnp.uint32), jnp.arange(40 * DRAWS))
    cells = Cells(chain.repeat(edges), chain.repeat(jnp.arange(len(edges) - 1, dtype=jnp.int32)))
    return from_table(chain, tabulate(chain, cells), keys)


def draws_on(components, inner_edges):
    chain = read_problem(components, False).unbatched()
    x, rejected, fault = jax.device_get(propose(chain, np.array([-np.inf, *inner_edges, np.inf])))
    assert (~rejected).sum() > DRAWS / 2
    return x.T[~rejected][:DRAWS], fault[~rejected][:DRAWS]


@pytest.mark.extended
@pytest.mark.optimised
@pytest.mark.parametrize(
    ("components", "edges", "check"),
    [
        (tfd.Exponential(RATES), [0, 1e-3, 0.5, 1, 1.5, 2.5], exponential_gaps(RATES)),
        (
            tfd.Cauchy(np.zeros(10), 1),
            [-30, -10, -5, -3, -1.6, -0.8, 0.9, 1.6, 3, 5, 10, 30],
            sorted_sample(stats.cauchy()),
        ),
        (
            tfd.Beta(np.full(7, 0.5), 0.5),
            [0, 0.02, 0.15, 0.85, 0.98, 1],
            sorted_sample(stats.beta(0.5, 0.5)),
        ),
        (
            # The narrow ones have no useful bound, so they break the runs of the others.
            tfd.Normal(np.array([-1, 0, 0.1, 0.2, 0, 1]), np.array([2, 2, 0.2, 2, 3, 2])),
            [-6, -3, -1.5, 1.5, 3, 6],
            rejection(*map(stats.norm, [-1, 0, 0.1, 0.2, 0, 1], [2, 2, 0.2, 2, 3, 2])),
        ),
    ],
    ids=["sloping", "mode_within_a_cell", "poles_and_two_modes", "broken_runs"],
)
def test_long_runs_in_one_cell(components, edges, check):
    x, fault = draws_on(components, edges)
    cell = np.searchsorted(edges, x)
    assert np.mean((cell[:, LONGEST_RUN:] == cell[:, :-LONGEST_RUN]).any(1)) > 0.05
    assert not fault.any()
    check(x)


def gaps_on_a_coarse_table(key, dtype=np.float64):
    """Those of ordered exponentials, each times its rate."""
    rates = RATES[::3].astype(dtype)
    x = oc.sample(key, tfd.Exponential(rates), 4 * DRAWS, method="direct", cells=24)
    return np.diff(np.asarray(x, float)) * np.cumsum(rates[:0:-1])[::-1]


@pytest.mark.optimised
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_runs_leave_as_many_small_gaps_as_there_should_be(key, dtype):
    assert_small_gaps(gaps_on_a_coarse_table(key, dtype))


@pytest.mark.parametrize(
    "log", [lambda k: math.log(k) - 0.3, lambda k: math.log(2)], ids=["all_runs", "long_runs"]
)
def test_a_wrong_weight_of_runs_shows_in_the_small_gaps(key, monkeypatch, log):
    monkeypatch.setattr(table, "math", SimpleNamespace(log=log))
    with compiling_after(math.inf):  # A compiled program would miss the patch, or outlive it.
        gaps = gaps_on_a_coarse_table(key)
    with pytest.raises(AssertionError, match="gaps"):
        assert_small_gaps(gaps)


class LowBound(Normal):
    def log_bound(self, edges):
        return super().log_bound(edges) - 0.2


@pytest.mark.extended
@pytest.mark.optimised
def test_a_bound_that_is_too_low_is_caught(key):
    components = LowBound(np.zeros(10), np.ones(10))
    with pytest.raises(RuntimeError, match=r"component \d .* exceeds the bound"):
        oc.sample(key, components, 1000)
    x, fault = draws_on(components, [-2, -1.2, -0.5, 0.5, 1.2, 2])
    assert fault.any()
    with pytest.raises(AssertionError, match=r"column|coordinate|gap|pair"):
        sorted_sample(stats.norm())(x)


@pytest.mark.parametrize(
    "family", sorted(set(STAND_INS.values()), key=str), ids=lambda f: f.__name__
)
def test_every_bound_holds_and_is_reached(family):
    rng = np.random.default_rng(0)
    values = {name: rng.uniform(0.3, 3, 40) for name in family.__dataclass_fields__}
    if "high" in values:
        values["high"] += values["low"]
    if family.__name__ == "GeneralizedPareto":
        values["concentration"] -= 2

    @jax.jit
    @jax.vmap
    def compare(component, edges):
        points = jnp.linspace(edges[:-1], edges[1:], 2001)
        return component.log_bound(edges), component.log_pdf(points).max(0)

    laws = [family(**values)]
    if family is Normal:
        ones = np.ones(40)
        laws.append(Truncated(Affine(laws[0], 3 * ones, -ones / 2), ones / 2, 4 * ones))
    for law in laws:
        bound, highest = compare(law, np.sort(rng.beta(0.6, 2, (40, 12)) * 7))
        bounded = np.isfinite(bound)
        assert bounded.sum() > 20
        assert np.all((bound - highest)[bounded] > -1e-12)
        assert np.all((bound - highest)[bounded] < 2e-3)


class Bumps(NamedTuple):
    gap: jax.Array

    def cdf(self, x):
        return (jax.nn.sigmoid(x - self.gap) + jax.nn.sigmoid(x + self.gap)) / 2


@pytest.mark.slow
def test_a_crowd_of_a_users_components_with_two_modes(key):
    draws = np.asarray(oc.sample(key, Bumps(np.full(30, 5.0)), 5000, method="direct"))
    sorted_sample(stats.uniform())(np.asarray(Bumps(5.0).cdf(draws)))
