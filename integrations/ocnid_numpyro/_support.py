"""The support of an ordered vector, and the transform onto it."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array
from numpyro.distributions import constraints, transforms

from ocnid_jax._integration import CoordinateRegion, Problem, log_product

from . import _stale


class _OnProblem:
    """What the support and its transform share."""

    def __init__(self, problem: Problem, batch_axes: int = 0) -> None:
        self.problem, self.batch_axes = problem, batch_axes

    @property
    def region(self) -> CoordinateRegion:
        self.problem.refuse_equalities("unconstrained form")
        return CoordinateRegion(self.problem)

    def tree_flatten(self) -> tuple[Any, Any]:
        return (self.problem,), (("problem",), {"batch_axes": self.batch_axes})

    def eq(self, other: object, static: bool = False) -> bool:
        return self is other


class Support(_OnProblem, constraints.interval):  # type: ignore[misc, valid-type]
    """The vectors that are in order. The last `batch_axes` batch axes are part of the event.

    It is an interval with arrays for bounds because only then does NumPyro expect it to depend on
    other sites. Otherwise it maps all samples back through the transform of the first trace.
    """

    @property
    def event_dim(self) -> int:
        return 1 + self.batch_axes

    @property
    def lower_bound(self) -> Array:
        return self.region.ends()[0]

    @property
    def upper_bound(self) -> Array:
        return self.region.ends()[1]

    def __call__(self, x: Any) -> Array:
        return self.region.contains(x).all(tuple(range(-self.batch_axes, 0)))

    def __repr__(self) -> str:
        return "Ordered()"

    def feasible_like(self, prototype: Any) -> Array:
        return _OntoSupport(self.problem)(jnp.zeros_like(prototype))


class Atoms(_OnProblem, constraints.Constraint):
    """The support of discrete components, which no transform reaches."""

    is_discrete = True

    @property
    def event_dim(self) -> int:  # type: ignore[override]
        return 1 + self.batch_axes

    def __call__(self, x: Any) -> Array:
        is_inside = log_product(self.problem, x) > -jnp.inf
        return is_inside.all(tuple(range(-self.batch_axes, 0)))


class _OntoSupport(_OnProblem, transforms.Transform):
    @property
    def domain(self) -> Any:  # type: ignore[override]
        return constraints.independent(constraints.real, 1 + self.batch_axes)

    @property
    def codomain(self) -> Support:  # type: ignore[override]
        return Support(self.problem, self.batch_axes)

    def __call__(self, y: Any) -> Array:
        return _stale.remember(self.region.constrain(y), self.problem)

    def _inverse(self, x: Any) -> Array:
        return self.region.unconstrain(x)

    def log_abs_det_jacobian(self, y: Any, x: Any, intermediates: Any = None) -> Array:
        return self.region.log_volume(y, x).sum(tuple(range(-self.batch_axes, 0)))


@transforms.biject_to.register(Support)
def _onto(support: Support) -> _OntoSupport:
    return _OntoSupport(support.problem, support.batch_axes)
