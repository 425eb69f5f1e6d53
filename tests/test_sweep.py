"""The sweep's judge against closed forms, and its verdicts on answers known to be wrong."""

import itertools
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from laws import exponential_log_z
from numpy.testing import assert_allclose
from scipy import special, stats

from sweep import densities, draws, log_z, planted
from sweep.discrete import kinds as atoms
from sweep.discrete import routes as atom_routes
from sweep.discrete.judge import holds, log_total
from sweep.families import REGIMES, SOURCES, Dice
from sweep.judge import Judge, truncated
from sweep.kinds import KINDS, roll
from sweep.run import ROUTES, Task, can_take, own_routes, run
from sweep.verdicts import REFUSED, RIGHT, WRONG, attempt, verdict_of


def chain(*laws):
    return Judge(laws, list(itertools.pairwise(range(len(laws)))))


@pytest.mark.parametrize(
    ("judge", "exact"),
    [
        (chain(densities.normal(300, 1), densities.normal(0, 3)), special.log_ndtr(-300 / 10**0.5)),
        (
            chain(*(densities.gamma(1, 0, 1 / rate) for rate in (1e-6, 5, 1e6))),
            exponential_log_z([1e-6, 5, 1e6]),
        ),
        (
            chain(densities.gamma(0.001, 0, 1), densities.gamma(0.004, 0, 3)),
            stats.beta(0.001, 0.004).logcdf(3 / 4),
        ),
        (
            chain(*(densities.beta(1, b, -3, 5) for b in (0.001, 0.02, 0.003))),
            exponential_log_z([0.001, 0.02, 0.003]),
        ),
        (chain(densities.laplace(1.3, 1), densities.laplace(0, 1)), np.log(3.3 / 4) - 1.3),
        (chain(*[truncated(densities.normal(0, 1), 40, 41)] * 3), -np.log(6)),
        (Judge([densities.student(0.5, 0, 1)] * 4, [(0, 2), (1, 2), (1, 3)]), np.log(5 / 24)),
        (chain(densities.beta(1, 1, 2, 3), densities.beta(1, 1, 0, 1)), -np.inf),
    ],
)
def test_the_judge_has_the_closed_forms(judge, exact):
    found, error = judge.log_z
    assert found == pytest.approx(exact, abs=max(error, 1e-9), rel=1e-10)
    assert error < 1e-6 * max(1, abs(exact))


def test_the_judges_marginals_are_those_of_a_sorted_sample():
    judge, exact = chain(*[densities.beta(1, 1)] * 3), stats.beta([1, 2, 3], [3, 2, 1])
    x = np.array([[0.1, 0.3, 0.5], [0.6, 0.7, 0.99]])
    assert_allclose(judge.cdf(x).value, exact.cdf(x), atol=1e-7)
    assert_allclose(judge.pdf(x).value, exact.pdf(x), atol=1e-6)
    assert_allclose(judge.mean(lambda x: x).value, exact.mean(), atol=1e-8)
    squares = np.exp(judge.log_partial_moments(exact.mean(), 2).value)
    assert_allclose(squares.sum(0), exact.var(), atol=1e-8)
    assert_allclose(judge.joint_cdf(np.array([[0.2, 9, 0.5]])).value, 0.5**3 - 0.3**3, atol=1e-7)


def test_the_judges_gaps_are_those_of_exponentials():
    rates, x = np.array([3, 0.5, 2]), np.array([[0.1, 0.4, 0.401], [1e-9, 2, 3]])
    laws = [densities.gamma(1, 0, 1 / rate) for rate in rates]
    exact = np.broadcast_to(np.diff(x) * [2.5, 2], (2, 2, 2, 2))
    assert_allclose(chain(*laws).gaps(x, x), exact, rtol=0.01)
    # The last two are unrelated, and the one that comes second sets the last rate.
    x = x[:, [0, 2, 1]]
    assert_allclose(Judge(laws, [(0, 1), (0, 2)]).gaps(x, x), exact * [1, 0.25], rtol=0.01)


def test_the_judge_follows_a_heavy_tail_past_the_root_of_the_largest_float():
    df, judge = 1.03, Judge([densities.student(1.03, 0, 1)], [])
    exact = df / (df - 1) * stats.t.pdf(0, df)
    assert_allclose(np.exp(judge.log_partial_moments(np.zeros(1), 1).value), exact, rtol=1e-6)


@pytest.mark.parametrize("name", SOURCES)
def test_each_of_the_judges_densities_has_mass_one(name):
    for number, regime in itertools.product(range(3), REGIMES):
        law = SOURCES[name].law(*SOURCES[name].roll(Dice(np.random.default_rng(number), regime)))
        assert abs(Judge([law], []).log_z.value) < 1e-7


def test_every_source_and_route_is_in_the_default_sweep():
    assert {name for kind in KINDS.values() for name in kind.blocks} == set(SOURCES)
    taken = {
        route
        for kind, dtype in itertools.product(KINDS.values(), ("float64", "float32"))
        for route in getattr(kind, dtype).split()
        if can_take(route, kind, dtype)
    }
    for name in ("smooth-models", "poisson-atoms", "change-points"):
        taken |= set(own_routes(name, "float64"))
    assert taken == set(ROUTES)
    assert {name for kind in atoms.KINDS.values() for name in kind.blocks} == set(atoms.SOURCES)


@pytest.mark.parametrize("name", atoms.KINDS)
def test_the_judge_of_atoms_agrees_with_enumeration(name):
    text, m = atoms.KINDS[name].text, sum(atoms.KINDS[name].blocks.values())
    x, logs = np.arange(-1.0, 6), np.random.default_rng(0).normal(size=(m, 7))
    terms = sum(np.ix_(*logs))[np.broadcast_to(holds(text, np.ix_(*[x] * m)), (7,) * m)]
    assert log_total(text, x, logs) == pytest.approx(np.log(np.exp(terms).sum()))
    at = np.ix_(*[x] * m)
    for i, j in itertools.permutations(range(m), 2):
        near = np.exp(sum(np.ix_(*logs))) * holds(text, at) * (at[j] <= at[i] + 1)
        assert np.exp(log_total(text, x, logs, (i, j))) == pytest.approx(near.sum())


def test_wrong_laws_are_caught():
    problem = roll("normals", "float64", "ordinary", 0, 0)
    problem.parameters = [np.array([[0.3, 0, 0.2, 1], [1, 1, 2, 1]])]
    rng = np.random.default_rng(0)
    free = rng.normal(*problem.parameters[0], (600_000, 4))
    exact = free[(np.diff(free) > 0).all(1)][: draws.DRAWS]
    assert draws.judge_draws(problem, exact).word == RIGHT
    assert draws.judge_draws(problem, np.sort(free[: draws.DRAWS])).word == WRONG
    # These have the right marginals, and are in order.
    assert "corner" in draws.judge_draws(problem, np.sort(exact, axis=0)).detail
    assert draws.judge_draws(problem, np.vstack([exact, [np.nan] * 4])).word == REFUSED


@pytest.mark.parametrize("name", ["normals", "diamond"])
def test_too_few_small_gaps_are_caught(name):
    problem = roll(name, "float64", "ordinary", 0, 0)
    problem.parameters = [np.array([[-1, 0, 0.2, 1], [1, 1, 2, 1]])]
    free = np.random.default_rng(0).normal(*problem.parameters[0], (200_000, 4))
    gaps = np.min([free[:, high] - free[:, low] for low, high in problem.pairs], axis=0)
    assert draws.judge_draws(problem, free[gaps > 0][: draws.DRAWS]).word == RIGHT
    assert "gap" in draws.judge_draws(problem, free[gaps > 0.01][: draws.DRAWS]).detail


@pytest.mark.parametrize(("sign", "event"), [("<=", "a = b"), ("<", "within an atom")])
def test_too_few_ties_and_neighbouring_atoms_are_caught(sign, event):
    kind, rates = atoms.Kind({"Poisson": 2}, f"a {sign} b", ""), np.array([900.0, 930])
    problem = atoms.Problem(kind, 0, [rates[None]], ())
    free = np.random.default_rng(0).poisson(rates, (2 * draws.DRAWS, 2))
    exact = free[holds(kind.text, free.T)][: draws.DRAWS]
    assert atom_routes.judge_draws(problem, exact).word == RIGHT
    gaps = np.diff(exact)[:, 0]
    assert event in atom_routes.judge_draws(problem, exact[gaps > gaps.min()]).detail


@pytest.mark.extended
def test_the_sweep_sees_a_fault_planted_in_the_weight_of_a_run():
    fault = planted.FAULTS["chain"]
    assert planted.is_seen(fault._replace(arguments="normals --route coarse --size 0.1"))


def test_only_the_librarys_own_errors_are_refusals():
    with pytest.raises(ValueError, match="could not be broadcast"):
        attempt(lambda: np.ones(2) + np.ones(3))


@pytest.mark.extended
def test_a_wrong_value_prints_a_line_that_repeats_it(monkeypatch):
    def nearly(kind):
        return lambda problems: [
            p.judge.log_z.value * (1 + 2e-6 * (p.number == 2)) for p in problems
        ]

    monkeypatch.setitem(log_z.ROUTES, "concrete", nearly)
    tally, [line] = run(Task("normals", "float64", 0, 0.1, ["concrete"], ["wild"]))
    assert tally["normals", "float64", "wild", "concrete", RIGHT] == 3
    command = [sys.executable, *shlex.split(line, comments=True)[1:]]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[1])
    assert done.returncode == 0, done.stderr
    assert str(roll("normals", "float64", "wild", 0, 2)) in done.stderr
    assert "| `concrete` | 1 | 0 | 0 | 0 | 0 |" in done.stdout


@pytest.mark.extended
def test_poles_that_a_shift_moved_onto_coarse_floats():
    tally, lines = run(Task("shifted", "float64", 0, 0.5, ["concrete"], ["extreme"]))
    assert not lines
    assert tally["shifted", "float64", "extreme", "concrete", RIGHT] >= 3


def test_a_crash_is_a_wrong_answer():
    word, detail = verdict_of(lambda problem: problem["missing"], {})
    assert word == WRONG and "KeyError" in detail
