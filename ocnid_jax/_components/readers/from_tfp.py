"""TFP's distributions and cdf bijectors as families."""

import contextlib
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._tfp import tfb, tfd
from ..families.family import STAND_INS, Family, Shape
from ..families.in_jax import CdfBijector, TfpLaw, WholeTfpLaw, holds_only_arrays, zero_like
from ..families.normal import Normal
from ..rounding import AsGiven
from .discrete import read_discrete, unknown_discrete

_WITH_ATOMS = (
    *(tfd.Bernoulli, tfd.BetaBinomial, tfd.Binomial, tfd.Categorical, tfd.Deterministic),
    *(tfd.Empirical, tfd.FiniteDiscrete, tfd.Geometric, tfd.Inflated, tfd.NegativeBinomial),
    *(tfd.OrderedLogistic, tfd.Poisson, tfd.ProbitBernoulli, tfd.QuantizedDistribution),
    *(tfd.Skellam, tfd.StoppingRatioLogistic, tfd.Zipf),
)


def read_tfp(source: Any, label: str) -> tuple[Family, Shape | None]:
    """The family, and its batch shape if that may be wider than the family's own."""
    if type(source) in STAND_INS:
        return STAND_INS[type(source)].read(AsGiven(source)), None
    if discrete := read_discrete(source):
        return discrete, tuple(source.batch_shape)
    if isinstance(source, tfd.BatchBroadcast):
        return read_tfp(source.distribution, label)[0], tuple(source.batch_shape)
    read = _read_distribution if isinstance(source, tfd.Distribution) else _read_bijector
    return read(source, label)


def _has_atoms(law: Any) -> bool:
    if isinstance(law, _WITH_ATOMS):
        return True
    if isinstance(law, tfd.Mixture):
        return any(map(_has_atoms, law.components))
    inner = getattr(law, "components_distribution", getattr(law, "distribution", None))
    return inner is not None and _has_atoms(inner)


def _traced(family: Any, shape: Shape) -> Any:
    """The family, after a trace that raises unless its cdf can be mapped over the batch."""
    # The added axis exposes any parameter that TFP does not broadcast.
    full, count = (2, *shape), 2 * math.prod(shape)

    def evaluate(family: Family) -> None:
        spread = family.broadcast(full)
        if any(leaf.shape[: len(full)] != full for leaf in jax.tree.leaves(spread)):
            raise ValueError("A parameter does not have the batch's shape.")
        entries = jax.tree.map(lambda leaf: leaf.reshape(count, *leaf.shape[len(full) :]), spread)
        level = jax.vmap(lambda one: one.to_level(jnp.zeros(2, family.dtype)))(entries)
        if level.shape != (count, 2):
            raise ValueError("The cdf is not elementwise.")

    return family.refusing_hidden_derivatives(evaluate)


def _read_distribution(law: Any, label: str) -> tuple[Family, Shape]:
    """An adapter for a distribution that has no family here, and its batch shape."""
    if not (hasattr(law.event_shape, "rank") and law.event_shape.rank == 0):
        raise ValueError(
            f"{label} is multivariate, with event shape {law.event_shape}. If its coordinates are "
            "independent, pass a scalar distribution whose last batch axis is the order. "
            "If they are correlated, use MCMC, or R's bain for a Bayes factor."
        )
    if _has_atoms(law) or not jnp.issubdtype(law.dtype, jnp.floating):
        raise unknown_discrete(label)
    shape = tuple(law.batch_shape)
    like = np.zeros(shape, jax.dtypes.canonicalize_dtype(law.dtype))
    # Only a trial shows whether `vmap` can split the law. The second attempt reports real errors.
    with contextlib.suppress(Exception):
        if holds_only_arrays(law):
            return _traced(TfpLaw.around(law, like), shape), shape
    try:
        return _traced(WholeTfpLaw.around(law, like), shape), shape
    except NotImplementedError as error:
        raise ValueError(f"{label} has no cdf in TFP; supply one in your own component.") from error
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise ValueError(
            f"{label} has a cdf in TFP that JAX cannot compile; supply one in your own component."
        ) from error


def _read_bijector(bijector: Any, label: str) -> tuple[Family, Shape]:
    """The family whose cdf is this bijector, and its batch shape."""
    if bijector.forward_min_event_ndims != 0:
        raise ValueError(f"{label} is a multivariate bijector; a cdf bijector is scalar.")
    if not holds_only_arrays(bijector):
        raise TypeError(
            f"{label} is not a pytree of arrays. Derive its parts from "
            "tfb.AutoCompositeTensorBijector, with JAX arrays as their parameters, or write it as "
            "your own component."
        )
    like = zero_like(bijector)
    if type(bijector) is tfb.NormalCDF:
        return Normal(like, like + 1), ()
    shape = tuple(bijector.experimental_batch_shape(x_event_ndims=0))
    return _traced(CdfBijector.around(bijector, np.broadcast_to(like, shape)), shape), shape
