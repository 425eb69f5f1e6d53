"""Each component's chance of each place among independent draws, with no order imposed.

Given X_i = x, the number of others below it has the generating function ∏ (1 - F_j + F_j z). Its
integral at the roots of unity gives all the coefficients at once.
"""

import numpy as np
from jaxtyping import Array, Float

from ..._backend import checkpoint, lax, xp
from ..._components.chain import Chain, Sites
from ..._special import legendre
from ..._special.levels import Real
from ..._special.mesh import Mesh
from ..panels import refine
from .integrals import sample_densities, shape_error
from .survey import tolerance


def _errors(chain: Chain, mesh: Mesh) -> tuple[Real, Sites]:
    """The rule errs only on the order of components that share a panel."""
    densities, _ = sample_densities(chain, mesh)
    mass = xp.exp(densities.log_mass)
    crowd = mass.sum(0)
    wrong = mass * shape_error(densities, densities.shape)
    error = wrong * xp.minimum(crowd[None] - mass, 1) + mass * (wrong.sum(0)[None] - wrong)
    # The nodes can follow only so many changes of place.
    error = xp.maximum(error, 0) + mass * xp.minimum(crowd / 24, 1)[None] ** legendre.ORDER
    return xp.log(error.sum(0) / chain.size), error.sum(1)


def rank_probabilities(chain: Chain, panels: int) -> tuple[Float[Array, "m m"], Float[Array, " m"]]:
    """The probabilities, and the estimated error in each component's."""
    fixed, m = lax.stop_gradient(chain), chain.size
    goal = tolerance(chain.dtype) / 4 / m**0.5
    mesh, _, error = refine(fixed, panels, lambda mesh: _errors(fixed, mesh), goal, panels // 16)
    densities, _ = sample_densities(chain, mesh)
    mass = xp.exp(densities.log_mass)
    progress = xp.clip(legendre.partial_integrals(densities.shape), 0, 1)
    cdf = (xp.cumsum(mass, 1) - mass)[..., None] + mass[..., None] * progress
    weights = (
        mass[..., None] * densities.shape * xp.asarray(legendre.WEIGHTS, chain.dtype)[None, None]
    )

    @checkpoint
    def at_root(z: Array) -> Array:
        factors = 1 + cdf.astype(z.dtype) * (z - 1)
        return (weights.astype(z.dtype) * factors.prod(0)[None] / factors).sum((1, 2))

    # With an odd number of roots -1 is not one, so no factor is zero.
    count = m | 1
    roots = np.exp(-2j * np.pi * np.arange(count // 2 + 1) / count)
    spectrum = lax.map(at_root, xp.asarray(roots, np.result_type(chain.dtype, np.complex64)))
    return xp.clip(xp.fft.irfft(spectrum.T, count)[:, :m], 0, 1), error
