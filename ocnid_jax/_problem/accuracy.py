"""The adaptive quadrature for any call: how many panels, and what counts as a fault."""

from collections.abc import Callable
from typing import Any

from jaxtyping import Array, Float

from .. import _faults
from .._backend import xp
from .._components.ordered import OrderedComponents
from .._faults import Cause, Fault
from .._quadrature.adaptive import AdaptedMesh, most_panels, panel_count, tolerance
from .arguments import whole_number
from .errors import raise_first
from .problem import Problem
from .retry import first_that_suffices, growing

GROWTH = 8


def nan_where_failed(value: Array, fault: Fault) -> Array:
    """The value, with NaN wherever there is a fault, in its derivatives too."""
    return value * xp.where(fault == 0, xp.ones((), value.dtype), xp.nan)


def accuracy_fault(error: Float[Array, " m"], allowed: Array | float) -> Fault:
    """A fault at the site with the largest error, if the errors sum to more than `allowed`."""
    at_fault = ~(error.sum() <= allowed) & ~(error < error.max())
    return _faults.flag(Cause.INACCURATE_INTEGRAL, at_fault)


def mesh_fault(
    components: OrderedComponents, found: AdaptedMesh, allowance: Array | float = 1
) -> Fault:
    """A fault if the mesh's estimated error and rounding exceed `allowance` tolerances."""
    rounding = xp.finfo(components.dtype).eps * xp.abs(found.log_normalizer)
    return accuracy_fault(found.error, tolerance(components.dtype) * allowance - rounding)


def z_fault(components: OrderedComponents, found: AdaptedMesh) -> Fault:
    """The `mesh_fault` for log Z, whose allowed error grows with |log Z|."""
    # An error e in Z moves log Z by at most -log(1 - e), so e must also stay well below 1.
    allowance = xp.clip(xp.abs(found.log_normalizer), 1, 0.1 / tolerance(components.dtype))
    return mesh_fault(components, found, allowance)


def final_log_z(log_z: Array, invalid: Fault, fault: Fault) -> tuple[Array, Fault]:
    """The final log Z and fault. An impossible order gives -inf, and is no fault.

    Any other fault gives NaN. That of the parameters, `invalid`, comes before the quadrature's.
    """
    impossible = _faults.has_cause(invalid, Cause.UNORDERABLE)
    fault = xp.where(impossible, 0, _faults.first(invalid, fault))
    return nan_where_failed(xp.where(impossible, -xp.inf, log_z), fault), fault


def first_panels(problem: Problem, asked: int | None) -> int:
    """The number of panels to try first."""
    return panel_count(problem.site_count, problem.function_count, asked, problem.knot_count)


def fallback_sizes(problem: Problem, first: int) -> tuple[int, ...]:
    """`first` and any next number of panels, for a traced call, which cannot try again later."""
    more = min(GROWTH * first, most_panels(problem.function_count))
    return (first, more) if more > first else (first,)


def with_enough_panels(
    compute: Callable[[int], tuple[Any, Fault]], problem: Problem, asked: int | None
) -> tuple[Any, Fault]:
    """`compute(panels)`, tried with more panels while a concrete result misses its accuracy."""
    if asked is not None:
        asked = whole_number("panels", asked, 1, 2**31)
    sizes = growing(
        first_panels(problem, asked), GROWTH, asked or most_panels(problem.function_count)
    )
    return first_that_suffices(
        compute, sizes, lambda fault: _faults.any_with(fault, Cause.INACCURATE_INTEGRAL)
    )


def compute_or_raise(
    compute: Callable[[int], tuple[Any, Fault]], problem: Problem, throw: bool, panels: int | None
) -> Any:
    """The value from `with_enough_panels`. With `throw`, a concrete fault is raised."""
    value, fault = with_enough_panels(compute, problem, panels)
    if throw:
        can_grow = panels is not None and panels < most_panels(problem.function_count)
        remedy = "Raise `panels`, or leave it out." if can_grow else ""
        raise_first(problem, fault, lambda: {Cause.INACCURATE_INTEGRAL: remedy})
    return value
