"""The log probabilities of `RankData`. Each row gathers the components of its own field."""

from collections.abc import Iterator
from operator import itemgetter
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from .._backend import on_numpy, program, xp
from .._components.chain import Chain
from .._components.rounding import float64_advice
from .._engines.quadrature.quick import LONGEST
from .._orders.observed import Observed
from .._orders.rows import Rows
from .._pytrees import is_concrete
from .._rank_data.data import RankData, rows_of
from .._rank_data.forms import row_name
from .batches import over_batch
from .errors import refuse_invalid
from .normalizer import log_z
from .problem import Problem
from .ranked import NORMAL_PAIR, PLACKETT_LUCE, ClosedForm, Ranked, closed_form_of, closed_value

Owners = Int[Any, "*batch rows"]
"""Each row's problem in the flat batch. All rows share one, if the last axis has length 1."""
_CHUNK_SITES = 2**14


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


def _flat(owners: Array, tree: Any) -> Any:
    """From a first axis along the rows to one along the whole batch."""
    return jax.tree.map(
        lambda x: xp.broadcast_to(x, owners.shape[:-1] + x.shape).reshape(-1, *x.shape[1:]), tree
    )


@program(size=0.2)
def _gathered(
    problem: Problem, owners: Owners, slots: list[Any], placing: Any, observed: Observed | None
) -> Ranked:
    taken = [pair for pair in zip(problem.chains().groups, slots, strict=True) if pair[1].size]
    blocks = tuple(
        jax.tree.map(itemgetter((owners[..., None], own)), group) for group, own in taken
    )
    lengths, names = zip(
        *((own.shape[1], type(group).__name__) for group, own in taken), strict=True
    )
    shape = (*owners.shape[:-1], len(slots[0]))
    fields = Problem(blocks, lengths, names, shape, problem.dtype, problem.dtype, False)
    return Ranked.of(fields, *_flat(owners, (placing, observed)))


@program("form", size=0.2)
def _in_closed_form(
    problem: Problem, owners: Owners, slots: Any, observed: Observed | None, form: ClosedForm
) -> Array:
    """Each chunk gathers for itself, since that costs more than the formula."""
    [group], (count, width) = problem.chains().groups, slots.shape

    def one(row: tuple[Array, Array, Any]) -> Array:
        own = jax.tree.map(itemgetter(row[:2]), group)
        return closed_value(form, Chain((own,), (tuple(range(width)),), graph=row[2]))

    each = xp.broadcast_to(owners, (*owners.shape[:-1], count))
    rows = each.ravel(), *_flat(owners, (slots, observed))
    return over_batch(one, rows, cpu_chunk=_CHUNK_SITES // width).reshape(each.shape)


def _of_rows(problem: Problem, rows: Rows) -> Float[Array, "*batch rows"]:
    """NaN at any fault."""
    owners = np.arange(problem.count, dtype=np.int32).reshape(problem.batch_shape or 1)
    is_shared = owners.shape[-1] == 1
    rows, which = rows.distinct if is_shared else (rows, np.arange(len(rows)))
    chains: Chain = problem.chains() if on_numpy() else jax.eval_shape(Problem.chains, problem)
    parts, places = [xp.zeros((*owners.shape[:-1], 1), problem.dtype)], np.zeros(len(rows), int)
    for numbers, form in routed(rows, closed_form_of(problem)) if owners.size else ():
        lot, own = rows.take(numbers), owners if is_shared else owners[..., numbers]
        slots, placing = _slots(lot.sites, chains.sites)
        observed = lot.observed(sum(x.shape[1] for x in slots), upright=form == PLACKETT_LUCE)
        places[numbers] = places.max() + 1 + np.arange(len(numbers))
        if form is None:
            parts.append(log_z(_gathered(problem, own, slots, placing, observed), False, None))
        else:
            parts.append(_in_closed_form(problem, own, slots[0], observed, form))
    return xp.concatenate(parts, -1)[..., places[which]]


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
    counts = xp.broadcast_to(data.counts.astype(problem.dtype), value.shape)
    return xp.where(counts == 0, 0, value) * counts
