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
    """The normalised product of each tie's densities, tabulated.

    The leaves of `stacked` lead with [batch, coordinate], and those of the result with [batch,
    tie].
    """
    groups, masks, count = [], [], len(jax.tree.leaves(stacked)[0])
    for group, coordinates in zip(stacked.groups, stacked.sites, strict=True):
        position_of = {coordinate: position for position, coordinate in enumerate(coordinates)}
        own = [[position_of[i] for i in members if i in position_of] for members in ties]
        if width := max(map(len, own)):
            spare = next(filter(None, own))
            taken = np.array([np.resize(each or spare, width) for each in own])
            groups.append(jax.tree.map(lambda leaf, taken=taken: leaf[:, taken], group))
            masks.append(np.arange(width) < np.array(list(map(len, own)))[:, None])
    ends = np.cumsum([0, *(mask.shape[1] for mask in masks)]).tolist()
    sites = tuple(tuple(range(*pair)) for pair in itertools.pairwise(ends))
    is_factor = np.tile(np.hstack(masks).astype(stacked.dtype), (count, 1, 1))
    factors: Any = Factors(OrderedComponents(tuple(groups), sites), is_factor)  # type: ignore[arg-type]
    flat = jax.tree.map(lambda x: x.reshape(count * len(ties), *x.shape[2:]), factors)
    found = _tabulated(flat)
    return jax.tree.map(lambda x: x.reshape(count, len(ties), *x.shape[1:]), found)
