"""Failures as integers that compiled code can return: zero, or a cause and the site at fault."""

import enum

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

Fault = Int[Array, "..."]

_CAUSES = 16


class Cause(enum.IntEnum):
    NONE = 0
    INVALID = enum.auto()
    UNORDERABLE = enum.auto()
    OVERFLOW = enum.auto()
    UNRESOLVED = enum.auto()
    INACCURATE_CDF = enum.auto()
    BAD_TOLERANCE = enum.auto()
    BAD_STATE = enum.auto()
    NO_COUPLING = enum.auto()


def flag(cause: Cause, at_fault: Bool[Array, "m ..."]) -> Fault:
    """The fault of the first site marked along the first axis, or zero."""
    m = len(at_fault)
    sites = jnp.arange(m, dtype=jnp.int32).reshape((m,) + (1,) * (at_fault.ndim - 1))
    site = jnp.min(jnp.where(at_fault, sites, m), axis=0)
    return jnp.where(site < m, int(cause) + _CAUSES * site, 0)


def first(*faults: Fault) -> Fault:
    """The first of the faults that is not zero."""
    head, *rest = faults
    return jnp.where(head != 0, head, first(*rest)) if rest else head


def has_cause(fault: Fault, cause: Cause) -> Bool[Array, "..."]:
    return fault % _CAUSES == int(cause)


def with_cause(fault: Fault, cause: Cause) -> Fault:
    return fault - fault % _CAUSES + int(cause)


def most_telling(faults: np.ndarray) -> tuple[int, ...]:
    """The index of the first fault with the earliest listed cause."""
    rank = np.where(faults == 0, _CAUSES, faults % _CAUSES)
    return tuple(map(int, np.unravel_index(rank.argmin(), rank.shape)))


def decode(fault: int) -> tuple[Cause, int]:
    return Cause(fault % _CAUSES), fault // _CAUSES


_WIDEN = "Use float64 parameters (with jax_enable_x64), or change the units."

EXPLANATIONS: dict[Cause, tuple[type[Exception], str]] = {
    Cause.INVALID: (ValueError, "{component} has NaN or invalid parameters: it needs {needs}."),
    Cause.UNORDERABLE: (
        ValueError,
        "The supports cannot be ordered: {component} lies wholly below a component that it must "
        "exceed. Check the order of the components and `decreasing`.",
    ),
    Cause.OVERFLOW: (ValueError, "A value of {component} overflows {dtype}. " + _WIDEN),
    Cause.UNRESOLVED: (
        ValueError,
        "{dtype} cannot resolve {component} where the order puts it: its mass there underflows or "
        "falls on too few numbers. " + _WIDEN,
    ),
    Cause.INACCURATE_CDF: (
        ValueError,
        "The cdf of {component} is NaN or inaccurate where the order puts it. Pass your own "
        "component with accurate log_cdf, log_survival_function and support methods.",
    ),
    Cause.BAD_TOLERANCE: (ValueError, "eps must be positive in {dtype}."),
    Cause.BAD_STATE: (
        ValueError,
        "x is not a state of the chain: at {component} it is NaN, out of order or outside the "
        "support.",
    ),
    Cause.NO_COUPLING: (
        RuntimeError,
        "No coupling within max_sweeps: the paths of {component} stayed apart. Raise max_sweeps "
        "or loosen eps.",
    ),
}
