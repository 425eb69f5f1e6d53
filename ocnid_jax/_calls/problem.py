"""A user's components as the engines need them. Only here are batch axes and directions known."""

import dataclasses
import math
import operator
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from .. import _faults
from .._components.chain import Chain
from .._components.families.family import Family, Shape
from .._components.readers.read import read_component
from .._components.rounding import float64_advice
from .._components.ties import require_tieable
from .._faults import Cause, Fault
from .._masks import unmasked
from .._orders.downsets import require_plan
from .._orders.graph import Graph
from .._orders.order import Layout, Order, lay_out
from .._pytrees import is_concrete, library_of, pytree, static
from .compiling import Program, runs_on_host

MAX_COMPONENTS = 100_000
_MOST_ON_HOST = 16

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
        names = tuple(type(source).__name__ for source in sources)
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
                families = [self.blocks[self._block_of(i)] for i in members]
                require_tieable(families, f"Components {', '.join(map(str, members))}")
        return dataclasses.replace(self, layout=layout)

    def _block_of(self, position: int) -> int:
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
        return self.sites if self.graph is None else require_plan(self.graph).load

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
        """From the engines' sites to the user's coordinates."""
        if self.layout is not None:
            return library_of(x).take(x, np.array(self.layout.site_of, np.int32), axis)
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
        return jnp.arange(math.prod(self.batch_shape)) if self.batch_shape else None

    def filled(self, batch_shape: Shape = ()) -> list[Family]:
        """The blocks with the leading axes [*batch, length], the batch grown to `batch_shape`."""
        batch_shape = np.broadcast_shapes(batch_shape, self.batch_shape)
        return [
            block.astype(self.dtype).broadcast((*batch_shape, length))
            for block, length in zip(self.blocks, self.lengths, strict=True)
        ]

    def block_ends(self) -> list[Array]:
        """Each block's lower and upper ends, with no derivative in what they do not depend on."""
        support = jax.vmap(jax.vmap(lambda component: component.support()))
        return [end for block in self._flat_blocks() for end in support(block)]

    def _flat_blocks(self) -> list[Family]:
        """The blocks that are not empty, with the leading axes [flat batch, length]."""
        rank, count = len(self.batch_shape), math.prod(self.batch_shape)
        blocks = [block for block, n in zip(self.filled(), self.lengths, strict=True) if n]
        return jax.tree.map(lambda leaf: leaf.reshape(count, *leaf.shape[rank:]), blocks)

    def numbers(self) -> Array:
        return jnp.arange(math.prod(self.batch_shape)).reshape(self.batch_shape)

    def take(self, numbers: Array) -> Components:
        """The components of the problems with these `numbers`."""
        return jax.tree.map(lambda leaf: jnp.asarray(leaf)[numbers], self._flat_blocks())

    def chains(self) -> Chain:
        """The increasing chains, stacked along one leading axis for the whole batch."""
        if self.layout is not None:
            return Chain.join(self._flat_blocks(), axis=1).arranged(self.layout)
        blocks = jax.tree.map(lambda leaf: self.orient(leaf, axis=1), self._flat_blocks())
        return Chain.join(blocks[::-1] if self.decreasing else blocks, axis=1)

    def suits_host(self) -> bool:
        """Whether to run its problems from Python one by one, on programs that many sizes share."""
        return 0 < math.prod(self.batch_shape) <= _MOST_ON_HOST and runs_on_host(self)

    def host_chains(self) -> list[Chain]:
        """The chains of a concrete problem, one by one."""
        chains = jax.tree.map(np.asarray, self).chains()
        count = math.prod(self.batch_shape)
        return [jax.tree.map(operator.itemgetter(number), chains) for number in range(count)]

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

    def faults(self) -> Any:
        """Each problem's fault in its parameters."""
        if not self.suits_host():
            return _parameter_faults(self)
        chains = (chain.padded() for chain in self.host_chains())
        found = [_parameter_fault_on_host(chain, small=True) for chain in chains]
        return np.reshape(found, self.batch_shape)

    def each(self, engine: Callable[..., Any], *inputs: Any) -> Any:
        """Run `engine(chain, *inputs)` on each problem; arrays lead with the flat batch."""
        return over_batch(engine, self.chains(), *inputs)

    def solve(self, engine: Callable[..., Any], *inputs: Any, shape: Shape = ()) -> Any:
        """`each`, with the first axis of the engine's outputs laid out as [*shape, *batch]."""

        def arrange(x: Array) -> Array:
            return jnp.moveaxis(x, 0, 1).reshape((*shape, *self.batch_shape, *x.shape[2:]))

        return jax.tree.map(arrange, self.each(engine, *inputs))

    def split_points(self, x: Any) -> tuple[Array, Shape]:
        """Broadcast points [..., m] against the batch: [flat batch, n, m], and the shape of n."""
        x = jnp.asarray(x, self.dtype)
        tail = (*self.batch_shape, self.size)
        try:
            full = np.broadcast_shapes(x.shape, tail)
        except ValueError:
            raise ValueError(f"x has shape {x.shape}; it must broadcast with {tail}.") from None
        shape = full[: -len(tail)]
        flat = (math.prod(shape), math.prod(self.batch_shape), self.size)
        return jnp.moveaxis(self.to_sites(jnp.broadcast_to(x, full).reshape(flat)), 1, 0), shape

    def read_vectors(self, x: Any) -> Any:
        x = unmasked("x", x)
        if np.shape(x)[-1:] != (self.size,):
            raise ValueError(f"x has shape {np.shape(x)}; its last axis must be m = {self.size}.")
        return x

    def widened_for(self, x: Any) -> "Problem":
        """This problem with its unit batch axes grown to those of the points x."""
        rank = len(self.batch_shape)
        given = ((1,) * (rank + 1) + np.shape(x))[-rank - 1 : -1]
        grown = tuple(
            new if old == 1 else old for old, new in zip(self.batch_shape, given, strict=True)
        )
        return dataclasses.replace(self, batch_shape=grown)

    def throw(self, fault: Fault, remedies: Callable[[], dict[Cause, str]] = dict) -> None:
        """Raise the first fault, if it is concrete. It has the batch as its last axes.

        `remedies` is called only then, since finding them may mean exploring an order.
        """
        if not is_concrete(fault):
            return
        faults = _faults.fetch(fault)
        if not faults.any():
            return
        where = _faults.most_telling(faults)
        cause, site = _faults.decode(int(faults[where]))
        members = np.flatnonzero(self.orient(np.arange(self.sites)) == site)
        block = self._block_of(members[0])
        component = f"component {members[0]} ({self.names[block]})"
        if len(members) > 1:
            component = (
                f"the product of the equal components {members.tolist()} ({self.names[block]})"
            )
        if self.batch_shape:
            component += f" of batch entry {list(where[-len(self.batch_shape) :])}"
        error, message = _faults.EXPLANATIONS[cause]
        family = self.blocks[block]
        words = {"needs": family.requirement, "cdf_remedy": family.cdf_remedy, "dtype": self.dtype}
        sentences = [message.format(component=component, **words), remedies().get(cause)]
        if cause == Cause.INVALID and len(members) > 1:
            sentences.append("If each is valid, their product has no mass or cannot be normalised.")
        if cause in _faults.FLOAT64_HELPS and self.dtype == np.float32:
            sentences.append(f"Use {float64_advice()}.")
        raise error(" ".join(filter(None, sentences)))

    def screen(self, throw: bool) -> bool:
        """Refuse bad parameters before an engine compiles. Returns whether the call can raise."""
        if not (throw and is_concrete(self)):
            return False
        fault = self.faults()
        self.throw(fault)
        return is_concrete(fault)


def over_batch(engine: Callable[..., Any], *arguments: Any) -> Any:
    """Map over the first axis of every leaf."""
    if len(jax.tree.leaves(arguments)[0]) == 1:
        outputs = engine(*jax.tree.map(lambda leaf: leaf[0], arguments))
        return jax.tree.map(lambda leaf: leaf[None], outputs)
    if jax.default_backend() == "cpu":
        # One at a time, so that easy problems do not wait for the hardest one.
        return lax.map(lambda one: engine(*one), arguments)
    return jax.vmap(engine)(*arguments)


def is_list(components: Components) -> bool:
    """A named tuple is one component."""
    return type(components) in (list, tuple)


def stop_gradient(tree: Any) -> Any:
    """`lax.stop_gradient`, without its cost on concrete values."""
    return tree if is_concrete(tree) else lax.stop_gradient(tree)


def parameter_fault(chain: Chain) -> Fault:
    chain = lax.stop_gradient(chain)
    return _faults.first(
        _faults.flag(Cause.INVALID, chain.by_item(~chain.is_valid() & chain.real())),
        _faults.flag(Cause.UNORDERABLE, (chain.lowest() >= chain.support()[1]) & chain.in_turn()),
    )


_parameter_fault_on_host = Program(parameter_fault)


@jax.jit
def _parameter_faults(problem: Problem) -> Fault:
    return jax.vmap(parameter_fault)(problem.chains()).reshape(problem.batch_shape)


def _common_dtype(blocks: tuple[Family, ...]) -> Any:
    dtypes = {jax.dtypes.canonicalize_dtype(block.dtype) for block in blocks}
    floats = {dtype for dtype in dtypes if jnp.issubdtype(dtype, jnp.inexact)}
    if unsupported := floats - {np.dtype("float32"), np.dtype("float64")}:
        raise TypeError(f"Components must be float32 or float64, not {unsupported.pop()}.")
    return max(floats, key=lambda dtype: dtype.itemsize, default=np.dtype(jnp.result_type(float)))
