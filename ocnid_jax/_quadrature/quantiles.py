"""The sites' quantiles, by a search along the floats.

A probability above a half is sought in the upper tail, where it keeps its digits.
"""

import math
from collections.abc import Callable
from typing import Any

from jaxtyping import Array, Bool

from .._backend import lax, xp
from .._components.ordered import Sites
from .._special import levels
from .._special.floats import halfway
from .adaptive import tolerance

Tail = Callable[[Sites, Bool[Array, "m n"]], Sites]
"""Gives each site's probability of lying below its points, or above them where told."""
_FEW_POINTS = 32


def smaller_tail(p: Sites) -> tuple[Sites, Bool[Array, "m n"]]:
    """The lesser of p and 1 - p, and whether it is the second."""
    return xp.minimum(p, 1 - p), p > 0.5


def excess(tail: Tail, target: Sites, is_upper: Array, x: Sites) -> Sites:
    """The cdf at x less the probability whose `smaller_tail` this is."""
    return xp.where(is_upper, -1, 1).astype(x.dtype) * (tail(x, is_upper) - target)


def search(tail: Tail, target: Sites, is_upper: Array) -> Sites:
    """The points at which the tails are `target`; infinite if that is past the floats.

    Where a cdf is flat to within its tolerance, as between two far modes, this is the middle of
    that stretch. Rounding would otherwise choose, and could put the sites' quantiles out of order.
    """
    margin = tolerance(target.dtype) / 4
    targets = xp.concatenate([(1 - margin) * target, (1 + margin) * target], 1)
    first, second = xp.split(_root(tail, targets, xp.concatenate([is_upper] * 2, 1)), 2, 1)
    return first / 2 + second / 2


def _root(tail: Tail, p: Sites, is_upper: Array) -> Sites:
    """The points at which the tails are p.

    Each round cuts a bracket into parts that hold equal numbers of floats, so no scale is assumed.
    """
    halvings = 4 if p.shape[1] <= _FEW_POINTS else 1
    limit, allowed = levels.huge(p), tolerance(p.dtype) / 10 * p

    def narrow(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, ends, _ = state
        for _ in range(halvings):
            middles = halfway(ends[..., :-1], ends[..., 1:])
            pairs = xp.stack([ends[..., :-1], middles], -1).reshape(*p.shape, -1)
            ends = xp.concatenate([pairs, ends[..., -1:]], -1)
        targets, sides = (xp.repeat(x, ends.shape[-1], 1) for x in (p, is_upper))
        found = excess(tail, targets, sides, ends.reshape(targets.shape)).reshape(ends.shape)
        is_past = (found[..., 1:] >= 0) | (xp.arange(2**halvings) == 2**halvings - 1)[None, None]
        first = xp.argmax(is_past, -1)
        pair = xp.stack([first, first + 1], -1)
        return count + 1, xp.take_along_axis(ends, pair, -1), xp.take_along_axis(found, pair, -1)

    def is_wide(state: tuple[Any, ...]) -> Array:
        count, _, found = state
        has_bits = count <= math.ceil(8 * p.dtype.itemsize / halvings)
        return has_bits & (found[..., 1] - found[..., 0] > allowed).any()

    signs = xp.stack([-xp.ones_like(p), xp.ones_like(p)], -1)
    _, ends, found = lax.while_loop(is_wide, narrow, (0, limit * signs, signs))
    low, high, below, above = ends[..., 0], ends[..., 1], found[..., 0], found[..., 1]
    share = xp.clip(below / xp.where(below < above, below - above, -1), 0, 1)
    x = xp.clip(low + share * (high - low), low, high)
    return xp.where(below > 0, -xp.inf, xp.where(above < 0, xp.inf, x))
