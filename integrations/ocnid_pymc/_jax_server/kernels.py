"""The calls that the server answers, as functions from plain values to NumPy arrays.

They keep no state, so a chain does not depend on what others have asked. The server loads this
file on its own, so it must not import the rest of the package.
"""

import dataclasses
import functools
import pickle
import threading
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import ocnid_jax as oc
from ocnid_jax._integration import CoordinateRegion, Law, LogZ, Problem, log_product, read_problem

Arrays = Sequence[Any]

_first_calls: dict[Any, threading.Lock] = {}
_compiled: set[Any] = set()


def run(name: str, arguments: tuple[Any, ...]) -> Any:
    """The result of the named function. On a first call one chain compiles, and the others wait."""
    program = name, arguments[0]
    with jax.enable_x64(True):
        if program in _compiled:
            return globals()[name](*arguments)
        with _first_calls.setdefault(program, threading.Lock()):
            result = globals()[name](*arguments)
        _compiled.add(program)
        return result


def _as_key(key: Any) -> jax.Array:
    """Two words as a key, whatever generator is JAX's default."""
    return jax.random.wrap_key_data(key, impl="threefry2x32")


def _fresh_key(key: Any) -> jax.Array:
    """A key that is none of those which this one gives to its draws."""
    return jax.random.fold_in(_as_key(key), 2**31)


@functools.partial(jax.jit, static_argnums=0)
def _compiled_sample(law: Law, parameters: Arrays, key: Any) -> Any:
    return oc.sample(_as_key(key), law.problem(parameters), (), method="direct")


def draw_quickly(law: Law, parameters: Arrays, key: Any) -> Any:
    """One draw, for a step that asks for thousands. None if the sampler's first table fails."""
    try:
        x = np.asarray(_compiled_sample(law, parameters, key))
    except ValueError:  # There is no such table.
        return None
    return None if np.isnan(x).any() else x


def draw_many(law: Law, parameters: Arrays, key: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Draws and their coupling times, which are zero for the direct sampler."""
    problem = law.problem(parameters)
    try:
        draws = oc.sample(_as_key(key), problem, count, method="direct")
        return np.asarray(draws), np.zeros(count, int)
    except RuntimeError:
        result = oc.cftp(_fresh_key(key), problem, count)
        return np.asarray(result.value), np.asarray(result.coupling_time)


log_z_by_rows = LogZ.row_by_row


@functools.lru_cache(maxsize=8)
def _unpickled(function: bytes) -> Any:
    return pickle.loads(function)


@jax.jit
def _cftp(problem: Problem, key: Any, current: np.ndarray) -> tuple[Any, ...]:
    result = oc.cftp(key, problem)
    low, high = CoordinateRegion(problem).ends()
    log_q = log_product(problem, jnp.stack([result.value, current]))
    return result.value, log_q[0] - log_q[1], result.coupling_time, low, high


def draw_given(
    conditional: bytes,
    values: dict[str, np.ndarray],
    law: Law,
    key: Any,
    current: np.ndarray,
) -> list[np.ndarray]:
    """A CFTP draw from a user's conditional, under the order of `law`.

    Also its log density less the current state's, its coupling time, and its range's ends.
    """
    problem = read_problem(_unpickled(conditional)(values), law.decreasing, law.order)
    if (*problem.batch_shape, problem.size) != current.shape:
        raise ValueError(
            f"conditional gave components of shape {(*problem.batch_shape, problem.size)} for a "
            f"variable of shape {current.shape}."
        )
    problem = dataclasses.replace(problem, dtype=np.dtype(float), given_dtype=np.dtype(float))
    found = list(map(np.asarray, _cftp(problem, _as_key(key), current)))
    if np.isnan(found[0]).any():
        oc.cftp(_as_key(key), problem)  # Raises the error that names the cause.
    return found
