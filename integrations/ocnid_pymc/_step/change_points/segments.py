"""A move of change points together with the parameters of their segments.

Weak changes and their parameters hold each other in place, so that drawing them in turn is slow.
The proposal is exact if the logp is a sum over segments. It is read from the pools alone, never
from the current choice among them, so a Metropolis step corrects it for any other logp.

A chain of m change points makes m + 1 segments. An *observation* is an element of the logp that
jumps at one *position* as a change point passes. A *boundary* is the place where a segment starts
or ends: boundary 0 lies before the series, boundary c + 1 in cell c, and the last after the series.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pymc.blocking import DictToArrayBijection, RaveledVars
from pymc.pytensorf import join_nonshared_inputs
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor import TensorVariable

from ..children import Terms
from ..compiled import Point
from ..conditional import Conditional
from . import pools
from .cell_terms import CellTerms
from .cells import Partition
from .jumps import common_jumps, differ
from .memory import ChangePointMemory

_MOST_PARAMETERS = 4
"""The most that one segment may have. With more, a pool would rarely hold a good value."""
_VALUES_FOR_EACH_STEP, _MOST_VALUES = 2**15, 2**23
"""A move that reads more values than the first is made less often; than the second, never."""
_REFIT_EVERY, _MOST_REMEMBERED = 10, 1000
_LOWEST_TERM = -1e6
"""Stands for any that is lower, so that differences of running sums keep their digits."""
_NONE = -1


class _SumOverSegments(NamedTuple):
    """The logp as a sum of one term for each segment, in the arrays that `pools.draw` takes."""

    end_masses: np.ndarray
    """[segments, boundaries]: the log prior mass of ending there."""
    gaps: np.ndarray
    """[segments]: the least number of boundaries from a segment's start to its end."""
    constants: np.ndarray
    """[segments, pool]: the part that does not depend on the boundaries, such as a prior."""
    running_sums: np.ndarray
    """[segments, pool, boundaries]: the logp of all the observations before a boundary."""

    def log_density(self, cells: Partition, x: np.ndarray, choices: np.ndarray) -> float:
        """Its value at the change points x, with this choice from each segment's pool."""
        numbers, segments = cells.find(x), np.arange(len(choices))
        starts = np.append(0, numbers + 1)
        ends = np.append(numbers + 1, self.end_masses.shape[1] - 1)
        sums = self.running_sums[segments, choices]
        inside = sums[segments, ends] - sums[segments, starts]
        logs = self.constants[segments, choices] + inside + self.end_masses[segments, ends]
        log_mass = np.where(ends - starts < self.gaps, -np.inf, logs).sum()
        return log_mass - np.log(cells.widths[numbers]).sum()


def _raveled(variables: Sequence[TensorVariable], point: Point) -> RaveledVars:
    """The variables' values as one vector of float64."""
    raveled = DictToArrayBijection.map({each.name: point[each.name] for each in variables})
    return raveled._replace(data=raveled.data.astype(float))


def _terms_in(variables: Sequence[TensorVariable], now: Conditional) -> Terms:
    """The terms of x's children and then the variables' priors, in the raveled variables.

    Their point must hold x itself, untransformed, under the name of its value variable.
    """
    graphs, name = now.target.graphs, now.target.value.name
    x = graphs.x.type(name)
    priors = [term for term in graphs.unrelated if set(graph_inputs([term])) & set(variables)]
    outputs, flat = join_nonshared_inputs(
        now.point, [*graphs.terms, *priors], variables, shared_inputs={graphs.x: x}
    )
    terms = Terms([x, *graphs.value_vars], flat, outputs)
    terms.prepare(_raveled(variables, now.point).data, now.point | {name: now.whole})
    return terms


def _widest_cells(on_cells: CellTerms) -> np.ndarray:
    """The change points' cells [segments, m] that make each segment in turn as long as can be."""
    m = len(on_cells.own)
    # Those before the segment go to their lowest cells, and those after it to their highest.
    is_before_segment = np.arange(m) < np.arange(m + 1)[:, None]
    return np.where(is_before_segment, *on_cells.extremes)


def _owners(variable: TensorVariable, on_cells: CellTerms, positions: np.ndarray) -> np.ndarray:
    """For each element of the variable, the one segment whose observations it affects, or -1."""
    children, point = on_cells.target.children, on_cells.now.point
    # Row s of each array below is for the change points that make segment s its longest.
    lowest, highest = on_cells.middles[on_cells.extremes]
    starts, ends = np.append(-np.inf, lowest), np.append(highest, np.inf)
    is_inside = (starts[:, None] < positions) & (positions < ends[:, None])
    x = on_cells.embed(on_cells.middles[_widest_cells(on_cells)])
    before, raveled, owners = children.terms(x, point), _raveled([variable], point), []
    for nudge in np.diag(0.1 + 0.01 * abs(raveled.data)):
        nudged = DictToArrayBijection.rmap(raveled._replace(data=raveled.data + nudge), point)
        affected = np.flatnonzero((differ(before, children.terms(x, nudged)) & is_inside).any(1))
        owners.append(affected[0] if len(affected) == 1 else _NONE)
    return np.array(owners, int)


def _values_read(on_cells: CellTerms, terms: int) -> int:
    """The cost of one move, for a logp of this many elements."""
    return (len(on_cells.own) + 1) * pools.SIZE * max(terms, len(on_cells.middles))


class Segments:
    """The segments of one series, their parameters, and the move of both."""

    def __init__(
        self,
        on_cells: CellTerms,
        cells: Partition,
        positions: np.ndarray,
        owners: dict[TensorVariable, np.ndarray],
    ) -> None:
        now, self._cells, self._target = on_cells.now, cells, on_cells.target
        self._variables, segments = list(owners), range(len(now.x) + 1)
        # The observations from first to last, as indices into the logp's elements.
        self._observations = np.argsort(positions)[: np.isfinite(positions).sum()]
        self._positions = positions[self._observations]
        # Segment s lies between sites s - 1 and s. The two outer segments may be empty.
        gaps = {(low, high): gap for low, high, gap in now.target.cell_poset.relations}
        self._gaps = np.array([gaps.get((s - 1, s), 0) for s in segments])
        # Row s has the indices of segment s's parameters in the raveled variables, then padding.
        owner = np.concatenate(list(owners.values()))
        rows = [np.flatnonzero(owner == s) for s in segments]
        width = max(map(len, rows))
        padded = [np.pad(row, (0, width - len(row)), constant_values=_NONE) for row in rows]
        self._indices = np.array(padded)
        self._is_used = self._indices != _NONE
        self._terms = _terms_in(self._variables, now)
        self._chance = _VALUES_FOR_EACH_STEP / _values_read(on_cells, self._terms.width)

    @classmethod
    def find(cls, now: Conditional, cells: Partition, jumps: np.ndarray) -> "Segments | None":
        """The segments, or None unless the block splits one series that has such parameters."""
        m, graphs, positions = len(now.x), now.target.graphs, common_jumps(list(jumps))
        is_chain = now.target.is_above.sum() == m * (m - 1) // 2
        # A few terms that change in other ways, such as a prior on lengths, are left to Metropolis.
        if now.row or not is_chain or np.isfinite(positions).sum() <= np.isinf(positions).sum():
            return None
        on_cells = CellTerms(now, cells.cut(now.low, now.high))
        if _values_read(on_cells, now.target.children.width) > _MOST_VALUES:
            return None
        free = set(graph_inputs(graphs.terms)) - graphs.parents
        owners = {
            each: _owners(each, on_cells, positions)
            for each in graphs.value_vars
            if each in free and each.dtype.startswith("float")
            if now.point[each.name].size <= _MOST_PARAMETERS * (m + 1)
        }
        for s in range(m + 1):
            if sum(np.sum(own == s) for own in owners.values()) > _MOST_PARAMETERS:
                owners = {each: np.where(own == s, _NONE, own) for each, own in owners.items()}
        owners = {each: own for each, own in owners.items() if np.any(own != _NONE)}
        return cls(on_cells, cells, positions, owners) if owners else None

    @np.errstate(all="ignore")
    def move(
        self, point: Point, memory: ChangePointMemory, rng: np.random.Generator, tuning: bool
    ) -> Point:
        """The point after one Metropolis step of the change points and their parameters."""
        raveled, target = _raveled(self._variables, point), self._target
        current = raveled.data[self._indices]
        if tuning:
            self._learn(current, memory)
        if memory.segment_fit is None or rng.random() > self._chance:
            return point
        values, log_pool, old_choices = pools.fill(current, self._is_used, memory.segment_fit, rng)
        now = Conditional(target, point, ())
        cells = self._cells.cut(now.low, now.high)
        model = self._read(CellTerms(now, cells), raveled.data, values)
        if (
            drawn := pools.draw(*model._replace(constants=model.constants - log_pool), rng)
        ) is None:
            return point
        ends, choices = drawn
        # Each segment but the last ends at a change point.
        x = cells.point_in(ends[:-1] - 1, rng)
        if not target.poset.holds(x):
            return point
        flat = self._with_parameters(raveled.data, values[np.arange(len(values)), choices])
        new = DictToArrayBijection.rmap(raveled._replace(data=flat), point)
        new[target.value.name] = target.to_value(target.from_sites(x), point)
        old_x = target.to_sites(now.x)
        gain = target.whole_logp(new) - target.whole_logp(point)
        gain -= model.log_density(cells, x, choices) - model.log_density(cells, old_x, old_choices)
        is_finite = np.isfinite(gain) and np.isfinite(new[target.value.name]).all()
        return new if is_finite and gain > -rng.exponential() else point

    def _learn(self, current: np.ndarray, memory: ChangePointMemory) -> None:
        """Refit the pools' density, now and then, to the later half of tuning so far."""
        memory.segment_values.append(current)
        if (count := len(memory.segment_values)) % _REFIT_EVERY == 0:
            seen = np.array(memory.segment_values[count // 2 :])
            fit = np.stack([seen.mean(0), np.where(self._is_used, seen.std(0), 1)])
            # A parameter that no other step moves gives no scale, and must not move here either.
            memory.segment_fit = fit if np.ptp(seen, 0)[self._is_used].all() else None
            del memory.segment_values[:-_MOST_REMEMBERED]

    def _with_parameters(self, flat: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """A copy of the raveled variables, with these parameters [segments, width] in it."""
        flat = flat.copy()
        flat[self._indices[self._is_used]] = parameters[self._is_used]
        return flat

    def _read(self, on_cells: CellTerms, flat: np.ndarray, values: np.ndarray) -> _SumOverSegments:
        """The logp for the pools' `values` [segments, pool, width], one segment at a time.

        Each segment is read at its longest, with the others at the first values of their pools.
        """
        point, name = on_cells.now.point, self._target.value.name
        boundaries = np.pad(on_cells.middles, 1, constant_values=(-np.inf, np.inf))
        observations_before = np.searchsorted(self._positions, boundaries)
        end_masses = np.full((len(values), len(boundaries)), -np.inf)
        end_masses[:-1, 1:-1] = on_cells.own
        end_masses[-1, -1] = 0  # The last segment ends after the series.
        lowest, highest = on_cells.extremes + 1
        first_start, last_end = np.append(0, lowest), np.append(highest, len(boundaries) - 1)
        reference = np.tile(self._with_parameters(flat, values[:, 0]), (pools.SIZE, 1))
        constants, running_sums = [], []
        cumulative = np.zeros((pools.SIZE, len(self._observations) + 1))
        for s, x in enumerate(on_cells.embed(on_cells.middles[_widest_cells(on_cells)])):
            pool, is_used = reference.copy(), self._is_used[s]
            pool[:, self._indices[s, is_used]] = values[s][:, is_used]
            terms = np.fmax(self._terms.terms(pool, point | {name: x}), _LOWEST_TERM)
            terms[:, self._observations].cumsum(1, out=cumulative[:, 1:])
            sums = cumulative[:, observations_before]
            running_sums.append(sums)
            constants.append(terms.sum(1) - (sums[:, last_end[s]] - sums[:, first_start[s]]))
        return _SumOverSegments(end_masses, self._gaps, np.array(constants), np.array(running_sums))
