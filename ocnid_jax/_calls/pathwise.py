"""Give exact draws the derivatives that they have as functions of the parameters."""

import jax
from jaxtyping import Array

from .._components.chain import Chain
from .._engines.cftp import tangents as tangents_by_gibbs
from .._engines.quadrature.marginals import draw_tangents
from .._engines.quadrature.survey import fitting_panels
from .problem import Problem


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
            return tangents_by_gibbs.draw_tangents(chain, tangent, x.T).T
        panels = fitting_panels(chain.size, chain.size, None, problem.knot_count)
        return draw_tangents(chain, tangent, x.T, panels).T

    return draws, problem.orient(problem.solve(engine, tangent, points, shape=shape))
