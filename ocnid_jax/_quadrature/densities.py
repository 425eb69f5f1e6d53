"""The sites' densities on a mesh, as the adaptive quadrature holds them.

A component enters a panel as its exact mass, from the cdf, and the shape of its density at Gauss
nodes. So the rule errs only on the order of neighbours that share a panel, and needs no accuracy
in the panels at a singular end or far down a heavy tail, which rarely hold two of them.
"""

import math
from typing import NamedTuple

import jax
from jaxtyping import Array, Bool, Float

from .._backend import lax, xp
from .._components.moving_breaks import nan_if_a_pole_moves
from .._components.ordered import OrderedComponents, Sites
from .._special import fast_log, legendre, levels
from .._special.fusion import computed_once
from .._special.mesh import Mesh
from .._special.scans import LOG_ZERO

ByPanel = Float[Array, "m panels"]
ByNode = Float[Array, "m panels nodes"]


class Densities(NamedTuple):
    """Each site's density on a mesh: its mass in each panel, and its shape at the nodes."""

    log_mass: ByPanel
    shape: ByNode
    """The density in the panel's coordinate, scaled to integrate to 1."""
    error: ByPanel
    """How far the rule is from the exact mass; 1 if the nodes miss it altogether."""
    log_slack: ByPanel
    """The log of a bound on the error of the mass itself."""
    is_resolved: Bool[Array, "m panels"] | None
    """Where the shape gives a part of the mass better than a cdf from elsewhere would."""

    def mirrored(self) -> "Densities":
        """The same problem for -x, which turns integrals from below into integrals from above."""
        return jax.tree.map(xp.flip, self)


def interval_log_mass(
    components: OrderedComponents, a: Sites, b: Sites, level_a: Sites, level_b: Sites
) -> Sites:
    """Each site's log mass between a and b.

    It comes from the levels, which lose digits on a narrow interval, unless the component has gaps
    and so knows its masses exactly.
    """
    by_cdf = levels.log_mass(level_a, level_b)
    if not components.has_gaps:
        return by_cdf
    return xp.where(
        components.sites_with_gaps()[:, None], components.log_mass(a, b, level_a, level_b), by_cdf
    )


def _has_no_jump_at_an_end(
    components: OrderedComponents, edges: Sites, shape: ByNode
) -> Bool[Array, "m panels"]:
    """Whether a panel is within the support, and the density vanishes at any end it touches."""
    (low, high), left, right = (
        (end[:, None] for end in components.support()),
        edges[:, :-1],
        edges[:, 1:],
    )
    is_clear = ((low < left) & (right < high)) | (legendre.at_ends(shape).min(-1) < 1e-3)
    return is_clear & (low <= left) & (right <= high) & ~components.sites_with_gaps()[:, None]


def _log_beside_edges(components: OrderedComponents, mesh: Mesh) -> ByPanel:
    """The log of the larger mass that an edge's density would put before the nearest node."""
    heights = components.log_pdf(components.repeat(mesh.edges))
    left, right = (mesh.panels.log_speed(xp.asarray(t, components.dtype))[None] for t in (0, 1))
    larger = xp.fmax(heights[:, :-1] + left, heights[:, 1:] + right)
    return xp.fmax(larger + math.log(legendre.NODES[0]), LOG_ZERO)


def densities_on_mesh(
    components: OrderedComponents, mesh: Mesh
) -> tuple[Densities, Float[Array, "m panels+1"]]:
    """Each site's density on the mesh, and its levels at the edges.

    A panel's mass comes from the cdf, or from the Gauss rule where the cdf has lost its digits.
    """
    panels, t = mesh.panels.take((..., None)), xp.asarray(legendre.NODES, components.dtype)[None]
    log_height = components.log_pdf(components.repeat(panels.point(t))) + panels.log_speed(t)[None]
    log_height = computed_once(log_height)
    peak = lax.stop_gradient(log_height).max(-1, keepdims=True)
    seen = xp.isfinite(peak)
    height = xp.exp(xp.where(seen, log_height - peak, 0))
    area = legendre.integral(height)
    by_rule = xp.where(seen, peak, LOG_ZERO)[..., 0] + fast_log.log(area)
    edges = components.repeat(mesh.edges)
    level = components.to_level(edges)
    a, b = level[:, :-1], level[:, 1:]
    by_cdf = xp.maximum(interval_log_mass(components, edges[:, :-1], edges[:, 1:], a, b), LOG_ZERO)
    # The cdf's rounding error, as a share of the mass. In a narrow panel the rule does better.
    eps = levels.epsilon(level)
    depth = xp.maximum(xp.maximum(a, -b), 0)
    noise = lax.stop_gradient(32 * eps * (1 + depth) * xp.exp(-depth - by_cdf))
    if any(group.has_cdf_noise for group in components.groups):
        # Taking the rule only where it is lucky enough to agree would leave the rest biased.
        cdf_noise = lax.stop_gradient(components).map(
            lambda component, x: component.cdf_noise(x), edges
        )
        share = 8 * (cdf_noise[:, :-1] + cdf_noise[:, 1:]) / xp.diff(edges)
        noise += xp.where(xp.isfinite(share), share, 0)
    gap = xp.abs(xp.expm1(lax.stop_gradient(by_rule - by_cdf)))
    use_rule = seen[..., 0] & (levels.too_close(a, b) | ((gap < noise) & (noise > eps**0.75)))
    # At an end of the support only the cdf knows how the mass changes as that end moves.
    use_rule &= xp.isfinite(a) & xp.isfinite(b) & ~components.sites_with_gaps()[:, None]
    if components.is_cut:  # Levels are finite outside a cut, where a node may round onto its end.
        low, high = (end[:, None] for end in components.support())
        use_rule &= (low <= edges[:, :-1]) & (edges[:, 1:] <= high)
    log_mass = xp.where(xp.isnan(a), xp.nan, xp.where(use_rule, by_rule, by_cdf))
    shape, error = height / area[..., None], xp.where(use_rule, 0, xp.fmin(gap, 1))
    # A cdf from elsewhere may be good only to eps in absolute terms, unless the density agrees.
    difference = xp.maximum(by_rule, by_cdf) + xp.log(-xp.expm1(-xp.abs(by_rule - by_cdf)))
    log_slack, is_resolved = lax.stop_gradient(xp.minimum(difference, math.log(eps))), None
    if not components.tails_are_accurate:
        is_smooth = seen[..., 0] & (legendre.roughness(shape) < 1e-6)
        is_lost = (depth > -0.6 * math.log(eps)) & (difference < math.log(4 * eps))
        is_lost &= (
            (gap > eps**0.5) & _has_no_jump_at_an_end(components, edges, shape) & ~xp.isnan(a)
        )
        # Until the nodes resolve such a panel, its mass is overstated, so that it gets split.
        at_most = xp.minimum(_log_beside_edges(components, mesh), math.log(eps))
        at_most = xp.maximum(xp.maximum(by_rule, by_cdf), lax.stop_gradient(at_most))
        log_mass = xp.where(is_lost, xp.where(is_smooth, by_rule, at_most), log_mass)
        log_slack = xp.where(is_lost & ~is_smooth, lax.stop_gradient(at_most), log_slack)
        error = xp.where(is_lost, (~is_smooth).astype(error.dtype), error)
        is_resolved = is_smooth & (error < 1e-6)
    log_mass += nan_if_a_pole_moves(components)[:, None]
    # Where the nodes miss the mass, huge slopes of the log density cancel only to rounding.
    shape = xp.where((by_rule < by_cdf - 8)[..., None], lax.stop_gradient(shape), shape)
    return Densities(xp.maximum(log_mass, LOG_ZERO), shape, error, log_slack, is_resolved), level


def error_of_shapes(densities: Densities) -> ByPanel:
    """The estimated error of each density's shape, as a share of the panel's mass."""
    # The square is negligible once the shape is resolved, and until then bounds the worst case.
    return densities.error + (legendre.ORDER * legendre.roughness(densities.shape)) ** 2


def shape_error(densities: Densities, integrand: ByNode) -> ByPanel:
    """The estimated error of integrating a shape times a weight, as a share of the mass."""
    return xp.minimum(legendre.roughness(integrand) + error_of_shapes(densities), 1)
