"""All the JAX work of this package, as functions from plain values to NumPy arrays.

They keep no state, so a chain does not depend on which process runs them. This file is also loaded
on its own, and must not import the rest of the package.
"""

import dataclasses
import functools
import pickle
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

import ocnid_jax as oc
from ocnid_jax._integration import (
    FAMILIES,
    Cause,
    Problem,
    Region,
    draw_on,
    has_cause,
    log_normalizer_and_fault,
    log_product,
    with_enough_panels,
)

Law = tuple[tuple[str, ...], bool]
"""The family of each block, and whether the order is decreasing. Parameters go beside it."""
Arrays = Sequence[np.ndarray]


def run(name: str, arguments: tuple[Any, ...]) -> Any:
    with jax.enable_x64(True):
        return globals()[name](*arguments)


def _problem(law: Law, parameters: Arrays) -> Problem:
    names, decreasing = law
    remaining = (parameter.astype(np.float64) for parameter in parameters)
    families = [FAMILIES[name] for name in names]
    blocks = [family(*(next(remaining) for _ in dataclasses.fields(family))) for family in families]  # type: ignore[arg-type]
    return Problem.read(blocks, decreasing)


def draw(law: Law, parameters: Arrays, key: Any, shape: tuple[int, ...]) -> np.ndarray:
    return np.asarray(oc.sample(key, _problem(law, parameters), shape))


def draw_many(law: Law, parameters: Arrays, key: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Draws and their coupling times, which are zero for the direct sampler."""
    problem = _problem(law, parameters)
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


@functools.partial(jax.jit, static_argnums=1)
def _log_z_and_gradient(problem: Problem, panels: int) -> tuple[Any, Any]:
    log_z, pull_back, fault = jax.vjp(
        lambda problem: log_normalizer_and_fault(problem, panels), problem, has_aux=True
    )
    return (log_z, jax.tree.leaves(pull_back(jax.numpy.ones_like(log_z)))), fault


def log_normalizer(law: Law, parameters: Arrays, with_gradient: bool) -> list[np.ndarray]:
    """log Z, then its gradients if asked. Invalid parameters give inf, and so a logp of -inf."""
    problem = _problem(law, parameters)
    function = _log_z_and_gradient if with_gradient else log_normalizer_and_fault
    result, fault = with_enough_panels(functools.partial(function, problem), problem, None)
    log_z, *gradients = map(np.array, jax.tree.leaves(result))
    invalid = has_cause(np.asarray(fault), Cause.INVALID)
    return [np.where(invalid, np.inf, log_z), *gradients]


@functools.lru_cache(maxsize=8)
def _unpickled(function: bytes) -> Any:
    return pickle.loads(function)


@jax.jit
def _couple(problem: Problem, key: Any, current: np.ndarray) -> tuple[Any, ...]:
    result = oc.cftp(key, problem)
    log_q = log_product(problem, jax.numpy.stack([result.value, current]))
    return (
        result.value,
        log_q[0] - log_q[1],
        result.coupling_time,
        *map(problem.orient, Region.of(problem)),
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
    found = list(map(np.asarray, _couple(problem, key, current)))
    if np.isnan(found[0]).any():
        oc.cftp(key, problem)  # Raises the error that names the cause.
    return found
