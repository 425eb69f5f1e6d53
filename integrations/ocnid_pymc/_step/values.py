"""Proposals from values of the logp, for blocks on which its gradient is no guide.

A change point's term is read with those before it at their lowest and those after it at their
highest, since the logp is a sum of such terms only inside the order. Where that leaves the model's
support, or all its digits, the others stay where they are instead, and the way back is weighed too.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from ocnid_jax._integration import chain_of

from . import stairs
from .cells import Cells, Table, laid_over
from .conditional import Conditional
from .proposal import Memory, Proposal
from .reading import Block, Reading
from .segments import Segments

_EVEN_CELLS, _MOST_ATOMS, _MOST_SPLITS = 256, 2**14, 2048
_TRIES = 32
_MOST_VALUES = 2**26
"""The budget for reading every atom once. An atom costs at least as much as 16 terms do."""
_STEEPEST = 3.0
_LARGEST_TERM = 1e9
"""A sum that holds one has too few digits left for the rest."""
_REVIEW_EVERY = 50
BY_STAIRS, IN_FULL, WITH_SWEEPS = range(3)
"""A chain's caution. It only ever rises, so the chain stays valid."""

Move = Callable[[Conditional, Memory, np.random.Generator, bool], Proposal]


def _stay(now: Conditional) -> Proposal:
    """One that is sure to be rejected."""
    return Proposal(now.x, np.inf, 0, False)


def _first_cells(now: Conditional) -> Cells:
    (low, high), x, is_discrete = now.reach(), now.x, now.target.is_discrete
    # An end that is infinite, or very far, says nothing of where the mass is.
    size = max(np.ptp(x), abs(x).max() ** 0.5 if is_discrete else 0) or 1.0
    near = np.clip([low.min(), high.max()], x.min() - 20 * size, x.max() + 20 * size)
    if np.isfinite(span := high.max() - low.min()) and (not is_discrete or span < _MOST_ATOMS):
        near = np.array([low.min(), high.max()])
    cells = laid_over(near[0], near[1], _MOST_ATOMS if is_discrete else _EVEN_CELLS, is_discrete)
    return cells._replace(edges=np.union1d(cells.edges, now.target.knots))


def _hidden_atoms(block: Block, now: Conditional, cells: Cells) -> np.ndarray:
    """Edges around the likeliest atoms that the middles of their wide cells understate."""
    low, high = now.reach()
    span = high.max() - low.min() + 1
    cost = span * len(now.x) * max(block.children.width, 16)
    if not (cells.is_discrete and span > _MOST_ATOMS and cost <= _MOST_VALUES):
        return np.zeros(0)
    atoms = Cells(low.min() - 0.5 + np.arange(span + 1), True)
    reading = Reading(block, now, atoms)
    heights = reading.own + reading.in_full(reading.spread())
    at_middles = heights[:, atoms.find(cells.middles[cells.find(atoms.middles)])]
    hidden = np.where(heights > at_middles + 1, heights, -np.inf)
    best = np.argsort(-hidden)[:, : _MOST_SPLITS // len(hidden)]
    found = atoms.middles[best[np.take_along_axis(hidden, best, 1) > -np.inf]]
    return np.append(found - 0.5, found + 0.5)


def _overstated(own: np.ndarray, terms: np.ndarray, cells: Cells) -> np.ndarray:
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
    def __init__(self, trials: list[Conditional]) -> None:
        first, target = trials[0], trials[0].target
        self._block = block = Block(first)
        self._steps: Any = block.steps
        if self._steps is None:
            raise ValueError(f"The order of {target.name} has too many down-sets for a table.")
        self._cells = _first_cells(first)
        self._unit = np.median(self._cells.widths[self._cells.find(first.x)])
        readings = (Reading(self._block, now, self._cells.cut(now.low, now.high)) for now in trials)
        self._jumps = stairs.agreed([reading.jumps() for reading in readings])
        edges = np.union1d(self._cells.edges, self._jumps[np.isfinite(self._jumps)])
        hidden = _hidden_atoms(block, first, self._cells._replace(edges=edges))
        self._cells = self._cells._replace(edges=np.union1d(edges, hidden))
        self.searches = bool(block.children.width) and not (target.is_alone or len(target.knots))
        self._has_stairs = not np.isinf(self._jumps).any()
        self.segments = Segments.find(block, trials[-1], self._cells, self._jumps)

    def _cells_at(self, now: Conditional, memory: Memory) -> Cells:
        edges = np.append(self._cells.edges, memory.splits)
        return self._cells._replace(edges=edges).cut(now.low, now.high)

    def _masses(self, reading: Reading, memory: Memory) -> np.ndarray | None:
        """Those that do not depend on the block's own value, if they can be read."""
        before, after = ends = reading.at_ends()
        if not np.all(abs(ends) < _LARGEST_TERM):
            return None
        cells, own = reading.cells, reading.own
        if self._has_stairs and memory.caution == BY_STAIRS:
            each = zip(self._jumps, before, after, strict=True)
            rows = [stairs.climbed(*site, reading.middles) for site in each]
            if not any(row is None for row in rows):
                return _overstated(own, np.zeros_like(own), cells) + np.array(rows)
        terms = reading.in_full(reading.spread())
        return _overstated(own, terms, cells) if np.isfinite(terms).all() else None

    def __call__(
        self, now: Conditional, memory: Memory, rng: np.random.Generator, tuning: bool
    ) -> Proposal:
        cells, x = self._cells_at(now, memory), self._block.to_sites(now.x)
        reading = Reading(self._block, now, cells)

        def around(base: np.ndarray) -> Table:
            terms = reading.in_full(np.tile(base, (len(x), 1)))
            return Table(self._steps, _overstated(reading.own, terms, cells))

        def log_density(table: Table, at: np.ndarray) -> float:
            return table.log_probability(own := cells.find(at)) - np.log(cells.widths[own]).sum()

        # The table cannot give two values in one wide cell, so there would be no way back.
        if cells.is_discrete and not self._block.order.holds(cells.find(x)):
            return _stay(now)
        masses = self._masses(reading, memory)
        table = around(x) if masses is None else Table(self._steps, masses)
        # Trying again changes the density by a factor, which cancels only if both ways share it.
        for _ in range(1 if masses is None else _TRIES):
            if (numbers := table.draw(rng)) is None:
                break
            if self._block.order.holds(new := cells.point_in(numbers, rng)):
                ratio = log_density(table, new) - log_density(
                    around(new) if masses is None else table, x
                )
                are_atoms = np.all(cells.widths[[numbers, cells.find(x)]] == 1)
                is_exact = cells.is_discrete and are_atoms and np.isfinite(ratio)
                return Proposal(new[self._block.site_of], ratio, 0, bool(is_exact))
        return _stay(now)

    def scattered(self, now: Conditional, rng: np.random.Generator) -> np.ndarray:
        """With one coordinate drawn afresh from the block's own law, if the order allows that."""
        cells, x = self._cells.cut(now.low, now.high), self._block.to_sites(now.x)
        if (numbers := Table(self._steps, Reading(self._block, now, cells).own).draw(rng)) is None:
            return now.x
        fresh = cells.point_in(numbers, rng)
        mixed = np.sort(np.append(np.delete(x, rng.integers(len(x))), rng.choice(fresh)))
        allowed = [own for own in (mixed, fresh) if self._block.order.holds(own)]
        return allowed[0][self._block.site_of] if allowed else now.x

    def learn(
        self, now: Conditional, proposal: Proposal, acceptance: float, memory: Memory, tuning: bool
    ) -> None:
        """Split the cells of a poor move while tuning, and take more care if moves stay poor."""
        if tuning and acceptance < 0.5 and len(memory.splits) < _MOST_SPLITS:
            cells = self._cells_at(now, memory)
            memory.splits = np.union1d(
                memory.splits, cells.split(np.append(now.x, proposal.x))
            ).tolist()
        memory.lately.append(acceptance)
        is_poor = len(memory.lately) == _REVIEW_EVERY and np.mean(memory.lately) < 0.5
        memory.lately = memory.lately if len(memory.lately) < _REVIEW_EVERY else []
        if is_poor or memory.has_mismatched:
            memory.caution = IN_FULL if self._has_stairs and not memory.caution else WITH_SWEEPS
            memory.has_mismatched = False

    def sweep(self, now: Conditional, memory: Memory, rng: np.random.Generator) -> list[Move]:
        """Moves of one coordinate each, for what the block's move does poorly or cannot do.

        Two atoms of one wide cell are never drawn together, so now and then all chains need them.
        """
        is_due = self._cells.is_discrete and rng.random() < 0.1
        is_due = is_due and self._cells_at(now, memory).widths.max() > 1
        is_due = is_due or memory.caution == WITH_SWEEPS
        moves = itertools.product(
            (self._move_one, self._nudge_one), self._block.turns[0] if is_due else ()
        )
        return list(itertools.starmap(functools.partial, moves))

    def _state_and_ends(self, now: Conditional, site: int) -> tuple[np.ndarray, float, float]:
        """A copy of the state, by sites, and the ends of one site's support."""
        low, high = self._block.to_sites(np.stack([now.low, now.high]))[:, site]
        return self._block.to_sites(now.x), low, high

    def _nudge_one(
        self, site: int, now: Conditional, memory: Memory, rng: np.random.Generator, tuning: bool
    ) -> Proposal:
        """A random walk on many scales, which does not depend on the cells being fine enough."""
        x, low, high = self._state_and_ends(now, site)
        if self._cells.is_discrete:
            x[site] += rng.choice([-1, 1]) * np.floor(rng.random() ** -1.5)
        else:
            x[site] += rng.choice([-1, 1]) * self._unit * 10 ** rng.uniform(-4, 1)
        is_allowed = low <= x[site] <= high and abs(x[site]) < 2**62 and self._block.order.holds(x)
        return Proposal(x[self._block.site_of], 0.0, 0, False) if is_allowed else _stay(now)

    def _move_one(
        self, site: int, now: Conditional, memory: Memory, rng: np.random.Generator, tuning: bool
    ) -> Proposal:
        x, low, high = self._state_and_ends(now, site)
        low = max((low, *(x[i] + gap for i, gap in self._block.neighbours[0][site])))
        high = min((high, *(x[i] - gap for i, gap in self._block.neighbours[1][site])))
        cells = self._cells_at(now, memory).cut(np.array([low]), np.array([high]))
        reading = Reading(self._block, now, cells)
        terms = self._block.children.total(reading.moved(x, site, cells.middles), now.point)
        table = Table(
            chain_of(1, False).discrete_steps, _overstated(reading.own[[site]], terms[None], cells)
        )  # type: ignore[arg-type]
        if (number := table.draw(rng)) is None:
            return _stay(now)
        new = x.copy()
        [new[site]] = cells.point_in(number, rng)
        heights = table.log_mass[0] - np.log(cells.widths)
        ratio = heights[cells.find(new[site])] - heights[cells.find(x[site])]
        is_allowed = self._block.order.holds(new)
        return Proposal(new[self._block.site_of], ratio, 0, False) if is_allowed else _stay(now)
