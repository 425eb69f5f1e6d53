"""The samplers against laws known from theory or from plain rejection."""

import jax
import numpy as np
import pytest
from laws import CASES, DRAWS, THETA

import ocnid_jax as oc

SAMPLERS = {"cftp": lambda *args, **options: oc.cftp(*args, **options).value}
SETTINGS = [
    pytest.param(case, dtype, id=f"{name}-{dtype.__name__}")
    for dtype in (np.float64, np.float32)
    for name, case in CASES.items()
    if case.float32 or dtype == np.float64
]


@pytest.mark.parametrize(("case", "dtype"), SETTINGS)
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_law(key, sampler, case, dtype):
    draws = SAMPLERS[sampler](key, case.components(dtype), DRAWS, decreasing=case.decreasing)
    assert draws.dtype == dtype
    case.verify(draws)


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


@pytest.mark.parametrize("name", ["exponential", "uniforms_nested", "mixed_supports"])
def test_the_paper_schedule_has_the_law(key, name):
    CASES[name].verify(oc.cftp(key, CASES[name].components(), 5000, schedule="paper").value)


@pytest.mark.parametrize("name", ["gumbel_ranking", "paper_mixed"])
def test_gibbs_sweeps_converge_to_the_law(key, name):
    case = CASES[name]
    components = case.components()
    start = [4.0, 3, 2, 1] if case.decreasing else [1.0, 2, 3]

    def move(x, key):
        return oc.gibbs_sweep(key, components, x, decreasing=case.decreasing), None

    case.verify(jax.lax.scan(move, np.tile(start, (DRAWS, 1)), jax.random.split(key, 100))[0])
