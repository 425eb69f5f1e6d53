"""The ordered law as a TFP distribution."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._calls.problem import Components, Problem
from .._calls.region import Region
from .._pytrees import types_in
from .._tfp import tfb, tfd, tfp
from .density import log_prob, mean_and_stddev
from .sample import sample


@jax.tree_util.register_pytree_node_class
class Ordered(tfd.Distribution):
    """Independent components conditioned on being in order: a distribution with event shape [m].

    `sample`, `log_prob`, `mean`, `stddev` and `variance` are differentiable in the parameters. A
    moment that does not exist, or cannot be made accurate, is NaN.

    Parameters
    ----------
    components, decreasing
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
        validate_args: bool = False,
    ) -> None:
        parameters = {"components": components, "decreasing": decreasing, "name": name}
        self._components = components
        self._problem = Problem.read(components, decreasing)
        super().__init__(
            dtype=self._problem.dtype.type,
            reparameterization_type=tfd.FULLY_REPARAMETERIZED,
            validate_args=validate_args,
            allow_nan_stats=True,
            parameters=parameters,
            name=name,
        )

    @property
    def components(self) -> Components:
        return self._components

    @property
    def decreasing(self) -> bool:
        return self._problem.decreasing

    def __getitem__(self, index: Any) -> "Ordered":
        if isinstance(self._components, tfd.Distribution):
            return super().__getitem__(index)
        return self.copy(components=self._problem.take(index))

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
        low, high = Region.of(self._problem)
        onto_region = _OntoRegion(low, high)
        if not self.decreasing:
            return onto_region
        reverse = tfb.Permute(np.arange(self._problem.size, dtype=np.int32)[::-1])
        return tfb.Chain([reverse, onto_region, reverse])

    def tree_flatten(self) -> tuple[tuple[Components], tuple[Any, ...]]:
        options = self.decreasing, self.parameters["name"]
        return (self._components,), (options, types_in(self._components))

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], parts: tuple[Components]) -> "Ordered":
        return cls(parts[0], *static[0])


class _OntoRegion(tfb.AutoCompositeTensorBijector):
    def __init__(self, low: Array, high: Array, name: str = "ordered") -> None:
        parameters = {"low": low, "high": high, "name": name}
        self._low, self._high = low, high
        super().__init__(forward_min_event_ndims=1, parameters=parameters, name=name)

    @classmethod
    def _parameter_properties(cls, dtype: Any) -> dict[str, Any]:
        return {end: tfp.util.ParameterProperties(event_ndims=1) for end in ("low", "high")}

    @property
    def low(self) -> Array:
        return self._low

    @property
    def high(self) -> Array:
        return self._high

    def _forward(self, y: Array) -> Array:
        return Region(self.low, self.high).constrain(jnp.asarray(y))

    def _inverse(self, x: Array) -> Array:
        return Region(self.low, self.high).unconstrain(jnp.asarray(x))

    def _forward_log_det_jacobian(self, y: Array) -> Array:
        return Region(self.low, self.high).log_volume(y, self._forward(y))
