"""Either CFTP schedule as a job for the scheduler."""

from typing import Any

import jax
from jaxtyping import ArrayLike

from ... import _faults
from ..._backend import vmap, xp
from ..._components.log_scale import on_log_scale
from ..._components.ordered import OrderedComponents
from ..._components.ranges import ranges
from ..._faults import Cause
from ..._orders.walks import scan_sites
from ..._special.levels import Mask
from .. import streams
from ..scheduler import Count, Job, Outcome
from . import paper, tuned
from .bracket import Bracket, PaperRule, Rule, SpreadRule, conclude

# The paper's schedule costs the square of its coupling time.
DEFAULT_MAX_SWEEPS = {"auto": 2**16, "paper": 2**11}
_MANY_SITES = 2**10
_MOST_EXTRA_SWEEPS = 2**14


def _rescaled(
    components: OrderedComponents, eps: ArrayLike | None
) -> tuple[OrderedComponents, Rule]:
    """The components on the scale that the paths run on, and the rule for when they couple."""
    scale = on_log_scale(components)
    rule = SpreadRule(scale) if eps is None else PaperRule(scale, xp.asarray(eps, components.dtype))
    return scale.components, rule


def pilot(components: OrderedComponents, eps: ArrayLike | None, max_sweeps: ArrayLike) -> Count:
    """The tuned schedule's first start, in sweeps before time 0."""
    (components, rule), sweeps = _rescaled(components, eps), xp.asarray(max_sweeps, xp.int32)
    return tuned.first_start(components, rule, ranges(components), sweeps)[0]


def trial(components: OrderedComponents, wanted: Mask) -> tuple[Count, Mask]:
    """`pilot`'s start from a few seconds' worth of sweeps, and whether no run coupled in them.

    Unless it is `wanted`, it takes no sweeps.
    """
    m, (components, rule) = components.size, _rescaled(components, None)
    sweeps = xp.where(wanted, min(max(2**22 // m, 512), DEFAULT_MAX_SWEEPS["auto"]), 0)
    if m > _MANY_SITES:
        # From infinite ends, paths need m / 2 sweeps just to become finite. So first see whether
        # they close from near the components.
        low, high = components.rough_quantile(
            components.repeat(xp.array([-10, 10], components.dtype))
        ).T
        least, most = (
            scan_sites(components.partial_order, xp.minimum, low, low[0], down=True),
            scan_sites(components.partial_order, xp.maximum, high, high[0]),
        )
        near = xp.maximum(least, ranges(components)[0]), xp.minimum(most, ranges(components)[1])
        hopeless = tuned.first_start(components, rule, near, sweeps.astype(xp.int32))[1]
        sweeps = xp.where(hopeless, 0, sweeps + (m if m <= _MOST_EXTRA_SWEEPS else 0))
    return tuned.first_start(components, rule, ranges(components), sweeps.astype(xp.int32))


def cpu_chunk(m: int, schedule: str) -> int:
    """How many draws advance together."""
    return max((256 if schedule == "paper" else 3072) // m // 16, 1) * 16


def coupling_job(
    components: OrderedComponents,
    eps: ArrayLike | None,
    sweeps: ArrayLike,
    first_start: Count | None,
) -> Job:
    """A job whose result is (value, lower, upper, coupling time).

    With no first start it is the paper's schedule.
    """
    (components, rule), max_sweeps = _rescaled(components, eps), xp.asarray(sweeps, xp.int32)
    path = jax.ShapeDtypeStruct((components.size,), components.dtype)
    blank = (path, path, path, jax.ShapeDtypeStruct((), xp.int32))

    def as_printed(keys: streams.Keys, _: Count, __: Any) -> Outcome:
        bracket, time = vmap(lambda key: paper.couple(components, rule, key, max_sweeps))(keys.T)
        bracket = Bracket(*(path.T for path in bracket))
        value, (lower, upper), fault = conclude(rule, bracket)
        return Outcome((value.T, lower.T, upper.T, time), fault, xp.zeros(time.shape, bool))

    if first_start is None:
        return Job(as_printed, blank, cpu_chunk(components.size, "paper"))

    def doubling(keys: streams.Keys, round: Count, previous: Any) -> Outcome:
        # The start doubles each round; the test keeps the shift from overflowing.
        start = xp.where(first_start > max_sweeps >> round, max_sweeps, first_start << round)
        bracket = tuned.bracket_from(components, keys, start)
        value, (lower, upper), fault = conclude(rule, bracket)
        apart = _faults.has_cause(fault, Cause.NO_COUPLING)
        # Paths that an overflow parted stay exactly as far apart from any earlier start.
        same = (lower == previous[1].T) & (upper == previous[2].T) & xp.isfinite(value)
        if (
            not rule.scale.is_identity
        ):  # Beside 0 and 1, x does not show that the paths are closing.
            same &= upper - lower < 0.01 * xp.minimum(lower, xp.abs(1 - upper))
        stuck = apart & same.all(0)
        # So do paths on two sides of a gap in a density, but the dtype is then not to blame.
        if not components.has_gaps:
            fault = xp.where(stuck, _faults.with_cause(fault, Cause.UNRESOLVED), fault)
        retry = apart & ~stuck & (start < max_sweeps)
        return Outcome((value.T, lower.T, upper.T, xp.full(retry.shape, start)), fault, retry)

    return Job(doubling, blank, cpu_chunk(components.size, "auto"))
