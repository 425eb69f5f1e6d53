"""A NumPyro chain that can be timed without its warm-up."""

import functools
from collections.abc import Callable
from typing import Any

import jax
from numpyro.infer import MCMC, NUTS


def warmed_up(
    key: jax.Array, kernel: NUTS, site: str, warmup: int, draws: int
) -> Callable[[], jax.Array]:
    """A compiled run from the end of the warm-up, which gives one site's unconstrained draws."""
    mcmc = MCMC(kernel, num_warmup=warmup, num_samples=draws, progress_bar=False)
    mcmc.warmup(key)

    def advance(state: Any, _: None) -> tuple[Any, jax.Array]:
        state = kernel.sample(state, (), {})
        return state, state.z[site]

    run = jax.jit(lambda state: jax.lax.scan(advance, state, length=draws)[1])
    return functools.partial(run.lower(mcmc.post_warmup_state).compile(), mcmc.post_warmup_state)
