"""Find a mesh that resolves a product of densities, far into its tails."""

import functools
import math

from .._backend import lax, special, xp
from .._components.product import Factors, Product, log_integral, log_mass
from .._special import legendre, levels
from .._special.levels import Real
from .._special.mesh import Mesh, Panels
from .._special.scans import LOG_ZERO
from .adaptive import MAX_PANELS, tolerance
from .refinement import default_panels, refine

_PANELS_FOR_TAILS = 160
_DEPTH_FOR_A_DIGIT = 100
"""How much less likely a panel must be, in logs, for its mass to be allowed one digit fewer."""
_CHECKED_TAIL_POWER = 0.85
"""A tail under eps to about this power need not be accurate here: its users check the cdf there."""


def _log_unseen(factors: Factors, panels: Panels, log_speed: Real, x: Real) -> Real:
    """The log of the mass that the nodes may miss in each panel, from what the factors' do."""
    components = factors.components
    own = xp.nan_to_num(components.log_pdf(components.repeat(x)), nan=LOG_ZERO, posinf=LOG_ZERO)
    own, edges = (
        xp.maximum(own, LOG_ZERO),
        components.repeat(xp.append(panels.left, panels.right[-1:])),
    )
    level = components.to_level(edges)
    by_cdf = components.log_mass(edges[:, :-1], edges[:, 1:], level[:, :-1], level[:, 1:])
    by_rule = log_integral(own + log_speed[None])
    missed = (
        by_cdf + levels.log1mexp(xp.minimum(by_rule - by_cdf, 0)) - log_integral(log_speed)[None]
    )
    missed = xp.where(by_cdf > by_rule, missed, LOG_ZERO)[..., None]
    seen, most = (
        log_integral(xp.maximum(factors.only(logs).sum(0), LOG_ZERO) + log_speed)
        for logs in (own, xp.logaddexp(own, missed))
    )
    return xp.where(most > seen, most + levels.log1mexp(seen - most), LOG_ZERO)


def _log_errors(factors: Factors, mesh: Mesh) -> tuple[Real, Real]:
    """Two logs of each panel's error: one to refine on, and one that the result is judged by.

    An error is a share of the whole mass and, so that tails keep some digits, of the panel's own.
    The second counts the panel's own only as far out as the cdf must be right.
    """
    panels, t = mesh.panels, xp.asarray(legendre.NODES, factors.dtype)[None]
    x, log_speed = panels.take((..., None)).point(t), panels.take((..., None)).log_speed(t)
    log_speed, heights = xp.fmax(log_speed, LOG_ZERO), factors.log_heights(panels)
    mass, heights, (low, high) = log_mass(heights), heights[:, 1:-1], factors.support()
    is_inside = (low < panels.right) & (panels.left < high) & (log_speed[:, 0] > LOG_ZERO)
    unseen = xp.where(is_inside, _log_unseen(factors, panels, log_speed, x), LOG_ZERO)
    log_total = special.logsumexp(xp.maximum(mass, unseen))
    missed = -xp.expm1(xp.minimum(log_integral(heights) - mass, 0))
    rough = xp.minimum(legendre.roughness(xp.exp(heights - mass[:, None])) + missed, 1)
    # Rounding of the heights, and of the nodes, is no reason to split a panel in a tail.
    node_rounding = (xp.abs(x) * xp.exp(-log_speed)).max(1) * (
        1 + xp.minimum(xp.ptp(heights, 1), 100)
    )
    noise = 4 * levels.epsilon(x) * (1 + xp.abs(mass) + node_rounding)
    depth = log_total - mass
    in_tail = xp.where(rough > noise, -(1 + depth / _DEPTH_FOR_A_DIGIT) * math.log(10), LOG_ZERO)
    error = xp.maximum(xp.log(rough) - depth, unseen - log_total)
    wanted = xp.maximum(error, xp.log(rough) + in_tail)
    needed = xp.where(depth < -_CHECKED_TAIL_POWER * math.log(levels.epsilon(x)), wanted, error)
    return tuple(xp.where(is_inside, xp.maximum(e, LOG_ZERO), LOG_ZERO) for e in (wanted, needed))  # type: ignore[return-value]


def tabulate(factors: Factors) -> Product:
    """The normalised product on a refined mesh. It is marked invalid if that is not accurate."""
    fixed = lax.stop_gradient(factors)
    components, allowed = fixed.components, tolerance(factors.dtype) / 4
    knots = max(group.knot_count for group in components.groups)
    size = min(default_panels(components.size) + _PANELS_FOR_TAILS + 6 * knots, MAX_PANELS)
    assess = functools.partial(_log_errors, fixed)
    mesh, _, log_errors = refine(components, size, assess, allowed / 25, size // 16)
    is_valid = fixed.only(components.is_valid(), True).all()
    return Product.on(factors, mesh, is_valid & (xp.exp(log_errors).sum() <= allowed))
