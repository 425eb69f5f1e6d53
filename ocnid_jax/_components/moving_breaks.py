"""Terms that turn a derivative into NaN where a fixed mesh would get it wrong.

That happens when a parameter moves a *break*: a pole, a jump or a kink of a density.
"""

from jaxtyping import Array, Float

from .._backend import lax, on_numpy, xp
from .._special.levels import Real
from .derivatives import call, nan_derivative, nan_unless_zero
from .families.family import Family
from .ordered import OrderedComponents


def nan_if_a_pole_moves(components: OrderedComponents) -> Float[Array, " m"]:
    """Zero, whose derivative is NaN in any parameter that moves an end of infinite density.

    On a fixed mesh that derivative is a difference of unbounded terms, and has no right digit.
    """
    if on_numpy() or not any(group.poles_may_move for group in components.groups):
        return xp.zeros(components.size, components.dtype)

    def poles_of(component: Family) -> Real:
        if component.poles_may_move:
            return call("poles", component, treat=nan_unless_zero)
        return xp.zeros(2, components.dtype)

    poles = components.map(poles_of)
    return (poles - lax.stop_gradient(poles)).sum(1)


def nan_curvature_if_a_break_moves(components: OrderedComponents) -> Real | float:
    """Zero, whose second derivatives are NaN in any parameter that may move a jump or a kink.

    On a fixed mesh they would lack the terms that come from that point.
    """
    return nan_derivative(
        2, [] if on_numpy() else [g.leaves_that_move_breaks() for g in components.groups]
    )
