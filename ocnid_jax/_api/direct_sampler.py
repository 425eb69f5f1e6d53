"""`DirectSampler`: pay for the set-up once, and draw many times."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Float, PRNGKeyArray
from tqdm import tqdm

from .._calls import atom_draws
from .._calls.arguments import MAX_DRAWS, read_request, whole_number
from .._calls.dispatch import (
    BEFORE_GIVING_UP,
    Rung,
    build_tables,
    by_rejection,
    differentiable,
    ladder,
    refining,
)
from .._calls.errors import raise_first, screen
from .._calls.problem import Components, Problem
from .._calls.programs import stop_gradient
from .._engines.direct.proposals import AnyTable
from .._engines.scheduler import Request
from .._faults import Cause, Fault
from .._orders.order import Order
from .._pytrees import pytree, runs_now, static

_TRIAL_DRAWS = 256
_TRIAL_KEY: Any = np.array([0x9E3779B9, 0x7F4A7C15], np.uint32)
"""Not that of a small seed, since the uniforms that chose a table must not draw from it."""
_REMEDIES = {Cause.UNFINISHED: "Build it with more `cells`, or use oc.sample, which turns to CFTP."}


@pytree
class _Window:
    """All that is kept of a table of atoms."""

    cells: int | None = static()


@jax.tree_util.register_pytree_node_class
class DirectSampler:
    """The direct sampler with its set-up done once. It is a pytree, so it can be passed to `jit`.

    The table of discrete components is only their masses, and is made again for each call.

    Parameters
    ----------
    components, decreasing, order, throw, cells
        As for `sample`.
    """

    def __init__(
        self,
        components: Components,
        *,
        decreasing: bool = False,
        order: Order | None = None,
        throw: bool = True,
        cells: int | None = None,
    ) -> None:
        self._problem = Problem.read(components, decreasing, order, discrete=True)
        fixed = stop_gradient(self._problem)
        if fixed.is_discrete:
            self._tables: Any = _Window(cells)
            if runs_now(self._problem):
                self._draw(Request(_TRIAL_KEY, False, (1,)), throw)
            return
        rungs = ladder(fixed, cells)

        def tables_for(rung: Rung) -> AnyTable | None:
            if rung is not None:
                rung.require_room(fixed.rows, fixed.count)
            screen(fixed, throw)
            return build_tables(fixed, rung)

        def attempt(trial: Request, rung: Rung, patience: int) -> tuple[AnyTable | None, Fault]:
            tables = tables_for(rung)
            return tables, by_rejection(fixed, trial, tables, None, patience)[1]

        if not runs_now(fixed):
            self._tables = tables_for(rungs[0])
            return
        self._tables, _ = refining(attempt, Request(_TRIAL_KEY, False, (_TRIAL_DRAWS,)), rungs)
        if throw and self._tables is not None:
            raise_first(fixed, self._tables.fault)

    def sample(
        self,
        key: PRNGKeyArray,
        shape: int | Sequence[int] = (),
        *,
        throw: bool = True,
        chunk_size: int | None = None,
        mesh: Mesh | None = None,
    ) -> Float[Array, "*draws m"]:
        """Draw as `sample(key, components, shape, method="direct")` does."""
        return self._draw(read_request(key, self._problem, shape, throw, chunk_size, mesh), throw)

    def batches(
        self,
        key: PRNGKeyArray,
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
        request = read_request(key, self._problem, size, throw, chunk_size, mesh)

        def generate() -> Iterator[Array]:
            options = {"unit": "draw", "unit_scale": True, "delay": 1, "disable": not progress}
            with tqdm(total=draws, initial=min(skipped, draws), **options) as bar:
                for first in range(skipped, draws, size):
                    batch = self._draw(dataclasses.replace(request, first=first), throw)
                    count = min(size, draws - first)
                    bar.update(count)
                    yield batch if count == size else batch[:count]

        return generate()

    def _draw(self, request: Request, throw: bool) -> Array:
        if self._problem.is_discrete:
            return atom_draws.draw(self._problem, request, None, throw, self._tables.cells)[0][0]
        fixed, tables = stop_gradient((self._problem, self._tables))
        draws, fault = by_rejection(fixed, request, tables, None, BEFORE_GIVING_UP)
        if throw:
            raise_first(fixed, fault, lambda: _REMEDIES)
        return differentiable(self._problem, draws)

    def tree_flatten(self) -> tuple[tuple[Problem, Any], None]:
        return (self._problem, self._tables), None

    @classmethod
    def tree_unflatten(cls, _: None, parts: tuple[Problem, Any]) -> "DirectSampler":
        sampler = object.__new__(cls)
        sampler._problem, sampler._tables = parts
        return sampler
