"""Functions that keep XLA from repeating work, or from doing work that is not needed."""

from typing import Any

import jax
from jaxtyping import Array

from .._backend import custom_jvp, on_numpy, xp


@custom_jvp
def computed_once(x: Array) -> Array:
    """x itself, by a division that keeps XLA from computing x more than once.

    On CPU, XLA copies any run of arithmetic and exponentials into each of its users, and ignores
    `lax.optimization_barrier` while doing so. It does not copy a division. Copies cost time, and
    may round differently, which matters when a huge log is subtracted from its own maximum.
    """
    return x if on_numpy() else x / xp.where(xp.isnan(x), 2, xp.ones_like(x))


computed_once.defjvps(lambda tangent, _, __: tangent)


@jax.custom_batching.custom_vmap
def _any_over_all_axes(mask: Array) -> Array:
    return xp.any(mask)


_any_over_all_axes.def_vmap(lambda _, __, mask: (_any_over_all_axes(mask), False))


def anywhere(mask: Any) -> Array:
    """`jnp.any`, over vmapped axes too. Use it to guard work that is harmless if not needed.

    With a condition that differs along such an axis, JAX runs both sides of a `cond`, and masks
    every array that a `while_loop` carries at every step.
    """
    if not on_numpy():
        return _any_over_all_axes(mask)
    return mask if isinstance(mask, bool) else mask.any()  # type: ignore[return-value]
