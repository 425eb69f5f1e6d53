"""Whole-block proposals. Outside tuning those here never look at the block's current value."""

import sys
from collections.abc import Callable
from typing import Any

import cloudpickle
import numpy as np
from pymc.util import is_transformed_name

from .._distributions.operator import jax_key
from .._jax_server.process import call
from . import conjugate, tabulated
from .compiled import Point
from .conditional import Conditional
from .proposal import Memory, Proposal
from .target import Target
from .values import FromValues

_RETUNE_EVERY = 100


def _jittered(start: Point, name: str, rng: np.random.Generator, is_far: bool = False) -> Point:
    """To go far, only variables with no transform move, since those alone have the data's units."""
    point = dict(start)
    for other, value in start.items():
        if (
            other != name
            and value.dtype.kind == "f"
            and not (is_far and is_transformed_name(other))
        ):
            step = rng.uniform(-0.3, 0.3, value.shape) * (100 + abs(value) if is_far else 1)
            point[other] = np.asarray(value + step, value.dtype)
    return point


def trial_points(start: Point, name: str) -> list[Point]:
    """The start, and points near it: a coefficient that starts at zero can hide structure."""
    rng = np.random.default_rng(0)
    return [start, *(_jittered(start, name, rng) for _ in range(2))]


def automatic(target: Target, start: Point, row: tuple[int, ...]) -> "FromGradients | FromValues":
    name = target.value.name
    trials = [Conditional(target, point, row) for point in trial_points(start, name)]
    if target.kinds:
        return FromGradients(trials)
    if not target.has_gradient or len(target.knots) or any(trial.has_jumps() for trial in trials):
        return FromValues(trials)
    # A model of large numbers shows its jumps only far from its start.
    far = Conditional(target, _jittered(start, name, np.random.default_rng(0), is_far=True), row)
    return FromValues(trials) if far.has_jumps() else FromGradients(trials)


class FromGradients:
    """The prior if there are no children; else a conjugate form if one fits; else a table.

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
