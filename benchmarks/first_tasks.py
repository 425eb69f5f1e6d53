"""Small jobs that are the first thing a process does. Each builds its input, and gives the job."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats
from tensorflow_probability.substrates.jax import distributions as tfd

import ocnid_jax as oc

Job = Callable[[], Any]
_KEY = np.zeros(2, np.uint32)
_NAMES = list("abcd")
_MEANS = np.array([0.1, 0.3, 0.6, 0.5])


def _compare(prior: Any, posterior: Any) -> Job:
    return lambda: oc.compare(
        "a < b < c < d; a = b = c = d; a = b < (c, d)", prior, posterior, _NAMES
    )


def _rankings() -> Job:
    rng = np.random.default_rng(0)
    rows = [rng.permutation(8)[: rng.integers(3, 9)].tolist() for _ in range(100)]
    data = oc.RankData.from_orderings(rows, items=list(range(8)))
    return lambda: oc.Ranking(stats.norm(np.arange(8) / 2)).log_prob(data)


def _bpca() -> Job:
    data = np.random.default_rng(0).normal(size=(200, 6)) * [5, 3, 1, 1, 1, 1]
    return lambda: oc.bpca.fit(_KEY, data).draws()


def _three_orders(components: Any) -> Job:
    orders = [oc.Order.parse(t, _NAMES) for t in ("a < b < c < d", "a < (b, c) < d", "(a, b) < c")]
    return lambda: [
        (oc.sample(_KEY, components, 1000, order=order), oc.log_normalizer(components, order=order))
        for order in orders
    ]


def _mixture() -> Any:
    modes = tfd.Normal(np.stack([_MEANS, _MEANS + 2], 1), 1)
    return tfd.MixtureSameFamily(tfd.Categorical(probs=np.array([0.3, 0.7])), modes)


class _Rayleigh(NamedTuple):
    scale: Any

    def cdf(self, x: Any) -> Any:
        return -jnp.expm1(self.log_survival_function(x))

    def log_survival_function(self, x: Any) -> Any:
        return -0.5 * (x / self.scale) ** 2

    def support(self) -> tuple[float, float]:
        return 0.0, np.inf


def _many_calls() -> None:
    for means in np.random.default_rng(0).normal(size=(2000, 5)):
        jax.block_until_ready(oc.sample(_KEY, tfd.Normal(means, 1), 100))


TASKS: dict[str, Callable[[], Job]] = {
    "`compare` on 4 normals": lambda: _compare(stats.norm(0 * _MEANS), stats.norm(_MEANS, 0.2)),
    "`compare` on 4 Student laws, with ties": lambda: _compare(
        stats.t(3, 0 * _MEANS), stats.t(12, _MEANS, 0.2)
    ),
    "1,000 draws of 4 Poisson laws": lambda: (
        lambda: oc.sample(_KEY, stats.poisson([3, 5, 4, 9]), 1000)
    ),
    "`Ranking.log_prob` of 100 rows on 8 normals": _rankings,
    "1,000 draws of 4 normals by CFTP": lambda: lambda: oc.cftp(_KEY, stats.norm(_MEANS), 1000),
    "`bpca.fit` with its draws": _bpca,
    "draws and log Z of a TFP mixture, under three orders": lambda: _three_orders(_mixture()),
    "the same for a user's own family": lambda: _three_orders(_Rayleigh(1 + _MEANS)),
    "2,000 calls for 100 draws, each with new parameters": lambda: _many_calls,
}
