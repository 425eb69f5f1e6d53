"""The gradient of log Z on an adapted mesh, checked against that on other nodes."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from .._components.narrow import gradient_tolerance, spread_of
from .._components.ordered import OrderedComponents
from .._special.levels import Real
from .._special.mesh import Mesh
from .adaptive import log_normalizer_on

Gradients = list[Array]
"""One for each leaf of the components that was asked for."""


class Units(NamedTuple):
    """The scales on which to judge the derivatives in one leaf."""

    own: Real
    """How fast the leaf moves its component's levels."""
    overall: Real
    """What that would be if the component were as wide as those around it."""
    rounding: Real
    """A bound on the gradient's rounding error, as a share of `own`."""


def units_of(components: OrderedComponents, least_share: float = 1) -> list[Units]:
    """The natural units for the gradient in each leaf.

    They are measured at two points. A leaf's rate counts as at least `least_share` of that of its
    component's fastest parameter.
    """
    components = dataclasses.replace(components, permutation=None, partial_order=None)
    x, *by_site = spread_of(components)
    # Bare leaves, since TFP's objects cannot always be rebuilt around a Jacobian.
    values, structure = jax.tree.flatten(components)
    jacobian = jax.jacrev(
        lambda v: jax.tree.unflatten(structure, v).to_level(x).sum(0), allow_int=True
    )
    slopes, units = iter(jacobian(values)), []
    for group, sites in zip(components.groups, components.sites, strict=True):
        leaves = [next(slopes) for _ in jax.tree.leaves(group)]
        sizes = [
            jnp.abs(leaf).reshape(*leaf.shape[:2], -1).max((0, 2))
            if leaf.dtype == components.dtype
            else jnp.zeros(leaf.shape[1], components.dtype)
            for leaf in leaves
        ]
        least = least_share * jnp.nanmax(jnp.stack(sizes), 0)
        width, rounding = (each[np.array(sites)] for each in by_site)
        for size, leaf in zip(sizes, leaves, strict=True):
            own, shape = jnp.fmax(size, least), (-1,) + (1,) * (leaf.ndim - 2)
            units.append(Units(*(each.reshape(shape) for each in (own, own * width, rounding))))
    return units


def with_leaves(
    components: OrderedComponents, numbers: tuple[int, ...], values: list[Array]
) -> OrderedComponents:
    """The components, with these values for their numbered leaves."""
    (leaves, structure), changed = (
        jax.tree.flatten(components),
        dict(zip(numbers, values, strict=True)),
    )
    return jax.tree.unflatten(structure, [changed.get(n, leaf) for n, leaf in enumerate(leaves)])


def checked_gradients(
    components: OrderedComponents, mesh: Mesh, wanted: tuple[int, ...]
) -> tuple[Float[Array, ""], Gradients, Bool[Array, ""]]:
    """log Z, its gradients in the numbered leaves, and whether the two sets of nodes agree.

    An entry that is lost to rounding is NaN.
    """
    leaves = jax.tree.leaves(components)

    def log_z(moving: list[Array], stretch: Real) -> Real:
        return log_normalizer_on(with_leaves(components, wanted, moving), Mesh(mesh.edges, stretch))

    stretches = jnp.stack([mesh.stretch, mesh.stretch + 0.5])
    values, both = jax.vmap(jax.value_and_grad(log_z), (None, 0))(
        [leaves[n] for n in wanted], stretches
    )
    units, limit = units_of(lax.stop_gradient(components)), gradient_tolerance(components.dtype)
    gradients, apart = [], []
    for number, (first, second) in zip(wanted, both, strict=True):
        own, overall, rounding = units[number]
        is_lost = rounding * own > limit * (jnp.abs(first) + overall)
        gradients.append(jnp.where(is_lost, jnp.nan, first))
        # A gradient that is NaN says so itself.
        apart.append(jnp.any(jnp.abs(first - second) > limit * (jnp.abs(first) + own)))
    return values[0], gradients, ~jnp.stack(apart).any()
