"""log Z of a batch of chains. Each problem pays only for the first rule that is accurate on it."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Bool, Float

from .. import _faults
from .._backend import custom_jvp, lax, program, vmap, xp
from .._components.chain import Chain
from .._components.log_scale import on_log_scale
from .._engines.quadrature import quick, survey
from .._engines.quadrature.gradients import Gradients, checked_gradients
from .._faults import Fault
from .._orders.downsets import log_share
from .._platform import on_cpu
from .._pytrees import runs_now
from .._special.fusion import anywhere
from . import atom_sums
from .batches import over_batch
from .errors import parameter_fault, parameter_faults, raise_first
from .problem import Problem
from .surveys import checked, concluded, first_panels, held_ready, z_fault

_QUICK_CHUNK_ROWS = 640


class Rules(NamedTuple):
    """What to try, in turn: the quick rule, then the adaptive one with so many panels."""

    quick: bool
    panels: tuple[int, ...]


class _Found(NamedTuple):
    log_z: Float[Array, "..."]
    fault: Fault
    gradients: Gradients
    is_settled: Bool[Array, "..."]


def _adaptive(chain: Chain, panels: int, wanted: tuple[int, ...]) -> _Found:
    found = survey.survey(chain, panels)
    fault = z_fault(chain, found)
    if not wanted:
        return _Found(found.log_normalizer, fault, [], fault == 0)
    log_z, gradients, agree = checked_gradients(chain, found.mesh, wanted)
    gradients = [xp.where(agree, gradient, xp.nan) for gradient in gradients]
    return _Found(log_z, fault, gradients, (fault == 0) & agree)


def _quickly(chains: Chain, wanted: tuple[int, ...]) -> quick.Estimate:
    estimate = functools.partial(quick.estimate, wanted=wanted)
    return over_batch(estimate, chains, cpu_chunk=_QUICK_CHUNK_ROWS // quick.rows_held(chains))


def _unsettled_together(
    one: Callable[[Chain, _Found], _Found], chains: Chain, found: _Found
) -> _Found:
    """`over_batch`. An accelerator skips only whole chunks, so it sorts those that need no work."""
    if on_cpu():
        return over_batch(one, chains, found)
    order = xp.argsort(found.is_settled)
    done = over_batch(one, *jax.tree.map(operator.itemgetter(order), (chains, found)))
    return jax.tree.map(operator.itemgetter(xp.argsort(order)), done)


def _in_turn(rules: Rules, chains: Chain, skip: Array, wanted: tuple[int, ...]) -> _Found:
    leaves, no_fault = jax.tree.leaves(chains), xp.zeros(len(skip), xp.int32)
    sizes = rules.panels
    if rules.quick and quick.suits(chains):
        # Each size takes seconds to compile. Few problems get past this rule, so one must do.
        sizes = (max(sizes[0], sizes[-1] // 2),)
        log_z, is_accurate, gradients = _quickly(chains, wanted)
    else:
        log_z, is_accurate = xp.zeros(len(skip), chains.dtype), xp.zeros_like(skip)
        gradients = [xp.zeros_like(leaves[number]) for number in wanted]
    found = _Found(log_z, no_fault, gradients, is_accurate | skip)
    for panels in sizes:

        def one(chain: Chain, earlier: _Found, panels: int = panels) -> _Found:
            def anew() -> _Found:
                keep = functools.partial(xp.where, earlier.is_settled)
                # A settled problem runs too if it shares a chunk. Keep its NaNs out of derivatives.
                own = jax.tree.map(keep, lax.stop_gradient(chain), chain)
                return jax.tree.map(keep, earlier, _adaptive(own, panels, wanted))

            return lax.cond(anywhere(~earlier.is_settled), anew, lambda: earlier)

        each = functools.partial(_unsettled_together, one, chains)
        found = lax.cond(anywhere(~found.is_settled), each, lambda found: found, found)
    return found


# It takes bare leaves, since TFP's objects cannot be rebuilt around symbolic zeros.
@functools.partial(custom_jvp, nondiff_argnums=(0, 1))
def _log_z(rules: Rules, structure: Any, leaves: list[Array], skip: Array) -> tuple[Array, Fault]:
    return _in_turn(rules, structure.unflatten(leaves), skip, ())[:2]


@functools.partial(_log_z.defjvp, symbolic_zeros=True)
def _log_z_jvp(rules: Rules, structure: Any, primals: Any, tangents: Any) -> tuple[Any, Any]:
    chains, skip = structure.unflatten(primals[0]), primals[1]
    changes = {
        number: change
        for number, change in enumerate(tangents[0])
        if not isinstance(change, SymbolicZero) and change.dtype == chains.dtype
    }
    found = _in_turn(rules, chains, skip, tuple(changes))
    total = xp.zeros_like(found.log_z)
    for gradient, change in zip(found.gradients, changes.values(), strict=True):
        total += (gradient * change).sum(tuple(range(1, gradient.ndim)))
    return found[:2], (total, np.zeros(skip.shape, jax.dtypes.float0))


@program("rules", size=1.5)
def _by_rules(problem: Problem, rules: Rules) -> tuple[Array, Fault]:
    chains = problem.chains()
    invalid = vmap(parameter_fault)(chains)
    scaled = vmap(lambda chain: on_log_scale(chain).chain)(chains)
    log_z, fault = _log_z(rules, jax.tree.structure(scaled), jax.tree.leaves(scaled), invalid != 0)
    log_z, fault = concluded(log_z, invalid, fault)
    if chains.placing is not None:
        fault = vmap(_faults.renumbered)(fault, chains.placing)
    return problem.unflatten((log_z, fault))


def log_normalizer_and_fault(problem: Problem, panels: int | None) -> tuple[Array, Fault]:
    """By all the rules of a traced call, or with `panels` by the adaptive one alone."""
    if problem.is_discrete:
        return atom_sums.log_z_and_fault(problem, False, panels)
    sizes = held_ready(problem, first_panels(problem, None)) if panels is None else (panels,)
    return _by_rules(problem, Rules(panels is None, sizes))


def log_z(problem: Problem, throw: bool, panels: int | None) -> Array:
    if problem.is_discrete:
        return atom_sums.log_z_and_fault(problem, throw, panels)[0]
    # Counting a partial order's extensions spares only a traced call anything: its compiling.
    if panels is None and (problem.is_identical() if runs_now(problem) else problem.has_one_law()):
        fault = problem.unflatten(parameter_faults(problem))
        if throw:
            raise_first(problem, fault)
        share = log_share(problem.graph) if problem.graph else -math.lgamma(problem.size + 1)
        return xp.where(fault == 0, share, np.nan).astype(problem.dtype)
    holds_more = panels is None and not runs_now(problem)

    def compute(size: int) -> tuple[Array, Fault]:
        sizes = held_ready(problem, size) if holds_more else (size,)
        return _by_rules(problem, Rules(panels is None, sizes))

    return checked(compute, problem, throw, panels)
