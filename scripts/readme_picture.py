"""Draw docs/marginals.png, the picture of the README's example."""

from pathlib import Path

import jax
import jax.numpy as jnp
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

components = tfd.Exponential(jnp.array([8.0, 6, 4, 2]))
axes = oc.plot.marginals(oc.sample(jax.random.key(0), components, 100_000), components)
axes[0].figure.savefig(Path(__file__).parents[1] / "docs" / "marginals.png", dpi=110)
