"""A Thurstone model under NumPyro's NUTS: the exact likelihood beside latent performances."""

import functools
from typing import Any

import jax
import numpy as np
import numpyro
import numpyro.distributions as nd
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import NUTS
from ocnid_numpyro import Ranking

from .nuts import warmed_up
from .timing import once, table

KEY = jax.random.key(0)
_TRUTH = np.linspace(-1, 1, 5)
_DRAWS = 1000


def _exact(rankings: np.ndarray) -> None:
    skill = numpyro.sample("skill", nd.ZeroSumNormal(2, (5,)))
    numpyro.sample("ranking", Ranking(nd.Normal(skill, 1)), obs=rankings)


def _latent(rankings: np.ndarray) -> None:
    skill = numpyro.sample("skill", nd.ZeroSumNormal(2, (5,)))
    ordered = nd.ImproperUniform(nd.constraints.ordered_vector, (len(rankings),), (5,))
    x = numpyro.sample("performance", ordered)
    numpyro.factor("noise", nd.Normal(skill[rankings[:, ::-1]], 1).log_prob(x).sum())


def _fit(model: Any, rankings: np.ndarray) -> tuple[float, float]:
    """Effective draws a second, and the largest miss of the truth in standard deviations."""
    chain = warmed_up(KEY, NUTS(functools.partial(model, rankings)), "skill", 300, _DRAWS)
    found = []
    seconds = once(lambda: found.append(np.asarray(chain())))
    skill = np.asarray(nd.biject_to(nd.constraints.zero_sum(1))(found[-1]))
    miss = np.abs(skill.mean(0) - _TRUTH) / skill.std(0)
    return float(effective_sample_size(skill[None]).min()) / seconds, float(miss.max())


def _row(count: int) -> list[Any]:
    rankings = np.argsort(-(_TRUTH + np.random.default_rng(0).normal(size=(count, 5))))
    (ours, miss), (theirs, _) = _fit(_exact, rankings), _fit(_latent, rankings)
    return [count, ours, theirs, ours / theirs, miss]


def main() -> None:
    print(
        "The least effective sample size a second of five skills under NumPyro's NUTS, over "
        f"{_DRAWS:,} draws, with\nwarm-up and compilation left out. The last column is the largest "
        "miss of the simulated truth.\n"
    )
    header = ["rankings", "`Ranking`", "latent vectors", "ratio", "miss, sd"]
    table(header, map(_row, (200, 1000)))
