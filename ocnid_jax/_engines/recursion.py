"""Run the recursion of `_orders.downsets` from below, and back again for the weights above.

A function of x is a tuple of log factors, so that products are sums. The first has one value a
panel or cell, and ends at the function's total. An engine says how to integrate.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from .._orders.downsets import Plan
from .._special.scans import LOG_ZERO, scan_first

Function = tuple[Array, ...]
Integrate = Callable[[Int[Array, " terms"], Function], tuple[Function, Any]]
"""Σ ∫^x f_site w over some sites and their weights w, and anything else worth keeping."""


class Ascent(NamedTuple):
    products: Function
    """For each term, the product of its parts' G."""
    rows: Function
    kept: Any
    log_normalizer: Float[Array, ""]


def mirrored(stacked: Any) -> Any:
    """As functions of -x. The first axis counts the functions."""
    return jax.tree.map(lambda x: jnp.flip(x, tuple(range(1, x.ndim))), stacked)


def turned(plan: Plan, stacked: Any) -> Any:
    """Mirrored, if the plan works from above."""
    return jax.tree.map(functools.partial(jnp.where, plan.upside_down), mirrored(stacked), stacked)


def _constants(log_values: Array, like: Function) -> Function:
    first, *rest = (jnp.zeros((len(log_values), *x.shape), x.dtype) for x in like)
    return first + log_values.astype(first.dtype)[:, None], *rest


def ascend(plan: Plan, like: Function, integrate: Integrate) -> Ascent:
    def add_row(products: Function, row: tuple[Array, Array]) -> tuple[Function, Any]:
        terms, parents = row
        weights = tuple(jnp.maximum(x[terms], LOG_ZERO) for x in products)
        g, kept = integrate(jnp.asarray(plan.site)[terms], weights)
        # Padding is dropped, which leaves the last term as it is.
        parents = jnp.where(parents < 0, len(plan.site), parents)
        grown = tuple(
            x.at[parents].add(y[None], mode="drop") for x, y in zip(products, g, strict=True)
        )
        return grown, (g, kept)

    start = _constants(jnp.zeros(len(plan.site), like[0].dtype).at[-1].set(LOG_ZERO), like)
    products, (rows, kept) = scan_first(plan.length, add_row, start, (plan.terms, plan.parents))
    is_root = (plan.parents[:, 0] < 0) & (plan.sizes > 0)
    return Ascent(products, rows, kept, jnp.where(is_root, rows[0][:, -1], 0).sum())


def descend(plan: Plan, ascent: Ascent, integrate_mirrored: Integrate) -> tuple[Function, Any]:
    """For each row, H(x): the weight of all the other sites if the row's top is at x, over Z.

    H is ∫_x^∞ of each parent term's f and H, and the G of the row's fellow parts.
    """

    def add_row(above: Function, row: tuple[Array, Array, Function]) -> tuple[Function, Any]:
        number, parents, g = row
        weights = tuple(
            jnp.where(own[None] > LOG_ZERO / 2, product[parents] - own[None], LOG_ZERO)
            + h[jnp.asarray(plan.row)[parents]]
            for product, own, h in zip(ascent.products, g, above, strict=True)
        )
        weights = tuple(jnp.maximum(x, LOG_ZERO) for x in weights)
        h, kept = integrate_mirrored(jnp.asarray(plan.site)[parents], mirrored(weights))
        above = tuple(
            x.at[number].set(jnp.where(parents[0] < 0, x[number], jnp.flip(y)))
            for x, y in zip(above, h, strict=True)
        )
        return above, kept

    totals = jnp.append(-ascent.rows[0][:, -1], jnp.full(1, LOG_ZERO, ascent.rows[0].dtype))
    start = _constants(totals, tuple(x[0] for x in ascent.rows))
    rows = jnp.arange(len(plan.terms)), plan.parents, ascent.rows
    above, kept = scan_first(plan.length, add_row, start, rows, reverse=True)
    return above, mirrored(kept)
