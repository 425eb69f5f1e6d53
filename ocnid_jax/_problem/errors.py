"""Find the faults in a problem's parameters, and turn any fault into an error."""

from collections.abc import Callable

import numpy as np

from .. import _faults
from .._backend import lax
from .._components.ordered import OrderedComponents
from .._components.ranges import lowest_values
from .._components.rounding import float64_advice
from .._faults import Cause, Fault
from .._pytrees import is_concrete
from .coordinates import to_coordinates
from .problem import Problem
from .solving import for_each_problem
from .tie_ends import empty_and_infinite


def parameter_fault(components: OrderedComponents) -> Fault:
    """A fault for an invalid parameter, or else for supports that do not allow the order."""
    components = lax.stop_gradient(components)
    return _faults.first(
        _faults.flag(Cause.INVALID, ~components.is_valid()),
        _faults.flag(Cause.UNORDERABLE, (lowest_values(components) >= components.support()[1])),
    )


parameter_faults = for_each_problem(compile_cost=0.2)(parameter_fault)
"""The `parameter_fault` of each problem of the flat batch."""


def refuse_invalid(problem: Problem) -> None:
    """Raise for an invalid parameter, but not for supports that do not allow the order."""
    fault = parameter_faults(problem)
    raise_first(problem, fault * _faults.has_cause(fault, Cause.INVALID))


def validate(problem: Problem, throw: bool = True) -> bool:
    """Whether the call can raise. If it can, bad parameters raise now, before anything compiles."""
    if not (throw and is_concrete(problem)):
        return False
    if problem.is_discrete:  # The discrete programs check the parameters themselves.
        return True
    fault = parameter_faults(problem)
    raise_first(problem, fault)
    return is_concrete(fault)


def raise_first(
    problem: Problem, fault: Fault, remedies: Callable[[], dict[Cause, str]] = dict
) -> None:
    """Raise the most telling fault, if it is concrete. Its last axes are the batch, flat or not.

    `remedies` gives advice by cause. It is called only on a fault, since finding the advice may
    mean exploring an order.
    """
    if not is_concrete(fault) or not (faults := _faults.fetch(fault).ravel()).any():
        return
    where = _faults.index_to_report(faults)
    cause, site = _faults.decode(int(faults[where]))
    members = (
        problem.poset.members[site]
        if problem.poset
        else to_coordinates(problem, np.arange(problem.size))[[site]]
    )
    block = problem.block_of(members[0])
    component = f"component {members[0]}"
    if len(members) > 1:
        component = f"the product of the equal components {list(members)}"
    component += f" ({problem.block_names[block]})"
    if problem.batch_shape:
        place = np.unravel_index(where % problem.count, problem.batch_shape)
        component += f" of batch entry {list(map(int, place))}"
    error, message = _faults.EXPLANATIONS[cause]
    family = problem.blocks[block]
    words = {"needs": family.requirement, "cdf_remedy": family.cdf_remedy, "dtype": problem.dtype}
    if len(members) > 1:
        words["cdf_remedy"] = "That is too far into its tail."
    sentences = [message.format(component=component, **words), remedies().get(cause)]
    if cause == Cause.INVALID and len(members) > 1 and not problem.is_discrete:
        flags = empty_and_infinite(problem, [list(members)])
        is_empty, is_infinite = (np.asarray(own)[where % problem.count] for own in flags)
        if is_empty:
            sentences = [f"{component} has no mass: their supports are apart."]
        elif is_infinite:
            sentences = [
                f"The density at the equality is infinite: {component} has a pole of infinite "
                "mass. Use laws whose densities are bounded, such as Beta(1, 1) for Jeffreys' "
                "Beta(0.5, 0.5)."
            ]
        else:
            sentences.append(
                "If each is valid, their product cannot be normalised, or cannot be resolved in "
                f"{problem.dtype}."
            )
    if cause == Cause.UNORDERABLE and problem.has_numbers:
        sentences.append("The order's numbers count too: they must leave each some of its support.")
    if cause in _faults.FLOAT64_HELPS and problem.dtype == np.float32:
        sentences.append(f"Use {float64_advice()}.")
    raise error(" ".join(filter(None, sentences)))
