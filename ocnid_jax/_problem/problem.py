"""A user's components as the engines need them. Only here are batch axes and directions known."""

import dataclasses
import math
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import Array

from .._backend import using_numpy, xp
from .._components.families.discrete import Discrete
from .._components.families.family import Family, Shape
from .._components.families.gamma import Gamma, Share
from .._components.ordered import OrderedComponents
from .._components.product import Product
from .._components.readers.blocks import is_list, read_blocks
from .._components.ties import has_closed_form
from .._faults import Fault
from .._orders.names import Labels
from .._orders.order import Order
from .._orders.poset import Poset, poset_of
from .._pytrees import is_concrete, library_of, pytree, static
from .._uniformity import is_uniform_along_last_axis
from .products import products_of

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
    """What the engines work in. It is JAX's own until `entry.computing` has chosen."""
    given_dtype: Any = static()
    """That of the components, whatever `jax_enable_x64` says."""
    decreasing: bool = static()
    poset: Poset | None = static(default=None)
    """With an `Order`, how its coordinates map onto sites. It has `decreasing` in it."""
    products: Product | None = None
    """The laws of the ties that have no closed form, [*batch, ties]."""
    labels: Labels = static(default=Labels())
    """Those of the parameters and of the order. Only the call that read them can rely on them."""

    @classmethod
    def unchecked(
        cls, components: Components, decreasing: bool, what: str = "components", repeats: int = 1
    ) -> "Problem":
        """The components as they are, with no check that a call can take them."""
        *fields, dtype, labels = read_blocks(components, what, repeats)
        working = jax.dtypes.canonicalize_dtype(dtype)
        return cls(*fields, working, dtype, decreasing, labels=labels)  # type: ignore[arg-type, call-arg, misc]

    @classmethod
    def read(
        cls,
        components: Components,
        decreasing: bool,
        order: Order | None = None,
        *,
        dirichlet: bool = False,
        discrete: bool = False,
        what: str = "components",
        repeats: int = 1,
    ) -> "Problem":
        """`dirichlet` and `discrete` say whether the caller can take such components.

        `what` names them in errors. One scalar law stands for `repeats` components.
        """
        if not isinstance(decreasing, bool | np.bool_):
            raise TypeError(f"decreasing must be a Python bool, not {decreasing!r}.")
        is_read = isinstance(components, Problem)
        problem = (
            components if is_read else cls.unchecked(components, bool(decreasing), what, repeats)
        )
        if order is None and problem.size == 1 < problem.count and _is_users(components):
            raise ValueError(
                f"The parameters of {what} have the shape {(*problem.batch_shape, 1)}, which "
                f"makes {problem.count:,} problems of one component each. Was a row meant? "
                "Components lie along the last axis, so drop that axis of length 1, as with "
                "x[..., 0]. For separate problems, pass order=oc.Order([], 1), or use jax.vmap."
            )
        if problem.is_dirichlet and not (dirichlet and len(problem.blocks) == 1):
            raise ValueError(
                "A Dirichlet is multivariate, and cannot be taken here or in a list. By itself it "
                "goes to oc.sample, oc.Ordered, oc.log_normalizer, oc.log_prob, "
                "oc.log_bayes_factor and oc.compare."
            )
        if problem.is_discrete and not discrete:
            raise ValueError(
                f"The components are discrete ({problem.names[0]}), and cannot be taken here. They "
                "go to oc.sample, oc.cftp, oc.Ordered, oc.log_normalizer, oc.log_prob, the "
                "marginals and oc.log_bayes_factor."
            )
        return problem if is_read or order is None else problem._under(order)

    def _under(self, order: Order) -> "Problem":
        if not isinstance(order, Order):
            hint = "; make one with oc.Order.parse(text, names)" * isinstance(order, str)
            raise TypeError(f"order must be an oc.Order, not {type(order).__name__}{hint}.")
        if order.size != self.size:
            raise ValueError(
                f"The order has {order.size} coordinates, but there are {self.size} components. "
                "They lie along the last batch axis; flatten a grid's row by row."
            )
        named = dataclasses.replace(self, labels=self.labels.joined(order._labels))
        return named.under(poset_of(order, self.decreasing))

    def under(self, poset: Poset) -> "Problem":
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
        products = products_of(OrderedComponents.join(self.flat_blocks(), axis=1), ties)
        return dataclasses.replace(self, products=self.unflatten(products))

    def open_ties(self) -> list[tuple[int, ...]]:
        """The distinct sets of equal coordinates whose products have no closed form."""
        if self.poset is None or self.is_dirichlet or self.is_discrete:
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
        """A Dirichlet vector is gammas over their sum, so it is in order when they are."""
        if not self.is_dirichlet:
            return self
        return dataclasses.replace(self, blocks=(Gamma.read(self.blocks[0]),))

    def block_of(self, position: int) -> int:
        return int(np.searchsorted(np.cumsum(self.lengths), position, side="right"))

    @property
    def partial_order(self) -> Poset | None:
        """The order among the sites; None if they form a chain."""
        return None if self.poset is None or self.poset.is_chain else self.poset

    @property
    def sites(self) -> int:
        """The number of coordinates, with equal ones counted once."""
        return self.size if self.poset is None else len(self.poset.members)

    @property
    def rows(self) -> int:
        """How many functions of x a table or a quadrature holds. Too many are refused."""
        return self.sites if self.partial_order is None else self.partial_order.plan.padded_size

    @property
    def points(self) -> np.ndarray:
        """The number that each coordinate is held at, or NaN."""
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
    def has_equalities(self) -> bool:
        return self.sites < self.size or bool(self.poset and self.poset.points)

    def refuse_ties(self, what: str) -> None:
        if self.has_equalities and not self.is_discrete:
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
        return (
            self.partial_order is None
            and self.products is None
            and all(b.has_bound for b in blocks)
        )

    @property
    def tails_are_accurate(self) -> bool:
        return self.products is None and all(block.tails_are_accurate for block in self.blocks)

    def orient(self, x: _Array, axis: int = -1) -> _Array:
        """From the engines' sites to the user's coordinates."""
        if self.poset is not None:
            return x.take(self.poset.site_of, axis)  # type: ignore[return-value]
        return library_of(x).flip(x, axis) if self.decreasing else x

    def to_sites(self, x: Array) -> Array:
        """The other way. Of equal coordinates, the first stands for all."""
        if self.poset is None:
            return self.orient(x)
        return x[..., self.poset.leaders]

    def hold(self, x: _Array, values: Any = None) -> _Array:
        """With the points, or else these values, at the coordinates that are held."""
        if not (self.poset and self.poset.points):
            return x
        values = self.points if values is None else values
        library = library_of(x) if np.ndim(values) == 0 else library_of(x, values)
        is_free, values = (
            library.broadcast_to(v, x.shape) for v in (np.isnan(self.points), values)
        )
        return library.where(is_free, x, values.astype(x.dtype))

    def present(self, x: Array, fault: Fault) -> Array:
        """An engine's vectors in the user's order, with NaN for those at fault."""
        return xp.where((fault == 0)[..., None], self.hold(self.orient(x)), xp.nan)

    def indices(self) -> Array | None:
        """An input for `solve` that numbers the problems of a batch."""
        return xp.arange(self.count) if self.batch_shape else None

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
        return self._flat(
            [block for block, n in zip(self.filled(), self.lengths, strict=True) if n]
        )

    def _flat(self, tree: Any) -> Any:
        rank = len(self.batch_shape)
        return jax.tree.map(lambda leaf: leaf.reshape(self.count, *leaf.shape[rank:]), tree)

    def stacked(self) -> OrderedComponents:
        """The increasing chains, stacked along one leading axis for the whole batch."""
        blocks, poset = self.flat_blocks(), self.poset
        if poset is None:
            if self.decreasing:
                blocks = jax.tree.map(lambda leaf: leaf[:, ::-1], blocks[::-1])
            return OrderedComponents.join(blocks, axis=1)
        # Each product follows the coordinates, as one more of them.
        extra = {tie: (i,) for i, tie in enumerate(self.open_ties(), self.size)}
        if (products := self.with_products().products) is not None:
            blocks.append(self._flat(products.broadcast((*self.batch_shape, len(extra)))))
        stacked = OrderedComponents.join(blocks, axis=1).arranged(
            [extra.get(own, own) for own in poset.members]
        )
        stacked = stacked if poset.bounds is None else stacked.cut(poset.bounds)
        return dataclasses.replace(stacked, partial_order=self.partial_order)

    def unbatched(self) -> OrderedComponents:
        """The chain of a problem with no batch."""
        return jax.tree.map(lambda leaf: leaf[0], self.stacked())

    def is_identical(self) -> bool:
        """Whether the components of each problem are known to have one law, in one chain."""
        return self.partial_order is None and self.has_one_law()

    def has_one_law(self) -> bool:
        """Whether the sites of each problem are known to have one law, whatever is traced."""
        if self.sites < self.size or self.has_numbers:
            return False
        if len(self.blocks) == 1 and self.blocks[0].batch_shape[-1:] in ((), (1,)):
            return True
        if is_concrete(self):
            with jax.ensure_compile_time_eval(), using_numpy():
                groups = jax.tree.map(np.asarray, self).stacked().groups
            return len(groups) == 1 and all(np.all(x == x[:, :1]) for x in jax.tree.leaves(groups))
        flattened: list[Any] = list(map(jax.tree.flatten, self.blocks))
        (leaves, structure), *others = flattened
        return (
            self.blocks[0].broadcasts
            and all(map(is_uniform_along_last_axis, leaves))
            and all(kind == structure and all(map(_is_same, own, leaves)) for own, kind in others)
        )


def _is_users(components: Components) -> bool:
    """The library passes itself families and problems, as when a distribution is sliced."""
    sources = components if is_list(components) else [components]
    return not all(isinstance(source, Family | Problem) for source in sources)


def _is_same(a: Any, b: Any) -> bool:
    return a is b or (is_concrete((a, b)) and np.array_equal(a, b))
