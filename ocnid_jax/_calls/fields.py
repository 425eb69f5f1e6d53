"""The log probabilities of `RankData`. Each row gathers the components of its own field."""

import functools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._components.chain import Chain
from .._components.rounding import float64_advice
from .._engines.quadrature.quick import LONGEST
from .._orders.observed import Observed
from .._orders.rows import Rows
from .._pytrees import is_concrete
from .._rank_data.data import RankData, rows_of
from .._rank_data.forms import row_name
from .errors import refuse_invalid
from .normalizer import log_z
from .problem import Problem
from .ranked import NORMAL_PAIR, PLACKETT_LUCE, ClosedForm, Ranked, closed_form_of, in_closed_form


def routed(rows: Rows, form: ClosedForm | None) -> Iterator[tuple[np.ndarray, ClosedForm | None]]:
    """Lots of rows, each with its closed form if it has one. Rows that say nothing are left out."""
    sizes, unseen = rows.sizes, rows.unseen
    left = unseen < sizes
    if form is not None:
        is_closed = sizes == 2 if form == NORMAL_PAIR else rows.is_upright
        for is_top in (True, False):
            chosen = left & is_closed & ((unseen >= 0) == is_top)
            yield from ((numbers, form) for numbers in rows.lots(chosen, sizes.max(initial=0)))
        left &= ~is_closed
    yield from ((numbers, None) for numbers in rows.lots(left, LONGEST))


def _slots(sites: np.ndarray, members: tuple[tuple[int, ...], ...]) -> tuple[list[np.ndarray], Any]:
    """For each family, which of its members each row takes; and which of all those each site is.

    Rows with room to spare repeat a member, their own if they have one.
    """
    slot_of, group_of = np.full((2, sum(map(len, members)) + 1), -1, np.int32)
    for number, own in enumerate(members):
        slot_of[list(own)], group_of[list(own)] = range(len(own)), number
    slots, heights = [], []
    for number in range(len(members)):
        is_own = group_of[sites] == number
        places = np.argsort(~is_own, axis=1, kind="stable")[:, : is_own.sum(1).max()]
        is_real, taken = (np.take_along_axis(x, places, 1) for x in (is_own, slot_of[sites]))
        slots.append(np.where(is_real, taken, np.where(is_real, taken, 0)[:, :1]))
        heights.append(np.where(is_real, places, sites.shape[1]))
    placing = np.argsort(np.hstack(heights), axis=1, kind="stable").astype(np.int32)
    return slots, placing if len(members) > 1 else None


@functools.partial(jax.jit, static_argnums=5)
def _gathered(
    problem: Problem,
    owners: Int[Array, "*batch rows"],
    slots: list[Array],
    placing: Any,
    observed: Observed | None,
    form: ClosedForm | None,
) -> Any:
    """The rows as a `Ranked`; or with a closed form, their values."""
    blocks = [
        jax.tree.map(lambda leaf, own=own: leaf[owners[..., None], own], group)
        for group, own in zip(problem.chains().groups, slots, strict=True)
        if own.size
    ]

    def flat(x: Array) -> Array:
        whole = jnp.broadcast_to(x, owners.shape[:-1] + x.shape)
        return whole.reshape(-1, *x.shape[1:])

    batch_shape, lengths = (*owners.shape[:-1], len(slots[0])), [own.shape[1] for own in slots]
    names = tuple(type(block).__name__ for block in blocks)
    fields = Problem(
        tuple(blocks), tuple(filter(None, lengths)), names, batch_shape, problem.dtype, False
    )
    ranked = Ranked.of(fields, *jax.tree.map(flat, (placing, observed)))
    return ranked if form is None else in_closed_form(ranked, form)


def _of_rows(problem: Problem, rows: Rows) -> Float[Array, "*batch rows"]:
    """NaN at any fault."""
    owners = np.arange(problem.count, dtype=np.int32).reshape(problem.batch_shape or 1)
    is_shared = owners.shape[-1] == 1
    rows, which = rows.distinct if is_shared else (rows, np.arange(len(rows)))
    chains: Chain = jax.eval_shape(Problem.chains, problem)
    parts, places = [jnp.zeros((*owners.shape[:-1], 1), problem.dtype)], np.zeros(len(rows), int)
    for numbers, form in routed(rows, closed_form_of(problem)) if owners.size else ():
        lot, own = rows.take(numbers), owners if is_shared else owners[..., numbers]
        slots, placing = _slots(lot.sites, chains.sites)
        observed = lot.observed(sum(x.shape[1] for x in slots), upright=form == PLACKETT_LUCE)
        found = _gathered(problem, own, slots, placing, observed, form)
        places[numbers] = places.max() + 1 + np.arange(len(numbers))
        parts.append(log_z(found, False, None) if form is None else found)
    return jnp.concatenate(parts, -1)[..., places[which]]


def log_prob(problem: Problem, data: RankData) -> Float[Array, "*batch rows"]:
    """The components' last batch axis is the rows', or has length 1 and is shared by them."""
    if problem.batch_shape[-1:] not in ((), (1,), (len(data),)):
        raise ValueError(
            f"The data have {len(data)} rows, which do not broadcast with the components' batch "
            f"shape {problem.batch_shape}. For many sets of components, as from posterior draws, "
            "put an axis of length 1 before the items: skill[:, None, :]."
        )
    value = _of_rows(problem, rows_of(data, problem.size))
    if is_concrete(value) and (is_lost := np.isnan(value)).any():
        refuse_invalid(problem)
        advice = f" Use {float64_advice()}." * (problem.dtype == np.float32)
        raise RuntimeError(
            f"{row_name(data.events, int(np.argwhere(is_lost)[0, -1]))} could not be integrated "
            f"accurately: its mass may lie beyond what {problem.dtype} resolves.{advice}"
        )
    if np.all(data.counts == 1):
        return value
    counts = jnp.broadcast_to(data.counts.astype(problem.dtype), value.shape)
    return jnp.where(counts == 0, 0, value) * counts
