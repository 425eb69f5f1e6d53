"""How exact draws move with the parameters, on an order that is not a chain.

A draw is also the end of a Gibbs run from the infinite past, and each update in it is a smooth
function of the parameters and two neighbours. Updates are reversible, so a past can be drawn
backwards from the draw. The chain rule runs along it until the past has no influence left.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from ..._components.derivatives import zero_unless_finite
from ..._components.families.family import Family
from ..._components.ordered import OrderedComponents, Sites
from ..._orders.poset import Poset
from ..._orders.walks import neighbours
from ..._special.levels import Real
from .. import streams

MAX_JACOBIAN = 2**27
_MAX_UPDATES = 2**14
_NO_INFLUENCE = 1e-5


def _floats(component: Any, like: Family) -> list[Array]:
    """The leaves of `component` at the places where `like` has floats."""
    pairs = zip(jax.tree.leaves(component), jax.tree.leaves(like), strict=True)
    return [leaf for leaf, kind in pairs if jnp.issubdtype(kind.dtype, jnp.floating)]


def _partials(width: int, component: Family, a: Real, b: Real, x: Real) -> tuple[Real, Real, Real]:
    """The derivatives of the update that gave x: in the parameters, padded, and in a and b."""
    leaves, structure = jax.tree.flatten(component)
    parameters, unravel = ravel_pytree(_floats(component, component))
    low, high = component.support()
    points = jnp.stack([jnp.maximum(a, low), x, jnp.minimum(b, high)])
    level = component.to_level(points)
    below, above = component.log_mass(points[:-1], points[1:], level[:-1], level[1:])
    eps = jnp.finfo(x.dtype).eps
    u = jnp.clip(jax.nn.sigmoid(below - above), eps, 1 - eps)

    def update(change: Real) -> Real:
        moved = iter(unravel(parameters + change[2:]))
        new = (next(moved) if jnp.issubdtype(v.dtype, jnp.floating) else v for v in leaves)
        return jax.tree.unflatten(structure, new).between(a + change[0], b + change[1], u)

    slopes = zero_unless_finite(jax.jacfwd(update)(jnp.zeros(len(parameters) + 2, x.dtype)))
    return (
        jnp.pad(slopes[:, 2:], ((0, 0), (0, width - len(parameters)))),
        slopes[:, 0],
        slopes[:, 1],
    )


def _keys_from(x: Sites) -> streams.Keys:
    """A key for each draw, to seed its past. Its last bits are as good as independent of it."""
    words = lax.bitcast_convert_type(x, jnp.uint32).reshape(*x.shape, -1).sum(2, dtype=jnp.uint32)
    start = jnp.zeros((2, x.shape[1]), jnp.uint32)
    return lax.scan(lambda keys, word: (streams.fold(keys, word), None), start, words)[0]


def _jacobian(components: OrderedComponents, x: Sites, width: int) -> Float[Array, "m m n width"]:
    """The Jacobian, whose entry [j, i] is the derivative of x_i in the parameters of site j."""
    assert isinstance(components.partial_order, Poset)
    (m, n), keys, colours = x.shape, _keys_from(x), jnp.asarray(components.partial_order.colours)
    low, high = np.array(components.partial_order.pairs, np.int32).reshape(-1, 2).T

    def step_back(state: tuple[Any, ...]) -> tuple[Any, ...]:
        """The state one update earlier. `influence[j, i]` is the draw's dx_i / dx_j then."""
        count, x, influence, jacobian = state
        moves, (a, b) = (
            colours[count % len(colours)][:, None],
            neighbours(components.partial_order, x),
        )
        own, in_a, in_b = components.map(lambda *arguments: _partials(width, *arguments), a, b, x)
        passed = jnp.where(moves[..., None], influence, 0)
        jacobian += passed[..., None] * own[:, None]
        up, down = (
            in_b[low] * (x[high] == b[low]).astype(x.dtype),
            in_a[high] * (x[low] == a[high]).astype(x.dtype),
        )
        influence = (influence - passed).at[high].add(passed[low] * up[:, None])
        influence = influence.at[low].add(passed[high] * down[:, None])
        u = streams.uniforms(streams.fold(keys, count), m, x.dtype)
        return count + 1, jnp.where(moves, components.between(a, b, u), x), influence, jacobian

    itself = jnp.broadcast_to(jnp.eye(m, dtype=x.dtype)[..., None], (m, m, n))
    start = jnp.int32(0), x, itself, jnp.zeros((m, m, n, width), x.dtype)
    _, past, influence, jacobian = lax.while_loop(
        lambda state: (state[0] < _MAX_UPDATES) & jnp.any(state[2].sum(0) > _NO_INFLUENCE),
        step_back,
        start,
    )
    has_converged = jnp.all((influence.sum(0) <= _NO_INFLUENCE) & jnp.isfinite(past), 0)
    return jnp.where(has_converged[None, None, :, None], jacobian, jnp.nan)


def draw_tangents(components: OrderedComponents, tangent: OrderedComponents, x: Sites) -> Sites:
    """The tangents of the draws x; NaN for a draw whose past kept its influence too long."""
    flat = [
        jnp.hstack([leaf.reshape(len(leaf), -1) for leaf in _floats(change, group)])
        for change, group in zip(tangent.groups, components.groups, strict=True)
    ]
    width = max(rows.shape[1] for rows in flat)
    if components.size * x.size * width > MAX_JACOBIAN:
        raise ValueError(
            f"On a partial order, gradients of draws need m² × draws × parameters of a component = "
            f"{components.size * x.size * width:,} numbers, and the limit is {MAX_JACOBIAN:,}."
        )
    padded = jnp.concatenate([jnp.pad(rows, ((0, 0), (0, width - rows.shape[1]))) for rows in flat])
    change = padded[np.argsort(np.concatenate(components.sites))]
    jacobian = _jacobian(*lax.stop_gradient((components, x)), width)
    return jnp.einsum("jinp,jp->in", jacobian, change, precision=lax.Precision.HIGHEST)
