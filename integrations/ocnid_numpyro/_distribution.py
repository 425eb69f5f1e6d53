"""The ordered law as a NumPyro distribution, with its support and the transform onto it."""

from typing import Any

import jax.numpy as jnp
import numpyro.distributions as nd
from jaxtyping import Array, PRNGKeyArray
from numpyro.distributions import constraints, transforms

import ocnid_jax as oc
from ocnid_jax._integration import Problem, Region, types_in

from ._components import convert


class _OnRegion:
    """What the support and its transform share: a region, and which way the user's order runs."""

    def __init__(self, region: Region, decreasing: bool) -> None:
        self.region, self.decreasing = region, decreasing

    def _orient(self, x: Array) -> Array:
        return jnp.flip(x, -1) if self.decreasing else jnp.asarray(x)

    def tree_flatten(self) -> tuple[Any, Any]:
        return (self.region,), (("region",), {"decreasing": self.decreasing})


class _Support(_OnRegion, constraints.Constraint):
    event_dim = 1

    def __call__(self, x: Any) -> Array:
        return self.region.contains(self._orient(x))

    def feasible_like(self, prototype: Any) -> Array:
        return _OntoSupport(self.region, self.decreasing)(jnp.zeros_like(prototype))


class _OntoSupport(_OnRegion, transforms.Transform):
    domain = constraints.real_vector

    @property
    def codomain(self) -> _Support:  # type: ignore[override]
        return _Support(self.region, self.decreasing)

    def __call__(self, y: Any) -> Array:
        return self._orient(self.region.constrain(y))

    def _inverse(self, x: Any) -> Array:
        return self.region.unconstrain(self._orient(x))

    def log_abs_det_jacobian(self, y: Any, x: Any, intermediates: Any = None) -> Array:
        return self.region.log_volume(y, self._orient(x))


@transforms.biject_to.register(_Support)
def _onto(support: _Support) -> _OntoSupport:
    return _OntoSupport(support.region, support.decreasing)


class Ordered(nd.Distribution):
    """Independent variables conditioned on being in order: exact draws, normalised density.

    Parameters
    ----------
    dist
        A scalar NumPyro or TFP distribution whose last batch axis is the order, or a list of them.
    decreasing
        Condition on x_1 > ... > x_m instead of x_1 < ... < x_m.
    """

    pytree_data_fields = ("components",)
    pytree_aux_fields = ("decreasing", "_types")

    def __init__(
        self, dist: Any, decreasing: bool = False, *, validate_args: bool | None = None
    ) -> None:
        self.components = list(map(convert, dist)) if type(dist) in (list, tuple) else convert(dist)
        self.decreasing, self._types = decreasing, types_in(self.components)
        problem = self._problem()
        super().__init__(problem.batch_shape, (problem.size,), validate_args=validate_args)

    def _problem(self) -> Problem:
        return Problem.read(self.components, self.decreasing)

    @constraints.dependent_property(is_discrete=False, event_dim=1)
    def support(self) -> _Support:  # type: ignore[override]
        return _Support(Region.of(self._problem()), self.decreasing)

    @property
    def has_rsample(self) -> bool:
        return True

    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Array:  # type: ignore[override]
        return oc.sample(key, self._problem(), sample_shape)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return oc.log_prob(self._problem(), value)
