"""Rankings of independent variables: their law, and each item's probability of each place."""

import functools
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from .. import _faults
from .._backend import lax, xp
from .._components.log_scale import on_log_scale
from .._components.ordered import OrderedComponents
from .._entry import computing, result
from .._faults import Cause, Fault
from .._keys import read_key
from .._orders.names import Labels
from .._problem.accuracy import accuracy_fault, compute_or_raise, nan_where_failed
from .._problem.packed import Packed
from .._problem.precision import unrounded
from .._problem.problem import Components, Problem
from .._problem.reading import read_problem
from .._problem.solving import for_each_problem
from .._quadrature import adaptive
from .._rankings import arrays, likelihood, ranks
from .._rankings.batches import RankBatch
from .._rankings.data import RankData
from .._shared_scale.mixture import Mixture
from .._tfp import tfd
from .of_components import OfComponents

MAX_RANKED = 300


@jax.tree_util.register_pytree_node_class
class Ranking(OfComponents):
    """The ranking of independent draws of the components: item indices, the largest first.

    This is a Thurstonian model, and with Gumbel components ``tfd.PlackettLuce``. A ranking that
    ends in -1s or masked places, or is short, gives only the top places. `log_prob` also
    takes `RankData`. It is differentiable in the parameters, and as accurate as `log_normalizer`.

    Parameters
    ----------
    components
        As for `ocnid_jax.sample`: one for each item, along the last batch axis.
    name, validate_args
        As for `Ordered`.
    present
        Which items take part, ``[*batch, m]``. The others have no place at all, and draws end in as
        many -1s.
    """

    def __init__(
        self,
        components: Components,
        name: str = "Ranking",
        *,
        present: Bool[ArrayLike, "... m"] | None = None,
        validate_args: bool = False,
    ) -> None:
        own = read_problem(components, False)
        own.labels.joined(Labels.along("present", present))
        self._present, problem = arrays.read_present(present, own)
        # An axis that vmap adds in front must mean the same in the mask and in the components.
        held = components if problem.batch_shape == own.batch_shape else unrounded(problem)
        options = {"name": name, "validate_args": validate_args}
        packed = Packed.of(held, problem)
        super().__init__(components, problem, packed, options, np.int32, tfd.NOT_REPARAMETERIZED)
        self._parameters["present"] = present

    @classmethod
    def _parameter_properties(cls, dtype: Any, num_classes: Any = None) -> dict[str, Any]:
        return super()._parameter_properties(dtype)  # TFP warns unless each class has its own.

    @property
    def present(self) -> Bool[Array, "*batch m"] | None:
        return self._present

    def _per_problem(self) -> dict[str, Any]:
        return {} if self._present is None else {"present": self._present}

    def _draw(self, shape: tuple[int, ...], seed: Any) -> Array:
        key = read_key(seed)
        with computing(self._problem, key, self._present, has_order=False, shape=shape) as problem:
            found = arrays.sample(key, problem, self._present, shape)
        return result(found)

    def log_prob(
        self, value: ArrayLike | RankData | RankBatch, name: str = "log_prob"
    ) -> Float[Array, "..."]:  # type: ignore[override]
        """The log probability of rankings. A mistake in one is an error, or NaN when traced.

        `RankData`, or one of its batches, gives a term for each row, times that row's count.
        """
        return self._log_prob(value)

    def _log_prob(self, value: Any) -> Array:
        is_data = isinstance(value, RankData | RankBatch)
        if is_data and self._present is not None:
            raise ValueError("RankData says itself which items took part. Leave out present=.")
        if is_data:
            self._problem.labels.joined(Labels.named("the data's items", value.items))
        with computing(
            self._problem, value, self._present, widens=True, has_order=False
        ) as problem:
            if is_data:
                found = likelihood.log_prob(problem, value)
            else:
                found = arrays.log_prob(problem, self._present, value)
        return result(found, problem.given_dtype)


def rank_probabilities(
    components: Components, *, throw: bool = True, panels: int | None = None
) -> Float[Array, "*batch m m"]:
    """Entry [..., i, r] is the probability that X_i is the (r + 1)-th smallest, with no constraint.

    So the last column is each item's probability of being the largest. Each is checked to an
    absolute 1e-6, and down to 1e-20 to 1% of itself; in a call that is traced in float32, to an
    absolute 1e-3. The arguments are as for `log_normalizer`.
    """
    problem = read_problem(components, False, shared_scale=True)
    if problem.size > MAX_RANKED:
        raise ValueError(
            f"m = {problem.size:,} is past the limit of {MAX_RANKED} for rank probabilities."
        )

    def of_independent(own: Problem) -> Array:
        compute = functools.partial(_rank_probabilities, own)
        return own.unflatten(compute_or_raise(compute, own, throw, panels))

    with computing(problem, widens=True, has_order=False) as problem:
        if problem.has_shared_scale:
            found = np.minimum(Mixture(problem, lambda *_: 0, throw).mean_of(of_independent), 1)
        else:
            found = of_independent(problem)
    return result(found, problem.given_dtype)


@for_each_problem("panels", compile_cost=3)
def _rank_probabilities(components: OrderedComponents, panels: int) -> tuple[Array, Fault]:
    """The matrix of probabilities, and a fault at the component whose error is largest."""
    found, error = ranks.rank_probabilities(on_log_scale(components).components, panels)
    worst = xp.where(error < error.max(), 0, error / (error >= error.max()).sum(dtype=error.dtype))
    fault = _faults.first(
        _faults.flag(Cause.INVALID, ~lax.stop_gradient(components).is_valid()),
        accuracy_fault(worst, adaptive.tolerance(components.dtype)),
    )
    return nan_where_failed(found, fault), fault
