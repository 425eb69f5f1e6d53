"""Algorithm 1 of Corcoran and Miller (2021): one forward Gibbs sweep."""

from jaxtyping import Array

from ..._backend import xp
from ..._components.ordered import OrderedComponents, Sites
from ..._orders.walks import neighbours, scan_sites
from ..._special.levels import Real


def sweep(components: OrderedComponents, x: Sites, u: Sites) -> Sites:
    """x after each site in turn is redrawn between its new left and its old right neighbour."""

    def update(left: Real, inputs: tuple[Array, Real, Real]) -> Real:
        site, right, uniform = inputs
        return components.at(site, "between", left, right, uniform)

    right = neighbours(components.partial_order, x)[1]
    return scan_sites(
        components.partial_order, update, (xp.arange(components.size), right, u), x[0]
    )
