"""The quadrature's integrals at arbitrary points: marginal laws, and derivatives of draws."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
from jaxtyping import Array, Bool, Int

from .._backend import lax, vmap, xp
from .._components.ordered import OrderedComponents, Sites
from .._orders.walks import neighbours
from .._special import legendre, levels
from .._special.cumulative import cumlogsumexp
from .._special.levels import Real
from .._special.mesh import Mesh
from .._special.scans import LOG_ZERO, searchsorted, shifted, take
from .adaptive import adapt_mesh, tolerance
from .densities import ByNode, ByPanel, Densities, densities_on_mesh, interval_log_mass
from .integrals import Weights, forward_backward, integrals_of_chain
from .quantiles import Tail


class _Place(NamedTuple):
    """Where each site's points lie."""

    panel: Int[Array, "m n"]
    t: Sites
    """The point in its panel's coordinate, from 0 to 1."""
    log_mass: Sites
    """The component's mass between the panel's left edge and the point."""


def _locate(
    components: OrderedComponents, mesh: Mesh, edge_levels: Sites, x: Sites, mirrored: bool = False
) -> _Place:
    """The places of the points x on the mesh; if `mirrored`, as `Densities.mirrored` sees them."""
    count = len(mesh.stretch)
    fixed = lax.stop_gradient(x)
    # A point on an edge goes to the panel that it completes, where its mass has a derivative.
    after = searchsorted(mesh.edges, fixed, side="right" if mirrored else "left")
    panel = xp.clip(after - 1, 0, count - 1).astype(xp.int32)
    here = mesh.panels.take(panel)
    t = here.coordinate(fixed)
    # The coordinate's derivatives, which its clipping would make wrong on an edge.
    slope = xp.exp(-here.log_speed(t))
    shift = xp.where(xp.isfinite(slope), slope, 0) * xp.where(xp.isfinite(fixed), x - fixed, 0)
    stretch = xp.where(here.stretch == 0, levels.epsilon(t), here.stretch)
    t += xp.log1p(stretch * shift) / stretch
    edge = here.right if mirrored else here.left
    ends = xp.take_along_axis(edge_levels, panel + int(mirrored), axis=1), components.to_level(x)
    a, b = ends[::-1] if mirrored else ends
    close = (
        levels.too_close(a, b) & (xp.abs(fixed - edge) > 0) & ~components.sites_with_gaps()[:, None]
    )
    width = xp.where(close, xp.abs(x - edge), 1)
    flat = components.log_pdf(xp.where(close, (x + edge) / 2, 0)) + xp.log(width)
    by_cdf = interval_log_mass(components, *((x, edge) if mirrored else (edge, x)), a, b)
    log_mass = xp.maximum(xp.where(close, flat, by_cdf), LOG_ZERO)
    return (
        _Place(count - 1 - panel[::-1], 1 - t[::-1], log_mass[::-1])
        if mirrored
        else _Place(panel, t, log_mass)
    )


def _log_integral(
    densities: Densities, log_scale: ByPanel, weight: ByNode
) -> Callable[[_Place], Sites]:
    """The function log ∫^x f_i w_i, for a weight at the nodes with a log scale in each panel."""
    floor = levels.epsilon(weight) ** 2
    mean = xp.maximum(legendre.integral(densities.shape * weight), floor)
    log_gain = xp.maximum(densities.log_mass + log_scale + xp.log(mean), LOG_ZERO)
    log_left = vmap(lambda row: shifted(cumlogsumexp(row), LOG_ZERO))(log_gain)
    # The weight's mean goes with the exact cdf, and only its variation with the polynomial.
    series = legendre.integral_series(densities.shape * (weight / mean[..., None] - 1))

    def up_to(place: _Place) -> Sites:
        def at(table: Array) -> Array:
            return xp.asarray(table)[xp.arange(len(table))[:, None], place.panel]

        share = xp.exp(xp.minimum(place.log_mass - at(densities.log_mass), 1))
        basis = legendre.basis(place.t)
        if densities.is_resolved is not None:
            by_rule = xp.sum(at(legendre.integral_series(densities.shape)) * basis, axis=-1)
            share = xp.where(at(densities.is_resolved), by_rule, share)
        progress = share + xp.sum(at(series) * basis, axis=-1)
        # The weight is at most 1, which bounds the polynomial's error where the mass is tiny.
        progress = xp.minimum(progress, 2 * share / at(mean))
        log_part = at(log_gain) + xp.log(xp.where(progress > 0, progress, 1))
        return xp.logaddexp(at(log_left), xp.where(progress > 0, log_part, LOG_ZERO))

    return up_to


def _log_g(densities: Densities, place: _Place) -> tuple[Sites, Real]:
    """log G_i at site i's points, and log Z."""
    log_z, before, _ = integrals_of_chain(densities)
    return _log_integral(densities, before.log_scale, before.shape)(place), log_z


def _from_previous(log_g: Sites) -> Sites:
    """log G_(i-1) in row i. Below the first site G is 1."""
    return xp.concatenate([xp.zeros_like(log_g[:1]), log_g[:-1]])


def weight_is_zero(weights: Weights, mesh: Mesh, x: Sites) -> Bool[Array, "m n"]:
    """Whether x leaves the other sites no room. On an edge, either panel beside it may say so."""
    sides = (searchsorted(mesh.edges, lax.stop_gradient(x), side=s) for s in ("left", "right"))
    panels = (xp.clip(after - 1, 0, len(mesh.stretch) - 1) for after in sides)
    return xp.minimum(*(vmap(take)(weights.log_scale, own) for own in panels)) <= LOG_ZERO / 2


def _interpolated_log_weight(weights: Weights, place: _Place) -> Sites:
    """Each site's log weight at its points, from the polynomial through the nodes."""
    series = vmap(take)(legendre.series(weights.shape), place.panel)
    share = xp.minimum(xp.sum(series * legendre.basis(place.t)[..., :-1], axis=-1), 1)
    log_scale = vmap(take)(weights.log_scale, place.panel)
    return xp.where(share > 0, log_scale + xp.log(xp.where(share > 0, share, 1)), -xp.inf)


def marginal_log_weight(components: OrderedComponents, mesh: Mesh, x: Sites) -> Sites:
    """The log of each site's marginal density at x, over its own density f_i.

    That is the probability that the other sites are in order around x, over Z.
    """
    densities, edge_levels = densities_on_mesh(components, mesh)
    if components.partial_order is not None:
        weights = forward_backward(components, densities)
        found = _interpolated_log_weight(weights, _locate(components, mesh, edge_levels, x))
        return xp.where(weight_is_zero(weights, mesh, x), -xp.inf, found)
    up = _locate(components, mesh, edge_levels, xp.roll(x, -1, axis=0))
    down = _locate(components, mesh, edge_levels, xp.roll(x, 1, axis=0), mirrored=True)
    both_ways = jax.tree.map(lambda *x: xp.stack(x), (densities, up), (densities.mirrored(), down))
    (below, above), (log_z, _) = vmap(_log_g)(*both_ways)
    log_weight = _from_previous(below) + _from_previous(above)[::-1] - log_z
    return xp.where(log_weight > LOG_ZERO / 2, log_weight, -xp.inf)


def marginal_cdf(components: OrderedComponents, mesh: Mesh, x: Sites) -> Sites:
    densities, edge_levels = densities_on_mesh(components, mesh)
    weights = forward_backward(components, densities)
    log_cdf = _log_integral(densities, weights.log_scale, weights.shape)
    return xp.minimum(xp.exp(log_cdf(_locate(components, mesh, edge_levels, x))), 1)


def tails_on(components: OrderedComponents, mesh: Mesh) -> Tail:
    """A function for the marginals' tails, which integrates nothing again."""
    densities, edge_levels = densities_on_mesh(components, mesh)
    weights = forward_backward(components, densities)
    below = _log_integral(densities, weights.log_scale, weights.shape)
    above = _log_integral(densities.mirrored(), xp.flip(weights.log_scale), xp.flip(weights.shape))

    def tail(x: Sites, is_upper: Array) -> Sites:
        locate = functools.partial(_locate, components, mesh, edge_levels, x)
        return xp.exp(xp.where(is_upper, above(locate(mirrored=True))[::-1], below(locate())))

    return tail


def draw_tangents(
    components: OrderedComponents, tangent: OrderedComponents, x: Sites, panels: int
) -> Sites:
    """The tangents of a chain's exact draws x; NaN if the quadrature is not accurate.

    Given the site above it, x_i has the cdf G_i(x_i) / G_i(x_(i+1)). Holding those m uniforms fixed
    defines each draw implicitly, whichever engine made it.
    """
    found = adapt_mesh(components, panels)

    def log_g_at(points: Sites, components: OrderedComponents) -> Sites:
        densities, edge_levels = densities_on_mesh(components, found.mesh)
        return _log_g(densities, _locate(components, found.mesh, edge_levels, points))[0]

    # G_i at its own site, at the site above, and at the one above that for G_(i+1)'s slope there.
    above = neighbours(None, x)[1]
    points = xp.concatenate([x, above, neighbours(None, above)[1]], axis=1)
    log_g, change = jax.jvp(functools.partial(log_g_at, points), (components,), (tangent,))
    at_own, at_above, at_next = xp.split(log_g, 3, axis=1)
    change_own, change_above, _ = xp.split(change, 3, axis=1)
    log_pdf_own, log_pdf_above = xp.split(
        components.log_pdf(xp.concatenate([x, above], axis=1)), 2, axis=1
    )
    log_slope = log_pdf_own + _from_previous(at_above) - at_own
    log_slope_above = log_pdf_above + _from_previous(at_next) - at_above
    slope_in_above = xp.exp(xp.where(xp.isfinite(above), log_slope_above - log_slope, -xp.inf))
    accurate = found.error.sum() <= 100 * tolerance(components.dtype)
    own = (change_above - change_own) * xp.where(accurate, xp.exp(-log_slope), xp.nan)

    def descend(moved_above: Real, site: tuple[Real, Real]) -> tuple[Real, Real]:
        moved = site[0] + site[1] * moved_above
        return moved, moved

    return lax.scan(descend, xp.zeros_like(x[0]), (own, slope_in_above), reverse=True)[1]
