"""Run the recursion of `_orders.downsets` on cells: from below, then back for the weights above."""

from typing import NamedTuple

from jaxtyping import Array, Float

from ..._backend import lax, special, updating, xp
from ..._components.ordered import Sites
from ..._orders.downsets import Plan
from ..._special.cumulative import cumlogsumexp
from ..._special.levels import Real
from ..._special.scans import LOG_ZERO


class Ascent(NamedTuple):
    """All are logs."""

    products: Float[Array, "terms+1 cells"]
    """For each term, the product of its parts' G."""
    rows: Float[Array, "rows cells"]
    gains: Float[Array, "rows cells"]
    cumulative: Float[Array, "rows entries"]
    """Summed by the top's cell and then by term."""


def _sum_cells(entries: Float[Array, "terms cells"]) -> tuple[Real, Real, Real]:
    cumulative, width = cumlogsumexp(entries.T.ravel()), len(entries)
    return cumulative[width - 1 :: width], special.logsumexp(entries, 0), cumulative


def ascend(plan: Plan, log_mass: Sites) -> Ascent:
    def add_row(products: Real, row: tuple[Array, Array]) -> tuple[Real, tuple[Real, ...]]:
        terms, parents = row
        weights = xp.maximum(products[terms], LOG_ZERO)
        found = _sum_cells(log_mass[xp.asarray(plan.site)[terms]] + weights)
        # Padding is dropped, which leaves the last term as it is.
        parents = xp.where(parents < 0, len(plan.site), parents)
        return updating(products, in_place=True)[parents].add(found[0][None], mode="drop"), found

    start = updating(xp.zeros((len(plan.site), log_mass.shape[1]), log_mass.dtype))[-1].set(
        LOG_ZERO
    )
    products, found = lax.scan(add_row, start, (plan.terms, plan.parents))
    return Ascent(products, *found)


def gains_above(plan: Plan, log_mass: Sites, ascent: Ascent) -> Float[Array, "rows cells"]:
    """What H gains in each cell: the weight of all the other sites given a row's top, over Z.

    H sums, from above, each parent term's mass and H, and the G of the row's fellow parts.
    """

    def add_row(above: Real, row: tuple[Array, Array, Real]) -> tuple[Real, Real]:
        number, parents, own = row
        fellows = xp.where(own[None] > LOG_ZERO / 2, ascent.products[parents] - own[None], LOG_ZERO)
        weights = xp.maximum(fellows + above[xp.asarray(plan.row)[parents]], LOG_ZERO)
        h, gains, _ = _sum_cells((log_mass[xp.asarray(plan.site)[parents]] + weights)[:, ::-1])
        return updating(above, in_place=True)[number].set(
            xp.where(parents[0] < 0, above[number], h[::-1])
        ), gains[::-1]

    totals = xp.append(-ascent.rows[:, -1], xp.full(1, LOG_ZERO, log_mass.dtype))
    start = xp.broadcast_to(totals[:, None], (len(totals), log_mass.shape[1]))
    rows = xp.arange(len(plan.terms)), plan.parents, ascent.rows
    return lax.scan(add_row, start, rows, reverse=True)[1]
