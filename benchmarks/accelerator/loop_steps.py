"""Count the steps that a function's loops take. XLA drives each one of a GPU's from the host."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal, jaxprs_in_params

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
    if primitive.name == "cond":
        branches = [lambda *x, own=own: _evaluate(own, *x) for own in params["branches"]]
        return lax.switch(inputs[0], branches, *inputs[1:])
    if primitive.name in ("jit", "custom_jvp_call"):
        return _evaluate(params.get("jaxpr") or params["call_jaxpr"], *inputs)
    outputs = primitive.bind(*inputs, **params)
    return outputs if primitive.multiple_results else [outputs], _fixed_steps(equation)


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


def _fixed_steps(equation: JaxprEqn) -> int:
    """Those of a scan and the scans within it, which are known before it runs."""
    if equation.primitive.name == "while":
        raise NotImplementedError("The steps of a while loop inside a scan are not counted.")
    params = equation.params
    inner = sum(_fixed_steps(own) for jaxpr in jaxprs_in_params(params) for own in jaxpr.eqns)
    if equation.primitive.name != "scan":
        return inner
    length, unroll = params["length"], params["unroll"]
    return length * inner + (length // unroll if 0 < unroll < length else 0)
