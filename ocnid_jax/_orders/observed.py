"""The order that one row of data shows, as arrays, so that each row of a batch can have its own.

Sites are numbered from below. Those that the order leaves out come last, and take no part.
"""

from typing import Any, NamedTuple

from jaxtyping import Array, Int

from .._backend import xp
from .steps import Steps


class Top(NamedTuple):
    """The top places of a ranking. The first `unseen` sites lie below those, in any order."""

    unseen: Int[Any, ""]
    present: Int[Any, ""]

    def steps_on(self, m: int) -> Steps:
        """Each unseen site takes two: its cdf, and the product so far. Step j fills slot j + 1."""
        j, length = xp.arange(2 * m, dtype=xp.int32), self.unseen + self.present
        is_unseen = j < 2 * self.unseen
        is_product = is_unseen & (j % 2 == 1)
        site = xp.where(is_product, -1, xp.where(is_unseen, j // 2, j - self.unseen))
        left, right = xp.where(is_unseen & ~is_product, 0, j), xp.where(is_product, j - 1, 0)
        table = xp.stack([site, left, right, j + 1, xp.ones_like(j)], 1)
        return Steps(xp.bool_(False), table, xp.arange(2 * m + 1) == length, length)

    def pairs_on(self, m: int) -> Int[Array, "m 2"]:
        low = xp.arange(m, dtype=xp.int32)
        high = xp.maximum(low + 1, self.unseen)
        return xp.where((high < self.present)[:, None], xp.stack([low, high], 1), -1)


class Stepped(NamedTuple):
    """Any partial order. Its last slot is spare."""

    steps: Steps
    pairs: Int[Any, "pairs 2"] | None
    """As a `Graph` has them, padded with -1. The quadrature alone does not need them."""

    @property
    def slots(self) -> int:
        return self.steps.is_root.shape[-1]

    def steps_on(self, m: int) -> Steps:
        return self.steps

    def pairs_on(self, m: int) -> Int[Array, "pairs 2"]:
        assert self.pairs is not None
        return self.pairs


Observed = Top | Stepped
