"""Proposals of the direct sampler. Those that are not rejected have exactly the target law."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ... import _faults
from ..._components.chain import Chain, Sites
from ..._components.log_scale import on_log_scale
from ..._faults import Cause, Fault
from ..._special import fast_log, levels
from ..._special.cumulative import cumsum
from ..._special.fusion import computed_once
from ..._special.levels import Mask, Real
from ..._special.scans import first_at_least, take
from .. import streams
from ..audit import needs_a_look, settle, sites_to_look_at, too_deep
from ..scheduler import Count, Job, Outcome
from . import branching
from .cells import Resolution, choose_cells, draw_in_cell
from .table import Table, has_spare_digits, tabulate

AnyTable = Table | branching.Table


class Proposals(NamedTuple):
    x: Float[Array, "m n"]
    """On the scale of `on_log_scale`, as the table is."""
    rejected: Bool[Array, " n"]
    fault: Int[Array, " n"]
    """What `audit.settle` cannot see."""
    doubtful: Bool[Array, " n"]
    """Whether it has anything to see."""


class _Descent(NamedTuple):
    """The state of each proposal once a site is drawn."""

    proposals: Proposals
    x: Real
    cell: Int[Array, " n"]
    """The next site's, if the run goes on."""
    ceiling: Real
    waiting: Int[Array, " n"]
    """How many sites of its run are still to come."""
    slack: Real
    """An exponential variable, less the log of each bound over its density so far."""


def _exceeds(log_pdf: Real, log_bound: Real) -> Mask:
    """By more than rounding can explain."""
    eps = levels.epsilon(log_pdf)
    return log_pdf - log_bound > max(1e-6, 1e5 * eps) + 64 * eps * jnp.abs(log_bound)


def from_table(chain: Chain, table: Table, keys: streams.Keys) -> Proposals:
    """Pick runs from the top site down, and place each site within its cell."""

    (low, high), count = chain.support(), 2 if has_spare_digits(chain.dtype) else 3

    def draw_site(done: Count, above: _Descent) -> _Descent:
        i = chain.length - 1 - done
        u = streams.uniforms(keys, count, chain.dtype, first=count * i + 1)
        log_u, fresh = computed_once(fast_log.log(u)), above.waiting == 0
        target = above.ceiling + log_u[0]
        cell = jnp.where(fresh, first_at_least(table.cumulative[i], target), above.cell)

        x, a, b, deep = draw_in_cell(chain, i, table.edges[i], table.levels[i], cell, u[1])
        cause = jnp.where(deep | too_deep(above.ceiling), int(Cause.IMPRECISE_TABLE), 0)

        waiting, slack = above.waiting, above.slack
        if table.runs is not None:
            # Where the target fell within the cell's weight tells the length of the run. A ceiling
            # within the cell leaves only the longest.
            summit = take(table.cumulative[i], cell)
            if has_spare_digits(chain.dtype):
                fall = computed_once(-jnp.expm1(target - summit))
            else:
                fall = jnp.where(above.ceiling < summit, 1, u[2])
            longer = (
                (fall >= take(share[i], cell)).astype(jnp.int32) for share in table.runs.shares
            )
            waiting = jnp.where(fresh, sum(longer), waiting - 1)
            in_run = ~fresh | (waiting > 0)
            # The largest of k uniforms is u^(1/k) of the way up, and the rest lie below it.
            share = jnp.exp(log_u[1] / (waiting + 1).astype(chain.dtype))
            top = jnp.where(fresh, b, above.x)
            x = computed_once(jnp.where(in_run, jnp.minimum(a + (top - a) * share, top), x))
            log_pdf, log_bound = chain.at(i, "log_pdf", x), take(table.runs.log_bound[i], cell)
            slack = jnp.where(in_run, slack + (log_pdf - log_bound), slack)
            cause = jnp.where(in_run & _exceeds(log_pdf, log_bound), int(Cause.BAD_BOUND), cause)

        so_far = above.proposals
        proposals = Proposals(
            lax.dynamic_update_index_in_dim(so_far.x, x, i, 0),
            so_far.rejected | (x > above.x),
            jnp.where(cause == 0, so_far.fault, _faults.at_site(cause, i)),
            so_far.doubtful | needs_a_look(x, above.x, low[i], high[i]),
        )
        ceiling = take(table.ceiling[i], cell)
        cell = cell if table.runs is None else take(table.runs.cell_below[i], cell)
        return _Descent(proposals, x, cell, ceiling, waiting, slack)

    n, dtype = keys.shape[1], chain.dtype
    zero, slack = jnp.zeros(n, jnp.int32), -fast_log.log(streams.uniforms(keys, 1, dtype)[0])
    no = jnp.zeros(n, bool)
    blank = Proposals(jnp.zeros((chain.size, n), dtype), no, zero, no)
    start = _Descent(blank, jnp.full(n, jnp.inf, dtype), zero, jnp.zeros(n, dtype), zero, slack)
    end = lax.fori_loop(jnp.int32(0), chain.length, draw_site, start)
    return end.proposals._replace(rejected=end.proposals.rejected | (end.slack < 0))


def by_sorting(chain: Chain, keys: streams.Keys) -> Proposals:
    """For identical components: the quantiles of sorted uniforms, made from their gaps."""
    gaps = -fast_log.log(streams.uniforms(keys, chain.size + 1, chain.dtype))
    # Summing from both ends keeps the digits of both tails.
    sums = cumsum(jnp.stack([gaps[:-1], gaps[:0:-1]], axis=1))
    below, above = sums[:, 0], sums[::-1, 1]
    depth = fast_log.log(2 * jnp.minimum(below, above) / (below + above))
    x: Sites = chain.from_level(jnp.where(below < above, depth, -depth))
    doubtful = sites_to_look_at(chain, x).any(0)
    return Proposals(x, jnp.zeros_like(doubtful), jnp.zeros(len(doubtful), jnp.int32), doubtful)


def build_table(chain: Chain, resolution: Resolution) -> AnyTable:
    chain = on_log_scale(chain).chain
    if chain.graph is not None:
        return branching.tabulate(chain, resolution)
    return tabulate(chain, choose_cells(chain, resolution))


def propose(chain: Chain, table: AnyTable | None, keys: streams.Keys) -> Proposals:
    chain = on_log_scale(chain).chain
    if isinstance(table, branching.Table):
        return Proposals(*branching.propose(chain, table, keys))
    return by_sorting(chain, keys) if table is None else from_table(chain, table, keys)


def unaudited(chain: Chain, proposals: Proposals) -> tuple[Sites | None, Mask]:
    """The draws, unless they are `proposals.x` itself; and those that `audited` might change."""
    scale = on_log_scale(chain)
    if scale.is_plain:
        return None, proposals.doubtful
    x = scale.back(proposals.x)
    return x, proposals.doubtful | sites_to_look_at(chain, x).any(0)


def audited(chain: Chain, proposals: Proposals) -> tuple[Sites, Fault]:
    scale = on_log_scale(chain)
    x, fault = settle(scale, proposals.x, scale.back(proposals.x), skip=proposals.rejected)
    return x, _faults.first(fault, proposals.fault)


def cpu_chunk(m: int, has_table: bool) -> int:
    """How many draws advance together: enough to repay reading a site's row of the table."""
    if not has_table:
        return max(2**18 // m, 16)
    return 2048 if m <= 64 else 1024


def rejection_job(chain: Chain, table: AnyTable | None, patience: Array | None) -> Job:
    def attempt(keys: streams.Keys, round: Count, _: Any) -> Outcome:
        proposals = propose(chain, table, streams.fold(keys, round))
        x, fault = audited(chain, proposals)
        return Outcome(x.T, fault, proposals.rejected)

    blank = jax.ShapeDtypeStruct((chain.size,), chain.dtype)
    return Job(attempt, blank, cpu_chunk(chain.size, table is not None), patience)
