"""The switch between NumPy and JAX, which lets one source run on either.

`xp`, `lax` and `special` stand for `jax.numpy`, `jax.lax` and JAX's special functions. Within
`using_numpy` they stand for NumPy's, and `jit`, `vmap` and the rest run plain Python.
"""

from .library import on_numpy, using_jax, using_numpy
from .namespaces import lax, special, xp
from .programs import compiled, is_large, program, try_numpy
from .transforms import checkpoint, custom_jvp, jit, updating, vmap

__all__ = [
    "checkpoint",
    "compiled",
    "custom_jvp",
    "is_large",
    "jit",
    "lax",
    "on_numpy",
    "program",
    "special",
    "try_numpy",
    "updating",
    "using_jax",
    "using_numpy",
    "vmap",
    "xp",
]
