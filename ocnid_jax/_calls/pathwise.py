"""Give exact draws the derivatives that they have as functions of the parameters."""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from .._components.chain import Chain
from .._engines.cftp import tangents as tangents_by_gibbs
from .._engines.quadrature.marginals import draw_tangents
from .._engines.quadrature.survey import fitting_panels
from .problem import Problem

_DEEPEST_VALLEY = math.log(1000)


def _has_valley(chain: Chain) -> Array:
    """Mass that moves between modes shows only in draws between them, which may never come."""
    marks = chain.rough_quantile(chain.repeat(jnp.linspace(-12, 12, 33, dtype=chain.dtype)))
    x = jnp.linspace(marks[:, :-1], marks[:, 1:], 128, axis=-1).reshape(chain.size, -1)
    height = chain.log_pdf(x)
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
    points, shape = problem.split_points(draws)
    _, tangent = jax.jvp(Problem.chains, (problem,), (tangents[0],))

    def engine(chain: Chain, tangent: Chain, x: Array) -> Array:
        if chain.graph is not None:
            moved = tangents_by_gibbs.draw_tangents(chain, tangent, x.T)
        else:
            panels = fitting_panels(chain.size, chain.size, None, problem.knot_count)
            moved = draw_tangents(chain, tangent, x.T, panels)
        if all(group.has_bound for group in chain.groups):
            return moved.T
        return moved.T * jnp.where(_has_valley(lax.stop_gradient(chain)), jnp.nan, 1).astype(
            x.dtype
        )

    return draws, problem.orient(problem.solve(engine, tangent, points, shape=shape))
