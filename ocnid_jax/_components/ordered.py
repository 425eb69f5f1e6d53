"""The m components of one problem, numbered from below and evaluated together."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._backend import lax, on_numpy, updating, vmap, xp
from .._orders.poset import Interval, Poset
from .._orders.steps import Observed, Steps, Top
from .._orders.walks import clamp_in_turn
from .._pytrees import library_of, pytree, static
from .._special.levels import Real
from .derivatives import call, nan_derivative, nan_unless_zero
from .families.family import Family
from .families.wrappers import Cut
from .ties import merged

Sites = Float[Array, "m ..."]


@pytree
class OrderedComponents:
    """Components stacked by family, so that compile time does not grow with m."""

    groups: tuple[Family, ...]
    sites: tuple[tuple[int, ...], ...] = static()
    """For each group, the positions of its members in the order."""
    partial_order: Poset | Observed | None = None
    """The order among the sites, as constants or as data; None if each lies below the next."""
    permutation: Int[Array, " m"] | None = None
    """The component at each site. With this, `sites` numbers components."""

    @classmethod
    def join(cls, blocks: Sequence[Family], axis: int = 0) -> "OrderedComponents":
        """Join families whose leaves have the site at this axis."""
        members: dict[Any, list[Family]] = {}
        sites: dict[Any, list[int]] = {}
        start = 0
        for block in blocks:
            leaves, structure = jax.tree.flatten(block)
            kind = (structure, tuple(leaf.shape[axis + 1 :] for leaf in leaves))
            members.setdefault(kind, []).append(block)
            sites.setdefault(kind, []).extend(range(start, start + leaves[0].shape[axis]))
            start += leaves[0].shape[axis]
        groups = (
            jax.tree.map(lambda *x: library_of(*x).concatenate(x, axis), *same)
            for same in members.values()
        )
        return cls(tuple(groups), tuple(map(tuple, sites.values())))

    def arranged(self, members: Sequence[Sequence[int]]) -> "OrderedComponents":
        """With a site for each list of coordinates, from leaves that lead with [batch, coordinate].

        The coordinates of a site have one family, and it holds their product.
        """
        groups, sites = [], []
        for group, coordinates in zip(self.groups, self.sites, strict=True):
            slot_of = {coordinate: slot for slot, coordinate in enumerate(coordinates)}
            if own := [site for site, (first, *_) in enumerate(members) if first in slot_of]:
                groups.append(merged(group, [[slot_of[i] for i in members[s]] for s in own]))
                sites.append(tuple(own))
        return OrderedComponents(tuple(groups), tuple(sites))

    def cut(self, bounds: Sequence[Interval]) -> "OrderedComponents":
        """With each site confined to its window. Leaves lead with [batch, site]."""
        low, high = np.array(bounds, self.dtype).T
        is_point = np.array([low == high for low, high in bounds])
        fields = np.where(is_point, [[-np.inf], [np.inf]], [low, high])
        fields = np.vstack([fields, np.where(is_point, low, np.nan)]).astype(self.dtype)
        leaves = jax.tree.leaves(self.groups)
        tile = functools.partial(library_of(*leaves).tile, reps=(1, len(leaves[0]), 1))
        groups = (
            Cut(group, *tile(fields[:, None, list(own)]))
            for group, own in zip(self.groups, self.sites, strict=True)
        )
        return OrderedComponents(tuple(groups), self.sites)

    @property
    def steps(self) -> Steps:
        """The recursion of an order that is not a chain."""
        order: Any = self.partial_order
        if isinstance(order, Poset):
            return order.require_steps()
        return order.steps_on(self.size) if isinstance(order, Top) else order

    @property
    def size(self) -> int:
        return sum(map(len, self.sites))

    def is_identical(self) -> Any:
        """Whether all sites have one law, as a boolean array."""
        leaves = jax.tree.leaves(self.groups)
        same = ((leaf == leaf[:1]).all() for leaf in leaves)
        is_plain = self.partial_order is None and not self.is_cut
        return len(self.groups) == 1 and is_plain and functools.reduce(operator.and_, same)

    @property
    def is_cut(self) -> bool:
        """An order's numbers cut all its sites, or none."""
        return isinstance(self.groups[0], Cut)

    @property
    def has_bounds(self) -> bool:
        return self.partial_order is None and all(group.has_bound for group in self.groups)

    @property
    def dtype(self) -> Any:
        return self.groups[0].dtype

    @property
    def tails_are_accurate(self) -> bool:
        return all(group.tails_are_accurate for group in self.groups)

    @property
    def has_gaps(self) -> bool:
        return any(group.has_gaps for group in self.groups)

    def gapped(self) -> Bool[Array, " m"]:
        """Which sites have gaps, and so exact masses."""
        flags = np.zeros(self.size, bool)
        for group, sites in zip(self.groups, self.sites, strict=True):
            flags[list(sites)] = group.has_gaps
        return xp.asarray(flags)[slice(None) if self.permutation is None else self.permutation]

    def knots(self) -> Float[Array, " n"]:
        """The kinks of all tabulated components, in no order."""
        tabulated = (vmap(type(g).knots)(g).ravel() for g in self.groups if g.knot_count)
        return xp.concatenate([xp.zeros(0, self.dtype), *tabulated])

    def breaks(self) -> Float[Array, " n"]:
        """The ends, jumps and kinks of all components, in no order."""
        of_group = vmap(functools.partial(call, "breaks"))
        return xp.concatenate([of_group(group).ravel() for group in self.groups])

    def map(self, function: Callable[..., Any], *arrays: Array) -> Any:
        """`function(component, *rows)` at every site; arrays have the site as their first axis."""
        return self._by_group(vmap(function), *arrays)

    def _by_group(self, function: Callable[..., Any], *arrays: Array) -> Any:
        """`function(group, *its rows)` for every group, put back in the order of the sites."""
        if len(self.groups) == 1:
            group = self.groups[0]
            if self.permutation is not None:
                group = jax.tree.map(lambda leaf: xp.asarray(leaf)[self.permutation], group)
            return function(group, *arrays)
        members: list[Any] = list(map(np.array, self.sites))
        order: Any = np.argsort(np.concatenate(members))
        if self.permutation is not None:
            items = xp.asarray(self.permutation)
            site_of = updating(xp.zeros_like(items))[items].set(
                xp.arange(len(items), dtype=items.dtype)
            )
            members, order = [site_of[own] for own in members], xp.asarray(order, np.int32)[items]
        parts = [
            function(group, *(array[own] for array in arrays))
            for group, own in zip(self.groups, members, strict=True)
        ]
        return jax.tree.map(lambda *x: xp.concatenate(x)[order], *parts)

    def _each(self, method: str, *arrays: Sites, has_derivative: bool = True) -> Sites:
        """An elementwise method at every site."""

        def of_one(component: Family, *rows: Real) -> Real:
            if has_derivative:
                return call(method, component, *rows)
            return getattr(component, method)(*rows)

        def of_group(group: Family, *own: Sites) -> Sites:
            if not (on_numpy() and group.broadcasts):
                return vmap(of_one)(group, *own)
            if not own:
                return xp.full(group.batch_shape, of_one(group))
            column = (..., *(None,) * (own[0].ndim - 1))
            return of_one(jax.tree.map(operator.itemgetter(column), group), *own)

        return self._by_group(of_group, *arrays)

    def repeat(self, x: Real) -> Sites:
        """The same points for every site."""
        return xp.broadcast_to(x, (self.size, *x.shape))

    def is_valid(self) -> Bool[Array, " m"]:
        return self._each("is_valid", has_derivative=False)

    def support(self) -> tuple[Float[Array, " m"], Float[Array, " m"]]:
        return self._each("lower_end"), self._each("upper_end")

    def reach(self) -> tuple[Float[Array, " m"], Float[Array, " m"]]:
        """The ends of each coordinate's range once the order is imposed."""
        low, high = self.support()
        if self.partial_order is None:
            return lax.cummax(low), lax.cummin(high, reverse=True)
        least = clamp_in_turn(self.partial_order, xp.maximum, low, low[0])
        return least, clamp_in_turn(self.partial_order, xp.minimum, high, high[0], down=True)

    def lowest(self) -> Float[Array, " m"]:
        """The lower ends of `reach`, moved past any stretches where a density is zero."""
        if isinstance(self.partial_order, Observed):
            return self._lowest_by_pairs(self.steps.pairs)
        if not self.has_gaps:
            return self.reach()[0]
        sites, zero = xp.arange(self.size, dtype=xp.int32), xp.zeros((), self.dtype)
        return clamp_in_turn(
            self.partial_order, lambda x, site: self.at(site, "next_inside", x), sites, zero
        )

    def _lowest_by_pairs(self, pairs: Any) -> Float[Array, " m"]:
        def lift(x: Real, pair: Array) -> tuple[Real, None]:
            least = self.at(pair[1], "next_inside", xp.where(pair[0] < 0, -xp.inf, x[pair[0]]))
            return updating(x, in_place=True)[pair[1]].max(least), None

        low = self.support()[0]
        return low if all(g.is_smooth for g in self.groups) else lax.scan(lift, low, pairs)[0]

    def nan_if_a_pole_moves(self) -> Float[Array, " m"]:
        """Zero, whose derivative is NaN in any parameter that moves an end of infinite density.

        On a fixed mesh that derivative is a difference of unbounded terms, and has no right digit.
        """
        if on_numpy() or not any(group.poles_may_move for group in self.groups):
            return xp.zeros(self.size, self.dtype)

        def poles_of(component: Family) -> Real:
            if component.poles_may_move:
                return call("poles", component, treat=nan_unless_zero)
            return xp.zeros(2, self.dtype)

        poles = self.map(poles_of)
        return (poles - lax.stop_gradient(poles)).sum(1)

    def nan_curvature_if_a_break_moves(self) -> Real | float:
        """Zero, whose second derivatives are NaN in any parameter that may move a jump or a kink.

        On a fixed mesh they would lack the terms that come from that point.
        """
        return nan_derivative(
            2, [] if on_numpy() else [g.leaves_that_move_breaks() for g in self.groups]
        )

    def log_pdf(self, x: Sites) -> Sites:
        return self._each("log_pdf", x)

    def log_bound(self, edges: Sites) -> Sites:
        return self._each("log_bound", edges, has_derivative=False)

    def to_level(self, x: Sites) -> Sites:
        return self._each("to_level", x)

    def from_level(self, level: Sites) -> Sites:
        return self._each("from_level", level)

    def rough_quantile(self, level: Sites) -> Sites:
        return self._each("rough_quantile", level, has_derivative=False)

    def log_mass(self, a: Sites, b: Sites, level_a: Sites, level_b: Sites) -> Sites:
        return self._each("log_mass", a, b, level_a, level_b)

    def between(self, a: Sites, b: Sites, u: Sites) -> Sites:
        return self._each("between", a, b, u)

    def between_levels(self, *arguments: Sites) -> Sites:
        return self._each("between_levels", *arguments)

    def at(self, site: Int[Array, ""], method: str, *points: Real) -> Real:
        """A method of the single component at a traced position."""
        site = site if self.permutation is None else self.permutation[site]
        if len(self.groups) == 1:
            return call(method, jax.tree.map(lambda leaf: leaf[site], self.groups[0]), *points)
        group_of, slot_of = np.zeros((2, self.size), np.int32)
        for number, sites in enumerate(self.sites):
            group_of[list(sites)], slot_of[list(sites)] = number, range(len(sites))

        def update(group: Family) -> Real:
            component = jax.tree.map(lambda leaf: leaf[xp.asarray(slot_of)[site]], group)
            return call(method, component, *points)

        branches = [functools.partial(update, group) for group in self.groups]
        return lax.switch(xp.asarray(group_of)[site], branches)
