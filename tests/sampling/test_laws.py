"""The samplers against laws known from theory or from plain rejection."""

import jax
import numpy as np
import pytest
from laws import CASES, DRAWS, REFERENCE, THETA, WITH_MOMENTS, exponentials

import ocnid_jax as oc

# Compilation is the cost, so CI runs the cases that share a program, and one for each hard feature.
EVERY_WAY = {name for name in CASES if name.startswith("exponential")}
EVERY_WAY |= {"two_normals", "normals_12_apart"}
FIRST_BY_CFTP = EVERY_WAY - {"normals_12_apart"}
IN_FLOAT64 = {"lomax", "lomax_heavy", "paper_mixed", "uniforms_nested", "gamma"}
BY_DIRECT = {"gumbel_ranking", "inverse_gamma", "squeezed_normal", "single", "cauchy"}


def setting(method, name, dtype):
    marks = [pytest.mark.optimised] if method == "cftp" else []
    quick = IN_FLOAT64 | (BY_DIRECT if method == "direct" else set())
    if name not in EVERY_WAY and not (dtype == np.float64 and name in quick):
        marks.append(pytest.mark.slow)
    elif name in BY_DIRECT or (method == "cftp" and name not in FIRST_BY_CFTP):
        marks.append(pytest.mark.extended)
    return pytest.param(
        method, CASES[name], dtype, id=f"{method}-{name}-{dtype.__name__}", marks=marks
    )


@pytest.mark.parametrize(
    ("method", "case", "dtype"),
    [
        setting(method, name, dtype)
        for method in ("cftp", "direct")
        for dtype in (np.float64, np.float32)
        for name, case in CASES.items()
        if case.float32 or dtype == np.float64
    ],
)
def test_law(key, method, case, dtype):
    draws = oc.sample(key, case.components(dtype), DRAWS, method=method, decreasing=case.decreasing)
    assert draws.dtype == dtype
    case.verify(draws)


@pytest.mark.extended
@pytest.mark.parametrize(
    ("name", "cells"),
    [
        *((name, 6) for name in ("exponential", "exponential_against_the_order", "lomax_heavy")),
        *(("exponential", 1), ("uniforms_nested", 2), ("normals_12_apart", 24)),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in (("cauchy", 6), ("gamma", 6), ("paper_mixed", 4))
        ),
    ],
)
def test_a_coarse_grid_costs_only_time(key, name, cells):
    CASES[name].verify(
        oc.sample(key, CASES[name].components(), DRAWS, method="direct", cells=cells)
    )


@pytest.mark.extended
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("rates", [np.ones(100), np.arange(1.0, 101)], ids=["identical", "against"])
def test_a_hundred_components(key, rates, dtype):
    case = exponentials(rates)
    case.verify(oc.sample(key, case.components(dtype), 5000, method="direct"))


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[] if name.startswith("normal") else pytest.mark.slow)
        for name in WITH_MOMENTS
    ],
)
def test_reference_moments(key, name):
    case = REFERENCE[name]
    case.verify(
        oc.sample(key, case.components(), DRAWS, method="direct", decreasing=case.decreasing)
    )


@pytest.mark.parametrize("name", ["exponential", "cauchy", "gamma", "beta", "two_normals"])
def test_the_checks_reject_sorted_independent_draws(key, name):
    draws = np.sort(CASES[name].components().sample(DRAWS, seed=key))
    with pytest.raises(AssertionError, match=r"column|coordinate|gap|pair"):
        CASES[name].verify(draws)


def test_the_checks_reject_right_marginals_with_a_wrong_joint_law():
    rng = np.random.default_rng(0)
    exact = np.cumsum(rng.exponential(1 / np.cumsum(THETA[::-1])[::-1], (DRAWS, 4)), axis=1)
    CASES["exponential"].verify(exact)
    with pytest.raises(AssertionError, match="column"):
        CASES["exponential"].verify(rng.permutation(np.sort(exact, axis=0)))


@pytest.mark.extended
@pytest.mark.parametrize("name", ["exponential", "uniforms_nested", "mixed_supports"])
def test_the_paper_schedule_has_the_law(key, name):
    CASES[name].verify(oc.cftp(key, CASES[name].components(), 5000, schedule="paper").value)


@pytest.mark.extended
@pytest.mark.parametrize("name", ["gumbel_ranking", "paper_mixed"])
def test_gibbs_sweeps_converge_to_the_law(key, name):
    case = CASES[name]
    components = case.components()
    start = [4.0, 3, 2, 1] if case.decreasing else [1.0, 2, 3]

    def move(x, key):
        return oc.gibbs_sweep(key, components, x, decreasing=case.decreasing), None

    case.verify(jax.lax.scan(move, np.tile(start, (DRAWS, 1)), jax.random.split(key, 100))[0])
