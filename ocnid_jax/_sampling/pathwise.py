"""Pathwise derivatives of exact draws, or NaN where their average would mislead."""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from .._components.derivatives import call, nan_derivative
from .._components.families.family import Family
from .._components.ordered import OrderedComponents, Sites
from .._orders.walks import neighbours
from .._problem.accuracy import nan_where_failed
from .._problem.coordinates import to_coordinates, with_fixed_values
from .._problem.points import split_points
from .._problem.problem import Problem
from .._problem.solving import map_problems
from .._quadrature.adaptive import panel_count
from .._quadrature.marginals import draw_tangents
from .cftp import tangents as tangents_by_gibbs
from .checks import at_each, crowds_an_end

_DEEPEST_VALLEY = math.log(1000)
_RARE_LEVEL = 9.0
"""The level, past where the order puts a site, beyond which a sample may have no draw."""
_LARGEST_SHARE = 0.05


def _extra_depths(components: OrderedComponents, draws: Sites) -> tuple[Array, Array]:
    """How many levels down and up each site's draws reach further than they would with no order.

    A neighbour that confines a site to a tail makes all of that tail more likely, rare modes too.
    """
    left, right = at_each(components.to_level, *neighbours(components.partial_order, draws))
    depths = jnp.nan_to_num(jnp.stack([-right, left]), posinf=0).clip(min=0)
    return tuple(jax.nn.logsumexp(depths, -1) - math.log(max(draws.shape[1], 1)))  # type: ignore[return-value]


def _has_valley(components: OrderedComponents, down: Array, up: Array) -> Array:
    """Whether any density dips so far between two modes that draws may never fall there.

    Mass that moves from one mode to the other shows only in the draws between them.
    """
    reach = -math.log(jnp.finfo(components.dtype).eps)
    marks = components.rough_quantile(jnp.linspace(-reach - down, reach + up, 129, axis=-1))
    x = jnp.linspace(marks[:, :-1], marks[:, 1:], 64, axis=-1).reshape(components.size, -1)
    x = jnp.sort(jnp.concatenate([x, components.repeat(components.knots())], 1))
    height = jnp.nan_to_num(components.log_pdf(x), nan=-jnp.inf, posinf=jnp.inf, neginf=-jnp.inf)
    rim = jnp.minimum(lax.cummax(height, axis=1), lax.cummax(height, axis=1, reverse=True))
    return jnp.any(rim - height > _DEEPEST_VALLEY)


def _moves_mass_in_a_far_tail(component: Family, down: Array, up: Array) -> Array:
    """Whether a parameter moves mass past all draws about as fast as it does among them.

    The weight of a rare part of a mixture does, however small it is.
    """
    if component.tails_are_accurate or component.differentiates_itself:
        return jnp.array(False)
    depths = (
        jnp.linspace(0, _RARE_LEVEL, 10, dtype=component.dtype)[None]
        + jnp.stack([down, up])[:, None]
    )
    x = component.rough_quantile(depths * jnp.array([[-1], [1]], depths.dtype))
    leaves, structure = jax.tree.flatten(component)
    slopes = jax.jacrev(
        lambda own: call("to_level", jax.tree.unflatten(structure, own), x), allow_int=True
    )
    floats = [own.reshape(*x.shape, -1) for own in slopes(leaves) if own.dtype == x.dtype]
    rates = jnp.abs(jnp.concatenate(floats, -1)) * jnp.exp(-depths)[..., None]
    # An end of the support can move much mass too, but there are draws beside it.
    is_sparse = (
        jnp.exp(component.log_pdf(x[:, -1]) + depths[:, 0]) * jnp.abs(x[:, -1] - x[:, 0]) < 0.05
    )
    return jnp.any(is_sparse[:, None] & (rates[:, -1] > _LARGEST_SHARE * rates.max(1)))


@jax.custom_jvp
def with_derivatives(problem: Problem, draws: Array) -> Array:
    """The identity on draws of shape [*shape, *batch, m]. It costs nothing until differentiated."""
    return draws


@with_derivatives.defjvp
def _jvp(primals: tuple[Problem, Array], tangents: tuple[Problem, Array]) -> tuple[Array, Array]:
    """The draws and their tangents: by quadrature on a chain, and else by Gibbs updates."""
    problem = primals[0]
    draws = with_derivatives(*primals)
    points, shape = split_points(problem, draws)
    _, tangent = jax.jvp(Problem.stacked, (problem,), (tangents[0],))

    def engine(components: OrderedComponents, tangent: OrderedComponents, x: Array) -> Array:
        if components.partial_order is not None:
            moved = tangents_by_gibbs.draw_tangents(components, tangent, x)
        else:
            panels = panel_count(components.size, components.size, None, problem.knot_count)
            moved = draw_tangents(components, tangent, x, panels)
        fixed, draws = lax.stop_gradient((components, x))
        # A draw that was rounded onto an end no longer says where its neighbours had room.
        unknown = crowds_an_end(fixed, draws).any(0)
        if not all(group.has_density_bound for group in components.groups):
            depths = _extra_depths(fixed, draws)
            unknown |= (
                _has_valley(fixed, *depths) | fixed.map(_moves_mass_in_a_far_tail, *depths).any()
            )
        moved *= 1 + nan_derivative(1, components)
        return nan_where_failed(moved.T, unknown.astype(jnp.int32)[:, None])

    moved = to_coordinates(problem, map_problems(problem, engine, tangent, points, shape=shape))
    return draws, with_fixed_values(problem, moved, 0)
