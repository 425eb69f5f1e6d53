"""`DirectSampler`: pay for the set-up once, and draw many times."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Float, PRNGKeyArray
from tqdm import tqdm

from .._backend import on_numpy
from .._components.rounding import rounding_error
from .._discrete import draws as discrete
from .._entry import computing, result
from .._faults import Cause, Fault
from .._keys import read_key
from .._orders.order import Order
from .._problem.arguments import whole_number
from .._problem.errors import raise_first, validate
from .._problem.precision import lost_in_float32
from .._problem.problem import Components, Problem
from .._problem.reading import read_problem
from .._pytrees import runs_now, stop_gradient
from .._sampling.direct.proposals import AnyTable
from .._sampling.dispatch import (
    MOST_REJECTIONS,
    TableSize,
    attach_derivatives,
    build_tables,
    by_rejection,
    on_finer_tables,
    table_sizes,
)
from .._sampling.request import MAX_DRAWS, read_request, read_shape
from .._sampling.scheduler import Request
from .._sampling.streams import Keys

_TRIAL_DRAWS = 256
_TRIAL_KEY: Any = np.array([0x9E3779B9, 0x7F4A7C15], np.uint32)
"""Not that of a small seed, since the uniforms that chose a table must not draw from it."""
_REMEDIES = {Cause.UNFINISHED: "Build it with more `cells`, or use oc.sample, which turns to CFTP."}


@jax.tree_util.register_pytree_node_class
class DirectSampler:
    """The direct sampler with its set-up done once. It is a pytree, so it can be passed to `jit`.

    The table of discrete components is only their masses, and is made again for each call.

    Parameters
    ----------
    components, decreasing, order, names, throw, cells
        As for `sample`.
    """

    def __init__(
        self,
        components: Components,
        *,
        decreasing: bool = False,
        order: Order | str | None = None,
        names: Sequence[str] | None = None,
        throw: bool = True,
        cells: int | None = None,
    ) -> None:
        given = read_problem(components, decreasing, order, names, discrete=True)
        self._cells, self._lost_in_float32 = cells, lost_in_float32(given)
        with computing(given) as self._problem:
            self._tables = self._set_up(self._problem, throw)

    def _set_up(self, problem: Problem, throw: bool) -> AnyTable | None:
        """The tables to draw from, or None if there are none.

        A concrete call chooses their size by trial draws. A traced call takes the first size.
        """
        fixed, cells = stop_gradient(problem), self._cells
        if fixed.is_discrete:
            if runs_now(problem):
                discrete.draw(problem, Request(_TRIAL_KEY, False, (1,)), None, throw, cells)
            return None
        sizes = table_sizes(fixed, cells)

        def tables_for(size: TableSize) -> AnyTable | None:
            if size is not None:
                size.require_room(fixed.function_count, fixed.count)
            validate(fixed, throw)
            return build_tables(fixed, size)

        def attempt(
            trial: Request, size: TableSize, patience: int
        ) -> tuple[AnyTable | None, Fault]:
            tables = tables_for(size)
            return tables, by_rejection(fixed, trial, tables, None, patience)[1]

        if not runs_now(fixed):
            return tables_for(sizes[0])
        tables, _ = on_finer_tables(attempt, Request(_TRIAL_KEY, False, (_TRIAL_DRAWS,)), sizes)
        if throw and tables is not None:
            raise_first(fixed, tables.fault)
        return tables

    def sample(
        self,
        key: PRNGKeyArray | int,
        shape: int | Sequence[int] = (),
        *,
        throw: bool = True,
        chunk_size: int | None = None,
        mesh: Mesh | None = None,
    ) -> Float[Array, "*draws m"]:
        """Draw as `sample(key, components, shape, method="direct")` does."""
        return self._draw(read_key(key), shape, throw, chunk_size, mesh)

    def batches(
        self,
        key: PRNGKeyArray | int,
        draws: int,
        batch_size: int,
        *,
        first_batch: int = 0,
        progress: bool = True,
        throw: bool = True,
        chunk_size: int | None = None,
        mesh: Mesh | None = None,
    ) -> Iterator[Float[Array, "n *batch m"]]:
        """The draws of ``self.sample(key, draws)``, in batches; the last may be short.

        Any batch can be had without those before it: to resume a run, pass its number, counted from
        zero, as `first_batch`. `progress` shows a bar once the run has taken a second.
        """
        draws = whole_number("draws", draws, 0, MAX_DRAWS)
        size = whole_number("batch_size", batch_size, 1, MAX_DRAWS)
        skipped = size * whole_number("first_batch", first_batch, 0, -(-draws // size))
        size = min(size, draws + -draws % (mesh.size if mesh else 1)) or size
        words = read_key(key)
        with computing(self._problem, words, mesh=mesh) as problem:  # Refuse bad input at once.
            read_request(words, problem, size, throw, chunk_size, mesh)

        def generate() -> Iterator[Array]:
            options = {"unit": "draw", "unit_scale": True, "delay": 1, "disable": not progress}
            with tqdm(total=draws, initial=min(skipped, draws), **options) as bar:
                for first in range(skipped, draws, size):
                    batch = self._draw(words, size, throw, chunk_size, mesh, first)
                    count = min(size, draws - first)
                    bar.update(count)
                    yield batch if count == size else batch[:count]

        return generate()

    def _draw(
        self,
        key: Keys,
        shape: Any,
        throw: bool,
        chunk_size: int | None,
        mesh: Mesh | None,
        first: int = 0,
    ) -> Array:
        """The draws as the caller gets them. They are numbered from `first`."""
        shape = read_shape(shape)
        with computing(self._problem, key, self._tables, mesh=mesh, shape=shape) as problem:
            request = read_request(key, problem, shape, throw, chunk_size, mesh)
            draws = self._draw_from(problem, dataclasses.replace(request, first=first), throw)
        return result(draws)

    def _draw_from(self, problem: Problem, request: Request, throw: bool) -> Array:
        """The draws for a problem in its working dtype. Tables of another dtype are rebuilt."""
        if problem.dtype == np.float32 and self._lost_in_float32:
            raise rounding_error(self._lost_in_float32)
        if problem.is_discrete:
            return discrete.draw(problem, request, None, throw, self._cells)[0][0]
        # A float64 table does not serve float32 draws, which a traced call with x64 off must make.
        is_stale = any(
            x.dtype.kind == "f" and x.dtype != problem.dtype for x in jax.tree.leaves(self._tables)
        )
        is_stale |= problem.dtype != self._problem.dtype
        tables = self._set_up(problem, throw) if is_stale else self._tables
        fixed, tables = stop_gradient(
            (problem, jax.tree.map(np.asarray, tables) if on_numpy() else tables)
        )
        draws, fault = by_rejection(fixed, request, tables, None, MOST_REJECTIONS)
        if throw:
            raise_first(fixed, fault, lambda: _REMEDIES)
        return attach_derivatives(problem, draws)

    def tree_flatten(self) -> tuple[tuple[Problem, Any], tuple[int | None, str | None]]:
        return (self._problem, self._tables), (self._cells, self._lost_in_float32)

    @classmethod
    def tree_unflatten(cls, constants: Any, parts: tuple[Problem, Any]) -> "DirectSampler":
        sampler = object.__new__(cls)
        sampler._problem, sampler._tables = parts
        sampler._cells, sampler._lost_in_float32 = constants
        return sampler
