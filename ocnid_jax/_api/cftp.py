"""Coupling from the past and the Gibbs sweep: the public functions."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from .. import _faults
from .._backend import lax, program, xp
from .._components.log_scale import Rescaled
from .._components.ordered import OrderedComponents
from .._discrete import draws
from .._entry import computing, result
from .._faults import Cause, Fault
from .._keys import read_key
from .._orders.order import Order
from .._orders.walks import neighbours
from .._problem.arguments import one_of, whole_number
from .._problem.coordinates import coordinates_or_nan, to_coordinates, to_sites, with_fixed_values
from .._problem.errors import parameter_fault, raise_first
from .._problem.points import broadcast_to_points, read_vectors, split_points
from .._problem.precision import refuse_merged_points
from .._problem.problem import Components, Problem
from .._problem.reading import read_problem
from .._problem.solving import map_problems
from .._pytrees import is_concrete, stop_gradient
from .._sampling import streams
from .._sampling.cftp import gibbs
from .._sampling.cftp.job import DEFAULT_MAX_SWEEPS
from .._sampling.cftp.run import couple
from .._sampling.checks import check_draws, crowds_an_end
from .._sampling.dispatch import attach_derivatives, table_fits
from .._sampling.request import read_request, read_shape
from .._sampling.scheduler import Count, Request


class CFTPResult(NamedTuple):
    """Draws with the brackets that certify them.

    Attributes
    ----------
    value
        The midpoint of the bracket, strictly ordered. NaN where `ok` is false.
    lower, upper
        The bounding paths at time 0. An exact draw lies between them. NaN where `ok` is false.
        Unlike `value`, they are constants under differentiation.
    coupling_time
        How many sweeps back the paths started. Under ``schedule="paper"`` it is the backward
        coupling time; under ``"auto"`` it is the first start tried that was far enough.
    ok
        Whether the draw succeeded.
    """

    value: Float[Array, "*draws m"]
    lower: Float[Array, "*draws m"]
    upper: Float[Array, "*draws m"]
    coupling_time: Int[Array, "*draws"]
    ok: Bool[Array, "*draws"]


def cftp(
    key: PRNGKeyArray | int,
    components: Components,
    shape: int | Sequence[int] = (),
    *,
    eps: ArrayLike | None = None,
    schedule: Literal["auto", "paper"] = "auto",
    max_sweeps: int | None = None,
    decreasing: bool = False,
    order: Order | str | None = None,
    names: Sequence[str] | None = None,
    throw: bool = True,
    chunk_size: int | None = None,
    mesh: Mesh | None = None,
) -> CFTPResult:
    """Draw ordered variables by ε-perfect coupling from the past.

    Parameters
    ----------
    key
        A JAX key, or an integer seed for one. Draw j uses ``jax.random.fold_in(key, j)``; with
        ``shape=()``, the key itself.
    components
        A scalar TFP distribution or cdf bijector whose last batch axis is the order, your own
        component, or a list of these. Leading batch axes are separate problems.
    shape
        The shape of the draws. Values have the shape ``[*shape, *batch, m]``.
    eps
        The paper's bound on the sum of squared gaps between the paths. By default each gap is
        instead brought to about 1e-6 of its coordinate's spread, or to what the dtype can hold.
        The paths of discrete components meet exactly, whatever it is.
    schedule
        ``"paper"`` is Algorithm 3 as printed; ``"auto"`` has the same law and is much faster.
    max_sweeps
        The earliest start to try: by default 65,536, or 2,048 for ``schedule="paper"``.
    decreasing
        Condition on x_1 > ... > x_m instead, or turn `order` upside down.
    order, names
        What to condition on in place of the chain: an `Order`, or a text such as ``"a < b = c"``
        with a name for each component. Equal coordinates repeat one value.
    throw
        Whether a concrete call raises on failure. Otherwise, and always under tracing, a failed
        draw is NaN with ``ok=False``.
    chunk_size
        How many draws advance together. It changes the speed, not the draws.
    mesh
        Devices over which to shard the first axis of `shape`. The draws are the same as on one.
    """
    one_of("schedule", schedule, tuple(DEFAULT_MAX_SWEEPS))
    if max_sweeps is None:
        max_sweeps = DEFAULT_MAX_SWEEPS[schedule]
    max_sweeps = whole_number("max_sweeps", max_sweeps, 1, 2**29)
    if eps is not None and (np.ndim(eps) != 0 or (is_concrete(eps) and not float(eps) > 0)):  # type: ignore[arg-type]
        raise ValueError(f"eps must be a positive number, not {eps!r}.")
    key_data, given = (
        read_key(key),
        read_problem(components, decreasing, order, names, discrete=True),
    )
    if given.is_discrete and schedule == "paper":
        raise ValueError("The paper's schedule is for continuous components; leave it out.")
    with computing(given, key_data, eps, mesh=mesh, shape=read_shape(shape)) as problem:
        request = read_request(key_data, problem, shape, throw, chunk_size, mesh)
        if problem.is_discrete:
            (value, time), fault = draws.draw(problem, request, max_sweeps, throw, None)
            lower = upper = value
        else:
            (value, lower, upper, time), fault = couple(
                stop_gradient(problem), request, eps, max_sweeps, schedule
            )
            if throw:
                raise_first(problem, fault, lambda: _remedies(problem))
            value = attach_derivatives(problem, value)
        found = CFTPResult(value, lower, upper, time.astype(np.int32), fault == 0)
    return result(found)


def _remedies(problem: Problem) -> dict[Cause, str]:
    """The advice to add to an error, by its cause."""
    direct = ", or use oc.sample" if table_fits(problem) else ""
    return {Cause.NO_COUPLING: f"Raise max_sweeps{direct}. A larger eps allows errors of √eps."}


def gibbs_sweep(
    key: PRNGKeyArray | int,
    components: Components,
    x: Float[ArrayLike, "... m"],
    *,
    decreasing: bool = False,
    order: Order | str | None = None,
    names: Sequence[str] | None = None,
    throw: bool = True,
) -> Float[Array, "... m"]:
    """Move ordered states by one forward Gibbs sweep (Algorithm 1), which keeps the target law.

    Parameters
    ----------
    x
        States in order and within the supports. Leading axes broadcast against the batch, and each
        state gets its own uniforms.
    key, components, decreasing, order, names, throw
        As for `cftp`.
    """
    key_data, problem = read_key(key), read_problem(components, decreasing, order, names)
    x = read_vectors(problem, x)
    with computing(broadcast_to_points(problem, x), key_data, x) as problem:
        if problem.dtype == np.float32:
            refuse_merged_points(x)
        moved, fault = _gibbs_sweep(problem, xp.asarray(key_data), xp.asarray(x))
        if throw:
            raise_first(problem, fault)
    return result(moved)


@program()
def _gibbs_sweep(problem: Problem, key: streams.Keys, x: Array) -> tuple[Array, Fault]:
    """The states after one sweep, NaN where they failed, and their faults."""
    # A vector that breaks one of the order's equalities is not a valid state.
    if problem.has_equalities:
        x = x.astype(problem.dtype)
        is_state = x == with_fixed_values(problem, to_coordinates(problem, to_sites(problem, x)))
        x = xp.where(is_state.all(-1, keepdims=True), x, xp.nan)
    states, shape = split_points(problem, x)
    request = Request(key, False, shape)

    def sweep_one(
        components: OrderedComponents, index: Count | None, x: Array
    ) -> tuple[Array, Fault]:
        keys = request.keys(xp.arange(math.prod(shape)), index)
        low, high = (end[:, None] for end in components.support())
        valid = (
            (neighbours(components.partial_order, x)[0] <= x)
            & (low <= x)
            & (x <= high)
            & xp.isfinite(x)
        )
        moved = gibbs.sweep(
            components, x, streams.uniforms(keys, components.size, components.dtype)
        )
        fixed, before, after = lax.stop_gradient((components, x, moved))
        checked, fault = check_draws(Rescaled(fixed, fixed), after, after)
        # A neighbour that was rounded onto an end no longer says how much room it leaves.
        bounds = (
            neighbours(components.partial_order, after)[0],
            neighbours(components.partial_order, before)[1],
        )
        blurred = crowds_an_end(fixed, xp.stack(bounds, axis=1)).any(1)
        fault = _faults.first(
            parameter_fault(components),
            _faults.flag(Cause.BAD_STATE, ~valid),
            fault,
            _faults.flag(Cause.UNRESOLVED, blurred),
        )
        return (checked + (moved - lax.stop_gradient(moved))).T, fault

    moved, fault = map_problems(problem, sweep_one, problem.indices(), states, shape=shape)
    return coordinates_or_nan(problem, moved, fault), fault
