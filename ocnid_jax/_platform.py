"""The choice between the CPU's branches and an accelerator's. Both are right on any device."""

from contextlib import AbstractContextManager

import jax

from ._backend import on_numpy

# Unlike a variable of ours, this is part of the key of every cache of traced and compiled code.
_is_forced = jax.make_user_context(default_value=False)


def on_cpu() -> bool:
    """Whether to shape the work for a CPU, and not for a GPU or TPU."""
    return on_numpy() or (not _is_forced.value and jax.default_backend() == "cpu")


def as_accelerator(is_forced: bool = True) -> AbstractContextManager[None]:
    """A context in which this thread takes an accelerator's branches, for tests on a CPU."""
    return _is_forced(is_forced)
