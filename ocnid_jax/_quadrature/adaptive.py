"""Refine a mesh until the integrals on it are accurate, within the limits on its size."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jaxtyping import Array, Float

from .._backend import lax, special, xp
from .._components.ordered import OrderedComponents
from .._special import legendre
from .._special.levels import Real
from .._special.mesh import Mesh
from .._special.scans import LOG_ZERO
from .densities import ByPanel, Densities, densities_on_mesh
from .integrals import Weights, forward_backward, log_normalizer
from .refinement import default_panels, refine

MAX_NODES = 2**25
"""The most values at nodes for one problem, over all its sites or terms."""
MAX_PANELS = 2**14


class AdaptedMesh(NamedTuple):
    """A mesh for one problem, and what it achieves. None of it carries a derivative."""

    mesh: Mesh
    log_normalizer: Float[Array, ""]
    error: Float[Array, " m"]
    """Each site's part of the estimated relative error of Z and absolute error of a marginal."""
    log_totals: Float[Array, " slots"] | None


def most_panels(rows: int) -> int:
    """The limit on panels, for a recursion that holds `rows` functions of x."""
    return min(MAX_NODES // (rows * legendre.ORDER), MAX_PANELS)


def panel_count(m: int, rows: int, asked: int | None, knots: int = 0) -> int:
    """The number of panels to use, if the tables for it are within the limit.

    `rows` is m for a chain, and otherwise counts the terms. `knots` is the length of the longest
    grid of a tabulated component; its points become edges.
    """
    least, most = default_panels(m), most_panels(rows)
    if least > most:
        raise ValueError(
            f"m = {m:,} is past the quadrature's limit: it would need "
            f"{rows * least * legendre.ORDER:,} density values, of {MAX_NODES:,} allowed. For a "
            "monotone curve, put the observations in 10 to 30 bins and use oc.groups.means."
        )
    if asked is not None and not least <= asked <= most:
        raise ValueError(
            f"At m = {m}, panels must be between {least:,} and {most:,}, not {asked:,}."
        )
    return asked or min(least + 3 * knots, most)


def tolerance(dtype: xp.dtype) -> float:
    """The relative error allowed in Z, and the absolute error allowed in a marginal."""
    return 1e-6 if dtype == xp.float64 else 1e-3


MoreErrors = Callable[[Mesh, Densities, Weights], ByPanel]
"""Gives the logs of any further errors that a mesh should be refined for."""


def adapt_mesh(
    components: OrderedComponents,
    panels: int,
    more_errors: MoreErrors | None = None,
    **first_edges: Any,
) -> AdaptedMesh:
    """A mesh of at most `panels` panels, refined for Z, the marginals and any `more_errors`.

    It may fall short of the tolerance, so the caller must check its `error`. Further keywords
    are for `refine`.
    """
    components = lax.stop_gradient(components)

    def assess(mesh: Mesh) -> tuple[Real, tuple[Any, ...]]:
        densities, _ = densities_on_mesh(components, mesh := mesh.in_use())
        weights = forward_backward(components, densities)
        log_error = weights.log_error
        if not components.tails_are_accurate:
            log_error = xp.logaddexp(log_error, densities.log_slack + weights.log_scale)
        by_site = xp.where(xp.isnan(densities.log_mass), xp.inf, xp.nan_to_num(xp.exp(log_error)))
        if more_errors is not None:
            log_error = xp.maximum(log_error, more_errors(mesh, densities, weights))
        kept = weights.log_normalizer, by_site.sum(1), weights.log_totals
        unused = xp.full(panels - len(mesh.stretch), LOG_ZERO, components.dtype)
        return xp.append(special.logsumexp(log_error, axis=0), unused), kept

    goal, batch = tolerance(components.dtype) / 4, panels // (16 if more_errors is None else 8)
    mesh, _, (log_z, error, log_totals) = refine(
        components, panels, assess, goal, batch, **first_edges
    )
    return AdaptedMesh(mesh, log_z, xp.where(log_z > LOG_ZERO / 2, error, xp.inf), log_totals)


def log_normalizer_on(components: OrderedComponents, mesh: Mesh) -> Float[Array, ""]:
    """log Z on a fixed mesh, where it is differentiable."""
    return log_normalizer(components, densities_on_mesh(components, mesh)[0])
