"""Any of SciPy's continuous laws, through its own methods. Only NumPy can run it."""

import threading
import warnings
from typing import Any

import numpy as np

from ..._pytrees import static
from ..._special.levels import Real
from .foreign import ByIdentity, Foreign

TABULATE = (
    "pass oc.Tabulated(grid, law.pdf(grid)), on a grid so wide and fine that its trapezoids sum "
    "to 1"
)
_ONE_AT_A_TIME = threading.RLock()
"""Threads that interleave in `catch_warnings` leave the process's warnings switched off."""


class _InScipy(Foreign):
    """A law that SciPy evaluates. A subclass gives `_call`."""

    law: ByIdentity = static()
    is_traceable = False

    def needs_float64(self) -> bool:
        return False  # It always runs in float64 already.

    @property
    def cdf_remedy(self) -> str:
        return f"In its place, {TABULATE}."

    def _call(self, method: str, *points: Real) -> Any:
        """The value of the method that has this name in `rv_continuous`."""
        raise NotImplementedError

    def _quietly(self, method: str, *points: Real) -> Any:
        """`_call` with no warnings, and with NaN at any point where it raises OverflowError."""
        # The engines ask at points far outside the mass, and check the answers that they use.
        with _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore"):
            try:
                return self._call(method, *points)
            except OverflowError:  # One point fails the whole array, so bisect to find it.
                if (x := np.asarray(points[0])).size == 1:
                    return np.full_like(x, np.nan)
                halves = (self._quietly(method, half) for half in np.array_split(x.ravel(), 2))  # type: ignore[arg-type]
                return np.concatenate(list(halves)).reshape(x.shape)

    def _support(self) -> tuple[Real, Real]:
        return self._quietly("support")

    def _log_pdf(self, x: Real) -> Real:
        return self._quietly("logpdf", x)

    def _log_tails(self, x: Real) -> tuple[Real, Real]:
        tails: Any = np.array([self._quietly("logcdf", x), self._quietly("logsf", x)], float)
        # Far out, one formula may break down where the other says that nothing is left.
        return tuple(np.where(np.isnan(tails) & (tails[::-1] == 0), -np.inf, tails))  # type: ignore[return-value]


class ScipyLaw(_InScipy):
    """An `rv_continuous` at these shapes, with no location or scale."""

    shapes: list[Real]

    def _call(self, method: str, *points: Real) -> Any:
        from scipy.stats import rv_continuous  # It is slow to import, and loaded by now.

        law, hook = self.law.value, f"_{method}"
        # SciPy's default for these two first solves for the median, at every point.
        if method in ("logcdf", "logsf") and getattr(type(law), hook) is getattr(
            rv_continuous, hook
        ):
            return np.log(getattr(law, method.removeprefix("log"))(*points, *self.shapes))
        return getattr(law, method)(*points, *self.shapes)


class ScipyObject(_InScipy):
    """One of the newer distribution objects: evaluate its whole batch and keep one entry."""

    entry: Real
    """Each component's index in the flattened batch."""

    def _call(self, method: str, *points: Real) -> Any:
        law, entry = self.law.value, int(self.entry)
        ends = np.broadcast_arrays(*law.support())
        if not ends[0].size:  # An empty batch is tried on one entry, for the shapes of its results.
            return np.zeros_like(points[0]) if points else (0.0, 1.0)
        if not points:
            return tuple(end.flat[entry] for end in ends)
        x = np.asarray(points[0])
        spread = x.reshape(x.shape + (1,) * ends[0].ndim)
        values = getattr(law, "logccdf" if method == "logsf" else method)(spread)
        return np.reshape(values, (*x.shape, ends[0].size))[..., entry]
