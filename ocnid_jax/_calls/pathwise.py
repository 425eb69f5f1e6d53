"""Give exact draws the derivatives that they have as functions of the parameters."""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from .._components.chain import Chain, Sites
from .._engines.audit import at_each, crowds_an_end
from .._engines.cftp import tangents as tangents_by_gibbs
from .._engines.quadrature.marginals import draw_tangents
from .._engines.quadrature.survey import fitting_panels
from .._special.walks import neighbours
from .points import split_points
from .problem import Problem
from .solving import solve
from .surveys import spoil

_DEEPEST_VALLEY = math.log(1000)
_REACH = 12
"""In levels."""


def _has_valley(chain: Chain, draws: Sites) -> Array:
    """Mass that moves between modes shows only in draws between them, which may never come.

    A neighbour that confines a site to a tail makes all of that tail more likely, rare modes too.
    So the search goes further by the log of the mean of that factor.
    """
    left, right = at_each(chain.to_level, *neighbours(chain.graph, draws))
    pushes = jnp.nan_to_num(jnp.stack([-right, left]), posinf=0).clip(min=0)
    down, up = jax.nn.logsumexp(pushes, -1) - math.log(max(draws.shape[1], 1))
    marks = chain.rough_quantile(jnp.linspace(-_REACH - down, _REACH + up, 65, axis=-1))
    x = jnp.linspace(marks[:, :-1], marks[:, 1:], 128, axis=-1).reshape(chain.size, -1)
    height = jnp.nan_to_num(chain.log_pdf(x), nan=-jnp.inf, posinf=jnp.inf, neginf=-jnp.inf)
    rim = jnp.minimum(lax.cummax(height, axis=1), lax.cummax(height, axis=1, reverse=True))
    return jnp.any(rim - height > _DEEPEST_VALLEY)


@jax.custom_jvp
def with_derivatives(problem: Problem, draws: Array) -> Array:
    """The identity on draws of shape [*shape, *batch, m]. It costs nothing until differentiated."""
    return draws


@with_derivatives.defjvp
def _jvp(primals: tuple[Problem, Array], tangents: tuple[Problem, Array]) -> tuple[Array, Array]:
    problem = primals[0]
    draws = with_derivatives(*primals)
    points, shape = split_points(problem, draws)
    _, tangent = jax.jvp(Problem.chains, (problem,), (tangents[0],))

    def engine(chain: Chain, tangent: Chain, x: Array) -> Array:
        if chain.graph is not None:
            moved = tangents_by_gibbs.draw_tangents(chain, tangent, x)
        else:
            panels = fitting_panels(chain.size, chain.size, None, problem.knot_count)
            moved = draw_tangents(chain, tangent, x, panels)
        fixed, draws = lax.stop_gradient((chain, x))
        # A draw that was rounded onto an end no longer says where its neighbours had room.
        unknown = crowds_an_end(fixed, draws).any(0)
        if not all(group.has_bound for group in chain.groups):
            unknown |= _has_valley(fixed, draws)
        return spoil(moved.T, unknown.astype(jnp.int32)[:, None])

    moved = problem.orient(solve(problem, engine, tangent, points, shape=shape))
    return draws, problem.hold(moved, 0)
