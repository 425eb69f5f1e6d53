"""Every site's log mass on one rising list of *atoms*, the values that can have mass.

Counts are cut to a *window* of consecutive whole numbers. Past either end of it stands a run of
*sentinels*, atoms on each of which a site has a bound on all its mass out there. Any vector that
leaves the window has a like one on them, so their probability under the order bounds the error of
the cut.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .. import _faults
from .._backend import lax, updating, xp
from .._components.families.discrete import Lattice, Listed
from .._components.ordered import OrderedComponents
from .._faults import Cause, Fault
from .._orders.graph import padded_rows
from .._orders.poset import Poset
from .._special.levels import Real
from .._special.scans import LOG_ZERO

LOG_NEGLIGIBLE = -34.0
"""The log of the mass that a table may leave out: small enough for moments and gradients too."""


class Size(NamedTuple):
    """How many atoms a table has room for."""

    window: int
    """How many consecutive whole numbers; 0 if all the components are lists."""
    listed: int
    """Room for the lists' distinct atoms."""

    def atoms(self, sites: int) -> int:
        return self.window + self.listed + 2 * sites * bool(self.window)


class MassTable(NamedTuple):
    """One problem's atoms and masses. A site has no mass where the order's numbers forbid it."""

    atoms: Float[Array, " k"]
    """Sentinels are infinite. Of equal atoms, only the first has any mass."""
    log_mass: Float[Array, "sites k"]
    fault: Fault
    margin: int = 0
    """The number of sentinels at each end."""

    @property
    def is_sentinel(self) -> Bool[Array, " k"]:
        return xp.isinf(self.atoms)


def _by_site(order: Poset, values: Array) -> Array:
    """Each site's sum of its coordinates' values. Equal coordinates add their log masses."""
    total = values[order.leaders]
    # Not a scatter-add: a GPU does those in no fixed order, and one key must give one draw.
    for site, members in enumerate(order.members):
        if len(members) > 1:
            total = updating(total)[site].set(values[np.array(members)].sum(0))
    return xp.maximum(total, LOG_ZERO)


def within(order: Poset, x: Real) -> Bool[Array, "sites k"]:
    """Whether the order's numbers allow each site its values."""
    (least, most), (above, below) = order.bounds_as_array(x.dtype)[..., None]
    return (least <= x) & (x <= most) & (above < x) & (x < below)


def _ranges(components: OrderedComponents, order: Poset) -> Float[Array, "2 sites"]:
    """A lower and an upper bound on each site, from the supports and the order."""
    site_of, bounds = order.site_of, order.bounds_as_array(components.dtype)
    low, high = components.map(lambda component: component.support())
    low = updating(bounds[:, 0].max(0))[site_of].max(low)
    high = updating(bounds[:, 1].min(0))[site_of].min(high)
    pairs = np.array(order.relations, np.int32).reshape(-1, 3)
    low = lax.scan(lambda x, p: (updating(x, in_place=True)[p[1]].max(x[p[0]]), None), low, pairs)[
        0
    ]
    high = lax.scan(
        lambda x, p: (updating(x, in_place=True)[p[0]].min(x[p[1]]), None),
        high,
        pairs,
        reverse=True,
    )[0]
    return xp.stack([low, high])


def _bulk(components: OrderedComponents, order: Poset) -> tuple[Real, Real]:
    """The lowest and the highest whole number that a window must reach."""
    low, high = _ranges(components, order)[:, order.site_of]
    first, last = (
        xp.clip(x, low, high) for x in components.map(lambda component: component.bulk())
    )
    return xp.floor(first.min()), xp.ceil(last.max())


def spans(components: OrderedComponents, order: Poset) -> Real:
    """How many whole numbers the bulk takes, and how many the supports do."""
    (low, high), (first, last) = _ranges(components, order), _bulk(components, order)
    return xp.stack([last - first, xp.ceil(high.max()) - xp.floor(low.min())]) + 1


def _window(components: OrderedComponents, order: Poset, size: int) -> tuple[Real, Real]:
    """The first and last numbers of a window of this size. The two tails share any spare room."""
    (low, high), (first, last) = _ranges(components, order), _bulk(components, order)
    start = xp.minimum(xp.ceil((first + last - size + 1) / 2), xp.ceil(high.max()) - size + 1)
    start = xp.maximum(start, xp.floor(low.min()))
    return start, start + (size - 1)


def tabulate(components: OrderedComponents, order: Poset, size: Size) -> MassTable:
    """The table of one problem, whose `components` are listed by coordinate and not by site."""
    fixed, m, dtype = lax.stop_gradient(components), order.size, components.dtype
    lists = [group.atoms.ravel() for group in fixed.groups if isinstance(group, Listed)]
    atoms = xp.unique(xp.concatenate(lists), size=size.listed) if lists else xp.zeros(0, dtype)
    first, last = _window(fixed, order, size.window) if size.window else (-xp.inf, xp.inf)
    atoms = xp.append(atoms, first + xp.arange(size.window, dtype=dtype))
    atoms = xp.sort(atoms) if lists else atoms
    is_used = xp.append(True, atoms[1:] > atoms[:-1]) & (first <= atoms) & (atoms <= last)
    own = components.map(lambda component: xp.maximum(component.log_pdf(atoms), LOG_ZERO))
    log_mass = xp.where(within(order, atoms[None]) & is_used[None], _by_site(order, own), LOG_ZERO)
    is_invalid = _by_site(order, (~fixed.is_valid()).astype(dtype)) > 0
    fault = _faults.flag(Cause.INVALID, is_invalid)
    if not size.window:
        return MassTable(atoms, log_mass, fault)
    tails = map(lambda x: _by_site(order, x), fixed.map(lambda one: one.log_outside(first, last)))
    low, high = _ranges(fixed, order)
    below, above = (
        xp.tile(xp.where(is_open, tail, LOG_ZERO)[:, None], (1, m))
        for tail, is_open in zip(tails, (low < first, last < high), strict=True)
    )
    # Whole numbers beyond this are not all floats.
    is_coarse = ~(xp.maximum(-first, last) < 2 / float(xp.finfo(dtype).eps))
    return MassTable(
        xp.pad(atoms, m, constant_values=np.array([-np.inf, np.inf], dtype)),
        xp.hstack([below, log_mass, above]),
        _faults.first(fault, xp.where(is_coarse, int(Cause.ATOMS_UNRESOLVED), 0)),
        m,
    )


def needs_window(blocks: tuple) -> bool:
    return any(isinstance(block, Lattice) for block in blocks)


def neighbours_and_gaps(order: Poset, above: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each site's neighbours on one side, padded with -1; and 1 for each that it may not equal."""
    found: list[list[tuple[int, int]]] = [[] for _ in order.members]
    for low, high, gap in order.relations:
        found[low if above else high].append((high if above else low, gap))
    sites, gaps = (padded_rows([[one[k] for one in own] for own in found]) for k in (0, 1))
    return sites, gaps.clip(0)


def extreme(order: Poset, log_mass: Array, highest: bool) -> Int[Array, " sites"]:
    """Each site's atom, by its index, in the lowest vector that is in order or in the highest.

    A site that has no atom left, and those that it bounds, get an index off the end of the table.
    """
    k, (others, gaps) = log_mass.shape[1], neighbours_and_gaps(order, above=highest)
    has_mass = xp.flip(log_mass > LOG_ZERO / 2, (1,) * highest)

    def place(found: Array, site: tuple[Array, ...]) -> tuple[Array, None]:
        number, own, others, gaps = site
        is_free = own & (xp.arange(k) >= (found[others] + gaps).max())
        return updating(found, in_place=True)[number].set(
            xp.where(is_free.any(), is_free.argmax(), k).astype(xp.int32)
        ), None

    sites: Any = np.arange(order.size), has_mass, others, gaps
    found = lax.scan(place, xp.zeros(order.size + 1, xp.int32), sites, reverse=highest)[0][:-1]
    return k - 1 - found if highest else found


def room_fault(order: Poset, table: MassTable) -> Fault:
    """The table's own fault, or else NO_ROOM if no vector on it is in order."""
    is_off = extreme(order, table.log_mass, False) >= len(table.atoms)
    return _faults.first(table.fault, _faults.flag(Cause.NO_ROOM, is_off))


def is_state(order: Poset, table: MassTable, at: Int[Array, "sites n"]) -> Bool[Array, " n"]:
    """Whether each vector of indices is in order, and on atoms with mass that are not sentinels."""
    has_mass = xp.take_along_axis(table.log_mass, at, 1) > LOG_ZERO / 2
    return (has_mass & ~table.is_sentinel[at]).all(0) & order.holds(at.T)
