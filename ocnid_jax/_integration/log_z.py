"""`LogZ`: log Z or the log probability of rankings, with its gradient, in JAX."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._backend import vmap
from .._components.families.wrappers import Truncated
from .._faults import Cause, has_cause
from .._normalizer import log_normalizer_and_fault
from .._problem.accuracy import with_enough_panels
from .._problem.problem import Problem
from .._problem.reading import read_problem
from .._rankings.arrays import ranked_by
from .._rankings.ranked import ClosedForm, Ranked, in_closed_form
from .encoding import Sizes, decode
from .law import Law


class LogZ(NamedTuple):
    """What is fixed in one such computation. It can be hashed and pickled.

    log Z includes the log masses that any truncations keep. Invalid parameters give the infinity
    that makes a logp -inf. `orders` and `present` have a row for each problem.
    """

    law: Law
    moving: tuple[bool, ...]
    """Whether the gradient in each parameter is needed. If not, it is given as 0."""
    of_rankings: bool
    """If not, the order is the law's own, and `orders` and `present` are ignored."""
    form: ClosedForm | None
    sizes: Sizes | None
    """Those of `orders` if they are encoded; None if they are rankings."""

    def with_gradients(
        self, parameters: Sequence[Any], orders: Any, present: Any, panels: int | None = None
    ) -> tuple[tuple[jax.Array, list[jax.Array]], jax.Array]:
        """The values and their gradients in the parameters; and the faults. It can be traced."""

        def value(*parameters: Any) -> tuple[jax.Array, jax.Array]:
            pairs = zip(parameters, self.moving, strict=False)
            held = [p if moves else jax.lax.stop_gradient(p) for p, moves in pairs]
            problem = self.law.problem(held)
            if self.of_rankings:
                return self._log_probability(problem, orders, present, panels)
            log_z, fault = log_normalizer_and_fault(problem, panels)
            log_z = log_z + _log_kept_mass(problem)
            return jnp.where(has_cause(fault, Cause.INVALID), jnp.inf, log_z), fault

        if not any(self.moving):
            log_z, fault = value(*parameters)
            return (log_z, [jnp.zeros_like(p) for p in parameters]), fault
        log_z, vjp, fault = jax.vjp(value, *parameters, has_aux=True)
        return (log_z, list(vjp(jnp.ones_like(log_z)))), fault

    def _log_probability(
        self, problem: Problem, orders: Any, present: Any, panels: int | None
    ) -> tuple[jax.Array, jax.Array]:
        if self.sizes is None:
            ranked, wrong = ranked_by(problem, orders, present)
        else:
            rows = orders.reshape(problem.count, orders.shape[-1])
            ranked, wrong = Ranked.of(problem, *decode(rows, problem.size, self.sizes)), False
        if self.form is not None:
            log_z = in_closed_form(ranked, self.form)
            return jnp.where(wrong | jnp.isnan(log_z), -jnp.inf, log_z), jnp.zeros_like(log_z, int)
        log_z, fault = log_normalizer_and_fault(ranked, panels)
        return jnp.where(wrong | has_cause(fault, Cause.INVALID), -jnp.inf, log_z), fault

    def row_by_row(self, parameters: Sequence[Any], orders: Any, present: Any) -> list[np.ndarray]:
        """The values, and then their gradient in each parameter, for concrete inputs.

        Problems are solved one at a time, so that any number of them share a compiled program.
        """
        # Inputs that are ignored would still be part of the program's signature.
        inputs = (parameters, orders, present) if self.of_rankings else (parameters, None, None)
        rows = [jax.tree.map(lambda x, i=i: x[i], inputs) for i in range(len(parameters[0]))]
        like = self.law.problem(rows[0][0])

        def map_problems(row: Any) -> Any:
            if like.is_discrete:  # Only a concrete call can size its own table.
                found, fault = _compiled(self, *row, None)
                is_cut = has_cause(fault, Cause.TOO_MANY_ATOMS)
                return self.with_gradients(*row)[0] if is_cut else found
            return with_enough_panels(lambda panels: _compiled(self, *row, panels), like, None)[0]

        found = map(jax.tree.leaves, map(map_problems, rows))
        return [np.stack(column) for column in zip(*found, strict=True)]


_compiled = jax.jit(LogZ.with_gradients, static_argnums=(0, 4))


def _log_kept_mass(problem: Problem) -> Any:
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
    return vmap(log_ratio)(*chains).reshape(problem.batch_shape)
