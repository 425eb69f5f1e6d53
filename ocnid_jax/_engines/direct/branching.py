"""The direct sampler on an order that is not a chain.

It follows the recursion of `_orders.downsets` backwards: choose a down-set's top site and its cell,
then go on in each part of the rest, in that cell or below. All sites share one row of cells and
stay alone in them. A proposal is kept if each chosen top does lie above its parts' tops. That makes
it ordered, and every ordered vector arises in just one way.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from ... import _faults
from ..._components.chain import Chain, Sites
from ..._faults import Cause, Fault
from ..._orders.downsets import Plan
from ..._special import fast_log
from ..._special.levels import Mask, Real
from ..._special.scans import LOG_ZERO, cumlogsumexp, first_at_least, take
from .. import recursion, streams
from ..audit import too_deep
from ..panels import Mesh
from .cells import Resolution, cell_log_mass, choose_cells, pooled_odds
from .table import weight_fault


class Table(NamedTuple):
    edges: Float[Array, " cells+1"]
    levels: Float[Array, "m cells+1"]
    cumulative: Float[Array, "rows entries"]
    """The log weight of a row's sequences, summed by the top's cell and then by term."""
    fault: Fault


def _sum_cells(log_mass: Sites, sites: Array, weights: recursion.Function) -> tuple[Any, Any]:
    entries = log_mass[sites] + weights[0]
    cumulative = cumlogsumexp(entries.T.ravel())
    return (cumulative[len(sites) - 1 :: len(sites)],), (jax.nn.logsumexp(entries, 0), cumulative)


def _ascend(plan: Plan, log_mass: Sites) -> tuple[Sites, recursion.Ascent]:
    log_mass = recursion.mirrored(log_mass) if plan.upside_down else log_mass
    return log_mass, recursion.ascend(plan, (log_mass[0],), functools.partial(_sum_cells, log_mass))


def _log_ties(chain: Chain, mesh: Mesh) -> tuple[Real, Sites]:
    """If panels were the cells: how likely each is to hold a row's top and the top above it."""
    plan = chain.plan
    log_mass, below = _ascend(plan, cell_log_mass(chain, chain.repeat(mesh.edges))[1])
    from_above = functools.partial(_sum_cells, recursion.mirrored(log_mass))
    ties = below.kept[0] + recursion.descend(plan, below, from_above)[1][0]
    pooled = pooled_odds(chain, recursion.mirrored(ties) if plan.upside_down else ties)
    return pooled, pooled[None]


def tabulate(chain: Chain, resolution: Resolution) -> Table:
    plan, edges = chain.plan, choose_cells(chain, resolution, _log_ties).edges[0]
    level, log_mass = cell_log_mass(chain, chain.repeat(edges))
    below = _ascend(plan, log_mass)[1]
    tops = plan.site[plan.terms[:, 0]]
    shares = below.rows[0][:, -1] / jnp.asarray(plan.sizes, chain.dtype)
    # A row with no weight at all must not pass for one that is merely deep.
    shares = jnp.where(below.rows[0][:, -1] > LOG_ZERO / 2, shares, LOG_ZERO)
    by_site = jnp.full(chain.size, -jnp.inf, chain.dtype).at[tops].max(shares)
    by_site = jnp.where(np.isin(np.arange(chain.size), tops), by_site, 0)
    return Table(edges, level, below.kept[1], weight_fault(chain, 2 * by_site))


class _Task(NamedTuple):
    """A part that is still to be drawn."""

    part: Int[Array, "..."]
    """Its place in the list of all terms' parts."""
    cell: Int[Array, "..."]
    """The cell and site of the top above it."""
    site: Int[Array, "..."]


def _list_parts(plan: Plan) -> tuple[Array, Array, Array]:
    """Each listed part's row and whether another follows it; each term's first part, or -1."""
    lists = (plan.roots, *plan.parts)
    starts = np.cumsum([0, *map(len, lists)])
    rows = [row for parts in lists for row in parts]
    goes_on = ~np.isin(np.arange(1, len(rows) + 1), starts)
    first = np.where(np.diff(starts) > 0, starts[:-1], -1)
    return jnp.array(rows, jnp.int32), jnp.asarray(goes_on), jnp.array([*first[1:], -1], jnp.int32)


def propose(chain: Chain, table: Table, keys: streams.Keys) -> tuple[Sites, Mask, Fault]:
    """Proposals, which of them are rejected, and their faults."""
    plan, m, n = chain.plan, chain.size, keys.shape[1]
    width, cells = np.int32(plan.terms.shape[1]), len(table.edges) - 1
    row_of, goes_on, first_part = _list_parts(plan)
    entries, lanes = table.cumulative.ravel(), jnp.arange(n, dtype=jnp.int32)
    has_forks = max(map(len, (plan.roots, *plan.parts))) > 1

    def choose_top(state: tuple[_Task, Array], step: tuple[Array, Real]) -> tuple[Any, Any]:
        # A part of k sites takes k steps, so the one after it waits at a step that is known.
        (task, waiting), (now, log_u) = state, step
        row = take(row_of, task.part)
        start = row * (cells * width)
        ceiling = take(entries, start + (task.cell + 1) * width - 1)
        entry = first_at_least(entries, ceiling + log_u, start, int(cells * width)) - start
        term = take(jnp.asarray(plan.terms).ravel(), row * width + lax.rem(entry, width))
        top = _Task(
            take(first_part, term), lax.div(entry, width), take(jnp.asarray(plan.site), term)
        )
        following = top
        if has_forks:
            due = jnp.where(take(goes_on, task.part), now + take(jnp.asarray(plan.sizes), row), m)
            sibling = jnp.stack(task._replace(part=task.part + 1), axis=-1)
            waiting = waiting.at[due, lanes].set(
                sibling, mode="promise_in_bounds", unique_indices=True
            )
            resumed = _Task(*waiting[now + 1].T)
            following = jax.tree.map(functools.partial(jnp.where, top.part < 0), resumed, top)
        return (following, waiting), (top.site, top.cell, task.site, too_deep(ceiling))

    u = streams.uniforms(keys, 2 * m, chain.dtype)
    first = _Task(0 * lanes, 0 * lanes + cells - 1, 0 * lanes - 1)
    steps = jnp.arange(m, dtype=jnp.int32), fast_log.log(u[:m])
    nothing = jnp.zeros((m + 1, n, 3) if has_forks else (), jnp.int32)
    site, cell, site_above, deep = lax.scan(choose_top, (first, nothing), steps)[1]

    cell = jnp.zeros_like(cell).at[site, lanes[None]].set(cell, mode="promise_in_bounds")
    cell = cells - 1 - cell if plan.upside_down else cell
    a, level_a, b, level_b, *nearby = (
        values
        for edge in (cell, cell + 1, jnp.maximum(cell - 1, 0))
        for values in (take(table.edges, edge), jax.vmap(take)(table.levels, edge))
    )
    x = chain.between_levels(a, b, level_a, level_b, u[m:], *nearby)
    low, high = (site_above, site) if plan.upside_down else (site, site_above)
    x_low, x_high, cell_low, cell_high = (
        take(values.ravel(), jnp.maximum(s, 0) * n + lanes[None])
        for values in (x, cell)
        for s in (low, high)
    )
    # Two unrelated sites that round to one float could each be the top. Only one way may count.
    is_twin = (x_low == x_high) & (cell_low == cell_high) & (low > high)
    rejected = (site_above >= 0) & ((x_low > x_high) | is_twin)
    deep = deep.any(0)[None] | too_deep(jnp.maximum(jnp.maximum(level_a, -level_b), 0))
    return x, rejected.any(0), _faults.flag(Cause.IMPRECISE_TABLE, deep)
