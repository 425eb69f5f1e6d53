"""`sample`: the main way to exact draws."""

from collections.abc import Sequence
from typing import Literal

from jax.sharding import Mesh
from jaxtyping import Array, Float, PRNGKeyArray

from .._calls.arguments import one_of, read_request
from .._calls.dispatch import draw, resolutions_for
from .._calls.problem import Components, Problem
from .._engines.direct.cells import Resolution

Method = Literal["auto", "cftp", "direct"]


def sample(
    key: PRNGKeyArray,
    components: Components,
    shape: int | Sequence[int] = (),
    *,
    method: Method = "auto",
    decreasing: bool = False,
    throw: bool = True,
    cells: int | None = None,
    chunk_size: int | None = None,
    mesh: Mesh | None = None,
) -> Float[Array, "*draws m"]:
    """Draw independent variables conditioned on x_1 < ... < x_m.

    The draws are differentiable in the parameters, without bias for the gradient of an expectation.

    Parameters
    ----------
    key
        A JAX key. Draw j uses ``jax.random.split(key, n)[j]``; with ``shape=()``, the key itself.
    components
        A scalar TFP distribution or cdf bijector whose last batch axis is the order, your own
        component, or a list of these. Leading batch axes are separate problems.
    shape
        The shape of the draws. The result has the shape ``[*shape, *batch, m]``.
    method
        ``"direct"`` is exact rejection sampling on a table; ``"cftp"`` is `cftp` with its defaults.
        ``"auto"`` is the direct sampler, and CFTP for any problem on which that gives up.
    decreasing
        Condition on x_1 > ... > x_m instead.
    throw
        Whether a concrete call raises on failure. Otherwise, and always under tracing, a failed
        draw is NaN.
    cells
        The size of each component's table in the direct sampler. It changes the speed, not the law.
        Without it, a concrete call that rejects too often tries again with more.
    chunk_size
        How many draws advance together. It changes the speed, not the draws.
    mesh
        Devices over which to shard the first axis of `shape`. The draws are the same as on one.
    """
    one_of("method", method, ("auto", "cftp", "direct"))
    problem = Problem.read(components, decreasing)
    if method == "auto" and cells is None and not Resolution.fits(problem.size):
        method = "cftp"
    resolutions = [] if method == "cftp" else resolutions_for(problem.size, cells)
    request = read_request(key, problem, shape, throw, chunk_size, mesh)
    draws, fault = draw(problem, request, resolutions, with_cftp=method != "direct")
    if throw:
        problem.throw(fault)
    return draws
