"""The product of several densities, where that has no closed form.

Its density is exact. Its cdf is a sum of whole panels from the nearer end, and a Gauss rule on the
last piece, so each tail keeps its digits as far out as the mesh is fine. Past that it overstates
the mass. So if an order pushes a site there, its draws do land there, and their check refuses them.
"""

import math
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from .._backend import lax, vmap, xp
from .._pytrees import library_of
from .._special import legendre, levels
from .._special.cumulative import cumlogsumexp
from .._special.inverse import invert_level
from .._special.levels import Mask, Real
from .._special.mesh import Mesh, Panels
from .._special.scans import LOG_ZERO, searchsorted
from .families.family import Family
from .moving_breaks import nan_curvature_if_a_break_moves, nan_if_a_pole_moves
from .narrow import nan_if_too_narrow
from .ordered import OrderedComponents


def log_integral(log_heights: Real) -> Real:
    """The log of the integral over a panel, from the log heights at its nodes."""
    peak = lax.stop_gradient(log_heights).max(-1)
    return peak + xp.log(legendre.integral(xp.exp(log_heights - peak[..., None])))


def log_mass(log_heights: Real) -> Real:
    """The log of a panel's mass, from the log heights at its edges and nodes.

    Where the density falls from an edge too fast for the nodes to see, a rectangle is added.
    """
    edges, beside = log_heights[..., np.array([0, -1])], log_heights[..., np.array([1, -2])]
    missed = xp.where(edges > beside + 1, edges + math.log(legendre.NODES[0]), LOG_ZERO)
    return xp.logaddexp(log_integral(log_heights[..., 1:-1]), missed.max(-1))


class Factors(Family):
    """The product before it is normalised. It has no cdf."""

    components: OrderedComponents
    is_factor: Float[Array, " n"]
    """Zero for the components that are only padding."""

    def only(self, terms: Float[Array, "n ..."], others: float = 0) -> Real:
        """The terms, with `others` in the rows of the components that are padding."""
        real = self.is_factor.reshape((-1,) + (1,) * (terms.ndim - 1)) > 0
        return xp.where(real, terms, others)

    def _support(self) -> tuple[Real, Real]:
        low, high = self.components.support()
        return self.only(low, -xp.inf).max(), self.only(high, xp.inf).min()

    def _log_pdf(self, x: Real) -> Real:
        terms = self.only(self.components.log_pdf(self.components.repeat(x)))
        return xp.where((terms == -xp.inf).any(0), -xp.inf, terms.sum(0))

    def log_heights(self, panels: Panels) -> Float[Array, "... nodes+2"]:
        """The log of the product times dx/dt, at each panel's left edge, nodes and right edge.

        Panels are clipped to the support, so they move with its ends under differentiation.
        """
        (low, high), limit = self.support(), levels.huge(panels.left)
        left, right = (
            xp.clip(xp.where(x <= low, low, xp.where(x >= high, high, x)), -limit, limit)
            for x in panels[:2]
        )
        is_wide = left < right
        safe = Panels(xp.where(is_wide, left, 0), xp.where(is_wide, right, 1), panels.stretch)
        safe = safe.take((..., None))
        t = xp.asarray([0, *legendre.NODES, 1], self.dtype).reshape((1,) * left.ndim + (-1,))
        height = self._log_pdf(safe.point(t)) + safe.log_speed(t)
        # A node may round onto a pole.
        return xp.where(is_wide[..., None] & (xp.abs(height) < -LOG_ZERO), height, LOG_ZERO)

    @property
    def dtype(self) -> Any:
        return self.is_factor.dtype


class Product(Family):
    """The normalised product of densities, with its cdf tabulated at the edges of a mesh."""

    factors: Factors
    mesh: Mesh
    log_tails: Float[Array, "2 panels+1"]
    """The log probability below each edge, and above it."""
    log_total: Real
    """The log of the product's integral; NaN unless the factors are valid and the mesh is fine."""
    tails_are_accurate = False
    differentiates_itself = True
    broadcasts = False

    @classmethod
    def on(cls, factors: Factors, mesh: Mesh, is_resolved: Mask) -> Self:
        """The product of the factors, tabulated on this mesh."""
        masses = log_mass(factors.log_heights(mesh.panels))
        sums = vmap(cumlogsumexp)(xp.stack([masses, masses[::-1]]))
        below, above = xp.pad(sums, ((0, 0), (1, 0)), constant_values=LOG_ZERO)
        log_total = below[-1] + factors.only(nan_if_a_pole_moves(factors.components)).sum()
        log_total += nan_curvature_if_a_break_moves(factors.components)
        log_total += nan_if_too_narrow(factors.components)
        log_total *= xp.where(is_resolved, xp.ones_like(log_total), xp.nan)
        return cls(factors, mesh, xp.stack([below, above[::-1]]) - log_total, log_total)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.log_total.shape

    def broadcast(self, shape: tuple[int, ...]) -> Self:
        rank = self.log_total.ndim
        return jax.tree.map(
            lambda x: library_of(x).broadcast_to(x, (*shape, *x.shape[rank:])), self
        )

    @property
    def dtype(self) -> Any:
        return self.log_total.dtype

    def is_valid(self) -> Mask:
        return self.log_total > LOG_ZERO / 2

    @property
    def knot_count(self) -> int:
        return max(group.knot_count for group in self.factors.components.groups)

    def knots(self) -> Real:
        return self.factors.components.knots()

    def _support(self) -> tuple[Real, Real]:
        return self.factors.support()

    def _log_pdf(self, x: Real) -> Real:
        return self.factors._log_pdf(x) - self.log_total

    def _panel(self, rising: Real, x: Real) -> Int[Array, "..."]:
        """The index of the panel that holds x, given a rising value at each edge."""
        after = searchsorted(*lax.stop_gradient((rising, x)), side="right")
        return xp.clip(after - 1, 0, len(self.mesh.stretch) - 1)

    def _to_level(self, x: Real) -> Real:
        k = self._panel(self.mesh.edges, x)
        here, below, above = (
            self.mesh.panels.take(k),
            self.log_tails[0, k],
            self.log_tails[1, k + 1],
        )
        t, is_low = here.coordinate(lax.stop_gradient(x)), below < above
        piece = Panels(
            xp.where(is_low, here.left, x),
            xp.where(is_low, x, here.right),
            here.stretch * xp.where(is_low, t, 1 - t),
        )
        log_piece = log_mass(self.factors.log_heights(piece)) - self.log_total
        log_tail = xp.logaddexp(xp.where(is_low, below, above), log_piece)
        is_under_half = log_tail < -levels.LOG_2
        past_median = levels.from_log_cdf(
            xp.where(is_under_half, -0.5, xp.minimum(log_tail, -levels.epsilon(x)))
        )
        depth = xp.where(is_under_half, log_tail + levels.LOG_2, past_median)
        depth = xp.where(log_tail < LOG_ZERO / 2, -xp.inf, depth)
        return xp.where(xp.isnan(x), x, xp.where(is_low, depth, -depth))

    def rough_quantile(self, level: Real) -> Real:
        below, above = lax.stop_gradient(self.log_tails) + levels.LOG_2
        known = xp.where(below < above, below, -above)
        k = self._panel(known, level)
        share = xp.nan_to_num((level - known[k]) / (known[k + 1] - known[k]))
        x = self.mesh.panels.take(k).point(xp.clip(share, 0.001, 0.999))
        return xp.clip(x, *self.support())

    def _from_level(self, level: Real) -> Real:
        guess = self.rough_quantile(level)
        return invert_level(self._to_level, self._log_pdf, self.support(), level, guess)
