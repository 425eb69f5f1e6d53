"""Lay a mesh on the line, and split the panels in which the caller finds the most error.

The direct sampler and the quadrature both judge a panel by a bound that can only overstate its
weight. Splitting the worst panels is then a branch and bound: it finds the conditioned law however
far the order has pushed it from the components, and never loses mass.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from .._backend import jit, lax, on_numpy, updating, xp
from .._components.ordered import OrderedComponents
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
        """The mesh on these edges.

        Each panel's coordinate is the log distance from the landmark that stretches it most.
        """
        limit = levels.huge(edges)
        ends = xp.clip(edges, -limit, limit)[None, None]
        place = self.place[..., None]
        floor = xp.maximum(levels.epsilon(edges) * xp.abs(place), levels.tiny(edges))
        distance = xp.abs(ends - place) + xp.maximum(self.soft[..., None], floor)
        near, far = distance[..., :-1], distance[..., 1:]
        rising = xp.where(ends[..., :-1] >= place, far / near, 1)[:2]
        falling = xp.where(ends[..., 1:] <= place, near / far, 1)[1:]
        up, down = (xp.nan_to_num(x, nan=1).max((0, 1)) for x in (rising, falling))
        return Mesh(edges, xp.where(up >= down, xp.log(up), -xp.log(down)))


def default_panels(m: int) -> int:
    """The usual number of panels: four edges for each bounded support, and more to refine with."""
    return 2 * _SPARE_PANELS + 4 * max(m, 12)


def _spread_levels(m: int, panels: int) -> np.ndarray:
    """Levels [m, r] for the first edges: even in probability, with long tails.

    They are dealt in turn to the components.
    """
    count = m * min(max(2, math.ceil(_SPARE_PANELS / m)), max(panels // (2 * m), 1))
    u = (np.arange(count) + 0.5) / count
    level = np.sign(u - 0.5) * -np.log(2 * np.minimum(u, 1 - u))
    level *= 1 + (_DEEPEST_LEVEL / level[-1] - 1) * (level / level[-1]) ** 4
    return level.reshape(-1, m).T


def _spread_knots(components: OrderedComponents, count: int) -> Real:
    """The distinct kinks of tabulated components, thinned evenly to `count`; inf for the rest."""
    knots = components.knots()
    if not len(knots) or count <= 0:
        return knots[:0]
    knots = xp.sort(knots)
    rank = xp.cumsum(xp.append(True, knots[1:] > knots[:-1]).astype(knots.dtype))
    bucket = xp.floor(rank * xp.minimum(count / rank[-1], 1))
    return xp.where(xp.append(True, bucket[1:] > bucket[:-1]), knots, xp.inf)


def _first_edges(
    components: OrderedComponents, size: int, depths: tuple[float, ...], slivers: bool
) -> tuple[Real, _Landmarks]:
    """The edges that refinement starts from, padded with inf to `size` panels; and landmarks."""
    m, eps = components.size, float(xp.finfo(components.dtype).eps)
    # Just off the median, where levels switch formula.
    quartiles = np.tile([-levels.LOG_2, eps**0.75, levels.LOG_2], (m, 1))
    spread = _spread_levels(m, size)
    # With one level each, the sites that were dealt the far levels may have no tails.
    depths = (*depths, 3 * _DEEPEST_LEVEL) if spread.size == m else depths
    tails = np.tile([*np.negative(depths), *depths], (m, 1))
    points = components.rough_quantile(
        xp.asarray(np.hstack([quartiles, spread, tails]), components.dtype)
    )
    ends = xp.stack(components.support())
    # Where a density jumps from zero it is flat for about 1 / f; elsewhere expect a power law.
    flat_for = xp.exp(-components.log_pdf(ends.T)).T
    jumps = xp.isfinite(ends) & (flat_for > 0) & xp.isfinite(flat_for)
    soft = xp.where(jumps, flat_for, 0)
    landmarks = _Landmarks(
        xp.stack([ends[0], points[:, 1], ends[1]]),
        xp.stack([soft[0], points[:, 2] - points[:, 0], soft[1]]),
    )
    if not slivers:  # Rounding in so narrow a panel would swamp a second derivative.
        least = eps ** (1 / 3) * xp.minimum(soft, 2 * landmarks.soft[1])
        is_near = xp.abs(points[..., None] - ends.ravel()) < least.ravel()
        points = xp.where(is_near.any(-1), ends.ravel()[is_near.argmax(-1)], points)
    points, far = xp.split(points, [3 + spread.shape[1]], axis=1)
    # A sliver inside each jump carries the derivative with respect to the end that moves.
    sliver = eps ** (2 / 3) * xp.where(jumps, soft, xp.inf).min()
    inward = xp.array([[1], [-1]], components.dtype) * xp.maximum(4 * eps * xp.abs(ends), sliver)
    limit = levels.huge(points)
    # In order of need. The median is where a Laplace density has its kink.
    wanted = xp.concatenate([
        xp.array([-limit, limit], components.dtype),
        ends.ravel(),
        xp.where(jumps & slivers, ends + inward, xp.inf).ravel(),
        points[:, 1],
        far[:, : len(depths)].min(0),
        far[:, len(depths) :].max(0),
        points[:, 3:].ravel(),
        _spread_knots(components, 2 * (size - default_panels(m)) // 3),
    ])  # fmt: skip
    wanted = xp.where(xp.isfinite(wanted), wanted, xp.inf)
    ordered, source = lax.sort_key_val(wanted, xp.arange(len(wanted), dtype=xp.int32))
    distinct = xp.isfinite(ordered) & xp.append(True, ordered[1:] > ordered[:-1])
    rank = xp.cumsum(
        updating(xp.zeros(len(wanted), xp.int32))[source].set(distinct.astype(xp.int32))
    )
    keep = distinct & (rank[source] <= size - min(_SPARE_PANELS - 3, -(-size // 2)))
    position = xp.where(keep, xp.cumsum(keep.astype(xp.int32)), size + 1)
    edges = updating(xp.full(size + 1, xp.inf, components.dtype))[position].set(
        ordered, mode="drop"
    )
    return updating(edges)[0].set(-xp.inf), landmarks


def refine(
    components: OrderedComponents,
    size: int,
    assess: Callable[[Mesh], tuple[Real, Any]],
    goal: Any,
    batch: int,
    depths: tuple[float, ...] = (),
    start: Real | None = None,
    slivers: bool = True,
) -> tuple[Mesh, Real, Any]:
    """The refined mesh, and the two results of `assess` on it.

    `assess` gives the log error of each panel, and anything else worth keeping. Up to `batch`
    panels are split in a round, until the errors sum to `goal` or `size` panels are in use. The
    first edges are `start`; by default they include the outermost points at the levels ±`depths`
    and, only with `slivers`, points just inside each end at which a density jumps.
    """
    edges, landmarks = _first_edges(components, size, depths, slivers)
    edges = edges if start is None else start
    assess = jit(assess)  # Traced once, for its shapes and for its use.
    # If more panels with small errors were split in a round, a large mesh would be used up in as
    # few rounds as a small one, and get no deeper.
    most_guesses = -(-default_panels(max(components.size, 16)) // 16)

    def step(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, edges, *_ = state
        mesh = landmarks.mesh(edges)
        log_error, kept = assess(mesh)
        total = xp.exp(log_error).sum()
        middle = mesh.panels.point(xp.asarray(0.5, components.dtype))
        # While the total is large the normalising constant is overstated, and hides errors.
        worth = (log_error > xp.log(goal / size)) | ((total > 0.1) & (log_error > LOG_ZERO / 2))
        worth &= (edges[:-1] < middle) & (middle < edges[1:]) & (total > goal)
        # Mirror images tie, and rounding must not decide between them: it varies with the compiler.
        score, worst = lax.top_k(xp.where(worth, xp.round(16 * log_error), -xp.inf), batch)
        spare = xp.sum(edges == xp.inf) - 1
        chosen = (score > -xp.inf) & (xp.arange(batch) < spare)
        is_large = log_error[worst] > xp.log(goal / size) + xp.maximum(log_error.max(), 0)
        chosen &= is_large | (xp.arange(batch) < most_guesses)
        added = xp.where(chosen, middle[worst], xp.inf)
        edges = xp.sort(xp.concatenate([edges, added]))[: size + 1]
        return count + 1, edges, chosen.any(), mesh, (log_error, kept)

    # JAX needs the shapes of a loop's results beforehand. NumPy does not.
    mesh = Mesh(edges, xp.zeros(size, components.dtype))
    shapes = None if on_numpy() else jax.eval_shape(assess, mesh)
    blank = jax.tree.map(lambda x: xp.zeros(x.shape, x.dtype), shapes)
    first: tuple[Any, ...] = (0, edges, True, mesh, blank)
    *_, mesh, found = lax.while_loop(lambda s: s[2] & (s[0] < _MAX_ROUNDS), step, first)
    return mesh, *found
