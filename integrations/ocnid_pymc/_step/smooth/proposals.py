"""Whole-block proposals for smooth conditionals. After tuning they ignore the current value."""

import sys
from collections.abc import Callable
from typing import Any

import cloudpickle
import numpy as np

from ..._distributions.operator import jax_key
from ..._jax_server.process import call
from ..conditional import Conditional
from ..proposal import Proposal
from . import conjugate, tabulated
from .memory import SmoothMemory

_RETUNE_EVERY = 100


class FromGradients:
    """Proposals from the prior if there are no children, else a conjugate form, else a table.

    A form may fit only where it was probed, as a normal does far from data with Laplace errors. So
    a chain drops it at its first mismatch, for good: one change of kernel leaves the chain valid.
    """

    def __init__(self, trials: list[Conditional]) -> None:
        first, self._fit = trials[0], None
        if first.target.kinds:
            return
        if not all(trial.is_separable() for trial in trials):
            raise ValueError(
                f"The model's logp is not a sum of one-coordinate terms in {first.target.name} (as "
                "with ordinal cutpoints), so OrderedStep cannot draw it as a block. Use NUTS: "
                "leave the step out."
            )
        self._fit = conjugate.recognise(trials)

    def __call__(
        self, now: Conditional, memory: SmoothMemory, rng: np.random.Generator, tuning: bool
    ) -> Proposal:
        target = now.target
        if target.kinds:
            given = target.prior_parameters(now.whole, now.point)
            rows = [
                np.broadcast_to(p, (*now.whole.shape[:-1], p.shape[-1]))[now.row] for p in given
            ]
            x, time = memory.draw(target.law._replace(kinds=target.kinds), rows, rng)
            return Proposal(x, None, time)
        if self._fit and not memory.has_mismatched and (fit := self._fit(now)):
            law = target.law._replace(kinds=(fit.family,))
            x, time = memory.draw(law, fit.parameters, rng, fit)
            return Proposal(x, fit.log_ratio(x, now.x), time)
        return _from_table(now, memory, rng, tuning)


def _from_table(
    now: Conditional, memory: SmoothMemory, rng: np.random.Generator, tuning: bool
) -> Proposal:
    law, current = now.target.law._replace(kinds=("Tabulated",)), now.line.to_real(now.x)
    if tuning:
        memory.visited.append(current)
    if memory.window is None or len(memory.visited) >= _RETUNE_EVERY:
        window = memory.window
        if window is None:
            window = tabulated.window_around(current + np.linspace(-0.4, 0.4, 33)[:, None])
        draws = tabulated.explore(now, window, lambda table: memory.refill_cache(law, table, rng))
        states = np.vstack([draws, *memory.visited[_RETUNE_EVERY // 4 :]])
        memory.window, memory.visited = tabulated.window_around(states), []
    table = tabulated.tabulate(now, memory.window)
    y, time = memory.draw(law, table, rng)
    (x, new), (_, old) = now.line.from_real(y), now.line.from_real(current)
    log_ratio = tabulated.log_ratio(table, y, current) - new.sum() + old.sum()
    return Proposal(x, log_ratio, time, meant_to_be_exact=False)


def _pickled(function: Callable[..., Any]) -> bytes:
    """The function as bytes that the server can load.

    A spawned chain knows the script as `__mp_main__`, which the server cannot import.
    """
    script = sys.modules.get("__mp_main__")
    if script is None or script.__name__ != "__mp_main__":
        return cloudpickle.dumps(function)
    cloudpickle.register_pickle_by_value(script)
    try:
        return cloudpickle.dumps(function)
    finally:
        cloudpickle.unregister_pickle_by_value(script)


class Manual:
    """Proposals by CFTP on the components that a user's function gives."""

    def __init__(self, conditional: Callable[..., Any]) -> None:
        # It may build JAX arrays, so it has to run wherever JAX does.
        self._pickled = _pickled(conditional)

    def __call__(
        self, now: Conditional, memory: SmoothMemory, rng: np.random.Generator, tuning: bool
    ) -> Proposal:
        target = now.target
        values = target.other_values(now.whole, now.point)
        law = target.spec.as_written if target.spec else target.law
        x, log_ratio, time, low, high = call(
            "draw_given", self._pickled, values, law, jax_key(rng), now.x
        )
        for given, needed, outside in zip(
            (low, high), now.ranges(), (np.greater, np.less), strict=True
        ):
            if np.any(outside(given, needed) & ~np.isclose(given, needed, rtol=1e-6, atol=0)):
                raise ValueError(
                    f"conditional gives {target.name} a smaller support than the model does, which "
                    "no correction can mend. Widen it, or leave it out."
                )
        return Proposal(x, float(log_ratio), int(time))
