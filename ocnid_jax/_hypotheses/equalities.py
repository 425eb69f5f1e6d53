"""The mass of an order that may have equalities: its height times Z.

The *height* is the density, at zero, of the differences that the equalities fix.
"""

import dataclasses
import functools
import math
from typing import Any, cast

import numpy as np
from jaxtyping import Array, Float

from .. import _faults
from .._backend import lax, updating, xp
from .._components.ordered import OrderedComponents
from .._faults import Cause, Fault
from .._normalizer import log_normalizer_and_fault, log_z
from .._orders.poset import Poset
from .._problem import proportions
from .._problem.accuracy import nan_where_failed
from .._problem.errors import parameter_faults, raise_first, refuse_invalid
from .._problem.problem import Problem
from .._problem.solving import for_each_problem
from .._problem.tie_ends import empty_and_infinite
from .._pytrees import is_concrete
from .._quadrature.adaptive import tolerance
from .._shared_scale.mixture import Mixture
from .._special.scans import LOG_ZERO


def log_mass(given: Problem, throw: bool, panels: int | None) -> Float[Array, "*batch"]:
    """The order's log probability; with equalities, its log density."""
    problem = given.as_gammas()
    if problem.is_discrete or not problem.has_equalities:
        return log_z(problem, throw, panels)
    if problem.has_shared_scale:
        return xp.asarray(mixture_of(problem, throw, panels).log_mass())
    height = xp.asarray(log_height(given, throw))
    if problem.site_count == 1 and not problem.has_numbers:
        return height
    # A tie with no mass has no law, so Z has a fault there, which must not be raised.
    is_empty = height == -np.inf
    has_empty = is_concrete(height) and bool(is_empty.any())
    found = xp.where(is_empty, height, height + log_z(problem, throw and not has_empty, panels))
    if throw and has_empty and np.isnan(found).any():
        raise_first(problem, xp.where(is_empty, 0, log_normalizer_and_fault(problem, panels)[1]))
    return found


def mixture_of(problem: Problem, throw: bool, panels: int | None) -> Mixture:
    """The law of a shared scale, given the problem's order."""
    return Mixture(problem, functools.partial(log_mass, panels=panels), throw)


def log_height(given: Problem, throw: bool) -> Float[Array, "*batch"] | float:
    """The log density of the order's equalities; 0 if it has none."""
    # The equalities of discrete components have a probability, which is in Z.
    if given.is_discrete or not given.has_equalities:
        return 0.0
    if throw and is_concrete(given):
        refuse_invalid(
            dataclasses.replace(given.as_gammas(), poset=None, decreasing=False, products=None)
        )
    if given.is_dirichlet and given.site_count == 1:
        return _log_height_at_centre(given, throw)
    return _log_height_of_ties(given, throw)


@np.errstate(all="ignore")
def _log_height_at_centre(given: Problem, throw: bool) -> Float[Array, "*batch"]:
    """The log height for a Dirichlet whose proportions are all equal.

    It is finite even where that of the gammas is not. Raising each concentration by 1 makes theirs
    finite, and multiplies the height by a known constant.
    """
    share: Any = given.filled()[0]
    alpha, m = share.concentration, given.size
    raised = dataclasses.replace(
        given, blocks=(dataclasses.replace(share, concentration=alpha + 1),)
    )
    steps = np.arange(m, dtype=alpha.dtype).reshape((1,) * (alpha.ndim - 1) + (m,))
    change = xp.log(alpha / (alpha.sum(-1, keepdims=True) + steps)).sum(-1) + m * math.log(m)
    found = _log_height_of_ties(raised, throw) + change
    return xp.where((alpha > 0).all(-1), found, np.nan)


def _log_height_of_ties(given: Problem, throw: bool) -> Array:
    """The log height, summed over the ties and the coordinates that equal a number."""
    problem, poset = given.as_gammas(), cast(Poset, given.poset)
    # A product with no closed form knows its own total, so its members stay apart here.
    ties = set(problem.open_ties())
    members = [m for own in poset.members for m in ([(i,) for i in own] if own in ties else [own])]
    unordered = Poset(tuple(members), ())
    closed = dataclasses.replace(problem, poset=unordered, products=None)
    apart = dataclasses.replace(closed, poset=None, decreasing=False)
    inputs = (np.tile(x, (problem.count, 1)) for x in (unordered.site_of, problem.points))
    found, fault = problem.unflatten(_log_height(apart, closed.stacked(), *inputs))
    is_empty = problem.unflatten(empty_and_infinite(problem, poset.members)[0])
    if throw:
        raise_first(closed, xp.where(is_empty, 0, fault))
    if problem.products is not None:
        totals = problem.products.broadcast((*problem.batch_shape, len(ties))).log_total
        found = found + totals.sum(-1)
        if throw and is_concrete(found) and not (is_empty | (totals > LOG_ZERO / 2).all(-1)).all():
            raise_first(
                problem, xp.where(is_empty, 0, problem.unflatten(parameter_faults(problem)))
            )
    found = xp.where(is_empty, -np.inf, found)
    return found + proportions.log_tie_factor(given) if given.is_dirichlet else found


@for_each_problem(compile_cost=0.5)
def _log_height(
    apart: OrderedComponents, tied: OrderedComponents, sites: Array, points: Array
) -> tuple[Array, Fault]:
    """The sum of log ∫ ∏ f_j over the ties that have a closed form, and the fault.

    At any x, that integral is ∏ f_j(x) over the density of the tie's own law. `apart` has each
    coordinate's law, `tied` each site's, and `sites` each coordinate's site. A coordinate that
    equals a number in `points` adds its log density there.
    """
    x = lax.stop_gradient(tied).rough_quantile(tied.repeat(xp.array([-1, 0, 1], tied.dtype)))
    is_point = ~xp.isnan(points)
    at = xp.where(is_point[:, None], points[:, None], x[sites])

    def by_site(values: Array) -> Array:
        return updating(xp.zeros((tied.size, *values.shape[1:]), values.dtype))[sites].add(values)

    product = by_site(apart.log_pdf(at))
    is_tied, is_held = by_site(xp.ones_like(sites)) > 1, by_site(is_point.astype(sites.dtype)) > 0
    low, middle, high = xp.where(is_tied[:, None], product - tied.log_pdf(x), 0).T
    # The ratio is the same at any point, unless rounding has moved or distorted the product.
    error = xp.abs(low + high - 2 * middle) + (high - low) ** 2 / 4
    is_off = ~(error <= tolerance(tied.dtype) / 2 * xp.maximum(xp.abs(middle), 1))
    fault = _faults.first(
        _faults.flag(Cause.INVALID, ~lax.stop_gradient(tied).is_valid()),
        _faults.flag(Cause.UNRESOLVED_TIE, is_tied & (is_off | (x[:, 0] >= x[:, 2]))),
        _faults.flag(Cause.POINT_ON_POLE, is_held & ~(product[:, 1] < xp.inf)),
    )
    return nan_where_failed(xp.where(is_held, product[:, 1], middle).sum(), fault), fault
