"""`CoordinateRegion`: the support of an ordered vector, in the user's coordinates."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from .._api.region import Region
from .._masks import unmasked
from .._problem.coordinates import to_coordinates, to_sites
from .._problem.problem import Problem


class CoordinateRegion:
    """A `Region` whose ordered vectors x list the coordinates. Free vectors y list the sites."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._region = problem, Region.of(problem)

    def ends(self) -> tuple[Array, Array]:
        """The lower and the upper end of each coordinate's range."""
        problem, region = self._problem, self._region
        return to_coordinates(problem, region.low), to_coordinates(problem, region.high)

    def contains(self, x: Any) -> Array:
        return self._region.contains(self._sites(x))

    def constrain(self, y: Any) -> Array:
        return to_coordinates(self._problem, self._region.constrain(y))

    def unconstrain(self, x: Any) -> Array:
        return self._region.unconstrain(self._sites(x))

    def log_volume(self, y: Any, x: Any) -> Array:
        return self._region.log_volume(y, self._sites(x))

    def _sites(self, x: Any) -> Array:
        return to_sites(self._problem, jnp.asarray(unmasked("The value", x)))
