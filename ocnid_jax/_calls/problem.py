"""A user's components as the engines need them. Only here are batch axes and directions known."""

import dataclasses
import itertools
import math
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._components.chain import Chain
from .._components.families.family import Family, Shape
from .._components.readers.read import read_component
from .._components.ties import require_tieable
from .._faults import Fault
from .._orders.downsets import require_plan
from .._orders.graph import Graph
from .._orders.order import Layout, Order, lay_out
from .._pytrees import is_concrete, library_of, pytree, static

MAX_COMPONENTS = 100_000

_Array = TypeVar("_Array", Array, np.ndarray)

Components = Any
"""A scalar distribution, a cdf bijector, a table, a user's component, or a list of these."""


@pytree
class Problem:
    blocks: tuple[Family, ...]
    lengths: tuple[int, ...] = static()
    names: tuple[str, ...] = static()
    batch_shape: Shape = static()
    dtype: Any = static()
    decreasing: bool = static()
    layout: Layout | None = static(default=None)
    """With an `Order`, how its coordinates map onto sites. It has `decreasing` in it."""

    @classmethod
    def read(
        cls, components: Components, decreasing: bool, order: Order | None = None
    ) -> "Problem":
        if isinstance(components, Problem):
            return components
        if not isinstance(decreasing, bool | np.bool_):
            raise TypeError(f"decreasing must be a Python bool, not {decreasing!r}.")
        sources = list(components) if is_list(components) else [components]
        names = tuple(map(_name, sources))
        labels = [f"components[{i}] ({name})" for i, name in enumerate(names)]
        parts = list(
            map(
                read_component,
                sources,
                labels if is_list(components) else [f"components ({names[0]})"],
            )
        )
        lengths = tuple(shape[-1] if shape else 1 for _, shape in parts)
        if sum(lengths) == 0:
            raise ValueError("components is empty; pass at least one distribution.")
        if sum(lengths) > MAX_COMPONENTS:
            raise ValueError(
                f"m = {sum(lengths):,} is past the limit of {MAX_COMPONENTS:,} components."
            )
        batch_shapes = [shape[:-1] for _, shape in parts]
        try:
            batch_shape = np.broadcast_shapes(*batch_shapes)
        except ValueError:
            raise ValueError(f"The batch shapes {batch_shapes} do not broadcast.") from None
        blocks = tuple(block for block, _ in parts)
        problem = cls(blocks, lengths, names, batch_shape, _common_dtype(blocks), bool(decreasing))
        return problem if order is None else problem._under(order)

    def _under(self, order: Order) -> "Problem":
        if not isinstance(order, Order):
            hint = "; make one with oc.Order.parse(text, names)" * isinstance(order, str)
            raise TypeError(f"order must be an oc.Order, not {type(order).__name__}{hint}.")
        if order.size != self.size:
            raise ValueError(
                f"The order has {order.size} coordinates, but there are {self.size} components. "
                "They lie along the last batch axis; flatten a grid's row by row."
            )
        layout = lay_out(order, self.decreasing)
        for members in layout.members:
            if len(members) > 1:
                families = [self.blocks[self.block_of(i)] for i in members]
                require_tieable(families, f"Components {', '.join(map(str, members))}")
        return dataclasses.replace(self, layout=layout)

    def as_graph(self) -> "Problem":
        """For the loops that take any order, even if its `Order` is a chain."""
        if self.layout is None or self.graph is not None:
            return self
        graph = Graph(self.sites, tuple(itertools.pairwise(range(self.sites))))
        return dataclasses.replace(self, layout=self.layout._replace(graph=graph))

    def block_of(self, position: int) -> int:
        return int(np.searchsorted(np.cumsum(self.lengths), position, side="right"))

    @property
    def graph(self) -> Graph | None:
        return None if self.layout is None else self.layout.graph

    @property
    def sites(self) -> int:
        """The number of coordinates, with equal ones counted once."""
        return self.size if self.layout is None else len(self.layout.members)

    @property
    def rows(self) -> int:
        """How many functions of x a table or a quadrature holds. Too many are refused."""
        return self.sites if self.graph is None else require_plan(self.graph).terms.size

    def refuse_ties(self, what: str) -> None:
        if self.sites < self.size:
            raise ValueError(
                f"An order with equalities has probability zero, and so no {what}. To weigh it "
                "against no constraint, use oc.log_bayes_factor."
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
    def has_bounds(self) -> bool:
        blocks = (block for block, n in zip(self.blocks, self.lengths, strict=True) if n)
        return self.graph is None and all(block.has_bound for block in blocks)

    @property
    def tails_are_accurate(self) -> bool:
        return all(block.tails_are_accurate for block in self.blocks)

    def orient(self, x: _Array, axis: int = -1) -> _Array:
        """From the engines' sites, which may be padded, to the user's coordinates."""
        if self.layout is not None:
            return x.take(np.array(self.layout.site_of, np.int32), axis)  # type: ignore[return-value]
        x = x[(slice(None),) * (axis % x.ndim) + (slice(self.size),)]  # type: ignore[assignment]
        return library_of(x).flip(x, axis) if self.decreasing else x

    def to_sites(self, x: Array) -> Array:
        """The other way. Of equal coordinates, the first stands for all."""
        if self.layout is None:
            return self.orient(x)
        return x[..., np.array([members[0] for members in self.layout.members])]

    def present(self, x: Array, fault: Fault) -> Array:
        """An engine's vectors in the user's order, with NaN for those at fault."""
        return jnp.where((fault == 0)[..., None], self.orient(x), jnp.nan)

    def indices(self) -> Array | None:
        """An input for `solve` that numbers the problems of a batch."""
        return jnp.arange(self.count) if self.batch_shape else None

    def unflatten(self, tree: Any, shape: Shape | None = None) -> Any:
        """From [flat batch, ...] to [*batch, ...]; with a shape, the next axis goes in front."""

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
        rank, count = len(self.batch_shape), self.count
        blocks = [block for block, n in zip(self.filled(), self.lengths, strict=True) if n]
        return jax.tree.map(lambda leaf: leaf.reshape(count, *leaf.shape[rank:]), blocks)

    def chains(self) -> Chain:
        """The increasing chains, stacked along one leading axis for the whole batch."""
        if self.layout is not None:
            return Chain.join(self.flat_blocks(), axis=1).arranged(self.layout)
        blocks = self.flat_blocks()
        if self.decreasing:
            blocks = jax.tree.map(lambda leaf: leaf[:, ::-1], blocks[::-1])
        return Chain.join(blocks, axis=1)

    def is_identical(self) -> bool:
        """Whether the components of each problem are known to have one law, in one chain."""
        if self.graph is not None or self.sites < self.size:
            return False
        if len(self.blocks) == 1 and self.blocks[0].batch_shape[-1:] in ((), (1,)):
            return True
        if not is_concrete(self):
            return False
        with jax.ensure_compile_time_eval():
            groups = jax.tree.map(np.asarray, self).chains().groups
        return len(groups) == 1 and all(
            np.all(x == x[:, :1]) for x in map(np.asarray, jax.tree.leaves(groups))
        )


def is_list(components: Components) -> bool:
    """A named tuple is one component."""
    return type(components) in (list, tuple)


def _name(source: Any) -> str:
    name = type(source).__name__
    return source.dist.name if name == "rv_continuous_frozen" else name


def _common_dtype(blocks: tuple[Family, ...]) -> Any:
    dtypes = {jax.dtypes.canonicalize_dtype(block.dtype) for block in blocks}
    floats = {dtype for dtype in dtypes if jnp.issubdtype(dtype, jnp.inexact)}
    if unsupported := floats - {np.dtype("float32"), np.dtype("float64")}:
        raise TypeError(f"Components must be float32 or float64, not {unsupported.pop()}.")
    return max(floats, key=lambda dtype: dtype.itemsize, default=np.dtype(jnp.result_type(float)))
