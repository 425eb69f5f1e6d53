"""The ordered law as a NumPyro distribution."""

import copy
from collections.abc import Sequence
from typing import Any

import numpyro.distributions as nd
from jax import lax
from jaxtyping import Array, PRNGKeyArray
from numpyro.distributions import constraints
from numpyro.distributions.batch_util import promote_batch_shape

import ocnid_jax as oc
from ocnid_jax._integration import Packed, Problem, read_order, read_problem

from . import _stale
from ._support import Atoms, Support


class _KeepsSupport(nd.Distribution):
    """A distribution whose wrappers keep the type of its support.

    NumPyro's own `to_event` would wrap the support, and hide that it may depend on a site.
    """

    def expand(self, batch_shape: Sequence[int]) -> nd.Distribution:
        same = tuple(batch_shape) == self.batch_shape
        return self if same else _Expanded(self, tuple(batch_shape))

    def mask(self, mask: Any) -> nd.Distribution:  # type: ignore[override]
        return self if mask is True else _Masked(self, mask)

    def to_event(self, reinterpreted_batch_ndims: int | None = None) -> nd.Distribution:
        axes = reinterpreted_batch_ndims
        axes = len(self.batch_shape) if axes is None else axes
        return _Independent(self, axes) if axes else self


class _Expanded(_KeepsSupport, nd.ExpandedDistribution):
    pass


class _Masked(_KeepsSupport, nd.MaskedDistribution):
    pass


class _Independent(_KeepsSupport, nd.Independent):
    @property
    def support(self) -> Any:  # type: ignore[override]
        inner: Any = self.base_dist.support
        return type(inner)(inner.problem, inner.batch_axes + self.reinterpreted_batch_ndims)


class Ordered(_KeepsSupport):
    """Independent variables conditioned on being in order: exact draws, normalised density.

    Parameters
    ----------
    dist
        A scalar NumPyro distribution whose last batch axis is the order, any other component of
        `ocnid_jax`, or a list of these.
    decreasing
        Condition on x_1 > ... > x_m instead of x_1 < ... < x_m, or turn `order` upside down.
    order, names
        An `ocnid_jax.Order` to condition on in place of the chain, or a text with its names.
    """

    pytree_data_fields = ("_packed",)
    pytree_aux_fields = ("decreasing", "order")

    def __init__(
        self,
        dist: Any,
        decreasing: bool = False,
        *,
        order: oc.Order | str | None = None,
        names: Sequence[str] | None = None,
        validate_args: bool | None = None,
    ) -> None:
        self.order = read_order(order, names, decreasing)
        problem = read_problem(dist, decreasing, self.order, names, discrete=True)
        self._packed, self.decreasing = Packed.of(dist, problem), decreasing
        super().__init__(problem.batch_shape, (problem.size,), validate_args=validate_args)

    @property
    def components(self) -> Any:
        return self._packed.unpack()

    def _problem(self) -> Problem:
        return read_problem(self.components, self.decreasing, self.order, discrete=True)

    @constraints.dependent_property(event_dim=1)
    def support(self) -> Any:  # type: ignore[override]
        problem = self._problem()
        return (Atoms if problem.is_discrete else Support)(problem)

    @property
    def has_rsample(self) -> bool:
        return not self._problem().is_discrete

    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Array:  # type: ignore[override]
        # NumPyro differentiates through all draws, and asks `has_rsample` what that is worth.
        problem = self._problem() if self.has_rsample else lax.stop_gradient(self._problem())
        return oc.sample(key, problem, sample_shape)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        problem = self._problem()
        found = oc.log_prob(problem, value)
        return found if problem.is_discrete else _stale.checked(found, value, problem)


def with_batch_shape(law: nd.Distribution, shape: Sequence[int]) -> nd.Distribution:
    promoted = copy.copy(law)
    promoted._batch_shape = tuple(shape)
    return promoted


# NumPyro's `scan` calls this once it has stacked the steps' distributions.
promote_batch_shape.register(Ordered, lambda law: with_batch_shape(law, law._problem().batch_shape))
