"""A proposal, and what a chain remembers to make the next."""

import dataclasses
from typing import NamedTuple

import numpy as np


class Proposal(NamedTuple):
    """A new value for a block, and what the Metropolis step needs to judge it."""

    x: np.ndarray
    log_ratio: float | None
    """Its log density less that of the current value; None if it is the model's own law."""
    coupling_time: int
    meant_to_be_exact: bool = True


@dataclasses.dataclass
class Memory:
    """What one block of one chain carries between steps. It cannot change the posterior."""

    has_mismatched: bool = False
    """Whether a proposal that should have been exact was not."""
    recent: list[float] = dataclasses.field(default_factory=list)
    """The acceptances since the step last checked whether to warn of them."""
