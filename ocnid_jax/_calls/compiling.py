"""Whether a call runs at once, and programs for it that compile quickly."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._pytrees import is_concrete

_UNOPTIMISED: dict[str, Any] = {"xla_backend_optimization_level": 0}
if jax.__version_info__ < (0, 11):
    _UNOPTIMISED["xla_cpu_use_fusion_emitters"] = False


@jax.jit
def _nothing() -> Array:
    return jnp.zeros((), bool)


def runs_now(tree: Any) -> bool:
    """Whether a computation on these values gives concrete results, as it does not inside `jit`."""
    return is_concrete(tree) and is_concrete(_nothing())


def runs_on_host(tree: Any) -> bool:
    """Whether it also runs where NumPy can see its arrays for nothing."""
    if jax.default_backend() != "cpu" or not runs_now(tree):
        return False
    placed = (getattr(leaf, "committed", False) for leaf in jax.tree.leaves(tree))
    return jax.device_count() == 1 or not any(placed)


class Program:
    """A jitted function for calls that run on the host, compiled with more or less effort.

    Unoptimised code compiles and runs in about a quarter and four times the time, which suits a
    millisecond's work.
    """

    def __init__(self, function: Callable[..., Any], *static_argnums: int) -> None:
        jit = functools.partial(jax.jit, function, static_argnums=static_argnums)
        self._programs = {True: jit(compiler_options=_UNOPTIMISED), False: jit()}

    def __call__(self, *arguments: Any, small: bool) -> Any:
        return self._programs[small](*arguments)
