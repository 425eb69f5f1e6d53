"""Coupling from the past on a table. The paths meet exactly, so there is no ε.

A Gibbs update is a quantile of a site's masses between its neighbours. It comes from a tree of
sums, and not from a difference of cdfs, so it is right in any tail or valley.
"""

from typing import Any

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._backend import lax, special, updating, xp
from .._orders.poset import Poset
from .._orders.steps import power_of_two
from .._sampling import streams
from .._special.levels import Real, epsilon
from .._special.scans import LOG_ZERO, unrolled_scan
from .table import LOG_NEGLIGIBLE, MassTable, extreme, neighbours_and_gaps

Trees = Float[Array, "sites nodes"]
"""Node j holds the log sum of nodes 2j and 2j + 1. The second half are the atoms."""
States = Int[Array, "sites ..."]
"""Each site's atom, by its place among the leaves of the site's tree."""

_WARMUP_SWEEPS = 8


def trees_of(table: MassTable) -> Trees:
    """Each site's tree of sums. It has no sentinels, so its indices are `margin` lower."""
    k = len(table.atoms) - 2 * table.margin
    leaves = table.log_mass[:, table.margin : table.margin + k]
    levels = [xp.pad(leaves, ((0, 0), (0, power_of_two(k, 2) - k)), constant_values=LOG_ZERO)]
    while levels[-1].shape[1] > 1:
        levels.append(xp.logaddexp(levels[-1][:, ::2], levels[-1][:, 1::2]))
    return xp.hstack([levels[-1], *levels[::-1]])


def _quantile(tree: Real, first: Array, last: Array, u: Real) -> Array:
    """The atom at the quantile u of a site's masses on the atoms `first` to `last`, inclusive."""
    half = len(tree) // 2
    shifts = np.arange(half.bit_length(), dtype=np.int32).reshape((-1,) + (1,) * u.ndim)
    low, high = -(-(first + half)[None] >> shifts), (last + half + 1)[None] >> shifts
    # The nodes that tile the stretch, from the left.
    nodes = xp.clip(xp.concatenate([low, (high - 1)[::-1]]), 0, len(tree) - 1)
    is_used = [(low < high) & (end % 2 == 1) for end in (low, high)]
    logs = xp.where(xp.concatenate([is_used[0], is_used[1][::-1]]), tree[nodes], LOG_ZERO)
    masses = xp.exp(logs - logs.max(0)[None])
    sums = xp.tensordot(np.tri(len(masses), dtype=u.dtype), masses, 1, precision="highest")
    # Each sum may be added up in its own order, so rounding alone can lift one above the last.
    sums = xp.where(masses > epsilon(u) / 4 * sums, sums, 0)
    target = u * sums.max(0)
    index = xp.argmax(sums >= target[None], 0)[None]
    node, total, mass = (xp.take_along_axis(x, index, 0)[0] for x in (nodes, sums, masses))

    def descend(state: tuple[Array, Real], _: Array) -> tuple[tuple[Array, Real], None]:
        # Rounded past 0 or 1, it would run on to the outermost atom that has any mass at all.
        node, rest = state[0], xp.clip(state[1], epsilon(u) / 4, 1)
        child = xp.where(node < half, 2 * node, 0)
        left, right = (special.sigmoid(sign * (tree[child] - tree[child + 1])) for sign in (1, -1))
        goes_right = ((rest > left) & (right > 0)) | (left == 0)
        rest = xp.where(goes_right, (rest - left) / right, rest / left)
        return (xp.where(node < half, child + goes_right, node), rest), None

    start = node, 1 - (total - target) / mass
    return unrolled_scan(descend, start, shifts[1:])[0][0] - half


def sweep(order: Poset, trees: Trees, x: States, u: Real) -> States:
    """x after a Gibbs update of each site in turn, from the highest."""
    last = trees.shape[1] // 2 - 1

    def update(x: States, site: tuple[Array, ...]) -> tuple[States, None]:
        number, tree, u, (below, low_gaps), (above, high_gaps) = site
        each = (..., *(None,) * u.ndim)
        first = xp.where((below >= 0)[each], x[below] + low_gaps[each], 0).max(0)
        final = xp.where((above >= 0)[each], x[above] - high_gaps[each], last).min(0)
        return updating(x, in_place=True)[number].set(_quantile(tree, first, final, u)), None

    sites: Any = (
        np.arange(order.size),
        trees,
        u,
        neighbours_and_gaps(order, False),
        neighbours_and_gaps(order, True),
    )
    return lax.scan(update, x, sites, reverse=True)[0]


def ends(order: Poset, trees: Trees) -> Int[Array, "sites 2"]:
    """The lowest and the highest state that are in order."""
    leaves = trees[:, trees.shape[1] // 2 :]
    return xp.stack([extreme(order, leaves, highest) for highest in (False, True)], 1)


def is_wide_enough(order: Poset, table: MassTable, trees: Trees) -> Bool[Array, ""]:
    """Whether the window holds a state, and cuts off only a negligible share of Z.

    Z is at least any one vector's mass, so the tails need only be negligible beside that. A few
    sweeps to the conditional medians find a likely vector.
    """
    start, halves = ends(order, trees), xp.full((order.size, 1), 0.5, trees.dtype)
    x = lax.fori_loop(0, _WARMUP_SWEEPS, lambda _, x: sweep(order, trees, x, halves), start[:, :1])
    log_z = xp.take_along_axis(table.log_mass, x + table.margin, 1).sum()
    reached = xp.stack([extreme(order, table.log_mass, highest) for highest in (False, True)], 1)
    tails = xp.where(
        table.is_sentinel[reached], xp.take_along_axis(table.log_mass, reached, 1), LOG_ZERO
    )
    return xp.all(start[:, 0] <= start[:, 1]) & (special.logsumexp(tails) <= log_z + LOG_NEGLIGIBLE)


def paths(
    order: Poset, trees: Trees, start: Int[Array, "sites 2"], keys: streams.Keys, sweeps: Array
) -> Int[Array, "sites 2 n"]:
    """The lower and upper paths at time 0, from the states `start` at time -sweeps."""
    shape = (order.size, 2, keys.shape[1])

    def advance(done: Array, x: States) -> States:
        u = streams.uniforms(streams.fold(keys, sweeps - done), order.size, trees.dtype)
        return sweep(order, trees, x, xp.broadcast_to(u[:, None], shape))

    return lax.fori_loop(xp.int32(0), sweeps, advance, xp.broadcast_to(start[..., None], shape))
