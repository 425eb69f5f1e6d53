"""`sample`: the main way to exact draws."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, Literal

from jax.sharding import Mesh
from jaxtyping import Array, Float, PRNGKeyArray

from .._discrete import draws as discrete
from .._discrete.sizes import steps_if_any
from .._entry import computing, result
from .._faults import Cause
from .._hypotheses.equalities import mixture_of
from .._keys import read_key
from .._orders.order import Order
from .._problem import proportions
from .._problem.arguments import one_of
from .._problem.errors import raise_first
from .._problem.problem import Components, Problem
from .._problem.reading import ANY_KIND, read_problem
from .._sampling.cftp.job import DEFAULT_MAX_SWEEPS
from .._sampling.dispatch import draw, table_fits, table_sizes
from .._sampling.request import read_request, read_shape
from .._sampling.scheduler import Request
from .._sampling.streams import Keys
from .._shared_scale import law

Method = Literal["auto", "cftp", "direct"]


def sample(
    key: PRNGKeyArray | int,
    components: Components,
    shape: int | Sequence[int] = (),
    *,
    method: Method = "auto",
    decreasing: bool = False,
    order: Order | str | None = None,
    names: Sequence[str] | None = None,
    throw: bool = True,
    cells: int | None = None,
    chunk_size: int | None = None,
    mesh: Mesh | None = None,
) -> Float[Array, "*draws m"]:
    """Draw independent variables conditioned on x_1 < ... < x_m.

    The draws are differentiable in the parameters, without bias for the gradient of an expectation.
    Those of discrete components are floats too, and have no gradient.

    Parameters
    ----------
    key
        A JAX key, or an integer seed for one. Draw j uses ``jax.random.fold_in(key, j)``; with
        ``shape=()``, the key itself.
    components
        The independent laws: a SciPy, TFP or NumPyro distribution with one entry for each along
        the last axis of its parameters, a cdf bijector, your own component, or a list of these.
        Leading batch axes are separate problems. A Dirichlet gives ordered proportions. SciPy's
        ``multivariate_t`` with a diagonal matrix gives laws with a shared scale, outside `jit`.
    shape
        The shape of the draws. The result has the shape ``[*shape, *batch, m]``.
    method
        ``"direct"`` is exact rejection sampling on a table; ``"cftp"`` is `cftp` with its defaults.
        ``"auto"`` is the direct sampler, and CFTP for any problem on which that gives up.
    decreasing
        Condition on x_1 > ... > x_m instead, or turn `order` upside down.
    order, names
        What to condition on in place of the chain: an `Order`, or a text such as ``"a < b = c"``
        with a name for each component. Equal coordinates repeat one value.
    throw
        Whether a concrete call raises on failure. Otherwise, and always under tracing, a failed
        draw is NaN.
    cells
        The number of cells in the table of each component for the direct sampler. It changes the
        speed, not the law. Without it, a concrete call that rejects too often tries more.
    chunk_size
        How many draws advance together. It changes the speed, not the draws.
    mesh
        Devices over which to shard the first axis of `shape`. The draws are the same as on one.
    """
    one_of("method", method, ("auto", "cftp", "direct"))
    key_data, given = read_key(key), read_problem(components, decreasing, order, names, **ANY_KIND)

    def of_independent(problem: Problem, key: Keys, shape: int | Sequence[int]) -> Array:
        request_for = functools.partial(
            read_request, key, shape=shape, throw=throw, chunk_size=chunk_size, mesh=mesh
        )
        return _draws(problem, request_for, method, throw, cells)

    shape = read_shape(shape)
    with computing(given, key_data, mesh=mesh, shape=shape) as problem:
        if problem.has_shared_scale:
            draws: Any = law.draws(
                mixture_of(problem, throw, None), key_data, shape, of_independent
            )
        else:
            draws = of_independent(problem, key_data, shape)
    return result(draws)


def _draws(
    problem: Problem,
    request_for: Callable[[Problem], Request],
    method: str,
    throw: bool,
    cells: int | None,
) -> Array:
    """The draws by the chosen method. `request_for` makes the request for a problem."""
    if problem.is_discrete:
        couples = method == "cftp" or (method == "auto" and steps_if_any(problem) is None)
        sweeps = DEFAULT_MAX_SWEEPS["auto"] if couples else None
        return discrete.draw(problem, request_for(problem), sweeps, throw, cells)[0][0]
    is_dirichlet = problem.is_dirichlet
    problem = proportions.as_logs(problem) if is_dirichlet else problem
    sizes = [] if method == "cftp" else table_sizes(problem, cells, may_be_empty=method == "auto")
    draws, fault = draw(problem, request_for(problem), sizes, method)
    if throw:
        raise_first(problem, fault, lambda: _remedies(method, cells, problem))
    return proportions.from_logs(problem, draws) if is_dirichlet else draws


def _remedies(method: str, cells: int | None, problem: Problem) -> dict[Cause, str]:
    """The advice to add to an error, by its cause."""
    finer = "" if cells is None else "Raise `cells`, or leave it out. "
    direct = "Or use method='direct'." if method == "cftp" and table_fits(problem) else ""
    return {
        Cause.UNFINISHED: finer + "method='auto' would turn to CFTP.",
        Cause.NO_COUPLING: f"oc.cftp takes a larger max_sweeps. {direct}".strip(),
        Cause.NO_ENGINE: finer.strip(),
    }
