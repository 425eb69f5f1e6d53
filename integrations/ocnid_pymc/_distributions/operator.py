"""What the random operators of `Ordered` and `Ranking` share."""

from types import ModuleType
from typing import Any, ClassVar

import numpy as np
from pymc.distributions.shape_utils import convert_shape, convert_size, find_size
from pytensor import shared
from pytensor.tensor.random.op import RandomVariable

from ocnid_jax._integration import Law

from .._reading.families import require_probabilities
from .._reading.lengths import Length, as_length, over_batch
from .._reading.spec import VectorSpec


def jax_key(rng: np.random.Generator) -> np.ndarray:
    return rng.integers(2**32, size=2, dtype=np.uint32)


class ComponentsRV(RandomVariable):
    """A vector of components. Its inputs are the spec's parameters, then `n_extra` more."""

    __props__ = (*RandomVariable.__props__, "spec")  # type: ignore[assignment]
    n_extra: ClassVar[int] = 0

    def __init__(self, spec: VectorSpec, **options: Any) -> None:
        self.spec = spec
        count = sum(block.n_parameters for block, _ in spec.blocks(())) + self.n_extra
        signature = ",".join(f"(p{i})" for i in range(count)) + "->(m)"
        super().__init__(**({"signature": signature} | options))

    def __str__(self) -> str:
        return f"{self.name}_rv"  # Its spec may hold whole tables.

    def draw(self, sample: Any, library: ModuleType, key: Any, size: Any, *inputs: Any) -> Any:
        """Draws of this size, made by `sample`, which is `Law.sample` or `Law.sample_on_numpy`."""
        batch = np.broadcast_shapes(*(p.shape[:-1] for p in inputs))
        size = batch if size is None else tuple(map(int, size))
        batch = (1,) * (len(size) - len(batch)) + batch
        # Leading axes that the parameters do not vary along are draws from one problem.
        same = next((i for i, n in enumerate(batch) if n != 1), len(batch))

        def filled(p: Any, length: int) -> Any:
            return library.broadcast_to(p.reshape(p.shape[same:]), (*size[same:], length))

        blocks = [own for _, own in self.spec.blocks(inputs)]
        lengths = [np.broadcast_shapes(*(p.shape[-1:] for p in own))[0] for own in blocks]
        parameters = [filled(p, n) for own, n in zip(blocks, lengths, strict=True) for p in own]
        if not self.n_extra:
            return sample(self.spec.law, parameters, None, key, size[:same])
        present, places = inputs[-2:]
        found = sample(self.spec.law, parameters, filled(present, sum(lengths)), key, size[:same])
        return found[..., : places.shape[-1]]

    def draw_on_numpy(self, key: np.ndarray, size: Any, *inputs: Any) -> np.ndarray:
        for kind, (_, own) in zip(self.spec.kinds, self.spec.blocks(inputs), strict=True):
            if kind == ("Categorical", len(own)):
                require_probabilities(np.stack(np.broadcast_arrays(*own), -1))
        found = self.draw(Law.sample_on_numpy, np, key, size, *inputs)
        return np.array(found, self.dtype, order="C")

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:  # type: ignore[override]
        return self.draw_on_numpy(jax_key(rng), arguments[-1], *arguments[:-1])

    def variable(self, size: Any, inputs: list[Any], options: dict[str, Any]) -> Any:
        """What `.dist()` returns, given the keyword arguments that PyMC adds."""
        wants_rng = options.pop("return_next_rng", False)
        rng = options.pop("rng", None) or shared(np.random.default_rng())
        if options:
            name = self._print_name[0]
            raise TypeError(f"{name} got the unexpected argument {next(iter(options))}.")
        next_rng, variable = self.make_node(rng, size, *over_batch(inputs, size or ())).outputs
        return (next_rng, variable) if wants_rng else variable


def read_shape(shape: Any, size: Any) -> tuple[Any, Length | None]:
    """The size of the batch, and the length of the last axis if that is given."""
    if shape is not None and size is not None:
        raise ValueError("Pass shape or size, not both.")
    shape, size = convert_shape(shape), convert_size(size)
    return find_size(shape=shape, size=size, ndim_supp=1), as_length(shape[-1]) if shape else None
