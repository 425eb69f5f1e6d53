"""The Hessian of log Z, checked against a difference of its gradients."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float

from .._components.narrow import SECOND_ORDER_FACTOR, gradient_tolerance
from .._components.ordered import OrderedComponents
from .._special.mesh import Mesh
from . import quick
from .adaptive import log_normalizer_on
from .gradients import Gradients, Units, units_of, with_leaves

Checked = tuple[Float[Array, "parameters parameters"], Bool[Array, ""]]
"""The Hessian in the wanted leaves, flattened and joined; and whether it passed its check."""
_Rule = Callable[[list[Array], Array], tuple[Gradients, Array]]
"""Gives the gradient and whether it is accurate, from those leaves and 1 for a check or else 0."""


def _step(components: OrderedComponents) -> float:
    """The finite difference's step, in widths of a component.

    It must carry a jump that a family does not declare out of the jump's panel.
    """
    if components.dtype != jnp.float64:
        return 2e-2
    return 1e-4 if components.tails_are_accurate else 5e-3


def _is_lost(
    hessian: Float[Array, "n n"], gradient: Float[Array, " n"], units: Units
) -> Bool[Array, "n n"]:
    """Whether rounding may have put each entry beyond the tolerance."""
    own, overall, rounding = units
    limit = gradient_tolerance(hessian.dtype)
    noise = SECOND_ORDER_FACTOR * rounding * own**2
    curvature = jnp.maximum(jnp.abs(jnp.diag(hessian)) - noise, 0)
    size = jnp.sqrt(curvature) + jnp.abs(gradient) + overall
    is_narrow = noise > limit * size**2
    mixed_noise = jnp.minimum(rounding[:, None], rounding) * own[:, None] * own
    return (is_narrow[:, None] & is_narrow) | (mixed_noise > limit * size[:, None] * size)


def _checked(components: OrderedComponents, wanted: tuple[int, ...], rule: _Rule) -> Checked:
    """The derivative of `rule`'s gradient, and whether a central difference agrees with it.

    An entry that is lost to rounding is NaN.
    """
    # A unit is squared here, so one fast parameter's would excuse large errors in the others.
    leaves, by_leaf = jax.tree.leaves(components), units_of(components, 1 / 8)
    centre, unravel = ravel_pytree([leaves[n] for n in wanted])
    spread = [[jnp.broadcast_to(each, leaves[n].shape) for each in by_leaf[n]] for n in wanted]
    units = Units(*(ravel_pytree(each)[0] for each in zip(*spread, strict=True)))
    unit = units.own
    count, eps = len(centre), jnp.finfo(components.dtype).eps
    # An error in any entry shows along a direction that has no pattern.
    direction = jnp.asarray(np.cos(np.arange(count) * 2.4) / 4 + 0.75, components.dtype)
    direction *= jnp.asarray(np.sign(np.cos(np.arange(count) * 2.0)), components.dtype)
    step = jnp.maximum(jnp.where(unit > 0, _step(components) / unit, 0), 2 * eps * jnp.abs(centre))
    step = jnp.where(jnp.isfinite(step), step, 0) * direction
    points = jnp.stack([centre + step, centre - step, centre])

    def along(number: Array) -> tuple[Array, Array, Array]:
        """A gradient, a row of the Hessian, and whether the gradient is accurate.

        Numbers 0 and 1 are the two points of the difference, and the rest are the rows, so that one
        program serves all.
        """

        def gradient(point: Array) -> tuple[Array, Array]:
            found, is_accurate = rule(unravel(point), (number < 2).astype(components.dtype))
            return ravel_pytree(found)[0], is_accurate

        axis = (jnp.arange(count) == number - 2).astype(components.dtype)
        return jax.jvp(gradient, (points[jnp.minimum(number, 2)],), (axis,), has_aux=True)

    gradients, rows, is_accurate = lax.map(along, jnp.arange(count + 2))
    hessian, span = rows[2:], jnp.nan_to_num(points[0] - points[1])
    terms = hessian * span[:, None]
    allowed = jnp.abs(terms).sum(0) + unit * (unit * jnp.abs(span)).max()
    error = jnp.abs(gradients[0] - gradients[1] - terms.sum(0))
    agrees = jnp.all(error <= gradient_tolerance(components.dtype) * allowed) & is_accurate.all()
    return jnp.where(_is_lost(hessian, gradients[2], units), jnp.nan, hessian), agrees


def by_quick_rule(components: OrderedComponents, wanted: tuple[int, ...]) -> Checked:
    def rule(leaves: list[Array], _: Array) -> tuple[Gradients, Array]:
        found = quick.estimate(with_leaves(components, wanted, leaves), wanted)
        return found.gradients, found.is_accurate

    return _checked(components, wanted, rule)


def on_mesh(components: OrderedComponents, mesh: Mesh, wanted: tuple[int, ...]) -> Checked:
    """The Hessian by the adaptive rule on this mesh, and whether it passed its check.

    The mesh moves with the densities' jumps and kinks, which no node would see go by.
    """
    breaks, limit = components.breaks(), jnp.finfo(components.dtype).max / 4
    order = jnp.argsort(breaks := jnp.clip(breaks, -limit, limit))

    def log_z(leaves: list[Array], is_check: Array) -> Array:
        moved = with_leaves(components, wanted, leaves)
        shifts = jnp.where(jnp.abs(breaks) < limit, moved.breaks() - breaks, 0)[order]
        above = jnp.clip(jnp.searchsorted(breaks[order], mesh.edges), 1, len(order) - 1)
        low, high = breaks[order][above - 1], breaks[order][above]
        share = jnp.nan_to_num(jnp.clip((mesh.edges - low) / (high - low), 0, 1))
        share = jnp.where(low == -limit, 1, jnp.where(high == limit, 0, share))
        shift = (1 - share) * shifts[above - 1] + share * shifts[above]
        edges = mesh.edges + jnp.where(jnp.abs(mesh.edges) < limit, shift, 0)
        return log_normalizer_on(moved, Mesh(edges, mesh.stretch + is_check / 2))

    return _checked(components, wanted, lambda *given: (jax.grad(log_z)(*given), jnp.array(True)))
