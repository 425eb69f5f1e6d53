"""The normalising constant, the density and the marginal laws: the public functions."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .. import _faults
from .._calls.arguments import whole_number
from .._calls.compiling import Program
from .._calls.problem import Components, Problem, parameter_fault
from .._components.chain import Chain, Sites
from .._components.log_scale import on_log_scale
from .._engines.panels import Mesh
from .._engines.quadrature import marginals, moments, survey
from .._engines.quadrature.survey import Survey
from .._faults import Cause, Fault
from .._orders.graph import padded_rows
from .._orders.order import Order
from .._pytrees import is_concrete, library_of
from .._special.walks import neighbours

_GROWTH = 8
_SMALL_QUADRATURE = 2**13
"""Sites times panels."""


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
    problem.require_vectors(x)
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
    both = _checked(functools.partial(_moments, problem), problem, True, None)
    return both[..., 0, :], both[..., 1, :]


def log_z(problem: Problem, throw: bool, panels: int | None) -> Array:
    if panels is None and problem.is_identical():
        fault = problem.faults()
        if throw:
            problem.throw(fault)
        library = library_of(fault)
        value = library.where(fault == 0, -math.lgamma(problem.size + 1), np.nan)
        return jax.device_put(library.asarray(value, problem.dtype))
    if not problem.suits_host():
        return _checked(
            functools.partial(log_normalizer_and_fault, problem), problem, throw, panels
        )
    compute = functools.partial(_log_z_step_by_step, problem, panels is None)
    return _checked(compute, problem, throw, panels)


def _checked(
    compute: Callable[[int], tuple[Array, Fault]], problem: Problem, throw: bool, panels: int | None
) -> Array:
    value, fault = with_enough_panels(compute, problem, panels)
    if throw:
        can_grow = panels is not None and panels < survey.most_panels(problem.rows)
        remedy = "Raise `panels`, or leave it out." if can_grow else ""
        problem.throw(fault, {Cause.INACCURATE_INTEGRAL: remedy})
    return value


def with_enough_panels(
    compute: Callable[[int], tuple[Any, Fault]], problem: Problem, asked: int | None
) -> tuple[Any, Fault]:
    """Compute with more and more panels while a concrete result misses its accuracy."""
    if asked is not None:
        asked = whole_number("panels", asked, 1, 2**31)
    panels = survey.fitting_panels(problem.sites, problem.rows, asked, problem.knot_count)
    most = asked or survey.most_panels(problem.rows)
    value, fault = compute(panels)
    while (
        panels < most and is_concrete(fault) and _faults.any_with(fault, Cause.INACCURATE_INTEGRAL)
    ):
        panels = min(_GROWTH * panels, most)
        value, fault = compute(panels)
    return value, fault


def _survey_fault(chain: Chain, found: Survey, allowance: Array | float) -> Fault:
    """`allowance` is the error allowed, in units of the tolerance."""
    rounding = jnp.finfo(chain.dtype).eps * jnp.abs(found.log_normalizer)
    missed = ~(found.error.sum() + rounding <= survey.tolerance(chain.dtype) * allowance)
    at_fault = missed & ~(found.error < found.error.max()) & chain.real()
    return _faults.first(parameter_fault(chain), _faults.flag(Cause.INACCURATE_INTEGRAL, at_fault))


def _spoil(value: Array, fault: Fault) -> Array:
    """NaN at a fault, in the value and in its derivatives alike."""
    return value * jnp.where(fault == 0, 1, jnp.nan).astype(value.dtype)


def _integrate(chain: Chain, panels: int) -> tuple[Array, Fault]:
    scaled, _ = on_log_scale(chain)
    found = survey.survey(scaled, panels)
    # An error e in Z moves log Z by at most -log(1 - e), so e must also stay well below 1.
    allowance = jnp.clip(jnp.abs(found.log_normalizer), 1, 0.1 / survey.tolerance(chain.dtype))
    fault = _survey_fault(chain, found, allowance)
    impossible = _faults.has_cause(fault, Cause.UNORDERABLE)
    fault = jnp.where(impossible, 0, fault)
    log_z = jnp.where(impossible, -jnp.inf, survey.log_normalizer(scaled, found))
    return _spoil(log_z, fault)[None], fault[None]


_integrate_on_host = Program(_integrate, 1)


def _log_z_step_by_step(problem: Problem, may_pad: bool, panels: int) -> tuple[Array, Any]:
    chains = problem.host_chains()
    if (
        may_pad
        and problem.graph is None
        and panels == survey.fitting_panels(problem.sites, problem.rows, None)
    ):
        chains = [chain.padded() for chain in chains]
        panels = survey.fitting_panels(chains[0].size, chains[0].size, None)
    small = max(chains[0].size, problem.rows) * panels <= _SMALL_QUADRATURE
    found = [_integrate_on_host(chain, panels, small=small) for chain in chains]
    log_z, fault = (np.reshape(each, problem.batch_shape) for each in zip(*found, strict=True))
    return jax.device_put(log_z), fault


@functools.partial(jax.jit, static_argnums=1)
def log_normalizer_and_fault(problem: Problem, panels: int) -> tuple[Array, Fault]:
    return problem.solve(lambda chain: _integrate(chain, panels))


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
        found = survey.survey(chain, panels, moments.log_errors)
        fault = _survey_fault(chain, found, 1)
        return _spoil(moments.mean_and_stddev(chain, found.mesh), fault)[None], fault[None]

    value, fault = problem.solve(engine)
    return problem.orient(value), fault


Marginal = Callable[[Chain, Mesh, Sites], Sites]


def _pdf(chain: Chain, mesh: Mesh, x: Sites) -> Sites:
    scaled, onto = on_log_scale(chain)
    log_weight = marginals.marginal_log_weight(scaled, mesh, onto(x))
    possible = (log_weight > -jnp.inf) & jnp.isfinite(x)
    return jnp.exp(jnp.where(possible, chain.log_pdf(x) + log_weight, -jnp.inf))


def _cdf(chain: Chain, mesh: Mesh, x: Sites) -> Sites:
    scaled, onto = on_log_scale(chain)
    return marginals.marginal_cdf(scaled, mesh, onto(x))


def _marginal(
    marginal: Marginal,
    components: Components,
    x: ArrayLike,
    decreasing: bool,
    order: Order | None,
    throw: bool,
    panels: int | None,
) -> Array:
    problem = Problem.read(components, decreasing, order).widened_for(x)
    problem.screen(throw)
    compute = functools.partial(_evaluate_marginal, marginal, problem, jnp.asarray(x))
    return _checked(compute, problem, throw, panels)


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
        found = survey.survey(on_log_scale(chain)[0], panels)
        fault = _survey_fault(chain, found, 1)
        value = jnp.where(jnp.isnan(x), jnp.nan, marginal(chain, found.mesh, x.T).T)
        return _spoil(value, fault), jnp.full(len(x), fault)

    value, fault = problem.solve(engine, points, shape=shape)
    if len(turns) == 1:
        return problem.orient(value), fault
    own = turns == np.arange(problem.size)
    value = jnp.moveaxis(problem.orient(value), 0, -1)
    return value[..., np.arange(problem.size), own.argmax(0)], fault
