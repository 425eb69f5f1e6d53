"""What a chain keeps between its draws of a smooth conditional, and the quickest such draw."""

import dataclasses

import numpy as np

from ocnid_jax._integration import Law

from ..._distributions.operator import jax_key
from ..._jax_server.kernels import Arrays
from ..._jax_server.process import call
from ..._reading.posets import from_sites, to_sites
from ..proposal import Memory
from . import conjugate, envelope

_CACHED_DRAWS = 2048
_REPEATS_WORTH_CACHING = 50


@dataclasses.dataclass
class SmoothMemory(Memory):
    law: Law | None = None
    parameters: Arrays = ()
    cached_draws: list[tuple[np.ndarray, int]] = dataclasses.field(default_factory=list)
    """Unused draws from that law with those parameters, each with its coupling time."""
    repeats: int = 0
    """For how many draws in a row the law and its parameters have stayed the same."""
    cells: envelope.TangentCells | None = None
    window: np.ndarray | None = None
    """The points at which `tabulated` reads the gradient."""
    visited: list[np.ndarray] = dataclasses.field(default_factory=list)
    """The states of tuning since the window was last placed."""

    def refill_cache(self, law: Law, parameters: Arrays, rng: np.random.Generator) -> np.ndarray:
        draws, times = call("draw_many", law, parameters, jax_key(rng), _CACHED_DRAWS)
        self.law, self.parameters = law, parameters
        self.cached_draws = list(zip(draws, times.tolist(), strict=True))
        self.cells = None
        return draws

    def draw(
        self,
        law: Law,
        parameters: Arrays,
        rng: np.random.Generator,
        fit: conjugate.Fit | None = None,
    ) -> tuple[np.ndarray, int]:
        """An exact draw and its coupling time: cached if nothing has moved, else the quickest."""
        unchanged = law == self.law and all(
            new.tobytes() == old.tobytes()
            for new, old in zip(parameters, self.parameters, strict=True)
        )
        self.repeats = self.repeats + 1 if unchanged else 0
        if not unchanged:
            self.parameters, self.cached_draws = parameters, []
        fit = fit if law.partial_order is None else None
        if law == self.law and not self.cached_draws and self.repeats < _REPEATS_WORTH_CACHING:
            if fit is None:
                x = call("draw_quickly", law, parameters, jax_key(rng))
            else:
                x = self._under_envelope(fit, law, rng)
            if x is not None:
                return x, 0
        if not self.cached_draws:
            draws = self.refill_cache(law, parameters, rng)
            if fit is not None:
                self.cells = envelope.cells_around(fit.line.to_real(to_sites(law, draws)))
        return self.cached_draws.pop()

    def _under_envelope(
        self, fit: conjugate.Fit, law: Law, rng: np.random.Generator
    ) -> np.ndarray | None:
        if self.cells is None:
            return None
        first, second, *ends = (to_sites(law, p)[:, None] for p in fit.parameters)
        y = envelope.draw(self.cells, lambda y: fit.form.on_line(y, first, second), ends, rng)
        x = None if y is None else fit.line.in_order(y)
        return None if x is None else from_sites(law, x)
