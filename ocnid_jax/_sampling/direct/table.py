"""A chain's table: the weight of every sequence of cells that an ordered vector can lie in.

A sequence is allowed if each cell starts below the end of the next, so the allowed boxes cover the
ordered cone whatever the cells are. Within a box, sites come in *runs*:

- A lone site has its exact mass in the cell.
- k neighbours in one cell of width w, whose densities are at most M_j there, have the weight
  w^k ∏ M_j / k!, which covers just the part of their box that is in order.

Each site has cells of its own. Neighbours that lie in the very same cell are cut into runs from
below, as long as can be. A site with no useful bound in its cell stays alone.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jaxtyping import Array, Float, Int

from ... import _faults
from ..._backend import lax, xp
from ..._components.ordered import OrderedComponents
from ..._faults import Cause, Fault
from ..._special import fast_log
from ..._special.cumulative import cumlogsumexp
from ..._special.fusion import computed_once
from ..._special.levels import Mask, Real
from ..._special.scans import LOG_ZERO, first_at_least, shifted, take
from ..checks import too_deep
from .cells import Cells, cell_log_mass, forward_on_cells

LONGEST_RUN = 4
_LOOSEST_BOUND = 0.4
"""The largest log of a bound's mass over the true one. Past it, a lone site is rejected less."""


class Runs(NamedTuple):
    """What a table needs for runs of more than one site."""

    log_bound: Float[Array, "m cells"]
    """log M_j."""
    shares: tuple[Float[Array, "m cells"], ...]
    """For k = 1, 2, ..., the share of `cumulative` that ends in this cell with a run of at most k.
    It is inf where no longer run is possible. Unless `has_spare_digits`, it is a share of the
    cell's own weight."""
    cell_below: Int[Array, "m cells"]
    """The number that the previous site has for this cell."""


class ChainTable(NamedTuple):
    """All that a proposal reads, with a row for each site of the chain."""

    edges: Float[Array, "m cells+1"]
    levels: Float[Array, "m cells+1"]
    cumulative: Float[Array, "m cells"]
    """The log weight of all allowed sequences for sites up to i that end in this cell or below.
    Each row is scaled to end at 1, which keeps its digits."""
    ceiling: Float[Array, "m cells"]
    """How much of the previous site's `cumulative` may lie below a run that starts here."""
    runs: Runs | None
    fault: Fault


def has_spare_digits(dtype: Any) -> bool:
    """Whether the uniform that picks a cell can pick the length of its run too.

    In float32 a light cell's step in `cumulative` is mostly rounding, which would favour long runs.
    """
    return dtype == xp.float64


def tabulate(components: OrderedComponents, cells: Cells) -> ChainTable:
    """The table on these cells. It has runs only if every density has a bound."""
    level, log_mass = cell_log_mass(components, cells.edges)
    if components.has_density_bounds:
        log_bound = components.log_bound(cells.edges)
        cumulative, ceiling, totals, shares = _forward_with_runs(
            components, cells, log_mass, log_bound
        )
        runs = Runs(log_bound, shares, cells.last_allowed)
    else:
        (cumulative, ceiling, totals), runs = forward_on_cells(log_mass, cells.last_allowed), None

    def step_down(above: Real, site: tuple[Real, Real]) -> tuple[Real, Mask]:
        below = take(site[1], first_at_least(site[0], above - math.log(2)))
        return below, too_deep(below).any()

    def median_path() -> Mask:
        """For each site, whether the path of conditional medians meets too deep a weight."""
        return lax.scan(
            step_down, xp.zeros(1, components.dtype), (cumulative, ceiling), reverse=True
        )[1]

    fault = _faults.first(weight_fault(components, totals), depth_fault(totals.sum(), median_path))
    return ChainTable(cells.edges, level, cumulative, ceiling, runs, fault)


def depth_fault(log_total: Real, is_deep: Callable[[], Mask]) -> Fault:
    """The fault that sends a call to CFTP: a typical path meets a weight too deep for the dtype.

    The draws' own paths must not decide that, or typical draws would replace just the deepest.
    No typical path is much deeper than the table's total.
    """
    return lax.cond(
        too_deep(2 * log_total),
        lambda: _faults.flag(Cause.IMPRECISE_TABLE, is_deep()),
        lambda: xp.int32(0),
    )


def weight_fault(components: OrderedComponents, log_costs: Float[Array, " m"]) -> Fault:
    """The fault of a site that adds no weight to the table, or one too deep for the dtype.

    `log_costs` is the log weight that each site adds. At best a site shares that with its
    neighbour, so half of it is judged.
    """
    cause = Cause.UNRESOLVED if components.tails_are_accurate else Cause.INACCURATE_CDF
    return _faults.first(
        _faults.flag(cause, ~(log_costs > LOG_ZERO / 2)),
        _faults.flag(Cause.TOO_DEEP, too_deep(log_costs / 2)),
    )


class _Below(NamedTuple):
    """What the next site needs of the sites below it, in each cell."""

    cumulative: Real
    full: Real
    """The part of `cumulative` that ends in an earlier cell, or here with a run of full length."""
    growing: list[Real]
    """The log weights of the runs of 1, 2, ... that end here, with every site under its bound."""
    left: Real
    """The cell's edges; NaN where its site must stay alone."""
    right: Real


def _forward_with_runs(
    components: OrderedComponents, cells: Cells, log_mass: Real, log_bound: Real
) -> tuple[Any, ...]:
    """The three results of `forward_on_cells`, counting runs; and then `Runs.shares`."""

    def add_site(below: _Below, site: tuple[Cells, Real, Real]) -> tuple[_Below, Any]:
        (edges, last_allowed), log_mass, log_bound = site
        below = jax.tree.map(lambda row: take(row, last_allowed), below)
        left, right = edges[:-1], edges[1:]
        step = computed_once(log_bound + fast_log.log(right - left))
        bounded = (step < log_mass + _LOOSEST_BOUND) & (step > LOG_ZERO)
        joins = bounded & (below.left == left) & (below.right == right)
        # A site that could join the run below it starts a new one only if that run is full.
        ceiling = computed_once(xp.where(joins, below.full, below.cumulative))
        grown = [
            computed_once(xp.where(joins, run + step - math.log(k), LOG_ZERO))
            for k, run in enumerate(below.growing, start=2)
        ]
        log_weights = [computed_once(ceiling + log_mass), *grown]
        peak = computed_once(functools.reduce(xp.maximum, log_weights))
        sums = list(itertools.accumulate(xp.exp(weight - peak) for weight in log_weights))
        cumulative = computed_once(cumlogsumexp(peak + fast_log.log(computed_once(sums[-1]))))
        scale, total = xp.exp(peak - cumulative), cumulative[-1]
        scale = scale if has_spare_digits(scale.dtype) else 1 / sums[-1]
        shares = tuple(xp.where(part < sums[-1], part * scale, xp.inf) for part in sums[:-1])
        earlier = shifted(cumulative, LOG_ZERO)
        larger, smaller = xp.maximum(earlier, grown[-1]), xp.minimum(earlier, grown[-1])
        full = larger + fast_log.log1p(computed_once(xp.exp(smaller - larger)))
        growing = [run - total for run in (ceiling + step, *grown[:-1])]
        left = xp.where(bounded, left, xp.nan)
        below = _Below(cumulative - total, full - total, growing, left, right)
        return below, (below.cumulative, ceiling, total, shares)

    one = xp.zeros_like(log_mass[0])
    nothing = _Below(one, one, [one] * (LONGEST_RUN - 1), one + xp.nan, one)
    return lax.scan(add_site, nothing, (cells, log_mass, log_bound))[1]
