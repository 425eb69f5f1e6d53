"""A smooth one-to-one map from R^m onto the vectors that are in order and within the supports."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from .problem import Problem

Vectors = Float[Array, "... m"]


class Region(NamedTuple):
    """The range of each coordinate, in increasing order. Batch axes lead."""

    low: Vectors
    high: Vectors

    @classmethod
    def of(cls, problem: Problem) -> "Region":
        return cls(*_ranges(problem))

    def constrain(self, y: Vectors) -> Vectors:
        def place(previous: Array, site: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            y, low, high = site
            a, b, has_a, has_b = _finite(jnp.maximum(previous, low), high)
            # Each exponential sees only its own sites, or another's overflow would spoil gradients.
            above = a + jnp.exp(jnp.where(has_a & ~has_b, y, 0))
            below = b - jnp.exp(-jnp.where(has_b & ~has_a, y, 0))
            within = a + (b - a) * jax.nn.sigmoid(y)
            x = jnp.where(has_a, jnp.where(has_b, within, above), jnp.where(has_b, below, y))
            return x, x

        sites = tuple(jnp.moveaxis(v, -1, 0) for v in jnp.broadcast_arrays(y, *self))
        return jnp.moveaxis(lax.scan(place, jnp.full_like(sites[0][0], -jnp.inf), sites)[1], 0, -1)  # type: ignore[arg-type]

    def unconstrain(self, x: Vectors) -> Vectors:
        x, a, b, has_a, has_b = self._room(x)
        y = jnp.log(jnp.where(has_a, x - a, 1)) - jnp.log(jnp.where(has_b, b - x, 1))
        return jnp.where(has_a | has_b, y, x)

    def log_volume(self, y: Vectors, x: Vectors) -> Float[Array, "..."]:
        """The log determinant of `constrain` at y, where it gives x."""
        _, a, b, has_a, has_b = self._room(x)
        y = jnp.broadcast_to(y, a.shape)
        within = (
            jnp.log(jnp.where(has_a & has_b, b - a, 1)) - jax.nn.softplus(y) - jax.nn.softplus(-y)
        )
        return jnp.where(has_a, jnp.where(has_b, within, y), jnp.where(has_b, -y, 0)).sum(-1)

    def contains(self, x: Vectors) -> Array:
        x, a, b, has_a, has_b = self._room(x)
        return jnp.all(jnp.isfinite(x) & (~has_a | (x > a)) & (~has_b | (x < b)), axis=-1)

    def _room(self, x: Vectors) -> tuple[Array, ...]:
        x, low, high = jnp.broadcast_arrays(x, *self)
        previous = jnp.concatenate([jnp.full_like(x[..., :1], -jnp.inf), x[..., :-1]], axis=-1)
        return x, *_finite(jnp.maximum(previous, low), high)


def _finite(a: Array, b: Array) -> tuple[Array, Array, Array, Array]:
    has_a, has_b = a != -jnp.inf, b != jnp.inf
    return jnp.where(has_a, a, 0), jnp.where(has_b, b, 0), has_a, has_b


@jax.jit
def _ranges(problem: Problem) -> tuple[Array, Array]:
    return problem.solve(lambda chain: tuple(end[None] for end in chain.reach()))
