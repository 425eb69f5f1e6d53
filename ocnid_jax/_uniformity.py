"""Whether an array has one value along its last axis, even a traced one such as `jnp.full(m, mu)`.

JAX has no public way to a tracer's origin, so this reads the fields of its tracers. Whatever it
does not recognise counts as varying, which costs time and never accuracy.
"""

from typing import Any

import jax
import numpy as np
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
            if primitive.name == "broadcast_in_dim":
                is_new = x.ndim - 1 not in x.parent.params["broadcast_dimensions"]
                return [] if is_new else list(inputs)
            return list(inputs) if primitive.name in _ELEMENTWISE else None
    return None
