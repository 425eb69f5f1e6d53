"""A kind of problem, and one random problem of it with its judge."""

import dataclasses
import functools
import itertools
import string
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import ocnid_jax as oc

from .densities import box, log_density, product
from .families import SOURCES, Dice, Source
from .judge import Judge
from .scale_judge import ScaleJudge

Parameters = list[np.ndarray]
"""For each block, an array [parameters, *batch, length]."""
SHOWN = 25
"""The number of rows in `RankData`."""


@functools.cache
def shown_orders(m: int, seed: tuple[int, ...]) -> list[list[tuple[int, int]]]:
    """Pairs (loser, winner) for each row: in turn a weak order, and some pairs of one ranking."""
    rng, found = np.random.default_rng((m, *seed)), []
    while len(found) < SHOWN:
        field = rng.permutation(m)[: rng.integers(2, 2 * m)].tolist()
        places = np.cumsum(rng.random(len(field)) < 0.6)
        pairs = [
            (field[i], field[j])
            for i, j in itertools.combinations(range(len(field)), 2)
            if (rng.random() < 0.4 if len(found) % 2 else places[i] < places[j])
        ]
        found += [pairs] * bool(pairs)
    return found


class Kind(NamedTuple):
    blocks: dict[str, int]
    """The number of components from each source."""
    float64: str
    float32: str = ""
    """The routes that a default sweep takes in each dtype. Each costs seconds of compilation."""
    pairs: tuple[tuple[int, int], ...] | None = None
    """None is a chain."""
    equal: tuple[tuple[int, int], ...] = ()
    """In each, the second coordinate equals the first, and is in no pair."""
    decreasing: bool = False
    is_ranking: bool = False
    volume: int = 1
    """How many times the usual number of values of log Z to take."""
    bounds: tuple[tuple[int, float, float], ...] = ()
    """As for `oc.Order`. A coordinate that equals a number is in no pair."""
    numbers: tuple[float, ...] = ()
    """For the hypotheses of `oc.compare`."""
    share: float = 1
    """Of the usual number of problems, for a kind on which they are slow."""

    @property
    def is_rank_data(self) -> bool:
        return self.float64.startswith("rows")

    @property
    def points(self) -> dict[int, float]:
        return {i: low for i, low, high in self.bounds if low == high}

    @property
    def branches(self) -> bool:
        chain = itertools.pairwise(sorted(set(range(self.size)) - {j for _, j in self.equal}))
        return self.pairs is not None and self.pairs != tuple(chain)

    @property
    def is_dirichlet(self) -> bool:
        return any(name.endswith("Dirichlet") for name in self.blocks)

    @property
    def shares_scale(self) -> bool:
        return self.sources[0].shares_scale

    @property
    def size(self) -> int:
        return sum(self.blocks.values())

    @property
    def sources(self) -> list[Source]:
        return [SOURCES[name] for name in self.blocks]

    @property
    def options(self) -> dict[str, Any]:
        order = None
        if self.pairs is not None:
            names = string.ascii_lowercase[: self.size]
            order = oc.Order(
                self.pairs, self.size, equal=self.equal, bounds=self.bounds, names=list(names)
            )
        return {"order": order, "decreasing": self.decreasing}

    def components(self, parameters: Parameters) -> Any:
        built = [source.build(*own) for source, own in zip(self.sources, parameters, strict=True)]
        return built if len(built) > 1 else built[0]


@dataclasses.dataclass
class Problem:
    kind: Kind
    number: int
    parameters: Parameters
    seed: tuple[int, ...]
    ranking: np.ndarray
    """For a kind of rankings: items from the largest, then -1s."""
    present: np.ndarray

    @classmethod
    def example(cls, kind: Kind, dtype: Any = float) -> "Problem":
        """An ordinary problem whose order is possible."""
        problems = (cls.roll(kind, dtype, "ordinary", (number,)) for number in range(100))
        return next(problem for problem in problems if problem.judge.log_z.value > -np.inf)

    @classmethod
    def roll(cls, kind: Kind, dtype: Any, regime: str, entropy: tuple[int, ...]) -> "Problem":
        rng = np.random.default_rng(entropy)
        dice = Dice(rng, regime)
        parameters = [
            np.array([SOURCES[source].roll(dice) for _ in range(n)], dtype).T
            for source, n in kind.blocks.items()
        ]
        ranking = rng.permutation(kind.size)
        seen, there = np.sort(np.minimum(rng.integers(1, 2 * kind.size, 2), kind.size))
        present = np.isin(np.arange(kind.size), ranking[:there])
        ranking[seen:] = -1
        return cls(kind, entropy[-1], parameters, entropy, ranking, present)

    def __str__(self) -> str:
        blocks = zip(self.kind.blocks, self.parameters, strict=True)
        components = ", ".join(f"{name}{block.tolist()}" for name, block in blocks)
        return f"{components}, under the pairs {list(self.pairs)}"

    def rng(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng((*self.seed, zlib.crc32(purpose.encode())))

    @property
    def dtype(self) -> np.dtype:
        return self.parameters[0].dtype

    @property
    def components(self) -> Any:
        return self.kind.components(self.parameters)

    @property
    def leaders(self) -> list[int]:
        """The coordinates that are the judge's sites: the first of each set of equal ones."""
        if self.kind.is_rank_data:
            return sorted(set(itertools.chain(*self.pairs)))
        if self.kind.is_ranking:
            return np.flatnonzero(self.present).tolist()
        return sorted(
            set(range(self.kind.size))
            - {other for _, other in self.kind.equal}
            - set(self.kind.points)
        )

    @property
    def pairs(self) -> Sequence[tuple[int, int]]:
        if self.kind.is_rank_data:
            return shown_orders(self.kind.size, self.seed[1:-1])[self.number % SHOWN]
        if self.kind.is_ranking:
            placed = self.ranking[self.ranking >= 0].tolist()[::-1]
            unseen = [(i, placed[0]) for i in self.leaders if i not in placed]
            return [*itertools.pairwise(placed), *unseen]
        pairs = self.kind.pairs
        pairs = tuple(itertools.pairwise(range(self.kind.size))) if pairs is None else pairs
        return [pair[::-1] for pair in pairs] if self.kind.decreasing else pairs

    @np.errstate(all="ignore")
    def laws(self, *shared_scale: float) -> list[Any]:
        blocks = zip(self.kind.sources, self.parameters, strict=True)
        return [
            source.law(*own, *shared_scale)
            for source, block in blocks
            for own in block.T.astype(float)
        ]

    def log_density_of_points(self, *shared_scale: float) -> float:
        """The log density of the coordinates that equal numbers."""
        laws, points = self.laws(*shared_scale), self.kind.points.items()
        return sum(log_density(laws[i], np.array([x], float))[0] for i, x in points)

    def _judge_of_sites(self, *shared_scale: float) -> Judge:
        laws, leaders = self.laws(*shared_scale), self.leaders
        for i, low, high in self.kind.bounds:
            laws[i] = product([laws[i], box(low, high)])
        sites = [
            product([laws[i], *(laws[other] for first, other in self.kind.equal if first == i)])
            for i in leaders
        ]
        return Judge(sites, [(leaders.index(i), leaders.index(j)) for i, j in self.pairs])

    @functools.cached_property
    def judge(self) -> Judge:
        if not self.kind.shares_scale:
            return self._judge_of_sites()
        return ScaleJudge(
            float(self.parameters[0][0, 0]),
            lambda scale: (self._judge_of_sites(scale), self.log_density_of_points(scale)),
        )


def stacked(problems: Sequence[Problem]) -> Parameters:
    return [np.stack(blocks, 1) for blocks in zip(*(p.parameters for p in problems), strict=True)]
