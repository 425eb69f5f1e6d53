"""A one-to-one map from R^m onto the vectors that are in order and within the supports.

It is smooth, but for kinks where a coordinate's largest neighbour below changes.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._backend import program, vmap
from .._components.ranges import ranges
from .._entry import computing, result
from .._orders.poset import Poset
from .._orders.walks import neighbours, scan_sites
from .._problem.precision import refuse_rounding
from .._problem.problem import Problem
from .._pytrees import pytree, static

Vectors = Float[Array, "... m"]


@pytree
class Region:
    """The vectors that are in order and within each site's range. Batch axes lead."""

    low: Vectors
    high: Vectors
    partial_order: Poset | None = static()

    @classmethod
    def of(cls, problem: Problem) -> "Region":
        problem = problem.given_scale(1)
        refuse_rounding(problem, problem.dtype)  # The map itself is JAX's, in JAX's dtype.
        with computing(problem, has_order=False) as own:
            ends = _ranges(own)
        low, high = result(ends, problem.dtype)
        return cls(low, high, problem.partial_order)

    def constrain(self, y: Vectors) -> Vectors:
        """The vector in the region for any real y. Sites are mapped in turn, from below."""

        def place(previous: Array, site: tuple[Array, Array, Array]) -> Array:
            y, low, high = site
            a, b, has_a, has_b = _finite(jnp.maximum(previous, low), high)
            # Each exponential sees only its own sites, or another's overflow gives NaN gradients.
            above = a + jnp.exp(jnp.where(has_a & ~has_b, y, 0))
            below = b - jnp.exp(-jnp.where(has_b & ~has_a, y, 0))
            within = a + (b - a) * jax.nn.sigmoid(y)
            return jnp.where(has_a, jnp.where(has_b, within, above), jnp.where(has_b, below, y))

        sites = tuple(jnp.moveaxis(v, -1, 0) for v in jnp.broadcast_arrays(y, self.low, self.high))
        return jnp.moveaxis(scan_sites(self.partial_order, place, sites, sites[0][0]), 0, -1)

    def unconstrain(self, x: Vectors) -> Vectors:
        """The y that `constrain` maps to x."""
        x, a, b, has_a, has_b = self._intervals(x)
        y = jnp.log(jnp.where(has_a, x - a, 1)) - jnp.log(jnp.where(has_b, b - x, 1))
        return jnp.where(has_a | has_b, y, x)

    def log_volume(self, y: Vectors, x: Vectors) -> Float[Array, "..."]:
        """The log determinant of `constrain` at y, where it gives x."""
        _, a, b, has_a, has_b = self._intervals(x)
        y = jnp.broadcast_to(y, a.shape)
        within = (
            jnp.log(jnp.where(has_a & has_b, b - a, 1)) - jax.nn.softplus(y) - jax.nn.softplus(-y)
        )
        return jnp.where(has_a, jnp.where(has_b, within, y), jnp.where(has_b, -y, 0)).sum(-1)

    def contains(self, x: Vectors) -> Array:
        x, a, b, has_a, has_b = self._intervals(x)
        return jnp.all(jnp.isfinite(x) & (~has_a | (x > a)) & (~has_b | (x < b)), axis=-1)

    def _intervals(self, x: Vectors) -> tuple[Array, ...]:
        """x, broadcast; then `_finite` of each site's interval, given the sites below it."""
        x, low, high = jnp.broadcast_arrays(x, self.low, self.high)
        previous = jnp.moveaxis(neighbours(self.partial_order, jnp.moveaxis(x, -1, 0))[0], 0, -1)
        return x, *_finite(jnp.maximum(previous, low), high)


def _finite(a: Array, b: Array) -> tuple[Array, Array, Array, Array]:
    """The ends a and b with 0 in place of an infinity, and whether each was finite."""
    has_a, has_b = a != -jnp.inf, b != jnp.inf
    return jnp.where(has_a, a, 0), jnp.where(has_b, b, 0), has_a, has_b


@program(compile_cost=0.2)
def _ranges(problem: Problem) -> tuple[Array, Array]:
    return problem.unflatten(vmap(ranges)(problem.stacked()))
