"""Lay a mesh on the line, and refine it where an engine finds its error.

The direct sampler and the quadrature both judge a panel by a bound that can only overstate its
weight. Splitting the worst panels is then a branch and bound: it finds the conditioned law however
far the order has pushed it from the components, and never loses mass.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .._components.chain import Chain
from .._special import levels
from .._special.levels import Real
from .._special.mesh import Mesh
from .._special.scans import LOG_ZERO

_SPARE_PANELS = 32
_DEEPEST_LEVEL = 21.0
_MAX_ROUNDS = 200


class _Landmarks(NamedTuple):
    """Places from which a density may follow a power law, beyond a distance `soft`."""

    place: Float[Array, "3 m"]
    """The lower ends, the medians and the upper ends."""
    soft: Float[Array, "3 m"]

    def mesh(self, edges: Real) -> Mesh:
        """Give each panel the log-distance coordinate of the landmark that stretches it most."""
        limit = levels.huge(edges)
        ends = jnp.clip(edges, -limit, limit)[None, None]
        place = self.place[..., None]
        floor = jnp.maximum(levels.epsilon(edges) * jnp.abs(place), levels.tiny(edges))
        distance = jnp.abs(ends - place) + jnp.maximum(self.soft[..., None], floor)
        near, far = distance[..., :-1], distance[..., 1:]
        rising = jnp.where(ends[..., :-1] >= place, far / near, 1)[:2]
        falling = jnp.where(ends[..., 1:] <= place, near / far, 1)[1:]
        up, down = (jnp.nan_to_num(x, nan=1).max((0, 1)) for x in (rising, falling))
        return Mesh(edges, jnp.where(up >= down, jnp.log(up), -jnp.log(down)))


def default_panels(m: int) -> int:
    """Enough for the four edges that each bounded support needs, and more to refine with."""
    return 2 * _SPARE_PANELS + 4 * max(m, 12)


def _ladder(m: int, panels: int) -> np.ndarray:
    """Levels [m, r] dealt in turn to the components: even in probability, with long tails."""
    count = m * min(max(2, math.ceil(_SPARE_PANELS / m)), max(panels // (2 * m), 1))
    u = (np.arange(count) + 0.5) / count
    level = np.sign(u - 0.5) * -np.log(2 * np.minimum(u, 1 - u))
    level *= 1 + (_DEEPEST_LEVEL / level[-1] - 1) * (level / level[-1]) ** 4
    return level.reshape(-1, m).T


def _spread_knots(chain: Chain, count: int) -> Real:
    """The distinct kinks of tabulated components, thinned evenly to `count`; inf for the rest."""
    knots = chain.knots()
    if not len(knots) or count <= 0:
        return knots[:0]
    knots = jnp.sort(knots)
    rank = jnp.cumsum(jnp.append(True, knots[1:] > knots[:-1]).astype(knots.dtype))
    slot = jnp.floor(rank * jnp.minimum(count / rank[-1], 1))
    return jnp.where(jnp.append(True, slot[1:] > slot[:-1]), knots, jnp.inf)


def _first_edges(chain: Chain, size: int) -> tuple[Real, _Landmarks]:
    m, eps = chain.size, float(jnp.finfo(chain.dtype).eps)
    # Just off the median, where levels switch formula.
    quartiles = np.tile([-levels.LOG_2, eps**0.75, levels.LOG_2], (m, 1))
    ladder = _ladder(m, size)
    # With one rung each, the sites that were dealt the tails may not have any.
    tails = np.tile([-3 * _DEEPEST_LEVEL, 3 * _DEEPEST_LEVEL] if ladder.size == m else [], (m, 1))
    points = chain.rough_quantile(jnp.asarray(np.hstack([quartiles, ladder, tails]), chain.dtype))
    points, far = jnp.split(points, [3 + ladder.shape[1]], axis=1)
    ends = jnp.stack(chain.support())
    # Where a density jumps from zero it is flat for about 1 / f; elsewhere expect a power law.
    flat_for = jnp.exp(-chain.log_pdf(ends.T)).T
    jumps = jnp.isfinite(ends) & (flat_for > 0) & jnp.isfinite(flat_for)
    soft = jnp.where(jumps, flat_for, 0)
    landmarks = _Landmarks(
        jnp.stack([ends[0], points[:, 1], ends[1]]),
        jnp.stack([soft[0], points[:, 2] - points[:, 0], soft[1]]),
    )
    # A sliver inside each jump carries the derivative with respect to the end that moves.
    sliver = eps ** (2 / 3) * jnp.where(jumps, soft, jnp.inf).min()
    inward = jnp.array([[1], [-1]], chain.dtype) * jnp.maximum(4 * eps * jnp.abs(ends), sliver)
    limit = levels.huge(points)
    # In order of need. The median is where a Laplace density has its kink.
    wanted = jnp.concatenate([
        jnp.array([-limit, limit], chain.dtype),
        ends.ravel(),
        jnp.where(jumps, ends + inward, jnp.inf).ravel(),
        points[:, 1],
        far[:, :1].min(0),
        far[:, 1:].max(0),
        points[:, 3:].ravel(),
        _spread_knots(chain, 2 * (size - default_panels(m)) // 3),
    ])  # fmt: skip
    wanted = jnp.where(jnp.isfinite(wanted), wanted, jnp.inf)
    ordered, source = lax.sort_key_val(wanted, jnp.arange(len(wanted), dtype=jnp.int32))
    distinct = jnp.isfinite(ordered) & jnp.append(True, ordered[1:] > ordered[:-1])
    rank = jnp.cumsum(jnp.zeros(len(wanted), jnp.int32).at[source].set(distinct.astype(jnp.int32)))
    keep = distinct & (rank[source] <= size - min(_SPARE_PANELS - 3, -(-size // 2)))
    slot = jnp.where(keep, jnp.cumsum(keep.astype(jnp.int32)), size + 1)
    edges = jnp.full(size + 1, jnp.inf, chain.dtype).at[slot].set(ordered, mode="drop")
    return edges.at[0].set(-jnp.inf), landmarks


def refine(
    chain: Chain, size: int, assess: Callable[[Mesh], tuple[Real, Any]], goal: Any, batch: int
) -> tuple[Mesh, Real, Any]:
    """Split up to `batch` panels a round until the errors sum to `goal` or `size` are in use.

    `assess` gives the log error of each panel and anything else worth keeping. Both are returned
    for the final mesh.
    """
    edges, landmarks = _first_edges(chain, size)
    assess = jax.jit(assess)  # Traced once, for its shapes and for its use.

    def step(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, edges, _, _ = state
        mesh = landmarks.mesh(edges)
        log_error, kept = assess(mesh)
        total = jnp.exp(log_error).sum()
        middle = mesh.panels.point(jnp.asarray(0.5, chain.dtype))
        # While the total is large the normalising constant is overstated, and hides errors.
        worth = (log_error > jnp.log(goal / size)) | ((total > 0.1) & (log_error > LOG_ZERO / 2))
        worth &= (edges[:-1] < middle) & (middle < edges[1:]) & (total > goal)
        # Mirror images tie, and rounding must not decide between them: it varies with the compiler.
        score, worst = lax.top_k(jnp.where(worth, jnp.round(16 * log_error), -jnp.inf), batch)
        spare = jnp.sum(edges == jnp.inf) - 1
        chosen = (score > -jnp.inf) & (jnp.arange(batch) < spare)
        added = jnp.where(chosen, middle[worst], jnp.inf)
        edges = jnp.sort(jnp.concatenate([edges, added]))[: size + 1]
        return count + 1, edges, chosen.any(), (mesh, log_error, kept)

    mesh = Mesh(edges, jnp.zeros(size, chain.dtype))
    blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(assess, mesh))
    start: tuple[Any, ...] = (0, edges, True, (mesh, *blank))
    return lax.while_loop(lambda state: state[2] & (state[0] < _MAX_ROUNDS), step, start)[3]
