"""The nested integrals G_i(x) = ∫^x f_i G_(i-1), whose last value is the normalising constant.

A component enters a panel as its exact mass, from the cdf, and the shape of its density at Gauss
nodes. So the rule errs only on the order of neighbours that share a panel, and needs no accuracy
in the panels at a singular end or far down a heavy tail, which rarely hold two of them. Magnitudes
are logs; only ratios within a panel are on the linear scale.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from ..._components.chain import Chain, Sites
from ..._special import fast_log, legendre, levels
from ..._special.fusion import computed_once
from ..._special.levels import Real
from ..._special.scans import LOG_ZERO, cumlogsumexp, shifted
from ..panels import Mesh, default_panels, refine

MAX_NODES = 2**25
"""The most density values for one problem, over all its components."""
MAX_PANELS = 2**14

ByPanel = Float[Array, "m panels"]
ByNode = Float[Array, "m panels nodes"]


class Densities(NamedTuple):
    log_mass: ByPanel
    shape: ByNode
    """The density in the panel's coordinate, scaled to integrate to 1."""
    doubt: ByPanel
    """How far the rule is from the exact mass; 1 if the nodes miss it altogether."""
    log_slack: ByPanel
    """The log of a bound on the error of the mass itself."""
    real: Bool[Array, " m"] | None
    """Which sites are not padding; None if all."""

    def mirrored(self) -> "Densities":
        """The same problem for -x, which turns integrals from below into integrals from above."""
        return jax.tree.map(jnp.flip, self)


class Integrals(NamedTuple):
    log_before: ByPanel
    """log G_(i-1) at each panel's right edge."""
    before: ByNode
    """G_(i-1) at the nodes, over that value."""
    log_gain: ByPanel
    """The log of what G_i gains over the panel."""
    log_total: ByPanel
    """log G_i at each panel's right edge."""

    @property
    def log_normalizer(self) -> Float[Array, ""]:
        return self.log_total[-1, -1]


def interval_log_mass(chain: Chain, a: Sites, b: Sites, level_a: Sites, level_b: Sites) -> Sites:
    """From the levels, which lose digits on a narrow interval, unless a component knows better."""
    by_cdf = levels.log_mass(level_a, level_b)
    if not chain.has_gaps:
        return by_cdf
    return jnp.where(chain.gapped()[:, None], chain.log_mass(a, b, level_a, level_b), by_cdf)


def sample_densities(chain: Chain, mesh: Mesh) -> tuple[Densities, Float[Array, "m panels+1"]]:
    """Each component on the mesh, and its levels at the edges."""
    panels, t = mesh.panels.take((..., None)), jnp.asarray(legendre.NODES, chain.dtype)[None]
    log_height = chain.log_pdf(chain.repeat(panels.point(t))) + panels.log_speed(t)[None]
    log_height = computed_once(log_height)
    peak = lax.stop_gradient(log_height).max(-1, keepdims=True)
    seen = jnp.isfinite(peak)
    height = jnp.exp(jnp.where(seen, log_height - peak, 0))
    area = legendre.integral(height)
    by_rule = jnp.where(seen, peak, LOG_ZERO)[..., 0] + fast_log.log(area)
    edges = chain.repeat(mesh.edges)
    level = chain.to_level(edges)
    a, b = level[:, :-1], level[:, 1:]
    by_cdf = jnp.maximum(interval_log_mass(chain, edges[:, :-1], edges[:, 1:], a, b), LOG_ZERO)
    # The cdf's rounding error, as a share of the mass. In a narrow panel the rule does better.
    eps = levels.epsilon(level)
    depth = jnp.maximum(jnp.maximum(a, -b), 0)
    noise = lax.stop_gradient(32 * eps * (1 + depth) * jnp.exp(-depth - by_cdf))
    gap = jnp.abs(jnp.expm1(lax.stop_gradient(by_rule - by_cdf)))
    use_rule = seen[..., 0] & (levels.too_close(a, b) | ((gap < noise) & (noise > eps**0.75)))
    # At an end of the support only the cdf knows how the mass changes as that end moves.
    use_rule &= jnp.isfinite(a) & jnp.isfinite(b) & ~chain.gapped()[:, None]
    log_mass = jnp.where(jnp.isnan(a), jnp.nan, jnp.where(use_rule, by_rule, by_cdf))
    log_mass += chain.nan_if_a_pole_moves()[:, None]
    doubt = jnp.where(use_rule, 0, jnp.fmin(gap, 1))
    # A cdf from elsewhere may be good only to eps in absolute terms, unless the density agrees.
    difference = jnp.maximum(by_rule, by_cdf) + jnp.log(-jnp.expm1(-jnp.abs(by_rule - by_cdf)))
    log_slack = lax.stop_gradient(jnp.minimum(difference, math.log(eps)))
    real = None if chain.count is None else chain.real()
    shape = height / area[..., None]
    # Where the nodes miss the mass, huge slopes of the log density cancel only to rounding.
    shape = jnp.where((by_rule < by_cdf - 8)[..., None], lax.stop_gradient(shape), shape)
    return Densities(jnp.maximum(log_mass, LOG_ZERO), shape, doubt, log_slack, real), level


def integrate(densities: Densities) -> Integrals:
    def add_site(
        below: tuple[Real, Real], site: tuple[Real, Real, Any]
    ) -> tuple[tuple[Real, Real], Integrals]:
        (log_before, before), (log_mass, shape, real) = below, site
        integrand = shape * before
        area = jnp.maximum(legendre.integral(integrand), levels.epsilon(shape) ** 2)
        log_gain = computed_once(jnp.maximum(log_mass + log_before + fast_log.log(area), LOG_ZERO))
        log_total = cumlogsumexp(log_gain)
        # Clipping keeps a panel that is not yet resolved between its exact bounds.
        progress = jnp.clip(legendre.partial_integrals(integrand) / area[:, None], 0, 1)
        at_left, gain = (jnp.exp(x - log_total) for x in (shifted(log_total, LOG_ZERO), log_gain))
        after = at_left[:, None] + gain[:, None] * progress
        if real is not None:
            log_total, after = (
                jnp.where(real, log_total, log_before),
                jnp.where(real, after, before),
            )
        return (log_total, after), Integrals(log_before, before, log_gain, log_total)

    nothing_below = jnp.zeros_like(densities.log_mass[0]), jnp.ones_like(densities.shape[0])
    return lax.scan(add_site, nothing_below, (densities.log_mass, densities.shape, densities.real))[
        1
    ]


def integrate_both_ways(densities: Densities) -> tuple[Integrals, Integrals]:
    """The integrals from below, and those from above laid out as the first are."""
    stacked = jax.tree.map(lambda *x: jnp.stack(x), densities, densities.mirrored())
    both = jax.vmap(integrate)(stacked)
    return Integrals(*(x[0] for x in both)), Integrals(*(jnp.flip(x[1]) for x in both))


def _log_errors(chain: Chain, densities: Densities, below: Integrals, above: Integrals) -> ByPanel:
    """The estimated relative error of Z that each site and panel causes."""
    # The square is negligible once the shape is resolved, and until then bounds the worst case.
    doubt = densities.doubt + (legendre.ORDER * legendre.roughness(densities.shape)) ** 2

    def log_error_of_gain(integrals: Integrals) -> ByPanel:
        error = jnp.minimum(legendre.roughness(densities.shape * integrals.before) + doubt, 1)
        return densities.log_mass + integrals.log_before + fast_log.log(error)

    # Site i's gain from below times site i + 1's from above bounds the weight of their meeting.
    gain_below, error_below = below.log_gain[:-1], log_error_of_gain(below)[:-1]
    gain_above, error_above = above.log_gain[1:], log_error_of_gain(above)[1:]
    worst = jnp.maximum(
        error_below + jnp.maximum(gain_above, error_above), gain_below + error_above
    )
    real = chain.real()[:, None]
    worst = jnp.where(real[1:], worst + levels.LOG_2, LOG_ZERO)
    error = jnp.pad(worst, ((0, 1), (0, 0)), constant_values=LOG_ZERO)
    if not chain.tails_are_accurate:
        slack = densities.log_slack + below.log_before + above.log_before
        error = jnp.logaddexp(error, jnp.where(real, slack, LOG_ZERO))
    return computed_once(error - below.log_normalizer)


class Survey(NamedTuple):
    """A mesh for one problem, and what it achieves. None of it carries a derivative."""

    mesh: Mesh
    log_normalizer: Float[Array, ""]
    error: Float[Array, " m"]
    """Each site's part of the estimated relative error of Z and absolute error of a marginal."""


def most_panels(m: int) -> int:
    return min(MAX_NODES // (m * legendre.ORDER), MAX_PANELS)


def fitting_panels(m: int, asked: int | None, knots: int = 0) -> int:
    """The number of panels to use, if the tables for it are within the limit.

    `knots` is the length of the longest grid of a tabulated component. Its points become edges.
    """
    least, most = default_panels(m), most_panels(m)
    if least > most:
        raise ValueError(
            f"m = {m:,} is past the quadrature's limit: it would need "
            f"{m * least * legendre.ORDER:,} density values, and at most {MAX_NODES:,} are allowed."
        )
    if asked is not None and not least <= asked <= most:
        raise ValueError(
            f"At m = {m}, panels must be between {least:,} and {most:,}, not {asked:,}."
        )
    return asked or min(least + 3 * knots, most)


def tolerance(dtype: jnp.dtype) -> float:
    return 1e-6 if dtype == jnp.float64 else 1e-3


MoreErrors = Callable[[Mesh, Densities, Integrals, Integrals], ByPanel]


def survey(chain: Chain, panels: int, more_errors: MoreErrors | None = None) -> Survey:
    """Refine a mesh until Z and the marginals are accurate, and `more_errors` are small."""
    chain = lax.stop_gradient(chain)

    def assess(mesh: Mesh) -> tuple[Real, tuple[Real, Real]]:
        densities, _ = sample_densities(chain, mesh)
        below, above = integrate_both_ways(densities)
        log_error = _log_errors(chain, densities, below, above)
        by_site = jnp.where(
            jnp.isnan(densities.log_mass), jnp.inf, jnp.nan_to_num(jnp.exp(log_error))
        )
        by_site = jnp.where(chain.real()[:, None], by_site, 0)
        if more_errors is not None:
            log_error = jnp.maximum(log_error, more_errors(mesh, densities, below, above))
        return jax.nn.logsumexp(log_error, axis=0), (below.log_normalizer, by_site.sum(1))

    mesh, _, (log_z, error) = refine(
        chain, panels, assess, tolerance(chain.dtype) / 4, panels // 16
    )
    return Survey(mesh, log_z, jnp.where(log_z > LOG_ZERO / 2, error, jnp.inf))


@jax.custom_jvp
def log_normalizer(chain: Chain, found: Survey) -> Float[Array, ""]:
    """The survey's log Z. Only a derivative needs the integrals again."""
    return found.log_normalizer


@log_normalizer.defjvp
def _log_normalizer_jvp(
    primals: tuple[Chain, Survey], tangents: tuple[Chain, Survey]
) -> tuple[Real, Real]:
    chain, found = primals

    def on_fixed_mesh(chain: Chain) -> Real:
        return integrate(sample_densities(chain, found.mesh)[0]).log_normalizer

    return log_normalizer(chain, found), jax.jvp(on_fixed_mesh, (chain,), (tangents[0],))[1]
