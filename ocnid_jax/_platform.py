"""The choice between the CPU's branches and an accelerator's. Both are right on any device."""

from contextlib import AbstractContextManager

import jax

from ._backend.library import on_numpy, state

# Unlike a variable of ours, this is part of the key of every cache of traced and compiled code.
_is_forced = jax.make_user_context(default_value=False)


def may_use_accelerator() -> bool:
    """Whether this call runs on a GPU or TPU, or would if it left NumPy."""
    if on_numpy() and not state.may_compile:  # To ask would start JAX, and PyMC could not fork.
        return False
    return _is_forced.value or jax.default_backend() != "cpu"


def on_cpu() -> bool:
    """Whether to shape the work for a CPU, and not for a GPU or TPU."""
    return on_numpy() or not may_use_accelerator()


def as_accelerator(is_forced: bool = True) -> AbstractContextManager[None]:
    """A context in which this thread takes an accelerator's branches, for tests on a CPU."""
    return _is_forced(is_forced)
