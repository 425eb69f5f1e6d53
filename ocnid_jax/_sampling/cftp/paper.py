"""Algorithms 2 and 3 of Corcoran and Miller (2021) as printed, for one draw."""

from jaxtyping import Array, Float, Int

from ... import _faults
from ..._backend import lax, xp
from ..._components.ordered import OrderedComponents
from ..._components.ranges import ranges
from ..._faults import Cause
from .. import streams
from .bracket import Bracket, Rule, coupling_fault, keep_valid
from .gibbs import sweep

Time = Int[Array, ""]
Paths = Float[Array, "m 2"]


def _row(components: OrderedComponents, key: streams.Keys, t: Time) -> Float[Array, " m"]:
    """The paper's V at time -t."""
    return streams.uniforms(streams.fold(key, t), components.size, components.dtype)


def _lower_start(components: OrderedComponents, key: streams.Keys, n: Time) -> Float[Array, " m"]:
    """The lower path at time -n, by Algorithm 2.

    It bounds site m at time -n - m + 1, then each site below it one step later.
    """
    low = ranges(components)[0]

    def bound_site(right: Array, site: Array) -> tuple[Array, None]:
        u = _row(components, key, n + site)[site]
        return keep_valid(components.at(site, "between", low[site], right, u), xp.bool(True)), None

    sites = xp.arange(components.size, dtype=xp.int32)
    first_site, _ = lax.scan(bound_site, xp.full((), xp.inf, components.dtype), sites, reverse=True)
    return xp.maximum(first_site, low)


def _starts(components: OrderedComponents, key: streams.Keys, n: Time) -> Paths:
    """Both paths at time -n."""
    upper = sweep(components, ranges(components)[1], _row(components, key, n))
    # Algorithm 2 walks down one chain. Other orders start from the ends of their ranges.
    lower = (
        _lower_start(components, key, n)
        if components.partial_order is None
        else ranges(components)[0]
    )
    return xp.stack([lower, upper], axis=1)


def _advance(components: OrderedComponents, key: streams.Keys, paths: Paths, t: Time) -> Paths:
    """Both paths at time -t, after one sweep on the same uniforms."""
    u = _row(components, key, t)
    return keep_valid(sweep(components, paths, xp.stack([u, u], axis=1)), xp.array([[True, False]]))


def bracket_from(components: OrderedComponents, key: streams.Keys, n: Time) -> Bracket:
    """The paths at time 0, from a start at time -n."""

    def step(done: Time, paths: Paths) -> Paths:
        return _advance(components, key, paths, n - 1 - done)

    return Bracket(*lax.fori_loop(xp.int32(0), n, step, _starts(components, key, n)).T)


def history(components: OrderedComponents, key: streams.Keys, n: int) -> Float[Array, "n+1 m 2"]:
    """The paths of `bracket_from` at every time from -n to 0."""

    def step(paths: Paths, t: Time) -> tuple[Paths, Paths]:
        return _advance(components, key, paths, t), paths

    last, earlier = lax.scan(step, _starts(components, key, xp.int32(n)), xp.arange(n - 1, -1, -1))
    return xp.concatenate([earlier, last[None]])


def couple(
    components: OrderedComponents, rule: Rule, key: streams.Keys, max_sweeps: Time
) -> tuple[Bracket, Time]:
    """The paths at time 0 and the n that they started from, by Algorithm 3.

    It starts at n = 1, 2, 3, ... until the paths are close at time 0, or n is `max_sweeps`.
    """

    def keep_going(state: tuple[Bracket, Time]) -> Array:
        bracket, n = state
        return _faults.has_cause(coupling_fault(rule, bracket), Cause.NO_COUPLING) & (
            n < max_sweeps
        )

    def start_earlier(state: tuple[Bracket, Time]) -> tuple[Bracket, Time]:
        n = state[1] + 1
        return bracket_from(components, key, n), n

    unbounded = xp.full(components.size, xp.inf, components.dtype)
    return lax.while_loop(keep_going, start_earlier, (Bracket(-unbounded, unbounded), xp.int32(0)))
