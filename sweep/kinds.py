"""Kinds of problem. All problems of a kind share their compiled programs."""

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
    def roll(cls, name: str, dtype: str, regime: str, seed: int, number: int) -> "Problem":
        entropy = zlib.crc32(f"{name} {dtype} {regime}".encode()), seed, number
        return cls._from(KINDS[name], dtype, regime, entropy)

    @classmethod
    def example(cls, kind: Kind, dtype: Any = float) -> "Problem":
        """An ordinary problem whose order is possible."""
        problems = (cls._from(kind, dtype, "ordinary", (number,)) for number in range(100))
        return next(problem for problem in problems if problem.judge.log_z.value > -np.inf)

    @classmethod
    def _from(cls, kind: Kind, dtype: Any, regime: str, entropy: tuple[int, ...]) -> "Problem":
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


_GRID = ((0, 1), (1, 2), (3, 4), (4, 5), (0, 3), (1, 4), (2, 5))
_ZIGZAG = ((0, 2), (1, 2), (1, 3))
_DIAMOND = ((0, 1), (0, 2), (1, 3), (2, 3))
_TREE = ((0, 1), (0, 2), (2, 3))
_TIE = {"pairs": ((0, 1), (1, 3)), "equal": ((1, 2),)}

_BASIC = "concrete direct"
_QUICK = "batch adaptive numba"
_TAILS = "quantile tail-cdf tail-pdf tail-quantile"
_SHARED = f"{_BASIC} bayes cdf pdf moments quantile"
_NARROW = f"{_BASIC} moments cdf quantile tail-cdf", f"{_BASIC} batch jit-cdf jit-moments"
_ROWS = "rows rows-batches rows-gradient rows-pymc rows-pymc-gradient"
_EVERY = (
    f"{_BASIC} {_QUICK} jit vmap pymc gradient cdf pdf moments cftp traced batched pathwise ranks "
    f"bayes coarse paper {_TAILS} hessian jit-quantile"
)

KINDS = {
    "normals": Kind(
        {"Normal": 4},
        _EVERY,
        f"{_BASIC} {_QUICK} gradient moments cdf jit-moments jit-cdf jit-quantile coarse",
        volume=100,
    ),
    "logistics": Kind({"Logistic": 4}, f"{_BASIC} {_QUICK} jit", _QUICK, volume=50),
    "gumbels": Kind({"Gumbel": 3}, f"{_BASIC} {_QUICK}", _QUICK, decreasing=True, volume=50),
    "students": Kind({"numpyro StudentT": 3}, f"{_BASIC} batch numba", "concrete", volume=5),
    "smooth": Kind({"Normal": 2, "Gumbel": 1, "Logistic": 2}, f"{_QUICK} vmap", "batch", volume=15),
    "long": Kind({"Normal": 18}, f"{_BASIC} batch numba coarse", "direct", volume=2),
    "longest-quick": Kind({"Normal": 64}, _BASIC, "jit", share=0.1),
    "gammas": Kind(
        {"Gamma": 3},
        f"{_BASIC} batch numba {_TAILS} ranks hessian",
        f"{_BASIC} batch gradient moments cftp cdf jit-moments jit-cdf jit-quantile",
        volume=10,
    ),
    "betas": Kind(
        {"Beta": 4}, f"{_BASIC} batch numba pathwise pdf ranks coarse {_TAILS}", _BASIC, volume=10
    ),
    "lifetimes": Kind(
        {"Gamma": 1, "Weibull": 1, "LogNormal": 1},
        f"{_BASIC} batch numba moments coarse paper",
        "concrete",
        volume=3,
    ),
    "variances": Kind(
        {"InverseGamma": 2, "HalfNormal": 1, "Exponential": 1},
        f"{_BASIC} batch numba moments ranks",
        "moments",
        decreasing=True,
        volume=3,
    ),
    "beta-and-chi2": Kind({"Beta": 2, "Chi2": 1}, _BASIC, _BASIC),
    "heavy": Kind(
        {"Cauchy": 1, "Laplace": 1, "HalfCauchy": 1, "Pareto": 1},
        f"{_BASIC} {_TAILS} ranks",
        "jit cftp",
    ),
    "bounded": Kind(
        {"Uniform": 1, "TruncatedNormal": 1, "GeneralizedPareto": 1},
        f"{_BASIC} cdf {_TAILS} ranks hessian-in-scan",
    ),
    "beside-scipy": Kind({"scipy norm": 1, "scipy exp": 1}, f"{_TAILS} ranks"),
    "moved": Kind({"numpyro shifted Gamma": 1, "Pareto": 1}, "concrete gradient hessian"),
    "uniforms": Kind({"Uniform": 3}, "gradient hessian", "gradient hessian"),
    "halves": Kind({"StudentT": 1, "HalfStudentT": 1}, _BASIC),
    "far-truncated": Kind(
        {"scipy norm": 1, "scipy truncexpon": 1}, _BASIC, f"{_BASIC} cftp moments"
    ),
    "shifted": Kind(
        {"scipy weibull_max": 1, "scipy beta": 1, "scipy gamma": 1}, f"{_BASIC} {_TAILS}"
    ),
    "scipy": Kind(
        {"scipy gumbel_l": 1, "scipy truncate": 1, "scipy lognorm": 1, "scipy lomax": 1},
        "concrete",
        _BASIC,
    ),
    "dates": Kind({"scipy date": 3}, f"{_BASIC} moments cdf quantile"),
    "scipy-methods": Kind(
        {"scipy fisk": 1, "scipy triang": 1, "scipy betaprime": 1, "scipy exp": 1},
        f"{_BASIC} cdf moments cftp {_TAILS}",
        share=0.5,
    ),
    "numpyro": Kind(
        {"numpyro mirrored tail": 1, "numpyro truncated Laplace": 1, "Logistic": 1},
        f"{_BASIC} gradient hessian",
    ),
    "mixture": Kind({"Normal": 1, "mixture": 1}, f"{_BASIC} pathwise {_TAILS}", decreasing=True),
    "tables": Kind({"table": 3}, f"{_BASIC} coarse {_TAILS} ranks", f"{_BASIC} cdf"),
    "foreign": Kind(
        {"cdf bijector": 1, "own": 1, "LogLogistic": 1}, f"{_BASIC} {_TAILS} ranks hessian"
    ),
    **{
        f"narrow-{name}": Kind({f"narrow {own}": n for own, n in blocks.items()}, *_NARROW)
        for name, blocks in {
            "gammas": {"Gamma": 2, "InverseGamma": 1},
            "chi2s": {"Chi2": 2},
            "betas": {"Beta": 3},
            "log-normals": {"LogNormal": 3},
            "weibulls": {"Weibull": 2, "Pareto": 1},
            "lifetimes": {"Gamma": 1, "Weibull": 1, "LogNormal": 1},
            "smooth": {"Normal": 1, "Gumbel": 1, "Laplace": 1, "StudentT": 1},
            "mixed": {"Cauchy": 1, "Gamma": 1, "LogNormal": 1},
            "bounded": {"Uniform": 1, "GeneralizedPareto": 1},
            "shifted": {"numpyro shifted Gamma": 1, "Normal": 1},
            "foreign": {"LogLogistic": 1, "Normal": 1},
        }.items()
    },
    "narrow-tie": Kind({"narrow Normal": 4}, "bayes direct", "direct jit-cdf", **_TIE),
    "narrow-dirichlet": Kind({"narrow Dirichlet": 3}, _BASIC, f"{_BASIC} traced"),
    "dose-grid": Kind({"Beta of a dose": 6}, f"{_BASIC} moments", pairs=_GRID),
    "zigzag": Kind({"Beta of a dose": 4}, f"{_BASIC} cftp coarse {_TAILS}", "direct", _ZIGZAG),
    "shifted-zigzag": Kind({"scipy beta": 4}, _BASIC, pairs=_ZIGZAG),
    "diamond": Kind(
        {"Normal": 4},
        f"{_BASIC} {_QUICK} cdf cftp pathwise coarse paper {_TAILS} hessian",
        "gradient coarse",
        _DIAMOND,
        volume=3,
    ),
    "tree": Kind(
        {"Weibull": 4}, f"{_BASIC} batch pdf traced {_TAILS}", pairs=_TREE, decreasing=True
    ),
    "tied-normals": Kind({"Normal": 4}, "bayes", "bayes direct cdf", **_TIE),
    "tied-betas": Kind({"Beta": 4}, "bayes", "bayes direct", **_TIE),
    "tied-others": Kind(
        {"LogNormal": 2, "InverseGamma": 2, "Uniform": 2},
        "bayes",
        pairs=((0, 2), (2, 4)),
        equal=((0, 1), (2, 3), (4, 5)),
    ),
    "tied-students": Kind(
        {"StudentT": 4},
        f"bayes direct cdf moments cftp {_TAILS}",
        "bayes direct",
        share=0.3,
        **_TIE,
    ),
    "tied-mixed": Kind(
        {"Normal": 1, "Gumbel": 1, "Laplace": 1, "Logistic": 1},
        "bayes direct pdf pathwise",
        "bayes cdf",
        bounds=((1, -1, np.inf),),
        **_TIE,
    ),
    "tied-rough": Kind(
        {"Cauchy": 1, "table": 1, "Gamma": 1, "mixture": 1},
        "bayes direct cdf",
        pairs=((1, 0),),
        equal=((0, 2), (1, 3)),
        share=0.5,
    ),
    "tied-lifetimes": Kind(
        {"Weibull": 1, "Gamma": 1, "Beta": 1, "LogNormal": 1}, "bayes direct", share=0.5, **_TIE
    ),
    "cut-normals": Kind(
        {"Normal": 4},
        f"{_BASIC} jit gradient cdf pdf moments cftp traced pathwise bayes {_TAILS}",
        f"{_BASIC} cdf",
        ((0, 1), (1, 2), (2, 3)),
        bounds=((0, -1, np.inf), (2, -np.inf, 1.5)),
    ),
    "cut-narrow": Kind(
        {"Logistic": 3},
        _BASIC,
        f"{_BASIC} cdf",
        ((1, 2),),
        bounds=((0, 0, 2**-10), (1, -(2**-30), np.inf), (2, -np.inf, 0)),
    ),
    "cut-doses": Kind(
        {"Beta of a dose": 4},
        f"{_BASIC} moments cftp",
        _BASIC,
        _ZIGZAG,
        bounds=((1, 1e-3, np.inf), (2, -np.inf, 0.3)),
    ),
    "cut-rough": Kind(
        {"Laplace": 1, "table": 1, "LogLogistic": 1, "scipy truncate": 1},
        f"{_BASIC} cdf {_TAILS}",
        pairs=_TREE,
        bounds=((0, -0.5, 0.25), (2, 0.5, 3)),
    ),
    "point-gammas": Kind(
        {"Gamma": 4},
        "bayes direct moments quantile",
        "bayes cdf",
        ((0, 1),),
        bounds=((1, -np.inf, 1), (2, 1, 1), (3, 1, np.inf)),
    ),
    "shared-scale": Kind(
        {"shared scale": 3}, f"{_SHARED} ranks tail-cdf tail-pdf tail-quantile", share=0.2
    ),
    "shared-against": Kind({"shared scale, against the order": 3}, _SHARED, share=0.2),
    "shared-diamond": Kind(
        {"shared scale": 4}, f"{_BASIC} quantile", pairs=_DIAMOND, decreasing=True, share=0.2
    ),
    "shared-tie": Kind(
        {"shared scale, against the order": 4}, "bayes direct cdf quantile", share=0.2, **_TIE
    ),
    "shared-numbers": Kind(
        {"shared scale": 3},
        "bayes direct moments quantile",
        pairs=((0, 1),),
        bounds=((0, -1, 0.5), (2, 1, 1)),
        share=0.1,
    ),
    "shared-centred": Kind(
        {"shared scale, centred": 4},
        "bayes direct cdf",
        bounds=((0, 0, np.inf),),
        share=0.1,
        **_TIE,
    ),
    "shared-tables": Kind({"shared scale": 3}, "compare", pairs=(), numbers=(0.5,), share=0.1),
    "normal-tables": Kind({"Normal": 3}, "compare", "compare", (), numbers=(0.0, 1.0)),
    "beta-tables": Kind({"Beta": 3}, "compare", "compare", (), numbers=(0.5,)),
    "mixed-tables": Kind({"StudentT": 2, "Laplace": 1}, "compare", pairs=(), numbers=(0.5,)),
    "dirichlet": Kind({"Dirichlet": 4}, "bayes direct cftp compare", "bayes direct", **_TIE),
    "dirichlet-chain": Kind({"Dirichlet": 4}, _BASIC, "direct traced", decreasing=True),
    "rankings": Kind(
        {"Normal": 5},
        "concrete batch numba hessian-in-scan",
        "batch gradient",
        is_ranking=True,
        volume=15,
    ),
    "mixed-rankings": Kind({"Laplace": 2, "Gumbel": 2}, "batch", is_ranking=True, volume=2),
    "luce-rankings": Kind(
        {"Gumbel of one scale": 5},
        "concrete batch pymc gradient hessian",
        "jit gradient",
        is_ranking=True,
    ),
    "normal-pairs": Kind(
        {"Normal": 2}, "jit pymc gradient hessian", "jit gradient", is_ranking=True
    ),
    "rough-rankings": Kind({"Uniform": 2, "table": 1, "Gamma": 1}, "batch", is_ranking=True),
    "laplaces": Kind(
        {"Laplace": 4}, f"{_QUICK} gradient hessian", "batch gradient hessian", volume=10
    ),
    "judges": Kind({"Normal": 6}, _ROWS, "rows rows-gradient", volume=10),
    "luce-judges": Kind(
        {"Gumbel of one scale": 6}, _ROWS, "rows rows-batches rows-gradient", volume=5
    ),
    "mixed-judges": Kind({"Laplace": 3, "Gumbel": 1, "Logistic": 2}, _ROWS, "rows", volume=5),
    "beta-judges": Kind({"Beta": 5}, "rows rows-pymc", volume=2),
    "rough-judges": Kind({"Uniform": 2, "table": 1, "Gamma": 2}, "rows rows-batches", volume=2),
}
