"""Algorithm 1: one forward Gibbs sweep."""

from jaxtyping import Array

from ..._backend import xp
from ..._components.ordered import Chain, Sites
from ..._orders.walks import climb, neighbours
from ..._special.levels import Real


def sweep(chain: Chain, x: Sites, u: Sites) -> Sites:
    """Update sites 1 to m in turn, each between its new left and its old right neighbour."""

    def update(left: Real, inputs: tuple[Array, Real, Real]) -> Real:
        site, right, uniform = inputs
        return chain.at(site, "between", left, right, uniform)

    right = neighbours(chain.graph, x)[1]
    return climb(chain.graph, update, (xp.arange(chain.size), right, u), x[0])
