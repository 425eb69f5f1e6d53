"""Keep XLA from repeating work."""

import jax
import jax.numpy as jnp
from jaxtyping import Array


@jax.custom_jvp
def computed_once(x: Array) -> Array:
    """The identity, as a division that XLA cannot see through.

    On CPU, XLA copies any run of arithmetic and exponentials into each of its users, and ignores
    `lax.optimization_barrier` while doing so. It does not copy a division.
    """
    return x / jnp.where(jnp.isnan(x), 2, jnp.ones_like(x))


computed_once.defjvps(lambda tangent, _, __: tangent)
