"""The problems that the benchmarks draw from."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float
from tensorflow_probability.substrates.jax import distributions as tfd

_PAPER_RATES = {4: [8, 6, 4, 2], 12: [20, 18, 14, 12, 10, 8, 7, 6, 5, 4, 2, 1]}


def paper_rates(m: int) -> Float[Array, " m"]:
    """The paper's rates at m = 4 and 12; otherwise m, m - 1, ..., 1."""
    return jnp.array(_PAPER_RATES.get(m, range(m, 0, -1)), float)


_LIFE_STRESSES = [15, 11, 14, 17, 5, 11, 10, 4, 8, 10, 7, 9, 11, 3, 6, 1, 1, 4]
_PCA_SCALES = [2.4632, 2.0067, 3.8566, 5.8364, 7.8954, 9.5682]


class Problem(NamedTuple):
    """Increasing components of a family that TFP and NumPyro name and parameterise alike."""

    family: str
    parameters: tuple[Array, ...]

    @property
    def m(self) -> int:
        return len(self.parameters[0])

    def components(self) -> Any:
        return getattr(tfd, self.family)(*self.parameters)


def exponentials(m: int) -> Problem:
    return Problem("Exponential", (paper_rates(m),))


def normals(m: int, spacing: float = 0.5) -> Problem:
    return Problem("Normal", (spacing * jnp.arange(m, dtype=float), jnp.ones(m)))


def life_stresses() -> Problem:
    return Problem("Gamma", (1 + jnp.array(_LIFE_STRESSES[::-1], float), jnp.ones(18)))


def pca() -> Problem:
    return Problem("InverseGamma", (jnp.array([252.0] + [52] * 5), 3 + 50 * jnp.array(_PCA_SCALES)))


def shaped(family: str, m: int = 12) -> Problem:
    """Shapes as a few dozen observations give, with neighbours about half a deviation apart."""
    rising = jnp.linspace(5.0, 30, m)
    second = {"Gamma": jnp.ones(m), "InverseGamma": rising**2, "Beta": 45 - rising}[family]
    return Problem(family, (rising, second))
