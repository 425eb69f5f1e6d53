"""The direct sampler on an order that is not a chain.

It follows the recursion of `_orders.downsets` backwards: choose a down-set's top site and its cell,
then go on in each part of the rest, in that cell or below. All sites share one row of cells and
stay alone in them. A proposal is kept if each chosen top does lie above its parts' tops. That makes
it ordered, and every ordered vector arises in just one way.
"""

import functools
import itertools
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from ... import _faults
from ..._backend import lax, updating, xp
from ..._components.ordered import OrderedComponents, Sites
from ..._faults import Cause, Fault
from ..._orders.graph import padded_rows
from ..._orders.poset import Poset
from ..._orders.steps import INTEGRATE, NONE, Steps
from ..._recursion import LogMasses, backward, forward
from ..._special import fast_log
from ..._special.cumulative import cumlogsumexp
from ..._special.levels import Mask, Real
from ..._special.mesh import Mesh
from ..._special.scans import LOG_ZERO, first_at_least, map_rows, reversed_if, take
from .. import streams
from ..checks import too_deep
from .cells import Resolution, cell_log_mass, choose_cells, draw_in_cell, pooled_odds
from .table import depth_fault, weight_fault


class PartialOrderTable(NamedTuple):
    """All that a proposal reads. The rows of `cumulative` are the plan's down-sets."""

    edges: Float[Array, " cells+1"]
    levels: Float[Array, "m cells+1"]
    cumulative: Float[Array, "downsets entries"]
    """The log weight of a down-set's sequences, summed by the top's cell and then by term."""
    fault: Fault


class _Indices(NamedTuple):
    """A plan as arrays. Down-sets and terms are numbered in the plan's order."""

    terms: Int[Any, "downsets width"]
    """Each down-set's terms, padded with -1."""
    sizes: Int[Any, " downsets"]
    site: Int[Any, " terms"]
    """Each term's top site."""
    parts: Int[Any, " parts"]
    """The down-sets that make up the whole order, then those of each term in turn."""
    starts: Int[Any, " terms+1"]
    """Where each term's parts start."""


@functools.lru_cache(maxsize=64)
def _indices(poset: Poset) -> _Indices:
    plan, counter = poset.plan, itertools.count()
    number_of = {key: number for number, key in enumerate(plan.terms)}
    sites, parts = zip(*itertools.chain.from_iterable(plan.terms.values()), strict=True)
    return _Indices(
        padded_rows([[next(counter) for _ in own] for own in plan.terms.values()]),
        np.array([key.bit_count() for key in plan.terms], np.int32),
        np.array(sites, np.int32),
        np.array([number_of[key] for own in (plan.roots, *parts) for key in own], np.int32),
        np.cumsum([len(plan.roots), *map(len, parts)], dtype=np.int32),
    )


def _log_collisions(components: OrderedComponents, mesh: Mesh) -> tuple[Real, Sites]:
    """The `pooled_odds` of a collision in each panel, and the same as one row for all the sites.

    A collision is a down-set's top in one panel with the top above it. Panels serve as cells.
    """
    steps, log_mass = components.steps, cell_log_mass(components, components.repeat(mesh.edges))[1]
    algebra = LogMasses(log_mass[0], records_terms=True)
    below = forward(algebra, steps, log_mass)
    collisions = (below.records + backward(algebra, steps, below)[1])[
        steps.table[:, 4] == INTEGRATE
    ]
    pooled = pooled_odds(components, reversed_if(steps.is_reversed, collisions))
    return pooled, pooled[None]


def _cumulative_weights(steps: Steps, terms: np.ndarray, log_mass: Sites) -> Real:
    """`PartialOrderTable.cumulative`, from each site's log mass in each cell."""
    _, f, g, _ = forward(LogMasses(log_mass[0]), steps, log_mass)
    # The padding's slots hold zero.
    padded = np.pad(
        steps.table[steps.table[:, 0] != NONE, :3], ((0, 1), (0, 0)), constant_values=NONE
    )

    def of_downset(own: Array) -> Real:
        site, left, right = own.T
        return cumlogsumexp((f[site] + g[left] + g[right]).T.ravel())

    return map_rows(of_downset, padded[terms])


def tabulate(components: OrderedComponents, resolution: Resolution) -> PartialOrderTable:
    """The table, on one row of cells that is chosen for all the sites."""
    plan = _indices(components.partial_order)
    edges = choose_cells(components, resolution, _log_collisions).edges[0]
    level, log_mass = cell_log_mass(components, components.repeat(edges))
    cumulative = _cumulative_weights(components.steps, plan.terms, log_mass)
    totals, sizes = cumulative[:, -1], xp.asarray(plan.sizes, components.dtype)
    # A down-set with no weight at all must not pass for one that is merely deep.
    shares = xp.where(totals > LOG_ZERO / 2, totals / sizes, LOG_ZERO)
    by_site = xp.full(components.size, -xp.inf, components.dtype)
    by_site = updating(by_site)[plan.site[plan.terms[:, 0]]].max(shares)
    fault = weight_fault(components, 2 * xp.where(by_site > -xp.inf, by_site, 0))
    table = PartialOrderTable(edges, level, cumulative, fault)

    def one_path() -> Mask:
        return _draw_cells(components, table, xp.zeros((2, 1), xp.uint32))[1]

    return table._replace(fault=_faults.first(fault, depth_fault(totals.min(), one_path)))


class _Task(NamedTuple):
    """A part that is still to be drawn."""

    part: Int[Array, "..."]
    """Its place in the plan's list of them, or -1."""
    cell: Int[Array, "..."]
    """The cell and site of the top above it."""
    site: Int[Array, "..."]


def _draw_cells(
    components: OrderedComponents, table: PartialOrderTable, keys: streams.Keys
) -> tuple[Array, Mask]:
    """The cells of one proposal for each key, and which proposals met too deep a weight.

    The first has the shape [m, n, 2]. It holds each site's cell, and the top above the site if that
    shares the cell, or else -1.
    """
    plan, m, n = (
        jax.tree.map(xp.asarray, _indices(components.partial_order)),
        components.size,
        keys.shape[1],
    )
    width, cells = np.int32(plan.terms.shape[1]), len(table.edges) - 1
    goes_on = updating(xp.ones(len(plan.parts) + 1, bool))[plan.starts].set(False)[1:]
    first_part = xp.where(xp.diff(plan.starts) > 0, plan.starts[:-1], -1)
    entries, lanes = table.cumulative.ravel(), xp.arange(n, dtype=xp.int32)

    def put(rows: Array, row: Array, *values: Array) -> Array:
        own = xp.stack(values, axis=-1)
        return updating(rows, in_place=True)[row, lanes].set(
            own, mode="promise_in_bounds", unique_indices=True
        )

    def choose_top(now: Array, state: tuple[_Task, Array, Array, Mask]) -> tuple[Any, ...]:
        task, waiting, chosen, deep = state
        row = take(plan.parts, task.part)
        start = row * (cells * width)
        ceiling = take(entries, start + (task.cell + 1) * width - 1)
        log_u = fast_log.log(streams.uniforms(keys, 1, components.dtype, first=2 * now)[0])
        entry = first_at_least(entries, ceiling + log_u, start, int(cells * width)) - start
        term = take(plan.terms.ravel(), row * width + lax.rem(entry, width))
        top = _Task(take(first_part, term), lax.div(entry, width), take(plan.site, term))
        chosen = put(chosen, top.site, top.cell, xp.where(top.cell == task.cell, task.site, -1))
        # A part of k sites takes k steps, so the one after it waits at a step that is known.
        due = xp.where(take(goes_on, task.part), now + take(plan.sizes, row), m)
        waiting = put(waiting, due, task.part + 1, task.cell, task.site)
        resumed = _Task(*waiting[now + 1].T)
        following = jax.tree.map(functools.partial(xp.where, top.part < 0), resumed, top)
        return following, waiting, chosen, deep | too_deep(ceiling)

    first = _Task(0 * lanes, 0 * lanes + cells - 1, 0 * lanes - 1)
    blanks = xp.zeros((m + 1, n, 3), xp.int32), xp.zeros((m, n, 2), xp.int32), lanes < 0
    return lax.fori_loop(xp.int32(0), xp.int32(components.size), choose_top, (first, *blanks))[2:]


def propose(
    components: OrderedComponents, table: PartialOrderTable, keys: streams.Keys
) -> tuple[Sites, Mask, Fault]:
    """One proposal for each key, as the fields of `Proposals`."""
    chosen, deep = _draw_cells(components, table, keys)
    is_reversed, n, too_far = components.steps.is_reversed, keys.shape[1], int(Cause.TOO_DEEP)

    def place(i: Array, state: tuple[Sites, Fault]) -> tuple[Sites, Fault]:
        cell = xp.where(is_reversed, len(table.edges) - 2 - chosen[i, :, 0], chosen[i, :, 0])
        u = streams.uniforms(keys, 1, components.dtype, first=2 * i + 1)[0]
        x, _, _, deep = draw_in_cell(components, i, table.edges, table.levels[i], cell, u)
        return (
            lax.dynamic_update_index_in_dim(state[0], x, i, 0),
            xp.where(deep, _faults.at_site(too_far, i), state[1]),
        )

    start = xp.zeros((components.size, n), components.dtype), too_far * deep.astype(xp.int32)
    x, fault = lax.fori_loop(xp.int32(0), xp.int32(components.size), place, start)

    def compare(i: Array, rejected: Mask) -> Mask:
        rival = chosen[i, :, 1]
        other = take(x.ravel(), xp.maximum(rival, 0) * n + xp.arange(n, dtype=xp.int32))
        is_tied = (rival >= 0) & (x[i] == other)
        # Two unrelated sites that round to one float could each be the top. Only one way may count.
        is_above = xp.where(is_tied, i > rival, x[i] > other)
        is_wrong = (rival >= 0) & (is_above != is_reversed) & ~xp.isnan(xp.maximum(x[i], other))
        return rejected | is_wrong

    return (
        x,
        lax.fori_loop(xp.int32(0), xp.int32(components.size), compare, xp.zeros(n, bool)),
        fault,
    )
