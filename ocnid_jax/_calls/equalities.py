"""What an order's equalities weigh: the density, at zero, of the differences that they fix."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .. import _faults
from .._components.chain import Chain
from .._components.ties import has_closed_form
from .._engines.quadrature.survey import tolerance
from .._faults import Cause, Fault
from .._orders.layout import Layout
from .._pytrees import library_of
from . import proportions
from .errors import parameter_faults, raise_first
from .problem import Problem
from .programs import BySite, Effort, program, suits_host
from .surveys import spoil


def log_height(given: Problem, throw: bool) -> Float[Array, "*batch"] | float:
    if given.is_discrete:  # Their equalities have a probability, which is in Z.
        return 0.0
    problem, layout = given.as_gammas(), given.layout
    on_host = suits_host(problem)
    # One hypothesis compiles all that the next ones will need.
    is_cheap = on_host and all(has_closed_form([block]) for block in problem.blocks)
    if layout is None or not (problem.has_equalities or is_cheap):
        return 0.0
    problem = jax.tree.map(np.asarray, problem) if on_host else problem
    # A product with no closed form knows its own total, so its members stay apart here.
    ties = set(problem.open_ties())
    members = [m for own in layout.members for m in ([(i,) for i in own] if own in ties else [own])]
    site_of = {i: site for site, own in enumerate(members) for i in own}
    sites = tuple(site_of[i] for i in range(problem.size))
    closed = dataclasses.replace(problem, layout=Layout(tuple(members), sites, None), products=None)
    apart = dataclasses.replace(closed, layout=None, decreasing=False)
    inputs = (np.tile(x, (problem.count, 1)) for x in (np.array(sites, np.int32), problem.points))
    found, fault = problem.unflatten(
        _log_height(apart, Effort(), closed.chains(), *map(BySite, inputs))
    )
    if throw:
        raise_first(closed, fault)
    if problem.products is not None:
        totals = problem.products.broadcast((*problem.batch_shape, len(ties))).log_total
        found = found + totals.sum(-1)
        if throw and library_of(found) is np and np.isnan(found).any():
            raise_first(problem, parameter_faults(problem))
    return found + proportions.log_tie_factor(given) if given.is_dirichlet else found


@program()
def _log_height(apart: Chain, tied: Chain, sites: BySite, points: BySite) -> tuple[Array, Fault]:
    """log ∫ ∏ f_j over each set of equal coordinates is their product over its own law."""
    x = jax.lax.stop_gradient(tied).rough_quantile(tied.repeat(jnp.array([-1, 0, 1], tied.dtype)))
    site_of = jnp.where(apart.real(), sites.values, tied.size)
    is_point = ~jnp.isnan(points.values)
    at = jnp.where(is_point[:, None], points.values[:, None], x[sites.values])
    product = jax.ops.segment_sum(apart.log_pdf(at), site_of, tied.size)
    is_tied = jax.ops.segment_sum(jnp.ones_like(site_of), site_of, tied.size) > 1
    is_held = jax.ops.segment_sum(is_point.astype(site_of.dtype), site_of, tied.size) > 0
    low, middle, high = jnp.where(is_tied[:, None], product - tied.log_pdf(x), 0).T
    # The ratio is the same at any point, unless rounding has moved the product or spoilt it.
    error = jnp.abs(low + high - 2 * middle) + (high - low) ** 2 / 4
    is_off = ~(error <= tolerance(tied.dtype) / 2 * jnp.maximum(jnp.abs(middle), 1))
    fault = _faults.first(
        _faults.flag(Cause.INVALID, is_tied & ~jax.lax.stop_gradient(tied).is_valid()),
        _faults.flag(Cause.UNRESOLVED_TIE, is_tied & (is_off | (x[:, 0] >= x[:, 2]))),
        _faults.flag(Cause.POINT_ON_POLE, is_held & ~(product[:, 1] < jnp.inf)),
    )
    return spoil(jnp.where(is_held, product[:, 1], middle).sum(), fault), fault
