"""Whole-block proposals. Outside tuning none of them looks at the block's current value."""

import dataclasses
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from .._distributions.operator import jax_key
from .._jax_server.kernels import Arrays, Law
from .._jax_server.process import call
from .._reading.arrangement import Arrangement
from . import conjugate, envelope, tabulated
from .conditional import Conditional

_STOCK = 2048
_WORTH_STOCKING = 50
_RETUNE_EVERY = 100


class Proposal(NamedTuple):
    x: np.ndarray
    log_ratio: float | None
    """Its log density less that of the current value; None if it is the model's own law."""
    coupling_time: int
    meant_to_be_exact: bool = True


@dataclasses.dataclass
class Memory:
    """What one block of one chain carries between steps. It cannot change the posterior."""

    law: Law | None = None
    parameters: Arrays = ()
    stock: list[tuple[np.ndarray, int]] = dataclasses.field(default_factory=list)
    """Unused draws from that law with those parameters."""
    repeats: int = 0
    cells: envelope.Cells | None = None
    window: np.ndarray | None = None
    visited: list[np.ndarray] = dataclasses.field(default_factory=list)
    has_mismatched: bool = False
    """Whether a proposal that should have been exact was not."""
    recent: list[float] = dataclasses.field(default_factory=list)
    """The acceptances since the last review."""

    def restock(self, law: Law, parameters: Arrays, rng: np.random.Generator) -> np.ndarray:
        draws, times = call("draw_many", law, parameters, jax_key(rng), _STOCK)
        self.law, self.parameters = law, parameters
        self.stock = list(zip(draws, times.tolist(), strict=True))
        self.cells = None
        return draws

    def draw(
        self,
        law: Law,
        parameters: Arrays,
        rng: np.random.Generator,
        fit: conjugate.Fit | None = None,
    ) -> tuple[np.ndarray, int]:
        """An exact draw: from stock if nothing has moved, else by the quickest way that works."""
        unchanged = law == self.law and all(
            new.tobytes() == old.tobytes()
            for new, old in zip(parameters, self.parameters, strict=True)
        )
        self.repeats = self.repeats + 1 if unchanged else 0
        if not unchanged:
            self.parameters, self.stock = parameters, []
        arrangement = Arrangement(*law[1:])
        fit = fit if arrangement.graph is None else None
        if law == self.law and not self.stock and self.repeats < _WORTH_STOCKING:
            if fit is None:
                x = call("draw_quickly", law, parameters, None, jax_key(rng), ())
            else:
                x = self._under_envelope(fit, arrangement, rng)
            if x is not None:
                return x, 0
        if not self.stock:
            draws = self.restock(law, parameters, rng)
            if fit is not None:
                self.cells = envelope.cells_around(fit.line.to_real(arrangement.to_sites(draws)))
        return self.stock.pop()

    def _under_envelope(
        self, fit: conjugate.Fit, arrangement: Arrangement, rng: np.random.Generator
    ) -> np.ndarray | None:
        if self.cells is None:
            return None
        first, second, *ends = (arrangement.to_sites(p)[:, None] for p in fit.parameters)
        y = envelope.draw(self.cells, lambda y: fit.form.on_line(y, first, second), ends, rng)
        x = None if y is None else fit.line.in_order(y)
        return None if x is None else arrangement.from_sites(x)


class Automatic:
    """The prior if there are no children; else a conjugate form if one fits; else a table.

    A form may fit only where it was probed, as a normal does far from data with Laplace errors. So
    a chain drops it at its first mismatch, for good: one change of kernel leaves the chain valid.
    """

    def __init__(self, trials: list[Conditional]) -> None:
        first = trials[0]
        self._fit = None
        if first.target.kinds:
            return
        if first.target.has_gaps:
            raise ValueError(
                f"The density of {first.target.name} has stretches of zeros, and OrderedStep "
                "cannot follow a gradient across them. Pass conditional=, with oc.Tabulated "
                "components."
            )
        if any(trial.has_jumps() for trial in trials):
            raise ValueError(
                f"The model's logp jumps as {first.target.name} moves (as with change points under "
                "pm.math.switch), so neither OrderedStep nor NUTS can follow its gradient. Use "
                f"step=pm.Slice([{first.target.name}]), or smooth the jumps with pm.math.sigmoid."
            )
        if not all(trial.is_separable() for trial in trials):
            raise ValueError(
                f"The model's logp is not a sum of one-coordinate terms in {first.target.name} (as "
                "with ordinal cutpoints), so OrderedStep cannot draw it as a block. Use NUTS: "
                "leave the step out."
            )
        self._fit = conjugate.recognise(trials)

    def __call__(
        self, now: Conditional, memory: Memory, rng: np.random.Generator, tuning: bool
    ) -> Proposal:
        target = now.target
        if target.kinds:
            given = target.prior_parameters(now.whole, now.point)
            rows = [
                np.broadcast_to(p, (*now.whole.shape[:-1], p.shape[-1]))[now.row] for p in given
            ]
            x, time = memory.draw((target.kinds, *target.arrangement), rows, rng)
            return Proposal(x, None, time)
        if self._fit and not memory.has_mismatched and (fit := self._fit(now)):
            x, time = memory.draw(((fit.family,), *target.arrangement), fit.parameters, rng, fit)
            return Proposal(x, fit.log_ratio(x, now.x), time)
        return _from_table(now, memory, rng, tuning)


def _from_table(
    now: Conditional, memory: Memory, rng: np.random.Generator, tuning: bool
) -> Proposal:
    law, current = (("Tabulated",), *now.target.arrangement), now.line.to_real(now.x)
    if tuning:
        memory.visited.append(current)
    if memory.window is None or len(memory.visited) >= _RETUNE_EVERY:
        window = memory.window
        if window is None:
            window = tabulated.window_around(current + np.linspace(-0.4, 0.4, 33)[:, None])
        draws = tabulated.explore(now, window, lambda table: memory.restock(law, table, rng))
        memory.window = tabulated.window_around(
            np.vstack([draws, *memory.visited[_RETUNE_EVERY // 4 :]])
        )
        memory.visited = []
    table = tabulated.tabulate(now, memory.window)
    y, time = memory.draw(law, table, rng)
    (x, new), (_, old) = now.line.from_real(y), now.line.from_real(current)
    log_ratio = tabulated.log_ratio(table, y, current) - new.sum() + old.sum()
    return Proposal(x, log_ratio, time, meant_to_be_exact=False)


def _pickled(function: Callable[..., Any]) -> bytes:
    """A spawned chain knows the script as `__mp_main__`, which the server cannot import."""
    script = sys.modules.get("__mp_main__")
    if script is None or script.__name__ != "__mp_main__":
        return cloudpickle.dumps(function)
    cloudpickle.register_pickle_by_value(script)
    try:
        return cloudpickle.dumps(function)
    finally:
        cloudpickle.unregister_pickle_by_value(script)


class Manual:
    """CFTP on the components that a user's function gives."""

    def __init__(self, conditional: Callable[..., Any]) -> None:
        # It may build JAX arrays, so it has to run wherever JAX does.
        self._pickled = _pickled(conditional)

    def __call__(
        self, now: Conditional, memory: Memory, rng: np.random.Generator, tuning: bool
    ) -> Proposal:
        target = now.target
        values = target.other_values(now.whole, now.point)
        arrangement = (target.layout and target.layout.as_written) or target.arrangement
        x, log_ratio, time, low, high = call(
            "draw_given", self._pickled, values, tuple(arrangement), jax_key(rng), now.x
        )
        for given, needed, outside in zip(
            (low, high), now.reach(), (np.greater, np.less), strict=True
        ):
            if np.any(outside(given, needed) & ~np.isclose(given, needed, rtol=1e-6, atol=0)):
                raise ValueError(
                    f"conditional gives {target.name} a smaller support than the model does, which "
                    "no correction can mend. Widen it, or leave it out."
                )
        return Proposal(x, float(log_ratio), int(time))
