"""The ordered law as a TFP distribution."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._calls.packed import Packed
from .._calls.problem import Components, Problem
from .._calls.region import Region
from .._orders.order import Order
from .._tfp import tfb, tfd, tfp
from .density import log_prob, mean_and_stddev
from .sample import sample

_Options = tuple[tuple[str, Any], ...]


@jax.tree_util.register_pytree_node_class
class Ordered(tfd.Distribution):
    """Independent components conditioned on being in order: a distribution with event shape [m].

    `sample`, `log_prob`, `mean`, `stddev` and `variance` are differentiable in the parameters. A
    moment that does not exist, or cannot be made accurate, is NaN.

    Parameters
    ----------
    components, decreasing, order
        As for `ocnid_jax.sample`.
    name
        The distribution's name in TFP.
    validate_args
        Accepted as by any TFP distribution. Parameters are always checked when they are used.
    """

    def __init__(
        self,
        components: Components,
        decreasing: bool = False,
        name: str = "Ordered",
        *,
        order: Order | None = None,
        validate_args: bool = False,
    ) -> None:
        options: dict[str, Any] = {
            "decreasing": decreasing,
            "order": order,
            "name": name,
            "validate_args": validate_args,
        }
        self._components, self._options = components, tuple(options.items())
        self._problem = Problem.read(components, decreasing, order)
        self._packed = Packed.of(components, self._problem)
        super().__init__(
            dtype=self._problem.dtype.type,
            reparameterization_type=tfd.FULLY_REPARAMETERIZED,
            validate_args=validate_args,
            allow_nan_stats=True,
            parameters={"components": components, **options},
            name=name,
        )

    @property
    def components(self) -> Components:
        return self._components

    @property
    def decreasing(self) -> bool:
        return self._problem.decreasing

    @property
    def order(self) -> Order | None:
        return dict(self._options)["order"]

    def _with(self, components: Components) -> "Ordered":
        return type(self)(components, **dict(self._options))

    def _tfp_can_slice(self) -> bool:
        """It can when it knows every parameter, and the components then stay TFP's own."""
        law = self._components
        return (
            isinstance(law, tfd.Distribution)
            and len(law.batch_shape) > 0
            and self._problem.blocks[0].tails_are_accurate
        )

    def __getitem__(self, index: Any) -> "Ordered":
        if self._tfp_can_slice():
            return super().__getitem__(index)
        return self._with(self._problem.take(index))

    def _broadcast_parameters_with_batch_shape(self, batch_shape: Any) -> "Ordered":
        if self._tfp_can_slice():
            return super()._broadcast_parameters_with_batch_shape(batch_shape)
        return self._with(self._problem.filled(tuple(map(int, batch_shape))))

    @classmethod
    def _parameter_properties(cls, dtype: Any, num_classes: Any = None) -> dict[str, Any]:
        return {"components": tfp.util.BatchedComponentProperties(event_ndims=1)}

    def _batch_shape(self) -> tuple[int, ...]:
        return self._problem.batch_shape

    def _batch_shape_tensor(self) -> np.ndarray:
        return np.array(self._problem.batch_shape, np.int32)

    def _event_shape(self) -> tuple[int]:
        return (self._problem.size,)

    def _event_shape_tensor(self) -> np.ndarray:
        return np.array([self._problem.size], np.int32)

    def _sample_n(self, n: Any, seed: Any = None) -> Array:
        return sample(seed, self._problem, int(n))

    def _log_prob(self, x: Array) -> Array:
        return log_prob(self._problem, x)

    def _mean(self) -> Array:
        return mean_and_stddev(self._problem)[0]

    def _stddev(self) -> Array:
        return mean_and_stddev(self._problem)[1]

    def _default_event_space_bijector(self) -> Any:
        self._problem.refuse_ties("unconstrained form")
        return _OntoSupport(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).tree_unflatten, self.tree_flatten()[::-1]

    def tree_flatten(self) -> tuple[tuple[Packed], _Options]:
        return (self._packed,), self._options

    @classmethod
    def tree_unflatten(cls, options: _Options, parts: tuple[Packed]) -> "Ordered":
        [packed] = parts
        if isinstance(packed, Packed) and not packed.is_placeholder:
            law = cls(packed.unpack(), **dict(options))
        else:
            law = object.__new__(cls)
        law._packed, law._options = packed, options
        return law


class _OntoSupport(tfb.AutoCompositeTensorBijector):
    """It computes nothing until used: a joint distribution builds one from dead tracers."""

    def __init__(self, law: Ordered, name: str = "ordered") -> None:
        self._law = law
        parameters = {"law": law, "name": name}
        super().__init__(forward_min_event_ndims=1, parameters=parameters, name=name)

    @classmethod
    def _parameter_properties(cls, dtype: Any) -> dict[str, Any]:
        return {"law": tfp.util.BatchedComponentProperties(event_ndims=0)}

    @property
    def law(self) -> Ordered:
        return self._law

    def _rising(self, x: Array) -> Array:
        return self.law._problem.to_sites(jnp.asarray(x))

    def _forward(self, y: Array) -> Array:
        problem = self.law._problem
        return problem.orient(Region.of(problem).constrain(self._rising(y)))

    def _inverse(self, x: Array) -> Array:
        problem = self.law._problem
        return problem.orient(Region.of(problem).unconstrain(self._rising(x)))

    def _forward_log_det_jacobian(self, y: Array) -> Array:
        region, y = Region.of(self.law._problem), self._rising(y)
        return region.log_volume(y, region.constrain(y))
