"""log Z of a batch of problems, with checked first and second derivatives.

Start at `log_z`. A *rule* is a way to integrate: the quick one, or the adaptive one with some
number of panels. Each problem pays only for the first rule that is accurate on it.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Bool, Float

from . import _faults
from ._backend import custom_jvp, lax, program, vmap, xp
from ._components.derivatives import nan_derivative
from ._components.log_scale import on_log_scale
from ._components.ordered import OrderedComponents
from ._discrete import sums
from ._faults import Fault
from ._platform import on_cpu
from ._problem.accuracy import compute_or_raise, fallback_sizes, final_log_z, first_panels, z_fault
from ._problem.batches import over_batch
from ._problem.errors import parameter_fault, parameter_faults, raise_first
from ._problem.identical import has_one_law, is_chain_of_one_law
from ._problem.problem import Problem
from ._pytrees import runs_now
from ._quadrature import adaptive, hessians, quick
from ._quadrature.gradients import checked_gradients
from ._recursion import log_z_of_one_law
from ._shared_scale.mixture import Mixture
from ._special.fusion import anywhere

_QUICK_CHUNK_ROWS = 640


class Rules(NamedTuple):
    """What to try, in turn: the quick rule, then the adaptive one with so many panels."""

    quick: bool
    panels: tuple[int, ...]


class _Found(NamedTuple):
    """What the rules so far have found for a problem. Once it `is_done`, no other is tried."""

    log_z: Float[Array, "..."]
    fault: Fault
    derivatives: list[Array]
    """A gradient for each leaf that is wanted, or one Hessian in all of them."""
    is_done: Bool[Array, "..."]


class _Wanted(NamedTuple):
    """Which derivatives of log Z to compute."""

    leaves: tuple[int, ...] = ()
    """The numbers of the components' leaves to differentiate in."""
    is_hessian: bool = False


def _adaptive(components: OrderedComponents, panels: int, wanted: _Wanted) -> _Found:
    """One problem's result by the adaptive rule. Derivatives that fail their check are NaN."""
    # A Hessian's mesh moves with the ends, and a sliver beside one would only add rounding error.
    found = adaptive.adapt_mesh(components, panels, slivers=not wanted.is_hessian)
    log_z, fault = found.log_normalizer, z_fault(components, found)
    if not wanted.leaves:
        return _Found(log_z, fault, [], fault == 0)
    if wanted.is_hessian:
        *derivatives, agree = hessians.on_mesh(components, found.mesh, wanted.leaves)
    else:
        log_z, derivatives, agree = checked_gradients(components, found.mesh, wanted.leaves)
    agree &= fault == 0
    return _Found(log_z, fault, [xp.where(agree, own, xp.nan) for own in derivatives], agree)


def _quickly(stacked: OrderedComponents, wanted: _Wanted) -> quick.Estimate:
    """The quick rule's estimates for a batch. With a Hessian, log Z is left as 0."""

    def estimate(components: OrderedComponents) -> quick.Estimate:
        if not wanted.is_hessian:
            return quick.estimate(components, wanted.leaves)
        hessian, is_accurate = hessians.by_quick_rule(components, wanted.leaves)
        return quick.Estimate(xp.zeros((), components.dtype), is_accurate, [hessian])

    return over_batch(estimate, stacked, cpu_chunk=_QUICK_CHUNK_ROWS // quick.rows_held(stacked))


def _pending_together(
    one: Callable[[OrderedComponents, _Found], _Found], stacked: OrderedComponents, found: _Found
) -> _Found:
    """`over_batch(one, stacked, found)`, with the problems that still need work side by side.

    An accelerator skips only whole chunks. A CPU needs no such sorting.
    """
    if on_cpu():
        return over_batch(one, stacked, found)
    order = xp.argsort(found.is_done)
    done = over_batch(one, *jax.tree.map(operator.itemgetter(order), (stacked, found)))
    return jax.tree.map(operator.itemgetter(xp.argsort(order)), done)


def _in_turn(rules: Rules, stacked: OrderedComponents, skip: Array, wanted: _Wanted) -> _Found:
    """Each problem's result by the first rule that is accurate on it, or else by the last.

    The problems marked `skip` count as done from the start.
    """
    leaves, no_fault = jax.tree.leaves(stacked), xp.zeros(len(skip), xp.int32)
    sizes = rules.panels
    if rules.quick and quick.suits(stacked):
        # Each size takes seconds to compile. Few problems get past this rule, so one must do.
        sizes = (max(sizes[0], sizes[-1] // 2),)
        log_z, is_accurate, derivatives = _quickly(stacked, wanted)
    else:
        log_z, is_accurate = xp.zeros(len(skip), stacked.dtype), xp.zeros_like(skip)
        derivatives = [xp.zeros_like(leaves[number]) for number in wanted.leaves]
        if wanted.is_hessian:
            count = sum(math.prod(own.shape[1:]) for own in derivatives)
            derivatives = [xp.zeros((len(skip), count, count), stacked.dtype)]
    found = _Found(log_z, no_fault, derivatives, is_accurate | skip)
    for panels in sizes:

        def one(components: OrderedComponents, earlier: _Found, panels: int = panels) -> _Found:
            def anew() -> _Found:
                keep = functools.partial(xp.where, earlier.is_done)
                # A problem that is done still runs in its chunk. Keep its NaNs out of derivatives.
                own = jax.tree.map(keep, lax.stop_gradient(components), components)
                return jax.tree.map(keep, earlier, _adaptive(own, panels, wanted))

            return lax.cond(anywhere(~earlier.is_done), anew, lambda: earlier)

        each = functools.partial(_pending_together, one, stacked)
        found = lax.cond(anywhere(~found.is_done), each, lambda found: found, found)
    return found


# These take bare leaves, since TFP's objects cannot be rebuilt around symbolic zeros.
@functools.partial(custom_jvp, nondiff_argnums=(0, 1))
def _log_z(rules: Rules, structure: Any, leaves: list[Array], skip: Array) -> tuple[Array, Fault]:
    return _in_turn(rules, structure.unflatten(leaves), skip, _Wanted())[:2]


def _nonzero_tangents(tangents: list[Array], dtype: Any) -> dict[int, Array]:
    """The tangents that may be other than zero, by the numbers of their leaves."""
    numbered = enumerate(tangents)
    return {n: t for n, t in numbered if not isinstance(t, SymbolicZero) and t.dtype == dtype}


def _output_tangents(found: Any, gradients: dict[int, Array], changes: dict[int, Array]) -> Any:
    """The tangents of log Z and of its fault."""
    terms = ((gradients[n] * t).sum(tuple(range(1, t.ndim))) for n, t in changes.items())
    return sum(terms, xp.zeros_like(found[0])), np.zeros(found[1].shape, jax.dtypes.float0)


@functools.partial(_log_z.defjvp, symbolic_zeros=True)
def _log_z_jvp(rules: Rules, structure: Any, primals: Any, tangents: Any) -> tuple[Any, Any]:
    changes = _nonzero_tangents(tangents[0], structure.unflatten(primals[0]).dtype)
    found, gradients = _with_gradients(rules, structure, tuple(changes), *primals)
    return found, _output_tangents(found, gradients, changes)


def _with_gradients(rules: Rules, structure: Any, numbers: tuple[int, ...], *inputs: Any) -> Any:
    """`_log_z`, and its gradients in the numbered leaves. Their derivatives are checked too."""

    def compute(leaves: list[Array], skip: Array) -> Any:
        found = _in_turn(rules, structure.unflatten(leaves), skip, _Wanted(numbers))
        return found[:2], dict(zip(numbers, found.derivatives, strict=True))

    def with_rule(function: Callable[..., Any]) -> Callable[..., Any]:
        ruled = jax.custom_jvp(function)
        ruled.defjvp(functools.partial(_gradients_jvp, rules, structure, numbers), True)
        return ruled

    # JAX 0.10 drops the outer rule from the body of a `scan`. A checkpoint shields the inner one.
    return with_rule(jax.checkpoint(with_rule(compute)))(*inputs)


def _gradients_jvp(
    rules: Rules, structure: Any, numbers: tuple[int, ...], primals: Any, tangents: Any
) -> tuple[Any, Any]:
    """The derivative rule of `_with_gradients`, which multiplies by the checked Hessian."""
    (leaves, skip), stacked = primals, structure.unflatten(primals[0])
    changes = _nonzero_tangents(tangents[0], stacked.dtype)
    both = tuple(sorted({*numbers, *changes}))
    found, gradients = _with_gradients(rules, structure, both, *primals)
    flat = [changes.get(n, xp.zeros_like(leaves[n])).reshape(len(skip), -1) for n in both]
    change = xp.concatenate(flat, 1)
    owners = [group for group in stacked.groups for _ in jax.tree.leaves(group)]
    # Such a family's leaves are sums of one another, so none of them can be moved alone.
    if any(owners[n].differentiates_itself for n in both):
        moved = xp.nan * change.sum(1, keepdims=True) * xp.ones_like(change)
    else:
        wanted = _Wanted(both, is_hessian=True)
        [hessian] = _in_turn(rules, lax.stop_gradient(stacked), skip, wanted).derivatives
        hessian += nan_derivative(1, [leaves[n] for n in both])
        moved = xp.einsum("bij,bi->bj", hessian, change, precision="highest")
    ends = np.cumsum([own.shape[1] for own in flat])
    parts = dict(zip(both, xp.split(moved, ends[:-1], 1), strict=True))
    gradient_tangents = {n: parts[n].reshape(leaves[n].shape) for n in numbers}
    own = {n: gradients[n] for n in numbers}
    return (found, own), (_output_tangents(found, gradients, changes), gradient_tangents)


@program("rules", compile_cost=1.5)
def _by_rules(problem: Problem, rules: Rules) -> tuple[Array, Fault]:
    """log Z and its fault in the batch's shape, as one program."""
    stacked = problem.stacked()
    invalid = vmap(parameter_fault)(stacked)
    scaled = vmap(lambda components: on_log_scale(components).components)(stacked)
    log_z, fault = _log_z(rules, jax.tree.structure(scaled), jax.tree.leaves(scaled), invalid != 0)
    log_z, fault = final_log_z(log_z, invalid, fault)
    if stacked.permutation is not None:
        fault = vmap(_faults.renumbered)(fault, stacked.permutation)
    return problem.unflatten((log_z, fault))


def log_normalizer_and_fault(problem: Problem, panels: int | None) -> tuple[Array, Fault]:
    """log Z and its fault by all of a traced call's rules; with `panels`, the adaptive alone."""
    if problem.is_discrete:
        return sums.log_z_and_fault(problem, False, panels)
    sizes = fallback_sizes(problem, first_panels(problem, None)) if panels is None else (panels,)
    return _by_rules(problem, Rules(panels is None, sizes))


def log_z(problem: Problem, throw: bool, panels: int | None) -> Array:
    """log Z of each problem. At a fault it is NaN, or with `throw` a concrete call raises.

    Discrete components are summed, and identical ones need no quadrature.
    """
    if problem.is_discrete:
        return sums.log_z_and_fault(problem, throw, panels)[0]
    if problem.has_shared_scale:
        mixture = Mixture(problem, functools.partial(log_z, panels=panels), throw)
        return xp.minimum(xp.asarray(mixture.log_mass()), 0)
    # Counting a partial order's extensions spares only a traced call anything: its compiling.
    if panels is None and (
        is_chain_of_one_law(problem) if runs_now(problem) else has_one_law(problem)
    ):
        fault = problem.unflatten(parameter_faults(problem))
        if throw:
            raise_first(problem, fault)
        log_share = (
            log_z_of_one_law(problem.partial_order.require_steps())
            if problem.partial_order
            else -math.lgamma(problem.size + 1)
        )
        return xp.where(fault == 0, log_share, np.nan).astype(problem.dtype)
    needs_fallback = panels is None and not runs_now(problem)

    def compute(size: int) -> tuple[Array, Fault]:
        sizes = fallback_sizes(problem, size) if needs_fallback else (size,)
        return _by_rules(problem, Rules(panels is None, sizes))

    return compute_or_raise(compute, problem, throw, panels)
