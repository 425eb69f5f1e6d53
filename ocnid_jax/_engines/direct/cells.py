"""Choose the direct sampler's cells. Nothing here can affect the law of a draw, only its cost.

A proposal is out of order only where two neighbours share a cell. A common mesh is refined until
such ties are spread thinly; then each component cuts the panels where its own ties fall.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from ..._components.chain import Chain, Sites
from ..._special.fusion import computed_once
from ..._special.levels import Real
from ..._special.scans import LOG_ZERO, cumlogsumexp, running
from ..panels import Mesh, default_panels, refine

MAX_TABLE_CELLS = 2**25
"""The most cells in one problem's table, over all its components."""
_MAX_CELLS = 2**19
_GROWTH = 8
_TIES_A_SITE = 0.25
_EXCESS = (0.999, 1.12, 1.25, 1.4, 1.6)


class Cells(NamedTuple):
    edges: Float[Array, "m cells+1"]
    last_allowed: Int[Array, "m cells"]
    """The previous site's last cell that starts below the end of this one."""


class Resolution(NamedTuple):
    panels: int
    cuts: int
    """How many cells each component adds to the common panels."""

    @staticmethod
    def fits(m: int) -> bool:
        return 2 * m * default_panels(m) <= MAX_TABLE_CELLS

    @classmethod
    def ladder(cls, m: int) -> list["Resolution"]:
        """The default, then finer ones up to the limit."""
        if not cls.fits(m):
            raise ValueError(
                f"m = {m:,} is past the direct sampler's limit of {MAX_TABLE_CELLS:,} table cells; "
                "try method='cftp'."
            )
        # A marginal spans about sqrt(m) gaps, and each of m pairs must rarely share a cell.
        most = min(MAX_TABLE_CELLS // m, _MAX_CELLS)
        panels = default_panels(m)
        rungs = [cls(panels, min(max(512, round(8 * m**1.5)), most - panels))]
        while 2 * rungs[-1].cells <= most:
            rungs.append(cls.of(m, min(_GROWTH * rungs[-1].cells, most)))
        return rungs

    @classmethod
    def of(cls, m: int, cells: int) -> "Resolution":
        panels = min(max(default_panels(m), cells // 8), cells)
        resolution = cls(panels, cells - panels)
        resolution.require_room(m, 1)
        return resolution

    @property
    def cells(self) -> int:
        return self.panels + self.cuts

    def require_room(self, m: int, problems: int) -> None:
        if problems * m * self.cells > MAX_TABLE_CELLS:
            raise ValueError(
                f"{problems:,} table(s) of {m:,} × {self.cells:,} cells are past the limit of "
                f"{MAX_TABLE_CELLS:,} cells. Lower `cells`, or use oc.sample, which holds one at "
                "a time."
            )


def cell_log_mass(chain: Chain, edges: Sites) -> tuple[Sites, Sites]:
    """The level of each edge, and the log probability of each cell."""
    level = chain.to_level(edges)
    log_mass = chain.log_mass(edges[:, :-1], edges[:, 1:], level[:, :-1], level[:, 1:])
    return level, jnp.maximum(log_mass, LOG_ZERO)


def _log_ties(chain: Chain, mesh: Mesh) -> tuple[Real, Sites]:
    """If panels were the cells: the log chance that sites i and i + 1 are both in panel k."""
    _, log_mass = cell_log_mass(chain, chain.repeat(mesh.edges))

    def weigh(log_mass: Sites) -> Sites:
        def forward(below: Real, row: Real) -> tuple[Real, Real]:
            return cumlogsumexp(row + below), row + below

        return lax.scan(forward, jnp.zeros_like(log_mass[0]), log_mass)[1]

    rising, falling = jax.vmap(weigh)(jnp.stack([log_mass, jnp.flip(log_mass)]))
    ties = computed_once(rising[:-1] + jnp.flip(falling)[1:] - jax.nn.logsumexp(rising[-1]))
    return jax.nn.logsumexp(ties, axis=0), ties


def _halvings(log_ties: Sites, cuts: int) -> Int[Array, "m panels"]:
    """How often each site halves each panel. Powers of two keep neighbours' edges aligned."""
    padded = jnp.pad(log_ties, ((1, 1), (0, 0)), constant_values=LOG_ZERO)
    own = jnp.maximum(padded[:-1], padded[1:])
    depth = own.max(1, keepdims=True) - own
    # The further a mesh is from its goal, the more it misplaces the ties.
    depth /= jnp.maximum(jnp.exp(log_ties).sum() / (_TIES_A_SITE * len(own)), 1)
    # Coarse cells overstate the weight of a whole run of sites that strays into them together, by
    # a factor exponential in its length. So cuts must thin out only as a power of the depth.
    share = lax.rsqrt(6 + depth) ** 3
    wanted = jnp.nan_to_num(cuts * share / share.sum(1, keepdims=True))
    # Rounding down to powers of two leaves cuts unused: ask for as many more as will fit.
    excess = jnp.asarray(_EXCESS, wanted.dtype)[:, None, None]
    options = 31 - lax.clz(1 + (excess * wanted[None]).astype(jnp.int32))
    fits = ((1 << options) - 1).sum(2, keepdims=True, dtype=jnp.int32) <= cuts
    return jnp.where(fits, options, 0).max(0)


def choose_cells(chain: Chain, resolution: Resolution) -> Cells:
    m, (panels, cuts) = chain.size, resolution
    if m == 1 or panels == 1:
        return Cells(jnp.stack(chain.support(), axis=1), jnp.zeros((m, 1), jnp.int32))
    goal = _TIES_A_SITE * m
    mesh, _, log_ties = refine(
        chain, panels, lambda mesh: _log_ties(chain, mesh), goal, -(-panels // 16)
    )
    halvings = _halvings(log_ties, cuts)
    counts = 1 << halvings
    starts = jnp.cumsum(counts, axis=1, dtype=jnp.int32) - counts

    def cut(start: Array, own: Array, start_before: Array, before: Array) -> tuple[Real, Array]:
        marks = jnp.zeros(panels + cuts, jnp.int32).at[start].set(1, mode="drop")
        panel = running(jnp.add, marks) - 1
        # Spare cells fall in the last panel, which starts at the largest number or at inf.
        j = jnp.minimum(jnp.arange(panels + cuts, dtype=jnp.int32) - start[panel], 1 << own[panel])
        t = j.astype(chain.dtype) / (1 << own[panel]).astype(chain.dtype)
        here = mesh.panels.take(panel)
        left = jnp.where(j == 0, here.left, jnp.where(t < 1, here.point(t), here.right))
        finer = before[panel] - own[panel]
        within = jnp.where(
            finer > 0, ((j + 1) << jnp.maximum(finer, 0)) - 1, j >> jnp.maximum(-finer, 0)
        )
        last_allowed = jnp.minimum(start_before[panel] + within, panels + cuts - 1)
        return jnp.append(left, jnp.full(1, jnp.inf, chain.dtype)), last_allowed

    rows = (starts, halvings, jnp.roll(starts, 1, axis=0), jnp.roll(halvings, 1, axis=0))
    return Cells(*lax.map(lambda row: cut(*row), rows))
