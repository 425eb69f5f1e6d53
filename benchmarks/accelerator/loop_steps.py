"""Count the steps that a function's loops take. XLA drives each one of a GPU's from the host."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal

Counted = tuple[Sequence[Any], Any]
"""The outputs, and the steps taken."""


def loop_steps(function: Callable[..., Any], *arguments: Any) -> int:
    """The steps of all the loops in one call. An unrolled loop has none of its own."""
    jaxpr = jax.make_jaxpr(function)(*arguments)
    return int(jax.jit(lambda *leaves: _evaluate(jaxpr, *leaves)[1])(*jax.tree.leaves(arguments)))


def _evaluate(closed: ClosedJaxpr, *inputs: Any) -> Counted:
    jaxpr, steps = closed.jaxpr, jnp.int32(0)
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *inputs], strict=True))

    def read(variables: Sequence[Any]) -> list[Any]:
        return [v.val if isinstance(v, Literal) else known[v] for v in variables]

    for equation in jaxpr.eqns:
        outputs, more = _apply(equation, read(equation.invars))
        known.update(zip(equation.outvars, outputs, strict=True))
        steps += more
    return read(jaxpr.outvars), steps


def _apply(equation: JaxprEqn, inputs: list[Any]) -> Counted:
    primitive, params = equation.primitive, equation.params
    if primitive.name == "while":
        return _while(inputs, **params)
    if primitive.name == "scan":
        return _scan(inputs, **params)
    if primitive.name == "cond":
        branches = [lambda *x, own=own: _evaluate(own, *x) for own in params["branches"]]
        return lax.switch(inputs[0], branches, *inputs[1:])
    if primitive.name in ("jit", "custom_jvp_call"):
        return _evaluate(params.get("jaxpr") or params["call_jaxpr"], *inputs)
    outputs = primitive.bind(*inputs, **params)
    return outputs if primitive.multiple_results else [outputs], 0


def _while(
    inputs: list[Any], cond_jaxpr: Any, cond_nconsts: int, body_jaxpr: Any, body_nconsts: int
) -> Counted:
    fixed = cond_nconsts + body_nconsts

    def step(state: Counted) -> Counted:
        carry, inner = _evaluate(body_jaxpr, *inputs[cond_nconsts:fixed], *state[0])
        return carry, state[1] + inner + 1

    def goes_on(state: Counted) -> Any:
        return _evaluate(cond_jaxpr, *inputs[:cond_nconsts], *state[0])[0][0]

    return lax.while_loop(goes_on, step, (inputs[fixed:], jnp.int32(0)))


def _scan(inputs: list[Any], jaxpr: Any, num_consts: int, num_carry: int, **params: Any) -> Counted:
    def step(carry: list[Any], xs: list[Any]) -> tuple[Sequence[Any], Counted]:
        outputs, inner = _evaluate(jaxpr, *inputs[:num_consts], *carry, *xs)
        return outputs[:num_carry], (outputs[num_carry:], inner)

    start, xs = inputs[num_consts : num_consts + num_carry], inputs[num_consts + num_carry :]
    length, unroll = params["length"], params["unroll"]
    carry, (ys, inner) = lax.scan(step, start, xs, length, params["reverse"])
    own = length // unroll if 0 < unroll < length else 0
    return [*carry, *ys], inner.sum(dtype=jnp.int32) + own
