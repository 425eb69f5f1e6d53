"""The ordered law as a TFP distribution."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._components.rounding import rounding_error
from .._entry import result
from .._masks import unmasked
from .._orders.order import Order, read_order
from .._problem.coordinates import to_coordinates, to_sites
from .._problem.packed import Packed
from .._problem.problem import Components
from .._problem.reading import ANY_KIND, read_problem
from .._pytrees import is_concrete
from .._tfp import tfb, tfd, tfp
from .density import log_prob
from .marginals import marginal_quantile, mean_and_stddev
from .of_components import OfComponents
from .region import Region
from .sample import sample


@jax.tree_util.register_pytree_node_class
class Ordered(OfComponents):
    """Independent components conditioned on being in order: a distribution with event shape [m].

    `sample`, `log_prob`, `mean`, `stddev` and `variance` are differentiable in the parameters. A
    moment that does not exist, or cannot be made accurate, is NaN.

    Parameters
    ----------
    components, decreasing, order, names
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
        order: Order | str | None = None,
        names: Sequence[str] | None = None,
        validate_args: bool = False,
    ) -> None:
        problem = read_problem(components, decreasing, order, names, **ANY_KIND)
        options: dict[str, Any] = {
            "decreasing": decreasing,
            "order": read_order(order, names),
            "name": name,
            "validate_args": validate_args,
        }
        packed, dtype = Packed.of(components, problem), problem.dtype.type
        kind = tfd.NOT_REPARAMETERIZED if problem.is_discrete else tfd.FULLY_REPARAMETERIZED
        super().__init__(components, problem, packed, options, dtype, kind)

    @classmethod
    def _parameter_properties(cls, dtype: Any, num_classes: Any = None) -> dict[str, Any]:
        return super()._parameter_properties(dtype)  # TFP warns unless each class has its own.

    @property
    def decreasing(self) -> bool:
        return self._problem.decreasing

    @property
    def order(self) -> Order | None:
        return dict(self._options)["order"]

    def _draw(self, shape: tuple[int, ...], seed: Any) -> Array:
        return sample(seed, self._problem, shape)

    def _log_prob(self, x: Array) -> Array:
        # TFP's wrappers round the points on their way here.
        if self._packed.lost_in_float32 and getattr(x, "dtype", None) == jnp.float32:
            raise rounding_error(self._packed.lost_in_float32)
        return log_prob(self._problem, x)

    def _mean(self) -> Array:
        return mean_and_stddev(self._problem)[0]

    def _stddev(self) -> Array:
        return mean_and_stddev(self._problem)[1]

    def _variance(self) -> Array:
        sd = self._stddev()
        return result(np.square(np.asarray(sd))) if is_concrete(sd) else sd**2

    def quantile(self, value: Any, name: str = "quantile") -> Array:
        """Each coordinate's quantiles, as from `ocnid_jax.marginal_quantile`."""
        return marginal_quantile(self._problem, value)

    def _default_event_space_bijector(self) -> Any:
        if self._problem.is_discrete:
            return None  # As TFP's own discrete laws do.
        self._problem.refuse_equalities("unconstrained form")
        if self._problem.is_dirichlet:
            raise NotImplementedError("An ordered Dirichlet has no bijector; its draws are exact.")
        return _OntoSupport(self)


class _OntoSupport(tfb.AutoCompositeTensorBijector):
    """The bijector from R^m onto the support of an `Ordered`.

    It computes nothing until it is used, since a joint distribution builds one from dead tracers.
    """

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

    def forward(self, x: Any, *arguments: Any, **options: Any) -> Array:
        return super().forward(unmasked("x", x), *arguments, **options)

    def inverse(self, y: Any, *arguments: Any, **options: Any) -> Array:
        return super().inverse(unmasked("y", y), *arguments, **options)

    def _to_sites(self, x: Array) -> Array:
        return to_sites(self.law._problem, jnp.asarray(x))

    def _forward(self, y: Array) -> Array:
        problem = self.law._problem
        return to_coordinates(problem, Region.of(problem).constrain(self._to_sites(y)))

    def _inverse(self, x: Array) -> Array:
        problem = self.law._problem
        return to_coordinates(problem, Region.of(problem).unconstrain(self._to_sites(x)))

    def _forward_log_det_jacobian(self, y: Array) -> Array:
        region, y = Region.of(self.law._problem), self._to_sites(y)
        return region.log_volume(y, region.constrain(y))
