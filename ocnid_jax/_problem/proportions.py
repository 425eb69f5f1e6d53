"""An ordered Dirichlet from ordered gammas. Their sum is a gamma too, and tells nothing of it."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Array

from .._backend import lax, program, special, xp
from .._components.families.gamma import Gamma
from .._components.families.logs import LogGamma
from .._orders.walks import clamp_in_turn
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
    """The gammas' logs, whose differences floats can hold however vague or sharp the law is."""
    shape = _concentration(problem)
    library = library_of(shape)
    centre = library.log(shape / library.where(shape > 0, shape, 0).max(-1, keepdims=True))
    return dataclasses.replace(problem, blocks=(LogGamma(shape, centre, library.ones_like(shape)),))


@program(size=0.2)
def from_logs(problem: Problem, logs: Array) -> Array:
    """Ties that rounding makes are parted, as those of any draws are."""
    x = special.softmax(logs)
    sites = xp.moveaxis(to_sites(problem, lax.stop_gradient(x)), -1, 0)

    def part(bound: Array, own: Array) -> Array:
        return xp.maximum(own, next_above(xp.maximum(bound, 0)))

    parted = to_coordinates(
        problem, xp.moveaxis(clamp_in_turn(problem.partial_order, part, sites, sites[0]), 0, -1)
    )
    return parted + (x - lax.stop_gradient(x))


def with_sum_near_one(problem: Problem) -> Problem:
    shape = _concentration(problem)
    return dataclasses.replace(problem, blocks=(Gamma(shape, shape.sum(-1, keepdims=True)),))


def log_density(problem: Problem, x: Any, of_gammas: Array) -> Array:
    """The proportions' law is that of `with_sum_near_one`, given that the sum is 1."""
    total, x = xp.asarray(_concentration(problem)).sum(-1), xp.asarray(x, problem.dtype)
    is_off = xp.abs(x.sum(-1) - 1) > max(1e-6, 16 * problem.size**0.5 * xp.finfo(x.dtype).eps)
    of_gammas, of_sum = xp.broadcast_arrays(of_gammas, gamma_log_density(total, 0 * total))
    return xp.where(xp.broadcast_to(is_off, of_sum.shape), -xp.inf, of_gammas - of_sum)


def _shape_of_sum(problem: Problem) -> Any:
    return _concentration(problem).sum(-1, keepdims=True) - (problem.size - problem.sites)


@np.errstate(all="ignore")
def moments(problem: Problem, mean: Any, sd: Any) -> tuple[Array, Array]:
    """From those of `as_gammas`. A variance is a difference, and is NaN if that cancels too far."""
    library = library_of(mean, sd, total := _shape_of_sum(problem))
    total = library.broadcast_to(total, mean.shape)
    left = 1 - (mean / sd) ** 2 / total
    is_kept = left > tolerance(problem.dtype) / _LARGEST_ERROR
    sd = sd * library.sqrt(library.where(is_kept, left, 1) / total / (total + 1))
    return mean / total, library.where(is_kept, sd, np.nan)


@np.errstate(all="ignore")
def log_tie_factor(problem: Problem) -> Array:
    """The gammas' differences are the proportions' times the sum: log Γ(total) / Γ(total - ties).

    It is a product here; as two logs it would cancel.
    """
    least = _shape_of_sum(problem)
    steps = np.arange(problem.size - problem.sites, dtype=least.dtype)
    return library_of(least).log(least + steps.reshape((1,) * (least.ndim - 1) + (-1,))).sum(-1)
