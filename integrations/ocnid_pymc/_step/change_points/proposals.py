"""Proposals from values of the logp, for blocks on which its gradient is no guide.

A change point's term is read with those before it at their lowest and those after it at their
highest, since the logp is a sum of such terms only inside the order. Where that leaves the model's
support, or all its digits, the others stay where they are instead, and the reverse move has a
table of its own.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from ocnid_jax._integration import CellSampler, Poset

from ..conditional import Conditional
from ..proposal import Proposal
from .cell_terms import CellTerms
from .cells import Partition, covering
from .jumps import common_jumps, step_function
from .memory import BY_JUMPS, IN_FULL, WITH_SWEEPS, ChangePointMemory
from .segments import Segments

_EVEN_CELLS, _MOST_ATOMS, _MOST_SPLITS = 256, 2**14, 2048
_TRIES = 32
_MOST_VALUES = 2**26
"""The budget for reading every atom once. An atom costs at least as much as 16 terms do."""
_STEEPEST = 3.0
_LARGEST_TERM = 1e9
"""A sum that holds a larger term has too few digits left for the rest."""
_REVIEW_EVERY = 50
_ONE_SITE = Poset.of_pairs(1, ())

Move = Callable[[Conditional, ChangePointMemory, Generator, bool], Proposal]


def _rejected(now: Conditional) -> Proposal:
    """A proposal that is sure to be rejected."""
    return Proposal(now.x, np.inf, 0, False)


def _first_cells(now: Conditional) -> Partition:
    (low, high), x, is_discrete = now.ranges(), now.x, now.target.is_discrete
    # An end that is infinite, or very far, says nothing of where the mass is.
    size = max(np.ptp(x), abs(x).max() ** 0.5 if is_discrete else 0) or 1.0
    near = np.clip([low.min(), high.max()], x.min() - 20 * size, x.max() + 20 * size)
    if np.isfinite(span := high.max() - low.min()) and (not is_discrete or span < _MOST_ATOMS):
        near = np.array([low.min(), high.max()])
    cells = covering(near[0], near[1], _MOST_ATOMS if is_discrete else _EVEN_CELLS, is_discrete)
    return cells._replace(edges=np.union1d(cells.edges, now.target.knots))


def _hidden_atoms(now: Conditional, cells: Partition) -> np.ndarray:
    """Edges around the likeliest atoms that the middles of their wide cells understate."""
    low, high = now.ranges()
    span = high.max() - low.min() + 1
    cost = span * len(now.x) * max(now.target.children.width, 16)
    if not (cells.is_discrete and span > _MOST_ATOMS and cost <= _MOST_VALUES):
        return np.zeros(0)
    atoms = Partition(low.min() - 0.5 + np.arange(span + 1), True)
    on_cells = CellTerms(now, atoms)
    heights = on_cells.own + on_cells.in_full(on_cells.widest_bases())
    at_middles = heights[:, atoms.find(cells.middles[cells.find(atoms.middles)])]
    hidden = np.where(heights > at_middles + 1, heights, -np.inf)
    best = np.argsort(-hidden)[:, : _MOST_SPLITS // len(hidden)]
    found = atoms.middles[best[np.take_along_axis(hidden, best, 1) > -np.inf]]
    return np.append(found - 0.5, found + 0.5)


def _overstated(own: np.ndarray, terms: np.ndarray, cells: Partition) -> np.ndarray:
    """Log masses in which no cell but an atom is far less dense than its neighbours.

    One whose middle is very low, or is ruled out, may have a part that is not. Overstated, it is
    proposed, and tuning then splits it. Understated, it would be left out with no sign.
    """
    log_widths = np.log(cells.widths)
    heights = own - log_widths + np.where(terms < np.inf, terms, -np.inf)
    beside = np.pad(heights, ((0, 0), (1, 1)), mode="edge")
    floor = np.maximum(beside[:, 2:], beside[:, :-2]) - _STEEPEST
    is_known = (own == -np.inf) | (cells.is_discrete & (cells.widths == 1))
    return np.where(is_known, heights, np.maximum(heights, floor)) + log_widths


class FromValues:
    """Proposals from a table of each site's mass in each cell, and what tuning does to them."""

    def __init__(self, trials: list[Conditional]) -> None:
        first, target = trials[0], trials[0].target
        target.prepare_values(first.whole, first.point)
        self._steps: Any = target.cell_poset.discrete_steps
        if self._steps is None:
            raise ValueError(f"The order of {target.name} has too many down-sets for a table.")
        self._cells = _first_cells(first)
        self._unit = np.median(self._cells.widths[self._cells.find(first.x)])
        each_trial = (CellTerms(now, self._cells.cut(now.low, now.high)) for now in trials)
        self._jumps = common_jumps([on_cells.jumps() for on_cells in each_trial])
        edges = np.union1d(self._cells.edges, self._jumps[np.isfinite(self._jumps)])
        hidden = _hidden_atoms(first, self._cells._replace(edges=edges))
        self._cells = self._cells._replace(edges=np.union1d(edges, hidden))
        self.searches = bool(target.children.width) and not (target.is_alone or len(target.knots))
        self._only_jumps = not np.isinf(self._jumps).any()
        self.segments = Segments.find(trials[-1], self._cells, self._jumps)

    def _cells_at(self, now: Conditional, memory: ChangePointMemory) -> Partition:
        edges = np.append(self._cells.edges, memory.splits)
        return self._cells._replace(edges=edges).cut(now.low, now.high)

    def _masses(self, on_cells: CellTerms, memory: ChangePointMemory) -> np.ndarray | None:
        """The log masses [sites, cells], or None if they must be read around the current value."""
        before, after = ends = on_cells.at_ends()
        if not np.all(abs(ends) < _LARGEST_TERM):
            return None
        cells, own = on_cells.cells, on_cells.own
        if self._only_jumps and memory.fallback_level == BY_JUMPS:
            each = zip(self._jumps, before, after, strict=True)
            rows = [step_function(*site, on_cells.middles) for site in each]
            if not any(row is None for row in rows):
                return _overstated(own, np.zeros_like(own), cells) + np.array(rows)
        terms = on_cells.in_full(on_cells.widest_bases())
        return _overstated(own, terms, cells) if np.isfinite(terms).all() else None

    def __call__(
        self, now: Conditional, memory: ChangePointMemory, rng: Generator, tuning: bool
    ) -> Proposal:
        cells, x = self._cells_at(now, memory), now.target.to_sites(now.x)
        on_cells = CellTerms(now, cells)

        def around(base: np.ndarray) -> CellSampler:
            terms = on_cells.in_full(np.tile(base, (len(x), 1)))
            return CellSampler(self._steps, _overstated(on_cells.own, terms, cells))

        def log_density(table: CellSampler, at: np.ndarray) -> float:
            return table.log_probability(own := cells.find(at)) - np.log(cells.widths[own]).sum()

        # The table cannot give two values in one wide cell, so there would be no way back.
        if cells.is_discrete and not now.target.poset.holds(cells.find(x)):
            return _rejected(now)
        masses = self._masses(on_cells, memory)
        table = around(x) if masses is None else CellSampler(self._steps, masses)
        # Trying again changes the density by a factor, which cancels only if both ways share it.
        for _ in range(1 if masses is None else _TRIES):
            if (numbers := table.draw(rng)) is None:
                break
            if now.target.poset.holds(new := cells.point_in(numbers, rng)):
                reverse = around(new) if masses is None else table
                ratio = log_density(table, new) - log_density(reverse, x)
                are_atoms = np.all(cells.widths[[numbers, cells.find(x)]] == 1)
                is_exact = cells.is_discrete and are_atoms and np.isfinite(ratio)
                return Proposal(now.target.from_sites(new), ratio, 0, bool(is_exact))
        return _rejected(now)

    def scattered(self, now: Conditional, rng: Generator) -> np.ndarray:
        """The block with one coordinate drawn afresh from its own law, if the order allows that."""
        cells, x = self._cells.cut(now.low, now.high), now.target.to_sites(now.x)
        if (numbers := CellSampler(self._steps, CellTerms(now, cells).own).draw(rng)) is None:
            return now.x
        fresh = cells.point_in(numbers, rng)
        mixed = np.sort(np.append(np.delete(x, rng.integers(len(x))), rng.choice(fresh)))
        allowed = [own for own in (mixed, fresh) if now.target.poset.holds(own)]
        return now.target.from_sites(allowed[0]) if allowed else now.x

    def split_cells(self, now: Conditional, proposal: Proposal, memory: ChangePointMemory) -> None:
        """Split the cells that a poor move left and entered. It is valid only during tuning."""
        if len(memory.splits) < _MOST_SPLITS:
            edges = self._cells_at(now, memory).split(np.append(now.x, proposal.x))
            memory.splits = np.union1d(memory.splits, edges).tolist()

    def review(self, acceptance: float, memory: ChangePointMemory) -> None:
        """Raise the fallback level if moves stay poor, or if one that should be exact was not."""
        memory.acceptances.append(acceptance)
        is_poor = len(memory.acceptances) == _REVIEW_EVERY and np.mean(memory.acceptances) < 0.5
        memory.acceptances = memory.acceptances if len(memory.acceptances) < _REVIEW_EVERY else []
        if is_poor or memory.has_mismatched:
            was_by_jumps = self._only_jumps and memory.fallback_level == BY_JUMPS
            memory.fallback_level = IN_FULL if was_by_jumps else WITH_SWEEPS
            memory.has_mismatched = False

    def sweep(self, now: Conditional, memory: ChangePointMemory, rng: Generator) -> list[Move]:
        """Moves of one coordinate each, for what the block's move does poorly or cannot do.

        Two atoms of one wide cell are never drawn together, so now and then all chains need them.
        """
        is_due = self._cells.is_discrete and rng.random() < 0.1
        is_due = is_due and self._cells_at(now, memory).widths.max() > 1
        is_due = is_due or memory.fallback_level == WITH_SWEEPS
        moves = (self._move_one, self._nudge_one) if is_due else ()
        return [functools.partial(move, site) for move in moves for site in range(len(now.x))]

    def _nudge_one(
        self, site: int, now: Conditional, memory: ChangePointMemory, rng: Generator, tuning: bool
    ) -> Proposal:
        """A random walk on many scales, which does not depend on the cells being fine enough."""
        x, low, high = map(now.target.to_sites, (now.x, now.low, now.high))
        if self._cells.is_discrete:
            x[site] += rng.choice([-1, 1]) * np.floor(rng.random() ** -1.5)
        else:
            x[site] += rng.choice([-1, 1]) * self._unit * 10 ** rng.uniform(-4, 1)
        is_inside = low[site] <= x[site] <= high[site] and abs(x[site]) < 2**62
        if not (is_inside and now.target.poset.holds(x)):
            return _rejected(now)
        return Proposal(now.target.from_sites(x), 0.0, 0, False)

    def _move_one(
        self, site: int, now: Conditional, memory: ChangePointMemory, rng: Generator, tuning: bool
    ) -> Proposal:
        """A draw of one site from its own table, between its neighbours."""
        target, relations = now.target, now.target.cell_poset.relations
        x, lows, highs = map(target.to_sites, (now.x, now.low, now.high))
        low = max((lows[site], *(x[i] + gap for i, j, gap in relations if j == site)))
        high = min((highs[site], *(x[j] - gap for i, j, gap in relations if i == site)))
        cells = self._cells_at(now, memory).cut(np.array([low]), np.array([high]))
        on_cells, new = CellTerms(now, cells), x.copy()
        terms = target.children.total(on_cells.moved(x, site, cells.middles), now.point)
        masses = _overstated(on_cells.own[[site]], terms[None], cells)
        if (number := CellSampler(_ONE_SITE.discrete_steps, masses).draw(rng)) is None:
            return _rejected(now)
        [new[site]] = cells.point_in(number, rng)
        heights = masses[0] - np.log(cells.widths)
        ratio = heights[cells.find(new[site])] - heights[cells.find(x[site])]
        is_ordered = target.poset.holds(new)
        return Proposal(target.from_sites(new), ratio, 0, False) if is_ordered else _rejected(now)
