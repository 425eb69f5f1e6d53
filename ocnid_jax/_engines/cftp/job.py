"""Either CFTP schedule as a job for the scheduler."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike

from ... import _faults
from ..._components.chain import Chain
from ..._faults import Cause
from ..._special.levels import Mask
from .. import streams
from ..scheduler import Count, Job, Outcome
from . import paper, tuned
from .bracket import PaperRule, Rule, SpreadRule, conclude

# The paper's schedule costs the square of its coupling time.
DEFAULT_MAX_SWEEPS = {"auto": 2**16, "paper": 2**11}


def _rule(chain: Chain, eps: ArrayLike | None) -> Rule:
    return SpreadRule(chain) if eps is None else PaperRule(jnp.asarray(eps, chain.dtype))


def pilot(chain: Chain, eps: ArrayLike | None, max_sweeps: ArrayLike) -> tuple[Count, Mask]:
    """The tuned schedule's first start, and whether no trial run coupled at all."""
    return tuned.first_start(chain, _rule(chain, eps), jnp.asarray(max_sweeps, jnp.int32))


def coupling_job(
    chain: Chain,
    eps: ArrayLike | None,
    sweeps: ArrayLike,
    first_start: Count | None,
    audit: bool = True,
) -> Job:
    """A job whose result is (value, lower, upper, coupling time).

    With no first start it is the paper's schedule. With no audit, a draw that needs one fails.
    """
    rule, max_sweeps = _rule(chain, eps), jnp.asarray(sweeps, jnp.int32)
    path = jax.ShapeDtypeStruct((chain.size,), chain.dtype)
    blank = (path, path, path, jax.ShapeDtypeStruct((), jnp.int32))

    def as_printed(keys: streams.Keys, _: Count, __: Any) -> Outcome:
        bracket, time = jax.vmap(
            lambda key: paper.couple(chain, rule, key, max_sweeps), in_axes=1, out_axes=(1, 0)
        )(keys)
        value, (lower, upper), fault = conclude(chain, rule, bracket, audit)
        return Outcome((value.T, lower.T, upper.T, time), fault, jnp.zeros(time.shape, bool))

    if first_start is None:
        return Job(as_printed, blank, cpu_chunk_values=256)

    def doubling(keys: streams.Keys, round: Count, previous: Any) -> Outcome:
        # The start doubles each round; the test keeps the shift from overflowing.
        start = jnp.where(first_start > max_sweeps >> round, max_sweeps, first_start << round)
        bracket = tuned.bracket_from(chain, keys, start)
        value, (lower, upper), fault = conclude(chain, rule, bracket, audit)
        apart = _faults.has_cause(fault, Cause.NO_COUPLING)
        # Paths that an overflow parted stay exactly as far apart from any earlier start.
        same = (lower == previous[1].T) & (upper == previous[2].T) & jnp.isfinite(value)
        stuck = apart & same.all(0)
        # So do paths on two sides of a gap in a density, but the dtype is then not to blame.
        if not chain.has_gaps:
            fault = jnp.where(stuck, _faults.with_cause(fault, Cause.UNRESOLVED), fault)
        retry = apart & ~stuck & (start < max_sweeps)
        return Outcome((value.T, lower.T, upper.T, jnp.full(retry.shape, start)), fault, retry)

    return Job(doubling, blank, cpu_chunk_values=3072)
