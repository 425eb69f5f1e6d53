"""`summary`: a table of estimates."""

import dataclasses
import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from .._entry import computing
from .._marginals.moments import moments_of
from .._marginals.quantiles import quantiles
from .._orders.names import read_names
from .._orders.order import Order, read_order
from .._orders.writing import write
from .._problem.problem import Components
from .._problem.reading import ANY_KIND, read_problem
from .._pytrees import runs_now
from .._tables.frames import frame_of
from .._tables.printing import aligned
from .comparison import shortened

Column = Float[np.ndarray, " m"]
COLUMNS = ("mean", "sd", "median", "lower", "upper")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """What `summary` finds: a row for each coordinate. It prints as a table.

    Attributes
    ----------
    names
        The rows' names.
    mean, sd
        NaN if one does not exist, or cannot be made accurate.
    median, lower, upper
        The median, and the ends of the interval that has equal tails.
    level
        The interval's probability.
    notes
        Lines that are printed under the table.
    """

    names: tuple[str, ...]
    mean: Column
    sd: Column
    median: Column
    lower: Column
    upper: Column
    level: float
    notes: tuple[str, ...] = ()

    def to_frame(self, backend: str = "pandas") -> Any:
        """The table as a data frame of ``"pandas"``, ``"polars"`` or ``"pyarrow"``."""
        columns = {name: getattr(self, name) for name in COLUMNS}
        return frame_of({"name": list(self.names), **columns}, backend)

    def __repr__(self) -> str:
        spreads = np.fmin(
            np.where(self.sd > 0, self.sd, np.nan), _positive(self.upper - self.lower)
        )
        # Rows of like spread share their decimals.
        finest = np.fmin.reduce(spreads)
        spreads = np.where(spreads > 100 * finest, spreads, finest)
        spreads[self.sd == 0] = np.nan
        has_one_sign = ((self.lower > 0) | (self.upper < 0)).tolist()
        tail = 50 * (1 - self.level)
        heads = "mean", "sd", "median", f"{tail:.6g}%", f"{100 - tail:.10g}%"
        columns = [["", *map(shortened, self.names)]]
        for head, name in zip(heads, COLUMNS, strict=True):
            cells = map(_figure, getattr(self, name).tolist(), spreads.tolist(), has_one_sign)
            columns.append([" " + cell for cell in (head, *cells)])
        is_missing = bool(np.isnan([self.mean, self.sd]).any())
        key = ["- does not exist, or cannot be made accurate"] * is_missing
        return "\n".join([*aligned(columns), *key, *self.notes])


def _positive(x: Column) -> Column:
    return np.where(np.isfinite(x) & (x > 0), x, np.nan)


def _figure(x: float, spread: float, has_one_sign: bool) -> str:
    """x as text, to the third digit of its spread; "-" for NaN.

    In a row that keeps one sign, a small x is no rounding error, and so keeps two digits.
    """
    if not (math.isfinite(x) and math.isfinite(spread)):
        return "-" if math.isnan(x) else f"{x:.10g}"
    decimals = 2 - math.floor(math.log10(spread))
    if has_one_sign and 0 < abs(x) < 10.0 ** (1 - decimals):
        return f"{x:#.2g}".removesuffix(".")
    if -6 <= decimals <= 8:
        return f"{x:z.{max(decimals, 0)}f}"
    digits = decimals + math.floor(math.log10(max(abs(x), spread)))
    return f"{round(x, decimals):z.{min(digits, 15)}e}"


def summary(
    components: Components,
    order: Order | str | None = None,
    names: Sequence[str] | None = None,
    level: float = 0.95,
    *,
    decreasing: bool = False,
) -> Summary:
    """Each coordinate's mean, standard deviation, median and interval under the order.

    They come from quadrature, so they have no Monte Carlo error. The call must be concrete, with no
    batch axes.

    Parameters
    ----------
    components, order, names, decreasing
        As for `sample`. With no order, it is the chain x_1 < ... < x_m; ``"no constraint"`` imposes
        none. With no names, the rows take those of the order or of the parameters' labels.
    level
        The probability of the interval, which has equal tails.
    """
    if not (isinstance(level, numbers.Real) and 0 < level < 1):
        raise ValueError(f"level must lie between 0 and 1, as 0.95 does; got {level!r}.")
    given = read_problem(components, decreasing, order, names, **ANY_KIND)
    if given.is_dirichlet:
        raise ValueError(
            "The quantiles of an ordered Dirichlet have no quadrature. oc.Ordered gives its mean() "
            "and stddev(); for intervals, take the quantiles of the draws from oc.sample."
        )
    if given.batch_shape or not runs_now(given):
        raise ValueError(
            "oc.summary takes one concrete problem, with no batch axes. For a batch, or under jit, "
            "vmap or grad, use oc.marginal_quantile and oc.Ordered."
        )
    p = np.array([[0.5], [(1 - level) / 2], [(1 + level) / 2]])
    with computing(given, widens=True) as problem:
        columns = [*quantiles(problem, p, True, None), *moments_of(problem)]
    median, lower, upper, mean, sd = (np.array(column, float) for column in columns)
    if names is None:
        names = given.labels.names(given.size) or [f"x{i}" for i in range(given.size)]
    names = read_names(names)
    note = f"Given: {shortened(_in_words(read_order(order, names), names, decreasing))}"
    return Summary(names, mean, sd, median, lower, upper, float(level), (note,))


def _in_words(order: Order | None, names: tuple[str, ...], decreasing: bool) -> str:
    """The order as text, in these names."""
    if order is None:
        return (" > " if decreasing else " < ").join(names)
    words = write(order._constraints, order._strict_part, names)
    return f"the reverse of {words}" if decreasing else words
