"""Blocks of components, stacked by family and put at the sites of an order."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from .._orders.poset import Interval
from .._pytrees import library_of
from .families.family import Family
from .families.wrappers import Cut
from .ordered import OrderedComponents
from .ties import merged


def join_blocks(blocks: Sequence[Family], axis: int = 0) -> OrderedComponents:
    """The blocks in turn as one chain, stacked by family. Their leaves have the site at `axis`."""
    members: dict[Any, list[Family]] = {}
    sites: dict[Any, list[int]] = {}
    start = 0
    for block in blocks:
        leaves, structure = jax.tree.flatten(block)
        kind = (structure, tuple(leaf.shape[axis + 1 :] for leaf in leaves))
        members.setdefault(kind, []).append(block)
        sites.setdefault(kind, []).extend(range(start, start + leaves[0].shape[axis]))
        start += leaves[0].shape[axis]
    groups = (
        jax.tree.map(lambda *x: library_of(*x).concatenate(x, axis), *same)
        for same in members.values()
    )
    return OrderedComponents(tuple(groups), tuple(map(tuple, sites.values())))


def with_sites(
    components: OrderedComponents, members: Sequence[Sequence[int]]
) -> OrderedComponents:
    """The components with one site for each list of coordinates in `members`.

    Leaves lead with [batch, coordinate]. The coordinates of a site must have one family, which must
    hold the product of their densities.
    """
    groups, sites = [], []
    for group, coordinates in zip(components.groups, components.sites, strict=True):
        index_of = {coordinate: index for index, coordinate in enumerate(coordinates)}
        if own := [site for site, (first, *_) in enumerate(members) if first in index_of]:
            groups.append(merged(group, [[index_of[i] for i in members[s]] for s in own]))
            sites.append(tuple(own))
    return OrderedComponents(tuple(groups), tuple(sites))


def with_bounds(components: OrderedComponents, bounds: Sequence[Interval]) -> OrderedComponents:
    """The components with each site cut to its bounds. Leaves lead with [batch, site]."""
    low, high = np.array(bounds, components.dtype).T
    is_point = np.array([low == high for low, high in bounds])
    fields = np.where(is_point, [[-np.inf], [np.inf]], [low, high])
    fields = np.vstack([fields, np.where(is_point, low, np.nan)]).astype(components.dtype)
    leaves = jax.tree.leaves(components.groups)
    tile = functools.partial(library_of(*leaves).tile, reps=(1, len(leaves[0]), 1))
    groups = (
        Cut(group, *tile(fields[:, None, list(own)]))
        for group, own in zip(components.groups, components.sites, strict=True)
    )
    return OrderedComponents(tuple(groups), components.sites)
