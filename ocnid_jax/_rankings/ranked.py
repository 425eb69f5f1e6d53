"""A batch in which each problem has its own order, and the choice of a closed form for it."""

import dataclasses
import functools
from typing import Any

import numpy as np
from jaxtyping import Array, Int

from .._backend import program, vmap, xp
from .._components.families.hazard import Gumbel
from .._components.families.normal import Normal
from .._components.ordered import OrderedComponents
from .._orders.steps import Observed, Steps
from .._problem.problem import Problem
from .._pytrees import is_concrete, pytree
from .closed_forms import normal_pair, plackett_luce

ClosedForm = str
NORMAL_PAIR, PLACKETT_LUCE = "normal pair", "Plackett-Luce"
_FORMULAS = {NORMAL_PAIR: normal_pair, PLACKETT_LUCE: plackett_luce}


@pytree
class Ranked(Problem):
    """A `Problem` whose orders are data.

    The two new fields lead with the flat batch. They become the `permutation` and the
    `partial_order` of its `OrderedComponents`.
    """

    permutation: Int[Any, "count m"] | None = None
    observed: Observed | None = None

    @classmethod
    def of(cls, problem: Problem, permutation: Any, observed: Observed | None) -> "Ranked":
        return cls(**vars(problem), permutation=permutation, observed=observed)

    @property
    def function_count(self) -> int:
        slots = self.observed.is_root.shape[-1] if isinstance(self.observed, Steps) else 0
        return max(slots, self.site_count)

    def stacked(self) -> OrderedComponents:
        return dataclasses.replace(
            super().stacked(), permutation=self.permutation, partial_order=self.observed
        )

    @property
    def orders_are_data(self) -> bool:
        return True


def closed_form_of(problem: Problem) -> ClosedForm | None:
    """The components' closed form, or None. `form_for_rows` says which orders it takes."""
    kinds = set(map(type, problem.blocks))
    if kinds == {Normal}:
        return NORMAL_PAIR
    return PLACKETT_LUCE if kinds == {Gumbel} and _has_one_scale(problem) else None


def form_for_rows(
    form: ClosedForm | None, width: int, is_upright: bool = True
) -> ClosedForm | None:
    """The components' closed form, if it takes rows of at most `width` items; else None.

    `is_upright` says whether the rows' recursion can run from below, as that of top places can.
    """
    takes_them = width == 2 if form == NORMAL_PAIR else is_upright
    return form if takes_them else None


def _has_one_scale(problem: Problem) -> bool:
    """Whether all the components are known to have the same scale.

    Traced scales that happen to be equal do not count, since each has its own gradient.
    """
    scales = [block.scale for block in problem.blocks]  # type: ignore[attr-defined]
    if not is_concrete(scales):
        return len(scales) == 1 and np.shape(scales[0])[-1:] in ((), (1,))
    scales = [np.atleast_1d(scale) for scale in scales]
    return all(np.all(scale == scales[0][..., :1]) for scale in scales) and scales[0].size > 0


def closed_value(form: ClosedForm, components: OrderedComponents) -> Array:
    """The order's log probability by the closed form; NaN if a parameter is invalid."""
    is_valid = dataclasses.replace(components, permutation=None).is_valid().all()
    return _FORMULAS[form](components) * xp.where(is_valid, xp.ones((), components.dtype), xp.nan)


@program("form", compile_cost=0.2)
def in_closed_form(problem: Ranked, form: ClosedForm) -> Array:
    """The `closed_value` of each problem of the batch."""
    return problem.unflatten(vmap(functools.partial(closed_value, form))(problem.stacked()))
