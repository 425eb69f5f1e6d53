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
from .bracket import PaperRule, SpreadRule, conclude

# The paper's schedule costs the square of its coupling time.
DEFAULT_MAX_SWEEPS = {"auto": 2**16, "paper": 2**11}


def _trial_sweeps(m: int) -> int:
    """A few seconds' worth."""
    return max(2**22 // m, 512)


def coupling_job(
    chain: Chain, eps: ArrayLike | None, schedule: str, max_sweeps: Count, on_trial: bool = False
) -> tuple[Job, Mask]:
    """A job whose result is (value, lower, upper, coupling time), and whether it looks hopeless."""
    max_sweeps = max_sweeps.astype(jnp.int32)
    rule = SpreadRule(chain) if eps is None else PaperRule(jnp.asarray(eps, chain.dtype))

    path = jax.ShapeDtypeStruct((chain.size,), chain.dtype)
    blank = (path, path, path, jax.ShapeDtypeStruct((), jnp.int32))

    def as_printed(keys: streams.Keys, _: Count, __: Any) -> Outcome:
        bracket, time = jax.vmap(
            lambda key: paper.couple(chain, rule, key, max_sweeps), in_axes=1, out_axes=(1, 0)
        )(keys)
        value, (lower, upper), fault = conclude(chain, rule, bracket)
        return Outcome((value.T, lower.T, upper.T, time), fault, jnp.zeros(time.shape, bool))

    if schedule == "paper":
        return Job(as_printed, blank, cpu_chunk_values=256), jnp.bool(False)
    limit = jnp.minimum(max_sweeps, _trial_sweeps(chain.size)) if on_trial else max_sweeps
    first_start, hopeless = tuned.first_start(chain, rule, limit)

    def doubling(keys: streams.Keys, round: Count, previous: Any) -> Outcome:
        # The start doubles each round; the test keeps the shift from overflowing.
        start = jnp.where(first_start > max_sweeps >> round, max_sweeps, first_start << round)
        bracket = tuned.bracket_from(chain, keys, start)
        value, (lower, upper), fault = conclude(chain, rule, bracket)
        apart = _faults.has_cause(fault, Cause.NO_COUPLING)
        # Paths that an overflow parted stay exactly as far apart from any earlier start.
        same = (lower == previous[1].T) & (upper == previous[2].T) & jnp.isfinite(value)
        stuck = apart & same.all(0)
        # So do paths on two sides of a gap in a density, but the dtype is then not to blame.
        if not chain.has_gaps:
            fault = jnp.where(stuck, _faults.with_cause(fault, Cause.UNRESOLVED), fault)
        retry = apart & ~stuck & (start < max_sweeps)
        return Outcome((value.T, lower.T, upper.T, jnp.full(retry.shape, start)), fault, retry)

    return Job(doubling, blank, cpu_chunk_values=3072), hopeless & on_trial
