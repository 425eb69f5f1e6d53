"""Z, the log probability, the marginals and the moments of discrete components."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from .. import _faults
from .._backend import custom_jvp, lax, program, vmap, xp
from .._components.ordered import OrderedComponents
from .._faults import Cause, Fault
from .._orders.steps import Steps
from .._problem.accuracy import nan_where_failed
from .._problem.batches import over_batch
from .._problem.points import broadcast_points, broadcast_to_points
from .._problem.precision import on_atoms
from .._problem.problem import Problem
from .._special.cumulative import cumlogsumexp
from .._special.levels import Real
from .._special.scans import searchsorted
from . import recursion
from .sizes import (
    components_of,
    cut_fault,
    depth_fault,
    on_enough_atoms,
    order_of,
    require_discrete_steps,
)
from .table import LOG_NEGLIGIBLE, MassTable, Size, room_fault, tabulate, within

Summary = Callable[[MassTable, Real, Real], Real]
"""A function of the table, one coordinate's log marginal on it, and that coordinate's points."""
_LOG_LEAST_TAIL = -51.0
"""The log mass that a table may leave out, if a probability of 1e-20 is to be right to 1%."""


def _forward_backward(steps: Steps, log_mass: Real) -> tuple[Real, Real]:
    sums, log_marginals = recursion.sums_and_marginals(steps, log_mass)
    return sums.log_z, log_marginals


def _with_gradient_of_z(steps: Steps, log_mass: Real) -> tuple[Real, Real]:
    """log Z and the log marginals. The marginals give log Z's gradient, and carry none."""

    def along(primals: Any, tangents: Any) -> Any:
        log_z, logs = _forward_backward(steps, *primals)
        return (log_z, logs), ((xp.exp(logs) * tangents[0]).sum(), xp.zeros_like(logs))

    forward_backward = custom_jvp(functools.partial(_forward_backward, steps))
    forward_backward.defjvp(along)
    return forward_backward(log_mass)


@program("size", compile_cost=0.5)
def _log_z(problem: Problem, size: Size) -> tuple[Array, Fault]:
    def one(components: OrderedComponents) -> tuple[Array, Fault]:
        table = tabulate(components, order_of(problem), size)
        log_z, logs = _with_gradient_of_z(require_discrete_steps(problem), table.log_mass)
        fault = _faults.first(room_fault(order_of(problem), table), cut_fault(table, logs))
        is_impossible = _faults.has_cause(fault, Cause.NO_ROOM)
        return xp.where(is_impossible, -xp.inf, log_z), xp.where(is_impossible, 0, fault)

    return problem.unflatten(over_batch(one, components_of(problem)))


def log_z_and_fault(problem: Problem, throw: bool, panels: int | None) -> tuple[Array, Fault]:
    """log Z and its fault. It is NaN at a fault, and -inf if no values are in order."""
    compute = functools.partial(_log_z, problem)
    log_z, fault = on_enough_atoms(
        compute, problem, require_discrete_steps(problem), throw, "panels", panels
    )
    return nan_where_failed(log_z, fault), fault


def _by_coordinate(problem: Problem, x: Any) -> tuple[Array, tuple[int, ...]]:
    """The points as [flat batch, m, n], and the leading shape that was flattened to n."""
    x = broadcast_points(problem, on_atoms(problem, x))
    shape = x.shape[: -len(problem.batch_shape) - 1]
    return x.reshape(int(np.prod(shape)), problem.count, problem.size).transpose(1, 2, 0), shape


@program(compile_cost=0.2)
def _log_product(problem: Problem, points: Array) -> Array:
    order = order_of(problem)

    def one(components: OrderedComponents, x: Real) -> Real:
        sites = x[order.leaders]
        holds = (
            order.holds(sites.T) & within(order, sites).all(0) & (sites[order.site_of] == x).all(0)
        )
        terms = components.map(lambda component, own: component.log_pdf(own), x).sum(0)
        return xp.where(xp.isnan(x).any(0), xp.nan, xp.where(holds, terms, -xp.inf))

    return vmap(one)(components_of(problem), points)


def log_product(problem: Problem, x: Any) -> Array:
    """The log of the product of the components' masses at x; -inf if x is not in order."""
    points, shape = _by_coordinate(problem, x)
    return problem.unflatten(_log_product(problem, points), shape)


@program("summary", "size", compile_cost=0.5)
def _summarise(problem: Problem, points: Array, summary: Summary, size: Size) -> Any:
    """`marginal` on tables of one size, with the flat batch first; and the faults."""
    order, has_tails = order_of(problem), summary is not _moments and problem.dtype == np.float64

    def one(components: OrderedComponents, x: Real) -> tuple[Array, Fault]:
        table = tabulate(components, order, size)
        log_z, logs = _forward_backward(require_discrete_steps(problem), table.log_mass)
        cut = cut_fault(table, logs, _LOG_LEAST_TAIL if has_tails else LOG_NEGLIGIBLE)
        fault = _faults.first(room_fault(order, table), cut, depth_fault(log_z))
        found = vmap(functools.partial(summary, table))(logs[order.site_of], x)
        return xp.where(xp.isnan(x), xp.nan, found).T, fault

    return over_batch(one, components_of(problem), points)


def pmf(table: MassTable, logs: Real, x: Real) -> Real:
    at = xp.minimum(searchsorted(table.atoms, x), len(logs) - 1)
    return xp.where((table.atoms[at] == x) & xp.isfinite(x), xp.exp(logs[at]), 0)


def cdf(table: MassTable, logs: Real, x: Real) -> Real:
    sums = xp.exp(cumlogsumexp(xp.where(table.is_sentinel, logs.min(), logs)))
    return xp.append(0, xp.minimum(sums, 1))[searchsorted(table.atoms, x, side="right")]


def quantile(table: MassTable, logs: Real, p: Real) -> Real:
    """The least atom whose cdf reaches p. A cdf that falls short only by rounding does reach it."""
    logs, eps = xp.where(table.is_sentinel, logs.min(), logs), xp.finfo(p.dtype).eps
    below, above = xp.exp(cumlogsumexp(logs)), xp.exp(cumlogsumexp(logs[::-1]))
    slack = eps**0.75
    from_below = searchsorted(below, p * (1 - slack))
    from_above = len(logs) - 1 - searchsorted(above, (1 - p) * (1 + slack) + eps / 2, side="right")
    return table.atoms[xp.clip(xp.where(p > 0.5, from_above, from_below), 0, len(logs) - 1)]


def _moments(table: MassTable, logs: Real, _: Real) -> Real:
    """One coordinate's mean and standard deviation.

    They are taken about the mode, since the mean of large atoms has few digits left for their
    spread.
    """
    p, mode = xp.exp(logs), table.atoms[xp.argmax(logs)]
    x = xp.where(table.is_sentinel | (lax.stop_gradient(p) == 0), 0, table.atoms - mode)
    scale = xp.abs(x).max() + xp.finfo(x.dtype).tiny
    mean = (p * x).sum()
    variance = (p * ((x - mean) / scale) ** 2).sum()
    sd = xp.where(variance > 0, scale * xp.sqrt(xp.where(variance > 0, variance, 1)), 0)
    return xp.stack([mode + mean, sd])


def marginal(summary: Summary, problem: Problem, x: Any, throw: bool, panels: int | None) -> Array:
    """The `summary` of each coordinate's marginal at the points x; NaN at a fault."""
    points, shape = _by_coordinate(problem := broadcast_to_points(problem, x), x)
    compute = functools.partial(_summarise, problem, points, summary)
    found, fault = on_enough_atoms(
        compute, problem, require_discrete_steps(problem), throw, "panels", panels
    )
    return problem.unflatten(nan_where_failed(found, fault[:, None, None]), shape)


def mean_and_stddev(problem: Problem) -> Float[Array, "2 *batch m"]:
    return marginal(_moments, problem, np.zeros((2, *problem.batch_shape, 1)), True, None)
