"""Random small models, and the same laws for the judge."""

import dataclasses
import zlib
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np

from .. import densities as d
from ..families import SOURCES
from ..judge import truncated
from ..problems import Kind, Problem

ROLES = CONSTANT, DETERMINISTIC, DATA, VARIABLE = "constant", "Deterministic", "Data", "variable"
ROWS = 2
"""In a batch. They have one law, however its parameters are shaped."""

_RANGES = {
    **{"loc": (-0.5, 1.5), "scale": (0.6, 2.5), "shape": (0.8, 5), "df": (3, 30)},
    **{"start": (0.1, 0.4), "low": (-0.5, 0.4), "high": (0.6, 3)},
}
"""Every support holds 0.5, so that any mix of values allows any order."""
_KNOTS, _HEIGHTS = np.array([-1, 0.2, 1, 3]), np.array([0.5, 2, 1, 0])
_ORDERS = {3: [((0, 1), (0, 2)), ((2, 0), (1, 0)), ((2, 0), (0, 1))], 4: [((0, 2), (1, 2), (1, 3))]}


class Family(NamedTuple):
    parameters: dict[str, str]
    """PyMC's keyword for each, and the name of its range."""
    law: Callable[..., d.Law]


def _family(source: str, **parameters: str) -> Family:
    return Family(parameters, SOURCES[source].law)


_ON_THE_LINE = {
    "Normal": _family("Normal", mu="loc", sigma="scale"),
    "Logistic": _family("Logistic", mu="loc", s="scale"),
    "Gumbel": _family("Gumbel", mu="loc", beta="scale"),
    "StudentT": _family("StudentT", nu="df", mu="loc", sigma="scale"),
}
_POSITIVE = {
    "Exponential": _family("Exponential", lam="scale"),
    "Gamma": _family("Gamma", alpha="shape", beta="scale"),
    "InverseGamma": _family("InverseGamma", alpha="shape", beta="scale"),
    "ChiSquared": _family("Chi2", nu="shape"),
    "Weibull": _family("Weibull", alpha="shape", beta="scale"),
    "LogNormal": _family("LogNormal", mu="loc", sigma="scale"),
    "HalfNormal": _family("HalfNormal", sigma="scale"),
    "HalfCauchy": Family({"beta": "scale"}, lambda s: SOURCES["HalfCauchy"].law(0, s)),
    "HalfStudentT": Family(
        {"nu": "df", "sigma": "scale"}, lambda df, s: SOURCES["HalfStudentT"].law(df, 0, s)
    ),
}
_BETA = {"Beta": _family("Beta", alpha="shape", beta="shape")}
_ROUGH = {
    "Uniform": _family("Uniform", lower="low", upper="high"),
    "TruncatedNormal": _family(
        "TruncatedNormal", mu="loc", sigma="scale", lower="low", upper="high"
    ),
    "Pareto": _family("Pareto", alpha="shape", m="start"),
    "Laplace": _family("Laplace", mu="loc", b="scale"),
    "Cauchy": _family("Cauchy", alpha="loc", beta="scale"),
    "Interpolated": Family({}, lambda: d.polygon(_KNOTS, _HEIGHTS)),
}
_SMOOTH = _ON_THE_LINE | _POSITIVE | _BETA


def _cut(base: Family) -> Family:
    ends = {"lower": "low", "upper": "high"}
    return Family(base.parameters | ends, lambda *p: truncated(base.law(*p[:-2]), *p[-2:]))


_CUT = {f"Truncated {name}": _cut(_SMOOTH[name]) for name in ("Logistic", "Gamma", "Exponential")}
FAMILIES = _SMOOTH | _ROUGH | _CUT
KINDS = {
    "smooth-models": list(_SMOOTH),
    "rough-models": list(_ROUGH | _CUT),
    "uniform-models": ["Uniform"] * 12,
    "cut-models": ["Normal", "Gamma", "Uniform", "Truncated Logistic", "Beta"],
    "ranking-models": ["Normal", "Gumbel", "Gamma", "Beta", "Laplace", "Uniform"],
}
"""The family that leads each model, in turn."""


class Parameter(NamedTuple):
    name: str
    role: str
    value: np.ndarray
    before: np.ndarray
    """For a model that is then changed. It is level, and data may have another shape."""


class Block(NamedTuple):
    family: str
    size: int
    parameters: dict[str, Parameter]


def _roll_parameter(
    rng: np.random.Generator, name: str, kind: str, size: int, rows: bool
) -> Parameter:
    role = ROLES[rng.choice(4, p=[0.1, 0.3, 0.3, 0.3])]
    shape = (size,) * (rng.random() < 0.5)
    early = shape
    if role == DATA:
        batch = (1,) * (rows and rng.random() < 0.6)
        shape, early = (
            (*batch, size if shape else 1),
            (*batch, rng.choice([1, size]) if shape else 1),
        )
    low, high = _RANGES[kind]
    return Parameter(
        name, role, rng.uniform(low, high, shape), np.full(early, rng.uniform(low, high))
    )


@dataclasses.dataclass
class Recipe(Problem):
    """The ranking, if it is of one, is that of every row."""

    blocks: list[Block]
    has_rows: bool

    @classmethod
    def draw(cls, name: str, seed: int, number: int) -> "Recipe":
        entropy = zlib.crc32(name.encode()), seed, number
        rng, first = np.random.default_rng(entropy), KINDS[name][number % len(KINDS[name])]
        is_ranking, m = name == "ranking-models", int(rng.integers(3, 5))
        sizes, families = [m], [first]
        if rng.random() < 0.35:
            # Smooth families on one support go to Numba's rule, and all others to JAX.
            others = next((f for f in (_ON_THE_LINE, _POSITIVE, _BETA) if first in f), FAMILIES)
            sizes, families = [2, m - 2], [first, str(rng.choice(list(others)))]
        has_rows, blocks, tops = is_ranking or rng.random() < 0.3, [], []
        for i, (family, size) in enumerate(zip(families, sizes, strict=True)):
            own = {
                keyword: _roll_parameter(rng, f"{keyword}{i}", kind, size, has_rows)
                for keyword, kind in FAMILIES[family].parameters.items()
            }
            if "upper" in own and not own["upper"].value.ndim:  # Ends that tie across blocks.
                tops.append(own["upper"])
                own["upper"] = tops[0]
            blocks.append(Block(family, size, own))
        pairs = _ORDERS[m][rng.integers(len(_ORDERS[m]))] if rng.random() < 0.35 else None
        # The kind gives only the size and the order. The families are in `blocks`.
        kind = Kind({"Normal": m}, "", "", pairs, (), rng.random() < 0.5, is_ranking)
        if name == "cut-models":
            bounds = (0, 0.45, np.inf), (m - 1, -np.inf, 0.9)
            chain = tuple((i, i + 1) for i in range(m - 1))
            kind = kind._replace(pairs=pairs or chain, decreasing=False, bounds=bounds)
        ranking = rng.permutation(m)
        seen, there = np.sort(rng.integers(2, m + 1, 2))
        present = np.isin(np.arange(m), ranking[:there])
        ranking[seen:] = -1
        return cls(kind, number, [np.zeros(0)], entropy, ranking, present, blocks, has_rows)

    def __str__(self) -> str:
        def written(block: Block) -> str:
            given = (f"{p.name}: {p.role} {p.value.tolist()}" for p in block.parameters.values())
            return f"{block.size} × {block.family}({', '.join(given)})"

        rows = f", in {ROWS} rows" * self.has_rows
        return f"{', '.join(map(written, self.blocks))}, under the pairs {list(self.pairs)}{rows}"

    @np.errstate(all="ignore")
    def laws(self) -> list[d.Law]:
        return [
            FAMILIES[block.family].law(
                *(np.resize(p.value, block.size)[i] for p in block.parameters.values())
            )
            for block in self.blocks
            for i in range(block.size)
        ]

    def values(self, roles: Collection[str]) -> dict[str, np.ndarray]:
        parameters = (p for block in self.blocks for p in block.parameters.values())
        return {p.name: p.value for p in parameters if p.role in roles}

    @property
    def shape(self) -> tuple[int, ...]:
        return (ROWS,) * self.has_rows + (self.kind.size,)

    @property
    def rankings(self) -> np.ndarray:
        return np.broadcast_to(self.ranking, self.shape).copy()

    def model(
        self, before: Collection[str] = (), constant: Collection[str] = (), observed: bool = True
    ) -> Any:
        """With the variable x. The roles in `before` have their early values."""
        import ocnid_pymc
        import pymc as pm

        def parameter(p: Parameter) -> Any:
            value = p.before if p.role in before else p.value
            if p.role == CONSTANT or p.role in constant:
                return value
            if p.name in model.named_vars:
                return model[p.name]
            if p.role == VARIABLE:
                return pm.Flat(p.name, shape=value.shape)
            if p.role == DATA:
                return pm.Data(p.name, value)
            return pm.Deterministic(p.name, pm.math.constant(value))

        def dist(block: Block) -> Any:
            given = {keyword: parameter(p) for keyword, p in block.parameters.items()}
            rows = max((p.value.ndim for p in block.parameters.values()), default=0) > 1
            shape = (ROWS,) * rows + (block.size,)
            *is_cut, name = block.family.split()
            if is_cut:
                ends = given.pop("lower"), given.pop("upper")
                return pm.Truncated.dist(getattr(pm, name).dist(**given), *ends, shape=shape)
            table = (_KNOTS, _HEIGHTS) if name == "Interpolated" else ()
            return getattr(pm, name).dist(*table, **given, shape=shape)

        with pm.Model() as model:
            dists = list(map(dist, self.blocks))
            if self.kind.is_ranking:
                data = self.rankings if observed else None
                ocnid_pymc.Ranking(
                    "x", dists, present=self.present, shape=self.shape, observed=data
                )
            else:
                ocnid_pymc.Ordered("x", dists, shape=self.shape, **self.kind.options)
        return model
