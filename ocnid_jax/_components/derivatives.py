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

from .._backend import custom_jvp, lax, on_numpy, xp
from .._special.levels import Mask, Real
from .families.family import Family

Treatment = Callable[[Real], Real]
"""A function that each partial derivative passes through."""
Path = tuple[Any, ...]
"""A method's name, then the numbers of the leaves in which it is differentiated."""


def zero_unless_finite(partial: Real) -> Real:
    return xp.where(xp.isfinite(partial), partial, 0)


def nan_unless_zero(partial: Real) -> Real:
    """NaN where the partial derivative is finite and not zero, and zero elsewhere."""
    partial = zero_unless_finite(partial)
    return xp.where(partial == 0, partial, xp.nan)


def nan_derivative(order: int, tree: Any, where: Mask | bool = True) -> Real | float:
    """Zero, whose derivatives of this order in the tree's leaves are NaN; lower ones are zero.

    All are zero unless `where` holds. It is plain arithmetic, since JAX can drop a custom rule
    from the body of a loop.
    """
    floats = [x for x in jax.tree.leaves(tree) if xp.issubdtype(x.dtype, xp.floating)]
    zero = sum(zero_unless_finite(0 * x).sum() for x in floats)
    base = zero if where is True else zero + xp.where(where, 0, 1)
    return base ** (order - 0.5) - base


def call(method: str, family: Family, *points: Real, treat: Treatment = zero_unless_finite) -> Real:
    """`family.method(*points)`, with each partial derivative passed through `treat`."""
    if on_numpy() or family.differentiates_itself:
        return getattr(family, method)(*points)
    leaves, structure = jax.tree.flatten((family, points))
    return _call((method,), treat, structure, leaves)


def _evaluate(path: Path, structure: Any, leaves: list[Array]) -> Real:
    """The method's value, or its elementwise derivative in the leaves that the path lists."""
    if len(path) == 1:
        family, points = structure.unflatten(leaves)
        return getattr(family, path[0])(*points)
    leaf, function = leaves[path[-1]], _in_leaf(path[:-1], structure, leaves, path[-1])
    value, slope = jax.jvp(function, (leaf,), (xp.ones_like(leaf),))
    # JAX fails on a custom rule whose value escapes `vmap`, as a constant slope would.
    return lax.select(value == 0, slope, slope)


def _in_leaf(path: Path, structure: Any, leaves: list[Array], index: int) -> Treatment:
    """`_evaluate` as a function of the leaf at this index alone."""
    return lambda leaf: _evaluate(path, structure, [*leaves[:index], leaf, *leaves[index + 1 :]])


# It takes bare leaves, since TFP's objects cannot be rebuilt around symbolic zeros.
@functools.partial(custom_jvp, nondiff_argnums=(0, 1, 2))
def _call(path: Path, treat: Treatment, structure: Any, leaves: list[Array]) -> Real:
    return _evaluate(path, structure, leaves)


@functools.partial(_call.defjvp, symbolic_zeros=True)
def _call_jvp(
    path: Path, treat: Treatment, structure: Any, primals: Any, tangents: Any
) -> tuple[Real, Real]:
    [leaves], parameter_count = primals, structure.children()[0].num_leaves
    value = _call(path, treat, structure, leaves)
    total = xp.zeros_like(value)
    for index, (leaf, tangent) in enumerate(zip(leaves, tangents[0], strict=True)):
        if isinstance(tangent, SymbolicZero) or not xp.issubdtype(leaf.dtype, xp.floating):
            continue
        if index < parameter_count and leaf.ndim > 0:
            partial = jax.jacfwd(_in_leaf(path, structure, leaves, index))(leaf)
            total += xp.tensordot(treat(partial), tangent, leaf.ndim, precision="highest")
        else:
            total += treat(_call((*path, index), treat, structure, leaves)) * tangent
    return value, total
