"""Choose the direct sampler's cells. The choice affects only the cost of a draw, not its law.

A *cell* is an interval of the line. A proposal is rejected only where two neighbours share a cell,
which is a *collision*. A common mesh is refined until collisions are spread thinly over its panels;
then each component *cuts* the panels where its own collisions fall into smaller cells.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from jaxtyping import Array, Float, Int

from ..._backend import lax, special, updating, vmap, xp
from ..._components.ordered import OrderedComponents, Sites
from ..._quadrature.refinement import default_panels, refine
from ..._recursion import along_chain
from ..._special.cumulative import cumlogsumexp, cumsum
from ..._special.fusion import computed_once
from ..._special.levels import Mask, Real
from ..._special.mesh import Mesh
from ..._special.scans import LOG_ZERO, map_rows, take
from ..checks import too_deep

MAX_TABLE_CELLS = 2**25
"""The most cells in one problem's table, over all its components."""
_MAX_CELLS = 2**19
_GROWTH = 8
_ODDS_OF_A_COLLISION = {False: 1 / 3, True: 1.0}
"""The average over the pairs at which the search stops, without bounds and with them."""
_EXCESS = (0.999, 1.12, 1.25, 1.4, 1.6)
"""The factors by which `_halvings` tries asking for more cuts than there are."""

_FEWEST_SITES = 16
"""A smaller problem gets as large a table, which costs little and rejects less."""


def _panels(m: int) -> int:
    return default_panels(max(m, _FEWEST_SITES))


class Cells(NamedTuple):
    """Each site's cells, and how they line up with those of the site below."""

    edges: Float[Array, "m cells+1"]
    last_allowed: Int[Array, "m cells"]
    """The previous site's last cell that starts below the end of this one."""


class Resolution(NamedTuple):
    """The size of a table: the cells of each site are the common panels and its own cuts."""

    panels: int
    cuts: int
    """How many cells each component adds to the common panels."""

    @staticmethod
    def fits(m: int, rows: int) -> bool:
        """Whether the smallest table for m sites is within the limit.

        A chain's table has a row for each site; another order's, one for each term.
        """
        return 2 * rows * _panels(m) <= MAX_TABLE_CELLS

    @classmethod
    def table_sizes(
        cls, m: int, rows: int, has_density_bounds: bool, fineness: int
    ) -> list["Resolution"]:
        """The sizes to try: the default, with `fineness` times the cuts, and then finer ones."""
        if not cls.fits(m, rows):
            raise ValueError(
                f"m = {m:,} is past the direct sampler's limit of {MAX_TABLE_CELLS:,} table cells, "
                "unless the components are identical and in one chain; try method='cftp'."
            )
        most, panels, m = (
            min(MAX_TABLE_CELLS // rows, _MAX_CELLS),
            _panels(m),
            max(m, _FEWEST_SITES),
        )
        # With no runs each of m pairs must rarely share a cell, and a marginal spans √m gaps.
        cuts = min(128 + 8 * m, 384 + 4 * m) if has_density_bounds else round(8 * m**1.5)
        sizes = [cls(panels, min(fineness * cuts, most - panels))]
        while 2 * sizes[-1].cells <= most:
            sizes.append(cls.of(m, min(_GROWTH * sizes[-1].cells, most)))
        return sizes

    @classmethod
    def of(cls, m: int, cells: int) -> "Resolution":
        """The size with this many cells for each site."""
        panels = min(max(_panels(m), cells // 8), cells)
        return cls(panels, cells - panels)

    @property
    def cells(self) -> int:
        return self.panels + self.cuts

    def require_room(self, rows: int, problems: int) -> None:
        """Raise an error if the tables of so many problems would together pass the limit."""
        if problems * rows * self.cells > MAX_TABLE_CELLS:
            remedy = "Lower `cells`." if problems == 1 else "oc.sample holds one table at a time."
            raise ValueError(
                f"{problems:,} table(s) of {rows:,} × {self.cells:,} cells are past the limit of "
                f"{MAX_TABLE_CELLS:,} cells. {remedy}"
            )


def cell_log_mass(components: OrderedComponents, edges: Sites) -> tuple[Sites, Sites]:
    """The level of each edge, and the log probability of each cell."""
    level = components.to_level(edges)
    log_mass = components.log_mass(edges[:, :-1], edges[:, 1:], level[:, :-1], level[:, 1:])
    return level, xp.maximum(log_mass, LOG_ZERO)


def draw_in_cell(
    components: OrderedComponents, site: Array, edges: Real, levels: Real, cell: Array, u: Real
) -> tuple[Real, Real, Real, Mask]:
    """Draws of one site in the given cells; the cells' two edges; and which lie too far out.

    It inverts the site's cdf at the uniforms u.
    """
    a, level_a, b, level_b, *nearby = (
        take(values, edge)
        for edge in (cell, cell + 1, xp.maximum(cell - 1, 0))
        for values in (edges, levels)
    )
    x = components.at(site, "between_levels", a, b, level_a, level_b, u, *nearby)
    return x, a, b, too_deep(xp.maximum(xp.maximum(level_a, -level_b), 0))


class _ScaledCells(NamedTuple):
    """The algebra of a chain's cells, in logs. Each G is scaled to end at 1, by its record."""

    like: Float[Array, " cells"]

    def constant(self, log_value: float) -> Real:
        return xp.full_like(self.like, log_value)

    def times(self, site: tuple[Real, Array | None], below: Real) -> Real:
        log_mass, last_allowed = site
        return log_mass + (below if last_allowed is None else take(below, last_allowed))

    def integral(self, f: Real) -> tuple[Real, Real]:
        cumulative = cumlogsumexp(f)
        return cumulative - cumulative[-1], cumulative[-1]


def forward_on_cells(
    log_mass: Sites, last_allowed: Array | None = None
) -> tuple[Sites, Sites, Real]:
    """In logs: each G of a chain, the previous site's G at `last_allowed`, and G's total.

    Each G is scaled to end at 1. With no `last_allowed`, all the sites have the same cells.
    """
    last, below, totals = along_chain(_ScaledCells(log_mass[0]), (log_mass, last_allowed))
    ceilings = below if last_allowed is None else vmap(take)(below, last_allowed)
    return xp.concatenate([below[1:], last[None]]), ceilings, totals


def _log_collisions(components: OrderedComponents, mesh: Mesh) -> tuple[Real, Sites]:
    """The `pooled_odds` of a collision in each panel, and each pair's log chance of one there.

    Pair i is sites i and i + 1 of a chain. The panels are taken as the cells.
    """
    _, log_mass = cell_log_mass(components, components.repeat(mesh.edges))
    both_ways = xp.stack([log_mass, xp.flip(log_mass)])
    _, ceilings, totals = vmap(forward_on_cells)(both_ways)
    scales = xp.cumsum(totals, 1)
    rising, falling = both_ways + ceilings + (scales - totals)[..., None]
    collisions = computed_once(rising[:-1] + xp.flip(falling)[1:] - scales[0, -1])
    return pooled_odds(components, collisions), collisions


def pooled_odds(components: OrderedComponents, log_collisions: Sites) -> Real:
    """The log odds of a collision in each panel, summed over the pairs.

    As odds, one pair that is nearly always in one cell stands out among many easy ones.
    """
    floor = 0.05 / components.size
    apart = xp.maximum(1 - xp.exp(log_collisions).sum(1, keepdims=True), floor)
    return xp.maximum(special.logsumexp(log_collisions - xp.log(apart), axis=0), LOG_ZERO)


def _halvings(log_collisions: Sites, temperature: Real, cuts: int) -> Int[Array, "m panels"]:
    """How often each site halves each panel. Powers of two keep neighbours' edges aligned.

    A higher `temperature` spreads the cuts more evenly.
    """
    padded = xp.pad(log_collisions, ((1, 1), (0, 0)), constant_values=LOG_ZERO)
    own = xp.maximum(padded[:-1], padded[1:])
    depth = (own.max(1, keepdims=True) - own) / temperature
    # Coarse cells overstate the weight of a whole run of sites that strays into them together, by
    # a factor exponential in its length. So cuts must thin out only as a power of the depth.
    share = lax.rsqrt(6 + depth) ** 3
    wanted = xp.nan_to_num(cuts * share / share.sum(1, keepdims=True))
    # Rounding down to powers of two leaves cuts unused: ask for as many more as will fit.
    excess = xp.asarray(_EXCESS, wanted.dtype)[:, None, None]
    options = 31 - lax.clz(1 + (excess * wanted[None]).astype(xp.int32))
    fits = ((1 << options) - 1).sum(2, keepdims=True, dtype=xp.int32) <= cuts
    return xp.where(fits, options, 0).max(0)


def choose_cells(
    components: OrderedComponents,
    resolution: Resolution,
    find_collisions: Callable[..., Any] = _log_collisions,
) -> Cells:
    """Each site's cells. `find_collisions` is `_log_collisions`, or its like for another order."""
    m, (panels, cuts) = components.size, resolution
    if panels == 1:
        line = xp.array([-xp.inf, xp.inf], components.dtype)
        return Cells(components.repeat(line), xp.zeros((m, 1), xp.int32))
    goal = xp.asarray(
        _ODDS_OF_A_COLLISION[components.has_density_bounds] * max(m - 1, 1), components.dtype
    )
    mesh, pooled, log_collisions = refine(
        components, panels, lambda mesh: find_collisions(components, mesh), goal, -(-panels // 16)
    )
    # The further a mesh is from its goal, the more it misplaces the collisions.
    halvings = _halvings(log_collisions, xp.clip(xp.exp(pooled).sum() / goal, 1, 4), cuts)
    counts = 1 << halvings
    starts = xp.cumsum(counts, axis=1, dtype=xp.int32) - counts

    def cut(start: Array, own: Array, start_before: Array, before: Array) -> tuple[Real, Array]:
        """One site's edges and `last_allowed`, from its halvings and the previous site's."""
        marks = updating(xp.zeros(panels + cuts, xp.int32))[start].set(1, mode="drop")
        panel = cumsum(marks) - 1
        # Spare cells fall in the last panel, which starts at the largest number or at inf.
        j = xp.minimum(xp.arange(panels + cuts, dtype=xp.int32) - start[panel], 1 << own[panel])
        t = j.astype(components.dtype) / (1 << own[panel]).astype(components.dtype)
        here = mesh.panels.take(panel)
        left = xp.where(j == 0, here.left, xp.where(t < 1, here.point(t), here.right))
        finer = before[panel] - own[panel]
        within = xp.where(
            finer > 0, ((j + 1) << xp.maximum(finer, 0)) - 1, j >> xp.maximum(-finer, 0)
        )
        last_allowed = xp.minimum(start_before[panel] + within, panels + cuts - 1)
        return xp.append(left, xp.full(1, xp.inf, components.dtype)), last_allowed

    rows = (starts, halvings, xp.roll(starts, 1, axis=0), xp.roll(halvings, 1, axis=0))
    return Cells(*map_rows(cut, *rows))
