"""This package's operators in JAX, for `nuts_sampler="numpyro"` and `"blackjax"`."""

from typing import Any

import jax
import jax.numpy as jnp
from pytensor.graph.basic import Apply, Constant
from pytensor.link.jax.dispatch import jax_funcify
from pytensor.link.jax.dispatch.random import jax_sample_fn

from ocnid_jax._integration import Law

from .._distributions.operator import ComponentsRV
from .._log_z.integral import Integral, places_in_table
from .._reading.lengths import Require

_INVALID: dict[str, Any] = {"f": jnp.nan, "i": -2, "b": False}


@jax_funcify.register(Require)
def _require(operator: Require, node: Apply, **_: Any) -> Any:
    """The check in JAX. It raises now if it is constant, and otherwise gives invalid values."""
    if any(isinstance(known, Constant) and not known.data for known in node.inputs[1:]):
        raise operator.exc_type(operator.msg)

    def require(x: Any, *holds: Any) -> jax.Array:
        invalid: Any = _INVALID.get(x.dtype.kind, x)
        return jnp.where(jnp.array(holds).all(), x, invalid)

    return require


@jax_sample_fn.register(ComponentsRV)
def _draw(operator: ComponentsRV, node: Apply) -> Any:
    def draw(key: Any, size: Any, dtype: Any, *inputs: Any) -> jax.Array:
        found = operator.draw(Law.sample, jnp, key, size, *inputs)
        if operator.spec.is_discrete:  # A failed draw is NaN, which a cast would make 0.
            found = jnp.where(jnp.isnan(found), jnp.iinfo(dtype).min, found)
        return found.astype(dtype)

    return draw


@jax_funcify.register(Integral)
def _integral(operator: Integral, node: Apply, **_: Any) -> Any:
    law, lengths = operator.task.law, node.inputs[1]
    if len(law.kinds) > 1 and not isinstance(lengths, Constant):
        raise NotImplementedError(
            "JAX needs fixed lengths for the members of a list of distributions. Give them a "
            "shape, or pass the model through PyMC's freeze_dims_and_data."
        )

    # Samplers trace the logp many times, and each trace of the quadrature takes seconds.
    @jax.jit
    def with_gradient(table: jax.Array, rankings: jax.Array, present: jax.Array) -> Any:
        places = places_in_table(law, lengths.data if len(law.kinds) > 1 else table.shape[-1:])
        count = jnp.broadcast_shapes(*(x.shape[:1] for x in (table, rankings, present)))
        table = jnp.broadcast_to(table, count + table.shape[1:])
        parameters = [table[place] for place in places]
        (value, slopes), _ = operator.task.with_gradients(parameters, rankings, present)
        gradient = jnp.zeros_like(table)
        for place, slope in zip(places, slopes, strict=True):
            gradient = gradient.at[place].set(slope)
        return value, gradient

    def along(primals: Any, tangents: Any) -> Any:
        value, gradient = with_gradient(*primals)
        # The gradient's own change is not known here, and NaN says so.
        change = jnp.broadcast_to(tangents[0], gradient.shape)
        return (value, gradient), ((gradient * change).sum((1, 2)), jnp.nan * change)

    log_z = jax.custom_jvp(with_gradient)
    log_z.defjvp(along)
    return lambda table, _, rankings, present: log_z(table, rankings, present)
