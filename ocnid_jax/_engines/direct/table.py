"""Weigh every sequence of cells that an ordered vector can lie in.

A sequence is allowed if each cell starts below the end of the next, so the allowed boxes cover the
ordered cone whatever the cells are. Within a box, sites come in runs:

- A lone site has its exact mass in the cell.
- k neighbours in one cell of width w, whose densities are at most M_j there, weigh
  w^k ∏ M_j / k!, which covers just the part of their box that is in order.

Neighbours that share a cell are cut into runs from below, as long as can be. A site with no useful
bound in its cell stays alone.
"""

import functools
import itertools
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ... import _faults
from ..._components.chain import Chain
from ..._faults import Cause, Fault
from ..._special import fast_log
from ..._special.fusion import computed_once
from ..._special.levels import Mask, Real
from ..._special.scans import LOG_ZERO, cumlogsumexp, shifted
from ..audit import too_deep
from .cells import Cells, cell_log_mass

LONGEST_RUN = 4
_LOOSEST_BOUND = 0.4
"""The log of a bound's mass over the true one. Past it, an order check wastes less."""


class Runs(NamedTuple):
    log_bound: Float[Array, "m cells"]
    """log M_j; inf where the site must stay alone."""
    shares: tuple[Float[Array, "m cells"], ...]
    """For k = 1, 2, ..., the share of `cumulative` that ends in this cell with a run of at most k.
    It is inf where no longer run is possible."""


class Table(NamedTuple):
    edges: Float[Array, "#m cells+1"]
    levels: Float[Array, "m cells+1"]
    cumulative: Float[Array, "m cells"]
    """The log weight of all allowed sequences for sites up to i that end in this cell or below."""
    ceiling: Float[Array, "m cells"]
    """How much of the previous site's `cumulative` may lie below a run that starts here."""
    runs: Runs | None
    fault: Fault


def tabulate(chain: Chain, cells: Cells) -> Table:
    edges = jnp.broadcast_to(cells.edges, (chain.size, cells.edges.shape[1]))
    level, log_mass = cell_log_mass(chain, edges)
    if cells.last_allowed is None:
        log_bound, log_width = chain.log_bound(edges), fast_log.log(jnp.diff(cells.edges[0]))
        useful = log_bound + log_width[None] < log_mass + _LOOSEST_BOUND
        log_bound = jnp.where(useful & (log_bound > LOG_ZERO), log_bound, jnp.inf)
        cumulative, ceiling, totals, shares = _weigh_runs(log_mass, log_bound, log_width)
        runs = Runs(log_bound, shares)
    else:
        (cumulative, ceiling, totals), runs = _weigh_alone(log_mass, cells.last_allowed), None
    cause = Cause.UNRESOLVED if chain.tails_are_accurate else Cause.INACCURATE_CDF
    # At best a site shares the cost of its order with its neighbour.
    fault = _faults.first(
        _faults.flag(cause, ~(totals > LOG_ZERO / 2) & chain.real()),
        _faults.flag(Cause.TOO_DEEP, too_deep(totals / 2) & chain.real()),
    )
    return Table(cells.edges, level, cumulative, ceiling, runs, fault)


def _weigh_alone(log_mass: Real, last_allowed: Array) -> tuple[Real, Real, Real]:
    """Each site's weights are scaled to sum to 1, which keeps their digits."""

    def add_site(previous: Real, site: tuple[Real, Array]) -> tuple[Real, Any]:
        ceiling = previous[site[1]]
        cumulative = cumlogsumexp(site[0] + ceiling)
        total = cumulative[-1]
        return cumulative - total, (cumulative - total, ceiling, total)

    return lax.scan(add_site, jnp.zeros_like(log_mass[0]), (log_mass, last_allowed))[1]


class _Below(NamedTuple):
    """What the next site needs of the sites below it, in each cell."""

    cumulative: Real
    full: Real
    """The part of `cumulative` that ends in an earlier cell, or here with a run of full length."""
    growing: list[Real]
    """The log weights of the runs of 1, 2, ... that end here, with every site under its bound."""
    bounded: Mask


def _weigh_runs(log_mass: Real, log_bound: Real, log_width: Real) -> tuple[Any, ...]:
    def add_site(below: _Below, site: tuple[Real, Real]) -> tuple[_Below, Any]:
        log_mass, log_bound = site
        bounded = log_bound < jnp.inf
        # A site that could join the run below it starts a new one only if that run is full.
        ceiling = jnp.where(bounded & below.bounded, below.full, below.cumulative)
        step = jnp.where(bounded, log_bound + log_width, LOG_ZERO)
        grown = [run + step - math.log(k) for k, run in enumerate(below.growing, start=2)]
        log_weights = [computed_once(ceiling + log_mass), *grown]
        peak = computed_once(functools.reduce(jnp.maximum, log_weights))
        weights = [jnp.exp(log_weight - peak) for log_weight in log_weights]
        sums = list(itertools.accumulate(weights))
        cumulative = computed_once(cumlogsumexp(peak + fast_log.log(computed_once(sums[-1]))))
        scale, total = jnp.exp(peak - cumulative), cumulative[-1]
        shares = tuple(jnp.where(part < sums[-1], part * scale, jnp.inf) for part in sums[:-1])
        earlier = shifted(cumulative, LOG_ZERO)
        larger, smaller = jnp.maximum(earlier, grown[-1]), jnp.minimum(earlier, grown[-1])
        full = larger + fast_log.log1p(computed_once(jnp.exp(smaller - larger)))
        growing = [jnp.maximum(run - total, LOG_ZERO) for run in (ceiling + step, *grown[:-1])]
        below = _Below(cumulative - total, full - total, growing, bounded)
        return below, (below.cumulative, ceiling, total, shares)

    one, none = jnp.zeros_like(log_width), jnp.full_like(log_width, LOG_ZERO)
    nothing = _Below(one, one, [none] * (LONGEST_RUN - 1), jnp.zeros(len(one), bool))
    return lax.scan(add_site, nothing, (log_mass, log_bound))[1]
