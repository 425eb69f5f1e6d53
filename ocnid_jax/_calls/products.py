"""Ties whose product has no closed form, as one more block of components."""

import itertools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from .._components.chain import Chain
from .._components.product import Factors, Product
from .._engines.quadrature.products import tabulate
from .._orders.padding import power_of_two
from .._pytrees import library_of
from .batches import over_batch

_MOST_ONE_BY_ONE = 64
_one = jax.jit(tabulate)
_many = jax.jit(lambda factors: over_batch(tabulate, factors))


def products_of(chains: Chain, ties: Sequence[Sequence[int]], width: int) -> Product:
    """Leaves lead with [batch, coordinate] before, and with [batch, tie] after.

    Each family gets at least `width` places in a product, so that other ties can share programs.
    """
    groups, masks, count = [], [], len(jax.tree.leaves(chains)[0])
    for group, coordinates in zip(chains.groups, chains.sites, strict=True):
        slot_of = {coordinate: slot for slot, coordinate in enumerate(coordinates)}
        own = [[slot_of[i] for i in members if i in slot_of] for members in ties]
        if longest := max(map(len, own)):
            places = min(power_of_two(longest, width), len(coordinates))
            spare = next(filter(None, own))
            slots = np.array([np.resize(each or spare, places) for each in own])
            groups.append(jax.tree.map(lambda leaf, slots=slots: leaf[:, slots], group))
            masks.append(np.arange(places) < np.array(list(map(len, own)))[:, None])
    ends = np.cumsum([0, *(mask.shape[1] for mask in masks)]).tolist()
    sites = tuple(tuple(range(*pair)) for pair in itertools.pairwise(ends))
    is_factor = np.tile(np.hstack(masks).astype(chains.dtype), (count, 1, 1))
    factors: Any = Factors(Chain(tuple(groups), sites), is_factor)  # type: ignore[arg-type]
    flat = jax.tree.map(lambda x: x.reshape(count * len(ties), *x.shape[2:]), factors)
    if library_of(*jax.tree.leaves(flat)) is np and 0 < count * len(ties) <= _MOST_ONE_BY_ONE:
        each = (jax.tree.map(lambda x, n=n: x[n], flat) for n in range(count * len(ties)))
        found = jax.tree.map(lambda *leaves: np.stack(leaves), *map(_one, each))
    else:
        found = _many(flat)
    return jax.tree.map(lambda x: x.reshape(count, len(ties), *x.shape[1:]), found)
