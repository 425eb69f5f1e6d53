"""Read the seeds and JAX keys that users pass."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array, UInt32


def read_key(key: Any) -> UInt32[Array, "2"]:
    """The two words of a typed or raw key, or of `jax.random.key(key)` for an integer."""
    if isinstance(key, int | np.integer) and not isinstance(key, bool):
        if not 0 <= key < 2**64:
            raise ValueError(f"A seed must be from 0 to 2**64 - 1, not {key}.")
        return np.array(divmod(int(key), 2**32), np.uint32)  # type: ignore[return-value]
    if (
        isinstance(key, jax.Array)
        and not key.shape
        and jax.dtypes.issubdtype(key.dtype, np.integer)
    ):
        key = jax.random.key(key, impl="threefry2x32")
    if not (isinstance(key, jax.Array) and jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key)):
        if getattr(key, "dtype", None) != np.uint32:
            raise TypeError(
                "key must be an integer seed or a JAX key, such as jax.random.key(0), and it is "
                f"the first argument; got {type(key).__name__}."
            )
        if key.shape == (2,):  # Threefry's, whatever the default generator is.
            return key
        key = jax.random.wrap_key_data(key)
    if key.shape != ():
        raise ValueError(f"key must be one key, not an array of shape {key.shape}; use jax.vmap.")
    if jax.random.key_impl(key) == "threefry2x32":
        return jax.random.key_data(key)
    # Other generators give different bits under vmap, which would redraw the past.
    return jax.random.bits(key, (2,), np.uint32)
