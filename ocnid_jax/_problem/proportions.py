"""An ordered Dirichlet, from ordered gammas divided by their sum.

The sum is a gamma too, and is independent of the proportions.
"""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Array

from .._backend import lax, program, special, xp
from .._components.families.gamma import Gamma
from .._components.families.logs import LogGamma
from .._orders.walks import scan_sites
from .._pytrees import library_of
from .._quadrature.adaptive import tolerance
from .._special.floats import next_above
from .._special.gamma_beta import gamma_log_density
from .coordinates import to_coordinates, to_sites
from .problem import Problem

_LARGEST_ERROR = 1e-2


def _concentration(problem: Problem) -> Any:
    return problem.filled()[0].concentration  # type: ignore[attr-defined]


@np.errstate(all="ignore")
def as_logs(problem: Problem) -> Problem:
    """The problem of the gammas' logs, which floats can hold however vague or sharp the law is."""
    shape = _concentration(problem)
    library = library_of(shape)
    centre = library.log(shape / library.where(shape > 0, shape, 0).max(-1, keepdims=True))
    return dataclasses.replace(problem, blocks=(LogGamma(shape, centre, library.ones_like(shape)),))


@program(compile_cost=0.2)
def from_logs(problem: Problem, logs: Array) -> Array:
    """The proportions, from draws of `as_logs`. Values that rounding has tied are moved apart."""
    x = special.softmax(logs)
    sites = xp.moveaxis(to_sites(problem, lax.stop_gradient(x)), -1, 0)

    def part(bound: Array, own: Array) -> Array:
        return xp.maximum(own, next_above(xp.maximum(bound, 0)))

    parted = to_coordinates(
        problem, xp.moveaxis(scan_sites(problem.partial_order, part, sites, sites[0]), 0, -1)
    )
    return parted + (x - lax.stop_gradient(x))


def with_sum_near_one(problem: Problem) -> Problem:
    """The problem of the gammas, at the rate that gives their sum a mean of 1."""
    shape = _concentration(problem)
    return dataclasses.replace(problem, blocks=(Gamma(shape, shape.sum(-1, keepdims=True)),))


def log_density(problem: Problem, x: Any, of_gammas: Array) -> Array:
    """The Dirichlet's log density at x; -inf unless x sums to 1.

    Its law is that of `with_sum_near_one`, given that the sum is 1. `of_gammas` is the log density
    of those gammas at x.
    """
    total, x = xp.asarray(_concentration(problem)).sum(-1), xp.asarray(x, problem.dtype)
    is_off = xp.abs(x.sum(-1) - 1) > max(1e-6, 16 * problem.size**0.5 * xp.finfo(x.dtype).eps)
    of_gammas, of_sum = xp.broadcast_arrays(of_gammas, gamma_log_density(total, 0 * total))
    return xp.where(xp.broadcast_to(is_off, of_sum.shape), -xp.inf, of_gammas - of_sum)


def _shape_of_sum(problem: Problem) -> Any:
    """The shape parameter of the gammas' sum. Each equality lowers it by 1."""
    return _concentration(problem).sum(-1, keepdims=True) - (problem.size - problem.site_count)


@np.errstate(all="ignore")
def moments(problem: Problem, mean: Any, sd: Any) -> tuple[Array, Array]:
    """The proportions' means and standard deviations, from those of `as_gammas`.

    A variance is a difference, and is NaN if that cancels too far.
    """
    library = library_of(mean, sd, total := _shape_of_sum(problem))
    total = library.broadcast_to(total, mean.shape)
    left = 1 - (mean / sd) ** 2 / total
    is_kept = left > tolerance(problem.dtype) / _LARGEST_ERROR
    sd = sd * library.sqrt(library.where(is_kept, left, 1) / total / (total + 1))
    return mean / total, library.where(is_kept, sd, np.nan)


@np.errstate(all="ignore")
def log_tie_factor(problem: Problem) -> Array:
    """The log of the proportions' density at the equalities over that of the gammas.

    The gammas' differences are the proportions' times the sum, so for k equalities the ratio is
    Γ(total) / Γ(total - k). It is formed as a product, since the two log gammas would cancel.
    """
    least = _shape_of_sum(problem)
    steps = np.arange(problem.size - problem.site_count, dtype=least.dtype)
    return library_of(least).log(least + steps.reshape((1,) * (least.ndim - 1) + (-1,))).sum(-1)
