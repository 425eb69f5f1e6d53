"""The values that each site can take once the order is imposed."""

from typing import Any

from jaxtyping import Array, Float

from .._backend import lax, updating, xp
from .._orders.steps import Observed
from .._orders.walks import scan_sites
from .._special.levels import Real
from .ordered import OrderedComponents


def ranges(components: OrderedComponents) -> tuple[Float[Array, " m"], Float[Array, " m"]]:
    """The lower and upper ends of each site's range once the order is imposed."""
    low, high = components.support()
    if components.partial_order is None:
        return lax.cummax(low), lax.cummin(high, reverse=True)
    least = scan_sites(components.partial_order, xp.maximum, low, low[0])
    return least, scan_sites(components.partial_order, xp.minimum, high, high[0], down=True)


def lowest_values(components: OrderedComponents) -> Float[Array, " m"]:
    """The lower ends of `ranges`, moved past any stretches where a density is zero."""
    if isinstance(components.partial_order, Observed):
        return _lowest_by_pairs(components, components.steps.pairs)
    if not components.has_gaps:
        return ranges(components)[0]
    sites, zero = xp.arange(components.size, dtype=xp.int32), xp.zeros((), components.dtype)
    return scan_sites(
        components.partial_order, lambda x, site: components.at(site, "next_inside", x), sites, zero
    )


def _lowest_by_pairs(components: OrderedComponents, pairs: Any) -> Float[Array, " m"]:
    """`lowest_values` for an order that is data, by one pass over its pairs."""

    def lift(x: Real, pair: Array) -> tuple[Real, None]:
        least = components.at(pair[1], "next_inside", xp.where(pair[0] < 0, -xp.inf, x[pair[0]]))
        return updating(x, in_place=True)[pair[1]].max(least), None

    low = components.support()[0]
    return low if all(g.is_smooth for g in components.groups) else lax.scan(lift, low, pairs)[0]
