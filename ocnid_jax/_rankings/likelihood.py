"""The log probabilities of `RankData`.

Rows of like cost form a *bucket*, which is computed as one batch. Each row gathers only the
components of its own *field*: the items that took part in it.
"""

from collections.abc import Iterator
from operator import itemgetter
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from .._backend import on_numpy, program, xp
from .._components.ordered import OrderedComponents
from .._components.rounding import float64_advice
from .._normalizer import log_z
from .._orders.steps import Observed
from .._problem.batches import over_batch
from .._problem.errors import refuse_invalid
from .._problem.problem import Problem
from .._pytrees import is_concrete, library_of
from .batches import RankBatch
from .data import RankData, check_size, rows_of
from .ranked import (
    PLACKETT_LUCE,
    ClosedForm,
    Ranked,
    closed_form_of,
    closed_value,
    form_for_rows,
)
from .reading.events import row_name
from .rows import Rows, is_upright

Owners = Int[Any, "*batch rows"]
"""Each row's problem in the flat batch. All rows share one, if the last axis has length 1."""
_CHUNK_SITES = 2**14


def buckets_with_forms(
    rows: Rows, form: ClosedForm | None
) -> Iterator[tuple[np.ndarray, ClosedForm | None]]:
    """Buckets of row numbers, each with its closed form or None.

    Rows that compare no items are left out.
    """
    sizes, unseen = rows.sizes, rows.unseen
    left = unseen < sizes
    if form is not None:
        is_luce = form == PLACKETT_LUCE
        is_closed = rows.each(
            (form_for_rows(form, own.size, is_luce and is_upright(own)) for own in rows.patterns),
            bool,
        )
        for is_top in (True, False):
            chosen = left & is_closed & ((unseen >= 0) == is_top)
            yield from ((numbers, form) for numbers in rows.buckets(chosen, sizes.max(initial=0)))
        left &= ~is_closed
    yield from ((numbers, None) for numbers in rows.buckets(left))


def _picks(sites: Any, members: tuple[tuple[int, ...], ...]) -> tuple[list[Any], Any]:
    """For each family, the members that each row picks; and for each site, which pick it is.

    The second is None if there is only one family. A row with room to spare repeats a member, its
    own if it has one.
    """
    library = library_of(sites)
    if len(members) == 1:
        return [library.where(sites < 0, sites[:, :1], sites)], None
    position_of, group_of = np.full((2, sum(map(len, members)) + 1), -1, np.int32)
    for number, own in enumerate(members):
        position_of[list(own)], group_of[list(own)] = range(len(own)), number
    position_of, group_of = (library.asarray(x)[sites] for x in (position_of, group_of))
    picks, sort_keys = [], []
    for number, own in enumerate(members):
        is_own = group_of == number
        most = is_own.sum(1).max() if library is np else len(own)
        places = library.argsort(~is_own, axis=1, stable=True)[:, :most]
        is_real, taken = (library.take_along_axis(x, places, 1) for x in (is_own, position_of))
        picks.append(library.where(is_real, taken, library.where(is_real, taken, 0)[:, :1]))
        sort_keys.append(library.where(is_real, places, sites.shape[1]))
    return picks, library.argsort(library.hstack(sort_keys), axis=1, stable=True).astype(np.int32)


def _flat(owners: Array, tree: Any) -> Any:
    """The tree with its first axis, of rows, repeated for each entry of the other batch axes."""
    return jax.tree.map(
        lambda x: xp.broadcast_to(x, owners.shape[:-1] + x.shape).reshape(-1, *x.shape[1:]), tree
    )


@program(compile_cost=0.2)
def _gathered(
    problem: Problem, owners: Owners, picks: list[Any], permutation: Any, observed: Observed | None
) -> Ranked:
    """The batch of one problem for each row, with the components that the row picks."""
    taken = [pair for pair in zip(problem.stacked().groups, picks, strict=True) if pair[1].size]
    blocks = tuple(
        jax.tree.map(itemgetter((owners[..., None], own)), group) for group, own in taken
    )
    lengths, names = zip(
        *((own.shape[1], type(group).__name__) for group, own in taken), strict=True
    )
    shape = (*owners.shape[:-1], len(picks[0]))
    fields = Problem(blocks, lengths, names, shape, problem.dtype, problem.dtype, False)
    return Ranked.of(fields, *_flat(owners, (permutation, observed)))


@program("form", compile_cost=0.2)
def _in_closed_form(
    problem: Problem, owners: Owners, picks: Any, observed: Observed | None, form: ClosedForm
) -> Array:
    """The rows' log probabilities by a closed form.

    Each chunk gathers its own components, since gathering costs more than the formula.
    """
    [group], (count, width) = problem.stacked().groups, picks.shape

    def one(row: tuple[Array, Array, Any]) -> Array:
        own = jax.tree.map(itemgetter(row[:2]), group)
        return closed_value(
            form, OrderedComponents((own,), (tuple(range(width)),), partial_order=row[2])
        )

    each = xp.broadcast_to(owners, (*owners.shape[:-1], count))
    rows = each.ravel(), *_flat(owners, (picks, observed))
    return over_batch(one, rows, cpu_chunk=_CHUNK_SITES // width).reshape(each.shape)


def _members(problem: Problem) -> tuple[tuple[int, ...], ...]:
    """For each family, the numbers of its components."""
    return (problem.stacked() if on_numpy() else jax.eval_shape(Problem.stacked, problem)).sites


def _of_bucket(
    problem: Problem, owners: Owners, picks: Any, permutation: Any, observed: Any, form: Any
) -> Float[Array, "*batch n"]:
    """The log probabilities of a bucket's rows: by `form`, or by quadrature if that is None."""
    if form is None:
        return log_z(_gathered(problem, owners, picks, permutation, observed), False, None)
    return _in_closed_form(problem, owners, picks[0], observed, form)


def _of_rows(problem: Problem, owners: Owners, rows: Rows) -> tuple[list[Array], np.ndarray]:
    """The terms of each bucket, NaN at any fault; and where each row's is, counted from 1."""
    is_shared, members = owners.shape[-1] == 1, _members(problem)
    rows, which = rows.distinct if is_shared else (rows, np.arange(len(rows)))
    parts, places = [], np.zeros(len(rows), int)
    for numbers, form in buckets_with_forms(rows, closed_form_of(problem)):
        bucket, own = rows.take(numbers), owners if is_shared else owners[..., numbers]
        picks, permutation = _picks(bucket.sites, members)
        observed = bucket.observed(sum(x.shape[1] for x in picks), upright=form == PLACKETT_LUCE)
        places[numbers] = places.max() + 1 + np.arange(len(numbers))
        parts.append(_of_bucket(problem, own, picks, permutation, observed, form))
    return parts, places[which]


def _of_batch(problem: Problem, owners: Owners, batch: RankBatch) -> tuple[list[Array], Any]:
    """As `_of_rows`, for a batch, whose buckets were made before the closed form was known."""
    parts, members, form = [], _members(problem), closed_form_of(problem)
    for positions, sites, orders, upright_orders in batch._buckets:
        own = owners if owners.shape[-1] == 1 else xp.asarray(owners)[..., positions]
        own_form = form_for_rows(form, sites.shape[1], upright_orders is not None)
        route = upright_orders if own_form == PLACKETT_LUCE else orders, own_form
        parts.append(_of_bucket(problem, own, *_picks(sites, members), *route))
    return parts, batch._terms


def log_prob(problem: Problem, data: RankData | RankBatch) -> Float[Array, "*batch rows"]:
    """Each row's log probability times its count.

    The components' last batch axis is that of the rows, or has length 1 and is shared by them.
    """
    is_batch = isinstance(data, RankBatch)
    if problem.batch_shape[-1:] not in ((), (1,), (len(data),)):
        raise ValueError(
            f"The data have {len(data)} rows, which do not broadcast with the components' batch "
            f"shape {problem.batch_shape}. For many sets of components, as from posterior draws, "
            "put an axis of length 1 before the items: skill[:, None, :]."
            + " For each row's own components in a batch, take skill[batch.rows]."
            * is_batch
        )
    check_size(data, problem.size)
    owners = np.arange(problem.count, dtype=np.int32).reshape(problem.batch_shape or 1)
    if not owners.size:
        return xp.zeros((*owners.shape[:-1], len(data)), problem.dtype)
    if isinstance(data, RankBatch):
        parts, places = _of_batch(problem, owners, data)
    else:
        parts, places = _of_rows(problem, owners, rows_of(data, None))
    value = xp.concatenate([xp.zeros((*owners.shape[:-1], 1), problem.dtype), *parts], -1)
    value = value[..., places]
    if is_concrete(value) and (is_lost := np.isnan(value)).any():
        refuse_invalid(problem)
        row = int(np.argwhere(is_lost)[0, -1])
        name = row_name(data.events, row) if isinstance(data, RankData) else f"Row {data.rows[row]}"
        advice = f" Use {float64_advice()}." * (problem.dtype == np.float32)
        raise RuntimeError(
            f"{name} could not be integrated accurately: its mass may lie beyond what "
            f"{problem.dtype} resolves.{advice}"
        )
    if not is_batch and np.all(data.counts == 1):
        return value
    counts = xp.broadcast_to(data.counts.astype(problem.dtype), value.shape)
    return xp.where(counts == 0, 0, value) * counts
