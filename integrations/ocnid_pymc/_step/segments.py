"""A move of change points together with the parameters of their segments.

Weak changes and their parameters hold each other in place, so that drawing them in turn is slow.
The proposal is exact if the logp is a sum over segments. It is read from the pools alone, never
from the present choice among them, so a Metropolis step corrects it for any other logp.
"""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor import TensorVariable

from . import pools, stairs
from .cells import Cells
from .children import Terms
from .compiled import Point
from .conditional import Conditional
from .proposal import Memory
from .reading import Block, Reading
from .target import Target

_MOST_PARAMETERS = 4
"""Of one segment. With more, a pool would rarely hold a good value."""
_VALUES_FOR_EACH_STEP, _MOST_VALUES = 2**15, 2**23
"""A move that reads more than the first is made that much less often."""
_REFIT_EVERY, _MOST_REMEMBERED = 10, 1000
_LOWEST_TERM = -1e6
"""Stands for any that is lower, so that differences of running sums keep their digits."""


def _flat(variables: Sequence[TensorVariable], point: Point) -> np.ndarray:
    return np.concatenate([point[each.name] for each in variables], None, dtype=float)


def _with_flat(variables: Sequence[TensorVariable], point: Point, flat: np.ndarray) -> Point:
    point, start = dict(point), 0
    for each in variables:
        old = point[each.name]
        point[each.name] = (
            flat[start : (start := start + old.size)].reshape(old.shape).astype(old.dtype)
        )
    return point


def _terms_in(variables: Sequence[TensorVariable], target: Target, point: Point) -> Terms:
    """Of their flat vector. The point gives x itself, and x's children come first."""
    graphs, flat, start = target.graphs, pt.vector("flat", dtype="float64"), 0
    x = graphs.x.type(target.value.name)
    new = {graphs.x: x}
    for each in variables:
        old = point[each.name]
        new[each] = flat[start : (start := start + old.size)].reshape(old.shape).astype(each.dtype)
    priors = [term for term in graphs.unrelated if set(graph_inputs([term])) & set(variables)]
    return Terms([x, *graphs.value_vars], flat, graph_replace([*graphs.terms, *priors], new))


def _widest(reading: Reading) -> np.ndarray:
    """For each segment, the cells of the change points that give it the most room."""
    m = len(reading.own)
    return np.where(np.tri(m + 1, m, -1, bool), *reading.extremes)


def _owners(variable: TensorVariable, reading: Reading, positions: np.ndarray) -> np.ndarray:
    """For each element of the variable, the one segment whose terms it changes, or -1."""
    children, point = reading.block.children, reading.now.point
    sites = reading.middles[_widest(reading)]
    ends = np.pad(sites, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    is_inside = (ends.diagonal()[:, None] < positions) & (positions < ends.diagonal(1)[:, None])
    many, flat, found = reading.embed(sites), _flat([variable], point), []
    before = children.terms(many, point)
    for step in np.diag(0.1 + 0.01 * abs(flat)):
        after = children.terms(many, _with_flat([variable], point, flat + step))
        changed = np.flatnonzero((stairs.differ(before, after) & is_inside).any(1))
        found.append(changed[0] if len(changed) == 1 else -1)
    return np.array(found, int)


class Segments:
    """The m + 1 stretches that a chain of m change points makes of a series."""

    def __init__(
        self,
        reading: Reading,
        cells: Cells,
        positions: np.ndarray,
        owners: dict[TensorVariable, np.ndarray],
    ) -> None:
        block, now = reading.block, reading.now
        self._block, self._cells, self._target = block, cells, now.target
        self._variables = list(owners)
        self._elements = np.argsort(positions)[: np.isfinite(positions).sum()]
        self._positions = positions[self._elements]
        gaps = {(low, high): gap for low, high, gap in block.relations}
        self._gaps = np.array([gaps.get((s - 1, s), 0) for s in range(len(now.x) + 1)])
        has = np.concatenate(list(owners.values())) == np.arange(len(now.x) + 1)[:, None]
        self._slots = np.argsort(~has, 1, kind="stable")[:, : has.sum(1).max()]
        """Where each segment's parameters are in the flat vector, if `_is_real`."""
        self._is_real = np.take_along_axis(has, self._slots, 1)
        self._terms = _terms_in(self._variables, now.target, now.point)
        self._terms.prepare(
            _flat(self._variables, now.point), now.point | {now.target.value.name: now.whole}
        )
        self._chance = _VALUES_FOR_EACH_STEP / _values_read(reading, self._terms.width)

    @classmethod
    def find(
        cls, block: Block, now: Conditional, cells: Cells, jumps: np.ndarray
    ) -> "Segments | None":
        """None unless these are change points of one series, with some segment's parameters."""
        m, graphs, positions = len(now.x), now.target.graphs, stairs.agreed(list(jumps))
        is_chain = block.is_above.sum() == m * (m - 1) // 2
        # A few terms that are no stairs, such as a prior on lengths, are left to the correction.
        if now.row or not is_chain or np.isfinite(positions).sum() <= np.isinf(positions).sum():
            return None
        reading = Reading(block, now, cells.cut(now.low, now.high))
        if _values_read(reading, block.children.width) > _MOST_VALUES:
            return None
        free = set(graph_inputs(graphs.terms)) - graphs.parents
        owners = {
            each: _owners(each, reading, positions)
            for each in graphs.value_vars
            if each in free and each.dtype.startswith("float")
            if now.point[each.name].size <= _MOST_PARAMETERS * (m + 1)
        }
        counts = np.bincount(np.concatenate([[-1], *owners.values()]) + 1, minlength=m + 2)
        owners = {
            each: np.where(counts[own + 1] > _MOST_PARAMETERS, -1, own)
            for each, own in owners.items()
        }
        owners = {each: own for each, own in owners.items() if np.any(own >= 0)}
        return cls(reading, cells, positions, owners) if owners else None

    @np.errstate(all="ignore")
    def move(self, point: Point, memory: Memory, rng: np.random.Generator, tuning: bool) -> Point:
        present = _flat(self._variables, point)[self._slots]
        if tuning:
            self._learn(present, memory)
        if memory.segment_fit is None or rng.random() > self._chance:
            return point
        values, log_pool, places = pools.fill(present, self._is_real, memory.segment_fit, rng)
        now, target = Conditional(self._target, point, ()), self._target
        reading = Reading(self._block, now, cells := self._cells.cut(now.low, now.high))
        base, sums = self._read(reading, values)
        masses = np.full(sums.shape[::2], -np.inf)
        masses[:-1, 1:-1], masses[-1, -1] = reading.own, 0
        if (drawn := pools.draw(masses, self._gaps, base - log_pool, sums, rng)) is None:
            return point
        each = np.arange(len(values))

        def log_height(x: np.ndarray, chosen: np.ndarray) -> float:
            """The table's version of the logp."""
            numbers = cells.find(x)
            ends = np.concatenate([[0], numbers + 1, [sums.shape[2] - 1]])
            within = sums[each, chosen, ends[1:]] - sums[each, chosen, ends[:-1]]
            logs = np.where(np.diff(ends) < self._gaps, -np.inf, base[each, chosen] + within)
            return (logs + masses[each, ends[1:]]).sum() - np.log(cells.widths[numbers]).sum()

        x, chosen = cells.point_in(drawn[0][:-1] - 1, rng), drawn[1]
        if not self._block.order.holds(x):
            return point
        new = _with_flat(self._variables, point, self._placed(point, values[each, chosen]))
        new[target.value.name] = target.to_value(x[self._block.site_of], point)
        gain = target.whole_logp(new) - target.whole_logp(point)
        gain -= log_height(x, chosen) - log_height(self._block.to_sites(now.x), places)
        is_finite = np.isfinite(gain) and np.isfinite(new[target.value.name]).all()
        return new if is_finite and gain > -rng.exponential() else point

    def _learn(self, present: np.ndarray, memory: Memory) -> None:
        """From the later half of tuning so far. What no other step moves, this one does not."""
        memory.segment_values.append(present)
        if (count := len(memory.segment_values)) % _REFIT_EVERY == 0:
            seen = np.array(memory.segment_values[count // 2 :])
            fit = np.stack([seen.mean(0), np.where(self._is_real, seen.std(0), 1)])
            memory.segment_fit = fit if np.ptp(seen, 0)[self._is_real].all() else None
            del memory.segment_values[:-_MOST_REMEMBERED]

    def _placed(self, point: Point, values: np.ndarray) -> np.ndarray:
        flat = _flat(self._variables, point)
        flat[self._slots[self._is_real]] = values[self._is_real]
        return flat

    def _read(self, reading: Reading, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`base` and `sums` for `pools.draw`, whose cells have one more at each end."""
        point, widest = reading.now.point, _widest(reading)
        passed = np.searchsorted(
            self._positions, np.concatenate([[-np.inf], reading.middles, [np.inf]])
        )
        first = np.tile(self._placed(point, values[:, 0]), (pools.SIZE, 1))
        base, sums = np.empty(values.shape[:2]), np.empty((*values.shape[:2], len(passed)))
        running = np.zeros((pools.SIZE, len(self._elements) + 1))
        for s, x in enumerate(reading.embed(reading.middles[widest])):
            many, is_real = first.copy(), self._is_real[s]
            many[:, self._slots[s, is_real]] = values[s][:, is_real]
            terms = np.fmax(
                self._terms.terms(many, point | {self._target.value.name: x}), _LOWEST_TERM
            )
            terms[:, self._elements].cumsum(1, out=running[:, 1:])
            sums[s], ends = running[:, passed], [0, *widest[s] + 1, -1]
            base[s] = terms.sum(1) - (sums[s, :, ends[s + 1]] - sums[s, :, ends[s]])
        return base, sums


def _values_read(reading: Reading, terms: int) -> int:
    return (len(reading.own) + 1) * pools.SIZE * max(terms, len(reading.middles))
