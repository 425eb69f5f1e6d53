"""The normalising constant, the density and the marginal laws: the public functions."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .. import _faults
from .._calls.normalizer import checked, log_z, spoil, survey_fault
from .._calls.problem import Components, Problem, parameter_fault
from .._components.chain import Chain, Sites
from .._components.log_scale import on_log_scale
from .._engines.panels import Mesh
from .._engines.quadrature import marginals, moments, survey
from .._faults import Fault
from .._masks import unmasked
from .._orders.graph import padded_rows
from .._orders.order import Order
from .._special.walks import neighbours


def log_normalizer(
    components: Components,
    *,
    decreasing: bool = False,
    order: Order | None = None,
    throw: bool = True,
    panels: int | None = None,
) -> Float[Array, "*batch"]:
    """log Z, the log probability that independent draws of the components fall in order.

    It is -inf for an impossible order. The result is differentiable in the parameters, and checked
    to 1e-6 × max(1, |log Z|) in float64 and 1e-3 × max(1, |log Z|) in float32.

    Parameters
    ----------
    components, decreasing, order
        As for `sample`.
    throw
        Whether a concrete call raises on failure. Otherwise, and always under tracing, it is NaN.
    panels
        The most panels the quadrature may use: at least 64 + 4 max(m, 12). The default is
        about that, and three more for each point of a tabulated component's grid. Without it,
        a concrete call that misses its accuracy tries again with more.
    """
    problem = Problem.read(components, decreasing, order)
    problem.refuse_ties("normalising constant")
    return log_z(problem, throw, panels)


def log_prob(
    components: Components,
    x: Float[ArrayLike, "... m"],
    *,
    decreasing: bool = False,
    order: Order | None = None,
    throw: bool = True,
    panels: int | None = None,
) -> Float[Array, "..."]:
    """The normalised log density at vectors x; -inf off the strict order or the supports.

    The other arguments and the accuracy are those of `log_normalizer`.
    """
    problem = Problem.read(components, decreasing, order)
    problem.refuse_ties("density")
    x = problem.read_vectors(x)
    terms = log_product(problem.widened_for(x), jnp.asarray(x))
    return _normalise(terms, log_z(problem, throw, panels))


def marginal_pdf(
    components: Components,
    x: ArrayLike,
    *,
    decreasing: bool = False,
    order: Order | None = None,
    throw: bool = True,
    panels: int | None = None,
) -> Float[Array, "... m"]:
    """The density of each coordinate under the order, at points x that broadcast against [..., m].

    For one grid on every coordinate pass ``grid[:, None]``. The probability of any interval is
    checked to 1e-6 in float64 and 1e-3 in float32. Other arguments are as for `log_normalizer`.
    """
    return _marginal(_pdf, components, x, decreasing, order, throw, panels)


def marginal_cdf(
    components: Components,
    x: ArrayLike,
    *,
    decreasing: bool = False,
    order: Order | None = None,
    throw: bool = True,
    panels: int | None = None,
) -> Float[Array, "... m"]:
    """The cdf of each coordinate under the order. All else is as for `marginal_pdf`."""
    return _marginal(_cdf, components, x, decreasing, order, throw, panels)


def mean_and_stddev(problem: Problem) -> tuple[Array, Array]:
    """Each is NaN for a coordinate on which it does not exist or could not be made accurate."""
    problem.screen(True)
    both = checked(functools.partial(_moments, problem), problem, True, None)
    return both[..., 0, :], both[..., 1, :]


@jax.jit
def log_product(problem: Problem, x: Array) -> Array:
    points, shape = problem.split_points(x)

    def engine(chain: Chain, x: Array) -> Array:
        terms = chain.log_pdf(x.T)
        outside = (neighbours(chain.graph, x.T)[0] >= x.T) | (terms == -jnp.inf) | jnp.isinf(x.T)
        return jnp.where(outside.any(0), -jnp.inf, terms.sum(0))

    return problem.solve(engine, points, shape=shape)


@jax.jit
def _normalise(log_product: Array, log_z: Array) -> Array:
    log_z = jnp.broadcast_to(log_z, log_product.shape)
    return jnp.where(log_z == -jnp.inf, -jnp.inf, log_product - log_z)


@functools.partial(jax.jit, static_argnums=1)
def _moments(problem: Problem, panels: int) -> tuple[Array, Fault]:
    # Unlike Z, moments need every tail resolved.
    panels = min(2 * panels + 128, survey.most_panels(problem.rows))

    def engine(chain: Chain) -> tuple[Array, Fault]:
        scale = on_log_scale(chain)
        found = survey.survey(scale.chain, panels, functools.partial(moments.log_errors, scale))
        fault = _faults.first(parameter_fault(chain), survey_fault(chain, found, 1))
        return spoil(moments.mean_and_stddev(scale, found.mesh), fault)[None], fault[None]

    value, fault = problem.solve(engine)
    return problem.orient(value), fault


Marginal = Callable[[Chain, Mesh, Sites], Sites]


def _pdf(chain: Chain, mesh: Mesh, x: Sites) -> Sites:
    scale = on_log_scale(chain)
    log_weight = marginals.marginal_log_weight(scale.chain, mesh, scale.onto(x))
    possible = (log_weight > -jnp.inf) & jnp.isfinite(x)
    return jnp.exp(jnp.where(possible, chain.log_pdf(x) + log_weight, -jnp.inf))


def _cdf(chain: Chain, mesh: Mesh, x: Sites) -> Sites:
    scale = on_log_scale(chain)
    return marginals.marginal_cdf(scale.chain, mesh, scale.onto(x))


def _marginal(
    marginal: Marginal,
    components: Components,
    x: ArrayLike,
    decreasing: bool,
    order: Order | None,
    throw: bool,
    panels: int | None,
) -> Array:
    x = unmasked("x", x)
    problem = Problem.read(components, decreasing, order).widened_for(x)
    problem.screen(throw)
    compute = functools.partial(_evaluate_marginal, marginal, problem, jnp.asarray(x))
    return checked(compute, problem, throw, panels)


def _turns(problem: Problem) -> np.ndarray:
    """Row k names, for each coordinate, the k-th of those that it equals."""
    if problem.layout is None:
        return np.arange(problem.size)[None]
    return padded_rows(problem.layout.members, 0)[np.array(problem.layout.site_of)].T


@functools.partial(jax.jit, static_argnums=(0, 3))
def _evaluate_marginal(
    marginal: Marginal, problem: Problem, x: Array, panels: int
) -> tuple[Array, Fault]:
    # Each coordinate has points of its own, so equal ones take turns at their site.
    turns = _turns(problem)
    if len(turns) > 1:
        x = jnp.broadcast_to(x, np.broadcast_shapes(x.shape, (*problem.batch_shape, problem.size)))
        x = jnp.moveaxis(x[..., turns], -2, 0)
    points, shape = problem.split_points(x)

    def engine(chain: Chain, x: Array) -> tuple[Array, Fault]:
        found = survey.survey(on_log_scale(chain).chain, panels)
        fault = _faults.first(parameter_fault(chain), survey_fault(chain, found, 1))
        value = jnp.where(jnp.isnan(x), jnp.nan, marginal(chain, found.mesh, x.T).T)
        return spoil(value, fault), jnp.full(len(x), fault)

    value, fault = problem.solve(engine, points, shape=shape)
    if len(turns) == 1:
        return problem.orient(value), fault
    own = turns == np.arange(problem.size)
    value = jnp.moveaxis(problem.orient(value), 0, -1)
    return value[..., np.arange(problem.size), own.argmax(0)], fault
