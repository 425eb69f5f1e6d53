"""What an order's equalities weigh: the density, at zero, of the differences that they fix."""

import dataclasses

import numpy as np
from jaxtyping import Array, Float

from .. import _faults
from .._backend import lax, updating, xp
from .._components.chain import Chain
from .._engines.quadrature.survey import tolerance
from .._faults import Cause, Fault
from .._orders.layout import Layout
from .._pytrees import is_concrete
from . import proportions
from .errors import parameter_faults, raise_first
from .problem import Problem
from .solving import for_each_chain
from .surveys import spoil


def log_height(given: Problem, throw: bool) -> Float[Array, "*batch"] | float:
    if given.is_discrete:  # Their equalities have a probability, which is in Z.
        return 0.0
    problem, layout = given.as_gammas(), given.layout
    if layout is None or not problem.has_equalities:
        return 0.0
    # A product with no closed form knows its own total, so its members stay apart here.
    ties = set(problem.open_ties())
    members = [m for own in layout.members for m in ([(i,) for i in own] if own in ties else [own])]
    site_of = {i: site for site, own in enumerate(members) for i in own}
    sites = tuple(site_of[i] for i in range(problem.size))
    closed = dataclasses.replace(problem, layout=Layout(tuple(members), sites, None), products=None)
    apart = dataclasses.replace(closed, layout=None, decreasing=False)
    inputs = (np.tile(x, (problem.count, 1)) for x in (np.array(sites, np.int32), problem.points))
    found, fault = problem.unflatten(_log_height(apart, closed.chains(), *inputs))
    if throw:
        raise_first(closed, fault)
    if problem.products is not None:
        totals = problem.products.broadcast((*problem.batch_shape, len(ties))).log_total
        found = found + totals.sum(-1)
        if throw and is_concrete(found) and np.isnan(found).any():
            raise_first(problem, parameter_faults(problem))
    return found + proportions.log_tie_factor(given) if given.is_dirichlet else found


@for_each_chain(size=0.5)
def _log_height(apart: Chain, tied: Chain, sites: Array, points: Array) -> tuple[Array, Fault]:
    """log ∫ ∏ f_j over each set of equal coordinates is their product over its own law."""
    x = lax.stop_gradient(tied).rough_quantile(tied.repeat(xp.array([-1, 0, 1], tied.dtype)))
    is_point = ~xp.isnan(points)
    at = xp.where(is_point[:, None], points[:, None], x[sites])

    def by_site(values: Array) -> Array:
        return updating(xp.zeros((tied.size, *values.shape[1:]), values.dtype))[sites].add(values)

    product = by_site(apart.log_pdf(at))
    is_tied, is_held = by_site(xp.ones_like(sites)) > 1, by_site(is_point.astype(sites.dtype)) > 0
    low, middle, high = xp.where(is_tied[:, None], product - tied.log_pdf(x), 0).T
    # The ratio is the same at any point, unless rounding has moved the product or spoilt it.
    error = xp.abs(low + high - 2 * middle) + (high - low) ** 2 / 4
    is_off = ~(error <= tolerance(tied.dtype) / 2 * xp.maximum(xp.abs(middle), 1))
    fault = _faults.first(
        _faults.flag(Cause.INVALID, is_tied & ~lax.stop_gradient(tied).is_valid()),
        _faults.flag(Cause.UNRESOLVED_TIE, is_tied & (is_off | (x[:, 0] >= x[:, 2]))),
        _faults.flag(Cause.POINT_ON_POLE, is_held & ~(product[:, 1] < xp.inf)),
    )
    return spoil(xp.where(is_held, product[:, 1], middle).sum(), fault), fault
