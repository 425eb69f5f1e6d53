"""The namespaces that follow this thread's library. Type checkers see JAX's."""

from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import jax.scipy.special

from . import numpy_arrays, numpy_lax, numpy_special
from .library import state


def _either(in_jax: Any, in_numpy: Any) -> Any:
    """A namespace that looks each name up in the library that this thread is using."""

    class Namespace:
        def __getattribute__(self, name: str) -> Any:
            return getattr(in_numpy if state.on_numpy else in_jax, name)

    return Namespace()


special = _either(SimpleNamespace(**vars(jax.scipy.special) | vars(jax.nn)), numpy_special)

if TYPE_CHECKING:
    xp, lax = jnp, jax.lax
else:
    xp, lax = _either(jnp, numpy_arrays), _either(jax.lax, numpy_lax)
