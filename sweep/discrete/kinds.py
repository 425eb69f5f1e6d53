"""Kinds of discrete problem, with SciPy's masses on a wide range."""

import dataclasses
import functools
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

from ..families import REGIMES, nd
from .judge import log_total

_ATOMS = np.array([-1.5, 0, 0.25, 1, 2, 7])
_RANGES = {
    "rate": ((0.3, 8), (0.01, 500), (1e-4, 3000)),
    "trials": ((2, 12), (1, 300), (1, 3000)),
    "odds": ((0.2, 5), (0.03, 30), (0.02, 1e4)),
    "shape": ((0.6, 8), (0.1, 50), (1e-3, 100)),
    "weight": ((0.1, 1), (1e-6, 1), (1e-30, 1)),
}
"""In each regime. Values are even on a log scale."""
_WIDEST = 40_000


class Source(NamedTuple):
    ranges: tuple[str, ...]
    build: Callable[..., Any]
    law: Callable[..., Any]
    pymc: Callable[..., Any] | None = None
    can_trace: bool = True


def _chance(odds: Any) -> Any:
    return odds / (1 + odds)


def _listed(atoms: Any, *weights: float) -> Any:
    return stats.rv_discrete(values=(atoms, np.divide(weights, sum(weights))))


def _shares(*weights: Any) -> Any:
    return jax.numpy.stack(weights, -1) / sum(weights)[..., None]


SOURCES = {
    "Poisson": Source(("rate",), tfd.Poisson, stats.poisson, lambda pm, r: pm.Poisson.dist(r)),
    "Binomial": Source(
        ("trials", "odds"),
        lambda n, odds: tfd.Binomial(n, logits=jax.numpy.log(odds)),
        lambda n, odds: stats.binom(n, _chance(odds)),
        lambda pm, n, odds: pm.Binomial.dist(n, _chance(odds)),
    ),
    "NegativeBinomial": Source(
        ("shape", "odds"),
        lambda r, odds: tfd.NegativeBinomial(r, logits=-jax.numpy.log(odds)),
        lambda r, odds: stats.nbinom(r, _chance(odds)),
        lambda pm, r, odds: pm.NegativeBinomial.dist(n=r, p=_chance(odds)),
    ),
    "BetaBinomial": Source(
        ("trials", "shape", "shape"),
        tfd.BetaBinomial,
        stats.betabinom,
        lambda pm, n, a, b: pm.BetaBinomial.dist(a, b, n),
    ),
    "list": Source(
        ("weight",) * 6,
        lambda *w: tfd.FiniteDiscrete(_ATOMS.astype(w[0].dtype), probs=_shares(*w)),
        functools.partial(_listed, _ATOMS),
    ),
    "numpyro Categorical": Source(
        ("weight",) * 4,
        lambda *w: nd().Categorical(_shares(*w)),
        functools.partial(_listed, range(4)),
        lambda pm, *w: pm.Categorical.dist(np.stack(w, -1) / sum(w)[:, None]),
    ),
    "numpyro Geometric": Source(
        ("odds",),
        lambda odds: nd().Geometric(logits=jax.numpy.log(odds)),
        lambda odds: stats.geom(_chance(odds), loc=-1),
    ),
    "numpyro Bernoulli": Source(
        ("odds",),
        lambda odds: nd().Bernoulli(logits=jax.numpy.log(odds)),
        lambda odds: stats.bernoulli(_chance(odds)),
        lambda pm, odds: pm.Bernoulli.dist(_chance(odds)),
    ),
    "scipy randint": Source(
        ("trials",),
        *(lambda n: stats.randint(-1, n),) * 2,
        lambda pm, n: pm.DiscreteUniform.dist(-1, n - 1),
        can_trace=False,
    ),
    "scipy poisson": Source(("rate",), *(lambda r: stats.poisson(r, loc=-3),) * 2, can_trace=False),
}


class Kind(NamedTuple):
    blocks: dict[str, int]
    text: str
    float64: str
    float32: str = ""


_BASIC = "atoms atoms-direct atoms-marginals atoms-quantiles"
_EVERY = f"{_BASIC} atoms-cftp atoms-gradient atoms-moments"
KINDS = {
    "poisson-atoms": Kind({"Poisson": 3}, "a < b & b < c", f"{_EVERY} atoms-pymc", _EVERY),
    "weak-atoms": Kind(
        {"Binomial": 2, "NegativeBinomial": 2},
        "b <= a & c <= b & d <= c",
        f"{_EVERY} atoms-pymc",
        f"{_BASIC} atoms-gradient",
    ),
    "diamond-atoms": Kind(
        {"BetaBinomial": 3, "numpyro Categorical": 1},
        "a <= b & b <= d & a < c & c < d",
        f"{_EVERY} atoms-pymc",
        _BASIC,
    ),
    "tied-atoms": Kind(
        {"numpyro Geometric": 2, "scipy poisson": 2},
        "a = c & a <= b & b <= d & a < d & 2 <= b & d < 90",
        f"{_BASIC} atoms-cftp atoms-moments",
    ),
    "listed-atoms": Kind(
        {"list": 4}, "a < b & a <= c & a < d & c <= 1", _EVERY, "atoms atoms-cftp"
    ),
    "mixed-atoms": Kind(
        {"list": 1, "numpyro Bernoulli": 1, "scipy randint": 2},
        "a < c & b <= c & b < d",
        f"{_BASIC} atoms-cftp",
    ),
}


@dataclasses.dataclass
class Problem:
    kind: Kind
    number: int
    parameters: list[np.ndarray]
    entropy: tuple[int, ...]

    @classmethod
    def roll(cls, name: str, dtype: str, regime: str, seed: int, number: int) -> "Problem":
        entropy = zlib.crc32(f"{name} {dtype} {regime}".encode()), seed, number
        rng, kind = np.random.default_rng(entropy), KINDS[name]

        def values(name: str, n: int) -> np.ndarray:
            x = np.exp(rng.uniform(*np.log(_RANGES[name][REGIMES.index(regime)]), n))
            return np.round(x) if name == "trials" else x

        blocks = [[values(own, n) for own in SOURCES[s].ranges] for s, n in kind.blocks.items()]
        return cls(kind, number, [np.array(block, dtype) for block in blocks], entropy)

    def __str__(self) -> str:
        blocks = zip(self.kind.blocks, self.parameters, strict=True)
        return f"{', '.join(f'{name}{p.tolist()}' for name, p in blocks)}, under {self.kind.text}"

    @property
    def dtype(self) -> np.dtype:
        return self.parameters[0].dtype

    @property
    def components(self) -> list[Any]:
        return components_of(self.kind, self.parameters)

    @functools.cached_property
    def masses(self) -> tuple[np.ndarray, np.ndarray]:
        """The atoms, and each coordinate's log masses."""
        blocks = zip(self.kind.blocks, self.parameters, strict=True)
        laws = [SOURCES[name].law(*own) for name, p in blocks for own in p.T.astype(float)]
        reach = max(law.mean() + 80 * law.std() for law in laws)
        x = np.union1d(np.arange(-3, min(400 + 3 * reach, _WIDEST)), _ATOMS)
        with np.errstate(all="ignore"):
            return x, np.array([_log_masses(law, x) for law in laws])

    @functools.cached_property
    def log_z(self) -> float:
        return log_total(self.kind.text, *self.masses)

    def mean_of(self, factors: dict[int, np.ndarray]) -> float:
        """Of a product of functions of single coordinates, none of them negative."""
        x, logs = self.masses[0], self.masses[1].copy()
        with np.errstate(divide="ignore"):
            for i, factor in factors.items():
                logs[i] += np.log(factor, dtype=float)
        return np.exp(log_total(self.kind.text, x, logs) - self.log_z)

    @functools.cached_property
    def moments(self) -> np.ndarray:
        x, sites = self.masses[0], range(len(self.masses[1]))
        means = [self.mean_of({i: x + 3}) - 3 for i in sites]
        return np.array([means, [self.mean_of({i: (x - means[i]) ** 2}) ** 0.5 for i in sites]])

    def points(self) -> np.ndarray:
        """Whole numbers in each coordinate's bulk, [points, m]."""
        return np.floor(
            self.moments[0] + np.array([[-1.5], [-0.5], [0.2], [1.5]]) * self.moments[1]
        )


def _log_masses(law: Any, x: np.ndarray) -> np.ndarray:
    if not hasattr(law, "xk"):
        return law.logpmf(x)
    return np.log((x[:, None] == law.xk) @ law.pk)


def components_of(kind: Kind, parameters: list[Any]) -> list[Any]:
    return [SOURCES[name].build(*p) for name, p in zip(kind.blocks, parameters, strict=True)]


def order_of(kind: Kind) -> oc.Order:
    return oc.Order.parse(kind.text, list("abcd"[: sum(kind.blocks.values())]))
