"""`Comparison`: a table of hypotheses."""

import dataclasses
import math
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.special import softmax

from .._hypotheses.masses import has_volume
from .._orders.order import Order
from .._tables.frames import frame_of
from .._tables.printing import aligned

Column = Float[np.ndarray, " rows"]
NONE_OF_THESE = "none of these"
_WIDEST_LABEL = 70


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` finds: a row for each hypothesis, then one for "none of these" if it can hold.

    It prints as a table.

    Attributes
    ----------
    labels
        Each row's hypothesis, as text.
    orders
        The hypotheses. "None of these" is not among them.
    log_bayes_factors
        Against no constraint.
    log_complement_factors
        The log Bayes factor against all that lies outside the row; NaN if nothing does.
    log_prior_masses, log_posterior_masses
        The row's probability with no constraint. With an equality, a density.
    weights, probabilities
        The rows' prior and posterior probabilities, among these rows alone.
    notes
        Lines that are printed under the table.
    """

    labels: tuple[str, ...]
    orders: tuple[Order, ...]
    log_bayes_factors: Column
    log_complement_factors: Column
    log_prior_masses: Column
    log_posterior_masses: Column
    weights: Column
    probabilities: Column
    notes: tuple[str, ...] = ()

    def _logs(self) -> dict[str, Column]:
        return {
            "prior_mass": self.log_prior_masses,
            "posterior_mass": self.log_posterior_masses,
            "bayes_factor": self.log_bayes_factors,
            "complement_factor": self.log_complement_factors,
        }

    @np.errstate(over="ignore")
    def to_frame(self, backend: str = "pandas") -> Any:
        """The table as a data frame of ``"pandas"``, ``"polars"`` or ``"pyarrow"``.

        The masses and factors come as they are, and then as logs, which cannot overflow.
        """
        columns: dict[str, Any] = {"hypothesis": list(self.labels)}
        columns |= {name: np.exp(logs.astype(float)) for name, logs in self._logs().items()}
        columns |= {"weight": self.weights, "probability": self.probabilities}
        columns |= {f"log_{name}": logs for name, logs in self._logs().items()}
        return frame_of(columns, backend)

    @np.errstate(divide="ignore")
    def __repr__(self) -> str:
        digits = 4 if self.weights.dtype == np.float64 else 3
        is_density = [not has_volume(order) for order in self.orders] + [False]
        labels = map(shortened, self.labels)
        heads = "prior", "posterior", "BF", "BF vs rest"
        numbers = dict(zip(heads, self._logs().values(), strict=True))
        scores = self.log_bayes_factors + np.log(self.weights)
        if np.ptp(self.weights):
            numbers["weight"] = np.log(self.weights)
        numbers["probability"] = scores - np.logaddexp.reduce(scores)
        columns = [["hypothesis", *labels]]
        for head, logs in numbers.items():
            marks = (" *"[own and head in heads[:2]] for own in is_density)
            cells = (
                from_log(float(x), digits) + mark for x, mark in zip(logs, marks, strict=False)
            )
            columns.append([head + " ", *cells])
        key = ["* a density, as the hypothesis has an equality"] * any(is_density)
        return "\n".join([*aligned(columns), *key, *self.notes])


@np.errstate(divide="ignore")
def posterior_probabilities(log_bayes_factors: Column, weights: Column) -> Column:
    """Each row's posterior probability, among these rows alone."""
    scores = log_bayes_factors + np.log(weights)
    if scores.max() == -np.inf:
        raise ValueError("The posterior rules out every hypothesis that has any weight.")
    return softmax(scores)


def shortened(label: str) -> str:
    return label if len(label) <= _WIDEST_LABEL else label[: _WIDEST_LABEL - 1] + "…"


def from_log(x: float, digits: int) -> str:
    """exp(x) as text, even past the range of floats, where it gets two digits; "-" for NaN."""
    if math.isnan(x):
        return "-"
    if abs(x) < 700 or math.isinf(x):
        return f"{math.exp(x):#.{digits}g}".removesuffix(".")
    power, rest = divmod(x / math.log(10), 1)
    mantissa, carry = f"{10**rest:.1e}".split("e")
    return f"{mantissa}e{int(power) + int(carry):+}"
