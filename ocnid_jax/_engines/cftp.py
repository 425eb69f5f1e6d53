"""Either CFTP schedule as an attempt for the scheduler."""

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike

from .. import _faults
from .._components.chain import Chain
from .._faults import Cause
from . import cftp_auto, cftp_paper, streams
from .bracket import PaperRule, SpreadRule, conclude
from .scheduler import Attempt, Count, Outcome

# The paper's schedule costs the square of its coupling time.
DEFAULT_MAX_SWEEPS = {"auto": 2**16, "paper": 2**11}


def coupling_attempt(chain: Chain, eps: ArrayLike | None, schedule: str, max_sweeps: Count) -> Attempt:
    """An attempt whose result is (value, lower, upper, coupling time)."""
    max_sweeps = max_sweeps.astype(jnp.int32)
    rule = SpreadRule(chain) if eps is None else PaperRule(jnp.asarray(eps, chain.dtype))

    def as_printed(keys: streams.Keys, _: Count) -> Outcome:
        bracket, time = jax.vmap(
            lambda key: cftp_paper.couple(chain, rule, key, max_sweeps), in_axes=1, out_axes=(1, 0)
        )(keys)
        value, (lower, upper), fault = conclude(chain, rule, bracket)
        return Outcome((value.T, lower.T, upper.T, time), fault, jnp.zeros(time.shape, bool))

    if schedule == "paper":
        return as_printed
    first_start = cftp_auto.first_start(chain, rule, max_sweeps)

    def tuned(keys: streams.Keys, round: Count) -> Outcome:
        # The start doubles each round; the test keeps the shift from overflowing.
        start = jnp.where(first_start > max_sweeps >> round, max_sweeps, first_start << round)
        bracket = cftp_auto.bracket_from(chain, keys, start)
        value, (lower, upper), fault = conclude(chain, rule, bracket)
        retry = _faults.has_cause(fault, Cause.NO_COUPLING) & (start < max_sweeps)
        return Outcome((value.T, lower.T, upper.T, jnp.full(retry.shape, start)), fault, retry)

    return tuned
