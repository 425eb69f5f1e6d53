"""Algorithm 1: one forward Gibbs sweep."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from ..._components.chain import Chain, Sites
from ..._special.levels import Real
from ..audit import neighbours


def sweep(chain: Chain, x: Sites, u: Sites) -> Sites:
    """Update sites 1 to m in turn, each between its new left and its old right neighbour."""

    def update(left: Real, inputs: tuple[Array, Real, Real]) -> tuple[Real, Real]:
        site, right, uniform = inputs
        value = chain.at(site, "between", left, right, uniform)
        return value, value

    left, right = neighbours(x)
    return lax.scan(update, left[0], (jnp.arange(chain.size), right, u))[1]
