"""The line divided into cells, on which a block's conditional is approximated.

A cell of a discrete variable has half-integers for edges, and is one atom if its width is 1.
"""

from typing import NamedTuple

import numpy as np

_TAIL = 1.2 ** np.arange(1, 160)
"""Widths of cells past those that are laid evenly, in units of the last of them."""
_FARTHEST = 2.0**52


class Partition(NamedTuple):
    edges: np.ndarray
    is_discrete: bool

    @property
    def widths(self) -> np.ndarray:
        return self.edges[1:] - self.edges[:-1]

    @property
    def middles(self) -> np.ndarray:
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        return np.floor(middles) if self.is_discrete else middles

    def cut(self, low: np.ndarray, high: np.ndarray) -> "Partition":
        """The cells within the coordinates' ends, each of which becomes an edge."""
        low, high = (low - 0.5, high + 0.5) if self.is_discrete else (low, high)
        edges = np.concatenate([self.edges, low, high])
        edges = np.unique(edges[(low.min() <= edges) & (edges <= high.max()) & np.isfinite(edges)])
        return self._replace(edges=edges)

    def split(self, x: np.ndarray) -> np.ndarray:
        """New edges, that part the cells of these points in four."""
        numbers = self.find(x)
        edges = (self.edges[numbers] + self.widths[numbers] * [[0.25], [0.5], [0.75]]).ravel()
        return np.floor(edges) + 0.5 if self.is_discrete else edges

    def find(self, x: np.ndarray) -> np.ndarray:
        """The number of each point's cell."""
        return np.searchsorted(self.edges[1:-1], x, side="right")

    def point_in(self, numbers: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        offsets = rng.random(np.shape(numbers)) * self.widths[numbers]
        return self.edges[numbers] + (np.floor(offsets) + 0.5 if self.is_discrete else offsets)


def covering(low: float, high: float, count: int, is_discrete: bool) -> Partition:
    """Up to `count` even cells, and ever wider ones on to where no mass can be."""
    if is_discrete:
        low, high = np.floor(low) - 0.5, np.ceil(high) + 0.5
        count = min(count, int(high - low))
    tail = (high - low) / count * np.cumsum(_TAIL)
    edges = np.concatenate([low - tail[::-1], np.linspace(low, high, count + 1), high + tail])
    if is_discrete:
        edges = np.round(edges[abs(edges) < _FARTHEST] - 0.5) + 0.5
    return Partition(np.unique(edges), is_discrete)
