"""`Problem`: the user's components and order. Only it knows of batch axes and `decreasing`.

A *block* is one entry of the user's list of components: a `Family` that covers some adjacent
coordinates. Each entry of the batch is a separate problem, and the *flat batch* is the batch as one
axis. A *tie* is a set of coordinates that the order makes equal.
"""

import dataclasses
import math
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from .._backend import xp
from .._components.families.discrete import Discrete
from .._components.families.family import Family, Shape
from .._components.families.gamma import Gamma, Share, SharedStudent
from .._components.families.normal import Normal
from .._components.ordered import OrderedComponents
from .._components.product import Product
from .._components.stacking import join_blocks, with_bounds, with_sites
from .._components.ties import has_closed_form
from .._orders.names import Labels
from .._orders.poset import Poset
from .._pytrees import pytree, static
from .products import products_of

Components = Any
"""A scalar distribution, a cdf bijector, a table, a user's component, or a list of these."""


@pytree
class Problem:
    """A batch of problems with one order. The algorithms work on what `stacked` gives."""

    blocks: tuple[Family, ...]
    lengths: tuple[int, ...] = static()
    """How many coordinates each block covers."""
    block_names: tuple[str, ...] = static()
    """What errors call each block."""
    batch_shape: Shape = static()
    dtype: Any = static()
    """The dtype to work in. It is the one that JAX allows until `_entry.computing` has chosen."""
    given_dtype: Any = static()
    """The dtype of the components, whatever `jax_enable_x64` says."""
    decreasing: bool = static()
    poset: Poset | None = static(default=None)
    """The user's `Order`, already reversed if `decreasing`; None if none was given."""
    products: Product | None = None
    """The laws of the ties that have no closed form, [*batch, ties]."""
    labels: Labels = static(default=Labels())
    """The parameters' and the order's labels. Only the call that read them can rely on them."""

    @property
    def orders_are_data(self) -> bool:
        """Whether each problem of the batch has its own order, in place of `poset`."""
        return False

    def under(self, poset: Poset) -> "Problem":
        """The same components under another order."""
        if self.is_dirichlet and poset.bounds:
            raise ValueError(
                "An order on a Dirichlet cannot have numbers, since its proportions are not "
                "independent. One proportion alone is Beta(its concentration, the sum of the rest)."
            )
        return dataclasses.replace(self, poset=poset, products=None)

    def in_dtype(self, dtype: Any) -> "Problem":
        products = self.products if dtype == self.dtype else None
        return dataclasses.replace(self, dtype=np.dtype(dtype), products=products)

    def with_products(self) -> "Problem":
        """The problem with the laws of its ties worked out, once for all the programs of a call."""
        if self.products is not None or not (ties := self.open_ties()):
            return self
        products = products_of(join_blocks(self.flat_blocks(), axis=1), ties)
        return dataclasses.replace(self, products=self.unflatten(products))

    def open_ties(self) -> list[tuple[int, ...]]:
        """The distinct sets of equal coordinates whose products have no closed form."""
        if self.poset is None or self.is_dirichlet or self.is_discrete or self.has_shared_scale:
            return []
        ties = dict.fromkeys(members for members in self.poset.members if len(members) > 1)
        return [
            tie for tie in ties if not has_closed_form(self.blocks[self.block_of(i)] for i in tie)
        ]

    @property
    def is_dirichlet(self) -> bool:
        return any(isinstance(block, Share) for block in self.blocks)

    @property
    def is_discrete(self) -> bool:
        return isinstance(self.blocks[0], Discrete)

    def as_gammas(self) -> "Problem":
        """The problem with a Dirichlet replaced by its gammas; any other is unchanged.

        A Dirichlet vector is gammas over their sum, so it is in order when they are.
        """
        if not self.is_dirichlet:
            return self
        return dataclasses.replace(self, blocks=(Gamma.read(self.blocks[0]),))

    @property
    def has_shared_scale(self) -> bool:
        return any(isinstance(block, SharedStudent) for block in self.blocks)

    def given_scale(self, factor: float) -> "Problem":
        """The normals given that a shared scale is `factor`; any other problem is unchanged."""
        if not self.has_shared_scale:
            return self
        law: Any = self.blocks[0]
        return dataclasses.replace(self, blocks=(Normal(law.loc, law.scale * factor),))

    def block_of(self, position: int) -> int:
        """The index of the block that holds this coordinate."""
        return int(np.searchsorted(np.cumsum(self.lengths), position, side="right"))

    @property
    def partial_order(self) -> Poset | None:
        """The order among the sites; None if they form a chain."""
        return None if self.poset is None or self.poset.is_chain else self.poset

    @property
    def site_count(self) -> int:
        """The number of coordinates, with equal ones counted once."""
        return self.size if self.poset is None else len(self.poset.members)

    @property
    def function_count(self) -> int:
        """How many functions of x a table or a quadrature holds. Too many are refused."""
        return (
            self.site_count if self.partial_order is None else self.partial_order.plan.padded_size
        )

    @property
    def points(self) -> np.ndarray:
        """The number that each coordinate equals, or NaN if it equals none."""
        points, held = (
            np.full(self.size, np.nan, self.dtype),
            self.poset.points if self.poset else {},
        )
        points[list(held)] = list(held.values())
        return points

    @property
    def has_numbers(self) -> bool:
        return self.poset is not None and self.poset.bounds is not None

    @property
    def equality_count(self) -> int:
        """How many dimensions the order's equalities take away."""
        return self.size - self.site_count + len(self.poset.points if self.poset else ())

    @property
    def has_equalities(self) -> bool:
        return self.equality_count > 0

    def refuse_equalities(self, what: str) -> None:
        """Raise if a continuous order has equalities. `what` names the thing that was asked for."""
        if self.has_equalities and not self.is_discrete:
            raise ValueError(
                f"An order with equalities has probability zero, and so no {what}. To compare it "
                "with no constraint, use oc.log_bayes_factor."
            )

    @property
    def size(self) -> int:
        return sum(self.lengths)

    @property
    def count(self) -> int:
        """The length of the flat batch."""
        return math.prod(self.batch_shape)

    @property
    def knot_count(self) -> int:
        """The longest grid of any tabulated component."""
        return max(block.knot_count for block in self.blocks)

    @property
    def has_density_bounds(self) -> bool:
        """Whether the order is a chain and all the densities have known upper bounds."""
        blocks = (block for block, n in zip(self.blocks, self.lengths, strict=True) if n)
        return (
            self.partial_order is None
            and self.products is None
            and all(b.has_density_bound for b in blocks)
        )

    @property
    def tails_are_accurate(self) -> bool:
        return self.products is None and all(block.tails_are_accurate for block in self.blocks)

    def indices(self) -> Array | None:
        """Each problem's index in the flat batch, for `map_problems`; None with no batch."""
        return xp.arange(self.count) if self.batch_shape else None

    def unflatten(self, tree: Any, shape: Shape | None = None) -> Any:
        """The tree with each leaf reshaped from [flat batch, ...] to [*batch, ...].

        With a `shape`, it is from [flat batch, n, ...] to [*shape, *batch, ...].
        """

        def arrange(x: Array) -> Array:
            if shape is None:
                return x.reshape((*self.batch_shape, *x.shape[1:]))
            return x.swapaxes(0, 1).reshape((*shape, *self.batch_shape, *x.shape[2:]))

        return jax.tree.map(arrange, tree)

    def filled(self, batch_shape: Shape = ()) -> list[Family]:
        """The blocks with the leading axes [*batch, length], the batch grown to `batch_shape`."""
        batch_shape = np.broadcast_shapes(batch_shape, self.batch_shape)
        return [
            block.astype(self.dtype).broadcast((*batch_shape, length))
            for block, length in zip(self.blocks, self.lengths, strict=True)
        ]

    def flat_blocks(self) -> list[Family]:
        """The blocks that are not empty, with the leading axes [flat batch, length]."""
        return self._flat(
            [block for block, n in zip(self.filled(), self.lengths, strict=True) if n]
        )

    def _flat(self, tree: Any) -> Any:
        rank = len(self.batch_shape)
        return jax.tree.map(lambda leaf: leaf.reshape(self.count, *leaf.shape[rank:]), tree)

    def stacked(self) -> OrderedComponents:
        """The components by site, with one leading axis for the flat batch."""
        assert not self.has_shared_scale, "An engine would take these for independent."
        blocks, poset = self.flat_blocks(), self.poset
        if poset is None:
            if self.decreasing:
                blocks = jax.tree.map(lambda leaf: leaf[:, ::-1], blocks[::-1])
            return join_blocks(blocks, axis=1)
        # Each tie with no closed form gets its product as one more component, after the m.
        extra = {tie: (i,) for i, tie in enumerate(self.open_ties(), self.size)}
        if (products := self.with_products().products) is not None:
            blocks.append(self._flat(products.broadcast((*self.batch_shape, len(extra)))))
        stacked = with_sites(
            join_blocks(blocks, axis=1), [extra.get(own, own) for own in poset.members]
        )
        stacked = stacked if poset.bounds is None else with_bounds(stacked, poset.bounds)
        return dataclasses.replace(stacked, partial_order=self.partial_order)

    def unbatched(self) -> OrderedComponents:
        """The components by site, for a problem with no batch."""
        return jax.tree.map(lambda leaf: leaf[0], self.stacked())
