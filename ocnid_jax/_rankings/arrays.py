"""Rankings as arrays of indices: their probabilities, and draws of them."""

import dataclasses
import math
from typing import Any

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._backend import lax, on_numpy, program, updating, using_jax, using_numpy, xp
from .._components.families.family import Shape
from .._components.log_scale import on_log_scale
from .._components.ordered import OrderedComponents
from .._faults import Cause, Fault, first, flag, in_row
from .._masks import filled, unmasked
from .._normalizer import log_z
from .._orders.steps import Top
from .._problem.accuracy import nan_where_failed
from .._problem.errors import raise_first, refuse_invalid
from .._problem.problem import Problem
from .._problem.solving import map_problems
from .._pytrees import is_concrete, library_of
from .._sampling import streams
from .._sampling.checks import too_coarse
from .._sampling.scheduler import Count, Request
from .ranked import ClosedForm, Ranked, closed_form_of, form_for_rows, in_closed_form
from .rows import distinct_rows

Present = Bool[Array, "*batch m"] | None

_COMPLAINTS = (
    "holds an index that is not -1 or one of the {m} items",
    "has a -1 before an item; only the last places may be unseen or masked",
    "names an item twice",
    "names an item that is not present",
)


def read_present(present: Any, problem: Problem) -> tuple[Present, Problem]:
    """The mask of the items present, and the problem, both broadcast to one batch shape."""
    if present is None:
        return None, problem
    present = np.asarray(unmasked("present", present)) if is_concrete(present) else present
    if present.dtype != bool or present.shape[-1:] != (problem.size,):
        raise ValueError(
            f"present must be booleans with a last axis of {problem.size} items, not "
            f"{present.dtype} of shape {present.shape}."
        )
    problem = _widened(problem, present.shape, "present")
    return library_of(present).broadcast_to(present, (*problem.batch_shape, problem.size)), problem


def _widened(problem: Problem, shape: Shape, name: str) -> Problem:
    """The problem with its batch broadcast against that of an array [..., m] of this shape."""
    try:
        return dataclasses.replace(
            problem, batch_shape=np.broadcast_shapes(shape[:-1], problem.batch_shape)
        )
    except ValueError:
        raise ValueError(
            f"{name} has shape {shape}, which does not broadcast with the components' batch shape "
            f"{problem.batch_shape}."
        ) from None


def mistakes(rankings: Any, present: Any, m: int) -> Any:
    """Masks of the rankings that have each mistake of `_COMPLAINTS`, stacked on a first axis."""
    library = library_of(rankings) if present is None else library_of(rankings, present)
    seen, ordered = rankings >= 0, library.sort(rankings, axis=-1)
    index = library.where(seen & (rankings < m), rankings, 0).astype(np.int32)
    absent = library.zeros_like(seen)
    if present is not None:
        shape = np.broadcast_shapes(rankings.shape[:-1], present.shape[:-1])
        index, present = (library.broadcast_to(v, (*shape, v.shape[-1])) for v in (index, present))
        absent = seen & ~library.take_along_axis(present, index, -1)
    found = (
        ~((rankings >= -1) & (rankings < m) & (rankings % 1 == 0)),
        seen[..., 1:] & ~seen[..., :-1],
        (ordered[..., 1:] == ordered[..., :-1]) & (ordered[..., 1:] >= 0),
        absent,
    )
    return library.stack(library.broadcast_arrays(*(wrong.any(-1) for wrong in found)))


def refuse_mistakes(rankings: np.ndarray, present: Any, m: int) -> None:
    present = np.asarray(present) if present is not None and is_concrete(present) else None
    wrong = mistakes(rankings, present, m)
    if wrong.any():
        *row, kind = np.argwhere(np.moveaxis(wrong, 0, -1))[0].tolist()
        ranking = np.broadcast_to(rankings, (*wrong.shape[1:], rankings.shape[-1]))[tuple(row)]
        complaint = _COMPLAINTS[kind].format(m=m)
        raise ValueError(f"The ranking{in_row(row)}, {ranking.tolist()}, {complaint}.")


def ranked_by(
    problem: Problem, rankings: Any, present: Any, is_complete: bool = False
) -> tuple[Ranked, Any]:
    """The batch with each problem's ranking as its order, and which rankings have a mistake."""
    shape = (*problem.batch_shape, problem.size)
    # In NumPy if they are known, or a compiled model would sort them at every call.
    is_known = isinstance(rankings, np.ndarray) and is_concrete(present)
    with using_numpy(may_compile=False) if is_known else using_jax():
        permutation, top, wrong = _as_orders(rankings, present, shape, is_complete)
    return Ranked.of(problem, permutation, top), wrong


@program("shape", "is_complete")
def _as_orders(
    rankings: Any, present: Any, shape: Shape, is_complete: bool
) -> tuple[Any, Any, Any]:
    """Each ranking's items from below, its `Top`, and whether it has a mistake.

    The unseen items come first, then the ranked ones from the worst, then the absent. If the
    rankings are complete, the `Top` is None.
    """
    m, present = shape[-1], xp.broadcast_to(xp.asarray(True if present is None else present), shape)
    wrong = mistakes(rankings, present, m).any(0)
    rankings = xp.where(wrong[..., None], -1, rankings).astype(np.int32)
    rankings = rankings.reshape(-1, rankings.shape[-1])
    if is_complete:
        return rankings[:, ::-1], None, wrong
    count, places = rankings.shape
    sort_keys = xp.where(present.reshape(count, m), 0, m + 1).astype(np.int32)
    sort_keys = xp.concatenate([sort_keys, sort_keys[:, :1]], 1)  # For the -1s to land on.
    at, own = (np.arange(count)[:, None], rankings), m - np.arange(places, dtype=np.int32)[None]
    sort_keys = updating(sort_keys)[at].set(own)[:, :m]
    top = Top(*((sort_keys <= level).sum(1, dtype=np.int32) for level in (0, m)))
    return xp.argsort(sort_keys, axis=1).astype(np.int32), top, wrong


def log_prob(problem: Problem, present: Present, rankings: Any) -> Float[Array, "..."]:
    """Each ranking's log probability. A mistake in one is an error, or NaN if it is traced."""
    m, rankings = problem.size, filled(rankings, -1)
    rankings = np.asarray(rankings) if is_concrete(rankings) else xp.asarray(rankings)
    if rankings.dtype.kind not in "iuf" or not rankings.ndim or not 0 < rankings.shape[-1] <= m:
        raise ValueError(
            f"Rankings must be indices of items, with a last axis of 1 to {m} places; got "
            f"{rankings.dtype} of shape {rankings.shape}."
        )
    if rankings.dtype.kind == "u":  # Or -1 would wrap in the checks.
        rankings = rankings.astype(np.uint32).clip(max=m).astype(np.int32)
    whole = _widened(problem, rankings.shape, "The array of rankings")
    if not isinstance(rankings, np.ndarray):
        return _log_prob(whole, present, rankings, False)
    refuse_mistakes(rankings, present, m)
    is_complete = present is None and rankings.shape[-1] == m and bool(np.all(rankings >= 0))
    if problem.batch_shape or not rankings.size or (is_concrete(problem) and not on_numpy()):
        return _log_prob(whole, present, rankings, is_complete)
    # Equal rankings share a quadrature. An accelerator would compile for each count of them.
    listed = rankings.reshape(-1, rankings.shape[-1])
    first, which = distinct_rows(listed)
    distinct = listed[first]
    problem = dataclasses.replace(problem, batch_shape=distinct.shape[:1])
    return _log_prob(problem, present, distinct, is_complete)[which.reshape(whole.batch_shape)]


def _log_prob(
    problem: Problem, present: Present, rankings: Any, is_complete: bool
) -> Float[Array, "..."]:
    """The log probability of each problem's own ranking, in closed form or by quadrature."""
    if not problem.count:
        return xp.zeros(problem.batch_shape, problem.dtype)
    ranked, wrong = ranked_by(problem, rankings, present, is_complete)
    if (form := _closed_form(problem, present)) is None:
        return nan_where_failed(log_z(ranked, True, None), wrong)
    value = in_closed_form(ranked, form)
    if is_concrete(value) and np.isnan(value).any():
        refuse_invalid(problem)
    return nan_where_failed(value, wrong)


def _closed_form(problem: Problem, present: Present) -> ClosedForm | None:
    """The components' closed form, if it takes as many items as may be present; else None."""
    is_known = present is not None and is_concrete(present)
    most = np.asarray(present).sum(-1).max() if is_known else problem.size
    return form_for_rows(closed_form_of(problem), min(max(most, 2), problem.size))


def sample(
    key: streams.Keys, problem: Problem, present: Present, shape: Shape
) -> Int[Array, "... m"]:
    """Draws of rankings, the largest item first, with a -1 at the end for each absent item."""
    refuse_invalid(problem)
    rankings, fault = _sample(problem, present, Request(xp.asarray(key), False, shape))
    raise_first(problem, fault)
    return rankings


@program(compile_cost=0.5)
def _sample(problem: Problem, present: Present, request: Request) -> tuple[Array, Fault]:
    """The rankings that sort one draw of every component, and their faults."""

    def sample_one(
        components: OrderedComponents, index: Count | None, is_there: Array
    ) -> tuple[Array, Fault]:
        keys = request.keys(xp.arange(math.prod(request.shape), dtype=xp.int32), index)
        u = streams.uniforms(keys, components.size, components.dtype)
        level = xp.sign(0.5 - u) * xp.log(2 * xp.minimum(u, 1 - u))
        scaled, there = (
            on_log_scale(components).components,
            xp.broadcast_to(is_there[:, None], u.shape),
        )
        x = scaled.from_level(level)
        items = xp.lexsort((-x, ~there), axis=0).astype(xp.int32)
        # A tie by rounding is harmless unless so much mass lies on that float that ties are common.
        falling, coarse, there = (
            xp.take_along_axis(v, items, 0) for v in (x, too_coarse(scaled, x) | xp.isinf(x), there)
        )
        tied = there[1:] & (falling[1:] == falling[:-1]) & (coarse[1:] | coarse[:-1])
        blamed = updating(xp.zeros_like(there))[items[1:], xp.arange(u.shape[1])[None]].set(tied)
        fault = first(
            flag(Cause.INVALID, ~components.is_valid()),
            flag(Cause.INACCURATE_CDF, xp.isnan(x)),
            flag(Cause.UNRESOLVED, blamed),
        )
        return xp.where(there & (fault == 0)[None], items, -1).T, fault

    shape = (*problem.batch_shape, problem.size)
    is_there = xp.broadcast_to(True if present is None else present, shape).reshape(
        -1, problem.size
    )
    return map_problems(
        lax.stop_gradient(problem), sample_one, problem.indices(), is_there, shape=request.shape
    )
