"""Meshes: partitions of the line into intervals, which are called *panels*.

Within a panel, quadrature nodes may crowd towards one end.
"""

from typing import Any, NamedTuple

from jaxtyping import Array, Float

from .._backend import on_numpy, xp
from . import levels
from .levels import Real


class Panels(NamedTuple):
    """Intervals, each with a coordinate t in [0, 1] in which dx/dt grows as exp(stretch t)."""

    left: Real
    right: Real
    stretch: Real

    def _from_dense_end(self) -> tuple[Real, Real, Real]:
        """The end where points crowd, the signed width from there, and the stretch from there."""
        limit = levels.huge(self.left)
        left, right = xp.clip(self.left, -limit, limit), xp.clip(self.right, -limit, limit)
        rising = self.stretch >= 0
        stretch = xp.maximum(xp.abs(self.stretch), levels.epsilon(left))
        return xp.where(rising, left, right), xp.where(rising, right - left, left - right), stretch

    def point(self, t: Real) -> Real:
        """The x at the coordinate t."""
        origin, width, k = self._from_dense_end()
        s = xp.where(self.stretch >= 0, t, 1 - t)
        x = origin + width * xp.exp(k * (s - 1)) * (xp.expm1(-k * s) / xp.expm1(-k))
        return xp.clip(x, self.left, self.right)

    def log_speed(self, t: Real) -> Real:
        """log dx/dt."""
        _, width, k = self._from_dense_end()
        s = xp.where(self.stretch >= 0, t, 1 - t)
        return xp.log(xp.abs(width)) + xp.log(-k / xp.expm1(-k)) + k * (s - 1)

    def coordinate(self, x: Real) -> Real:
        """The coordinate t of the point x, clipped to [0, 1]."""
        origin, width, k = self._from_dense_end()
        share = xp.clip(xp.nan_to_num((x - origin) / width), 0, 1)
        far = 1 + xp.log(share + (1 - share) * xp.exp(-k)) / k
        s = xp.clip(xp.where(k < 1, xp.log1p(share * xp.expm1(k)) / k, far), 0, 1)
        return xp.where(self.stretch >= 0, s, 1 - s)

    def take(self, index: Any) -> "Panels":
        return Panels(*(field[index] for field in self))


class Mesh(NamedTuple):
    """Adjacent panels that cover the line."""

    edges: Float[Array, " panels+1"]
    """Sorted, from -inf; unused panels are empty ones at inf."""
    stretch: Float[Array, " panels"]

    @property
    def panels(self) -> Panels:
        return Panels(self.edges[:-1], self.edges[1:], self.stretch)

    def in_use(self) -> "Mesh":
        """The mesh without its unused panels on NumPy. JAX needs fixed shapes, and keeps them."""
        used = int((self.edges < xp.inf).sum()) if on_numpy() else len(self.stretch)
        return Mesh(self.edges[: used + 1], self.stretch[:used])

    def halved(self) -> "Mesh":
        """The mesh with each panel split at the middle of its coordinate."""
        middles = self.panels.point(xp.asarray(0.5, self.edges.dtype))
        edges = xp.append(xp.stack([self.edges[:-1], middles], 1), self.edges[-1])
        return Mesh(edges, xp.repeat(self.stretch / 2, 2))
