"""Turn what a user passes as one component into a `Family`, or say why it cannot be one."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._tfp import tfb, tfd
from . import elementary_families, gamma_families, hazard_families, normal_families  # noqa: F401
from .family import STAND_INS, Family
from .foreign_families import CdfBijector, Held, TfpLaw, UserLaw, WholeTfpLaw
from .tabulated import Tabulated

Shape = tuple[int, ...]

FAMILIES: dict[str, Any] = {family.__name__: family for family in (*STAND_INS.values(), Tabulated)}
"""For the integrations, which pass families as components with no TFP object between."""

_INSTEAD = {
    "scipy": "a SciPy object; pass the TFP distribution, such as tfd.Gamma(a, rate=1 / scale)",
    "pymc": "a PyMC object; pass a TFP distribution, or use ocnid_pymc.Ordered in a model",
    "pytensor": "a PyMC variable; pass a TFP distribution, or use ocnid_pymc.Ordered in a model",
    "numpyro": "a NumPyro object; pass a TFP distribution, or use ocnid_numpyro.Ordered",
}
_WITH_ATOMS = (
    *(tfd.Bernoulli, tfd.BetaBinomial, tfd.Binomial, tfd.Categorical, tfd.Deterministic),
    *(tfd.Empirical, tfd.FiniteDiscrete, tfd.Geometric, tfd.Inflated, tfd.NegativeBinomial),
    *(tfd.OrderedLogistic, tfd.Poisson, tfd.ProbitBernoulli, tfd.QuantizedDistribution),
    *(tfd.Skellam, tfd.StoppingRatioLogistic, tfd.Zipf),
)


def read_component(source: Any, label: str) -> tuple[Family, Shape]:
    """The family, with its parameters not yet broadcast, and its batch shape."""
    if isinstance(source, Family):
        return source, source.batch_shape
    if type(source) in STAND_INS:
        family = STAND_INS[type(source)].read(source)
        return family, _leaf_shape(family, label)
    if isinstance(source, tfd.BatchBroadcast):
        return read_component(source.distribution, label)[0], tuple(source.batch_shape)
    if isinstance(source, tfd.Distribution):
        return _read_distribution(source, label)
    if isinstance(source, tfb.Bijector):
        return _read_bijector(source, label)
    library = type(source).__module__.partition(".")[0]
    if library in _INSTEAD:
        raise TypeError(f"{label} is {_INSTEAD[library]}.")
    if isinstance(source, type):
        raise TypeError(f"{label} is the class {source.__name__}; call it with its parameters.")
    if not (hasattr(source, "cdf") or hasattr(source, "log_cdf")):
        raise TypeError(
            f"{label} is not a component. Pass a scalar distribution or a cdf bijector from "
            "tensorflow_probability.substrates.jax, or a pytree with a cdf or log_cdf method."
        )
    leaves = jax.tree.leaves(source)
    if not all(
        isinstance(leaf, jax.Array | np.ndarray | np.number | float | int) for leaf in leaves
    ):
        raise TypeError(
            f"{label} has a cdf but is not a pytree of arrays. Make it a NamedTuple or register it "
            "with jax.tree_util; a TFP object must come from tensorflow_probability.substrates.jax."
        )
    return UserLaw.around(source, _zero_like(leaves)), _leaf_shape(source, label)


def _leaf_shape(tree: Any, label: str) -> Shape:
    shapes = [jnp.shape(leaf) for leaf in jax.tree.leaves(tree)]
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        raise ValueError(f"{label} has parameter shapes {shapes} that do not broadcast.") from None


def _zero_like(leaves: list[Any]) -> Any:
    # With no leaves, the smallest dtype leaves the choice to the other components.
    return np.zeros((), jnp.result_type(float, *leaves) if leaves else np.float32)


def _has_atoms(law: Any) -> bool:
    if isinstance(law, _WITH_ATOMS):
        return True
    if isinstance(law, tfd.Mixture):
        return any(map(_has_atoms, law.components))
    inner = getattr(law, "components_distribution", getattr(law, "distribution", None))
    return inner is not None and _has_atoms(inner)


def _read_distribution(law: Any, label: str) -> tuple[Family, Shape]:
    if not (hasattr(law.event_shape, "rank") and law.event_shape.rank == 0):
        raise ValueError(
            f"{label} is multivariate, with event shape {law.event_shape}. Pass a scalar "
            "distribution whose last batch axis is the order."
        )
    if _has_atoms(law) or not jnp.issubdtype(law.dtype, jnp.floating):
        raise ValueError(f"{label} is discrete; components must be continuous.")
    shape, like = tuple(law.batch_shape), np.zeros((), law.dtype)
    flat = math.prod(shape)

    def evaluate_by_entry(family: Family) -> jax.Array:
        entries = jax.tree.map(
            lambda leaf: leaf.reshape(flat, *leaf.shape[len(shape) :]), family.broadcast(shape)
        )
        return jax.vmap(lambda one: one.to_level(jnp.zeros(2, law.dtype)))(entries)

    try:
        by_entry = TfpLaw.around(law, like)
        if jax.eval_shape(evaluate_by_entry, by_entry).shape == (flat, 2):
            return by_entry, shape
    except Exception:  # TFP has no way to ask; the second attempt reports any real fault.
        pass
    whole = WholeTfpLaw.around(
        Held(law), like, entry=np.arange(flat, dtype=np.int32).reshape(shape)
    )
    try:
        jax.eval_shape(evaluate_by_entry, whole)
    except NotImplementedError as error:
        raise ValueError(f"{label} has no cdf in TFP; supply one in your own component.") from error
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise ValueError(
            f"{label} has a cdf in TFP that JAX cannot compile; supply one in your own component."
        ) from error
    return whole, shape


def _read_bijector(bijector: Any, label: str) -> tuple[Family, Shape]:
    if bijector.forward_min_event_ndims != 0:
        raise ValueError(f"{label} is a multivariate bijector; a cdf bijector is scalar.")
    like = _zero_like(jax.tree.leaves(bijector))
    if type(bijector) is tfb.NormalCDF:
        return normal_families.Normal(like, like + 1), ()
    return CdfBijector.around(bijector, like), tuple(
        bijector.experimental_batch_shape(x_event_ndims=0)
    )
