"""`Study`: what all kinds of group data can be asked."""

import dataclasses
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float, PRNGKeyArray

from .._api.compare import MAX_HYPOTHESES, compare, read_hypotheses
from .._api.comparison import Comparison, shortened
from .._api.sample import sample
from .._api.summary import COLUMNS, Summary, summary
from .._orders.names import Labels, as_number
from .._orders.order import Order, read_order
from .._tables.cells import listed
from .._tables.printing import aligned

Hypothesis = Order | str | None
Hypotheses = str | Order | Iterable[str | Order]


def _numbers_in(orders: Iterable[Order]) -> list[float]:
    ends = {x for order in orders for _, *interval in order.bounds for x in interval}
    return sorted(filter(np.isfinite, ends))


class Computed(NamedTuple):
    """The problem that stands for a study's posterior under an order."""

    law: Any
    order: Order
    columns: np.ndarray
    """Each group's place among the components."""
    origin: float = 0
    """What must be added to them."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The groups' laws before and after the data. The functions of `oc.groups` make one.

    Attributes
    ----------
    names
        The groups' names, which hypotheses use.
    prior, posterior
        SciPy laws of the groups' parameters, with no constraint. The prior is that of the Bayes
        factors.
    parameter
        What is estimated for each group: ``"mean"``, ``"proportion"`` or ``"variance"``.
    """

    names: tuple[str, ...]
    prior: Any
    posterior: Any
    parameter: str
    _title: str
    _figures: dict[str, Float[np.ndarray, " groups"]]
    """The groups' own statistics, for printing."""
    _prior_words: str
    _posterior_words: str

    def compare(
        self,
        hypotheses: Hypotheses,
        *,
        centre: float | None = None,
        weights: ArrayLike | Sequence[float] | None = None,
        complement: bool = True,
    ) -> Comparison:
        """Bayes factors and posterior probabilities of hypotheses such as ``"a < b; a = b"``.

        `centre` is as for `means`, and the other arguments as for `ocnid_jax.compare`.
        """
        if isinstance(hypotheses, Iterator):  # They are read twice.
            hypotheses = list(itertools.islice(hypotheses, MAX_HYPOTHESES + 1))
        orders = [order for order, _ in read_hypotheses(hypotheses, self.names)]
        for each in [hypotheses] if isinstance(hypotheses, str | Order) else hypotheses:
            self._refuse_absent_groups(each)
        study = self._centred(_numbers_in(orders), centre)
        found = compare(
            hypotheses,
            study.prior,
            study.posterior,
            self.names,
            weights=weights,
            complement=complement,
        )
        notes = self._title, f"Prior: {study._prior_words}"
        return dataclasses.replace(study._adjusted(found), notes=notes)

    def summary(self, hypothesis: Hypothesis = None, level: float = 0.95) -> Summary:
        """Each group's estimate and interval under a hypothesis; by default, with no constraint."""
        order = self._order(hypothesis)
        law, own_order, columns, origin = self._under(order)
        found = summary(law, own_order, level=level)
        by_group = {
            name: getattr(found, name)[columns] + origin * (name != "sd") for name in COLUMNS
        }
        words = hypothesis if isinstance(hypothesis, str) else str(order)
        notes = self._title, f"Given: {shortened(' '.join(words.split()))}"
        notes += (f"Unconstrained posterior: {self._posterior_words}",)  # type: ignore[assignment]
        return Summary(self.names, **by_group, level=found.level, notes=notes)

    def sample(
        self,
        key: PRNGKeyArray | int,
        hypothesis: Hypothesis = None,
        shape: int | Sequence[int] = 4000,
    ) -> dict[str, np.ndarray]:
        """Independent posterior draws of each group's parameter, by name, under a hypothesis.

        pandas reads the result, and so does ArviZ. From its version 1, ArviZ needs an axis of
        chains, as ``shape=(1, 4000)`` gives.
        """
        law, order, columns, origin = self._under(self._order(hypothesis))
        draws = np.moveaxis(np.asarray(sample(key, law, shape, order=order)), -1, 0)
        return dict(zip(self.names, draws[columns] + origin, strict=True))

    def _order(self, hypothesis: Hypothesis) -> Order:
        """The hypothesis as an `Order` of these groups."""
        order = read_order(hypothesis, self.names) or Order([], len(self.names))
        self._refuse_absent_groups(hypothesis)
        if order.size != len(self.names):
            raise ValueError(
                f"The order has {order.size} coordinates, for {len(self.names)} groups."
            )
        Labels.named("the groups", self.names).joined(order._labels)
        return Order(
            order.pairs, order.size, equal=order.equal, bounds=order.bounds, names=self.names
        )

    def _refuse_absent_groups(self, hypothesis: Hypothesis) -> None:
        """Raise for a bare number among groups that are numbers, which may be a lost group."""
        if not isinstance(hypothesis, str) or all(as_number(x) is None for x in self.names):
            return
        marked = set(map(as_number, re.findall(r"float\((.*?)\)", hypothesis)))
        orders = [order for order, _ in read_hypotheses(hypothesis, self.names)]
        for number in (x for x in _numbers_in(orders) if x not in marked):
            raise ValueError(
                f"{number:.15g} is not one of the groups, which are {listed(self.names, 12)}. If "
                f"you mean a value of the {self.parameter}, write float({number:.15g})."
            )

    def _centred(self, numbers: list[float], centre: float | None) -> "Study":
        """The study whose prior serves hypotheses with these numbers."""
        if centre is not None:
            raise ValueError(
                f"Only a prior on means has a centre, and not one on a {self.parameter}."
            )
        return self

    def _under(self, order: Order) -> Computed:
        return Computed(self.posterior, order, np.arange(order.size))

    def _adjusted(self, found: Comparison) -> Comparison:
        """The table, from that of `prior` and `posterior` as they stand."""
        return found

    def __repr__(self) -> str:
        columns = [["group", *map(shortened, self.names)]]
        for head, values in self._figures.items():
            cells = (f"{x:.15g}" if x.is_integer() else f"{x:.6g}" for x in values.tolist())
            columns.append([" " + cell for cell in (head, *cells)])
        laws = f"Prior: {self._prior_words}", f"Unconstrained posterior: {self._posterior_words}"
        return "\n".join([*aligned(columns), self._title, *laws])
