"""Exact draws with no Markov chain: rejection from the product law on a union of boxes.

Each component cuts the line into its own cells. A sequence of cells is allowed if each cell starts
below the end of the next, so the allowed boxes cover the ordered cone whatever the cells are. One
forward pass weighs all allowed sequences; a proposal picks one backwards, draws each coordinate
within its cell, and is kept if it is in order. The cells only set how often that happens.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from ... import _faults
from ..._components.chain import Chain, Sites
from ..._faults import Cause, Fault
from ..._special import fast_log
from ..._special.levels import Real
from ..._special.scans import LOG_ZERO, cumlogsumexp
from .. import streams
from ..audit import neighbours, settle, too_deep
from ..scheduler import Count, Job, Outcome
from .cells import Cells, cell_log_mass


class Table(NamedTuple):
    edges: Float[Array, "m cells+1"]
    levels: Float[Array, "m cells+1"]
    cumulative: Float[Array, "m cells"]
    """The log weight of all allowed sequences for sites up to i that end in this cell or below."""
    ceiling: Float[Array, "m cells"]
    """The previous site's `cumulative` at the last cell that this one allows."""
    fault: Fault


def tabulate(chain: Chain, cells: Cells) -> Table:
    level, log_mass = cell_log_mass(chain, cells.edges)

    def forward(previous: Real, site: tuple[Real, Array]) -> tuple[Any, Any]:
        log_mass, last_allowed = site
        ceiling = previous[last_allowed]
        cumulative = cumlogsumexp(log_mass + ceiling)
        total = cumulative[-1]
        return cumulative - total, (cumulative - total, ceiling, total)

    start = jnp.zeros_like(log_mass[0])
    _, (cumulative, ceiling, total) = lax.scan(forward, start, (log_mass, cells.last_allowed))
    cause = Cause.UNRESOLVED if chain.tails_are_accurate else Cause.INACCURATE_CDF
    return Table(
        cells.edges, level, cumulative, ceiling, _faults.flag(cause, ~(total > LOG_ZERO / 2))
    )


def _first_at_least(row: Float[Array, " cells"], target: Real) -> Int[Array, " n"]:
    """Binary search with no branches, several times as fast on CPU as `jnp.searchsorted`."""

    def halve(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        index, size = state
        half = size >> 1
        probe = row.at[index + half - 1].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return jnp.where(probe < target, index + half, index), size - half

    start = jnp.zeros(target.shape, jnp.int32), jnp.int32(len(row))
    return lax.fori_loop(0, (len(row) - 1).bit_length(), halve, start)[0]


def propose(chain: Chain, table: Table, keys: streams.Keys) -> tuple[Sites, Fault]:
    """One proposal for each key, and the sites whose log weights are too large to trust."""
    m = chain.size
    u = streams.uniforms(keys, 2 * m, chain.dtype)

    def backward(ceiling: Real, site: tuple[Array, Real]) -> tuple[Any, Any]:
        i, log_u = site
        cell = _first_at_least(table.cumulative[i], ceiling + log_u)
        return table.ceiling[i, cell], (cell, ceiling)

    sites = (jnp.arange(m), fast_log.log(u[:m]))
    _, (cell, ceiling) = lax.scan(backward, jnp.zeros_like(u[0]), sites, reverse=True)
    a, level_a, b, level_b, *nearby = (
        jnp.take_along_axis(values, edge, axis=1, mode="promise_in_bounds")
        for edge in (cell, cell + 1, jnp.maximum(cell - 1, 0))
        for values in (table.edges, table.levels)
    )
    x = chain.between_levels(a, b, level_a, level_b, u[m:], *nearby)
    depth = jnp.maximum(jnp.maximum(level_a, -level_b), -ceiling)
    return x, _faults.flag(Cause.TOO_DEEP, too_deep(jnp.maximum(depth, 0)))


def rejection_job(chain: Chain, table: Table, patience: Array | None) -> Job:
    def attempt(keys: streams.Keys, round: Count, _: Any) -> Outcome:
        x, deep = propose(chain, table, streams.fold(keys, round))
        rejected = jnp.any(x < neighbours(x)[0], axis=0)
        x, fault = settle(chain, x, skip=rejected)
        return Outcome(x.T, _faults.first(fault, deep), rejected)

    return Job(
        attempt,
        jax.ShapeDtypeStruct((chain.size,), chain.dtype),
        max(4096, 256 * chain.size),
        patience,
    )
