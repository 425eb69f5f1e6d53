"""The Gibbs update of a discrete site, at the ends of its uniform's range."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ocnid_jax._discrete.coupling import sweep, trees_of
from ocnid_jax._discrete.table import MassTable
from ocnid_jax._orders.poset import chain_of


@pytest.mark.usefixtures("each_platform")
def test_rounding_never_carries_an_update_onto_an_atom_of_negligible_mass():
    rng = np.random.default_rng(0)
    is_light = rng.random((200, 64)) < 0.5
    logs = np.where(is_light, -60, rng.normal(size=is_light.shape)).astype(np.float32)
    masses = np.exp(logs.astype(float))
    cdf = masses.cumsum(1) / masses.sum(1, keepdims=True)
    # Uniforms within a few floats of each step of the cdf.
    u = (cdf[..., None] + 2.0**-24 * np.arange(-3, 4)).reshape(200, -1).clip(2**-24, 1 - 2**-24)

    def update(logs, u):
        trees = trees_of(MassTable(jnp.arange(64.0), logs[None], 0))
        start = jnp.zeros((1, len(u)), jnp.int32)
        return sweep(chain_of(1, False), trees, start, u[None])[0]

    found = np.asarray(jax.jit(jax.vmap(update))(logs, u.astype(np.float32)))
    assert not np.take_along_axis(is_light, found, 1).any()
    above, below = (
        np.take_along_axis(x, found, 1) for x in (cdf, cdf - masses / masses.sum(1)[:, None])
    )
    assert np.all((below - 1e-5 < u) & (u < above + 1e-5))
