"""All the JAX work of this package, as functions from plain values to NumPy arrays.

They keep no state, so a chain does not depend on which process runs them. This file is also loaded
on its own, and must not import the rest of the package.
"""

import dataclasses
import functools
import pickle
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import ocnid_jax as oc
from ocnid_jax._integration import (
    FAMILIES,
    Affine,
    Cause,
    Problem,
    Region,
    Truncated,
    as_family,
    draw_on,
    has_cause,
    log_normalizer_and_fault,
    log_product,
    with_enough_panels,
)

Kind = str | tuple[Any, ...]
"""A family's name; ("Shifted", kind), whose last parameter is the shift; ("Truncated", kind), whose
last two are the ends; or ("Interpolated", grid, density), with the table as bytes and one parameter
that only carries the shape."""
Law = tuple[tuple[Kind, ...], bool]
"""The kind of each block, and whether the order is decreasing. Parameters go beside it."""
Arrays = Sequence[np.ndarray]


def run(name: str, arguments: tuple[Any, ...]) -> Any:
    with jax.enable_x64(True):
        return globals()[name](*arguments)


def _block(kind: Kind, parameters: Iterator[Any]) -> Any:
    match kind:
        case "Shifted", base:
            return Affine(_block(base, parameters), next(parameters), jnp.ones(()))
        case "Truncated", base:
            return Truncated(_block(base, parameters), next(parameters), next(parameters))
        case "Interpolated", grid, density:
            table = as_family(oc.Tabulated(np.frombuffer(grid), np.frombuffer(density)))
            return table.broadcast(next(parameters).shape)
        case "Tabulated":
            return as_family(oc.Tabulated(next(parameters), next(parameters)))
    family = FAMILIES[str(kind)]
    return family(*(next(parameters) for _ in dataclasses.fields(family)))


def _problem(law: Law, parameters: Arrays) -> Problem:
    kinds, decreasing = law
    remaining = (parameter.astype(np.float64) for parameter in parameters)
    return Problem.read([_block(kind, remaining) for kind in kinds], decreasing)


def _typed(key: Any) -> jax.Array:
    """Two words as a key, whatever generator is JAX's default."""
    return jax.random.wrap_key_data(key, impl="threefry2x32")


def draw(law: Law, parameters: Arrays, key: Any, shape: tuple[int, ...]) -> np.ndarray:
    return np.asarray(oc.sample(_typed(key), _problem(law, parameters), shape))


def draw_many(law: Law, parameters: Arrays, key: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Draws and their coupling times, which are zero for the direct sampler."""
    problem, key = _problem(law, parameters), _typed(key)
    try:
        return np.asarray(oc.sample(key, problem, count, method="direct")), np.zeros(count, int)
    except RuntimeError:
        result = oc.cftp(jax.random.fold_in(key, count), problem, count)
        return np.asarray(result.value), np.asarray(result.coupling_time)


@functools.partial(jax.jit, static_argnums=0)
def _redrawn(law: Law, parameters: Arrays, key: Any, cells: Any) -> jax.Array:
    # Reading the problem here, while tracing, takes that cost out of every step.
    return draw_on(_problem(law, parameters), key, cells)


def draw_near(law: Law, parameters: Arrays, key: Any, cells: Any) -> np.ndarray:
    """One draw on cells that suited a similar law; NaN if they do not suit this one."""
    return np.asarray(_redrawn(law, parameters, key, cells))


@functools.partial(jax.jit, static_argnums=0)
def _log_products(law: Law, parameters: Arrays, points: np.ndarray) -> jax.Array:
    return log_product(_problem(law, parameters), points)


def log_ratio(law: Law, parameters: Arrays, x: np.ndarray, y: np.ndarray) -> float:
    """The log of the density at x over that at y."""
    return float(np.subtract(*np.asarray(_log_products(law, parameters, np.stack([x, y])))))


def _log_kept(problem: Problem) -> Any:
    """The log of the mass that the truncations keep: the ratio of the densities at any point."""
    cut = [block for block in problem.blocks if isinstance(block, Truncated)]
    if not cut:
        return 0

    def log_ratio(whole: Any, part: Any) -> jax.Array:
        # Not the median, which lies in a gap between two equal modes.
        x = jax.lax.stop_gradient(part).from_level(jnp.full((part.size, 1), 0.7))
        return (whole.log_pdf(x) - part.log_pdf(x)).sum()

    bases = [block.base.broadcast(block.batch_shape) for block in cut]
    chains = (Problem.read(blocks, False).chains() for blocks in (bases, cut))
    return jax.vmap(log_ratio)(*chains).reshape(problem.batch_shape)


@functools.partial(jax.jit, static_argnums=(0, 2, 3))
def _log_z(law: Law, parameters: Arrays, with_gradient: bool, panels: int) -> tuple[Any, Any]:
    def value(parameters: Arrays) -> tuple[jax.Array, jax.Array]:
        problem = _problem(law, parameters)
        log_z, fault = log_normalizer_and_fault(problem, panels)
        return log_z + _log_kept(problem), fault

    if not with_gradient:
        return value(parameters)
    log_z, pull_back, fault = jax.vjp(value, parameters, has_aux=True)
    return (log_z, pull_back(jnp.ones_like(log_z))), fault


def log_normalizer(law: Law, parameters: Arrays, with_gradient: bool) -> list[np.ndarray]:
    """log Z with the truncations' masses in it, then its gradients if asked.

    Invalid parameters give inf, and so a logp of -inf.
    """
    compute = functools.partial(_log_z, law, parameters, with_gradient)
    result, fault = with_enough_panels(compute, _problem(law, parameters), None)
    log_z, *gradients = map(np.array, jax.tree.leaves(result))
    invalid = has_cause(np.asarray(fault), Cause.INVALID)
    return [np.where(invalid, np.inf, log_z), *gradients]


@functools.lru_cache(maxsize=8)
def _unpickled(function: bytes) -> Any:
    return pickle.loads(function)


@jax.jit
def _couple(problem: Problem, key: Any, current: np.ndarray) -> tuple[Any, ...]:
    result = oc.cftp(key, problem)
    region = Region.of(problem)
    log_q = log_product(problem, jnp.stack([result.value, current]))
    return (
        result.value,
        log_q[0] - log_q[1],
        result.coupling_time,
        problem.orient(region.low),
        problem.orient(region.high),
    )


def draw_given(
    conditional: bytes,
    values: dict[str, np.ndarray],
    decreasing: bool,
    key: Any,
    current: np.ndarray,
) -> list[np.ndarray]:
    """A CFTP draw from a user's conditional.

    Also its log density less the current state's, its coupling time, and its range's ends.
    """
    problem = Problem.read(_unpickled(conditional)(values), decreasing)
    if (*problem.batch_shape, problem.size) != current.shape:
        raise ValueError(
            f"conditional gave components of shape {(*problem.batch_shape, problem.size)} for a "
            f"variable of shape {current.shape}."
        )
    problem = dataclasses.replace(problem, dtype=np.dtype(np.float64))
    found = list(map(np.asarray, _couple(problem, _typed(key), current)))
    if np.isnan(found[0]).any():
        oc.cftp(_typed(key), problem)  # Raises the error that names the cause.
    return found
