"""Whether an array has one value along its last axis, even a traced one such as `jnp.full(m, mu)`.

JAX has no public way to a tracer's origin, so this reads the fields of its tracers. Whatever it
does not recognise counts as varying, which costs time and never accuracy.
"""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal
from jax.interpreters.ad import Zero

_ELEMENTWISE = {
    *("add", "add_any", "sub", "mul", "div", "neg", "abs", "exp", "log", "log1p", "logistic"),
    *("sqrt", "rsqrt", "pow", "integer_pow", "square", "convert_element_type", "copy"),
}
_MOST_STEPS = 64


def is_uniform_along_last_axis(x: Any) -> bool:
    """Whether x and its derivatives are constant along the last axis, for any traced values."""
    pending = [x]
    for _ in range(_MOST_STEPS):
        if not pending:
            return True
        if (sources := _sources(pending.pop())) is None:
            return False
        pending += sources
    return False


def _sources(x: Any) -> list[Any] | None:
    """Arrays whose uniformity would prove that of x; None if it cannot be proved."""
    if isinstance(x, Zero) or np.shape(x)[-1:] in ((), (1,)):
        return []
    if not isinstance(x, jax.core.Tracer):
        return [] if np.all((x := np.asarray(x)) == x[..., :1]) else None
    match type(x).__name__, x:
        case "JVPTracer" | "LinearizeTracer", object(primal=primal, tangent=tangent):
            return [primal, tangent]
        case "BatchTracer", object(val=value, batch_dim=axis):
            return [value] if axis != np.ndim(value) - 1 else None
        case "DynamicJaxprTracer", object(parent=None, get_const=get_const):
            return None if (constant := get_const()) is None else [constant]
        case "DynamicJaxprTracer", object(parent=object(primitive=primitive, in_tracers=inputs)):
            name, params = primitive.name, x.parent.params
            if name == "broadcast_in_dim" and x.ndim - 1 not in params["broadcast_dimensions"]:
                return []
            if name == "vjp_node[jit]":  # On JAX 0.12, the tangent of an operator such as `*`.
                return _sources_of_call(params["jaxpr"], inputs)
            return list(inputs) if _keeps_uniformity(x.parent) else None
    return None


def _keeps_uniformity(equation: Any) -> bool:
    """Whether an equation's result is uniform whenever its inputs are."""
    if equation.primitive.name == "broadcast_in_dim":
        axes = list(equation.params["broadcast_dimensions"])
        return axes == sorted(axes)  # Otherwise it transposes too.
    return equation.primitive.name in _ELEMENTWISE


def _sources_of_call(body: Any, inputs: Sequence[Any]) -> list[Any] | None:
    """A call's inputs and constants, if each of its equations keeps uniformity; else None."""
    if not all(map(_keeps_uniformity, body.eqns)):
        return None
    operands = [*body.outvars, *(operand for equation in body.eqns for operand in equation.invars)]
    return [*inputs, *body.consts, *(each.val for each in operands if isinstance(each, Literal))]
