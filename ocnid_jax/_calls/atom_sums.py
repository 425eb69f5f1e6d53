"""Z, the log probability, the marginals and the moments of discrete components."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .. import _faults
from .._components.chain import Chain
from .._engines.atoms import recursion
from .._engines.atoms.table import Size, Table, room_fault, tabulate, within
from .._faults import Cause, Fault
from .._orders.atoms import AtomSteps
from .._special.cumulative import cumlogsumexp
from .._special.levels import Real
from .._special.scans import searchsorted
from .atoms import chains_of, cut_fault, depth_fault, on_enough_atoms, order_of, steps_of
from .batches import over_batch
from .points import broadcast_points, widened_for
from .problem import Problem
from .surveys import spoil

Summary = Callable[[Table, Real, Real], Real]
"""Of the table, one coordinate's log marginal, and its points."""


def _weigh(steps: AtomSteps, log_mass: Real) -> tuple[Real, Real]:
    slots = recursion.ascend(steps, log_mass)
    return slots[-1, -1], recursion.log_marginals(steps, log_mass, slots)


def _weigh_for_z(steps: AtomSteps, log_mass: Real) -> tuple[Real, Real]:
    """The marginals are the gradient of log Z, and here carry none of their own."""

    def along(primals: Any, tangents: Any) -> Any:
        log_z, logs = _weigh(steps, *primals)
        return (log_z, logs), ((jnp.exp(logs) * tangents[0]).sum(), jnp.zeros_like(logs))

    weigh = jax.custom_jvp(functools.partial(_weigh, steps))
    weigh.defjvp(along)
    return weigh(log_mass)


@functools.partial(jax.jit, static_argnums=1)
def _log_z(problem: Problem, size: Size) -> tuple[Array, Fault]:
    def one(chain: Chain) -> tuple[Array, Fault]:
        table = tabulate(chain, order_of(problem), size)
        log_z, logs = _weigh_for_z(steps_of(problem), table.log_mass)
        fault = _faults.first(room_fault(order_of(problem), table), cut_fault(table, logs))
        is_impossible = _faults.has_cause(fault, Cause.NO_ROOM)
        return jnp.where(is_impossible, -jnp.inf, log_z), jnp.where(is_impossible, 0, fault)

    return problem.unflatten(over_batch(one, chains_of(problem)))


def log_z_and_fault(problem: Problem, throw: bool, panels: int | None) -> tuple[Array, Fault]:
    compute = functools.partial(_log_z, problem)
    log_z, fault = on_enough_atoms(compute, problem, steps_of(problem), throw, "panels", panels)
    return spoil(log_z, fault), fault


def _by_coordinate(problem: Problem, x: Any) -> tuple[Array, tuple[int, ...]]:
    """Points as [flat batch, m, n], and the shape of n."""
    x = broadcast_points(problem, x)
    shape = x.shape[: -len(problem.batch_shape) - 1]
    return x.reshape(int(np.prod(shape)), problem.count, problem.size).transpose(1, 2, 0), shape


@jax.jit
def _log_product(problem: Problem, points: Array) -> Array:
    order = order_of(problem)
    site_of = np.array(order.site_of)

    def one(chain: Chain, x: Real) -> Real:
        sites = x[np.unique(site_of, return_index=True)[1]]
        holds = order.holds(sites.T) & within(order, sites).all(0) & (sites[site_of] == x).all(0)
        terms = chain.map(lambda component, own: component.log_pdf(own), x).sum(0)
        return jnp.where(jnp.isnan(x).any(0), jnp.nan, jnp.where(holds, terms, -jnp.inf))

    return jax.vmap(one)(chains_of(problem), points)


def log_product(problem: Problem, x: Any) -> Array:
    points, shape = _by_coordinate(problem, x)
    return problem.unflatten(_log_product(problem, points), shape)


@functools.partial(jax.jit, static_argnums=(2, 3))
def _summarise(problem: Problem, points: Array, summary: Summary, size: Size) -> Any:
    order = order_of(problem)

    def one(chain: Chain, x: Real) -> tuple[Array, Fault]:
        table = tabulate(chain, order, size)
        log_z, logs = _weigh(steps_of(problem), table.log_mass)
        fault = _faults.first(room_fault(order, table), cut_fault(table, logs), depth_fault(log_z))
        found = jax.vmap(functools.partial(summary, table))(logs[np.array(order.site_of)], x)
        return jnp.where(jnp.isnan(x), jnp.nan, found).T, fault

    return over_batch(one, chains_of(problem), points)


def pmf(table: Table, logs: Real, x: Real) -> Real:
    at = jnp.minimum(searchsorted(table.atoms, x), len(logs) - 1)
    return jnp.where((table.atoms[at] == x) & jnp.isfinite(x), jnp.exp(logs[at]), 0)


def cdf(table: Table, logs: Real, x: Real) -> Real:
    sums = jnp.exp(cumlogsumexp(jnp.where(table.is_sentinel, logs.min(), logs)))
    return jnp.append(0, jnp.minimum(sums, 1))[searchsorted(table.atoms, x, side="right")]


def _moments(table: Table, logs: Real, _: Real) -> Real:
    """About the mode, since the mean of large atoms has few digits left for their spread."""
    p, mode = jnp.exp(logs), table.atoms[jnp.argmax(logs)]
    x = jnp.where(table.is_sentinel | (lax.stop_gradient(p) == 0), 0, table.atoms - mode)
    scale = jnp.abs(x).max() + jnp.finfo(x.dtype).tiny
    mean = (p * x).sum()
    variance = (p * ((x - mean) / scale) ** 2).sum()
    sd = jnp.where(variance > 0, scale * jnp.sqrt(jnp.where(variance > 0, variance, 1)), 0)
    return jnp.stack([mode + mean, sd])


def marginal(summary: Summary, problem: Problem, x: Any, throw: bool, panels: int | None) -> Array:
    points, shape = _by_coordinate(problem := widened_for(problem, x), x)
    compute = functools.partial(_summarise, problem, points, summary)
    found, fault = on_enough_atoms(compute, problem, steps_of(problem), throw, "panels", panels)
    return problem.unflatten(spoil(found, fault[:, None, None]), shape)


def mean_and_stddev(problem: Problem) -> Float[Array, "2 *batch m"]:
    return marginal(_moments, problem, np.zeros((2, *problem.batch_shape, 1)), True, None)
