"""The order that one row of data shows, as arrays, so that each row of a batch can have its own.

Sites are numbered from below. Those that the order leaves out come last, and take no part.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int

from .steps import Steps


class Top(NamedTuple):
    """The top places of a ranking. The first `unseen` sites lie below those, in any order."""

    unseen: Int[Any, ""]
    present: Int[Any, ""]

    def steps_on(self, m: int) -> Steps:
        """Each unseen site takes two: its cdf, and the product so far. Step j fills slot j + 1."""
        j, length = jnp.arange(2 * m, dtype=jnp.int32), self.unseen + self.present
        is_unseen = j < 2 * self.unseen
        is_product = is_unseen & (j % 2 == 1)
        site = jnp.where(is_product, -1, jnp.where(is_unseen, j // 2, j - self.unseen))
        left, right = jnp.where(is_unseen & ~is_product, 0, j), jnp.where(is_product, j - 1, 0)
        table = jnp.stack([site, left, right, j + 1, jnp.ones_like(j)], 1)
        return Steps(jnp.bool_(False), table, jnp.arange(2 * m + 1) == length, length)

    def pairs_on(self, m: int) -> Int[Array, "m 2"]:
        low = jnp.arange(m, dtype=jnp.int32)
        high = jnp.maximum(low + 1, self.unseen)
        return jnp.where((high < self.present)[:, None], jnp.stack([low, high], 1), -1)


class Stepped(NamedTuple):
    """Any partial order. Its last slot is spare."""

    steps: Steps
    pairs: Int[Any, "pairs 2"]
    """As a `Graph` has them, padded with -1."""

    @property
    def slots(self) -> int:
        return self.steps.is_root.shape[-1]

    def steps_on(self, m: int) -> Steps:
        return self.steps

    def pairs_on(self, m: int) -> Int[Array, "pairs 2"]:
        return self.pairs


Observed = Top | Stepped
