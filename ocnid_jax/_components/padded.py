"""Inverse gamma components with blanks, so that problems of many sizes share one compilation."""

import jax.numpy as jnp

from .._special.levels import Real, Triple
from .elementary_families import Uniform
from .gamma_families import InverseGamma


class PaddedInverseGamma(InverseGamma):
    """Where `blank` is k > 0, a uniform law on (-k - 1, -k) instead.

    Blanks in order lie below every inverse gamma and apart from each other, so they change neither
    Z nor the law of the rest.
    """

    blank: Real

    def _either(self, method: str, x: Real) -> Real:
        filler = getattr(Uniform(-self.blank - 1, -self.blank), method)(x)
        # A blank's own points would keep the real law's loops running.
        harmless = jnp.where(self.blank > 0, 1, x)
        real = getattr(InverseGamma(self.concentration, self.scale), method)(harmless)
        return jnp.where(self.blank > 0, filler, real)

    def _support(self) -> tuple[Real, Real]:  # type: ignore[override]
        is_blank = self.blank > 0
        return jnp.where(is_blank, -self.blank - 1, 0), jnp.where(is_blank, -self.blank, jnp.inf)

    def _log_pdf(self, x: Real) -> Real:
        return self._either("_log_pdf", x)

    def _to_level(self, x: Real) -> Real:
        return self._either("_to_level", x)

    def _from_level(self, level: Real) -> Real:
        return self._either("_from_level", level)

    def _from_level_near(self, level: Real, points: Triple, known: Triple) -> Real:
        return self._from_level(level)
