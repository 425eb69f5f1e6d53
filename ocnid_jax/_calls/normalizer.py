"""log Z of a batch of chains. Each problem pays only for the first rule that is accurate on it."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Bool, Float

from .. import _faults
from .._components.chain import Chain, Placing
from .._components.log_scale import on_log_scale
from .._engines.quadrature import quick, survey
from .._engines.quadrature.gradients import Gradients, checked_gradients
from .._faults import Cause, Fault
from .._pytrees import is_concrete, library_of
from .._special.fusion import anywhere
from .arguments import whole_number
from .compiling import Program, runs_now
from .problem import Problem, over_batch, parameter_fault

_GROWTH = 8
_SMALL_QUADRATURE = 2**13
"""Rows times panels."""
_QUICK_CHUNK_SITES = 640


class Rules(NamedTuple):
    """What to try, in turn: the quick rule, then the adaptive one with so many panels."""

    quick: bool
    panels: tuple[int, ...]


def accuracy_fault(chain: Chain, error: Float[Array, " m"], allowed: Array | float) -> Fault:
    at_fault = ~(error.sum() <= allowed) & ~(error < error.max()) & chain.real()
    return _faults.flag(Cause.INACCURATE_INTEGRAL, chain.by_item(at_fault))


def survey_fault(chain: Chain, found: survey.Survey, allowance: Array | float) -> Fault:
    """`allowance` is the error allowed, in units of the tolerance."""
    rounding = jnp.finfo(chain.dtype).eps * jnp.abs(found.log_normalizer)
    return accuracy_fault(chain, found.error, survey.tolerance(chain.dtype) * allowance - rounding)


def spoil(value: Array, fault: Fault) -> Array:
    """NaN at a fault, in the value and in its derivatives alike."""
    return value * jnp.where(fault == 0, jnp.ones((), value.dtype), jnp.nan)


class _Found(NamedTuple):
    log_z: Float[Array, "..."]
    fault: Fault
    gradients: Gradients
    is_settled: Bool[Array, "..."]


def _adaptive(chain: Chain, panels: int, wanted: tuple[int, ...]) -> _Found:
    found = survey.survey(chain, panels)
    # An error e in Z moves log Z by at most -log(1 - e), so e must also stay well below 1.
    allowance = jnp.clip(jnp.abs(found.log_normalizer), 1, 0.1 / survey.tolerance(chain.dtype))
    fault = survey_fault(chain, found, allowance)
    if not wanted:
        return _Found(found.log_normalizer, fault, [], fault == 0)
    log_z, gradients, agree = checked_gradients(chain, found.mesh, wanted)
    gradients = [jnp.where(agree, gradient, jnp.nan) for gradient in gradients]
    return _Found(log_z, fault, gradients, (fault == 0) & agree)


def _quickly(chains: Chain, count: int, wanted: tuple[int, ...]) -> quick.Estimate:
    """On CPU, in chunks that stay in cache."""
    estimate = jax.vmap(lambda chain: quick.estimate(chain, wanted))
    chunks = -(-count * chains.size // _QUICK_CHUNK_SITES)
    if chunks <= 1 or jax.default_backend() != "cpu":
        return estimate(chains)
    numbers = np.minimum(np.arange(chunks * -(-count // chunks)), count - 1).reshape(chunks, -1)
    found = lax.map(estimate, jax.tree.map(lambda leaf: leaf[numbers], chains))
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:count], found)


def _in_turn(rules: Rules, chains: Chain, skip: Array, wanted: tuple[int, ...]) -> _Found:
    leaves, no_fault = jax.tree.leaves(chains), jnp.zeros(len(skip), jnp.int32)
    sizes = rules.panels
    if rules.quick and quick.suits(chains):
        # Each size takes seconds to compile. Few problems get past this rule, so one must do.
        sizes = (max(sizes[0], sizes[-1] // 2),)
        log_z, is_accurate, gradients = _quickly(chains, len(skip), wanted)
    else:
        log_z, is_accurate = jnp.zeros(len(skip), chains.dtype), jnp.zeros_like(skip)
        gradients = [jnp.zeros_like(leaves[number]) for number in wanted]
    found = _Found(log_z, no_fault, gradients, is_accurate | skip)
    for panels in sizes:

        def one(chain: Chain, earlier: _Found, panels: int = panels) -> _Found:
            def anew() -> _Found:
                keep = functools.partial(jnp.where, earlier.is_settled)
                return jax.tree.map(keep, earlier, _adaptive(chain, panels, wanted))

            return lax.cond(anywhere(~earlier.is_settled), anew, lambda: earlier)

        each = functools.partial(over_batch, one, chains)
        found = lax.cond(anywhere(~found.is_settled), each, lambda found: found, found)
    return found


# It takes bare leaves, since TFP's objects cannot be rebuilt around symbolic zeros.
@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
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
    total = jnp.zeros_like(found.log_z)
    for gradient, change in zip(found.gradients, changes.values(), strict=True):
        total += (gradient * change).sum(tuple(range(1, gradient.ndim)))
    return found[:2], (total, np.zeros(skip.shape, jax.dtypes.float0))


def _concluded(log_z: Array, invalid: Fault, fault: Fault) -> tuple[Array, Fault]:
    impossible = _faults.has_cause(invalid, Cause.UNORDERABLE)
    fault = jnp.where(impossible, 0, _faults.first(invalid, fault))
    return spoil(jnp.where(impossible, -jnp.inf, log_z), fault), fault


@functools.partial(jax.jit, static_argnums=1)
def _by_rules(
    problem: Problem, rules: Rules, placings: Placing | None = None
) -> tuple[Array, Fault]:
    chains = dataclasses.replace(problem.chains(), placing=placings)
    invalid = jax.vmap(parameter_fault)(chains)
    scaled = jax.vmap(lambda chain: on_log_scale(chain).chain)(chains)
    log_z, fault = _log_z(rules, jax.tree.structure(scaled), jax.tree.leaves(scaled), invalid != 0)
    return jax.tree.map(lambda x: x.reshape(problem.batch_shape), _concluded(log_z, invalid, fault))


def _held_ready(problem: Problem, first: int) -> tuple[int, ...]:
    """A traced call cannot try again, so it has to hold the next size ready."""
    more = min(_GROWTH * first, survey.most_panels(problem.rows))
    return (first, more) if more > first else (first,)


def log_normalizer_and_fault(
    problem: Problem, panels: int | None, placings: Placing | None = None
) -> tuple[Array, Fault]:
    """By all the rules of a traced call, or with `panels` by the adaptive one alone."""
    if panels is not None:
        return _by_rules(problem, Rules(False, (panels,)), placings)
    sizes = _held_ready(problem, _first_panels(problem, None, problem.knot_count))
    return _by_rules(problem, Rules(True, sizes), placings)


def _one_chain(chain: Chain, panels: int) -> tuple[Array, Fault]:
    found = _adaptive(on_log_scale(chain).chain, panels, ())
    return _concluded(found.log_z, parameter_fault(chain), found.fault)


_one_chain_on_host = Program(_one_chain, 1)


def _step_by_step(problem: Problem, may_pad: bool, panels: int) -> tuple[Array, Any]:
    chains = problem.host_chains()
    if may_pad and problem.graph is None and panels == _first_panels(problem, None, knots=0):
        chains = [chain.padded() for chain in chains]
        panels = survey.fitting_panels(chains[0].size, chains[0].size, None)
    small = max(chains[0].size, problem.rows) * panels <= _SMALL_QUADRATURE
    found = [_one_chain_on_host(chain, panels, small=small) for chain in chains]
    log_z, fault = (np.reshape(each, problem.batch_shape) for each in zip(*found, strict=True))
    return jax.device_put(log_z), fault


def _first_panels(problem: Problem, asked: int | None, knots: int) -> int:
    return survey.fitting_panels(problem.sites, problem.rows, asked, knots)


def with_enough_panels(
    compute: Callable[[int], tuple[Any, Fault]], problem: Problem, asked: int | None
) -> tuple[Any, Fault]:
    """Compute with more and more panels while a concrete result misses its accuracy."""
    if asked is not None:
        asked = whole_number("panels", asked, 1, 2**31)
    panels = _first_panels(problem, asked, problem.knot_count)
    most = asked or survey.most_panels(problem.rows)
    value, fault = compute(panels)
    while (
        panels < most and is_concrete(fault) and _faults.any_with(fault, Cause.INACCURATE_INTEGRAL)
    ):
        panels = min(_GROWTH * panels, most)
        value, fault = compute(panels)
    return value, fault


def checked(
    compute: Callable[[int], tuple[Array, Fault]], problem: Problem, throw: bool, panels: int | None
) -> Array:
    value, fault = with_enough_panels(compute, problem, panels)
    if throw:
        can_grow = panels is not None and panels < survey.most_panels(problem.rows)
        remedy = "Raise `panels`, or leave it out." if can_grow else ""
        problem.throw(fault, lambda: {Cause.INACCURATE_INTEGRAL: remedy})
    return value


def log_z(
    problem: Problem, throw: bool, panels: int | None, placings: Placing | None = None
) -> Array:
    """With `placings`, one for each problem of the flat batch, the log probabilities of those."""
    if placings is None and panels is None and problem.is_identical():
        fault = problem.faults()
        if throw:
            problem.throw(fault)
        library = library_of(fault)
        value = library.where(fault == 0, -math.lgamma(problem.size + 1), np.nan)
        return jax.device_put(library.asarray(value, problem.dtype))
    if placings is None and problem.suits_host():
        return checked(
            functools.partial(_step_by_step, problem, panels is None), problem, throw, panels
        )
    holds_more = panels is None and not runs_now((problem, placings))

    def compute(first: int) -> tuple[Array, Fault]:
        sizes = _held_ready(problem, first) if holds_more else (first,)
        return _by_rules(problem, Rules(panels is None, sizes), placings)

    return checked(compute, problem, throw, panels)
