"""The ranking of independent variables as a NumPyro distribution."""

from typing import Any

import jax.numpy as jnp
import numpyro.distributions as nd
from jaxtyping import Array, PRNGKeyArray
from numpyro.distributions import constraints
from numpyro.distributions.batch_util import promote_batch_shape

import ocnid_jax as oc
from ocnid_jax._integration import filled, mistakes

from ._distribution import with_batch_shape


class _Rankings(constraints.ParameterFreeConstraint):
    is_discrete = True
    event_dim = 1

    def __call__(self, x: Any) -> Array:
        if isinstance(x, oc.RankData | oc.RankBatch):
            return jnp.ones(len(x), bool)
        # A short ranking does not say how many items there are.
        return ~mistakes(jnp.asarray(filled(x, -1)), None, 2**30).any(0)

    def feasible_like(self, prototype: Any) -> Array:
        return jnp.full_like(prototype, -1)


class Ranking(nd.Distribution):
    """The ranking of independent draws: item indices, the largest first, with -1 for unseen places.

    `obs` may also be an `ocnid_jax.RankData` or one of its batches, with a term for each row.

    Parameters
    ----------
    dist
        A scalar NumPyro distribution whose last batch axis is the items, any other component of
        `ocnid_jax`, or a list of these.
    present
        Which items take part, as for `ocnid_jax.Ranking`.
    """

    support = _Rankings()
    pytree_data_fields = ("_law",)

    def __init__(
        self, dist: Any, *, present: Any = None, validate_args: bool | None = None
    ) -> None:
        self._law = oc.Ranking(dist, present=present)
        shapes = tuple(self._law.batch_shape), tuple(self._law.event_shape)
        super().__init__(*shapes, validate_args=validate_args)

    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Array:  # type: ignore[override]
        return self._law.sample(sample_shape, seed=key)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return self._law.log_prob(value)


promote_batch_shape.register(Ranking, lambda law: with_batch_shape(law, law._law.batch_shape))
