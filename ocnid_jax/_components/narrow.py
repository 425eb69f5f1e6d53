"""Rounding in the derivatives for a component that is far narrower than its neighbours.

The terms of such a derivative grow as the width shrinks, while their sum need not.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from .._backend import lax, on_numpy, xp
from .._special.levels import Mask, Real
from .derivatives import nan_derivative
from .families.family import Family
from .ordered import OrderedComponents

SECOND_ORDER_FACTOR = 4
"""How many times worse a second derivative may round than a first one."""


def gradient_tolerance(dtype: Any) -> float:
    """The error allowed in a derivative, as a share of its size plus its natural unit."""
    return 1e-3 if dtype == np.float64 else 3e-2


class Spread(NamedTuple):
    """Where each component's mass lies, and how that bears on rounding."""

    points: Float[Array, "m 2"]
    """The quantiles at about 11% and 89%."""
    width: Float[Array, " m"]
    """Their distance, as a share of that over which the other components vary; at most 1."""
    rounding: Float[Array, " m"]
    """A bound on a gradient's rounding error, as a share of its terms."""


def spread_of(components: OrderedComponents) -> Spread:
    x = components.rough_quantile(components.repeat(xp.array([-1.5, 1.5], components.dtype)))
    width, centre = x[:, 1] - x[:, 0], x.mean(1)
    apart = xp.where(np.eye(len(x), dtype=bool), xp.inf, xp.abs(centre[:, None] - centre))
    reach = xp.minimum((apart + width).min(1), width.max())
    # Fitted to the worst differences from float64 of narrow normals, uniforms and Cauchy laws.
    rounding = 16 * xp.finfo(x.dtype).eps * (4 + xp.sqrt(xp.abs(centre) / width))
    return Spread(x, xp.minimum(width / reach, 1), rounding)


def nan_if_too_narrow(components: OrderedComponents) -> Real | float:
    """Zero, whose first or second derivatives are NaN in a component where rounding may swamp them.

    log Z knows the size of its own derivatives, and has a finer test.
    """
    if on_numpy():
        return 0.0

    def of(component: Family, first: Mask, second: Mask) -> Real | float:
        return nan_derivative(1, component, first) + nan_derivative(2, component, second)

    _, width, rounding = spread_of(lax.stop_gradient(components))
    share = rounding / gradient_tolerance(components.dtype)
    return components.map(of, share > width, SECOND_ORDER_FACTOR * share > width**2).sum()
