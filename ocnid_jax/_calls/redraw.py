"""One exact draw at low latency, for a Gibbs step whose conditional moves a little each time.

The direct sampler is exact on any cells. So the search for them, which is most of its set-up, can
be skipped for a few small cells laid around the draws of an earlier, similar problem.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .._components.chain import Chain
from .._engines import streams
from .._engines.direct.cells import Cells
from .._engines.direct.proposals import rejection_job
from .._engines.direct.table import tabulate
from .problem import Problem

_PROPOSALS = 8
_ROUNDS = 32


def cells_around(draws: Float[np.ndarray, "n m"]) -> Cells:
    """Cells for the law of these increasing draws, evenly spaced in its normal scores."""
    n, m = draws.shape
    count = 24 + 2 * m
    # A logistic stands in for the normal cdf; only speed depends on it.
    ranks = (n - 1) / (1 + np.exp(-1.7 * np.linspace(-3.5, 3.5, count - 1)))
    inner = np.array([np.interp(ranks, np.arange(n), column) for column in np.sort(draws.T)])
    # A common lattice aligns neighbours' edges, which halves the rejections.
    lattice = np.sort(inner.ravel())[:: max(round(_overlap(inner)), 1)]
    snapped = lattice[np.minimum(np.searchsorted(lattice, inner), len(lattice) - 1)]
    edges = np.pad(snapped, ((0, 0), (1, 1)), constant_values=((0, 0), (-np.inf, np.inf)))
    allowed = [np.searchsorted(edges[i - 1, :-1], edges[i, 1:]) - 1 for i in range(m)]
    return Cells(edges, np.array(allowed, np.int32))  # type: ignore[arg-type]


def _overlap(inner: np.ndarray) -> float:
    """How many components' ranges a typical component's median lies in."""
    middle = inner[:, inner.shape[1] // 2, None]
    return float(np.median(((inner[:, 0] <= middle) & (middle <= inner[:, -1])).sum(1)))


def draw_on(problem: Problem, key: streams.Keys, cells: Cells) -> Float[Array, " m"]:
    """NaN if the cells do not suit the problem or the draw fails; `sample` then tells which."""

    def engine(chain: Chain) -> Array:
        low, high = (end[:, None] for end in chain.support())
        table = tabulate(
            chain, cells._replace(edges=jnp.clip(cells.edges, low, high)), with_runs=False
        )
        attempt = rejection_job(chain, table, None).attempt
        keys = streams.fold(key[:, None], jnp.arange(_PROPOSALS))

        def propose(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            x, fault, rejected = attempt(keys, state[0], None)
            first = jnp.argmin(rejected)
            good = ~rejected[first] & (fault[first] == 0) & (table.fault == 0)
            return state[0] + 1, jnp.where(good, x[first], jnp.nan), rejected[first]

        start = jnp.int32(0), jnp.zeros(chain.size, chain.dtype), chain.is_valid().all()
        rounds, x, _ = lax.while_loop(lambda state: state[2] & (state[0] < _ROUNDS), propose, start)
        return jnp.where(rounds > 0, x, jnp.nan)[None]

    return problem.orient(problem.solve(engine))
