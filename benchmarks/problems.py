"""The problems that the benchmarks draw from."""

import jax.numpy as jnp
from jaxtyping import Array, Float

_PAPER_RATES = {4: [8, 6, 4, 2], 12: [20, 18, 14, 12, 10, 8, 7, 6, 5, 4, 2, 1]}


def paper_rates(m: int) -> Float[Array, " m"]:
    """The paper's rates at m = 4 and 12; otherwise m, m - 1, ..., 1."""
    return jnp.array(_PAPER_RATES.get(m, range(m, 0, -1)), float)
