"""A distribution's components as leaves that `vmap` and `scan` can stack.

Stacking puts an axis in front of every leaf. In components it would be misread: as the order if a
component was a scalar, and against the wrong axis if its parameters differed in rank.
"""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np

from .._components.families.family import Shape
from .._components.families.in_jax import holds_only_arrays, is_array
from .._components.readers.blocks import is_list
from .._components.rounding import rounding_error
from .._pytrees import pytree, static, types_in
from .precision import lost_in_float32, unrounded
from .problem import Components, Problem
from .reading import read_unchecked


@pytree
class Packed:
    """The components, flattened, with what is needed to tell stacking axes from their own."""

    leaves: list[Any]
    structure: Any = static()
    types: tuple[type, ...] = static()
    ranks: tuple[int, ...] = static()
    """Each leaf's rank before any stacking."""
    lost_in_float32: str | None = static()
    """What float32 would move, if anything. `jit` may round the leaves before a call sees them."""

    @classmethod
    def of(cls, components: Components, problem: Problem) -> "Packed":
        """The components, packed. One that is no pytree of arrays is held as its family.

        SciPy's are of that kind. All are held as families if float32 would move them.
        """
        sources = components if is_list(components) else [components]
        families = functools.cache(functools.partial(unrounded, problem))
        lost = lost_in_float32(problem)
        held = [
            source if holds_only_arrays(source) and not lost else families()[number]
            for number, source in enumerate(sources)
        ]
        tree = type(components)(held) if is_list(components) else held[0]
        leaves, structure = jax.tree.flatten(tree)
        return cls(leaves, structure, types_in(tree), tuple(map(np.ndim, leaves)), lost)

    @property
    def is_placeholder(self) -> bool:
        """Whether the leaves are not arrays. JAX also rebuilds pytrees around shapes and such."""
        return not (isinstance(self.leaves, list) and all(map(is_array, self.leaves)))

    def _stack_shape(self) -> Shape:
        """The axes that stacking has put in front of every leaf; none if the leaves disagree."""
        shapes = zip(map(np.shape, self.leaves), self.ranks, strict=True)
        fronts = {shape[: max(len(shape) - rank, 0)] for shape, rank in shapes}
        return fronts.pop() if len(fronts) == 1 else ()

    def unpack(self) -> Components:
        """The components; once stacked, as families whose batch axes begin with the new ones."""
        if self.lost_in_float32 and all(
            getattr(x, "dtype", float) != np.float64 for x in self.leaves
        ):
            raise rounding_error(self.lost_in_float32)
        if not self._stack_shape():
            return self.structure.unflatten(self.leaves)

        def one(leaves: list[Any]) -> Components:
            components = dataclasses.replace(self, leaves=leaves).unpack()
            return read_unchecked(components, False).filled()

        return jax.vmap(one)(self.leaves)
