"""A proposal, and what a chain remembers to make the next."""

import dataclasses
from typing import NamedTuple

import numpy as np

from .._distributions.operator import jax_key
from .._jax_server.kernels import Arrays, Law
from .._jax_server.process import call
from .._reading.arrangement import Arrangement
from . import conjugate, envelope
from .search import Search

_STOCK = 2048
_WORTH_STOCKING = 50


class Proposal(NamedTuple):
    x: np.ndarray
    log_ratio: float | None
    """Its log density less that of the current value; None if it is the model's own law."""
    coupling_time: int
    meant_to_be_exact: bool = True


@dataclasses.dataclass
class Memory:
    """What one block of one chain carries between steps. It cannot change the posterior."""

    law: Law | None = None
    parameters: Arrays = ()
    stock: list[tuple[np.ndarray, int]] = dataclasses.field(default_factory=list)
    """Unused draws from that law with those parameters."""
    repeats: int = 0
    cells: envelope.Cells | None = None
    window: np.ndarray | None = None
    visited: list[np.ndarray] = dataclasses.field(default_factory=list)
    has_mismatched: bool = False
    """Whether a proposal that should have been exact was not."""
    recent: list[float] = dataclasses.field(default_factory=list)
    """The acceptances since the last review."""
    caution: int = 0
    splits: list[float] = dataclasses.field(default_factory=list)
    lately: list[float] = dataclasses.field(default_factory=list)
    search: Search = dataclasses.field(default_factory=Search)
    """These four are for `values`."""
    segment_values: list[np.ndarray] = dataclasses.field(default_factory=list)
    segment_fit: np.ndarray | None = None
    """These two are for `segments`: the parameters that tuning saw, and their means and spreads."""

    def restock(self, law: Law, parameters: Arrays, rng: np.random.Generator) -> np.ndarray:
        draws, times = call("draw_many", law, parameters, jax_key(rng), _STOCK)
        self.law, self.parameters = law, parameters
        self.stock = list(zip(draws, times.tolist(), strict=True))
        self.cells = None
        return draws

    def draw(
        self,
        law: Law,
        parameters: Arrays,
        rng: np.random.Generator,
        fit: conjugate.Fit | None = None,
    ) -> tuple[np.ndarray, int]:
        """An exact draw: from stock if nothing has moved, else by the quickest way that works."""
        unchanged = law == self.law and all(
            new.tobytes() == old.tobytes()
            for new, old in zip(parameters, self.parameters, strict=True)
        )
        self.repeats = self.repeats + 1 if unchanged else 0
        if not unchanged:
            self.parameters, self.stock = parameters, []
        arrangement = Arrangement(*law[1:])
        fit = fit if arrangement.graph is None else None
        if law == self.law and not self.stock and self.repeats < _WORTH_STOCKING:
            if fit is None:
                x = call("draw_quickly", law, parameters, jax_key(rng))
            else:
                x = self._under_envelope(fit, arrangement, rng)
            if x is not None:
                return x, 0
        if not self.stock:
            draws = self.restock(law, parameters, rng)
            if fit is not None:
                self.cells = envelope.cells_around(fit.line.to_real(arrangement.to_sites(draws)))
        return self.stock.pop()

    def _under_envelope(
        self, fit: conjugate.Fit, arrangement: Arrangement, rng: np.random.Generator
    ) -> np.ndarray | None:
        if self.cells is None:
            return None
        first, second, *ends = (arrangement.to_sites(p)[:, None] for p in fit.parameters)
        y = envelope.draw(self.cells, lambda y: fit.form.on_line(y, first, second), ends, rng)
        x = None if y is None else fit.line.in_order(y)
        return None if x is None else arrangement.from_sites(x)
