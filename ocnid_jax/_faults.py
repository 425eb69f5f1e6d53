"""Faults: failures as integers, which compiled code can return where it cannot raise.

A fault is zero for success. Otherwise it packs a `Cause` and the site at fault.
"""

import enum
import functools
import operator

import numpy as np
from jax.experimental import multihost_utils
from jaxtyping import Array, Bool, Int

from ._backend import xp
from ._platform import on_cpu

Fault = Int[Array, "..."]

_CAUSES = 32
"""A fault is cause + _CAUSES * site, so every cause must be less than this."""


class Cause(enum.IntEnum):
    """Why a computation failed. Among a batch's faults, the cause listed first is reported."""

    NONE = 0
    INVALID = enum.auto()
    UNORDERABLE = enum.auto()
    OVERFLOW = enum.auto()
    UNRESOLVED = enum.auto()
    TOO_DEEP = enum.auto()
    IMPRECISE_TABLE = enum.auto()
    BAD_BOUND = enum.auto()
    INACCURATE_CDF = enum.auto()
    BAD_TOLERANCE = enum.auto()
    BAD_STATE = enum.auto()
    NO_COUPLING = enum.auto()
    NO_ENGINE = enum.auto()
    INACCURATE_INTEGRAL = enum.auto()
    UNRESOLVED_TIE = enum.auto()
    POINT_ON_POLE = enum.auto()
    NO_ROOM = enum.auto()
    ATOMS_UNRESOLVED = enum.auto()
    TOO_MANY_ATOMS = enum.auto()
    UNFINISHED = enum.auto()


def flag(cause: Cause, at_fault: Bool[Array, "m ..."]) -> Fault:
    """The fault of the first site marked along the first axis, or zero."""
    m = len(at_fault)
    sites = xp.arange(m, dtype=xp.int32).reshape((m,) + (1,) * (at_fault.ndim - 1))
    site = xp.min(xp.where(at_fault, sites, m), axis=0)
    return xp.where(site < m, at_site(int(cause), site), 0)


def at_site(cause: Fault | int, site: Fault) -> Fault:
    """The fault with this cause at this site."""
    return cause + _CAUSES * site


def first(*faults: Fault) -> Fault:
    """The first of the faults that is not zero."""
    head, *rest = faults
    return xp.where(head != 0, head, first(*rest)) if rest else head


def has_cause(fault: Fault | np.ndarray, *causes: Cause) -> Bool[Array, "..."]:
    """Whether each fault has one of the causes."""
    return functools.reduce(operator.or_, (fault % _CAUSES == int(cause) for cause in causes))


def fetch(fault: Fault) -> np.ndarray:
    """Concrete faults as a NumPy array, which may be a single zero if all of them are zero.

    Across several hosts, all of them must call this together.
    """
    is_local = getattr(fault, "is_fully_addressable", True)
    # Copying a fault for every draw from an accelerator would take longer than the draws did.
    if not (is_local and on_cpu()) and not fault.any():
        return np.zeros((), np.int32)
    return np.asarray(fault) if is_local else multihost_utils.process_allgather(fault, tiled=True)


def any_with(fault: Fault, *causes: Cause) -> bool:
    """Whether any of these concrete faults has one of the causes."""
    faults = fetch(fault)
    return bool(faults.any() and np.isin(faults % _CAUSES, causes).any())


def with_cause(fault: Fault, cause: Cause) -> Fault:
    """The fault at the same site, with another cause."""
    return fault - fault % _CAUSES + int(cause)


def renumbered(fault: Fault, numbers: Int[Array, " m"]) -> Fault:
    """The faults with each site i replaced by `numbers[i]`."""
    return xp.where(fault == 0, 0, at_site(fault % _CAUSES, numbers[fault // _CAUSES]))


def index_to_report(faults: np.ndarray) -> int:
    """The index of the first fault with the earliest listed cause."""
    return int(np.where(faults == 0, _CAUSES, faults % _CAUSES).argmin())


def decode(fault: int) -> tuple[Cause, int]:
    """The fault's cause and its site."""
    return Cause(fault % _CAUSES), fault // _CAUSES


_DEEP = (
    "The order pushes {component} so far into its tail that {dtype} cannot tell its log "
    "probabilities apart."
)

# What went wrong. `raise_first` adds only the remedies that are still open to the caller.
EXPLANATIONS: dict[Cause, tuple[type[Exception], str]] = {
    Cause.INVALID: (ValueError, "{component} has NaN or invalid parameters: it needs {needs}."),
    Cause.UNORDERABLE: (
        ValueError,
        "The supports cannot be ordered: {component} lies wholly below a component that it must "
        "exceed. Check the components against `order` and `decreasing`.",
    ),
    Cause.OVERFLOW: (
        ValueError,
        "The draws cannot be represented: a value of {component} overflows {dtype}. Change the "
        "units of all components, or write down the laws of their logs (tfb.Log overflows too).",
    ),
    Cause.UNRESOLVED: (
        ValueError,
        "The draws cannot be represented in {dtype}: where the order puts {component}, its mass "
        "underflows or falls on too few numbers. Subtract one origin from all components, or write "
        "down the laws of their logs or logits.",
    ),
    Cause.TOO_DEEP: (ValueError, _DEEP),
    Cause.IMPRECISE_TABLE: (ValueError, _DEEP),
    Cause.BAD_BOUND: (
        RuntimeError,
        "The density of {component} exceeds the bound that the direct sampler took for it, so the "
        "draws would be wrong. Use method='cftp'.",
    ),
    Cause.INACCURATE_CDF: (
        ValueError,
        "The cdf of {component} is NaN or inaccurate where the order puts it. {cdf_remedy}",
    ),
    Cause.BAD_TOLERANCE: (ValueError, "eps must be positive in {dtype}."),
    Cause.BAD_STATE: (
        ValueError,
        "x is not a state of the chain: at {component} it is NaN, out of order or outside the "
        "support.",
    ),
    Cause.NO_COUPLING: (
        RuntimeError,
        "No coupling within max_sweeps: the paths of {component} stayed apart.",
    ),
    Cause.NO_ENGINE: (
        RuntimeError,
        "Neither sampler suits this problem: it is too crowded for the direct one, and coupling "
        "from the past did not finish in a trial. If there is a component for each observation of "
        "a monotone curve, put the observations in 10 to 30 bins and use oc.groups.means, which "
        "is also the better model. Otherwise oc.cftp with a large max_sweeps runs longer.",
    ),
    Cause.INACCURATE_INTEGRAL: (
        RuntimeError,
        "The quadrature missed its accuracy, most of all at {component}. Its mass may lie beyond "
        "what {dtype} resolves, or its cdf and density may disagree where the order puts it.",
    ),
    Cause.UNRESOLVED_TIE: (
        ValueError,
        "The equality has no density in {dtype}: {component} has its mass on too few numbers.",
    ),
    Cause.POINT_ON_POLE: (
        ValueError,
        "The density of {component} is infinite at the number that it must equal, so that equality "
        "has no Bayes factor. Put it in a narrow interval instead.",
    ),
    Cause.NO_ROOM: (
        ValueError,
        "No values of the components are in this order: {component} has no atom left above those "
        "that it must exceed. If they may be equal, use an order with <= or strict=False.",
    ),
    Cause.ATOMS_UNRESOLVED: (
        ValueError,
        "The counts are too large for {dtype} to tell each from the next.",
    ),
    Cause.TOO_MANY_ATOMS: (
        ValueError,
        "Where the order puts it, {component} has mass on more atoms than the table holds.",
    ),
    Cause.UNFINISHED: (RuntimeError, "The direct sampler's proposals are almost never in order."),
}

FLOAT64_HELPS = {
    *(Cause.OVERFLOW, Cause.UNRESOLVED, Cause.TOO_DEEP, Cause.IMPRECISE_TABLE, Cause.BAD_BOUND),
    *(Cause.INACCURATE_CDF, Cause.INACCURATE_INTEGRAL, Cause.UNRESOLVED_TIE),
    Cause.ATOMS_UNRESOLVED,
}


def in_row(row: list[int]) -> str:
    """Words such as " in row 3" for an index into a batch; empty if there is no batch."""
    return f" in row {row[0] if len(row) == 1 else tuple(row)}" if row else ""
