"""Each component's probability of each place among independent draws, with no order imposed.

Given X_i = x, the number of others below it has the generating function ∏ (1 - F_j + F_j z). The
product over all components is formed once, and each one's factor is divided out again.
"""

import math
from typing import Any

from jaxtyping import Array, Float

from .._backend import checkpoint, lax, xp
from .._components.moving_breaks import nan_curvature_if_a_break_moves
from .._components.narrow import nan_if_too_narrow
from .._components.ordered import OrderedComponents, Sites
from .._quadrature import tails
from .._quadrature.adaptive import tolerance
from .._quadrature.densities import ByNode, Densities, densities_on_mesh, shape_error
from .._quadrature.refinement import refine
from .._special import legendre, levels
from .._special.levels import Real
from .._special.mesh import Mesh

ByPoint = Float[Array, "m points"]
Square = Float[Array, "m m"]

_VALUES_AT_ONCE = 2**22


def _tails(densities: Densities) -> tuple[ByNode, ByNode]:
    """Each component's cdf at the nodes, and its survival function, which is summed from above."""

    def from_below(own: Densities) -> ByNode:
        mass = xp.exp(own.log_mass)
        before = xp.pad(xp.cumsum(mass, 1)[:, :-1], ((0, 0), (1, 0)))
        progress = xp.clip(legendre.partial_integrals(own.shape), 0, 1)
        return before[..., None] + mass[..., None] * progress

    return from_below(densities), xp.flip(from_below(densities.mirrored()))


def _errors(components: OrderedComponents, mesh: Mesh) -> tuple[Real, Sites]:
    """Each panel's log error, and each component's error, as estimates.

    The rule errs only on the order of components that share a panel.
    """
    densities, _ = densities_on_mesh(components, mesh)
    mass = xp.exp(densities.log_mass)
    crowd = mass.sum(0)
    wrong = mass * shape_error(densities, densities.shape)
    error = wrong * xp.minimum(crowd[None] - mass, 1) + mass * (wrong.sum(0)[None] - wrong)
    # The nodes can follow only so many changes of place.
    error = xp.maximum(error, 0) + mass * xp.minimum(crowd / 24, 1)[None] ** legendre.ORDER
    log_error = xp.log(error.sum(0) / components.size)
    if components.dtype == xp.float64:
        cdf, survival = _tails(densities)
        is_most = xp.arange(components.size)[:, None] == xp.argmax(mass, 0)[None]
        others = xp.where(is_most, xp.where(is_most, 0, mass).sum(0)[None], crowd[None] - mass)
        is_rough = wrong > tails.GOAL * xp.minimum(cdf[..., 0], survival[..., -1])
        matters = is_rough & (wrong * others > tails.GOAL * tails.SMALLEST)
        log_error = xp.maximum(log_error, tails.as_log_error(matters.any(0), xp.log(crowd)))
    return log_error, error.sum(1)


def _at_points(below: ByPoint, above: ByPoint, weights: ByPoint) -> Square:
    """Entry [r, i] is the weighted sum, over points, of the probability of r others below i.

    `below` and `above` are each component's cdf and survival function at the points.
    """

    def multiply(coefficients: Real, factor: tuple[Real, Real]) -> tuple[Real, None]:
        raised = xp.pad(coefficients[:-1], ((1, 0), (0, 0)))
        return raised * factor[0][None] + coefficients * factor[1][None], None

    m, nothing = len(below), xp.zeros_like(below)
    none_below = xp.concatenate([nothing[:1] + 1, nothing])
    coefficients = lax.scan(multiply, none_below, (below, above))[0]

    # A division keeps its digits while it subtracts under half of each coefficient. That holds
    # from the lowest power up to some place, and from the highest power down to that place.
    def upwards(state: tuple[Real, Array], step: tuple[Array, Real]) -> tuple[Any, Real]:
        (last, done), (place, coefficient) = state, step
        is_safe = (done == place) & (2 * last * below <= coefficient[None])
        own = xp.where(is_safe, coefficient[None] - last * below, 0) / above
        return (own, done + is_safe.astype(done.dtype)), (own * weights).sum(1)

    places, start = xp.arange(m, dtype=xp.int32), (nothing, xp.zeros(below.shape, xp.int32))
    (_, done), low = lax.scan(upwards, start, (places, coefficients[:-1]))

    def downwards(last: Real, step: tuple[Array, Real]) -> tuple[Real, Real]:
        own = xp.where(step[0] >= done, step[1][None] - last * above, 0) / below
        return own, (own * weights).sum(1)

    return low + lax.scan(downwards, nothing, (places, coefficients[1:]), reverse=True)[1]


def _on_mesh(components: OrderedComponents, mesh: Mesh) -> Square:
    """Entry [i, r] is the probability that exactly r others lie below i, by the rule on a mesh."""
    densities, m = densities_on_mesh(components, mesh := mesh.in_use())[0], components.size
    weights = xp.exp(densities.log_mass)[..., None] * densities.shape
    weights *= xp.asarray(legendre.WEIGHTS, components.dtype)[None, None]
    # Far below what counts, and far enough above underflow for a division.
    least = levels.tiny(weights) ** 0.25
    used = len(mesh.stretch)
    # Reverse mode keeps m² values for each point of a part.
    count = min(math.ceil(m * m * used * legendre.ORDER / _VALUES_AT_ONCE), used)

    def in_parts(values: ByNode, fill: float) -> Real:
        spare = ((0, 0), (0, -used % count), (0, 0))
        padded = xp.pad(values, spare, constant_values=fill)
        return xp.moveaxis(padded.reshape(m, count, -1), 1, 0)

    below, above = (in_parts(xp.maximum(tail, least), 0.5) for tail in _tails(densities))
    parts = below, above, in_parts(weights, 0)
    return xp.clip(lax.map(checkpoint(lambda part: _at_points(*part)), parts).sum(0).T, 0, 1)


def rank_probabilities(
    components: OrderedComponents, panels: int
) -> tuple[Square, Float[Array, " m"]]:
    """The probabilities, and each component's error estimate: inf if a small probability is off."""
    fixed, m = lax.stop_gradient(components), components.size
    goal = tolerance(components.dtype) / 4 / m**0.5
    mesh, _, error = refine(fixed, panels, lambda mesh: _errors(fixed, mesh), goal, panels // 16)
    found = _on_mesh(components, mesh)
    if components.dtype == xp.float64:
        value = lax.stop_gradient(found)
        is_off = lax.cond(
            value.min() < 1e3 * tolerance(components.dtype),
            lambda: tails.disagree(value, _on_mesh(fixed, mesh.in_use().halved())).any(1),
            lambda: xp.zeros(m, bool),
        )
        error = xp.where(is_off, xp.inf, error)
    return found + nan_curvature_if_a_break_moves(components) + nan_if_too_narrow(components), error
