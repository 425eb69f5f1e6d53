"""The m components of one problem, numbered from below and evaluated together."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._backend import lax, on_numpy, updating, vmap, xp
from .._orders.poset import Poset
from .._orders.steps import Observed, Steps, Top
from .._pytrees import pytree, static
from .._special.levels import Real
from .derivatives import call
from .families.family import Family
from .families.wrappers import Cut

Sites = Float[Array, "m ..."]


@pytree
class OrderedComponents:
    """The component at each site, and the order among the sites.

    Components of one family are stacked in a *group*, so that compile time does not grow with m. A
    method with the name of one of `Family`'s applies that at every site.
    """

    groups: tuple[Family, ...]
    sites: tuple[tuple[int, ...], ...] = static()
    """For each group, the positions of its members in the order."""
    partial_order: Poset | Observed | None = None
    """The order among the sites, as constants or as data; None if each lies below the next."""
    permutation: Int[Array, " m"] | None = None
    """The component at each site. With this, `sites` numbers components."""

    @property
    def steps(self) -> Steps:
        """The steps of the recursion, for an order that is not a chain."""
        order: Any = self.partial_order
        if isinstance(order, Poset):
            return order.require_steps()
        return order.steps_on(self.size) if isinstance(order, Top) else order

    @property
    def size(self) -> int:
        return sum(map(len, self.sites))

    def is_identical(self) -> Any:
        """Whether the sites form a chain with no bounds and one law. It may be traced."""
        leaves = jax.tree.leaves(self.groups)
        same = ((leaf == leaf[:1]).all() for leaf in leaves)
        is_plain = self.partial_order is None and not self.is_cut
        return len(self.groups) == 1 and is_plain and functools.reduce(operator.and_, same)

    @property
    def is_cut(self) -> bool:
        """Whether the order has numbers that bound its sites. If so, every group is a `Cut`."""
        return isinstance(self.groups[0], Cut)

    @property
    def has_density_bounds(self) -> bool:
        """Whether the order is a chain and every family has a `log_bound` on its density."""
        return self.partial_order is None and all(group.has_density_bound for group in self.groups)

    @property
    def dtype(self) -> Any:
        return self.groups[0].dtype

    @property
    def tails_are_accurate(self) -> bool:
        return all(group.tails_are_accurate for group in self.groups)

    @property
    def has_gaps(self) -> bool:
        return any(group.has_gaps for group in self.groups)

    def sites_with_gaps(self) -> Bool[Array, " m"]:
        """Whether each site's density may vanish inside its support. Such masses are exact."""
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
        """The values of an elementwise method of `Family` at every site."""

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
        """The value of a method of the component at one site, which may be traced."""
        site = site if self.permutation is None else self.permutation[site]
        if len(self.groups) == 1:
            return call(method, jax.tree.map(lambda leaf: leaf[site], self.groups[0]), *points)
        group_of, member_of = np.zeros((2, self.size), np.int32)
        for number, sites in enumerate(self.sites):
            group_of[list(sites)], member_of[list(sites)] = number, range(len(sites))

        def of_group(group: Family) -> Real:
            component = jax.tree.map(lambda leaf: leaf[xp.asarray(member_of)[site]], group)
            return call(method, component, *points)

        branches = [functools.partial(of_group, group) for group in self.groups]
        return lax.switch(xp.asarray(group_of)[site], branches)
