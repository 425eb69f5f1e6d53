"""Counter-based uniforms: row t of a draw's randomness is a function of its key and t alone.

These are JAX's own Threefry keys: `fold` equals `jax.random.fold_in`. The rounds are written out
because on CPU JAX 0.10 runs them as a loop that XLA cannot fuse, which makes a uniform cost more
than a Gibbs update.
"""

from typing import Any

import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from .._backend import lax, xp
from .._special.fusion import computed_once

Keys = UInt32[Array, "2 ..."]

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)


def _threefry(keys: Keys, counter: Int[Array, "..."] | int) -> tuple[Array, Array]:
    """The two words of the Threefry-2x32 hash of (0, counter)."""
    schedule = (keys[0], keys[1], keys[0] ^ keys[1] ^ _PARITY)
    a, b = schedule[0], xp.asarray(counter).astype(xp.uint32) + schedule[1]
    a = xp.broadcast_to(a, b.shape)
    for group in range(5):
        for bits in _ROTATIONS[group % 2]:
            a = lax.add(a, b)
            left, right = (
                lax.shift_left(b, np.uint32(bits)),
                lax.shift_right_logical(b, np.uint32(32 - bits)),
            )
            b = lax.bitwise_xor(lax.bitwise_or(left, right), a)
        a = a + schedule[(group + 1) % 3]
        b = b + schedule[(group + 2) % 3] + np.uint32(group + 1)
    return a, b


def fold(keys: Keys, counter: Int[Array, "..."] | int) -> Keys:
    """A new key for each key and counter, which broadcast together."""
    a, b = _threefry(keys, counter)
    # XLA does not vectorise a loop that ends in a concatenation.
    return xp.where(np.array([True, False]).reshape((2,) + (1,) * a.ndim), a[None], b[None])


def uniforms(
    keys: Keys, count: int, dtype: Any, first: Int[Array, ""] | int = 0
) -> Float[Array, "count ..."]:
    """Each key's uniforms, numbered from `first`.

    They lie strictly inside (0, 1), on a lattice for which 1 - u is exact.
    """
    counter = (first + xp.arange(count, dtype=xp.int32)).reshape((count,) + (1,) * (keys.ndim - 1))
    a, b = _threefry(keys[:, None], counter)
    if dtype == xp.float64:
        word = (a.astype(xp.uint64) << 32) | b.astype(xp.uint64)
        bits = (word >> 12) | np.uint64(0x3FF << 52)
    else:
        bits = ((a ^ b) >> 9) | np.uint32(0x7F << 23)
    one_to_two = lax.bitcast_convert_type(bits, dtype)
    return computed_once(one_to_two - (1 - float(xp.finfo(dtype).eps) / 2))
