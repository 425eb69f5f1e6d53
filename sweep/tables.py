"""The route to `oc.compare`. The judge weighs each way that coordinates and numbers can line up."""

import dataclasses
import itertools
import string
from typing import Any

import numpy as np

import ocnid_jax as oc

from .judge import Estimate
from .problems import Kind, Problem
from .summaries import Check, log_weight
from .verdicts import REFUSED, WRONG, Verdict, attempt, compare, tolerance

Cell = tuple[int | float, ...]
"""From the smallest: coordinates as integers, and numbers as floats."""


def _cells(kind: Kind) -> list[Cell]:
    lineups = itertools.permutations([*range(kind.size), *kind.numbers])
    return [cell for cell in lineups if tuple(filter(_is_number, cell)) == kind.numbers]


def _is_number(entry: Any) -> bool:
    return isinstance(entry, float)


def _under(problem: Problem, **order: Any) -> Estimate:
    return log_weight(dataclasses.replace(problem, kind=problem.kind._replace(**order)))


def _weigh(problem: Problem, cell: Cell) -> Estimate:
    bounds = []
    for place, entry in enumerate(cell):
        below, above = (list(filter(_is_number, side)) for side in (cell[:place], cell[place:]))
        if not _is_number(entry):
            bounds.append((entry, max(below, default=-np.inf), min(above, default=np.inf)))
    chain = tuple(itertools.pairwise(entry for entry, *_ in bounds))
    return _under(problem, pairs=chain, equal=(), bounds=tuple(bounds))


def _equalities(kind: Kind) -> dict[str, dict[str, Any]]:
    found = {"a = b < c": {"pairs": ((0, 2),), "equal": ((0, 1),), "bounds": ()}}
    for x in kind.numbers[:1]:
        bounds = (0, -np.inf, x), (1, x, x)
        found[f"a < b = {x}"] = {"pairs": (), "equal": (), "bounds": bounds}
    return found


def _hypotheses(problem: Problem, cells: list[Cell]) -> dict[str, np.ndarray]:
    """Each with the cells that it holds. Half hold the likeliest, and may be nearly sure."""
    rng, found = problem.rng("hypotheses"), {}
    spelled = [[str(x) if _is_number(x) else string.ascii_lowercase[x] for x in c] for c in cells]
    likeliest = int(np.argmax(_weights(problem).value))
    for _ in range(rng.integers(1, 6)):
        words = spelled[likeliest if rng.random() < 0.5 else rng.integers(len(cells))]
        true = [pair for pair in itertools.combinations(words, 2) if any(map(str.isalpha, pair))]
        asked = [true[i] for i in rng.permutation(len(true))[: rng.integers(1, 4)]]
        holds = [all(c.index(low) < c.index(high) for low, high in asked) for c in spelled]
        found[" & ".join(map(" < ".join, asked))] = np.array(holds)
    return found


def _weights(problem: Problem) -> Estimate:
    if "weights" not in vars(problem):
        found = [_weigh(problem, cell) for cell in _cells(problem.kind)]
        vars(problem)["weights"] = Estimate(*np.array(found).T)
    return vars(problem)["weights"]


@np.errstate(all="ignore")
def _masses(problem: Problem, equalities: dict[str, Any], rows: list[np.ndarray]) -> Estimate:
    """[inside or outside, rows]; the equalities come first."""
    value, error = _weights(problem)

    def total(cells: np.ndarray) -> Estimate:
        log_sum = np.logaddexp.reduce(value[cells], initial=-np.inf)
        return Estimate(log_sum, np.nansum(np.exp(value[cells] - log_sum) * error[cells]))

    equal = [(_under(problem, **order), (0, 0)) for order in equalities.values()]
    return Estimate(*np.array([*equal, *((total(row), total(~row)) for row in rows)]).T)


def _route(kind: Kind) -> Check:
    free = kind._replace(pairs=(), equal=(), bounds=())
    example, cells = Problem.example(free, np.float32), _cells(kind)

    def check(problem: Problem) -> Verdict:
        hypotheses = _hypotheses(problem, cells)
        # Vague laws have no tie, and that must not hide their other rows.
        equalities = _equalities(kind) if problem.number % 2 else {}
        rows = list(hypotheses.values())
        none = ~np.any(rows, 0)
        rows += [none] * bool(none.any())
        prior = kind.components([block.astype(problem.dtype) for block in example.parameters])
        text, names = "; ".join([*equalities, *hypotheses]), string.ascii_lowercase

        def table() -> list[np.ndarray]:
            found = oc.compare(text, prior, problem.components, list(names[: kind.size]))
            return [
                found.log_prior_masses,
                found.log_posterior_masses,
                found.log_complement_factors,
            ]

        found, before, after = (
            attempt(table),
            _masses(example, equalities, rows),
            _masses(problem, equalities, rows),
        )
        if not found.ndim:
            return Verdict(REFUSED)
        if found.shape[1] != before.value.shape[1]:
            return Verdict(WRONG, f"{found.shape[1]} rows for {text}")
        inside, outside = after.value - before.value
        value = np.stack([before.value[0], after.value[0], inside - outside])
        error = np.stack([before.error[0], after.error[0], (before.error + after.error).sum(0)])
        sizes = np.maximum(1, abs(np.stack([before.value, after.value])))
        allowed = tolerance(problem.dtype) * np.stack([*sizes[:, 0], sizes.sum((0, 1))])
        word, detail = compare(found, Estimate(value, error), allowed)
        return Verdict(word, f"{detail} of {text}")

    return check


ROUTES = {"compare": _route}
