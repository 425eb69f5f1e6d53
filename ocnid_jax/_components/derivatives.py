"""Call a family's elementwise methods with derivatives that survive reverse mode.

They are found in forward mode, which passes through while loops and ignores the NaNs of branches
not taken.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array

from .._backend import custom_jvp, on_numpy, xp
from .._special.levels import Real
from .families.family import Family

Treatment = Callable[[Real], Real]


def zero_unless_finite(partial: Real) -> Real:
    return xp.where(xp.isfinite(partial), partial, 0)


def nan_unless_zero(partial: Real) -> Real:
    partial = zero_unless_finite(partial)
    return xp.where(partial == 0, partial, xp.nan)


def call(method: str, family: Family, *points: Real, treat: Treatment = zero_unless_finite) -> Real:
    """`family.method(*points)`, with each partial derivative passed through `treat`."""
    if on_numpy() or family.differentiates_itself:
        return getattr(family, method)(*points)
    leaves, structure = jax.tree.flatten((family, points))
    return _call(method, treat, structure, leaves)


# It takes bare leaves, since TFP's objects cannot be rebuilt around symbolic zeros.
@functools.partial(custom_jvp, nondiff_argnums=(0, 1, 2))
def _call(method: str, treat: Treatment, structure: Any, leaves: list[Array]) -> Real:
    family, points = structure.unflatten(leaves)
    return getattr(family, method)(*points)


@functools.partial(_call.defjvp, symbolic_zeros=True)
def _call_jvp(
    method: str, treat: Treatment, structure: Any, primals: Any, tangents: Any
) -> tuple[Real, Real]:
    [leaves], n_parameters = primals, structure.children()[0].num_leaves

    def with_leaf(index: int, leaf: Array) -> Real:
        family, points = structure.unflatten([*leaves[:index], leaf, *leaves[index + 1 :]])
        return getattr(family, method)(*points)

    value = _call(method, treat, structure, leaves)
    total = xp.zeros_like(value)
    for index, (leaf, tangent) in enumerate(zip(leaves, tangents[0], strict=True)):
        if isinstance(tangent, SymbolicZero) or not xp.issubdtype(leaf.dtype, xp.floating):
            continue
        function = functools.partial(with_leaf, index)
        if index < n_parameters and leaf.ndim > 0:
            partial = jax.jacfwd(function)(leaf)
            total += xp.tensordot(treat(partial), tangent, leaf.ndim, precision="highest")
        else:
            partial = jax.jvp(function, (leaf,), (xp.ones_like(leaf),))[1]
            total += treat(partial) * tangent
    return value, total
