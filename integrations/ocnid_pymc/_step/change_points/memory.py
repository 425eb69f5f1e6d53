"""What a chain keeps between its moves of change points."""

import dataclasses

import numpy as np

from ..proposal import Memory
from .search import Search

BY_JUMPS, IN_FULL, WITH_SWEEPS = range(3)
"""The fallback levels: read the logp at its jumps; in every cell; and also move single sites."""


@dataclasses.dataclass
class ChangePointMemory(Memory):
    fallback_level: int = BY_JUMPS
    """It only ever rises, so the chain stays valid."""
    acceptances: list[float] = dataclasses.field(default_factory=list)
    """Those since the fallback level was last reviewed."""
    splits: list[float] = dataclasses.field(default_factory=list)
    """The edges that tuning has added to the cells."""
    search: Search = dataclasses.field(default_factory=Search)
    segment_values: list[np.ndarray] = dataclasses.field(default_factory=list)
    """The segments' parameters at each step of tuning."""
    segment_fit: np.ndarray | None = None
    """The means and the standard deviations of those parameters."""
