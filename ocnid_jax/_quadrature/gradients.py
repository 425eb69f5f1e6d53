"""The gradient of log Z on an adapted mesh, checked against that on other nodes."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from .._components.ordered import OrderedComponents
from .._special.levels import Real
from .._special.mesh import Mesh
from .adaptive import log_normalizer_on

Gradients = list[Array]
"""One for each leaf of the components that was asked for."""


def gradient_tolerance(dtype: jnp.dtype) -> float:
    """The error allowed in a gradient, as a share of its size plus its unit from `units_of`."""
    return 1e-3 if dtype == jnp.float64 else 3e-2


def units_of(components: OrderedComponents, least_share: float = 1) -> Gradients:
    """A natural unit for the gradient in each leaf.

    It is how fast the leaf moves its component's levels at two points, but at least `least_share`
    of the rate of that component's fastest parameter.
    """
    x = components.rough_quantile(components.repeat(jnp.array([-1.5, 1.5], components.dtype)))
    # Bare leaves, since TFP's objects cannot always be rebuilt around a Jacobian.
    values, structure = jax.tree.flatten(components)
    jacobian = jax.jacrev(
        lambda v: jax.tree.unflatten(structure, v).to_level(x).sum(0), allow_int=True
    )
    slopes, units = iter(jacobian(values)), []
    for group in components.groups:
        leaves = [next(slopes) for _ in jax.tree.leaves(group)]
        sizes = [
            jnp.abs(leaf).reshape(*leaf.shape[:2], -1).max((0, 2))
            if leaf.dtype == components.dtype
            else jnp.zeros(leaf.shape[1], components.dtype)
            for leaf in leaves
        ]
        least = least_share * jnp.nanmax(jnp.stack(sizes), 0)
        units += [
            jnp.fmax(size, least).reshape((-1,) + (1,) * (leaf.ndim - 2))
            for size, leaf in zip(sizes, leaves, strict=True)
        ]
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
    """log Z, its gradients in the numbered leaves, and whether the two sets of nodes agree."""
    leaves = jax.tree.leaves(components)

    def log_z(moving: list[Array], stretch: Real) -> Real:
        return log_normalizer_on(with_leaves(components, wanted, moving), Mesh(mesh.edges, stretch))

    stretches = jnp.stack([mesh.stretch, mesh.stretch + 0.5])
    values, both = jax.vmap(jax.value_and_grad(log_z), (None, 0))(
        [leaves[n] for n in wanted], stretches
    )
    units, limit = units_of(lax.stop_gradient(components)), gradient_tolerance(components.dtype)
    # A gradient that is NaN says so itself.
    apart = [
        jnp.any(jnp.abs(first - second) > limit * (jnp.abs(first) + units[number]))
        for number, (first, second) in zip(wanted, lax.stop_gradient(both), strict=True)
    ]
    return values[0], [gradient[0] for gradient in both], ~jnp.stack(apart).any()
