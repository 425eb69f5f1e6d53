"""`sample` and `DirectSampler`: the public ways to exact draws."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Literal, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from . import _faults
from ._arguments import one_of, read_request, whole_number
from ._components.chain import Chain
from ._engines import scheduler, streams
from ._engines.cells import Resolution, choose_cells
from ._engines.cftp import DEFAULT_MAX_SWEEPS, coupling_job
from ._engines.direct import Table, rejection_job, tabulate
from ._engines.scheduler import Count, Request
from ._faults import Cause, Fault
from ._pathwise import with_derivatives
from ._problem import Components, Problem, is_concrete, parameter_fault, runs_now, stop_gradient

Method = Literal["auto", "cftp", "direct"]
_Result = TypeVar("_Result")

# Rejections to bear for each draw: before trying a finer table, and before giving up.
_BEFORE_REFINING = 30.0
_BEFORE_GIVING_UP = 1000.0
_INCURABLE = (Cause.OVERFLOW, Cause.UNRESOLVED, Cause.TOO_DEEP, Cause.INACCURATE_CDF)
_TRIAL_DRAWS = 256
_FALLBACK_STREAM = 2**31 - 1


def sample(
    key: PRNGKeyArray,
    components: Components,
    shape: int | Sequence[int] = (),
    *,
    method: Method = "auto",
    decreasing: bool = False,
    throw: bool = True,
    cells: int | None = None,
    chunk_size: int | None = None,
) -> Float[Array, "*draws m"]:
    """Draw independent variables conditioned on x_1 < ... < x_m.

    The draws are differentiable in the parameters, without bias for the gradient of an expectation.

    Parameters
    ----------
    key
        A JAX key. Draw j uses ``jax.random.split(key, n)[j]``; with ``shape=()``, the key itself.
    components
        A scalar TFP distribution or cdf bijector whose last batch axis is the order, your own
        component, or a list of these. Leading batch axes are separate problems.
    shape
        The shape of the draws. The result has the shape ``[*shape, *batch, m]``.
    method
        ``"direct"`` is exact rejection sampling on a table; ``"cftp"`` is `cftp` with its defaults.
        ``"auto"`` is the direct sampler, and CFTP for any problem on which that gives up.
    decreasing
        Condition on x_1 > ... > x_m instead.
    throw
        Whether a concrete call raises on failure. Otherwise, and always under tracing, a failed
        draw is NaN.
    cells
        The size of each component's table in the direct sampler. It changes the speed, not the law.
        Without it, a concrete call that rejects too often tries again with more.
    chunk_size
        How many draws advance together. It changes the speed, not the draws.
    """
    one_of("method", method, ("auto", "cftp", "direct"))
    problem = Problem.read(components, decreasing)
    if method == "auto" and cells is None and not Resolution.fits(problem.size):
        method = "cftp"
    resolutions = [] if method == "cftp" else _resolutions(problem.size, cells)
    request = read_request(key, problem, shape, throw, chunk_size)
    draws, fault = _draw(problem, request, resolutions, with_cftp=method != "direct")
    if throw:
        problem.throw(fault)
    return draws


def _resolutions(m: int, cells: int | None) -> list[Resolution]:
    if cells is None:
        return Resolution.ladder(m)
    return [Resolution.of(m, whole_number("cells", cells, 1, 2**31))]


def _refining(
    attempt: Callable[[Resolution, float], tuple[_Result, Fault]], resolutions: list[Resolution]
) -> tuple[_Result, Fault]:
    """Try finer and finer tables while the sampler gives up. The attempts must be concrete."""
    for resolution in resolutions[:-1]:
        result, fault = attempt(resolution, _BEFORE_REFINING)
        # An overflow also leaves draws unfinished when it halts a call that will raise.
        if not _faults.any_with(fault, Cause.UNFINISHED) or _faults.any_with(fault, *_INCURABLE):
            return result, fault
    return attempt(resolutions[-1], _BEFORE_GIVING_UP)


def _draw(
    problem: Problem, request: Request, resolutions: list[Resolution], with_cftp: bool
) -> tuple[Array, Fault]:
    """Concrete calls compile a finer table or CFTP only on need; traced ones have to commit."""
    fixed = stop_gradient(problem)
    if not resolutions:
        draws, fault = _by_cftp(fixed, request, None)
    else:
        concrete = runs_now((fixed, request))
        attempt = functools.partial(_by_rejection, fixed, request, None)
        draws, fault = _refining(attempt, resolutions if concrete else resolutions[:1])
        if with_cftp and (
            not concrete or _faults.any_with(fault, Cause.UNFINISHED, Cause.TOO_DEEP)
        ):
            draws, fault = _by_cftp(fixed, request, (draws, fault))
    return (draws if is_concrete(problem) else _differentiable(problem, draws)), fault


_differentiable = jax.jit(with_derivatives)


def _table(chain: Chain, resolution: Resolution) -> Table:
    table = tabulate(chain, choose_cells(chain, resolution))
    return table._replace(fault=_faults.first(parameter_fault(chain), table.fault))


@functools.partial(jax.jit, static_argnums=1)
def _tables(problem: Problem, resolution: Resolution) -> Table:
    return problem.each(lambda chain: _table(chain, resolution))


@functools.partial(jax.jit, static_argnums=3)
def _by_rejection(
    problem: Problem,
    request: Request,
    tables: Table | None,
    resolution: Resolution | None,
    patience: float,
) -> tuple[Array, Fault]:
    def engine(chain: Chain, index: Count | None, table: Table | None) -> tuple[Array, Fault]:
        if table is None:
            assert resolution is not None
            table = _table(chain, resolution)
        job = rejection_job(chain, table, jnp.float32(patience))
        return scheduler.run(job, request, chain.size, index, table.fault)

    draws, fault = problem.solve(engine, problem.indices(), tables, shape=request.shape)
    return problem.present(draws, fault), fault


@jax.jit
def _by_cftp(
    problem: Problem, request: Request, earlier: tuple[Array, Fault] | None
) -> tuple[Array, Fault]:
    """CFTP's draws; given `earlier` ones, only for the problems on which the direct sampler gave up."""
    needed = jnp.ones(problem.batch_shape, bool)
    if earlier is not None:
        gave_up = _faults.has_cause(earlier[1], Cause.UNFINISHED, Cause.TOO_DEEP)
        needed = gave_up.any(tuple(range(len(request.shape))))
        # Fresh uniforms, since the first ones are known to have been rejected.
        request = dataclasses.replace(request, key=streams.fold(request.key, _FALLBACK_STREAM))

    def engine(chain: Chain, index: Count | None, needed: Array) -> tuple[Array, Fault]:
        fault = jnp.where(needed, parameter_fault(chain), int(Cause.UNFINISHED))
        job = coupling_job(
            chain, None, "auto", jnp.where(fault == 0, DEFAULT_MAX_SWEEPS["auto"], 0)
        )
        (value, *_), fault = scheduler.run(job, request, chain.size, index, fault)
        return value, fault

    def run() -> tuple[Array, Fault]:
        draws, fault = problem.solve(engine, problem.indices(), needed.ravel(), shape=request.shape)
        draws = problem.present(draws, fault)
        if earlier is None:
            return draws, fault
        mask = jnp.broadcast_to(needed, fault.shape)
        return jnp.where(mask[..., None], draws, earlier[0]), jnp.where(mask, fault, earlier[1])

    return run() if earlier is None else lax.cond(needed.any(), run, lambda: earlier)


@jax.tree_util.register_pytree_node_class
class DirectSampler:
    """The direct sampler with its set-up done once. It is a pytree, so it can be passed to `jit`.

    Parameters
    ----------
    components, decreasing, throw, cells
        As for `sample`.
    """

    def __init__(
        self,
        components: Components,
        *,
        decreasing: bool = False,
        throw: bool = True,
        cells: int | None = None,
    ) -> None:
        self._problem = Problem.read(components, decreasing)
        fixed = stop_gradient(self._problem)
        resolutions = _resolutions(fixed.size, cells)
        resolutions[0].require_room(fixed.size, math.prod(fixed.batch_shape))
        fixed.screen(throw)
        if not runs_now(fixed):
            self._tables = _tables(fixed, resolutions[0])
            return
        trial = Request(streams.read_key(jax.random.key(0)), False, (_TRIAL_DRAWS,), None)

        def attempt(resolution: Resolution, patience: float) -> tuple[Table, Fault]:
            resolution.require_room(fixed.size, math.prod(fixed.batch_shape))
            tables = _tables(fixed, resolution)
            return tables, _by_rejection(fixed, trial, tables, None, patience)[1]

        self._tables, _ = _refining(attempt, resolutions)
        if throw:
            fixed.throw(self._tables.fault.reshape(fixed.batch_shape))

    def sample(
        self,
        key: PRNGKeyArray,
        shape: int | Sequence[int] = (),
        *,
        throw: bool = True,
        chunk_size: int | None = None,
    ) -> Float[Array, "*draws m"]:
        """Draw as `sample(key, components, shape, method="direct")` does."""
        problem, tables = self._problem, stop_gradient(self._tables)
        request = read_request(key, problem, shape, throw, chunk_size)
        draws, fault = _by_rejection(
            stop_gradient(problem), request, tables, None, _BEFORE_GIVING_UP
        )
        if throw:
            problem.throw(fault)
        return draws if is_concrete(problem) else _differentiable(problem, draws)

    def tree_flatten(self) -> tuple[tuple[Problem, Table], None]:
        return (self._problem, self._tables), None

    @classmethod
    def tree_unflatten(cls, _: None, parts: tuple[Problem, Table]) -> "DirectSampler":
        sampler = object.__new__(cls)
        sampler._problem, sampler._tables = parts
        return sampler
