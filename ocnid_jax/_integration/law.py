"""`Law`: components and their order as plain values, which can be hashed and pickled."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from .._api.ranking import Ranking
from .._api.sample import sample
from .._backend import using_numpy, xp
from .._components.families.tabulated import Tabulated
from .._components.families.wrappers import Affine, Truncated
from .._components.readers.discrete import built as discrete_family
from .._components.readers.read import FAMILIES, as_family
from .._orders.order import Order
from .._orders.poset import Poset, chain_of, poset_of
from .._problem.problem import Problem
from .._problem.reading import read_problem
from .._pytrees import is_concrete
from .._rankings.ranked import NORMAL_PAIR, PLACKETT_LUCE, ClosedForm, form_for_rows
from .._rankings.rows import Rows
from .._recursion import log_z_of_one_law
from .encoding import Sizes, encode

_SHAPES = {"poisson": 1, "randint": 2, "betabinom": 3}
_TRIALS = {"bernoulli": 2, "geom": 2, "binom": 3, "nbinom": 3}


class Law(NamedTuple):
    """The families and the order of a vector of components. Its parameters are passed beside it."""

    kinds: tuple[Any, ...]
    """The *kind* of each block of components, which is one of these:

    - the name of a family, which for a discrete one is SciPy's;
    - ("Shifted", kind), whose last parameter is the shift;
    - ("Truncated", kind), whose last two parameters are the ends;
    - ("Interpolated", grid, density), in bytes, whose one parameter only carries the shape;
    - ("Categorical", count), with the probabilities in bytes as a third entry if they are constant.
    """
    decreasing: bool = False
    order: Order | None = None
    """None is a chain, whose length only the parameters give."""

    @property
    def poset(self) -> Poset | None:
        return None if self.order is None else poset_of(self.order, self.decreasing)

    def poset_for(self, m: int) -> Poset:
        """The `poset`, or without one the chain of m coordinates."""
        return self.poset or chain_of(m, self.decreasing)

    @property
    def partial_order(self) -> Poset | None:
        """The `poset`, or None if the sites form a chain."""
        return None if (poset := self.poset) is None or poset.is_chain else poset

    def encoded_order(self) -> tuple[np.ndarray, Sizes]:
        """The `poset` as one row of integers, and that row's sizes. See `encoding`."""
        poset = self.poset
        assert poset is not None
        poset.require_steps()
        [row], sizes = encode(Rows.of([(poset.leaders.tolist(), poset)]), poset.size)
        return row, sizes

    def log_z_if_identical(self) -> float:
        """log Z of the `poset` for continuous components that all have one distribution."""
        assert self.poset is not None
        return log_z_of_one_law(self.poset.require_steps())

    def closed_form(self, has_one_scale: bool, width: int | None = None) -> ClosedForm | None:
        """The closed form of the probability of a ranking, or None if there is none.

        With a `width`, it must hold for all rankings of that many items.
        """
        kinds = set(self.kinds)
        is_luce = kinds == {"Gumbel"} and has_one_scale
        form = NORMAL_PAIR if kinds == {"Normal"} else PLACKETT_LUCE if is_luce else None
        return form if width is None else form_for_rows(form, width)

    def problem(self, parameters: Sequence[Any]) -> Problem:
        remaining = iter(parameters)
        blocks = [_block(kind, remaining) for kind in self.kinds]
        return read_problem(blocks, self.decreasing, self.order, discrete=True)

    def sample(self, parameters: Sequence[Any], present: Any, key: Any, shape: Any) -> Any:
        """Ordered vectors, or rankings if `present` says which items take part."""
        problem = self.problem(parameters)
        if present is None:
            return sample(key, problem, shape)
        return Ranking(list(problem.blocks), present=present).sample(shape, seed=key)

    def sample_on_numpy(self, parameters: Sequence[Any], present: Any, key: Any, shape: Any) -> Any:
        """The draws of `sample`, without starting XLA, so that this process can still fork."""
        with using_numpy(may_compile=False):
            return self.sample([np.asarray(p, np.float64) for p in parameters], present, key, shape)


@np.errstate(all="ignore")
def _of_trials(name: str, *parameters: Any) -> Any:
    """The family that counts trials, from SciPy's shapes, which end with p, and then 1 - p.

    Both logs are taken from the smaller of the two, which has the more digits.
    """
    *shapes, p, q = parameters
    library = np if is_concrete(parameters) else jnp
    log_p, log_q = (
        library.where(b < 0.5, library.log1p(-library.where(b < 0.5, b, 0)), library.log(a))
        for a, b in ((p, q), (q, p))
    )
    # The library's negative binomial counts the successes, and SciPy's the failures.
    log_p, log_q = (log_q, log_p) if name in ("geom", "nbinom") else (log_p, log_q)
    family: Any = discrete_family(name, *shapes, p)
    return dataclasses.replace(family, log_p=log_p, log_q=log_q)


def _block(kind: Any, parameters: Iterator[Any]) -> Any:
    """The family of one block, which takes as many of the parameters as it needs."""
    match kind:
        case "Shifted", base:
            return Affine(_block(base, parameters), next(parameters), xp.ones(()))
        case "Truncated", base:
            return Truncated(_block(base, parameters), next(parameters), next(parameters))
        case "Interpolated", grid, density:
            table = as_family(Tabulated(np.frombuffer(grid), np.frombuffer(density)))
            return table.broadcast(next(parameters).shape)
        case "Tabulated":
            return as_family(Tabulated(next(parameters), next(parameters)))
        case "Categorical", count:
            chances = xp.stack(xp.broadcast_arrays(*(next(parameters) for _ in range(count))), -1)
            return discrete_family("rv_discrete", None, chances)
        case "Categorical", _, chances:
            listed = discrete_family("rv_discrete", None, np.frombuffer(chances))
            return listed.broadcast(next(parameters).shape)
        case str() if kind in _TRIALS:
            return _of_trials(kind, *(next(parameters) for _ in range(_TRIALS[kind])))
        case str() if kind in _SHAPES:
            return discrete_family(kind, *(next(parameters) for _ in range(_SHAPES[kind])))
    family = FAMILIES[str(kind)]
    return family(*(next(parameters) for _ in dataclasses.fields(family)))
