"""What the TFP distributions share: shapes, slicing, and being a pytree."""

import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from .._problem.packed import Packed
from .._problem.precision import unrounded
from .._problem.problem import Components, Problem
from .._pytrees import is_concrete, library_of
from .._sampling.request import read_shape
from .._tfp import tfd, tfp

_Options = tuple[tuple[str, Any], ...]


class OfComponents(tfd.Distribution):
    """A distribution with event shape [m] whose batch is that of m components."""

    def __init__(
        self,
        components: Components,
        problem: Problem,
        packed: Packed,
        options: dict[str, Any],
        dtype: Any,
        reparameterization_type: Any,
    ) -> None:
        self._components, self._problem, self._packed = components, problem, packed
        self._options = tuple(options.items())
        super().__init__(
            dtype=dtype,
            reparameterization_type=reparameterization_type,
            validate_args=options["validate_args"],
            allow_nan_stats=True,
            parameters={"components": components, **options},
            name=options["name"],
        )

    @property
    def components(self) -> Components:
        return self._components

    # TFP's own wrappers would drop a mask, round to float32 with x64 off, and compile.

    def log_prob(self, value: Any, name: str = "log_prob") -> Any:
        return self._log_prob(value)

    def prob(self, value: Any, name: str = "prob") -> Any:
        log_prob = self._log_prob(value)
        return library_of(log_prob).exp(log_prob)

    def unnormalized_log_prob(self, value: Any, name: str = "unnormalized_log_prob") -> Any:
        return self._log_prob(value)

    def _draw(self, shape: tuple[int, ...], seed: Any) -> Any:
        raise NotImplementedError

    def _call_sample_n(self, sample_shape: Any, seed: Any) -> Any:
        sizes = np.ravel(sample_shape).tolist()  # As TFP does, take 1e5 for a whole number.
        shape = read_shape([int(n) if isinstance(n, float) and n % 1 == 0 else n for n in sizes])
        draws = self._draw((math.prod(shape),), seed)
        return draws.reshape(shape + draws.shape[1:])

    def _sample_n(self, n: Any, seed: Any = None) -> Any:
        return self._call_sample_n(n, seed)

    def _per_problem(self) -> dict[str, Any]:
        """The arguments besides the components that are arrays, each of shape [*batch, m]."""
        return {}

    def _tfp_can_slice(self) -> bool:
        """Whether TFP knows every parameter, and so can slice and keep its own components."""
        law = self._components
        is_plain = isinstance(law, tfd.Distribution) and self._problem.tails_are_accurate
        is_plain &= not (self._problem.is_dirichlet or self._packed.lost_in_float32)
        return is_plain and len(law.batch_shape) > 0 and not self._per_problem()

    def _flat_indices(self) -> Any:
        """Each problem's index in the flat batch, as an array of the batch's shape."""
        return jnp.arange(self._problem.count).reshape(self._problem.batch_shape)

    def _take(self, indices: Any) -> Self:
        """The distribution of the problems at these indices of the flat batch."""
        arrays = self._per_problem().items()
        taken = {name: jnp.reshape(x, (-1, self._problem.size))[indices] for name, x in arrays}
        build: Any = type(self)
        index = np.asarray(indices) if is_concrete(indices) else indices
        blocks = unrounded(self._problem, is_flat=True)
        blocks = jax.tree.map(lambda x: library_of(x, index).asarray(x)[index], blocks)
        return build(blocks, **taken, **dict(self._options))

    def __getitem__(self, index: Any) -> Self:
        if self._tfp_can_slice():
            return super().__getitem__(index)
        return self._take(self._flat_indices()[index])

    def _broadcast_parameters_with_batch_shape(self, batch_shape: Any) -> Self:
        if self._tfp_can_slice():
            return super()._broadcast_parameters_with_batch_shape(batch_shape)
        shape = np.broadcast_shapes(tuple(map(int, batch_shape)), self._problem.batch_shape)
        return self._take(jnp.broadcast_to(self._flat_indices(), shape))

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

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).tree_unflatten, self.tree_flatten()[::-1]

    def tree_flatten(self) -> tuple[tuple[Packed, dict[str, Any]], _Options]:
        arrays = vars(self).get("_placeholders")
        return (self._packed, self._per_problem() if arrays is None else arrays), self._options

    @classmethod
    def tree_unflatten(cls, options: _Options, parts: tuple[Packed, dict[str, Any]]) -> Self:
        packed, arrays = parts
        if isinstance(packed, Packed) and not packed.is_placeholder:
            law = cls(packed.unpack(), **arrays, **dict(options))
        else:
            law = object.__new__(cls)
            law._placeholders = arrays
        law._packed, law._options = packed, options
        return law
