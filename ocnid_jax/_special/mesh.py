"""A partition of the line into panels, in which points may crowd towards one end."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from . import levels
from .levels import Real


class Panels(NamedTuple):
    """Intervals, each with a coordinate t in [0, 1] in which dx/dt grows as exp(stretch t)."""

    left: Real
    right: Real
    stretch: Real

    def _from_dense_end(self) -> tuple[Real, Real, Real]:
        """Where points crowd, the signed width from there, and the stretch seen from there."""
        limit = levels.huge(self.left)
        left, right = jnp.clip(self.left, -limit, limit), jnp.clip(self.right, -limit, limit)
        rising = self.stretch >= 0
        stretch = jnp.maximum(jnp.abs(self.stretch), levels.epsilon(left))
        return jnp.where(rising, left, right), jnp.where(rising, 1, -1) * (right - left), stretch

    def point(self, t: Real) -> Real:
        origin, width, k = self._from_dense_end()
        s = jnp.where(self.stretch >= 0, t, 1 - t)
        x = origin + width * jnp.exp(k * (s - 1)) * (jnp.expm1(-k * s) / jnp.expm1(-k))
        return jnp.clip(x, self.left, self.right)

    def log_speed(self, t: Real) -> Real:
        """log dx/dt."""
        _, width, k = self._from_dense_end()
        s = jnp.where(self.stretch >= 0, t, 1 - t)
        return jnp.log(jnp.abs(width)) + jnp.log(-k / jnp.expm1(-k)) + k * (s - 1)

    def coordinate(self, x: Real) -> Real:
        origin, width, k = self._from_dense_end()
        share = jnp.clip(jnp.nan_to_num((x - origin) / width), 0, 1)
        far = 1 + jnp.log(share + (1 - share) * jnp.exp(-k)) / k
        s = jnp.clip(jnp.where(k < 1, jnp.log1p(share * jnp.expm1(k)) / k, far), 0, 1)
        return jnp.where(self.stretch >= 0, s, 1 - s)

    def take(self, index: Any) -> "Panels":
        return Panels(*(field[index] for field in self))


class Mesh(NamedTuple):
    edges: Float[Array, " panels+1"]
    """Sorted, from -inf; unused panels are empty ones at inf."""
    stretch: Float[Array, " panels"]

    @property
    def panels(self) -> Panels:
        return Panels(self.edges[:-1], self.edges[1:], self.stretch)
