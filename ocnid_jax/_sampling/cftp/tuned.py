"""The tuned CFTP schedule: odd/even sweeps from a start time that suits most draws.

A sweep updates the even sites and then the odd ones, so each half reads only sites of the other
parity. The lower and upper paths therefore share one array: the lower path's even sites sit beside
the upper path's odd ones, and updating every site at once swaps those roles. The upper path runs
half a sweep behind, on the same uniforms.

On another order, even and odd are two colours of its graph. If it needs more, sites move in turn.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Int

from ... import _faults
from ..._backend import lax, xp
from ..._components.ordered import OrderedComponents, Sites
from ..._components.ranges import ranges
from ..._faults import Cause
from ..._orders.walks import neighbours
from .. import streams
from .bracket import Bracket, Rule, coupling_fault, keep_valid
from .gibbs import sweep

Time = Int[Array, ""]
Ends = tuple[Sites, Sites]

_PILOT_DRAWS = 8


class _Paths(NamedTuple):
    """The last three half sweeps, which between them hold both paths after one whole sweep."""

    before: Sites
    """Even sites: the lower path. Odd sites: the upper path, a sweep earlier."""
    middle: Sites
    """Odd sites: the lower path. Even sites: the upper path."""
    after: Sites
    """Odd sites: the upper path. Even sites: the lower path, a sweep later."""

    def bracket(self, components: OrderedComponents) -> Bracket:
        even = _even(components)
        lower = xp.where(even, self.before, self.middle)
        return Bracket(lower, xp.where(even, self.middle, self.after))


def _has_two_colours(components: OrderedComponents) -> bool:
    poset: Any = components.partial_order
    return poset is None or len(poset.colours) == 2


def _even(components: OrderedComponents) -> Array:
    """A column that marks the sites of the first half sweep: all, if two colours do not do."""
    poset: Any = components.partial_order
    if poset is None:
        return xp.asarray(np.arange(components.size)[:, None] % 2 == 0)
    return xp.asarray(poset.colours[0][:, None] | (not _has_two_colours(components)))


def _extremes(components: OrderedComponents, ends: Ends, draws: int) -> _Paths:
    """The paths at their start: the lower at the low `ends`, and the upper at the high ones."""
    low, high = (xp.broadcast_to(end[:, None], (components.size, draws)) for end in ends)
    lower_even, lower_odd = (
        xp.where(_even(components), low, high),
        xp.where(_even(components), high, low),
    )
    return _Paths(lower_even, lower_odd, lower_even)


def _run(
    components: OrderedComponents, keys: streams.Keys, paths: _Paths, start: Time, sweeps: Time
) -> _Paths:
    """The paths after sweeps on the uniforms of rows start - 1, start - 2, ..., start - sweeps."""
    if not _has_two_colours(components):
        return _run_in_turn(components, keys, paths, start, sweeps)
    even = _even(components)
    State = tuple[_Paths, Sites, Sites, streams.Keys]

    def row(keys_of_row: streams.Keys) -> Sites:
        return streams.uniforms(keys_of_row, components.size, components.dtype)

    def step(done: Time, state: State) -> State:
        # Rows are made ahead and carried, or XLA would recompute them for each use.
        paths, u, u_next, keys_ahead = state

        def half_sweep(half: Time, pair: tuple[Sites, Sites]) -> tuple[Sites, Sites]:
            second = half == 1
            x = components.between(
                *neighbours(components.partial_order, pair[1]), xp.where(even & second, u_next, u)
            )
            return pair[1], keep_valid(x, even == second)

        # A loop of two: the update is most of the compile time, and appears only once.
        middle, after = lax.fori_loop(0, 2, half_sweep, tuple(paths[1:]))
        ahead = streams.fold(keys, start - 4 - done)
        return _Paths(paths.after, middle, after), u_next, row(keys_ahead), ahead

    keys_back = streams.fold(keys[:, None], (start - xp.arange(1, 4, dtype=xp.int32))[:, None])
    rows = row(keys_back[:, :2])
    return lax.fori_loop(
        xp.int32(0), sweeps, step, (paths, rows[:, 0], rows[:, 1], keys_back[:, 2])
    )[0]


def _run_in_turn(
    components: OrderedComponents, keys: streams.Keys, paths: _Paths, start: Time, sweeps: Time
) -> _Paths:
    """`_run` by Algorithm 1's sweeps. All sites count as even, so the paths are the first two."""

    def step(done: Time, both: Sites) -> Sites:
        u = streams.uniforms(
            streams.fold(keys, start - 1 - done), components.size, components.dtype
        )
        moved = sweep(components, both, xp.stack([u, u], axis=1))
        return keep_valid(moved, xp.array([True, False])[None, :, None])

    both = lax.fori_loop(xp.int32(0), sweeps, step, xp.stack(paths[:2], axis=1))
    return _Paths(both[:, 0], both[:, 1], both[:, 0])


def bracket_from(components: OrderedComponents, keys: streams.Keys, start: Time) -> Bracket:
    """Each draw's paths at time 0, from the ends of the state space at time -start."""
    return _run(
        components, keys, _extremes(components, ranges(components), keys.shape[1]), start, start
    ).bracket(components)


def first_start(
    components: OrderedComponents, rule: Rule, ends: Ends, max_sweeps: Time
) -> tuple[Time, Array]:
    """A start time from which nearly all draws couple, and whether no trial run coupled at all.

    Forward and backward coupling times have one law, so a few forward runs measure it. Their keys
    are fixed: the result depends on the problem alone, and cannot bias a draw.
    """
    keys = streams.fold(xp.zeros((2, 1), xp.uint32), xp.arange(_PILOT_DRAWS))
    State = tuple[_Paths, Time, Array, Array]

    def advance(state: State) -> State:
        paths, now, apart, moments = state
        later = now + 1 + now // 24
        # The share still apart is the coupling time's survival function, which gives its moments.
        span = xp.stack([now, later]).astype(moments.dtype)
        moments += apart * xp.concatenate([xp.diff(span), xp.diff(span**2)])
        paths = _run(components, keys, paths, -now, later - now)
        waiting = _faults.has_cause(
            coupling_fault(rule, paths.bracket(components)), Cause.NO_COUPLING
        )
        return paths, later, waiting.mean(dtype=moments.dtype), moments

    _, _, apart, (mean, square) = lax.while_loop(
        lambda state: (state[1] < max_sweeps) & (state[2] > 0),
        advance,
        (
            _extremes(components, ends, _PILOT_DRAWS),
            xp.int32(0),
            xp.float32(1),
            xp.zeros(2, xp.float32),
        ),
    )
    # Starting too late costs a second run from twice as far back, so err on the early side.
    start = 1.08 * mean + 1.5 * xp.sqrt(xp.maximum(square - mean**2, 0))
    return xp.minimum(xp.ceil(start).astype(xp.int32), max_sweeps), apart == 1
