"""Ties whose product has no closed form, as one more block of components."""

import itertools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from .._backend import program
from .._components.ordered import OrderedComponents
from .._components.product import Factors, Product
from .._quadrature.products import tabulate
from .batches import over_batch


@program()
def _tabulated(factors: Factors) -> Product:
    return over_batch(tabulate, factors)


def products_of(stacked: OrderedComponents, ties: Sequence[Sequence[int]]) -> Product:
    """Each tie's product. Leaves lead with [batch, coordinate] before, and [batch, tie] after."""
    groups, masks, count = [], [], len(jax.tree.leaves(stacked)[0])
    for group, coordinates in zip(stacked.groups, stacked.sites, strict=True):
        slot_of = {coordinate: slot for slot, coordinate in enumerate(coordinates)}
        own = [[slot_of[i] for i in members if i in slot_of] for members in ties]
        if places := max(map(len, own)):
            spare = next(filter(None, own))
            slots = np.array([np.resize(each or spare, places) for each in own])
            groups.append(jax.tree.map(lambda leaf, slots=slots: leaf[:, slots], group))
            masks.append(np.arange(places) < np.array(list(map(len, own)))[:, None])
    ends = np.cumsum([0, *(mask.shape[1] for mask in masks)]).tolist()
    sites = tuple(tuple(range(*pair)) for pair in itertools.pairwise(ends))
    is_factor = np.tile(np.hstack(masks).astype(stacked.dtype), (count, 1, 1))
    factors: Any = Factors(OrderedComponents(tuple(groups), sites), is_factor)  # type: ignore[arg-type]
    flat = jax.tree.map(lambda x: x.reshape(count * len(ties), *x.shape[2:]), factors)
    found = _tabulated(flat)
    return jax.tree.map(lambda x: x.reshape(count, len(ties), *x.shape[1:]), found)
