"""Proposals of the direct sampler. Those that are not rejected have exactly the target law."""

from typing import Any, NamedTuple

import jax
from jaxtyping import Array, Bool, Float, Int

from ... import _faults
from ..._backend import lax, xp
from ..._components.log_scale import on_log_scale
from ..._components.ordered import OrderedComponents, Sites
from ..._faults import Cause
from ..._special import fast_log, levels
from ..._special.cumulative import cumsum
from ..._special.fusion import computed_once
from ..._special.levels import Mask, Real
from ..._special.scans import first_at_least, take
from .. import streams
from ..checks import check_draws, too_deep
from ..scheduler import Count, Job, Outcome
from . import partial_orders
from .cells import Resolution, choose_cells, draw_in_cell
from .table import ChainTable, has_spare_digits, tabulate

AnyTable = ChainTable | partial_orders.PartialOrderTable


class Proposals(NamedTuple):
    """A chunk of proposals, with the proposal as the last axis."""

    x: Float[Array, "m n"]
    """On the scale of `on_log_scale`, as the table is."""
    rejected: Bool[Array, " n"]
    fault: Int[Array, " n"]
    """The faults that `check_draws` cannot see from x alone."""


class _Descent(NamedTuple):
    """The state of each proposal once a site is drawn."""

    proposals: Proposals
    x: Real
    cell: Int[Array, " n"]
    """The next site's cell, if the run goes on."""
    ceiling: Real
    """How much of the next site's `cumulative` may be drawn from, if it starts a run."""
    waiting: Int[Array, " n"]
    """How many sites of its run are still to come."""
    slack: Real
    """An exponential variable, less the log of each bound over its density so far. A proposal
    is rejected if this ends below 0."""


def _exceeds(log_pdf: Real, log_bound: Real) -> Mask:
    """Whether a density is above its bound by more than rounding can explain."""
    eps = levels.epsilon(log_pdf)
    return log_pdf - log_bound > max(1e-6, 1e5 * eps) + 64 * eps * xp.abs(log_bound)


def from_table(components: OrderedComponents, table: ChainTable, keys: streams.Keys) -> Proposals:
    """One proposal for each key, from a chain's table.

    It picks runs from the top site down, and places each site within its cell.
    """

    count = 2 if has_spare_digits(components.dtype) else 3

    def draw_site(done: Count, above: _Descent) -> _Descent:
        i = components.size - 1 - done
        u = streams.uniforms(keys, count, components.dtype, first=count * i + 1)
        log_u, fresh = computed_once(fast_log.log(u)), above.waiting == 0
        target = above.ceiling + log_u[0]
        cell = xp.where(fresh, first_at_least(table.cumulative[i], target), above.cell)

        x, a, b, deep = draw_in_cell(components, i, table.edges[i], table.levels[i], cell, u[1])
        cause = xp.where(deep | too_deep(above.ceiling), int(Cause.TOO_DEEP), 0)

        waiting, slack = above.waiting, above.slack
        if table.runs is not None:
            # Where the target fell within the cell's weight tells the length of the run. A ceiling
            # within the cell leaves only the longest.
            cell_top = take(table.cumulative[i], cell)
            if has_spare_digits(components.dtype):
                share_above = computed_once(-xp.expm1(target - cell_top))
            else:
                share_above = xp.where(above.ceiling < cell_top, 1, u[2])
            longer = (
                (share_above >= take(share[i], cell)).astype(xp.int32)
                for share in table.runs.shares
            )
            waiting = xp.where(fresh, sum(longer), waiting - 1)
            in_run = ~fresh | (waiting > 0)
            # The largest of k uniforms is u^(1/k) of the way up, and the rest lie below it.
            share = xp.exp(log_u[1] / (waiting + 1).astype(components.dtype))
            top = xp.where(fresh, b, above.x)
            x = computed_once(xp.where(in_run, xp.minimum(a + (top - a) * share, top), x))
            log_pdf, log_bound = components.at(i, "log_pdf", x), take(table.runs.log_bound[i], cell)
            slack = xp.where(in_run, slack + (log_pdf - log_bound), slack)
            cause = xp.where(in_run & _exceeds(log_pdf, log_bound), int(Cause.BAD_BOUND), cause)

        so_far = above.proposals
        proposals = Proposals(
            lax.dynamic_update_index_in_dim(so_far.x, x, i, 0),
            so_far.rejected | (x > above.x),
            xp.where(cause == 0, so_far.fault, _faults.at_site(cause, i)),
        )
        ceiling = take(table.ceiling[i], cell)
        cell = cell if table.runs is None else take(table.runs.cell_below[i], cell)
        return _Descent(proposals, x, cell, ceiling, waiting, slack)

    n, dtype = keys.shape[1], components.dtype
    zero, slack = xp.zeros(n, xp.int32), -fast_log.log(streams.uniforms(keys, 1, dtype)[0])
    blank = Proposals(xp.zeros((components.size, n), dtype), xp.zeros(n, bool), zero)
    start = _Descent(blank, xp.full(n, xp.inf, dtype), zero, xp.zeros(n, dtype), zero, slack)
    end = lax.fori_loop(xp.int32(0), xp.int32(components.size), draw_site, start)
    return end.proposals._replace(rejected=end.proposals.rejected | (end.slack < 0))


def by_sorting(components: OrderedComponents, keys: streams.Keys) -> Proposals:
    """Exact draws of identical components: the quantiles of sorted uniforms, made from gaps."""
    gaps = -fast_log.log(streams.uniforms(keys, components.size + 1, components.dtype))
    # Summing from both ends keeps the digits of both tails.
    sums = cumsum(xp.stack([gaps[:-1], gaps[:0:-1]], axis=1))
    below, above = sums[:, 0], sums[::-1, 1]
    depth = fast_log.log(2 * xp.minimum(below, above) / (below + above))
    x: Sites = components.from_level(xp.where(below < above, depth, -depth))
    return Proposals(x, xp.zeros(x.shape[1], bool), xp.zeros(x.shape[1], xp.int32))


def build_table(components: OrderedComponents, resolution: Resolution) -> AnyTable:
    """The table for the components' order, on the scale of `on_log_scale`."""
    components = on_log_scale(components).components
    if components.partial_order is not None:
        return partial_orders.tabulate(components, resolution)
    return tabulate(components, choose_cells(components, resolution))


def _propose(
    components: OrderedComponents, table: AnyTable | None, keys: streams.Keys
) -> Proposals:
    if isinstance(table, partial_orders.PartialOrderTable):
        return Proposals(*partial_orders.propose(components, table, keys))
    return by_sorting(components, keys) if table is None else from_table(components, table, keys)


def cpu_chunk(m: int, has_table: bool) -> int:
    """How many draws advance together: enough to repay reading a site's row of the table."""
    if not has_table:
        return max(2**18 // m, 16)
    return 2048 if m <= 64 else 1024


def rejection_job(
    components: OrderedComponents, table: AnyTable | None, patience: Array | None
) -> Job:
    """The job that proposes until a proposal is accepted: from `table`, or else by sorting."""
    scale = on_log_scale(components)

    def attempt(keys: streams.Keys, round: Count, _: Any) -> Outcome:
        t, rejected, proposal_fault = _propose(scale.components, table, streams.fold(keys, round))
        x, fault = check_draws(scale, t, scale.back(t), skip=rejected)
        return Outcome(x.T, _faults.first(fault, proposal_fault), rejected)

    blank = jax.ShapeDtypeStruct((components.size,), components.dtype)
    return Job(attempt, blank, cpu_chunk(components.size, table is not None), patience)
