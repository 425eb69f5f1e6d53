"""Two straightforward CFTP samplers for exponential components, with no care for the tails."""

import jax
import jax.numpy as jnp
import numba
import numpy as np
from jax import lax
from jaxtyping import Array


def _plain_draw(key: Array, rates: Array, eps: float) -> Array:
    m = len(rates)

    def row(t: Array) -> Array:
        return jax.random.uniform(jax.random.fold_in(key, t), (m,))

    def update(rate: Array, a: Array, b: Array, u: Array) -> Array:
        return -jnp.log((1 - u) * jnp.exp(-rate * a) + u * jnp.exp(-rate * b)) / rate

    def sweep(x: Array, u: Array) -> Array:
        def site(left: Array, inputs: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            value = update(inputs[0], left, inputs[1], inputs[2])
            return value, value

        right = jnp.concatenate([x[1:], jnp.full_like(x[:1], jnp.inf)])
        return lax.scan(site, jnp.zeros_like(x[0]), (rates, right, u))[1]

    def double(state: tuple[Array, Array]) -> tuple[Array, Array]:
        n, _ = state
        start = jnp.stack([jnp.zeros(m), jnp.full(m, jnp.inf)], axis=1)
        return 2 * n, lax.fori_loop(0, n, lambda k, x: sweep(x, row(n - 1 - k)), start)

    def apart(state: tuple[Array, Array]) -> Array:
        return (jnp.sum(jnp.diff(state[1]) ** 2) >= eps) & (state[0] < 2**20)

    far_apart = jnp.stack([jnp.zeros(m), jnp.ones(m)], axis=1)
    return lax.while_loop(apart, double, (1, far_apart))[1].mean(1)


plain_vmap = jax.jit(jax.vmap(_plain_draw, in_axes=(0, None, None)))
"""One while loop a draw, doubling its start from 1, vmapped over keys."""


@numba.njit
def _update(rate: float, a: float, b: float, u: float) -> float:
    return -np.log((1 - u) * np.exp(-rate * a) + u * np.exp(-rate * b)) / rate


@numba.njit
def _sweep(rates: np.ndarray, x: np.ndarray, u: np.ndarray) -> None:
    m = len(rates)
    for i in range(m):
        x[i] = _update(rates[i], x[i - 1] if i else 0.0, x[i + 1] if i < m - 1 else np.inf, u[i])


@numba.njit
def as_printed(rates: np.ndarray, draws: int, eps: float) -> np.ndarray:
    """Algorithm 3 in scalar code, on one core."""
    np.random.seed(0)
    m, limit = len(rates), 2048
    past, values = np.empty((limit + m, m)), np.full((draws, m), np.nan)
    for draw in range(draws):
        past[:m] = np.random.random((m, m))
        for n in range(1, limit):
            past[n + m - 1] = np.random.random(m)
            upper, bound = np.full(m, np.inf), np.inf
            _sweep(rates, upper, past[n])
            for i in range(m - 1, -1, -1):
                bound = _update(rates[i], 0.0, bound, past[n + i, i])
            lower = np.full(m, bound)
            for k in range(n - 1, -1, -1):
                _sweep(rates, lower, past[k])
                _sweep(rates, upper, past[k])
            if np.sum((upper - lower) ** 2) < eps:
                values[draw] = (lower + upper) / 2
                break
    return values
