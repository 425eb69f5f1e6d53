"""All the JAX work of this package, as functions from plain values to NumPy arrays.

They keep no state, so a chain does not depend on what others have asked. The server loads this
file on its own, so it must not import the rest of the package. `to_jax` traces parts of it.
"""

import dataclasses
import functools
import pickle
import threading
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
    Ranked,
    Region,
    Steps,
    Truncated,
    as_family,
    discrete_family,
    has_cause,
    in_closed_form,
    is_concrete,
    log_normalizer_and_fault,
    log_product,
    ranked_by,
    read_problem,
    to_coordinates,
    using_numpy,
    with_enough_panels,
    xp,
)

Kind = str | tuple[Any, ...]
"""A family's name; ("Shifted", kind), whose last parameter is the shift; ("Truncated", kind), whose
last two are the ends; or ("Interpolated", grid, density), with the table as bytes and one parameter
that only carries the shape. Discrete families have SciPy's names, or are ("Categorical", count),
with a table as a third entry if that is constant."""
Law = tuple[tuple[Kind, ...], bool, oc.Order | None]
"""The kind of each block, `decreasing` and `order`. Parameters go beside it."""
Arrays = Sequence[Any]
Observed = tuple[Any, Any] | None
"""Rankings, and which items are present; a placing and a `Steps`; or None for the law's order."""

_SHAPES = {"poisson": 1, "randint": 2, "betabinom": 3}
_TRIALS = {"bernoulli": 2, "geom": 2, "binom": 3, "nbinom": 3}
_first_calls: dict[Any, threading.Lock] = {}
_compiled: set[Any] = set()


def run(name: str, arguments: tuple[Any, ...]) -> Any:
    """Chains start together, so one compiles and the others wait for it."""
    program = name, arguments[0]
    with jax.enable_x64(True):
        if program in _compiled:
            return globals()[name](*arguments)
        with _first_calls.setdefault(program, threading.Lock()):
            result = globals()[name](*arguments)
        _compiled.add(program)
        return result


@np.errstate(all="ignore")
def _of_trials(name: str, *parameters: Any) -> Any:
    """SciPy's shapes end with p. After them comes 1 - p, and the smaller has the more digits."""
    *shapes, p, q = parameters
    library = np if is_concrete(parameters) else jnp
    log_p, log_q = (
        library.where(b < 0.5, library.log1p(-library.where(b < 0.5, b, 0)), library.log(a))
        for a, b in ((p, q), (q, p))
    )
    # The library's negative binomial counts the successes, and SciPy's the failures.
    log_p, log_q = (log_q, log_p) if name in ("geom", "nbinom") else (log_p, log_q)
    family: Any = discrete_family(name, *shapes, p)
    return dataclasses.replace(family, log_p=log_p, log_q=log_q)


def _block(kind: Kind, parameters: Iterator[Any]) -> Any:
    match kind:
        case "Shifted", base:
            return Affine(_block(base, parameters), next(parameters), xp.ones(()))
        case "Truncated", base:
            return Truncated(_block(base, parameters), next(parameters), next(parameters))
        case "Interpolated", grid, density:
            table = as_family(oc.Tabulated(np.frombuffer(grid), np.frombuffer(density)))
            return table.broadcast(next(parameters).shape)
        case "Tabulated":
            return as_family(oc.Tabulated(next(parameters), next(parameters)))
        case "Categorical", count:
            chances = xp.stack(xp.broadcast_arrays(*(next(parameters) for _ in range(count))), -1)
            return discrete_family("rv_discrete", None, chances)
        case "Categorical", _, chances:
            listed = discrete_family("rv_discrete", None, np.frombuffer(chances))
            return listed.broadcast(next(parameters).shape)
        case str() if kind in _TRIALS:
            return _of_trials(kind, *(next(parameters) for _ in range(_TRIALS[kind])))
        case str() if kind in _SHAPES:
            return discrete_family(kind, *(next(parameters) for _ in range(_SHAPES[kind])))
    family = FAMILIES[str(kind)]
    return family(*(next(parameters) for _ in dataclasses.fields(family)))


def problem_of(law: Law, parameters: Arrays) -> Problem:
    remaining = iter(parameters)
    return read_problem([_block(kind, remaining) for kind in law[0]], *law[1:], discrete=True)


def _typed(key: Any) -> jax.Array:
    """Two words as a key, whatever generator is JAX's default."""
    return jax.random.wrap_key_data(key, impl="threefry2x32")


def _afresh(key: Any) -> jax.Array:
    """A key that is none of those which this one gives to its draws."""
    return jax.random.fold_in(_typed(key), 2**31)


def sample(
    law: Law, parameters: Arrays, present: Any, key: Any, shape: tuple[int, ...], **options: Any
) -> Any:
    """Ordered vectors, or rankings if `present` says who takes part."""
    problem = problem_of(law, parameters)
    if present is None:
        return oc.sample(key, problem, shape, **options)
    return oc.Ranking(list(problem.blocks), present=present).sample(shape, seed=key)


def sample_here(
    law: Law, parameters: Arrays, present: Any, key: Any, shape: tuple[int, ...]
) -> Any:
    """`sample` on NumPy alone. It does not start XLA, so this process can still fork."""
    with using_numpy(may_compile=False):
        return sample(law, [np.asarray(p, np.float64) for p in parameters], present, key, shape)


@functools.partial(jax.jit, static_argnums=0)
def _compiled_sample(law: Law, parameters: Arrays, key: Any) -> Any:
    return sample(law, parameters, None, _typed(key), (), method="direct")


def draw_quickly(law: Law, parameters: Arrays, key: Any) -> Any:
    """One draw, for a step that asks for thousands. None if the sampler's first table fails."""
    try:
        x = np.asarray(_compiled_sample(law, parameters, key))
    except ValueError:  # There is no such table.
        return None
    return None if np.isnan(x).any() else x


def draw_many(law: Law, parameters: Arrays, key: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Draws and their coupling times, which are zero for the direct sampler."""
    problem = problem_of(law, parameters)
    try:
        draws = oc.sample(_typed(key), problem, count, method="direct")
        return np.asarray(draws), np.zeros(count, int)
    except RuntimeError:
        result = oc.cftp(_afresh(key), problem, count)
        return np.asarray(result.value), np.asarray(result.coupling_time)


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
    chains = (read_problem(blocks, False).stacked() for blocks in (bases, cut))
    return jax.vmap(log_ratio)(*chains).reshape(problem.batch_shape)


def log_z_and_gradients(
    law: Law,
    moving: tuple[bool, ...],
    panels: int | None,
    parameters: Arrays,
    seen: Observed,
    form: str | None = None,
) -> tuple[tuple[jax.Array, list[jax.Array]], jax.Array]:
    """log Z with the truncations' masses in it, or the log probability of rankings; then a fault.

    Invalid parameters give the infinity that makes the logp -inf.
    """

    def value(*parameters: Any) -> tuple[jax.Array, jax.Array]:
        held = (p if moves else jax.lax.stop_gradient(p) for p, moves in zip(parameters, moving))  # noqa: B905
        problem = problem_of(law, list(held))
        if seen is None:
            log_z, fault = log_normalizer_and_fault(problem, panels)
            log_z, invalid = log_z + _log_kept(problem), has_cause(fault, Cause.INVALID)
            return jnp.where(invalid, jnp.inf, log_z), fault
        if isinstance(seen[1], Steps):
            rank = len(problem.batch_shape)
            each = jax.tree.map(lambda x: x.reshape(problem.count, *x.shape[rank:]), seen)
            ranked, wrong = Ranked.of(problem, *each), False
        else:
            ranked, wrong = ranked_by(problem, *seen)
        if form is not None:
            log_z = in_closed_form(ranked, form)
            return jnp.where(wrong | jnp.isnan(log_z), -jnp.inf, log_z), jnp.zeros_like(log_z, int)
        log_z, fault = log_normalizer_and_fault(ranked, panels)
        return jnp.where(wrong | has_cause(fault, Cause.INVALID), -jnp.inf, log_z), fault

    if not any(moving):
        log_z, fault = value(*parameters)
        return (log_z, [jnp.zeros_like(p) for p in parameters]), fault
    log_z, pull_back, fault = jax.vjp(value, *parameters, has_aux=True)
    return (log_z, list(pull_back(jnp.ones_like(log_z)))), fault


_log_z = jax.jit(log_z_and_gradients, static_argnums=(0, 1, 2, 5))


def log_z_by_rows(
    law: Law, moving: tuple[bool, ...], parameters: Arrays, seen: Observed, form: str | None
) -> list[np.ndarray]:
    """One problem at a time, so that any number of them share a program."""
    rows = [
        jax.tree.map(lambda x, i=i: x[i], (parameters, seen)) for i in range(len(parameters[0]))
    ]
    like = problem_of(law, rows[0][0])

    def solve(row: tuple[Arrays, Observed]) -> Any:
        if like.is_discrete:  # Only a concrete call can size its own table.
            found, fault = _log_z(law, moving, None, *row, form)
            is_cut = has_cause(fault, Cause.TOO_MANY_ATOMS)
            return log_z_and_gradients(law, moving, None, *row)[0] if is_cut else found
        return with_enough_panels(
            lambda panels: _log_z(law, moving, panels, *row, form), like, None
        )[0]

    found = map(solve, rows)
    return [np.stack(column) for column in zip(*map(jax.tree.leaves, found), strict=True)]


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
        to_coordinates(problem, region.low),
        to_coordinates(problem, region.high),
    )


def draw_given(
    conditional: bytes,
    values: dict[str, np.ndarray],
    arrangement: tuple[bool, oc.Order | None],
    key: Any,
    current: np.ndarray,
) -> list[np.ndarray]:
    """A CFTP draw from a user's conditional.

    Also its log density less the current state's, its coupling time, and its range's ends.
    """
    problem = read_problem(_unpickled(conditional)(values), *arrangement)
    if (*problem.batch_shape, problem.size) != current.shape:
        raise ValueError(
            f"conditional gave components of shape {(*problem.batch_shape, problem.size)} for a "
            f"variable of shape {current.shape}."
        )
    problem = dataclasses.replace(problem, dtype=np.dtype(float), given_dtype=np.dtype(float))
    found = list(map(np.asarray, _couple(problem, _typed(key), current)))
    if np.isnan(found[0]).any():
        oc.cftp(_typed(key), problem)  # Raises the error that names the cause.
    return found
