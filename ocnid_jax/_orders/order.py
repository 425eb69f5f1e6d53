"""`Order`: which coordinates lie below which or are equal, and the numbers that bound them."""

import dataclasses
import functools
import itertools
import math
import operator
from collections.abc import Iterable, Sequence
from typing import Any

from .._tables.frames import axes_of
from . import text as _text
from .constraints import Bound, Constraints
from .graph import Pairs
from .names import Labels, read_names, refuse_unordered
from .text import MAX_PAIRS
from .writing import write

MAX_SIZE = 10_000
_NOTHING = Constraints((), (), ())


def _whole(name: str, value: Any) -> int:
    try:
        return operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be a concrete integer, not {value!r}.") from None


def _require_size(size: int) -> int:
    if not 1 <= size <= MAX_SIZE:
        raise ValueError(f"An order has from 1 to {MAX_SIZE:,} coordinates, not {size:,}.")
    return size


def _read_pairs(name: str, pairs: Iterable[Any], size: int) -> list[tuple[int, int]]:
    found: list[tuple[int, int]] = []
    for pair in pairs:
        if len(found) == MAX_PAIRS:
            raise ValueError(f"An order has at most {MAX_PAIRS:,} pairs.")
        if name == "pairs" and not isinstance(pair, tuple):
            refuse_unordered("A pair", pair)
        indices = [_whole("An index", i) for i in (pair if isinstance(pair, Iterable) else [pair])]
        if len(indices) != 2 or not all(0 <= index < size for index in indices):
            raise ValueError(f"{name} holds {pair!r}; each must be two indices below {size}.")
        found.append((indices[0], indices[1]))
    return found


def _read_bound(bound: Any, size: int) -> Bound:
    if isinstance(bound, Sequence) and len(bound) == 3:
        i, low, high = _whole("An index", bound[0]), float(bound[1]) + 0.0, float(bound[2]) + 0.0
        if 0 <= i < size and (low < high or (low == high and math.isfinite(low))):
            return i, low, high
    raise ValueError(
        f"bounds holds {bound!r}; each must be (i, low, high), with i below {size} and low <= high."
    )


@dataclasses.dataclass(frozen=True, init=False, repr=False)
class Order:
    """A partial order on `size` coordinates, with any equalities and numbers. It is hashable.

    Attributes named as the parameters hold the same order, with nothing that the rest implies.

    Parameters
    ----------
    pairs
        (i, j) means x_i < x_j. A coordinate in no pair is free.
    size
        The number of coordinates.
    equal
        (i, j) means x_i = x_j.
    bounds
        (i, low, high) means low < x_i < high, with ends that may be infinite. (i, c, c) means
        x_i = c.
    strict
        Whether the pairs and bounds rule out equality, which matters only to discrete components.
        Or an `Order` that holds strictly, while the pairs and bounds need not.
    names
        For printing and plotting, and to check the labels of pandas parameters. They do not count
        when orders are compared.
    """

    pairs: Pairs
    size: int
    equal: Pairs
    bounds: tuple[Bound, ...]
    strict: "bool | Order"
    names: tuple[str, ...] = dataclasses.field(compare=False)

    def __init__(
        self,
        pairs: Iterable[Sequence[int]],
        size: int,
        *,
        equal: Iterable[Sequence[int]] = (),
        bounds: Iterable[Sequence[float]] = (),
        strict: "bool | Order" = True,
        names: Sequence[str] | None = None,
    ) -> None:
        size = _require_size(_whole("size", size))
        names = tuple(f"x{i}" for i in range(size)) if names is None else read_names(names)
        if len(names) != size:
            raise ValueError(f"There are {len(names)} names for {size} coordinates.")
        constraints = Constraints(
            _read_pairs("pairs", pairs, size),
            _read_pairs("equal", equal, size),
            [_read_bound(bound, size) for bound in bounds],
        )
        is_order = isinstance(strict, Order) and strict.size == size and strict.strict is True
        if not (is_order or isinstance(strict, bool)):
            raise TypeError(f"strict must be a bool, or a strict Order of size {size}.")
        part = strict._constraints if isinstance(strict, Order) else _NOTHING
        if strict is not True:
            constraints = constraints.joined(part.equalities()).with_cycles_equal(size).joined(part)
        if complaint := constraints.contradiction(names, constraints if strict is True else part):
            raise ValueError(f"{complaint}.")
        whole = constraints.reduced(size)
        # With the equalities and points, so that both are written in the same terms.
        equalities = whole.equalities()
        part = whole if strict is True else part.joined(equalities).reduced(size)
        if part != whole and part != equalities:
            strict = Order(part.pairs, size, equal=part.equal, bounds=part.bounds, names=names)
        else:
            strict = part == whole
        vars(self).update(whole._asdict(), size=size, strict=strict, names=names)

    @property
    def _constraints(self) -> Constraints:
        return Constraints(self.pairs, self.equal, self.bounds)

    @functools.cached_property
    def _labels(self) -> Labels:
        return Labels.named("the order", self.names)

    @property
    def _strict_part(self) -> Constraints:
        """The constraints that rule out equality."""
        if isinstance(self.strict, Order):
            return self.strict._constraints
        return self._constraints if self.strict else _NOTHING

    @classmethod
    def parse(cls, text: str, names: Sequence[str]) -> "Order":
        """Read a hypothesis such as ``"a < (b, c) < d & e > d"`` or ``"a > b = c > 0"``.

        `names` lists all the coordinates; those that the text leaves out are free. A word that is
        one of the names is never a number, and ``float(0)`` always is one. ``==`` means ``=``.
        ``<=``, ``>=``, ``≤`` and ``≥`` differ from ``<`` and ``>`` only for discrete components,
        and in that ``a <= b <= a`` means ``a = b``.
        """
        return read_orders(text, names)[0][0]

    @classmethod
    def from_ranks(cls, ranks: Sequence[float], *, strict: bool = True) -> "Order":
        """Each coordinate lies below all those of higher rank. Equal ranks are not compared.

        The index of a pandas series gives the names.
        """
        refuse_unordered("ranks", ranks)
        layers: dict[float, list[int]] = {}
        for i, rank in enumerate(map(float, ranks)):
            if math.isnan(rank):
                raise ValueError(f"The rank of coordinate {i} is NaN.")
            layers.setdefault(rank, []).append(i)
        steps = itertools.pairwise(layers[rank] for rank in sorted(layers))
        pairs = (pair for step in steps for pair in itertools.product(*step))
        index = next(iter(axes_of(ranks)), None)
        names = index if index and len(set(index)) == len(ranks) else None
        return cls(pairs, len(ranks), strict=strict, names=names)

    @classmethod
    def grid(cls, shape: int | Sequence[int], *, strict: bool = True) -> "Order":
        """Increasing along every axis of an array whose entries are listed in row-major order."""
        refuse_unordered("shape", shape)
        sides = [_whole("A side", n) for n in (shape if isinstance(shape, Iterable) else [shape])]
        if min(sides, default=0) < 1:
            raise ValueError(f"A grid needs at least one side, and none below 1; got {shape!r}.")
        size = _require_size(math.prod(sides))
        strides = [math.prod(sides[axis + 1 :]) for axis in range(len(sides))]
        pairs = (
            (i, i + stride)
            for side, stride in zip(sides, strides, strict=True)
            for i in range(size)
            if i // stride % side < side - 1
        )
        places = itertools.product(*map(range, sides))
        names = ["x" + "_".join(map(str, place)) for place in places]
        return cls(pairs, size, strict=strict, names=names)

    def __str__(self) -> str:
        return write(self._constraints, self._strict_part, self.names)

    def __repr__(self) -> str:
        words = str(self)
        return f"Order({words if len(words) <= 200 else words[:200] + '…'!r}, size={self.size})"


def read_order(
    order: Order | str | None, names: Sequence[str] | None, decreasing: bool = False
) -> Order | None:
    """The `Order` that a call's arguments give, or None if they give none."""
    if not isinstance(order, Order | str | None):
        raise TypeError(f"order must be a text or an oc.Order, not {type(order).__name__}.")
    if isinstance(order, str) and decreasing:
        raise ValueError(
            "An order that is text gives its own direction, which decreasing=True would reverse. "
            "Leave that out."
        )
    return read_orders(order, names)[0][0] if isinstance(order, str) else order


def read_orders(text: str, names: Sequence[str] | None, most: int = 1) -> list[tuple[Order, str]]:
    """The orders in a text, `most` of them at most, each with its own part of the text."""
    if names is None:
        raise TypeError("An order that is text needs names=, with one name for each component.")
    names = read_names(names)
    size = _require_size(len(names))

    def order(part: Constraints, strict: bool | Order = True) -> Order:
        return Order(
            part.pairs, size, equal=part.equal, bounds=part.bounds, strict=strict, names=names
        )

    return [
        (order(whole, strict == whole or order(strict)), words)
        for whole, strict, words in _text.read(text, names, most)
    ]
