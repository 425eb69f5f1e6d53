"""A law given by a table, which stands in for a density known only numerically."""

from typing import Self

import jax.numpy as jnp

from .._special.levels import LOG_2, Mask, Real
from .family import Family


def _on_segments(x: Real, knots: Real, values: Real) -> tuple[Real, Real]:
    """A piecewise linear function, continued beyond its knots, and its slope."""
    k = jnp.clip(jnp.searchsorted(knots, x, side="right") - 1, 0, len(knots) - 2)
    slope = (values[k + 1] - values[k]) / (knots[k + 1] - knots[k])
    return values[k] + slope * (x - knots[k]), slope


class Tabulated(Family):
    """The level is linear between knots, so the tails are exponential. Knots are the last axis."""

    knots: Real
    levels: Real

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.knots.shape[:-1]

    def broadcast(self, shape: tuple[int, ...]) -> Self:
        return super().broadcast((*shape, self.knots.shape[-1]))

    @property
    def requirement(self) -> str:
        return "knots and levels that rise"

    def is_valid(self) -> Mask:
        return jnp.all((jnp.diff(self.knots) > 0) & (jnp.diff(self.levels) > 0))

    def _log_pdf(self, x: Real) -> Real:
        level, slope = _on_segments(x, self.knots, self.levels)
        return jnp.log(slope) - jnp.abs(level) - LOG_2

    def _to_level(self, x: Real) -> Real:
        return _on_segments(x, self.knots, self.levels)[0]

    def _from_level(self, level: Real) -> Real:
        return _on_segments(level, self.levels, self.knots)[0]
