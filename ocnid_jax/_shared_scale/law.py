"""The density and the draws of components with a shared scale."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.special import betaln

from .._backend import using_numpy
from .._problem.problem import Problem
from .._sampling import streams
from .mixture import Mixture


@np.errstate(all="ignore")
def log_density(problem: Problem, x: Float[Any, "... m"]) -> Float[np.ndarray, "..."]:
    """The multivariate Student law's log density at x, with no order imposed."""
    law: Any = problem.filled()[0]
    df, m, (loc, scale) = float(law.df[0]), problem.size, map(np.asarray, (law.loc, law.scale))
    log_radius = np.log(np.hypot.reduce((np.asarray(x, float) - loc) / scale, -1, initial=0))
    log_peak = math.lgamma(m / 2) - betaln(df / 2, m / 2) - m / 2 * math.log(df * math.pi)
    fall = np.logaddexp(0, 2 * log_radius - math.log(df))
    return log_peak - np.log(scale).sum() - (df + m) / 2 * fall


def draws(
    mixture: Mixture,
    key: streams.Keys,
    shape: tuple[int, ...],
    draw: Callable[[Problem, streams.Keys, int], Any],
) -> Float[np.ndarray, "... m"]:
    """Independent draws, whose law is as accurate as the rule for the scale.

    Each picks a node by its weight. `draw(problem, key, count)` gives the ordered normals there.
    """
    _, weights, problems = zip(*mixture.parts(), strict=True)
    found = np.full((math.prod(shape), problems[0].size), np.nan)
    with using_numpy(may_compile=False):
        keys = streams.fold(np.asarray(key)[:, None], np.arange(len(weights) + 1))  # type: ignore[arg-type]
        u = streams.uniforms(keys[:, -1], len(found), np.float64)
    picked = np.searchsorted(np.cumsum(weights)[:-1], u)
    for number in np.unique(picked) if np.isfinite(weights).all() else ():
        is_own = picked == number
        found[is_own] = draw(problems[number], keys[:, number], int(is_own.sum()))
    return found.reshape(*shape, problems[0].size)
